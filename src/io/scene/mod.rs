//! Scenes: the [`SlushScene`] asset that a `*.slush.ron` file loads as, and the plugin that registers all asset
//! loaders.
//!
//! Loading parses the text, reads the files that it names, and checks every value. The result is a list of items with
//! their components ready to insert. `spawn` turns those into entities in each frame, before the fixed main loop.

mod domains;
mod entries;
mod references;
mod resolve;
pub(crate) mod spawn;
mod visuals;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;

use self::spawn::SpawnState;
use super::error::SlushFileError;
use super::mesh::cloud_loader::CloudLoader;
use super::mesh::loader::MeshFileLoader;
use super::mesh::parse_asset;
use super::read::{read_all, read_file};
use super::scene_file::parse;
use super::scene_objects::light::SceneLight;
use super::scene_objects::liquid_material::LiquidMeshMaterial;
use super::scene_objects::look::SceneLook;
#[cfg(feature = "avian")]
use super::scene_objects::rigid;
use super::scene_objects::rigid_def::MotionType;
use super::scene_objects::ripple;
use super::scene_objects::ripple::Ripple;
use super::scene_objects::skin::SceneSkin;
use super::sdf_file::FieldLoader;
use super::snapshot;
use super::snapshot::SlushSnapshot;
use super::substance_file::SubstanceLoader;
use crate::config::air::SlushAir;
use crate::config::layers::ParticleLayers;
use crate::config::settings::SlushSettings;
use crate::config::substance::Substance;
use crate::plugin::attachments::grab::ParticleGrab;
use crate::plugin::attachments::pin::ParticlePin;
use crate::plugin::brittle::Brittle;
use crate::plugin::characters::joints::SkeletonBone;
use crate::plugin::characters::skeleton::FollowSkeleton;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::colliders::steady_motion::SteadyMotion;
use crate::plugin::cutting::Blade;
use crate::plugin::domain::components::SlushDomain;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::forces::field::ParticleField;
use crate::plugin::inflation::Inflation;
use crate::plugin::particles::sources::ParticleGravity;
use crate::plugin::queries::sensor::ParticleSensor;
use crate::plugin::ropes::Rope;
use crate::plugin::schedule::{PrepareSystems, SlushPrepare};
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::sources::drain::ParticleDrain;
use crate::plugin::sources::emitter::ParticleEmitter;
use crate::plugin::thermal::zone::HeatZone;
use crate::surface::csg::shape::CsgShape;
use crate::surface::liquid_mesh::MeshingMethod;
use crate::surface::paint_components::{PaintBrush, Paintable};
use crate::surface::point_cloud::PointCloud;
use crate::surface::wettable::Wettable;

/// A validated scene file, with the meshes that it names. Spawn it with a [`SlushSceneRoot`].
#[derive(Asset, TypePath, Debug, Clone)]
#[type_path = "bevy_slush::scene"]
pub struct SlushScene {
    pub(crate) description: String,
    hint: String,
    settings: SlushSettings,
    /// Whether the default domain steps in the background, if the file says.
    background: Option<bool>,
    /// Whether the default domain has bare particles, if the file says.
    bare_particles: Option<bool>,
    air: Option<SlushAir>,
    /// The rate of `Time<Fixed>` in Hz, if the file sets one.
    tick_rate: Option<f32>,
    pub(crate) camera: Option<Transform>,
    /// The name of the debug view that the file's camera asks for, or an empty string.
    view: String,
    /// The file's materials and the presets that it uses, by their names in lower case.
    substances: BTreeMap<String, Substance>,
    /// The entities to spawn, in order.
    items: Vec<Item>,
}

/// One entry of a scene, resolved into the components of the entity that it spawns.
#[derive(Debug, Clone)]
pub(crate) struct Item {
    name: String,
    /// What has been left out of the files that it names.
    warnings: Vec<String>,
    transform: Transform,
    /// The components that are specific to this kind of entry.
    kind: ItemKind,
    /// The name of the domain that it is in, in lower case.
    domain: Option<String>,
    layers: Option<ParticleLayers>,
    gravity: Option<ParticleGravity>,
    /// Whether the entity gets `ParticleContacts`, and so reports collision events.
    has_contacts: bool,
    brittle: Option<Brittle>,
    paintable: Option<Paintable>,
    wettable: Option<Wettable>,
    look: Option<SceneLook>,
    /// How the solid particles of a body or an emitter are drawn.
    skin: SceneSkin,
    inflation: Option<Inflation>,
    skeleton: Option<FollowSkeleton>,
    /// The entry whose child it is.
    parent: Option<ItemName>,
    /// The body or the rope that it rides on.
    ride_on: Option<ItemName>,
}

/// The name of an entry, in lower case, and the lists of which it is in one.
pub(crate) type ItemName = (references::Role, String);

