//! Generates the environment map and the tiled texture of the player's stage. Clear liquid is visible only by what it
//! reflects and refracts, so it needs both.
//!
//! It reads no files. It writes image assets, and the texture coordinates of the meshes that are tiled.

use bevy::color::ColorToPacked;
use bevy::image::{ImageAddressMode, ImageSampler, ImageSamplerDescriptor};
use bevy::prelude::*;
use bevy::render::render_resource::{
    Extent3d, TextureDimension, TextureFormat, TextureViewDescriptor, TextureViewDimension,
};

/// The colour of the background and of the fog.
pub const HORIZON_COLOR: Color = Color::srgb(0.8, 0.85, 0.91);
/// The factor by which the environment map's texels are darker than the sky, which leaves room for its bright panels.
const SKY_HEADROOM: f32 = 8.0;

/// The linear colour of the sky in a direction. The sky is pale with a few bright panels, as in a photographer's
/// studio. `blur` is how much the cosine of the angle to a panel falls across that panel's edge.
fn sky_radiance(direction: Vec3, blur: f32) -> Vec3 {
    let (ground, horizon, zenith) =
        (Vec3::new(0.3, 0.29, 0.27), Vec3::new(0.72, 0.78, 0.86), Vec3::new(0.42, 0.56, 0.8));
    let height = (direction.y / (0.08 + 2.0 * blur)).clamp(-1.0, 1.0) * 0.5 + 0.5;
    let panels = [[-0.9, 0.55, -0.6], [0.5, 0.5, -0.9], [-0.15, 1.0, -0.55], [-0.7, 0.6, 0.7], [0.3, 0.35, 1.0]];
    let size = 0.014;
    let panel = |towards: [f32; 3]| {
        let fall = (1.0 - direction.dot(Vec3::from(towards).normalize())) / (size + blur);
        6.5 * size / (size + blur) * ((1.0 - fall) * (size + blur) / (blur + 0.008) + 0.5).clamp(0.0, 1.0)
    };
    ground.lerp(horizon.lerp(zenith, direction.y.max(0.0)), height) + panels.map(panel).iter().sum::<f32>()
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

/// Builds the diffuse and specular cube maps of the sky.
pub fn environment_map(images: &mut Assets<Image>) -> EnvironmentMapLight {
    let mut cube = |side, levels, least_blur: f32| {
        let mut cube = generate_image(side, 6, levels, |face, roughness, place| {
            let Vec2 { x, y } = 2.0 * place - 1.0;
            let ways = [[1.0, -y, -x], [-1.0, -y, x], [x, 1.0, y], [x, -1.0, -y], [x, -y, 1.0], [-x, -y, -1.0]];
            // Cube maps are left-handed, so z is flipped.
            let direction = Vec3::from(ways[face as usize]).normalize() * Vec3::new(1.0, 1.0, -1.0);
            sky_radiance(direction, least_blur.max(0.7 * roughness.powi(3))) / SKY_HEADROOM
        });
        cube.texture_view_descriptor =
            Some(TextureViewDescriptor { dimension: Some(TextureViewDimension::Cube), ..default() });
        images.add(cube)
    };
    EnvironmentMapLight {
        diffuse_map: cube(8, 1, 0.7),
        specular_map: cube(64, 6, 0.0),
        intensity: 600.0 * SKY_HEADROOM,
        ..default()
    }
}

/// Builds a repeating texture of two by two tiles, with its mip levels.
pub fn tile_texture() -> Image {
    let mut tiles = generate_image(256, 1, 9, |_, smallness, place| {
        // This is the size of a texel in tiles, which doubles with each mip level.
        let texel = (8.0 * smallness).exp2() / 128.0;
        let from_joint = (0.5 - ((2.0 * place).fract() - 0.5).abs()).min_element();
        let joint = if texel < 0.2 { (0.014 / texel + 0.5 - from_joint / texel).clamp(0.0, 1.0) } else { 0.055 };
        let is_dark = (place.x < 0.5) != (place.y < 0.5);
        Vec3::splat(
            if texel > 1.0 {
                0.93
            } else if is_dark {
                0.86
            } else {
                1.0
            } * (1.0 - 0.4 * joint),
        )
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
    } / (2.0 * side);
    let uvs: Vec<_> =
        vectors(Mesh::ATTRIBUTE_POSITION).iter().zip(vectors(Mesh::ATTRIBUTE_NORMAL)).zip(old).map(uv).collect();
    mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, uvs);
}
