//! The narrow phase, which finds the collider faces within the boundary support radius of each particle.
//!
//! For a liquid particle the faces are joined by a smooth minimum, and the boundary density at that distance (after
//! Koschier and Bender 2017) is shared among them. A solid particle gets contact planes instead.
//!
//! It runs in the `Density` stage, after the colliders have advanced. It reads the positions and the colliders, fills
//! the density maps where particles have come near, and writes the [`Boundaries`].

use rayon::prelude::*;

use super::boundary::{Boundaries, BoundarySample, ContactPlane};
use super::collider_set::{Collider, ColliderGeometry, ColliderSet};
use super::sdf_faces::faces_of_field;
use super::smooth_union::{MAX_FACES, face_visibility, smooth_union};
use super::subgrid;
use crate::config::settings::PressureSolver;
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::sim::params::SimParams;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::{BOUNDARY_SUPPORT_RADIUS, SELF_WEIGHT, boundary_density_and_slope};
use crate::sim::sph::{CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};
use crate::sim::tuning::{
    BOUNDARY_CREASE_COSINE, BOUNDARY_CUSHION_COEFFICIENT, BOUNDARY_CUSHION_DISTANCE, LIGHT_BOUNDARY_CUSHION_DISTANCE,
    MAX_BOUNDARY_CUSHION_DEPTH, OPPOSED_FACE_COSINES, SHARP_CORNER_GRADIENTS,
};

/// The most number density that two opposed boundaries add to a particle between them, which is what the particle's own
/// weight leaves of the rest density. A lone particle in a closing gap then bears no load.
const MAX_OPPOSED_FACE_DENSITY: f32 = 1.0 - SELF_WEIGHT;

/// Builds the bricks that are missing where particles lie, in the density map of each nearby mesh or distance field. It
/// also gives `boundaries` one entry for each chunk of particles.
pub(crate) fn fill_density_maps(
    colliders: &mut ColliderSet,
    boundaries: &mut Boundaries,
    particles: &ParticleSet,
    params: &SimParams,
) {
    boundaries.set_len(particles.chunk_bounds.len());
    colliders.for_each_nearby(|collider| {
        let ColliderGeometry::Rigid(
            ResolvedShape { geometry: shape @ (ScaledShape::Mesh(_) | ScaledShape::Field(_)), .. },
            density_map,
        ) = &mut collider.geometry
        else {
            return;
        };
        let (support_bounds, to_local) =
            (collider.bounds.grown(BOUNDARY_SUPPORT_RADIUS * params.spacing), collider.motion.before.to_local);
        density_map.clear_if_stale(params.spacing);
        density_map.start_prefetch(shape, collider.material.is_container, || {
            let centers = particles.chunk_bounds.iter().map(|bounds| bounds.center());
            let nearest = centers.min_by(|&a, &b| support_bounds.distance(a).total_cmp(&support_bounds.distance(b)));
            to_local.transform_point3(nearest.unwrap_or_default())
        });
        if !particles.chunk_bounds.iter().any(|bounds| bounds.overlaps(support_bounds)) {
            return;
        }
        let chunks =
            (&mut boundaries[..], particles.positions[..particles.count].par_chunks(CHUNK), &particles.chunk_bounds)
                .into_par_iter();
        chunks.filter(|(.., bounds)| bounds.overlaps(support_bounds)).for_each(|(chunk, positions, _)| {
            let mut last = None;
            let near =
                positions.iter().map(|position| position.truncate()).filter(|&point| support_bounds.contains(point));
            let bricks = near.map(|point| density_map.brick_at(to_local.transform_point3(point)));
            chunk
                .missing_bricks
                .extend(bricks.filter(|&brick| last.replace(brick) != Some(brick) && !density_map.has_brick(brick)));
        });
        let mut missing: Vec<IVec3> = boundaries.iter_mut().flat_map(|chunk| chunk.missing_bricks.drain(..)).collect();
        if !missing.is_empty() {
            missing.sort_unstable_by_key(IVec3::to_array);
            missing.dedup();
            density_map.fill(&missing, shape, collider.material.is_container);
        }
    });
}

