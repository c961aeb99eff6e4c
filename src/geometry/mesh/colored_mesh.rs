//! Triangles with the colours that their file gave them.

use bevy::asset::RenderAssetUsages;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::shading_normals::facets;
use super::triangle_soup::TriangleSoup;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct ColoredMesh {
    pub soup: TriangleSoup,
    /// Linear. These two have one entry for each vertex, or none.
    pub colors: Vec<[f32; 4]>,
    pub uvs: Vec<[f32; 2]>,
    /// An image file.
    #[serde(with = "serde_bytes")]
    pub texture: Option<Vec<u8>>,
}

impl From<TriangleSoup> for ColoredMesh {
    fn from(soup: TriangleSoup) -> Self {
        Self { soup, ..default() }
    }
}

impl ColoredMesh {
    /// Adds a part. Its colours and texture coordinates count only if every vertex has one.
    pub fn append(&mut self, part: Self) {
        fn join<T: Clone>(own: &mut Vec<T>, new: Vec<T>, (before, added): (usize, usize), plain: T) {
            if new.len() == added {
                own.resize(before, plain);
                own.extend(new);
            } else if !own.is_empty() {
                own.resize(before + added, plain);
            }
        }
        let counts = (self.soup.vertices.len(), part.soup.vertices.len());
        join(&mut self.colors, part.colors, counts, [1.0; 4]);
        join(&mut self.uvs, part.uvs, counts, [0.0; 2]);
        self.soup.append(part.soup);
        self.texture = self.texture.take().or(part.texture);
    }

    /// A mesh that a game can also draw, smooth but for its creases.
    pub fn to_mesh(&self) -> Mesh {
        let (facets, _) = facets(&self.soup);
        let vertices = || facets.iter().flat_map(|facet| facet.vertices).map(|vertex| vertex as usize);
        let mut mesh = Mesh::new(default(), RenderAssetUsages::default())
            .with_inserted_attribute(
                Mesh::ATTRIBUTE_POSITION,
                Vec::from_iter(vertices().map(|at| self.soup.vertices[at])),
            )
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, Vec::from_iter(facets.iter().flat_map(|it| it.normals)));
        if !self.colors.is_empty() {
            mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, Vec::from_iter(vertices().map(|at| self.colors[at])));
        }
        if !self.uvs.is_empty() {
            mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, Vec::from_iter(vertices().map(|at| self.uvs[at])));
        }
        mesh
    }
}
