//! The built-in scenes, and the loading of a scene from the name or path that the user typed.
//!
//! The built-in scenes and their models are embedded from `assets/` at compile time. Other scenes and snapshots are
//! read from disk. Starting one replaces what the world is simulating.

use std::io;
use std::path::{Path, PathBuf};

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::simulation::TICK_RATE;
use crate::stage::{Ground, Viewpoint};
use crate::{Outcome, picture};

/// Defines the tables of the embedded scenes and models, which hold each one's name and bytes.
macro_rules! embed {
    ($scenes:ident: $($name:literal),*; $models:ident: $($model:literal),*) => {
        const $scenes: &[(&str, &[u8])] = &[$(($name, include_bytes!(concat!("../../../assets/scenes/", $name, ".slush.ron")))),*];
        const $models: &[(&str, &[u8])] = &[$(($model, include_bytes!(concat!("../../../assets/models/", $model)))),*];
    };
}
embed!(SCENES: "playground", "kitchen", "splash", "dam", "jelly", "fountain", "paddle", "viscosity", "trampoline", "clay", "ice", "stove", "torch", "lava", "pile", "slime", "icicle", "chocolate", "shatter", "models",
    "crates", "divers", "wheel", "boat", "bounce", "whirlpool", "layers", "ripple", "skins",
    "honey", "sauces", "tap", "drops", "oil", "dye", "overturn", "lamp", "bubbles", "surf", "deep", "sleep", "vase", "wall", "gum", "slices", "salami", "dice", "can", "poster", "balloon", "cheese",
    "flag", "sail", "ropes", "raft", "worm", "sprinkler", "puddles", "materials",
    "statue", "scan", "relief", "mercury"; MODELS: "cat.ply", "owl.ply", "sun.field", "stripes.png", "duck.obj", "bowl.obj", "mug.obj", "mould.obj", "wheel.obj", "boat.obj", "vase.obj", "sheet.obj");

/// The scene that the gallery opens on.
pub const DEFAULT_SCENE: &str = SCENES[0].0;

/// A state that the player can start from.
#[derive(Clone)]
pub enum InitialState {
    Scene(Box<SlushScene>),
    Snapshot(SlushSnapshot),
}

impl From<SlushScene> for InitialState {
    fn from(scene: SlushScene) -> Self {
        Self::Scene(Box::new(scene))
    }
}

impl InitialState {
    pub fn has_rigid_bodies(&self) -> bool {
        match self {
            Self::Scene(scene) => scene.has_rigid_bodies(),
            Self::Snapshot(snapshot) => snapshot.has_rigid_bodies(),
        }
    }

    /// Despawns whatever is being simulated, and starts this scene or snapshot in its place.
    pub fn apply(self, world: &mut World) {
        type Simulated =
            Or<(With<SlushSceneRoot>, With<MadeOf>, With<ParticleCollider>, With<SplatCloud>, With<Ground>)>;
        let old: Vec<_> = world.query_filtered::<Entity, Simulated>().iter(world).collect();
        for mut entity in old {
            while let Some(parent) = world.get::<ChildOf>(entity) {
                entity = parent.0;
            }
            _ = world.try_despawn(entity);
        }
        world.insert_resource(Time::<Fixed>::from_hz(TICK_RATE));
        world.resource_mut::<SlushSettings>().background = false;
        world.resource_mut::<SlushSettings>().bare_particles = false;
        world.remove_resource::<SlushAir>();
        match self {
            Self::Scene(scene) => {
                world.insert_resource(Viewpoint(scene.camera()));
                picture::set_view(world, scene.view());
                let scene = world.resource_mut::<Assets<SlushScene>>().add(*scene);
                world.spawn(SlushSceneRoot(scene));
            }
            Self::Snapshot(snapshot) => {
                world.insert_resource(Viewpoint(snapshot.camera()));
                picture::set_view(world, "");
                snapshot.restore(world);
            }
        }
    }
}

/// The names of the built-in scenes, in the gallery's order.
pub fn names() -> impl Iterator<Item = &'static str> {
    SCENES.iter().map(|(name, _)| *name)
}

/// The text of `slush list`, with a line for each built-in scene's name and description.
pub fn list() -> Outcome<String> {
    let line = |name: &str| Ok(format!("{name:<12}{}", built_in(Path::new(name))?.description()));
    Ok(names().map(line).collect::<Outcome<Vec<_>>>()?.join("\n"))
}

/// Loads a scene file, a snapshot or a built-in scene, and adds the paths that it tried to read to `files`.
pub fn load(scene: &Path, files: &mut Vec<PathBuf>) -> Outcome<InitialState> {
    if !scene.is_file() && names().any(|name| scene == name) {
        return built_in(scene).map(InitialState::from);
    }
    if !scene.exists() && scene.extension().is_none() {
        let likeness = |name: &str| strsim::jaro_winkler(name, &scene.to_string_lossy());
        let nearest = names().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or(DEFAULT_SCENE);
        return Err(format!("{}: there is no such file or built-in scene; did you mean `{nearest}`?", scene.display()));
    }
    files.push(scene.into());
    let mut own = Some(read_file(scene).map_err(crate::export::path_error(scene))?);
    if let Some(bytes) = own.as_ref().filter(|bytes| SlushSnapshot::is_snapshot(bytes)) {
        return SlushSnapshot::from_bytes(scene, bytes).map(InitialState::Snapshot).map_err(|error| error.to_string());
    }
    // The bytes that have been read already are reused, since a pipe can be read only once.
    let read = |path: &Path| {
        own.take().map(Ok).unwrap_or_else(|| {
            files.push(path.into());
            read_file(path)
        })
    };
    SlushScene::read(scene, read).map(InitialState::from).map_err(|error| error.to_string())
}

/// Parses a built-in scene, and takes the models that it names from the embedded ones.
fn built_in(name: &Path) -> Outcome<SlushScene> {
    let read = |path: &Path| {
        let file = SCENES.iter().chain(MODELS).find(|(name, _)| path.ends_with(name));
        file.map(|(_, bytes)| bytes.to_vec()).ok_or(io::ErrorKind::NotFound.into())
    };
    SlushScene::read(name, read).map_err(|error| error.to_string())
}

/// Reads a whole file. Like the plugin's own readers, it refuses one of over 4 GB before that can fill the memory.
pub fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    match std::fs::metadata(path)?.len() as f64 / 1e9 {
        size if size > 4.0 => {
            Err(io::Error::other(format!("it has {size:.1} GB, and the limit is 4 GB; is it the right file?")))
        }
        _ => std::fs::read(path),
    }
}