/// Finds the boundary samples of each liquid particle, and the contact planes of each solid one.
pub(crate) fn find_boundaries(
    boundaries: &mut Boundaries,
    particles: &ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
) {
    let (spacing, support) = (params.spacing, BOUNDARY_SUPPORT_RADIUS * params.spacing);
    // PCISPH and WCSPH let particles come that near in any case, and would count the cushion as compression.
    let usual_cushion = if params.pressure_solver == PressureSolver::Dfsph { BOUNDARY_CUSHION_DISTANCE } else { 0.0 };
    let cushion = |inverse_mass: f32| {
        if particles.is_light(inverse_mass) { LIGHT_BOUNDARY_CUSHION_DISTANCE } else { usual_cushion }
    };
    let chunks = (
        &mut boundaries[..],
        particles.positions[..particles.count].par_chunks(CHUNK),
        particles.metadata.par_chunks(CHUNK),
        &particles.chunk_bounds,
    );
    chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(|(chunk, positions, metadata, &bounds)| {
        chunk.planes.clear();
        chunk.samples.clear();
        chunk.samples.reserve(CHUNK / 2);
        chunk.first_samples.clear();
        chunk.first_samples.reserve(CHUNK);
        // Merged particles are sorted last, so the chunk's last particle is its widest.
        chunk.candidates.find(colliders, bounds, support * metadata[positions.len() - 1].size());
        let mut faces = Faces::new(spacing);
        for (block, first) in positions.chunks(LANES).zip((0..).step_by(LANES)) {
            let near = chunk.candidates.for_block(|| Aabb::from_vec4s(block));
            for (position, local_index) in block.iter().zip(first..) {
                let (point, meta) = (Vec3A::from_vec4(*position), metadata[local_index as usize]);
                faces.spacing = spacing * meta.size();
                chunk.first_samples.push(chunk.samples.len() as u32);
                for &(index, bounds) in near {
                    let collider = &colliders[index as usize];
                    if bounds.contains(point) && particles.sources.interacts_with(meta, collider.layers) {
                        match collider.is_subgrid && !meta.is_solid {
                            true => chunk.samples.extend(subgrid::boundary_sample(
                                collider,
                                index,
                                local_index,
                                point,
                                spacing,
                            )),
                            false => faces.add_collider(collider, index, point, meta.is_solid),
                        }
                    }
                }
                // Solids get no boundary density, only contacts, so that friction feels their whole weight.
                match meta.is_solid {
                    true => faces.drain_into_planes(&mut chunk.planes, local_index, colliders),
                    false => faces.drain_into_samples(
                        &mut chunk.samples,
                        local_index,
                        cushion(position.inverse_mass()),
                        colliders,
                    ),
                }
            }
        }
    });
}

/// One collider face near a particle, in the world's frame.
#[derive(Clone, Copy)]
struct Face {
    /// The distance to the face in m, and its normal. For liquid at a mesh or a distance field, these are the smoothed
    /// distance and its gradient.
    nearest: SurfaceProjection,
    /// The face's velocity at the particle, in m/s.
    velocity: Vec3,
    /// The collider's index.
    collider: u32,
    /// An index into [`Faces::corners`], if this entry stands for the several faces of a corner.
    corner: Option<u8>,
}

/// The faces within the boundary support radius of one particle, nearest first.
struct Faces {
    list: [Face; MAX_FACES],
    count: usize,
    /// The separate faces of each corner of a mesh or a distance field that `list` refers to.
    corners: [[SurfaceProjection; 3]; MAX_FACES],
    corner_count: usize,
    /// The particle's width, in m. It is twice the domain's spacing for a merged particle.
    spacing: f32,
}

impl Faces {
    fn new(spacing: f32) -> Self {
        let nearest = SurfaceProjection { distance: 0.0, normal: Vec3::ZERO };
        let none = Face { nearest, velocity: Vec3::ZERO, collider: 0, corner: None };
        Self { list: [none; _], count: 0, corners: [[nearest; _]; _], corner_count: 0, spacing }
    }

