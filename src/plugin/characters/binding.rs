//! Binds the particles of a body to a skeleton: which joints move each, and how near it is to a bone.

use bevy::math::Affine3A;
use bevy::mesh::VertexAttributeValues;
use bevy::platform::collections::HashSet;
use bevy::prelude::*;

use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::solids::bind_pose::BindPose;

/// The distance between the samples of a mesh from which particles take their weights, in spacings.
const SAMPLE_DISTANCE: f32 = 0.5;
/// The distance from a bone within which a particle is held as firmly as on it, in spacings.
const BONE_RADIUS: f32 = 1.0;

/// Up to four joints, as indices in the skeleton, with weights that add up to one. The heaviest comes first.
pub(crate) type Influences = [(u16, f32); 4];

/// A particle that a skeleton moves.
#[derive(Clone, Copy)]
pub(crate) struct BoundParticle {
    pub entity: Entity,
    /// Its position in the mesh's frame.
    pub rest: Vec3,
    pub influences: Influences,
    /// How far out it lies, from 0 at a bone to 1 at the skin.
    pub fleshiness: f32,
    /// The alpha of the mesh's colour at the nearest point of the skin.
    pub paint: f32,
    /// The number of the part of the fill that it was in. A model's eyes or a thin limb's foot are parts of their own.
    pub part: u32,
}

impl BoundParticle {
    /// Its position in the world by linear blend skinning, with each joint's map from the mesh's frame to the world.
    #[inline]
    pub fn skinned(&self, matrices: &[Affine3A]) -> Vec3A {
        let moved = |&(joint, weight): &(u16, f32)| {
            Some(matrices.get(usize::from(joint))?.transform_point3a(self.rest.into()) * weight)
        };
        self.influences.iter().take_while(|influence| influence.1 > 0.0).filter_map(moved).sum()
    }
}

/// The mesh that a body was filled from.
pub(super) struct Surface<'a> {
    pub soup: TriangleSoup,
    /// The asset, if it is one, for its colours.
    pub mesh: Option<&'a Mesh>,
    /// The joints and weights of each vertex, if the mesh has its own.
    pub weights: Option<(&'a [[u16; 4]], &'a [[f32; 4]])>,
}

/// Binds the particles of a fill. Each of the `bones` is a joint's index and a segment in the mesh's frame.
///
/// A particle takes the weights of the nearest point of the surface. If that has none, they fall with the fourth power
/// of the distance to each bone.
pub(super) fn bind(pose: &BindPose, surface: &Surface, bones: &[(u16, [Vec3; 2])], spacing: f32) -> Vec<BoundParticle> {
    let (grid, samples) = sample(&surface.soup, pose.stretch, spacing);
    let colors = match surface.mesh.and_then(|mesh| mesh.try_attribute_option(Mesh::ATTRIBUTE_COLOR).ok()?) {
        Some(VertexAttributeValues::Float32x4(colors)) => &colors[..],
        _ => &[],
    };
    let bind_one = |&(entity, position): &(Entity, Vec3)| {
        let (point, corners) = samples[grid.nearest(position)?];
        let distances = bones.iter().map(|&(joint, ends)| {
            let [start, end] = ends.map(|end| pose.stretch * end);
            let fraction =
                ((position - start).dot(end - start) / start.distance_squared(end).max(1e-12)).clamp(0.0, 1.0);
            (joint, position.distance(start.lerp(end, fraction)))
        });
        let influences = match surface.weights {
            Some((joints, weights)) => heaviest(corners.iter().flat_map(|&(vertex, share)| {
                joints[vertex].into_iter().zip(weights[vertex].map(|weight| weight * share))
            })),
            None => heaviest(
                distances.clone().map(|(joint, distance)| (joint, (spacing / (distance + 0.5 * spacing)).powi(4))),
            ),
        }?;
        let from_bone = (distances.map(|it| it.1).fold(f32::MAX, f32::min) - BONE_RADIUS * spacing).max(0.0);
        let from_skin = (point.distance(position) - 0.5 * spacing).max(0.0);
        let alpha = |&(vertex, share): &(usize, f32)| colors.get(vertex).map_or(1.0, |color| color[3]) * share;
        Some(BoundParticle {
            entity,
            rest: pose.stretch.inverse() * position,
            influences,
            fleshiness: from_bone / (from_bone + from_skin + 0.5 * spacing),
            paint: Some(corners.iter().map(alpha).sum::<f32>().clamp(0.0, 1.0))
                .filter(|paint| !paint.is_nan())
                .unwrap_or(1.0),
            part: 0,
        })
    };
    pose.members.iter().filter_map(bind_one).collect()
}

/// A point of a surface, with the vertices of its triangle and their barycentric weights.
type Sample = (Vec3, [(usize, f32); 3]);

/// Spreads samples over a mesh, one to a cell of a grid, and returns them with a search for the nearest.
fn sample(soup: &TriangleSoup, stretch: Mat3, spacing: f32) -> (HashGrid, Vec<Sample>) {
    let (mut grid, mut samples, mut cells, step) =
        (HashGrid::default(), Vec::new(), HashSet::new(), SAMPLE_DISTANCE * spacing);
    grid.reset(spacing);
    for vertices in soup.triangles.iter().map(|corners| corners.map(|corner| corner as usize)) {
        let [a, b, c] = vertices.map(|vertex| stretch * soup.vertices[vertex]);
        let steps = (a.distance(b).max(b.distance(c)).max(c.distance(a)) / step).ceil().clamp(1.0, 1e3) as u32;
        for (i, j) in (0..=steps).flat_map(|i| (0..=steps - i).map(move |j| (i, j))) {
            let shares = [i, j, steps - i - j].map(|count| count as f32 / steps as f32);
            let point = a * shares[0] + b * shares[1] + c * shares[2];
            if cells.insert((point / step).floor().as_ivec3()) {
                grid.insert(point);
                samples.push((point, [0, 1, 2].map(|corner| (vertices[corner], shares[corner]))));
            }
        }
    }
    (grid, samples)
}

/// The four joints with the most weight in all, or none if no weight is positive.
fn heaviest(weights: impl Iterator<Item = (u16, f32)>) -> Option<Influences> {
    let mut sums = Vec::<(u16, f32)>::new();
    for (joint, weight) in weights.filter(|it| it.1 > 0.0 && it.1.is_finite()) {
        match sums.iter_mut().find(|sum| sum.0 == joint) {
            Some(sum) => sum.1 += weight,
            None => sums.push((joint, weight)),
        }
    }
    sums.sort_by(|a, b| b.1.total_cmp(&a.1));
    let total: f32 = sums.iter().take(4).map(|sum| sum.1).sum();
    (total > 0.0).then(|| {
        std::array::from_fn(|index| sums.get(index).map_or((0, 0.0), |&(joint, weight)| (joint, weight / total)))
    })
}
