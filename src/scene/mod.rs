//! Scene files: `*.slush.ron`.

mod format;
mod resolve;
mod spawn;
mod text;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;

use crate::collider::{ParticleCollider, SteadyMotion};
use crate::geometry::files::parse_asset;
use crate::solid::ParticlePin;
use crate::source::{ParticleBody, ParticleDrain, ParticleEmitter};
use crate::step::SlushSettings;
use crate::substance::Substance;
use crate::thermal::HeatZone;

/// A checked scene file with its meshes. Spawn it with a [`SlushSceneRoot`].
#[derive(Asset, TypePath, Debug, Clone)]
pub struct SlushScene {
    description: String,
    settings: SlushSettings,
    tick_rate: Option<f32>,
    camera: Option<Transform>,
    substances: BTreeMap<String, Substance>,
    items: Vec<Item>,
    /// Fields that the file sets and the simulation does not use.
    unsimulated: BTreeSet<&'static str>,
}

#[derive(Debug, Clone)]
struct Item {
    name: String,
    transform: Transform,
    role: Role,
}

/// The strings are keys of [`SlushScene::substances`].
#[derive(Debug, Clone)]
enum Role {
    Body(ParticleBody, String),
    Emitter(ParticleEmitter, String),
    Collider(ParticleCollider, SteadyMotion),
    Drain(ParticleDrain),
    HeatZone(HeatZone),
    Pin(ParticlePin, SteadyMotion),
}

/// Why a scene file cannot be used. It reads `file:line: cause`.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{}{}: {cause}", path.display(), line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct SlushSceneError {
    path: PathBuf,
    line: Option<usize>,
    cause: String,
}

impl SlushScene {
    /// Reads a scene without the asset server. `read` fetches the file and each mesh that it names.
    ///
    /// ```no_run
    /// let scene = bevy_slush::SlushScene::read("pool.slush.ron", |path| std::fs::read(path));
    /// ```
    pub fn read(
        path: impl AsRef<Path>,
        mut read: impl FnMut(&Path) -> io::Result<Vec<u8>>,
    ) -> Result<Self, SlushSceneError> {
        let path = path.as_ref();
        let error = |line, cause| SlushSceneError { path: path.into(), line, cause };
        let bytes = read(path).map_err(|cause| error(None, cause.to_string()))?;
        let text = text::decode(&bytes).map_err(|cause| error(None, cause))?;
        let file = text::parse(&text).map_err(|(line, cause)| error(line, cause))?;
        resolve::resolve(&file, path, &mut read).map_err(|(part, cause)| error(part.line(&text, &cause), cause))
    }

    /// The file's `description`, or nothing.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// Where the file wants the camera. No camera is spawned for it.
    pub fn camera(&self) -> Option<Transform> {
        self.camera
    }
}

/// Spawns a scene's bodies, colliders and other entries as this entity's children, each with its [`Name`].
///
/// The scene also sets the [`SlushSettings`] that a file can give, and the rate of `Time<Fixed>` if
/// it has a `tick_rate`. It starts afresh when this component or the asset changes.
#[derive(Component, Reflect, Debug, Clone, PartialEq)]
#[reflect(Component)]
#[require(Transform, spawn::Spawned)]
#[cfg_attr(feature = "render", require(Visibility))]
pub struct SlushSceneRoot(pub Handle<SlushScene>);

#[derive(TypePath)]
struct SceneLoader;

impl AssetLoader for SceneLoader {
    type Asset = SlushScene;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<SlushScene> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).await?;
        Ok(parse_asset(bytes, context, |path, read| SlushScene::read(path, read)).await?)
    }

    fn extensions(&self) -> &[&str] {
        &["slush.ron"]
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.init_asset::<SlushScene>()
        .register_asset_loader(SceneLoader)
        .add_systems(RunFixedMainLoop, spawn::spawn_scenes.in_set(RunFixedMainLoopSystems::BeforeFixedMainLoop));
}