    /// Adds the faces of one collider that are near a particle at `point`.
    #[inline(always)]
    fn add_collider(&mut self, collider: &Collider, index: u32, point: Vec3A, is_solid: bool) {
        let (support, frame) = (BOUNDARY_SUPPORT_RADIUS * self.spacing, &collider.motion.before);
        let (local, inset) = (frame.to_local.transform_point3a(point), if is_solid { 0.0 } else { collider.inset });
        let in_world = |face: SurfaceProjection| SurfaceProjection {
            distance: face.distance + inset,
            normal: frame.to_world.transform_vector3(face.normal),
        };
        let add_moving = |faces: &mut Self, face: SurfaceProjection, surface_velocity: Vec3, corner: Option<u8>| {
            if face.distance + inset < support {
                let velocity = Vec3::from(collider.motion.velocity_at(point)) + surface_velocity;
                faces.insert(Face { nearest: in_world(face), velocity, collider: index, corner });
            }
        };
        let mut add = |face: SurfaceProjection| add_moving(self, face, Vec3::ZERO, None);
        // A particle inside a collider gets no density, which would shoot it out. Collision resolution eases it out
        // instead.
        match &collider.geometry {
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Primitive(primitive), .. }, _) => {
                match primitive.depth(local) {
                    depth if depth.abs() >= support => {}
                    depth if depth < 0.0 => add(primitive.project_point(local.into())),
                    _ if collider.is_container => primitive.for_each_inner_face(local.into(), add),
                    _ => {}
                }
            }
            ColliderGeometry::Rigid(ResolvedShape { geometry: ScaledShape::Field(field), .. }, _) if is_solid => {
                faces_of_field(field, local.into(), collider.is_container, support, &mut add);
            }
            ColliderGeometry::Rigid(ResolvedShape { geometry: shape, .. }, density_map) => {
                let Some(sample) =
                    density_map.sample(local.into(), shape, collider.is_solid()).filter(|it| !it.is_inside)
                else {
                    return;
                };
                if is_solid {
                    return sample.faces.into_iter().for_each(add);
                }
                let Some(smooth) = sample.smoothed_distance().filter(|smooth| smooth.distance < support) else {
                    return;
                };
                let [first, second, _] = sample.faces;
                let is_corner = second.distance < support && first.normal.dot(second.normal) < BOUNDARY_CREASE_COSINE;
                let corner = (is_corner && self.corner_count < MAX_FACES).then(|| {
                    self.corners[self.corner_count] = sample.faces.map(in_world);
                    self.corner_count += 1;
                    self.corner_count as u8 - 1
                });
                add_moving(self, smooth, Vec3::ZERO, corner);
            }
            ColliderGeometry::Deforming(deformable) => deformable
                .faces(local.into())
                .for_each(|(face, velocity)| add_moving(self, face, frame.to_world.transform_vector3(velocity), None)),
        }
    }

    /// Inserts a face in order of distance. If the list is full, the furthest face is dropped.
    #[inline]
    fn insert(&mut self, face: Face) {
        let mut at = self.count.min(self.list.len() - 1);
        if self.count == self.list.len() && self.list[at].nearest.distance < face.nearest.distance {
            return;
        }
        self.count = at + 1;
        while at > 0 && self.list[at - 1].nearest.distance > face.nearest.distance {
            self.list[at] = self.list[at - 1];
            at -= 1;
        }
        self.list[at] = face;
    }

    /// Empties the list into contact planes for a solid particle, leaving out the faces that a nearer one hides.
    fn drain_into_planes(&mut self, planes: &mut Vec<ContactPlane>, local_index: u32, colliders: &[Collider]) {
        let faces = &self.list[..std::mem::take(&mut self.count)];
        for (rank, &Face { nearest: face, velocity, collider, .. }) in faces.iter().enumerate() {
            if faces[..rank].iter().all(|nearer| face_visibility(nearer.nearest, face, self.spacing) > 0.05) {
                planes.push(ContactPlane {
                    local_index,
                    collider,
                    face,
                    velocity,
                    friction: colliders[collider as usize].friction,
                });
            }
        }
    }

    /// Empties the list into boundary samples for a liquid particle. `cushion_depth` is the distance at which its
    /// cushion starts, in spacings.
    #[inline(always)]
    fn drain_into_samples(
        &mut self,
        samples: &mut Vec<BoundarySample>,
        local_index: u32,
        cushion_depth: f32,
        colliders: &[Collider],
    ) {
        let faces = &self.list[..std::mem::take(&mut self.count)];
        self.corner_count = 0;
        if faces.is_empty() {
            return;
        }
        let (mut densities, mut slopes) = self.distribute_density(faces, cushion_depth);
        if let Some((opposed, pinch)) = find_opposed_face(faces, colliders) {
            let (pinched_densities, pinched_slopes) = self.distribute_opposed_density(faces, opposed, cushion_depth);
            for index in 0..faces.len() {
                densities[index] = densities[index].lerp(pinched_densities[index], pinch);
                slopes[index] = slopes[index].lerp(pinched_slopes[index], pinch);
            }
        }
        for (face, (density, slope)) in faces.iter().zip(densities.into_iter().zip(slopes)).filter(|(_, it)| it.0 > 0.0)
        {
            let mut push = |weight: f32, SurfaceProjection { distance, normal }: SurfaceProjection| {
                samples.push(BoundarySample {
                    density: weight * density,
                    gradient: normal * (-weight * slope / self.spacing),
                    ..BoundarySample::without_density(local_index, face.collider, face.velocity, distance)
                });
            };
            let Some(corner) = face.corner.map(|corner| &self.corners[corner as usize]) else {
                push(1.0, face.nearest);
                continue;
            };
            // Drawing and wetting need each face of a corner. Their gradients still add up to the smooth one.
            let (_, weights) = smooth_union(corner.len(), |index| corner[index], self.spacing);
            let mean: Vec3 = corner.iter().zip(weights).map(|(part, weight)| part.normal * weight).sum();
            // In a sharp tip the map is blurred with the space outside, and its gradient all but vanishes. Pressure
            // would then drive particles in without end, so there the faces' own normals are used.
            let bluntness = ((face.nearest.normal.length() - SHARP_CORNER_GRADIENTS.0)
                / (SHARP_CORNER_GRADIENTS.1 - SHARP_CORNER_GRADIENTS.0))
                .clamp(0.0, 1.0);
            for (part, weight) in corner.iter().zip(weights).filter(|(_, weight)| *weight > 0.0) {
                push(
                    weight,
                    SurfaceProjection { normal: part.normal + (face.nearest.normal - mean) * bluntness, ..*part },
                );
            }
        }
    }

    /// Evaluates the boundary density at the faces' smooth union, and shares it among them by their weights.
    #[inline(always)]
    fn distribute_density(&self, faces: &[Face], cushion_depth: f32) -> FaceDensities {
        let (distance, weights) = smooth_union(faces.len(), |index| faces[index].nearest, self.spacing);
        let (density, slope) = cushioned_density_and_slope(distance / self.spacing, cushion_depth);
        (weights.map(|weight| weight * density), weights.map(|weight| weight * slope))
    }

    /// Shares the boundary density as [`distribute_density`](Self::distribute_density) does, except that the face at
    /// the index `opposed` adds a density of its own. The total is limited to [`MAX_OPPOSED_FACE_DENSITY`].
    fn distribute_opposed_density(&self, faces: &[Face], opposed: usize, cushion_depth: f32) -> FaceDensities {
        let (mut others, last) = (self.list, faces.len() - 1);
        others[opposed..=last].rotate_left(1);
        let (mut densities, mut slopes) = self.distribute_density(&others[..last], cushion_depth);
        (densities[last], slopes[last]) =
            cushioned_density_and_slope(faces[opposed].nearest.distance / self.spacing, cushion_depth);
        densities[opposed..=last].rotate_right(1);
        slopes[opposed..=last].rotate_right(1);
        let excess = densities.iter().sum::<f32>() / MAX_OPPOSED_FACE_DENSITY;
        if excess > 1.0 { (densities.map(|density| density / excess), [0.0; _]) } else { (densities, slopes) }
    }
}

