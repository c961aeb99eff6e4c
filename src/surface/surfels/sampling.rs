//! Covers a mesh with surfels where a lattice of rays along each of the three axes crosses it (Pfister et al. 2000).
//!
//! Surfels near a crease are clipped at it, so that it stays sharp at any size (Pauly et al. 2003). Shape skins and CSG
//! shapes call this in `FindSurfaces` when they are new or have changed.

use bevy::prelude::*;
use rayon::prelude::*;

use super::colors::MeshColors;
use super::surfel::Surfel;
use crate::geometry::mesh::repair::MeshTopology;
use crate::geometry::mesh::shading_normals::{CREASE_COSINE, Facet, shaded_facets};
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::sampling::lattice::HashGrid;

/// The radius of a sampled surfel, in multiples of the distance between rays.
const SURFEL_RADIUS: f32 = 1.2;
/// A face is sampled along each axis on which its normal has this fraction of its largest component, so that the
/// lattices overlap where they meet.
const MIN_AXIS_FRACTION: f32 = 0.85;
/// The approximate limit on the surfels of one mesh. The distance between them grows as needed to keep under it.
const MAX_SURFELS: f32 = 1e6;
/// How far surfels reach past a crease, in multiples of the distance between rays. Without it, rounding would open a
/// gap.
const CLIP_MARGIN: f32 = 0.02;

/// A sharp edge, as seen from one of its two faces.
struct Crease {
    ends: [Vec3; 2],
    /// The normal of the face.
    normal: Vec3,
    /// The direction in the face's plane that leads out over the edge.
    outward: Vec3,
}

/// Samples a mesh with unbound surfels that are `pitch` m apart. `normals` are those of the soup's vertices, if it has
/// its own.
pub(crate) fn sample_mesh(
    soup: &TriangleSoup,
    normals: Option<&[[f32; 3]]>,
    colors: &MeshColors,
    pitch: f32,
) -> Vec<Surfel> {
    let (facets, MeshTopology { is_closed, is_disconnected: has_parts, .. }) = shaded_facets(soup);
    let area: f32 = soup.corners().map(|[a, b, c]| (b - a).cross(c - a).length() / 2.0).sum();
    let pitch = pitch.max((area / MAX_SURFELS).sqrt()).max(soup.bounds().size().max_element() / 4000.0);
    let (mut surfels, mut creases, mut on_creases) = (Vec::new(), Vec::new(), HashGrid::default());
    on_creases.reset(2.5 * pitch);
    for facet in &facets {
        let corners = facet.vertices.map(|vertex| soup.vertices[vertex as usize]);
        let mut add = |point: Vec3, axis: usize| {
            let (axes, weights) = (
                projected_axes(facet.normal, axis).map(|it| it * SURFEL_RADIUS * pitch),
                clamped_barycentric(corners, point),
            );
            let normal = smooth_normal(facet, normals, weights);
            let around = [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)].map(|(u, v)| {
                clamped_barycentric(corners, point + (axes[0] * u + axes[1] * v) * (0.25 / SURFEL_RADIUS))
            });
            let mut surfel = Surfel::new(point, axes, normal, !is_closed);
            surfel.color = colors.mean_color(facet.vertices, around);
            surfels.push(surfel);
        };
        let steepness = facet.normal.abs();
        for axis in (0..3).filter(|&axis| steepness[axis] >= MIN_AXIS_FRACTION * steepness.max_element()) {
            ray_crossings(corners, facet.normal, axis, pitch).for_each(|point| add(point, axis));
        }
        // A face may be too narrow for any ray to hit, so its creases are sampled too.
        for corner in (0..3).filter(|&corner| facet.creases[corner]) {
            let ends = [corners[corner], corners[(corner + 1) % 3]];
            let count = (ends[0].distance(ends[1]) / pitch).ceil();
            for step in 0..count as u32 {
                let point = ends[0].lerp(ends[1], (step as f32 + 0.5) / count);
                add(point, steepness.max_position());
                on_creases.insert(point);
                creases.push(Crease {
                    ends,
                    normal: facet.normal,
                    outward: (ends[1] - ends[0]).cross(facet.normal).normalize(),
                });
            }
        }
    }
    for surfel in surfels.iter_mut().filter(|_| !creases.is_empty()) {
        clip_at_creases(surfel, &creases, &on_creases, pitch);
    }
    // Where parts of the mesh overlap, buried surfels would blend into the visible ones.
    if let Some(surface) = (is_closed && has_parts).then(|| TriMesh::new(soup.clone()).ok()).flatten() {
        let shows = |surfel: &Surfel| {
            !surface.contains(surfel.centre + surfel.axes[0].cross(surfel.axes[1]).normalize() * 0.5 * pitch)
        };
        surfels = surfels.into_par_iter().filter(shows).collect();
    }
    surfels
}

