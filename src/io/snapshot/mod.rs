//! Snapshots: the whole simulation between two ticks. Each room has a `saved` module for its own part.

pub(crate) mod components;
pub(crate) mod entity_map;
pub(crate) mod matching;
pub(crate) mod saved_bodies;
mod shapes;
pub(crate) mod v1;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use self::components::SavedComponents;
use self::entity_map::SparseColumn;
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
pub struct SlushSnapshot(pub(crate) Arc<Contents>);

/// Ids count the things first, then the particles, then the pieces.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
pub(super) struct Contents {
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

impl SlushSnapshot {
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
