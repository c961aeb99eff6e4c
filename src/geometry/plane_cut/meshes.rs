//! Converts between Bevy's meshes and [`CuttableMesh`].

use bevy::mesh::{MeshVertexAttribute, VertexAttributeValues};
use bevy::prelude::*;

use super::{CuttableMesh, Face, VertexAttributes};
use crate::geometry::ShapeError;
use crate::geometry::mesh::repair::repair_with_attributes;
use crate::geometry::mesh::triangle_soup::TriangleSoup;

/// Packs a vertex's attributes into one array, so that they can be interpolated together.
pub(super) fn pack_attributes(normal: Vec3, uv: Vec2, color: Vec4, tangent: Vec4) -> VertexAttributes {
    let mut corner = VertexAttributes::default();
    normal.write_to_slice(&mut corner);
    uv.write_to_slice(&mut corner[3..]);
    color.write_to_slice(&mut corner[5..]);
    tangent.write_to_slice(&mut corner[9..]);
    corner
}

/// The values of an attribute with `N` floats for each vertex. It is empty if the mesh has none in that format.
fn attribute_values<const N: usize>(mesh: &Mesh, attribute: MeshVertexAttribute) -> &[[f32; N]] {
    let floats: &[f32] = match (mesh.attribute(attribute), N) {
        (Some(VertexAttributeValues::Float32x2(values)), 2) => values.as_flattened(),
        (Some(VertexAttributeValues::Float32x3(values)), 3) => values.as_flattened(),
        (Some(VertexAttributeValues::Float32x4(values)), 4) => values.as_flattened(),
        _ => &[],
    };
    floats.as_chunks().0
}

impl CuttableMesh {
    /// Applies `stretch` to a mesh and repairs it. It fails if the mesh is open or encloses no volume.
    pub fn new(mesh: &Mesh, stretch: Mat3) -> Result<Self, ShapeError> {
        let mut soup = TriangleSoup::from_mesh(mesh)?;
        soup.vertices.iter_mut().for_each(|vertex| *vertex = stretch * *vertex);
        let mut originals = soup.triangles.clone();
        let boundary_edges = repair_with_attributes(&mut soup, &mut originals).boundary_edges;
        if let Some(edge) = boundary_edges.first() {
            return Err(ShapeError::Open { edges: boundary_edges.len(), at: stretch.inverse() * edge[0] });
        }
        let (normals, uvs) =
            (attribute_values::<3>(mesh, Mesh::ATTRIBUTE_NORMAL), attribute_values::<2>(mesh, Mesh::ATTRIBUTE_UV_0));
        let (colors, tangents) =
            (attribute_values::<4>(mesh, Mesh::ATTRIBUTE_COLOR), attribute_values::<4>(mesh, Mesh::ATTRIBUTE_TANGENT));
        let normal_matrix = stretch.inverse().transpose();
        let attributes_of = |vertex: usize| {
            let tangent = tangents.get(vertex).map_or(Vec4::ZERO, |&it| it.into());
            pack_attributes(
                normals.get(vertex).map_or(Vec3::ZERO, |&it| (normal_matrix * Vec3::from(it)).normalize_or_zero()),
                uvs.get(vertex).map_or(Vec2::ZERO, |&it| it.into()),
                colors.get(vertex).map_or(Vec4::ONE, |&it| it.into()),
                (stretch * tangent.truncate()).normalize_or_zero().extend(tangent.w),
            )
        };
        let whole = Self {
            attributes: (0..soup.vertices.len()).map(attributes_of).collect(),
            points: soup.vertices,
            faces: Vec::new(),
            has_colors: !colors.is_empty(),
            has_tangents: !tangents.is_empty(),
        };
        let faces = soup.triangles.into_iter().zip(originals);
        let cuttable = whole
            .with_faces(faces.map(|(points, corners)| Face { points, attributes: corners, is_inner: false }).collect());
        let is_solid =
            cuttable.mass_properties().volume > 1e-6 * f64::from(cuttable.bounds().size().max_element()).powi(3);
        if is_solid && !cuttable.faces.is_empty() { Ok(cuttable) } else { Err(ShapeError::NoVolume) }
    }

    /// A mesh of the faces that cuts have exposed if `is_inner` is set, or else of the original surface. It is `None`
    /// if there are no such faces.
    #[cfg(any(feature = "render", test))]
    pub fn to_mesh(&self, is_inner: bool) -> Option<Mesh> {
        let faces = self.faces.iter().zip(self.triangles()).filter(|(face, _)| face.is_inner == is_inner);
        let vertices = faces.flat_map(|(face, points @ [a, b, c])| {
            let face_normal = (b - a).cross(c - a).normalize_or(Vec3::Y);
            [0, 1, 2].map(|index| (points[index], face_normal, &self.attributes[face.attributes[index] as usize]))
        });
        let vertices: Vec<_> = vertices.collect();
        let vec4_attribute = |first: usize| Vec::from_iter(vertices.iter().map(|it| Vec4::from_slice(&it.2[first..])));
        let normals =
            vertices.iter().map(|&(_, face_normal, corner)| Vec3::from_slice(corner).normalize_or(face_normal));
        let uvs = vertices.iter().map(|it| Vec2::from_slice(&it.2[3..]));
        let mut mesh = Mesh::new(default(), default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, Vec::from_iter(vertices.iter().map(|it| it.0)))
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, Vec::from_iter(normals))
            .with_inserted_attribute(Mesh::ATTRIBUTE_UV_0, Vec::from_iter(uvs));
        if self.has_colors && !is_inner {
            mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, vec4_attribute(5));
        }
        if self.has_tangents || is_inner {
            mesh.insert_attribute(Mesh::ATTRIBUTE_TANGENT, vec4_attribute(9));
        }
        (!vertices.is_empty()).then_some(mesh)
    }
}