/// The edges of a unit lattice cell across an axis, projected along that axis onto a plane with this normal.
fn projected_axes(normal: Vec3, axis: usize) -> [Vec3; 2] {
    let [first, second] =
        [1, 2].map(|step| (axis + step) % 3).map(|it| Vec3::AXES[it] - Vec3::AXES[axis] * normal[it] / normal[axis]);
    if normal[axis] > 0.0 { [first, second] } else { [second, first] }
}

/// The points where the rays along an axis cross a triangle.
fn ray_crossings(corners: [Vec3; 3], normal: Vec3, axis: usize, pitch: f32) -> impl Iterator<Item = Vec3> {
    // The rays are slightly off the middle of each cell, so that none hits a diagonal edge exactly.
    let (across, offsets) = ([(axis + 1) % 3, (axis + 2) % 3], [0.501, 0.498]);
    let [columns, rows] = [0, 1].map(|at| {
        let steps = Vec3::from(corners.map(|corner| corner[across[at]] / pitch - offsets[at]));
        steps.min_element().ceil() as i64..=steps.max_element().floor() as i64
    });
    let points = columns.flat_map(move |column| rows.clone().map(move |row| [column, row])).map(move |cell| {
        let mut point = corners[0];
        (0..2).for_each(|at| point[across[at]] = (cell[at] as f32 + offsets[at]) * pitch);
        point[axis] -= normal.dot(point - corners[0]) / normal[axis];
        point
    });
    points.filter(move |&point| barycentric(corners, point).min_element() >= 0.0)
}

fn barycentric([a, b, c]: [Vec3; 3], point: Vec3) -> Vec3 {
    let normal = (b - a).cross(c - a);
    Vec3::from([(b, c), (c, a), (a, b)].map(|(from, to)| (from - point).cross(to - point).dot(normal)))
        / normal.length_squared()
}

/// The barycentric coordinates of a point, clamped to the triangle.
fn clamped_barycentric(corners: [Vec3; 3], point: Vec3) -> Vec3 {
    let weights = barycentric(corners, point).max(Vec3::splat(1e-6));
    weights / weights.element_sum()
}

/// The vertex normals interpolated by barycentric weights, and turned to the side that the face is on.
fn smooth_normal(facet: &Facet, given: Option<&[[f32; 3]]>, weights: Vec3) -> Vec3 {
    let [a, b, c] = given.map_or(facet.normals, |given| facet.vertices.map(|vertex| given[vertex as usize].into()));
    let normal = (Mat3::from_cols(a, b, c) * weights).normalize_or(facet.normal);
    normal * normal.dot(facet.normal).signum()
}

/// Clips a surfel at the nearest crease of its own face, and at the nearest one that runs in another direction.
fn clip_at_creases(surfel: &mut Surfel, creases: &[Crease], points: &HashGrid, pitch: f32) {
    let (centre, normal) = (surfel.centre, surfel.axes[0].cross(surfel.axes[1]).normalize());
    let is_own = |crease: &&Crease| {
        let offset = centre - crease.ends[0];
        crease.normal.dot(normal) > CREASE_COSINE
            && offset.dot(crease.normal).abs() < 0.5 * pitch
            && offset.dot(crease.outward) < 0.5 * CLIP_MARGIN * pitch
    };
    let distance =
        |crease: &Crease| Segment3d::new(crease.ends[0], crease.ends[1]).closest_point(centre).distance(centre);
    let mut first = Vec3::ZERO;
    for edge in 0..2 {
        let near = points.within(centre, 2.5 * pitch).map(|at| &creases[at]).filter(is_own);
        let near = near.filter(|crease| crease.outward.dot(first) < 0.9);
        let Some(crease) = near.min_by(|a, b| distance(a).total_cmp(&distance(b))) else { return };
        surfel.clip(edge, crease.ends[0] + crease.outward * CLIP_MARGIN * pitch, crease.outward);
        first = crease.outward;
    }
}
