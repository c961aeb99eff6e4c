//! Snapshots: the whole state of the simulation between two ticks, and the `*.slush` files that hold it.
//!
//! A file is the binary container around one CBOR map, which is checked when it is loaded. Each module of `v1` defines
//! one section of that map, and `io::save_and_restore` captures and restores the sections in order. The names of all
//! serialized fields are part of the file format, and must not change.

pub(crate) mod carried;
pub(crate) mod components;
pub(crate) mod entity_map;
pub(crate) mod matching;
pub(crate) mod saved_bodies;
pub(crate) mod scenery;
mod shapes;
pub(crate) mod v1;
pub(crate) mod v2;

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

/// The signature and the version of a snapshot's file.
const SNAPSHOT_CONTAINER: Container = Container { signature: b"\x89SLUSH\r\n", version: 2, format_name: "snapshot" };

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
#[doc(alias = "checkpoint")]
#[doc(alias = "save state")]
#[doc(alias = "save game")]
#[derive(Asset, TypePath, Clone)]
#[type_path = "bevy_slush::scene::snapshot"]
pub struct SlushSnapshot(pub(super) Arc<Contents>);

/// The sections of a snapshot. Its ids number the entities of `things` first, then the particles, and then the pieces.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
pub(super) struct Contents {
    /// The description of the scene that the snapshot came from.
    pub description: String,
    /// The camera transform of the scene that the snapshot came from.
    pub camera: Option<Transform>,
    /// The entities that act on the particles, and their ancestors.
    pub things: Vec<SavedEntity>,
    /// The entities that have `Disabled`.
    pub disabled: SparseColumn<()>,
    /// The components that a game or a scene gave to the entities.
    pub parts: SavedComponents,
    /// The settings and the clock.
    pub step: Saved,
    pub particles: particles::Saved,
    pub colliders: colliders::Saved,
    pub sources: sources::Saved,
    pub fluid: fluids::Saved,
    pub solids: solids::Saved,
    pub heat: thermal::Saved,
    /// The state of the force fields and the grabs.
    pub control: forces::Saved,
    pub sleep: sleep::Saved,
    /// The brittle props and their fragments.
    pub props: brittle::Saved,
    /// The soft bodies of finite elements.
    pub elements: soft_bodies::Saved,
    #[cfg(feature = "render")]
    pub paint: paint::Saved,
    /// The motion of the physics engine's bodies.
    #[cfg(any(feature = "avian", feature = "rapier"))]
    pub engine: engines::Saved,
    /// The further domains and the state of background steps. A snapshot without this and the next two is written as
    /// version 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domains: Option<v2::Saved>,
    /// The air, ropes, gas, skeletons and the like.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub carried: Option<carried::Saved>,
    /// The looks and the lights of scene files.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scenery: Option<scenery::Saved>,
}

impl fmt::Debug for SlushSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SlushSnapshot of {} particles at {} s", self.particles(), self.0.step.elapsed)
    }
}

impl SlushSnapshot {
    /// Reads a file. A file that is truncated, damaged or from a newer release is refused.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SlushFileError> {
        let path = path.as_ref();
        Self::from_bytes(path, &read_file(path).map_err(|cause| SlushFileError::new(path, cause))?)
    }

    /// Writes a file, which by convention is named `*.slush`. An existing file is replaced atomically, so a crash
    /// leaves either the old file or the new one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SlushFileError> {
        write_atomically(path.as_ref(), &self.to_bytes())
    }

    /// Returns the bytes of a snapshot file, for embedding in a game's own save file.
    pub fn to_bytes(&self) -> Vec<u8> {
        Container {
            version: if self.0.domains.is_some() || self.0.carried.is_some() || self.0.scenery.is_some() {
                2
            } else {
                1
            },
            ..SNAPSHOT_CONTAINER
        }
        .encode(&*self.0)
    }

    /// Reads the bytes of a snapshot file. `name` is used only in errors.
    pub fn from_bytes(name: impl AsRef<Path>, bytes: &[u8]) -> Result<Self, SlushFileError> {
        Self::decode(bytes).map_err(|cause| SlushFileError::new(name.as_ref(), cause))
    }

    /// Whether `bytes` starts with the signature of a snapshot file.
    pub fn is_snapshot(bytes: &[u8]) -> bool {
        SNAPSHOT_CONTAINER.has_signature(bytes)
    }

    /// Deserializes a file, and validates its settings, substances, hierarchy, fragments and soft bodies.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let contents: Contents = SNAPSHOT_CONTAINER.decode(bytes)?;
        let checks = contents.step.check().and(contents.parts.check()).and(matching::check_hierarchy(&contents.things));
        let checks = checks
            .and(contents.props.check())
            .and(contents.elements.check())
            .and(contents.domains.iter().try_for_each(v2::Saved::check));
        checks.map_err(|cause| format!("this snapshot makes no sense: {cause}")).map(|()| Self(Arc::new(contents)))
    }

    /// Returns an error unless the snapshot has one domain, and that has this particle spacing, in m.
    pub(crate) fn check_spacing(&self, spacing: f32) -> Result<(), String> {
        if self.0.domains.as_ref().is_some_and(v2::Saved::has_further_domains) {
            return Err("it has several domains, so it can only be restored as a whole".into());
        }
        let saved = self.0.step.settings.spacing;
        (saved == spacing).then_some(()).ok_or(format!("it was saved at a spacing of {saved} m, not {spacing} m"))
    }

    /// The number of particles in the snapshot.
    pub fn particles(&self) -> usize {
        self.0.particles.bodies.values().len()
    }

    /// The description of the scene that the snapshot came from, or an empty string.
    pub fn description(&self) -> &str {
        &self.0.description
    }

    /// The camera transform of the scene that the snapshot came from, if it gave one.
    pub fn camera(&self) -> Option<Transform> {
        self.0.camera
    }

    /// Whether the snapshot holds a scene's free colliders. Those stay fixed unless the app has Avian and its adapter.
    pub fn has_rigid_bodies(&self) -> bool {
        !self.0.parts.riggings.values().is_empty()
    }
}

/// The asset loader for `*.slush` files.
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

/// Registers the snapshot asset and its loader, and adds the system that spawns saved bodies.
pub(super) fn plugin(app: &mut App) {
    app.init_asset::<SlushSnapshot>().register_asset_loader(SnapshotLoader).add_plugins(saved_bodies::plugin);
}