/// The number density of a flat boundary with its cushion, and the negated slope of that. Lengths are in spacings.
#[inline(always)]
fn cushioned_density_and_slope(distance: f32, cushion_depth: f32) -> (f32, f32) {
    let (density, slope) = boundary_density_and_slope(distance);
    let depth = (cushion_depth - distance).clamp(0.0, MAX_BOUNDARY_CUSHION_DEPTH);
    (density + BOUNDARY_CUSHION_COEFFICIENT * depth * depth, slope + 2.0 * BOUNDARY_CUSHION_COEFFICIENT * depth)
}

/// Each face's part of the boundary density, and of its negated slope in 1/spacing.
type FaceDensities = ([f32; MAX_FACES], [f32; MAX_FACES]);

/// Finds a face of another collider that opposes the nearest face, where either belongs to a dynamic body. Returns its
/// index, and how squarely the two oppose each other, from 0 to 1.
#[inline]
fn find_opposed_face(faces: &[Face], colliders: &[Collider]) -> Option<(usize, f32)> {
    let (first, (start_cosine, full_cosine)) = (faces.first()?, OPPOSED_FACE_COSINES);
    faces.iter().enumerate().skip(1).find_map(|(index, face)| {
        let pinch = (first.nearest.normal.dot(face.nearest.normal) - start_cosine) / (full_cosine - start_cosine);
        let is_dynamic = || [first, face].iter().any(|face| colliders[face.collider as usize].is_dynamic);
        (pinch > 0.0 && face.collider != first.collider && is_dynamic()).then_some((index, pinch.min(1.0)))
    })
}