/// The kind of a scene's entry, with its components. A string is a key of [`SlushScene::substances`], unless noted.
#[derive(Debug, Clone)]
pub(crate) enum ItemKind {
    Body(ParticleBody, String),
    /// A soft body of finite elements.
    Elements(ElementBody, String),
    Emitter(ParticleEmitter, String),
    Collider(ParticleCollider, MotionType, Option<Ripple>),
    Drain(ParticleDrain),
    HeatZone(HeatZone),
    Pin(ParticlePin, SteadyMotion),
    Sensor(ParticleSensor),
    Field(ParticleField),
    Explosion(ParticleExplosion),
    Grab(ParticleGrab, SteadyMotion),
    Blade(Blade, SteadyMotion),
    /// A CSG shape. The last string is the name of its parent shape.
    Csg(CsgShape, Option<String>, SteadyMotion, Option<String>),
    Cloud(PointCloud, Option<String>),
    Brush(PaintBrush, SteadyMotion),
    LiquidMesh(String, MeshingMethod, LiquidMeshMaterial),
    /// The bodies of a snapshot.
    Saved(SlushSnapshot),
    /// The interface between two liquids, with its tension in N/m.
    Interface([String; 2], f32),
    AirBand(String),
    Domain(SlushDomain),
    Viewer(SteadyMotion),
    Rope(Rope, String),
    Bone(SkeletonBone, SteadyMotion),
    Light(SceneLight),
}

impl SlushScene {
    /// Reads a scene file, and the files that it names, without the asset server.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SlushFileError> {
        Self::read(path, read_file)
    }

    /// Reads a scene file, and the files that it names, from any source. `read` fetches the bytes of each file.
    pub fn read(
        path: impl AsRef<Path>,
        mut read: impl FnMut(&Path) -> io::Result<Vec<u8>>,
    ) -> Result<Self, SlushFileError> {
        let path = path.as_ref();
        let error = |line, cause| SlushFileError { path: path.into(), line, cause };
        let bytes = read(path).map_err(|cause| error(None, cause.to_string()))?;
        let mut text = parse::decode(&bytes).map_err(|cause| error(None, cause))?;
        let file = parse::parse(&mut text).map_err(|(line, cause)| error(line, cause))?;
        resolve::resolve(&file, path, &mut read).map_err(|(location, cause)| error(location.line(&text, &cause), cause))
    }

    /// The file's `description`, or an empty string if it has none.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// The file's `hint`, which suggests what to try, or an empty string if it has none.
    pub fn hint(&self) -> &str {
        &self.hint
    }

    /// Whether any collider has a `density` or is `brittle`. Those stay fixed unless the app has Avian and its adapter.
    pub fn has_rigid_bodies(&self) -> bool {
        self.items.iter().any(|item| {
            item.brittle.is_some() || matches!(item.kind, ItemKind::Collider(_, MotionType::Free { .. }, _))
        })
    }

    /// The camera transform that the file gives, if any. No camera is spawned for it.
    pub fn camera(&self) -> Option<Transform> {
        self.camera
    }

    /// The name of the debug view that the file's camera asks for, or an empty string. Only the player uses it.
    pub fn view(&self) -> &str {
        &self.view
    }
}

/// Spawns a scene's bodies, colliders and other entries as this entity's children, each with its [`Name`].
///
/// The scene also sets those [`SlushSettings`] that a file can give, and the rate of `Time<Fixed>` if it has a
/// `tick_rate`. It is respawned when this component or the asset changes.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     commands.spawn(SlushSceneRoot(assets.load("pool.slush.ron")));
/// }
/// ```
#[doc(alias = "level")]
#[doc(alias = "prefab")]
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, SpawnState)]
#[cfg_attr(feature = "render", require(Visibility))]
#[type_path = "bevy_slush::scene"]
pub struct SlushSceneRoot(pub Handle<SlushScene>);

/// The asset loader for `*.slush.ron` files.
#[derive(TypePath)]
#[type_path = "bevy_slush::scene"]
struct SceneLoader;

impl AssetLoader for SceneLoader {
    type Asset = SlushScene;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<SlushScene> {
        let bytes = read_all(reader).await?;
        Ok(parse_asset(bytes, context, |path, read| SlushScene::read(path, read)).await?)
    }

    fn extensions(&self) -> &[&str] {
        &["slush.ron"]
    }
}

/// Registers the asset types and their loaders, and adds the systems that spawn scenes and animate their colliders.
pub(crate) fn plugin(app: &mut App) {
    let mesh_loader = MeshFileLoader::new(app.world().resource());
    app.init_asset::<SlushScene>()
        .register_asset_loader(SceneLoader)
        .register_asset_loader(SubstanceLoader)
        .register_asset_loader(FieldLoader)
        .register_asset_loader(mesh_loader)
        .init_asset::<PointCloud>()
        .register_asset_loader(CloudLoader)
        .add_plugins((snapshot::plugin, super::mesh::recovery::plugin))
        .add_systems(
            RunFixedMainLoop,
            (spawn::mark_changed_scenes, spawn::spawn_scenes)
                .chain()
                .in_set(RunFixedMainLoopSystems::BeforeFixedMainLoop),
        )
        .add_systems(SlushPrepare, ripple::animate_ripples.in_set(PrepareSystems::AnimateMeshes));
    #[cfg(feature = "render")]
    app.add_systems(
        PostUpdate,
        super::scene_objects::look_meshes::draw_looks
            .run_if(resource_exists::<Assets<StandardMaterial>>.and_then(resource_exists::<Assets<Image>>))
            .before(bevy::asset::AssetEventSystems)
            .before(bevy::camera::visibility::VisibilitySystems::CalculateBounds),
    );
    #[cfg(feature = "render")]
    app.add_systems(
        RunFixedMainLoop,
        super::body_from_meshes::build_bodies.in_set(RunFixedMainLoopSystems::BeforeFixedMainLoop),
    );
    #[cfg(feature = "avian")]
    app.add_systems(SlushPrepare, rigid::drive_kinematic_proxies.in_set(PrepareSystems::KinematicProxies));
}
