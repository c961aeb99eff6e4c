//! Liquids and deformable things for Bevy games, as one set of particles that flow, bend, tear, melt
//! and freeze.
//!
//! ```no_run
//! use bevy::prelude::*;
//! use bevy_slush::prelude::*;
//!
//! fn main() {
//!     App::new().add_plugins((DefaultPlugins, SlushPlugins::default())).add_systems(Startup, setup).run();
//! }
//!
//! fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
//!     commands.spawn(ParticleCollider::container(Cuboid::new(2.0, 2.0, 1.0)));
//!     commands.spawn((ParticleBody::new(Sphere::new(0.45)), MadeOf(substances.add(Substance::water()))));
//! }
//! ```
//!
//! Units are SI and kelvin. The one thing to choose is [`SlushSettings::spacing`].
//!
//! | To | Use |
//! |---|---|
//! | say what something is made of | [`Substance`], [`MadeOf`] |
//! | fill a shape or a mesh, or make a thin shell of it | [`ParticleBody`] |
//! | pour, and take away | [`ParticleEmitter`], [`ParticleDrain`] |
//! | make drops, oil on water, bubbles and foam | [`Substance::surface_tension`], [`LiquidInterface`], [`AirBand`], [`Substance::spray`] |
//! | build walls and obstacles | [`ParticleCollider`], [`SteadyMotion`], [`ParticleLoad`] |
//! | float and push rigid bodies | `SlushAvianPlugin`, `SlushRapierPlugin`, or [`CoupledBody`] for any engine |
//! | hear of collisions | [`ParticleContacts`], [`ParticleContactStarted`], [`ParticleContactEnded`] |
//! | see what is in a cup | [`ParticleSensor`], [`SensorContents`], [`SensorEntered`], [`SensorExited`] |
//! | cast rays, and find depth, flow or temperature | [`ParticleQuery`] |
//! | blow, stir, blast and drag | [`ParticleField`], [`ParticleExplosion`], [`ParticleGrab`] |
//! | choose what meets what, and how it falls | [`ParticleLayers`], [`IgnoreParticles`], [`ParticleGravity`] |
//! | pause, slow down, or move the origin | [`SlushSettings::is_paused`], [`SlushSettings::time_scale`], [`ShiftOrigin`] |
//! | hold part of a solid | [`ParticlePin`] |
//! | follow a solid as it moves, splits and merges | [`SolidPiece`], [`PieceSplit`], [`PieceMerged`] |
//! | cut a solid | [`Blade`], [`PieceCut`] |
//! | slice a soft solid thinly | [`ElementBody`] |
//! | draw a shape with moving holes | [`CsgShape`] |
//! | use a scan | [`PointCloud`], [`SplatCloud`] |
//! | paint and stain | [`Paintable`], [`PaintBrush`], [`Wettable`] |
//! | give a liquid your own material | [`LiquidMesh`] |
//! | bake a collider, or splats into a mesh | [`DistanceField`], `BakedMesh`, [`MeshExport`] |
//! | shatter a rigid body | [`Brittle`], [`Shattered`], [`HammerBlow`] |
//! | melt and freeze | [`SlushSettings::heat_scale`], [`HeatZone`], [`ParticleTemperature`], [`PhaseChanged`] |
//! | read and change particles | [`Particle`] and the components beside it |
//! | add a force of your own | [`SubstepParticles`] in [`SlushSubstep`] |
//! | order your systems around a tick | [`SlushSystems`] |
//! | run in another schedule, or leave a subject out | [`SlushPlugins::new`], [`plugins`] |
//! | load a `*.slush.ron` file | [`SlushScene`], [`SlushSceneRoot`] |
//! | save and load | [`SlushSnapshot`], [`SavedBodies`], [`Substance::save`], [`ParticleExport`] |
//! | tune it all while the game runs | `SlushInspectorPlugin` |
//! | texture a solid, set the quality, or show a debug view | `ParticleSkin`, `SplatSettings` |
//! | have a mug beside a pond | [`SlushDomain`], [`InDomain`], [`DomainViewer`] |
//! | step beside the frame | [`SlushSettings::background`], [`FinishBackgroundSteps`] |
//! | bound the cost | [`ParticleAsleep`], [`SlushSettings::budget_ms`] |
//! | watch cost and accuracy | [`SlushStats`], [`DomainStats`], [`SlushDiagnostics`] |
//! | hear of bad input | [`SlushProblem`] |
//!
//! # Features
//!
//! - `render` (default) draws the particles for every `Camera3d`. Without it, or without a renderer,
//!   the simulation runs headless, also with `MinimalPlugins`.
//! - `inspector` (default) adds `SlushInspectorPlugin`, on bevy_egui 0.42.
//! - `avian` and `rapier` add the adapters for Avian 0.7 and bevy_rapier3d 0.36.
//! - `bake` adds `BakedMesh`. Its simplifier needs a C++ compiler.
//! - `window` turns on Bevy's windows, for the examples.
//! - `player` builds the `slush` program.

