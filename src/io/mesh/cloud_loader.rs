//! Reads point clouds from files.

use std::path::Path;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;

use super::read_cloud;
use crate::io::read::read_all;
use crate::surface::point_cloud::PointCloud;

impl PointCloud {
    /// With a `size`, its longest side gets that length, and its box is centred.
    pub(crate) fn decode(path: &Path, bytes: &[u8], size: Option<f32>) -> Result<Self, String> {
        read_cloud(path, bytes, size).map(Self::from)
    }
}

/// It claims no extension, so it serves just those who ask for a cloud.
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
