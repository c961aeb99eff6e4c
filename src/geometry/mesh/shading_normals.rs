//! Angle-weighted vertex normals for drawing a mesh, which are smooth except across creases. The mesh is repaired
//! first, so its faces point outwards.

use bevy::math::Vec3;

use super::repair::{MeshTopology, repair_with_attributes};
use super::triangle_soup::TriangleSoup;
use crate::geometry::triangle::normal;

/// The cosine of the angle between two face normals, about 40°, below which the faces meet in a crease.
pub(crate) const CREASE_COSINE: f32 = 0.77;
/// The most faces around one vertex that count towards its normal.
const MAX_FAN_FACES: usize = 128;

/// A triangle with the data that shading needs.
pub(crate) struct Facet {
    /// Indices into the vertices of the original, unwelded soup.
    pub vertices: [u32; 3],
    /// The unit normal of the face.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "only skins need it"))]
    pub normal: Vec3,
    /// The unit shading normal at each corner.
    pub normals: [Vec3; 3],
    /// Whether the edge from each corner to the next is a crease or a boundary edge.
    #[cfg_attr(not(feature = "render"), expect(dead_code))]
    pub creases: [bool; 3],
}

/// The faces of a validated soup that have an area, with their shading normals, and the mesh's topology.
pub(crate) fn shaded_facets(soup: &TriangleSoup) -> (Vec<Facet>, MeshTopology) {
    let (mut welded, mut originals) = (soup.clone(), soup.triangles.clone());
    let topology = repair_with_attributes(&mut welded, &mut originals);
    let corners: Vec<[Vec3; 3]> = welded.corners().collect();
    let normals: Vec<Vec3> = corners.iter().map(|corners| normal(corners).unwrap_or_default()).collect();
    let mut fans = vec![Vec::new(); soup.vertices.len()];
    for (face, vertices) in welded.triangles.iter().enumerate().filter(|&(face, _)| normals[face] != Vec3::ZERO) {
        for (corner, &vertex) in vertices.iter().enumerate() {
            let [own, next, last] = [0, 1, 2].map(|step| corners[face][(corner + step) % 3]);
            fans[vertex as usize].push((face, (next - own).angle_between(last - own)));
        }
    }
    let facet = |face: usize| {
        let vertices = welded.triangles[face];
        let fan = |corner: usize| &fans[vertices[corner] as usize];
        let smooth_neighbors = |corner| {
            fan(corner).iter().take(MAX_FAN_FACES).filter(|it| normals[it.0].dot(normals[face]) > CREASE_COSINE)
        };
        let smooth = |corner| smooth_neighbors(corner).map(|&(other, angle)| normals[other] * angle).sum::<Vec3>();
        let is_crease = |from: usize| {
            let to = (from + 1) % 3;
            let (near, far) = if fan(from).len() < fan(to).len() { (from, to) } else { (to, from) };
            !smooth_neighbors(near).any(|&(other, _)| other != face && welded.triangles[other].contains(&vertices[far]))
        };
        Facet {
            vertices: originals[face],
            normal: normals[face],
            normals: [0, 1, 2].map(|corner| smooth(corner).normalize_or(normals[face])),
            creases: [0, 1, 2].map(is_crease),
        }
    };
    ((0..corners.len()).filter(|&face| normals[face] != Vec3::ZERO).map(facet).collect(), topology)
}
