//! Snapshots: the whole simulation between two ticks. Each room has a `saved` module for its own part.

mod components;
mod entity_map;
mod matching;
pub(crate) mod saved_bodies;
mod shapes;
mod v1;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::components::SavedComponents;
#[cfg(feature = "inspector")]
use self::components::Tuning;
use self::entity_map::{EntityMap, SparseColumn};
use self::matching::SavedEntity;
use self::v1::clock::Saved;
#[cfg(any(feature = "avian", feature = "rapier"))]
use self::v1::engines;
#[cfg(feature = "render")]
use self::v1::paint;
use self::v1::{brittle, colliders, fluids, forces, particles, sleep, soft_bodies, solids, sources, thermal};
use super::container::Container;
use super::error::{SlushFileError, write_atomically};
use super::read::{read_all, read_file};
use super::scene::{SlushScene, SlushSceneRoot, spawn};
#[cfg(feature = "inspector")]
use crate::config::settings::SlushSettings;
use crate::plugin::particles::Particle;
#[cfg(feature = "inspector")]
use crate::plugin::soft_bodies::ElementBody;
use crate::plugin::solids::pieces::SolidPiece;
#[cfg(feature = "inspector")]
use crate::plugin::sources::body::ParticleBody;

const SNAPSHOT: Container = Container { signature: b"\x89SLUSH\r\n", version: 1, noun: "snapshot" };

/// The whole simulation at one moment: settings, particles, substances, colliders, emitters and all the rest.
///
/// A run that resumes from it is the same, bit for bit, as one that never stopped.
///
/// ```no_run
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn quick_save(world: &mut World) -> Result {
///     Ok(SlushSnapshot::take(world).save("quick.slush")?)
/// }
///
/// fn quick_load(world: &mut World) -> Result {
///     SlushSnapshot::load("quick.slush")?.restore(world);
///     Ok(())
/// }
/// ```
#[derive(Asset, TypePath, Clone)]
#[type_path = "bevy_slush::scene::snapshot"]
pub struct SlushSnapshot(Arc<Contents>);

/// Ids count the things first, then the particles, then the pieces.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
struct Contents {
    description: String,
    camera: Option<Transform>,
    things: Vec<SavedEntity>,
    disabled: SparseColumn<()>,
    parts: SavedComponents,
    step: Saved,
    particles: particles::Saved,
    colliders: colliders::Saved,
    sources: sources::Saved,
    fluid: fluids::Saved,
    solids: solids::Saved,
    heat: thermal::Saved,
    control: forces::Saved,
    sleep: sleep::Saved,
    props: brittle::Saved,
    elements: soft_bodies::Saved,
    #[cfg(feature = "render")]
    paint: paint::Saved,
    #[cfg(any(feature = "avian", feature = "rapier"))]
    engine: engines::Saved,
}

impl fmt::Debug for SlushSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SlushSnapshot of {} particles at {} s", self.particles(), self.0.step.elapsed)
    }
}

fn all<C: Component>(world: &mut World) -> Vec<Entity> {
    world.query_filtered::<Entity, (With<C>, Allow<Disabled>)>().iter(world).collect()
}

impl SlushSnapshot {
    /// Copies the simulation out of a world that has the plugins. Call it anywhere outside
    /// [`SlushSystems`](crate::SlushSystems); in `FixedLast` if a physics engine smooths its transforms.
    pub fn take(world: &mut World) -> Self {
        Self::take_with_ids(world).0
    }

