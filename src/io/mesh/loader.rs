//! The asset loader that reads a mesh file, and any files that it refers to, into a single `Mesh` asset.

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;

use super::{parse_asset, read_mesh};
use crate::io::read::read_all;

/// The asset loader for OBJ, STL and PLY meshes.
///
/// Bevy picks a loader by the requested type before it looks at the extension. So this one also serves
/// `load::<Mesh>("duck.glb")`, while Bevy's own loader handles everything else in glTF files.
#[derive(TypePath)]
#[type_path = "bevy_slush::source::mesh_loader"]
pub(crate) struct MeshFileLoader;

impl AssetLoader for MeshFileLoader {
    type Asset = Mesh;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<Mesh> {
        let bytes = read_all(reader).await?;
        Ok(parse_asset(bytes, context, read_mesh).await?.to_mesh())
    }

    fn extensions(&self) -> &[&str] {
        &["obj", "stl", "ply"]
    }
}
