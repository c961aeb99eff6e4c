//! Generates the sky and the tiled texture of the player's stage. Clear liquid is visible only by what it
//! reflects and refracts, so it needs both.
//!
//! It reads no files. It writes image assets, and the texture coordinates of the meshes that are tiled.

use bevy::color::ColorToPacked;
use bevy::image::{ImageAddressMode, ImageSampler, ImageSamplerDescriptor};
use bevy::light::Skybox;
use bevy::prelude::*;
use bevy::render::render_resource::{
    Extent3d, TextureDimension, TextureFormat, TextureViewDescriptor, TextureViewDimension,
};

/// The colour of the sky at the horizon, and of the fog.
pub const HORIZON_COLOR: Color = Color::srgb(0.8, 0.85, 0.91);
/// The factor by which the environment map's texels are darker than the sky, which leaves room for its clouds.
const SKY_HEADROOM: f32 = 3.0;
/// The luminance of the environment map's white, in cd/m². Bevy's default exposure shows 1000 as white.
pub const SKY_INTENSITY: f32 = 1000.0 * SKY_HEADROOM;

/// The number of tiles along each side of their texture.
const TILES_PER_TEXTURE: f32 = 8.0;

/// A random number from 0 to 1 for a cell of a grid.
fn cell_random(cell: IVec2) -> f32 {
    let bits = (cell.x as u32).wrapping_mul(0x9E37_79B9) ^ (cell.y as u32).wrapping_mul(0x85EB_CA6B);
    let bits = (bits ^ bits >> 15).wrapping_mul(0x2C1B_3C6D);
    ((bits ^ bits >> 13) & 0xffff) as f32 / 65535.0
}

/// Four octaves of value noise, from 0 to 1.
fn fractal_noise(place: Vec2) -> f32 {
    let octave = |scale: f32| {
        let (cell, part) = ((place * scale).floor().as_ivec2(), (place * scale).fract_gl());
        let blend = part * part * (3.0 - 2.0 * part);
        let row = |y: i32| cell_random(cell + IVec2::new(0, y)).lerp(cell_random(cell + IVec2::new(1, y)), blend.x);
        row(0).lerp(row(1), blend.y) / scale
    };
    [1.0, 2.1, 4.3, 8.9].map(octave).iter().sum::<f32>() / 1.82
}

/// The linear colour of a fair sky with clouds in a direction. `blur` is from 0 to 1, and evens it out.
fn sky_radiance(direction: Vec3, blur: f32) -> Vec3 {
    let ramp = |value: f32, from: f32, to: f32| f32::inverse_lerp(from, to, value).clamp(0.0, 1.0);
    let (ground, horizon, zenith) =
        (Vec3::new(0.24, 0.21, 0.17), HORIZON_COLOR.to_linear().to_vec3(), Vec3::new(0.1, 0.2, 0.45));
    let height = direction.y.max(0.0);
    let blue = zenith.lerp(horizon, (-5.0 * height).exp().lerp(0.15, blur));
    // The clouds lie in a level layer, and are lost in the haze near the horizon.
    let density = fractal_noise(1.6 * direction.xz() / (height + 0.15) + 7.0);
    let cover = (ramp(density, 0.56, 0.7) * ramp(height, 0.02, 0.3)).lerp(0.11, (2.0 * blur).min(1.0));
    ground.lerp(blue.lerp(Vec3::new(2.2, 2.1, 2.0), cover), ramp(direction.y, -0.25 - 0.75 * blur, blur - 0.02))
}

/// Builds a square sRGB image with layers and mip levels. `texel` returns a linear colour. It is given the layer, the
/// mip level as a fraction of the way to the smallest, and the position from 0 to 1.
fn generate_image(side: u32, layers: u32, levels: u32, texel: impl Fn(u32, f32, Vec2) -> Vec3) -> Image {
    let size = Extent3d { width: side, height: side, depth_or_array_layers: layers };
    let mut image = Image::new_uninit(size, TextureDimension::D2, TextureFormat::Rgba8UnormSrgb, default());
    let mut data = Vec::new();
    for (layer, level) in (0..layers * levels).map(|at| (at / levels, at % levels)) {
        let side = side >> level;
        for place in (0..side * side).map(|at| (UVec2::new(at % side, at / side).as_vec2() + 0.5) / side as f32) {
            let color = texel(layer, level as f32 / (levels - 1).max(1) as f32, place);
            data.extend(Srgba::from(LinearRgba::from_vec3(color)).to_u8_array());
        }
    }
    (image.data, image.texture_descriptor.mip_level_count) = (Some(data), levels);
    image
}