mod config;
mod geometry;
#[cfg(feature = "inspector")]
mod inspector;
mod io;
mod math;
mod plugin;
pub mod plugins;
#[cfg(feature = "render")]
mod render;
mod sim;
mod surface;

use bevy::app::PluginGroupBuilder;
use bevy::ecs::schedule::{InternedScheduleLabel, ScheduleLabel};
use bevy::prelude::*;

use io::scene;
use plugin::schedule::host::HostSchedule;
use plugin::substance::resolved;
use plugin::{
    bare_rule, brittle, colliders, cutting, domain, domain_lifecycle, fluids, particles, queries, schedule, sleep,
    solids, sources, substeps, thermal, tick, viewers,
};

pub use config::air::SlushAir;
pub use config::element_method::ElementMethod;
pub use config::field_force::FieldForce;
pub use config::layers::ParticleLayers;
pub use config::settings::{PressureSolver, SlushSettings};
pub use config::substance::{ElasticModel, MadeOf, Substance};
pub use geometry::SlushShapeError;
pub use geometry::sdf::DistanceField;
pub use geometry::shape::ParticleShape;
#[cfg(feature = "inspector")]
pub use inspector::{SlushInspector, SlushInspectorPlugin};
#[cfg(feature = "render")]
pub use io::body_from_meshes::BodyFromMeshes;
pub use io::error::SlushFileError;
pub use io::export::mesh::MeshExport;
pub use io::export::particles::ParticleExport;
pub use io::scene::{SlushScene, SlushSceneRoot};
pub use io::snapshot::SlushSnapshot;
pub use io::snapshot::saved_bodies::SavedBodies;
pub use plugin::attachments::grab::ParticleGrab;
pub use plugin::attachments::pin::{ParticlePin, PinBroke};
#[cfg(feature = "render")]
pub use plugin::brittle::meshes::InnerMaterial;
pub use plugin::brittle::{Brittle, FragmentOf, Fragments, HammerBlow, Shattered};
pub use plugin::characters::joints::SkeletonBone;
pub use plugin::characters::move_piece::MovePiece;
pub use plugin::characters::rider::RideOn;
pub use plugin::characters::skeleton::FollowSkeleton;
pub use plugin::colliders::coupled_body::{CoupledBody, CoupledImpulse};
pub use plugin::colliders::steady_motion::SteadyMotion;
pub use plugin::colliders::{IgnoreParticles, ParticleCollider, ParticleLoad};
pub use plugin::cutting::{Blade, BladeShape, PieceCut};
pub use plugin::domain::components::{DomainViewer, InDomain, SlushDomain};
#[cfg(feature = "avian")]
pub use plugin::engines::avian::SlushAvianPlugin;
#[cfg(feature = "rapier")]
pub use plugin::engines::rapier::SlushRapierPlugin;
pub use plugin::fluids::air_components::AirBand;
pub use plugin::fluids::materials::LiquidInterface;
pub use plugin::forces::explosion::ParticleExplosion;
pub use plugin::forces::field::ParticleField;
pub use plugin::inflation::{GasPressure, Inflation};
pub use plugin::particles::asleep::ParticleAsleep;
pub use plugin::particles::sources::ParticleGravity;
pub use plugin::particles::steering::SubstepParticles;
pub use plugin::particles::{
    Particle, ParticleColor, ParticleMass, ParticleMelt, ParticlePosition, ParticlePressure, ParticleTemperature,
    ParticleVelocity, ParticleVolume, Phase,
};
pub use plugin::queries::contacts::{
    ParticleContact, ParticleContactEnded, ParticleContactStarted, ParticleContacts, ParticleTouch,
};
pub use plugin::queries::ground::GroundContact;
pub use plugin::queries::particle_bvh::ParticleInfo;
pub use plugin::queries::query::{ParticleQuery, ParticleRayHit, ParticleSample};
pub use plugin::queries::sensor::{ParticleSensor, SensedSubstance, SensorContents, SensorEntered, SensorExited};
pub use plugin::queries::submersion::Submersion;
pub use plugin::ropes::{Rope, RopeLength};
pub use plugin::schedule::clock::SubstepClock;
pub use plugin::schedule::problems::{ProblemKind, SlushProblem};
pub use plugin::schedule::stats::{DomainStats, SlushDiagnostics, SlushStats};
pub use plugin::schedule::{SlushSubstep, SlushSystems, SubstepSystems};
pub use plugin::shift_origin::ShiftOrigin;
pub use plugin::soft_bodies::ElementBody;
pub use plugin::solids::pieces::{ParticlePiece, PieceMerged, PieceSplit, SolidPiece};
pub use plugin::sources::body::ParticleBody;
pub use plugin::sources::drain::{ParticleDrain, ParticleRemoved};
pub use plugin::sources::emitter::ParticleEmitter;
pub use plugin::sources::nozzle_shape::NozzleShape;
pub use plugin::thermal::PhaseChanged;
pub use plugin::thermal::zone::HeatZone;
pub use plugin::tick::{FinishBackgroundSteps, InsertParticleComponents};
#[cfg(feature = "render")]
pub use render::{SplatEffects, SplatPlugin, SplatQuality, SplatSettings, SplatStats, SplatView};
#[cfg(feature = "bake")]
pub use surface::bake::{BakeSettings, BakedMesh};
pub use surface::csg::shape::{CsgOperation, CsgShape};
pub use surface::liquid_mesh::{LiquidMesh, MeshingMethod};
pub use surface::paint_components::{Bristles, PaintBrush, Paintable};
#[cfg(feature = "render")]
pub use surface::particle_skin::ParticleSkin;
pub use surface::point_cloud::{CloudHit, PointCloud, SplatCloud};
pub use surface::wettable::Wettable;

