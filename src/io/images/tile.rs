//! Makes the mip levels and the normal map of a texture that repeats.

use bevy::color::ColorToPacked;
use bevy::prelude::*;
use bevy::render::render_resource::{Extent3d, TextureDimension, TextureFormat};

use super::{decode_image, repeating};

/// The longest side of a texture that WebGPU's default limits allow, in texels.
const MAX_SIDE: u32 = 8192;

/// The texels of a texture that repeats, as linear values.
pub(crate) struct Tile {
    size: IVec2,
    texels: Vec<Vec3>,
}

impl Tile {
    /// Decodes an image file.
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let image = decode_image(bytes)?;
        if image.size().max_element() > MAX_SIDE {
            return Err(format!("it is {} × {} texels, and the limit is {MAX_SIDE}", image.width(), image.height()));
        }
        let texel = |at: IVec2| image.get_color_at(at.x as u32, at.y as u32).unwrap_or_default().to_linear().to_vec3();
        Ok(Self::from_fn(image.size().as_ivec2(), texel))
    }

    fn from_fn(size: IVec2, texel: impl Fn(IVec2) -> Vec3) -> Self {
        Self { size, texels: (0..size.x * size.y).map(|at| texel(IVec2::new(at % size.x, at / size.x))).collect() }
    }

    fn at(&self, texel: IVec2) -> Vec3 {
        let IVec2 { x, y } = texel.rem_euclid(self.size);
        self.texels[(y * self.size.x + x) as usize]
    }

    /// The normal map of a surface whose white stands above its black by `bump` times the tile's side. Its x and y
    /// point along the texture coordinates.
    pub fn normal_map(&self, bump: f32) -> Image {
        let height = |texel: IVec2| bump * (self.at(texel).element_sum() / 3.0).sqrt();
        let normals = Self::from_fn(self.size, |at| {
            let fall = Vec2::from([IVec2::X, IVec2::Y].map(|step| height(at - step) - height(at + step)));
            0.5 + 0.5 * (0.5 * fall * self.size.as_vec2()).extend(1.0).normalize()
        });
        normals.into_image(TextureFormat::Rgba8Unorm)
    }

    /// A repeating image with all its mip levels, in a format of four bytes a texel.
    pub fn into_image(self, format: TextureFormat) -> Image {
        let size = Extent3d { width: self.size.x as u32, height: self.size.y as u32, depth_or_array_layers: 1 };
        let mut image = Image::new_uninit(size, TextureDimension::D2, format, default());
        let halved = |level: &Self| {
            let mean = |at: IVec2| [IVec2::ZERO, IVec2::X, IVec2::Y, IVec2::ONE].map(|it| level.at(2 * at + it) / 4.0);
            (level.size != IVec2::ONE)
                .then(|| Self::from_fn((level.size / 2).max(IVec2::ONE), |at| mean(at).iter().sum()))
        };
        let levels = Vec::from_iter(std::iter::successors(Some(self), halved));
        let colors = levels.iter().flat_map(|level| &level.texels).map(|&texel| LinearRgba::from_vec3(texel));
        let encode =
            |color: LinearRgba| if format.is_srgb() { Srgba::from(color).to_u8_array() } else { color.to_u8_array() };
        image.data = Some(colors.flat_map(encode).collect());
        image.texture_descriptor.mip_level_count = levels.len() as u32;
        image.sampler = repeating();
        image
    }
}
