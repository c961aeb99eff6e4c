//! Mesh files: glTF, GLB, OBJ, STL and PLY, read as triangles and their colours.

mod gltf;
mod simple;

use std::io;
use std::path::{Path, PathBuf};

use bevy::asset::{AssetPath, LoadContext};
use bevy::platform::collections::HashMap;

use super::Model;

/// Fetches a file's bytes, from the disk, an asset source or memory.
pub(crate) type ReadFile<'a> = &'a mut dyn FnMut(&Path) -> io::Result<Vec<u8>>;

/// Reads every face of a mesh file. The error gives the cause but not the file's name.
pub(crate) fn read_mesh(path: &Path, read: ReadFile) -> Result<Model, String> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut bytes = || read(path).map_err(|error| error.to_string());
    let model = match extension.as_str() {
        "gltf" | "glb" => gltf::read(&bytes()?, path, read),
        "obj" => simple::read_obj(&bytes()?),
        "stl" => simple::read_stl(&bytes()?).map(Model::from),
        "ply" => simple::read_ply(&bytes()?),
        _ => Err("mesh files must end in .gltf, .glb, .obj, .stl or .ply".into()),
    }?;
    Ok(Model { soup: model.soup.checked().map_err(|error| error.to_string())?, ..model })
}

/// The path of a file that another file names relative to itself, with either kind of slash.
pub(crate) fn beside(file: &Path, relative: &str) -> PathBuf {
    file.parent().unwrap_or(Path::new("")).join(relative.replace('\\', "/"))
}

/// Runs a blocking parser inside an asset loader, starting it again whenever it asks for a new file.
pub(crate) async fn parse_asset<T, E>(
    bytes: Vec<u8>,
    context: &mut LoadContext<'_>,
    parse: impl Fn(&Path, ReadFile) -> Result<T, E>,
) -> Result<T, E> {
    let own_path = context.path().path().to_owned();
    let mut files: HashMap<PathBuf, Result<Vec<u8>, String>> = HashMap::from([(own_path.clone(), Ok(bytes))]);
    loop {
        let mut wanted = None;
        let mut read = |path: &Path| {
            let file = files.get(path).cloned().unwrap_or_else(|| {
                wanted = Some(path.to_owned());
                Err(String::new())
            });
            file.map_err(io::Error::other)
        };
        let path = match (parse(&own_path, &mut read), wanted) {
            (parsed, None) => return parsed,
            (_, Some(path)) => path,
        };
        // Resolving against the root folds away any `..`, which not every asset source follows.
        let root = AssetPath::default().with_source(context.path().source().clone_owned());
        let file = context.read_asset_bytes(root.resolve(&AssetPath::from_path(&path))).await;
        files.insert(path, file.map_err(|error| error.to_string()));
    }
}
