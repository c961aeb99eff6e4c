//! The built-in scenes, and finding a scene by what the user typed.

use std::io;
use std::path::{Path, PathBuf};

use bevy_slush::SlushScene;

use crate::Outcome;

macro_rules! embed {
    ($scenes:ident: $($name:literal),*; $models:ident: $($model:literal),*) => {
        const $scenes: &[(&str, &[u8])] = &[$(($name, include_bytes!(concat!("../../../assets/scenes/", $name, ".slush.ron")))),*];
        const $models: &[(&str, &[u8])] = &[$(($model, include_bytes!(concat!("../../../assets/models/", $model)))),*];
    };
}
embed!(SCENES: "splash", "dam", "jelly", "fountain", "paddle", "viscosity", "trampoline", "clay", "ice", "stove", "torch", "lava", "pile", "slime", "icicle", "chocolate", "shatter", "models",
    "crates", "wheel", "boat", "bounce", "whirlpool", "layers", "ripple", "skins"; MODELS: "stripes.png", "duck.obj", "bowl.obj", "wheel.obj", "boat.obj");

/// The scene that the gallery opens on.
pub const OPENING: &str = SCENES[0].0;

pub fn names() -> impl Iterator<Item = &'static str> {
    SCENES.iter().map(|(name, _)| *name)
}

pub fn list() -> Outcome<String> {
    let line = |name: &str| Ok(format!("{name:<11}{}", built_in(Path::new(name))?.description()));
    Ok(names().map(line).collect::<Outcome<Vec<_>>>()?.join("\n"))
}

/// Loads a scene file or a built-in scene, and notes the files that it tried to read.
pub fn load(scene: &Path, files: &mut Vec<PathBuf>) -> Outcome<SlushScene> {
    if !scene.is_file() && names().any(|name| scene == name) {
        return built_in(scene);
    }
    if !scene.exists() && scene.extension().is_none() {
        let likeness = |name: &str| strsim::jaro_winkler(name, &scene.to_string_lossy());
        let nearest = names().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or(OPENING);
        return Err(format!("{}: there is no such file or built-in scene; did you mean `{nearest}`?", scene.display()));
    }
    let read = |path: &Path| {
        files.push(path.into());
        std::fs::read(path)
    };
    SlushScene::read(scene, read).map_err(|error| error.to_string())
}

fn built_in(name: &Path) -> Outcome<SlushScene> {
    let read = |path: &Path| {
        let file = SCENES.iter().chain(MODELS).find(|(name, _)| path.ends_with(name));
        file.map(|(_, bytes)| bytes.to_vec()).ok_or(io::ErrorKind::NotFound.into())
    };
    SlushScene::read(name, read).map_err(|error| error.to_string())
}
