//! Samples a mesh's vertex colours and texture, to colour its surfels.

use bevy::color::ColorToPacked;
use bevy::mesh::VertexAttributeValues;
use bevy::prelude::*;

/// The sources of a mesh's colour, which are multiplied together. Each may be missing.
#[derive(Default)]
pub(crate) struct MeshColors<'a> {
    /// The linear colour of each vertex.
    vertex_colors: &'a [[f32; 4]],
    /// The texture, and the texture coordinates of each vertex.
    texture: Option<(&'a Image, &'a [[f32; 2]])>,
    /// The material's base colour.
    base_color: Option<LinearRgba>,
}

impl<'a> MeshColors<'a> {
    pub fn new(mesh: &'a Mesh, factor: Option<Color>) -> Self {
        let colors = match mesh.attribute(Mesh::ATTRIBUTE_COLOR) {
            Some(VertexAttributeValues::Float32x4(colors)) => &colors[..],
            _ => &[],
        };
        Self { vertex_colors: colors, texture: None, base_color: factor.map(LinearRgba::from) }
    }

    /// Adds a texture, or says why it cannot be used.
    pub fn add_texture(&mut self, mesh: &'a Mesh, image: &'a Image) -> Result<(), String> {
        let Some(VertexAttributeValues::Float32x2(uvs)) = mesh.attribute(Mesh::ATTRIBUTE_UV_0) else {
            return Err(
                "its mesh has no texture coordinates; a shape keeps them only if it is made from a `Handle<Mesh>`"
                    .into(),
            );
        };
        image.get_color_at(0, 0).map_err(|error| format!("it cannot be read: {error}"))?;
        self.texture = Some((image, uvs));
        Ok(())
    }

    /// The mean colour at four barycentric points of a triangle, in sRGB. It is all zeros if the mesh has no colours.
    pub fn mean_color(&self, vertices: [u32; 3], points: [Vec3; 4]) -> [u8; 4] {
        if self.vertex_colors.is_empty() && self.texture.is_none() && self.base_color.is_none() {
            return [0; 4];
        }
        let colors = vertices.map(|vertex| self.vertex_colors.get(vertex as usize).map_or(Vec4::ONE, |&it| it.into()));
        let color = |barycentric: Vec3| {
            let texel = self.texture.and_then(|(image, uvs)| {
                let uvs = vertices.map(|vertex| uvs.get(vertex as usize).map_or(Vec2::ZERO, |&it| it.into()));
                let uv = uvs[0] * barycentric.x + uvs[1] * barycentric.y + uvs[2] * barycentric.z;
                let texel = (uv.rem_euclid(Vec2::ONE) * image.size_f32()).as_uvec2().min(image.size() - 1);
                image.get_color_at(texel.x, texel.y).ok()
            });
            (colors[0] * barycentric.x + colors[1] * barycentric.y + colors[2] * barycentric.z)
                * texel.map_or(Vec4::ONE, |it| it.to_linear().to_vec4())
        };
        let mean =
            points.into_iter().map(color).sum::<Vec4>() / 4.0 * self.base_color.unwrap_or(LinearRgba::WHITE).to_vec4();
        Srgba::from(LinearRgba::from_vec4(mean.with_w(1.0))).to_u8_array()
    }
}
