//! Loads the vertices of a PLY file as a [`PointCloud`], for the asset server or for a scene's `clouds`.

use std::path::Path;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;

use super::read_cloud;
use crate::io::read::read_all;
use crate::surface::point_cloud::PointCloud;

impl PointCloud {
    /// Parses a PLY file. If a `size` in m is given, the cloud's bounding box is centred on the origin and its longest
    /// side is scaled to that length.
    pub(crate) fn decode(path: &Path, bytes: &[u8], size: Option<f32>) -> Result<Self, String> {
        read_cloud(path, bytes, size).map(Self::from)
    }
}

/// The asset loader for point clouds. It registers no extension, so it runs only when a [`PointCloud`] is requested.
#[derive(TypePath)]
#[type_path = "bevy_slush::source::cloud"]
pub(crate) struct CloudLoader;

impl AssetLoader for CloudLoader {
    type Asset = PointCloud;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<PointCloud> {
        Ok(PointCloud::decode(context.path().path(), &read_all(reader).await?, None)?)
    }
}