#[cfg(all(doctest, feature = "render"))]
#[doc = include_str!("../README.md")]
struct Readme;

/// What most games need.
pub mod prelude {
    #[cfg(feature = "avian")]
    pub use crate::SlushAvianPlugin;
    #[cfg(feature = "inspector")]
    pub use crate::SlushInspectorPlugin;
    #[cfg(feature = "rapier")]
    pub use crate::SlushRapierPlugin;
    pub use crate::{
        AirBand, Blade, BladeShape, Brittle, CsgOperation, CsgShape, DistanceField, DomainViewer, ElasticModel,
        ElementBody, ElementMethod, FieldForce, FollowSkeleton, FragmentOf, Fragments, GasPressure, HammerBlow,
        HeatZone, IgnoreParticles, InDomain, Inflation, LiquidInterface, LiquidMesh, MadeOf, MeshExport, MeshingMethod,
        MovePiece, NozzleShape, PaintBrush, Paintable, Particle, ParticleAsleep, ParticleBody, ParticleCollider,
        ParticleColor, ParticleContactEnded, ParticleContactStarted, ParticleContacts, ParticleDrain, ParticleEmitter,
        ParticleExplosion, ParticleField, ParticleGrab, ParticleGravity, ParticleLayers, ParticleLoad, ParticleMass,
        ParticleMelt, ParticlePiece, ParticlePin, ParticlePosition, ParticlePressure, ParticleQuery, ParticleRemoved,
        ParticleSensor, ParticleShape, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase, PhaseChanged,
        PieceCut, PieceMerged, PieceSplit, PinBroke, PointCloud, PressureSolver, RideOn, Rope, RopeLength, SavedBodies,
        SensorContents, SensorEntered, SensorExited, Shattered, ShiftOrigin, SkeletonBone, SlushAir, SlushDomain,
        SlushPlugins, SlushProblem, SlushScene, SlushSceneRoot, SlushSettings, SlushSnapshot, SlushStats, SlushSystems,
        SolidPiece, SplatCloud, SteadyMotion, Substance, Wettable,
    };
    #[cfg(feature = "render")]
    pub use crate::{BodyFromMeshes, InnerMaterial, ParticleSkin, SplatQuality, SplatSettings, SplatView};
}

