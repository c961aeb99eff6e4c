//! The schema of `*.slush.ron` and `*.substance.ron` files, into which their text is deserialized on loading.
//!
//! The names of these types, fields and variants are the file format, and must not change. `docs/scenes.md` lists the
//! fields and their defaults. Units are SI and kelvin. In every entry, `at` is a position in m, `rotation` holds XYZ
//! Euler angles in degrees, and `start`, `stop`, `delay` and `release` are in simulated seconds. `layers` lists the
//! collision layers that the entry is in, and `meets` lists those that it interacts with.

use std::collections::BTreeMap;

use bevy::prelude::*;
use serde::Deserialize;

use super::look::LookMaterial;
use crate::config::element_method::ElementMethod;
use crate::config::field_force::FieldForce;
use crate::config::settings::PressureSolver;
use crate::config::substance::ElasticModel;
use crate::plugin::brittle::Brittle;
use crate::plugin::characters::skeleton::FollowSkeleton;
use crate::plugin::cutting::BladeShape;
use crate::plugin::sources::nozzle_shape::NozzleShape;
use crate::surface::csg::shape::CsgOperation;
use crate::surface::liquid_mesh::MeshingMethod;
use crate::surface::paint_components::Paintable;
use crate::surface::wettable::Wettable;

/// The newest version of the format that this release reads.
pub(crate) const VERSION: u32 = 1;

/// A vector, three Euler angles or an sRGB colour.
pub(crate) type Triple = [f32; 3];
/// A list of collision layers, each numbered from 0 to 31. `None` stands for the default.
pub(crate) type Layers = Option<Vec<u32>>;

/// The top level of a scene file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Scene {
    #[expect(dead_code, reason = "it is checked before the rest is read")]
    pub version: u32,
    #[serde(default)]
    pub description: String,
    /// A suggestion of what to try in the scene.
    #[serde(default)]
    pub hint: String,
    pub spacing: f32,
    pub gravity: Option<Triple>,
    /// The rate of `Time<Fixed>`, in Hz.
    pub tick_rate: Option<f32>,
    pub max_substeps: Option<u32>,
    pub max_iterations: Option<u32>,
    pub world_radius: Option<f32>,
    pub time_scale: Option<f32>,
    pub heat_scale: Option<f32>,
    pub ambient_temperature: Option<f32>,
    pub swirl: Option<f32>,
    #[serde(default)]
    pub multiresolution: bool,
    #[serde(default)]
    pub pressure_solver: PressureSolver,
    pub compression: Option<f32>,
    pub sleep: Option<bool>,
    pub budget_ms: Option<f32>,
    pub background: Option<bool>,
    pub bare_particles: Option<bool>,
    pub air: Option<Air>,
    pub camera: Option<Camera>,
    #[serde(default)]
    pub materials: BTreeMap<String, Material>,
    #[serde(default)]
    pub looks: BTreeMap<String, LookMaterial>,
    #[serde(default)]
    pub lights: Vec<Light>,
    #[serde(default)]
    pub bodies: Vec<Body>,
    #[serde(default)]
    pub colliders: Vec<Collider>,
    #[serde(default)]
    pub emitters: Vec<Emitter>,
    #[serde(default)]
    pub drains: Vec<Drain>,
    #[serde(default)]
    pub pins: Vec<Pin>,
    #[serde(default)]
    pub heat_zones: Vec<HeatZone>,
    #[serde(default)]
    pub sensors: Vec<Sensor>,
    #[serde(default)]
    pub fields: Vec<Field>,
    #[serde(default)]
    pub explosions: Vec<Explosion>,
    #[serde(default)]
    pub grabs: Vec<Grab>,
    #[serde(default)]
    pub blades: Vec<Blade>,
    #[serde(default)]
    pub csg_shapes: Vec<CsgShape>,
    #[serde(default)]
    pub clouds: Vec<Cloud>,
    #[serde(default)]
    pub brushes: Vec<Brush>,
    #[serde(default)]
    pub liquid_meshes: Vec<LiquidMesh>,
    #[serde(default)]
    pub saved_bodies: Vec<SavedBodies>,
    #[serde(default)]
    pub interfaces: Vec<Interface>,
    #[serde(default)]
    pub air_bands: Vec<AirBand>,
    #[serde(default)]
    pub domains: Vec<Domain>,
    #[serde(default)]
    pub viewers: Vec<Viewer>,
    #[serde(default)]
    pub ropes: Vec<Rope>,
    #[serde(default)]
    pub bones: Vec<Bone>,
}

