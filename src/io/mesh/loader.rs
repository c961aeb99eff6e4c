//! The asset loader that reads a mesh file, and any files that it refers to, into a single `Mesh` asset.

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;
use bevy::tasks::{block_on, poll_once};

use super::{parse_asset, read_mesh};
use crate::io::read::read_all;

/// The asset loader for OBJ, STL and PLY meshes.
///
/// Bevy picks a loader by the requested type before it looks at the extension. So this one also serves
/// `load::<Mesh>("duck.glb")`, while Bevy's own loader handles everything else in glTF files.
#[derive(TypePath)]
#[type_path = "bevy_slush::source::mesh_loader"]
pub(crate) struct MeshFileLoader {
    extensions: Vec<&'static str>,
}

impl MeshFileLoader {
    /// A loader that leaves each extension to the loader that it already has.
    pub fn new(server: &AssetServer) -> Self {
        // A loader that is only announced keeps the answer waiting.
        let is_free =
            |it: &&str| matches!(block_on(poll_once(server.get_asset_loader_with_extension(it))), Some(Err(_)));
        Self { extensions: ["obj", "stl", "ply"].into_iter().filter(is_free).collect() }
    }
}

impl AssetLoader for MeshFileLoader {
    type Asset = Mesh;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<Mesh> {
        let bytes = read_all(reader).await?;
        let (mesh, warnings) = parse_asset(bytes, context, read_mesh).await?;
        warnings.iter().for_each(|cause| warn!("{}: {cause}", context.path()));
        Ok(mesh)
    }

    fn extensions(&self) -> &[&str] {
        &self.extensions
    }
}