    fn take_with_ids(world: &mut World) -> (Self, EntityMap) {
        #[cfg(any(feature = "avian", feature = "rapier"))]
        engines::register_new_bodies(world);
        thermal::convert_reassigned(world);
        let mut ids = EntityMap::default();
        let things = matching::list(world, &mut ids);
        let mut pieces = all::<SolidPiece>(world);
        pieces.sort_by_key(|&piece| world.get::<SolidPiece>(piece).map(|it| it.number));
        all::<Particle>(world).into_iter().chain(pieces).for_each(|entity| ids.push(entity));
        let sleep = sleep::Saved::capture(world, &ids);
        let mut roots = world.query::<&SlushSceneRoot>();
        let scene = roots.iter(world).find_map(|root| world.resource::<Assets<SlushScene>>().get(&root.0));
        let (description, camera) = match (scene, world.get_resource::<Origin>()) {
            (Some(scene), _) => (scene.description.clone(), scene.camera),
            (None, origin) => origin.map_or_else(default, |origin| (origin.description.clone(), origin.camera)),
        };
        let contents = Contents {
            description,
            camera,
            things,
            disabled: ids.take_with(world, |_, _: &Disabled| ()),
            parts: SavedComponents::take(world, &ids),
            step: Saved::capture(world),
            particles: particles::Saved::capture(world, &ids),
            colliders: colliders::Saved::capture(world, &ids),
            sources: sources::Saved::capture(world, &ids),
            fluid: fluids::Saved::capture(world, &ids),
            solids: solids::Saved::capture(world, &ids),
            heat: thermal::Saved::capture(world),
            control: forces::Saved::capture(world, &ids),
            sleep,
            props: brittle::Saved::capture(world, &ids),
            elements: soft_bodies::Saved::capture(world, &ids),
            #[cfg(feature = "render")]
            paint: paint::Saved::capture(world, &ids),
            #[cfg(any(feature = "avian", feature = "rapier"))]
            engine: engines::Saved::capture(world, &ids),
        };
        (Self(Arc::new(contents)), ids)
    }

    /// Puts the simulation back as it was, in a world that has the plugins.
    ///
    /// All particles are spawned anew. A body, a collider or the like that the world has already is known by
    /// its [`Name`], or else by its place or its age, and keeps its entity and the game's own components.
    /// The others are spawned. Of those that the snapshot lacks, it despawns only what a scene or a snapshot made.
    pub fn restore(&self, world: &mut World) {
        self.restore_with_ids(world);
    }

    fn restore_with_ids(&self, world: &mut World) -> EntityMap {
        let saved = &*self.0;
        // A level that has only just been spawned must be whole, or its things would be made a second time.
        spawn::spawn_scenes_now(world);
        #[cfg(any(feature = "avian", feature = "rapier"))]
        engines::register_new_bodies(world);
        all::<Particle>(world).into_iter().rev().for_each(|particle| _ = world.try_despawn(particle));
        brittle::Saved::clear(world);
        let mut ids = matching::find_or_spawn(world, &saved.things, &saved.parts);
        let particles = world.spawn_batch(std::iter::repeat_n((), self.particles()));
        particles.for_each(|particle| ids.push(particle));
        matching::find_or_spawn_pieces(world, &saved.solids.pieces, &mut ids);

        world.insert_resource(Origin { description: saved.description.clone(), camera: saved.camera });
        saved.step.restore(world);
        saved.parts.put(world, &ids);
        saved.props.restore(world, &ids);
        #[cfg(any(feature = "avian", feature = "rapier"))]
        saved.engine.restore(world, &ids);
        saved.sources.restore(world, &ids);
        saved.control.restore(world, &ids);
        // Before the particles, which a container that has jumped would take along.
        saved.colliders.restore(world, &ids);
        saved.particles.restore(world, &ids, Vec3::ZERO);
        saved.solids.restore(world, &ids);
        saved.elements.restore(world, &ids);
        saved.sleep.restore(world, &ids);
        ids.put_with(world, &saved.disabled, |()| Disabled);
        saved.particles.seat(world, &ids);
        saved.fluid.restore(world, &ids);
        saved.heat.restore(world);
        #[cfg(feature = "render")]
        saved.paint.restore(world, &ids);
        ids
    }