/// Builds the sky, both as a light and as a background.
pub fn sky(images: &mut Assets<Image>) -> (EnvironmentMapLight, Skybox) {
    let mut cube = |side, levels, least_blur: f32| {
        let mut cube = generate_image(side, 6, levels, |face, roughness, place| {
            let Vec2 { x, y } = 2.0 * place - 1.0;
            let ways = [[1.0, -y, -x], [-1.0, -y, x], [x, 1.0, y], [x, -1.0, -y], [x, -y, 1.0], [-x, -y, -1.0]];
            // Cube maps are left-handed, so z is flipped.
            let direction = Vec3::from(ways[face as usize]).normalize() * Vec3::new(1.0, 1.0, -1.0);
            sky_radiance(direction, least_blur.max(roughness * roughness)) / SKY_HEADROOM
        });
        cube.texture_view_descriptor =
            Some(TextureViewDescriptor { dimension: Some(TextureViewDimension::Cube), ..default() });
        images.add(cube)
    };
    let (diffuse_map, specular_map) = (cube(8, 1, 1.0), cube(256, 6, 0.0));
    let intensity = SKY_INTENSITY;
    let background = Skybox { image: Some(specular_map.clone()), brightness: intensity, ..default() };
    (EnvironmentMapLight { diffuse_map, specular_map, intensity, ..default() }, background)
}

/// Builds a repeating texture of tiles in slightly different shades, with its mip levels.
pub fn tile_texture() -> Image {
    let mut tiles = generate_image(512, 1, 10, |_, smallness, place| {
        let place = place * TILES_PER_TEXTURE;
        // This is the size of a texel in tiles, which doubles with each mip level.
        let texel = (9.0 * smallness).exp2() * TILES_PER_TEXTURE / 512.0;
        let from_joint = (0.5 - (place.fract() - 0.5).abs()).min_element();
        let joint = if texel < 0.2 { (0.02 / texel + 0.5 - from_joint / texel).clamp(0.0, 1.0) } else { 0.08 };
        let shade = if texel > 1.0 { 0.5 } else { cell_random(place.as_ivec2()) };
        Vec3::new(0.74, 0.76, 0.76).lerp(Vec3::ONE, shade) * (1.0 - 0.55 * joint)
    });
    let mut sampler = ImageSamplerDescriptor::linear();
    // The filtering is not anisotropic: towards the horizon, Mesa's software driver would take minutes over that.
    sampler.set_address_mode(ImageAddressMode::Repeat);
    tiles.sampler = ImageSampler::Descriptor(sampler);
    tiles
}

/// Sets a mesh's texture coordinates for tiles whose `side` is in m. A round wall gets a whole number of tiles.
pub fn set_tile_uvs(mesh: &mut Mesh, side: f32, is_round: bool) {
    let vectors = |attribute| mesh.attribute(attribute).and_then(|values| values.as_float3()).unwrap_or_default();
    let Some(bevy::mesh::VertexAttributeValues::Float32x2(old)) = mesh.attribute(Mesh::ATTRIBUTE_UV_0) else { return };
    let uv = |((&[x, y, z], &normal), old): ((&[f32; 3], &[f32; 3]), &[f32; 2])| match Vec3::from(normal).abs().max_position() {
        1 => Vec2::new(x, z),
        _ if is_round => Vec2::new(old[0] * (std::f32::consts::PI * x.hypot(z) / side).round() * 2.0 * side, y),
        0 => Vec2::new(z, y),
        _ => Vec2::new(x, y),
    } / (TILES_PER_TEXTURE * side);
    let uvs: Vec<_> =
        vectors(Mesh::ATTRIBUTE_POSITION).iter().zip(vectors(Mesh::ATTRIBUTE_NORMAL)).zip(old).map(uv).collect();
    mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, uvs);
}
