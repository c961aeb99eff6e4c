//! Triangle meshes with vertex colours, texture coordinates and a texture, as mesh files provide them.

use bevy::asset::RenderAssetUsages;
use bevy::prelude::*;

use super::shading_normals::shaded_facets;
use super::triangle_soup::TriangleSoup;

/// A triangle soup with its optional appearance.
#[derive(Debug, Clone, Default)]
pub(crate) struct ColoredMesh {
    pub soup: TriangleSoup,
    /// The linear RGBA colour of each vertex, or empty.
    pub colors: Vec<[f32; 4]>,
    /// The texture coordinates of each vertex, or empty.
    pub uvs: Vec<[f32; 2]>,
    /// The bytes of the texture's image file.
    pub texture: Option<Vec<u8>>,
}

impl From<TriangleSoup> for ColoredMesh {
    fn from(soup: TriangleSoup) -> Self {
        Self { soup, ..default() }
    }
}

impl ColoredMesh {
    /// Appends another mesh. Its colours and texture coordinates count only if each of its vertices has one, and
    /// missing values are padded with white or zero. The first texture is kept.
    pub fn append(&mut self, part: Self) {
        fn join<T: Clone>(values: &mut Vec<T>, new: Vec<T>, (before, added): (usize, usize), padding: T) {
            if new.len() == added {
                values.resize(before, padding);
                values.extend(new);
            } else if !values.is_empty() {
                values.resize(before + added, padding);
            }
        }
        let counts = (self.soup.vertices.len(), part.soup.vertices.len());
        join(&mut self.colors, part.colors, counts, [1.0; 4]);
        join(&mut self.uvs, part.uvs, counts, [0.0; 2]);
        self.soup.append(part.soup);
        self.texture = self.texture.take().or(part.texture);
    }

    /// Converts it to a Bevy mesh that a game can draw, with normals that are smooth except across creases.
    pub fn to_mesh(&self) -> Mesh {
        let (facets, _) = shaded_facets(&self.soup);
        let vertices = || facets.iter().flat_map(|facet| facet.vertices).map(|vertex| vertex as usize);
        let mut mesh = Mesh::new(default(), RenderAssetUsages::default())
            .with_inserted_attribute(
                Mesh::ATTRIBUTE_POSITION,
                Vec::from_iter(vertices().map(|index| self.soup.vertices[index])),
            )
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, Vec::from_iter(facets.iter().flat_map(|it| it.normals)));
        if !self.colors.is_empty() {
            mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, Vec::from_iter(vertices().map(|index| self.colors[index])));
        }
        if !self.uvs.is_empty() {
            mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, Vec::from_iter(vertices().map(|index| self.uvs[index])));
        }
        mesh
    }
}