    /// Reads a file. One that is cut short, damaged or from a newer release is refused.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SlushFileError> {
        let path = path.as_ref();
        Self::from_bytes(path, &read_file(path).map_err(|cause| SlushFileError::new(path, cause))?)
    }

    /// Writes a file, by custom `*.slush`. An old file is replaced in one step, so a crash loses neither.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SlushFileError> {
        write_atomically(path.as_ref(), &self.to_bytes())
    }

    /// The contents of a file, to keep inside a game's own.
    pub fn to_bytes(&self) -> Vec<u8> {
        SNAPSHOT.seal(&*self.0)
    }

    /// Reads the contents of a file. `name` is only for errors.
    pub fn from_bytes(name: impl AsRef<Path>, bytes: &[u8]) -> Result<Self, SlushFileError> {
        Self::decode(bytes).map_err(|cause| SlushFileError::new(name.as_ref(), cause))
    }

    /// Whether a file starts as a snapshot does.
    pub fn is_snapshot(bytes: &[u8]) -> bool {
        SNAPSHOT.has_signature(bytes)
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let contents: Contents = SNAPSHOT.open(bytes)?;
        let checks = contents.step.check().and(contents.parts.check()).and(matching::check(&contents.things));
        let checks = checks.and(contents.props.check()).and(contents.elements.check());
        checks.map_err(|cause| format!("this snapshot makes no sense: {cause}")).map(|()| Self(Arc::new(contents)))
    }

    pub(crate) fn check_spacing(&self, spacing: f32) -> Result<(), String> {
        let own = self.0.step.settings.spacing;
        (own == spacing).then_some(()).ok_or(format!("it was saved at a spacing of {own} m, not {spacing} m"))
    }

    /// How many particles it holds.
    pub fn particles(&self) -> usize {
        self.0.particles.bodies.values().len()
    }

    /// That of the scene that it came from, or nothing.
    pub fn description(&self) -> &str {
        &self.0.description
    }

    /// Where the scene that it came from wants the camera.
    pub fn camera(&self) -> Option<Transform> {
        self.0.camera
    }

    /// Whether it holds a scene's free colliders. Those stay fixed unless the app has Avian and its adapter.
    pub fn has_rigid_bodies(&self) -> bool {
        !self.0.parts.riggings.values().is_empty()
    }
}

/// What the last snapshot that was restored knew of its scene.
#[derive(Resource)]
struct Origin {
    description: String,
    camera: Option<Transform>,
}

/// A starting point that can be gone back to without losing what has been tuned since.
#[cfg(feature = "inspector")]
pub(crate) struct Restart {
    snapshot: SlushSnapshot,
    ids: EntityMap,
}

#[cfg(feature = "inspector")]
impl Restart {
    pub fn new(world: &mut World) -> Self {
        let (snapshot, ids) = SlushSnapshot::take_with_ids(world);
        Self { snapshot, ids }
    }

    pub fn knows(&self, entity: Entity) -> bool {
        self.ids.has(entity)
    }

    /// Bodies that have come since are filled again too.
    pub fn restart(&mut self, world: &mut World) {
        let (tuned, settings) = (Tuning::take(world, &self.ids), world.resource::<SlushSettings>().clone());
        self.ids = self.snapshot.restore_with_ids(world);
        tuned.put(world, &self.ids);
        world.insert_resource(settings);
        for entity in all::<ParticleBody>(world).into_iter().filter(|&body| !self.knows(body)) {
            let body = world.get::<ParticleBody>(entity).cloned();
            body.into_iter().for_each(|body| _ = world.entity_mut(entity).insert(body));
        }
        for entity in all::<ElementBody>(world).into_iter().filter(|&body| !self.knows(body)) {
            let body = world.get::<ElementBody>(entity).cloned();
            body.into_iter().for_each(|body| _ = world.entity_mut(entity).insert(body));
        }
    }
}

#[derive(TypePath)]
#[type_path = "bevy_slush::scene::snapshot"]
struct SnapshotLoader;

impl AssetLoader for SnapshotLoader {
    type Asset = SlushSnapshot;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<SlushSnapshot> {
        let bytes = read_all(reader).await?;
        Ok(SlushSnapshot::from_bytes(context.path().path(), &bytes)?)
    }

    fn extensions(&self) -> &[&str] {
        &["slush"]
    }
}

pub(super) fn plugin(app: &mut App) {
    app.init_asset::<SlushSnapshot>().register_asset_loader(SnapshotLoader).add_plugins(saved_bodies::plugin);
}
