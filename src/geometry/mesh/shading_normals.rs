//! A mesh's faces as they are drawn: turned outward, with smooth normals and their sharp edges marked.

use bevy::math::Vec3;

use super::repair::{Shells, tidy_beside};
use super::triangle_soup::TriangleSoup;
use crate::geometry::triangle::normal;

/// Faces whose normals have a smaller cosine than this, about 40°, meet in a crease.
pub(crate) const CREASE: f32 = 0.77;
/// At most this many faces around a vertex count towards its normal.
const FAN: usize = 128;

pub(crate) struct Facet {
    /// Among the vertices of the soup.
    pub vertices: [u32; 3],
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "only skins need it"))]
    pub normal: Vec3,
    /// At each corner.
    pub normals: [Vec3; 3],
    /// Whether the edge from each corner to the next is sharp, or a rim.
    #[cfg_attr(not(feature = "render"), expect(dead_code))]
    pub creases: [bool; 3],
}

/// The faces of a checked soup that have an area.
pub(crate) fn facets(soup: &TriangleSoup) -> (Vec<Facet>, Shells) {
    let (mut welded, mut originals) = (soup.clone(), soup.triangles.clone());
    let shells = tidy_beside(&mut welded, &mut originals);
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
        let alike = |corner| fan(corner).iter().take(FAN).filter(|it| normals[it.0].dot(normals[face]) > CREASE);
        let smooth = |corner| alike(corner).map(|&(other, angle)| normals[other] * angle).sum::<Vec3>();
        let is_crease = |from: usize| {
            let to = (from + 1) % 3;
            let (near, far) = if fan(from).len() < fan(to).len() { (from, to) } else { (to, from) };
            !alike(near).any(|&(other, _)| other != face && welded.triangles[other].contains(&vertices[far]))
        };
        Facet {
            vertices: originals[face],
            normal: normals[face],
            normals: [0, 1, 2].map(|corner| smooth(corner).normalize_or(normals[face])),
            creases: [0, 1, 2].map(is_crease),
        }
    };
    ((0..corners.len()).filter(|&face| normals[face] != Vec3::ZERO).map(facet).collect(), shells)
}