/// The `SlushAir`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Air {
    pub density: Option<f32>,
    #[serde(default)]
    pub wind: Triple,
    #[serde(default)]
    pub gusts: f32,
}

/// A `Rope`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rope {
    pub name: Option<String>,
    /// The name of one of the scene's `domains`.
    pub domain: Option<String>,
    /// The default is `rope`.
    pub material: Option<String>,
    pub points: Vec<Triple>,
    #[serde(default)]
    pub sag: f32,
    pub reel_to: Option<f32>,
    pub reel_speed: Option<f32>,
    pub radius: Option<f32>,
    pub gravity: Option<Triple>,
    pub layers: Layers,
    pub meets: Layers,
    #[serde(default)]
    pub contacts: bool,
}

/// A `SkeletonBone`, with its motion in its parent's frame.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bone {
    pub name: Option<String>,
    /// The name of a body that has a `skeleton`, or of an earlier bone.
    pub parent: String,
    pub length: f32,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub angular_velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
}

/// A `SlushDomain`. A solver field that it leaves out has the scene's value, but for `time_scale`, `budget_ms` and
/// `background`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Domain {
    pub name: Option<String>,
    pub spacing: f32,
    pub gravity: Option<Triple>,
    pub max_substeps: Option<u32>,
    pub max_iterations: Option<u32>,
    pub world_radius: Option<f32>,
    pub time_scale: Option<f32>,
    pub heat_scale: Option<f32>,
    pub ambient_temperature: Option<f32>,
    pub swirl: Option<f32>,
    pub multiresolution: Option<bool>,
    pub pressure_solver: Option<PressureSolver>,
    pub compression: Option<f32>,
    pub sleep: Option<bool>,
    pub budget_ms: Option<f32>,
    #[serde(default)]
    pub background: bool,
    pub bare_particles: Option<bool>,
    pub slow_distance: Option<f32>,
    pub freeze_distance: Option<f32>,
}

/// A `DomainViewer`, with its motion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Viewer {
    pub name: Option<String>,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
}

/// The interface between two liquids.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Interface {
    pub name: Option<String>,
    /// The names of the two materials.
    pub between: (String, String),
    /// The interfacial tension, in N/m.
    pub tension: f32,
}

/// An `AirBand`, whose material must be a gas.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AirBand {
    pub name: Option<String>,
    /// The name of one of the scene's `domains`.
    pub domain: Option<String>,
    pub material: String,
    pub layers: Layers,
    pub meets: Layers,
}

/// The viewpoint that a scene suggests.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Camera {
    pub at: Triple,
    pub look_at: Triple,
    /// The name of a debug view for the player.
    #[serde(default)]
    pub view: String,
}

/// A substance, given as a preset and the fields of `Substance` that override it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Material {
    /// The version of the format. Only a `*.substance.ron` file needs it.
    pub version: Option<u32>,
    /// The name of the preset. The default is water.
    pub base: Option<String>,
    pub density: Option<f32>,
    pub viscosity: Option<f32>,
    pub youngs_modulus: Option<f32>,
    pub poissons_ratio: Option<f32>,
    pub damping: Option<f32>,
    pub elasticity: Option<ElasticModel>,
    pub stickiness: Option<f32>,
    pub softening_range: Option<f32>,
    pub friction: Option<f32>,
    pub melting_point: Option<f32>,
    pub temperature: Option<f32>,
    pub color: Option<Triple>,
    pub roughness: Option<f32>,
    pub surface_tension: Option<f32>,
    pub shear_thinning: Option<f32>,
    pub yield_stress: Option<f32>,
    pub mixing: Option<f32>,
    pub spray: Option<f32>,
    pub foam_life: Option<f32>,
    pub thermal_expansion: Option<f32>,
    pub is_gas: Option<bool>,
    pub yield_strain: Option<f32>,
    pub creep: Option<f32>,
    pub plastic_limit: Option<f32>,
    pub break_strain: Option<f32>,
    pub latent_heat: Option<f32>,
    pub specific_heat: Option<f32>,
    pub conductivity: Option<f32>,
    pub solid_density: Option<f32>,
    pub solid_specific_heat: Option<f32>,
    pub solid_conductivity: Option<f32>,
    pub solid_color: Option<Triple>,
    pub clarity: Option<f32>,
    pub scattering: Option<f32>,
    pub solid_clarity: Option<f32>,
    pub solid_scattering: Option<f32>,
    pub refractive_index: Option<f32>,
    pub metallic: Option<f32>,
    /// In linear RGB, which may pass 1.
    pub emissive: Option<Triple>,
}

