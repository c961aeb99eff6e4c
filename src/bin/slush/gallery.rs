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

/// A file that is built into the program: its name and its bytes.
type Embedded = (&'static str, &'static [u8]);

/// A list of the files with these names and this ending in a folder of `assets/`.
macro_rules! embed {
    ($folder:literal, $ending:literal: $($name:literal),*) => {
        &[$(($name, include_bytes!(concat!("../../../assets/", $folder, "/", $name, $ending)))),*]
    };
}

/// A list of the scenes with these names.
macro_rules! scenes {
    ($($name:literal),*) => { embed!("scenes", ".slush.ron": $($name),*) };
}

/// The title and the scenes of each section of the gallery.
pub const SECTIONS: &[(&str, &[Embedded])] = &[
    ("Places", scenes!("harbour", "kitchen", "cave", "stream", "playground")),
    (
        "Water",
        scenes!("splash", "dam", "fountain", "paddle", "whirlpool", "ripple", "surf", "deep", "sleep", "sprinkler"),
    ),
    (
        "Other liquids",
        scenes!("viscosity", "honey", "sauces", "tap", "drops", "oil", "dye", "overturn", "lamp", "bubbles", "layers"),
    ),
    ("Soft things", scenes!("jelly", "trampoline", "clay", "pile", "slime", "models", "worm")),
    ("Heat", scenes!("ice", "stove", "torch", "lava", "icicle", "chocolate")),
    ("Rigid bodies", scenes!("crates", "divers", "wheel", "boat", "bounce")),
    ("Breaking", scenes!("shatter", "vase", "wall", "gum", "slices", "salami", "dice", "cheese")),
    ("Shells, cloth and ropes", scenes!("can", "poster", "balloon", "flag", "sail", "ropes", "raft")),
    ("Looks", scenes!("materials", "puddles", "skins", "statue", "scan", "relief", "mercury")),
];

/// The files that those scenes name.
const FILES: [&[Embedded]; 3] = [
    embed!("models", "": "cat.ply", "owl.ply", "sun.field", "stripes.png", "duck.obj", "bowl.obj", "mug.obj", "mould.obj",
        "wheel.obj", "boat.obj", "vase.obj", "sheet.obj"),
    embed!("props", "": "barrel.obj", "bollard.obj", "rock.obj", "pine.obj", "roof.obj", "tumbler.obj", "teapot.obj",
        "grotto.obj", "spike.obj", "banks.obj"),
    embed!("textures", "": "planks.png", "blocks.png", "cobbles.png", "rock.png", "sand.png", "snow.png", "tiles.png",
        "gingham.png"),
];

/// The scene that the gallery opens on.
pub const DEFAULT_SCENE: &str = SECTIONS[0].1[0].0;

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
    scene_files().map(|(name, _)| *name)
}

fn scene_files() -> impl Iterator<Item = &'static Embedded> {
    SECTIONS.iter().flat_map(|(_, scenes)| *scenes)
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
        let file = scene_files().chain(FILES.into_iter().flatten()).find(|(name, _)| path.ends_with(name));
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