/// The simulation and, with the `render` feature, its drawing. Add it after Bevy's own plugins.
///
/// The group holds a [`SimulationPlugin`] and each of the [`plugins`], so a game can disable those that it does not
/// want.
#[derive(Debug)]
#[non_exhaustive]
pub struct SlushPlugins {
    schedule: InternedScheduleLabel,
}

impl SlushPlugins {
    /// Runs the ticks in this schedule, and not in `FixedPostUpdate`.
    ///
    /// Each run simulates the delta of [`Time`]. In a schedule of the frame, such as `PostUpdate`, results thus depend
    /// on the frame rate. A schedule of the game's own should be run from one of the fixed schedules.
    pub fn new(schedule: impl ScheduleLabel) -> Self {
        Self { schedule: schedule.intern() }
    }
}

impl Default for SlushPlugins {
    fn default() -> Self {
        Self::new(FixedPostUpdate)
    }
}

impl PluginGroup for SlushPlugins {
    fn build(self) -> PluginGroupBuilder {
        let core = SimulationPlugin { schedule: self.schedule, adds_subjects: false };
        let group = plugins::add_all(PluginGroupBuilder::start::<Self>().add(core));
        #[cfg(feature = "render")]
        let group = group.add(SplatPlugin);
        group
    }
}

/// Everything but the drawing. It adds Bevy's `AssetPlugin` if the app has none.
#[derive(Debug)]
#[non_exhaustive]
pub struct SimulationPlugin {
    schedule: InternedScheduleLabel,
    /// Whether it adds the [`plugins`] too. In [`SlushPlugins`] it leaves that to the group.
    adds_subjects: bool,
}

impl SimulationPlugin {
    /// Runs the ticks in this schedule, as [`SlushPlugins::new`] does.
    pub fn new(schedule: impl ScheduleLabel) -> Self {
        Self { schedule: schedule.intern(), adds_subjects: true }
    }
}

impl Default for SimulationPlugin {
    fn default() -> Self {
        Self::new(FixedPostUpdate)
    }
}

impl Plugin for SimulationPlugin {
    fn build(&self, app: &mut App) {
        if !app.is_plugin_added::<AssetPlugin>() {
            app.add_plugins(AssetPlugin::default());
        }
        if !app.world().contains_resource::<Assets<Mesh>>() {
            app.init_asset::<Mesh>();
        }
        app.insert_resource(HostSchedule::new(self.schedule, app.world())).init_resource::<plugins::Added>();
        // Liquids, solids and heat cannot be left out, since the same particles pass from one to another.
        app.add_plugins((
            domain::plugin,
            schedule::plugin,
            resolved::plugin,
            particles::plugin,
            colliders::plugin,
            sources::plugin,
            fluids::plugin,
            solids::plugin,
            thermal::plugin,
            substeps::plugin,
            tick::plugin,
            (domain_lifecycle::plugin, bare_rule::plugin),
            viewers::plugin,
            scene::plugin,
        ));
        app.add_plugins((plugin::eviction::plugin, plugin::inflation::plugin, plugin::ropes::plugin));
        app.add_plugins((cutting::init, sleep::init, queries::init, brittle::init, plugin::soft_bodies::init));
        if self.adds_subjects {
            plugins::add_all(PluginGroupBuilder::start::<SlushPlugins>()).finish(app);
        }
    }
}