/// A shape, with its dimensions in m. Paths are relative to the scene file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) enum Shape {
    /// The full lengths along x, y and z.
    Cuboid(f32, f32, f32),
    /// The radius.
    Sphere(f32),
    /// The radius, and the height along y.
    Cylinder(f32, f32),
    /// The radius, and the length along y.
    Capsule(f32, f32),
    /// Everything below y = 0 in the shape's own frame.
    HalfSpace,
    /// A mesh file. If `size` is given, its bounding box is centred and its longest side is scaled to that length.
    Mesh { path: String, size: Option<f32> },
    /// The path of a distance field's file.
    Field(String),
}

/// A `ParticleBody`, or an `ElementBody` if it has `elements`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Body {
    pub name: Option<String>,
    /// The name of one of the scene's `domains`.
    pub domain: Option<String>,
    pub material: String,
    pub shape: Shape,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub angular_velocity: Triple,
    pub temperature: Option<f32>,
    #[serde(default)]
    pub coarse_inside: bool,
    /// The thickness in m, if the body is a thin shell.
    pub shell: Option<f32>,
    /// The pressure of the gas in a closed shell above the air's, in Pa.
    pub inflation: Option<f32>,
    /// The point in the scene from which it is flooded.
    pub flood_from: Option<Triple>,
    pub skeleton: Option<FollowSkeleton>,
    pub elements: Option<Elements>,
    #[serde(default)]
    pub skin: Skin,
    pub paintable: Option<Paintable>,
    pub gravity: Option<Triple>,
    pub layers: Layers,
    pub meets: Layers,
    #[serde(default)]
    pub contacts: bool,
}

/// The settings of a body of finite elements.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Elements {
    pub method: ElementMethod,
    /// The approximate number of tetrahedra that the body starts with.
    pub count: Option<u32>,
    pub max_pieces: Option<u32>,
    pub smallest_piece: Option<f32>,
}

/// How a solid is drawn.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Skin {
    /// The number of surfels along one particle spacing.
    pub detail: Option<f32>,
    /// The path of an image file.
    pub texture: Option<String>,
    /// Whether the shape's mesh is deformed and drawn in place of surfels.
    pub mesh: bool,
    /// Whether the surfels stay on the body as it melts, flows and freezes.
    pub living: bool,
}

/// A `ParticleCollider`, with its motion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Collider {
    pub name: Option<String>,
    pub shape: Shape,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    #[serde(default)]
    pub container: bool,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub angular_velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
    pub friction: Option<f32>,
    pub wetting: Option<f32>,
    /// The density in kg/m³, which makes the collider a dynamic rigid body.
    pub density: Option<f32>,
    pub temperature: Option<f32>,
    #[serde(default)]
    pub holds_frozen: bool,
    pub hinge: Option<Hinge>,
    pub ripple: Option<Ripple>,
    pub wettable: Option<Wettable>,
    /// The name of the look that it is drawn with.
    pub look: Option<String>,
    pub brittle: Option<Brittle>,
    /// The name of the body or the rope that it rides on.
    pub ride_on: Option<String>,
    pub layers: Layers,
    pub meets: Layers,
    #[serde(default)]
    pub contacts: bool,
}

/// A revolute joint between a dynamic collider and the world.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Hinge {
    pub axis: Triple,
    /// A point on the axis, in m. The default is the collider's position.
    pub at: Option<Triple>,
    /// The angular damping, in 1/s.
    #[serde(default)]
    pub damping: f32,
}

/// A sine wave that travels along a collider's x axis and displaces it along y, in m and m/s.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ripple {
    pub amplitude: f32,
    pub wavelength: f32,
    pub speed: f32,
}

/// A `ParticleEmitter`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Emitter {
    pub name: Option<String>,
    /// The name of one of the scene's `domains`.
    pub domain: Option<String>,
    pub material: String,
    #[serde(default)]
    pub at: Triple,
    pub velocity: Triple,
    pub radius: f32,
    /// The name of the collider in whose frame it is.
    pub parent: Option<String>,
    /// The name of the body or the rope that it rides on.
    pub ride_on: Option<String>,
    #[serde(default)]
    pub nozzle: NozzleShape,
    /// In degrees.
    #[serde(default)]
    pub spread: f32,
    #[serde(default)]
    pub inherit_velocity: f32,
    pub lifetime: Option<f32>,
    pub max_particles: Option<u32>,
    pub bursts: Option<(f32, f32)>,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
    pub temperature: Option<f32>,
    #[serde(default)]
    pub skin: Skin,
    pub gravity: Option<Triple>,
    pub layers: Layers,
    pub meets: Layers,
    #[serde(default)]
    pub contacts: bool,
}

