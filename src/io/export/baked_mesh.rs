//! Writes a [`BakedMesh`] as glTF or GLB, with its colour map and its normal map embedded as PNG images.

use std::path::Path;

use bevy::prelude::*;

use super::mesh::MeshExport;
use crate::io::error::SlushFileError;
use crate::surface::bake::BakedMesh;

impl BakedMesh {
    /// Writes a `.glb` or `.gltf` file with the textures embedded. An existing file is replaced atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SlushFileError> {
        let encode = |image: &Image| -> Result<_, png::EncodingError> {
            let mut bytes = Vec::new();
            let mut encoder = png::Encoder::new(&mut bytes, image.width(), image.height());
            encoder.set_color(png::ColorType::Rgba);
            encoder.write_header()?.write_image_data(image.data.as_deref().unwrap_or_default())?;
            Ok(bytes)
        };
        let [colors, normals] = [&self.colors, &self.normals]
            .map(|image| encode(image).map_err(|cause| SlushFileError::new(path.as_ref(), cause)));
        MeshExport { textures: vec![colors?, normals?], ..MeshExport::new(self.mesh.clone()) }.save(path)
    }
}
