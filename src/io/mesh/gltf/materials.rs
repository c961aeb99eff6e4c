//! Reads the base colour of a glTF material: its factor, and its texture with that one's sampler and transform.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bevy::math::{Affine2, Vec2, Vec4};

use super::data::{Data, decode_data_uri};
use super::schema::item;
use crate::io::mesh::model::{ImageFile, Texture, Wrap};
use crate::io::mesh::resolve_relative;

/// What a primitive takes from its material.
pub(super) struct BaseColor {
    /// In linear RGBA.
    pub factor: Vec4,
    /// The texture if it has one, or why that cannot be read.
    pub texture: Option<Result<Texture, String>>,
    /// The name of the attribute with the texture's coordinates, and the transform of those.
    pub coordinates: (String, Affine2),
}

/// The images that have been found so far, by their indices.
#[derive(Default)]
pub(super) struct Materials(BTreeMap<usize, ImageFile>);

impl Materials {
    /// The base colour of a material, or of the default one.
    pub fn base_color(&mut self, data: &mut Data, material: Option<usize>) -> Result<BaseColor, String> {
        let material = material.map(|index| item(&data.root.materials, index, "material")).transpose()?;
        let base = material.map(|it| it.extensions.glossy.as_ref().unwrap_or(&it.pbr_metallic_roughness));
        let used = base.and_then(|it| it.base_color_texture.as_ref());
        let (set, transform) = used.map_or((0, Affine2::IDENTITY), |used| {
            let transform = &used.extensions.transform;
            // The rotation is anticlockwise in the picture, whose second axis points down.
            let (scale, angle) = (transform.scale.map_or(Vec2::ONE, Vec2::from), -transform.rotation);
            let map = Affine2::from_scale_angle_translation(scale, angle, transform.offset.into());
            (transform.tex_coord.unwrap_or(used.tex_coord), map)
        });
        Ok(BaseColor {
            factor: base.and_then(|it| it.base_color_factor).map_or(Vec4::ONE, Vec4::from),
            texture: used.map(|used| self.texture(data, used.index)),
            coordinates: (format!("TEXCOORD_{set}"), transform),
        })
    }

    fn texture(&mut self, data: &mut Data, index: usize) -> Result<Texture, String> {
        let texture = item(&data.root.textures, index, "texture")?;
        // The plain source comes first, since it needs no further decoder.
        let source = texture.source.or(texture.extensions.webp.source).or(texture.extensions.basis.source);
        let source = source.ok_or_else(|| format!("texture {index} has no PNG, JPEG, WebP or KTX2 image"))?;
        if let Entry::Vacant(entry) = self.0.entry(source) {
            let image = item(&data.root.images, source, "image")?;
            let embedded = |bytes: &[u8]| ImageFile::Embedded(format!("image {source}"), bytes.into());
            let file = match (image.buffer_view, image.uri.as_deref().unwrap_or_default()) {
                (Some(view), _) => embedded(data.view(view)?),
                (None, uri) => match decode_data_uri(uri) {
                    Some(bytes) => embedded(&bytes?),
                    None => ImageFile::Beside(resolve_relative(
                        data.path,
                        &percent_encoding::percent_decode_str(uri).decode_utf8_lossy(),
                    )),
                },
            };
            entry.insert(file);
        }
        let sampler = texture.sampler.map(|index| item(&data.root.samplers, index, "sampler")).transpose()?;
        let wrap = sampler.map_or([0; 2], |it| [it.wrap_s, it.wrap_t]).map(|code| match code {
            33071 => Wrap::Clamp,
            33648 => Wrap::Mirror,
            _ => Wrap::Repeat,
        });
        Ok(Texture { file: self.0[&source].clone(), wrap })
    }
}