/// A `ParticleDrain`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Drain {
    pub name: Option<String>,
    pub shape: Shape,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
}

/// A `ParticlePin`, with its motion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pin {
    pub name: Option<String>,
    pub shape: Shape,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub angular_velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
    pub release: Option<f32>,
    /// The name of the collider in whose frame it is.
    pub parent: Option<String>,
    pub stiffness: Option<f32>,
    #[serde(default)]
    pub damping: f32,
    pub break_force: Option<f32>,
    #[serde(default)]
    pub tie: bool,
}

/// A `HeatZone`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HeatZone {
    pub name: Option<String>,
    pub shape: Shape,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    pub temperature: f32,
    /// How fast the difference in temperature decays, in 1/s.
    pub rate: Option<f32>,
}

/// A `ParticleSensor`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sensor {
    pub name: Option<String>,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    pub shape: Shape,
    pub layers: Layers,
    pub meets: Layers,
}

/// A force field, which becomes a `ParticleField`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Field {
    pub name: Option<String>,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    pub force: FieldForce,
    pub shape: Option<Shape>,
    pub fade_radius: Option<f32>,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
    pub layers: Layers,
    pub meets: Layers,
}

/// A `ParticleExplosion`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Explosion {
    pub name: Option<String>,
    #[serde(default)]
    pub at: Triple,
    pub radius: f32,
    pub speed: f32,
    #[serde(default)]
    pub delay: f32,
    pub layers: Layers,
    pub meets: Layers,
}

/// A `ParticleGrab`, with its motion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Grab {
    pub name: Option<String>,
    #[serde(default)]
    pub at: Triple,
    pub radius: f32,
    /// The largest acceleration that it gives a particle, in m/s².
    pub strength: Option<f32>,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
    pub release: Option<f32>,
    pub layers: Layers,
    pub meets: Layers,
}

/// The bodies of the snapshot at `path`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SavedBodies {
    pub name: Option<String>,
    /// The name of one of the scene's `domains`.
    pub domain: Option<String>,
    pub path: String,
    #[serde(default)]
    pub at: Triple,
}

/// A `Blade`, with its motion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Blade {
    pub name: Option<String>,
    pub shape: BladeShape,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    #[serde(default)]
    pub delay: f32,
    /// The fraction of their strength that solids keep where the blade passes.
    #[serde(default)]
    pub leaves: f32,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub angular_velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
    pub layers: Layers,
    pub meets: Layers,
}

/// A `CsgShape`, with its motion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CsgShape {
    pub name: Option<String>,
    pub material: Option<String>,
    pub shape: Shape,
    /// The name of its parent, which must be an earlier shape.
    pub of: Option<String>,
    pub paintable: Option<Paintable>,
    #[serde(default)]
    pub operation: CsgOperation,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub angular_velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
}

/// A point cloud from the PLY file at `path`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Cloud {
    pub name: Option<String>,
    pub path: String,
    /// The length to which the longest side of its bounding box is scaled, in m.
    pub size: Option<f32>,
    pub material: Option<String>,
    pub paintable: Option<Paintable>,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
}

/// A `PaintBrush`, with its motion.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Brush {
    pub name: Option<String>,
    pub color: Triple,
    pub radius: f32,
    pub length: Option<f32>,
    pub thickness: Option<f32>,
    /// The length of stroke after which the brush runs dry, in m.
    pub supply: Option<f32>,
    #[serde(default)]
    pub at: Triple,
    #[serde(default)]
    pub rotation: Triple,
    #[serde(default)]
    pub velocity: Triple,
    #[serde(default)]
    pub angular_velocity: Triple,
    #[serde(default)]
    pub start: f32,
    pub stop: Option<f32>,
}

/// A `LiquidMesh` over the liquid of one material.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LiquidMesh {
    pub name: Option<String>,
    pub material: String,
    #[serde(default)]
    pub method: MeshingMethod,
    #[serde(default)]
    pub metallic: f32,
}

/// A sun if it has a `direction`, and otherwise a lamp.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Light {
    pub name: Option<String>,
    pub at: Option<Triple>,
    pub direction: Option<Triple>,
    pub color: Option<Triple>,
    /// In lux for a sun, and in lumens for a lamp.
    pub intensity: f32,
    pub shadows: Option<bool>,
}
