//! Reads and writes `*.field` files, each of which holds one [`DistanceField`] in the binary container.
//!
//! A file is read by its asset loader, by a scene that names it or by [`DistanceField::load`].

use std::path::Path;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;

use super::container::Container;
use super::error::{SlushFileError, write_atomically};
use super::read::{read_all, read_file};
use crate::geometry::sdf::DistanceField;

/// The signature and the version of a distance field's file.
pub(super) const SDF_CONTAINER: Container =
    Container { signature: b"\x89FIELD\r\n", version: 1, format_name: "distance field" };

impl DistanceField {
    /// Reads a file without the asset server. A file that is truncated, damaged or from a newer release is refused.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SlushFileError> {
        let bytes = read_file(path.as_ref()).map_err(|cause| cause.to_string());
        bytes.and_then(|bytes| SDF_CONTAINER.decode(&bytes)).map_err(|cause| SlushFileError::new(path.as_ref(), cause))
    }

    /// Writes a file, which by convention is named `*.field`. An existing file is replaced atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SlushFileError> {
        write_atomically(path.as_ref(), &SDF_CONTAINER.encode(self))
    }
}

/// The asset loader for `*.field` files.
#[derive(TypePath)]
#[type_path = "bevy_slush::scene::field_file"]
pub(crate) struct FieldLoader;

impl AssetLoader for FieldLoader {
    type Asset = DistanceField;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), _: &mut LoadContext<'_>) -> Result<DistanceField> {
        Ok(SDF_CONTAINER.decode(&read_all(reader).await?)?)
    }

    fn extensions(&self) -> &[&str] {
        &["field"]
    }
}
