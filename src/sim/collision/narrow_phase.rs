//! Finds the faces that are within reach of each particle.

use rayon::prelude::*;

use super::boundary::{Boundaries, BoundarySample, ContactPlane};
use super::collider_set::{Collider, ColliderGeometry, ColliderSet};
use super::sdf_faces::faces_of_field;
use super::smooth_union::{MAX_FACES, exposure, smooth_union};
use super::subgrid;
use crate::config::settings::PressureSolver;
use crate::geometry::SurfaceProjection;
use crate::geometry::aabb::Aabb;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::geometry::scaled_shape::ScaledShape;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::{OWN_WEIGHT, WALL_REACH, wall_density_and_fall};
use crate::sim::sph::{CHUNK, MAX_CHUNKS_PER_HEAVY_TASK};

/// Nearer than [`CUSHION_DEPTH`], a wall adds this much more density for each spacing². The kernel's slope levels off
/// there, and in a corner each wall has only a share of it. Without this, pressure would drive particles onto the
/// contacts, which the solve knows nothing of, and crush them.
const CUSHION: f32 = 8.0;
/// In spacings: for most particles, as near as the smooth union brings the edge of a lattice; and for those that heavy liquid flings about.
const CUSHION_DEPTH: f32 = 0.375;
const LIGHT_CUSHION_DEPTH: f32 = 0.5;
/// It grows over this many spacings and no further, so that a wall that appears in liquid does not fling it.
const MAX_CUSHION_DEPTH: f32 = 0.2;
/// The smooth union joins faces that hide parts of each other. A free body and a wall that faces it hide nothing, so
/// their densities add up: in part from the first cosine between their normals on, and in full from the second.
const PINCH_COSINES: (f32, f32) = (-0.7, -0.95);
/// The two fill only the room that a particle itself leaves. A lone particle in the closing gap then bears no load.
const MAX_PINCHED_DENSITY: f32 = 1.0 - OWN_WEIGHT;
/// A corner is wholly sharp where the smooth distance's gradient is shorter than the first, and not at all from the
/// second on. A box's corner has 0.58.
const SHARP_GRADIENT: (f32, f32) = (0.4, 0.5);
/// Two faces of a mesh are reported apart if their normals agree less than this.
const CREASE_COSINE: f32 = 0.8;

pub(crate) fn fill_density_maps(
    colliders: &mut ColliderSet,
    boundaries: &mut Boundaries,
    particles: &ParticleSet,
    params: &SimParams,
) {
    boundaries.resize_with(particles.chunk_bounds.len(), default);
    colliders.for_each_near(|collider| {
        let ColliderGeometry::Rigid(
            ResolvedShape { form: form @ (ScaledShape::Mesh(_) | ScaledShape::Field(_)), .. },
            field,
        ) = &mut collider.geometry
        else {
            return;
        };
        let (reach, to_local) = (collider.bounds.grown(WALL_REACH * params.spacing), collider.motion.before.to_local);
        field.trim(params.spacing, particles.count);
        field.foresee(form, collider.material.is_container, || {
            let centres = particles.chunk_bounds.iter().map(|bounds| bounds.centre());
            let nearest = centres.min_by(|&a, &b| reach.distance(a).total_cmp(&reach.distance(b)));
            to_local.transform_point3(nearest.unwrap_or_default())
        });
        if !particles.chunk_bounds.iter().any(|bounds| bounds.overlaps(reach)) {
            return;
        }
        let chunks =
            (&mut boundaries[..], particles.positions[..particles.count].par_chunks(CHUNK), &particles.chunk_bounds)
                .into_par_iter();
        chunks.filter(|(.., bounds)| bounds.overlaps(reach)).for_each(|(chunk, positions, _)| {
            let mut last = None;
            let near = positions.iter().map(|position| position.truncate()).filter(|&point| reach.contains(point));
            let bricks = near.map(|point| field.brick_at(to_local.transform_point3(point)));
            chunk
                .missing_bricks
                .extend(bricks.filter(|&brick| last.replace(brick) != Some(brick) && !field.has(brick)));
        });
        let mut missing: Vec<IVec3> = boundaries.iter_mut().flat_map(|chunk| chunk.missing_bricks.drain(..)).collect();
        if !missing.is_empty() {
            missing.sort_unstable_by_key(IVec3::to_array);
            missing.dedup();
            field.fill(&missing, form, collider.material.is_container);
        }
    });
}

pub(crate) fn find_boundaries(
    boundaries: &mut Boundaries,
    particles: &ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
) {
    let (spacing, reach) = (params.spacing, WALL_REACH * params.spacing);
    // The other solvers let particles come that near in any case, and would count the cushion as compression.
    let usual_cushion = if params.pressure_solver == PressureSolver::Dfsph { CUSHION_DEPTH } else { 0.0 };
    let cushion =
        |inverse_mass: f32| if particles.is_light(inverse_mass) { LIGHT_CUSHION_DEPTH } else { usual_cushion };
    let chunks = (
        &mut boundaries[..],
        particles.positions[..particles.count].par_chunks(CHUNK),
        particles.metadata.par_chunks(CHUNK),
        &particles.chunk_bounds,
    );
    chunks.into_par_iter().with_max_len(MAX_CHUNKS_PER_HEAVY_TASK).for_each(
        |(chunk, positions, identities, &bounds)| {
            chunk.planes.clear();
            chunk.samples.clear();
            chunk.samples.reserve(CHUNK / 2);
            chunk.first_samples.clear();
            chunk.first_samples.reserve(CHUNK);
            // Merged particles come last.
            chunk.near.find(colliders, bounds, reach * identities[positions.len() - 1].size());
            let mut faces = Faces::new(spacing);
            for (block, first) in positions.chunks(LANES).zip((0..).step_by(LANES)) {
                let near = chunk.near.narrow(|| Aabb::around_records(block));
                for (position, place) in block.iter().zip(first..) {
                    let (point, who) = (Vec3A::from_vec4(*position), identities[place as usize]);
                    faces.spacing = spacing * who.size();
                    chunk.first_samples.push(chunk.samples.len() as u32);
                    for &(index, bounds) in near {
                        let collider = &colliders[index as usize];
                        if bounds.contains(point) && particles.sources.meet(who, collider.layers) {
                            match collider.is_subgrid && !who.is_solid {
                                true => chunk.samples.extend(subgrid::touch(collider, index, place, point, spacing)),
                                false => faces.add_collider(collider, index, point, who.is_solid),
                            }
                        }
                    }
                    // Solids meet walls by contact alone, so that friction feels their whole weight.
                    match who.is_solid {
                        true => faces.drain_into_planes(&mut chunk.planes, place, colliders),
                        false => faces.drain_into(&mut chunk.samples, place, cushion(position.w), colliders),
                    }
                }
            }
        },
    );
}

#[derive(Clone, Copy)]
struct Face {
    /// For liquid at a mesh or a distance field, this is the smoothed distance and its gradient.
    nearest: SurfaceProjection,
    /// In m/s.
    velocity: Vec3,
    collider: u32,
    /// Into [`Faces::corners`], if it stands for the several faces of a corner.
    corner: Option<u8>,
}

/// The faces within reach of one particle, nearest first.
struct Faces {
    list: [Face; MAX_FACES],
    count: usize,
    corners: [[SurfaceProjection; 3]; MAX_FACES],
    corner_count: usize,
    spacing: f32,
}

impl Faces {
    fn new(spacing: f32) -> Self {
        let nearest = SurfaceProjection { distance: 0.0, normal: Vec3::ZERO };
        let none = Face { nearest, velocity: Vec3::ZERO, collider: 0, corner: None };
        Self { list: [none; _], count: 0, corners: [[nearest; _]; _], corner_count: 0, spacing }
    }

    #[inline(always)]
    fn add_collider(&mut self, collider: &Collider, index: u32, point: Vec3A, is_solid: bool) {
        let (reach, frame) = (WALL_REACH * self.spacing, &collider.motion.before);
        let (local, inset) = (frame.to_local.transform_point3a(point), if is_solid { 0.0 } else { collider.inset });
        let in_world = |face: SurfaceProjection| SurfaceProjection {
            distance: face.distance + inset,
            normal: frame.to_world.transform_vector3(face.normal),
        };
        let add_moving = |faces: &mut Self, face: SurfaceProjection, own_velocity: Vec3, corner: Option<u8>| {
            if face.distance + inset < reach {
                let velocity = Vec3::from(collider.motion.velocity_at(point)) + own_velocity;
                faces.insert(Face { nearest: in_world(face), velocity, collider: index, corner });
            }
        };
        let mut add = |face: SurfaceProjection| add_moving(self, face, Vec3::ZERO, None);
        // A buried particle gets no density: it would burst out, where the contacts ease it out.
        match &collider.geometry {
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Primitive(primitive), .. }, _) => {
                match primitive.depth(local) {
                    depth if depth.abs() >= reach => {}
                    depth if depth < 0.0 => add(primitive.nearest(local.into())),
                    _ if collider.is_container => primitive.faces_around(local.into(), add),
                    _ => {}
                }
            }
            ColliderGeometry::Rigid(ResolvedShape { form: ScaledShape::Field(field), .. }, _) if is_solid => {
                faces_of_field(field, local.into(), collider.is_container, reach, &mut add);
            }
            ColliderGeometry::Rigid(ResolvedShape { form, .. }, field) => {
                let Some(sample) = field.sample(local.into(), form, collider.is_solid()).filter(|it| !it.is_buried)
                else {
                    return;
                };
                if is_solid {
                    return sample.faces.into_iter().for_each(add);
                }
                let Some(smooth) = sample.smooth().filter(|smooth| smooth.distance < reach) else { return };
                let [first, second, _] = sample.faces;
                let is_corner = second.distance < reach && first.normal.dot(second.normal) < CREASE_COSINE;
                let corner = (is_corner && self.corner_count < MAX_FACES).then(|| {
                    self.corners[self.corner_count] = sample.faces.map(in_world);
                    self.corner_count += 1;
                    self.corner_count as u8 - 1
                });
                add_moving(self, smooth, Vec3::ZERO, corner);
            }
            ColliderGeometry::Deforming(skin) => skin
                .faces(local.into())
                .for_each(|(face, velocity)| add_moving(self, face, frame.to_world.transform_vector3(velocity), None)),
        }
    }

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

    fn drain_into_planes(&mut self, planes: &mut Vec<ContactPlane>, place: u32, colliders: &[Collider]) {
        let faces = &self.list[..std::mem::take(&mut self.count)];
        for (rank, &Face { nearest: face, velocity, collider, .. }) in faces.iter().enumerate() {
            if faces[..rank].iter().all(|nearer| exposure(nearer.nearest, face, self.spacing) > 0.05) {
                planes.push(ContactPlane {
                    place,
                    collider,
                    face,
                    velocity,
                    friction: colliders[collider as usize].friction,
                });
            }
        }
    }

    #[inline(always)]
    fn drain_into(
        &mut self,
        touches: &mut Vec<BoundarySample>,
        place: u32,
        cushion_depth: f32,
        colliders: &[Collider],
    ) {
        let faces = &self.list[..std::mem::take(&mut self.count)];
        self.corner_count = 0;
        if faces.is_empty() {
            return;
        }
        let (mut densities, mut falls) = self.share_density(faces, cushion_depth);
        if let Some((opposed, pinch)) = find_pinch(faces, colliders) {
            let (own_densities, own_falls) = self.share_pinched_density(faces, opposed, cushion_depth);
            for index in 0..faces.len() {
                densities[index] = densities[index].lerp(own_densities[index], pinch);
                falls[index] = falls[index].lerp(own_falls[index], pinch);
            }
        }
        for (face, (density, fall)) in faces.iter().zip(densities.into_iter().zip(falls)).filter(|(_, it)| it.0 > 0.0) {
            let mut push = |share: f32, SurfaceProjection { distance, normal }: SurfaceProjection| {
                touches.push(BoundarySample {
                    density: share * density,
                    gradient: normal * (-share * fall / self.spacing),
                    ..BoundarySample::inert(place, face.collider, face.velocity, distance)
                });
            };
            let Some(corner) = face.corner.map(|corner| &self.corners[corner as usize]) else {
                push(1.0, face.nearest);
                continue;
            };
            // Drawing and wetting need each face of a corner. Their gradients still add up to the smooth one.
            let (_, shares) = smooth_union(corner.len(), |index| corner[index], self.spacing);
            let mean: Vec3 = corner.iter().zip(shares).map(|(part, share)| part.normal * share).sum();
            // In a sharp tip the map is blurred with the space outside, and its gradient all but vanishes. Pressure would
            // then drive particles in without end, so there the faces' own normals hold.
            let bluntness = ((face.nearest.normal.length() - SHARP_GRADIENT.0) / (SHARP_GRADIENT.1 - SHARP_GRADIENT.0))
                .clamp(0.0, 1.0);
            for (part, share) in corner.iter().zip(shares).filter(|(_, share)| *share > 0.0) {
                push(
                    share,
                    SurfaceProjection { normal: part.normal + (face.nearest.normal - mean) * bluntness, ..*part },
                );
            }
        }
    }

    /// The faces' smooth union acts as one wall, and each has its weight's share of that.
    #[inline(always)]
    fn share_density(&self, faces: &[Face], cushion_depth: f32) -> Shares {
        let (distance, weights) = smooth_union(faces.len(), |index| faces[index].nearest, self.spacing);
        let (density, fall) = cushioned_density_and_fall(distance / self.spacing, cushion_depth);
        (weights.map(|weight| weight * density), weights.map(|weight| weight * fall))
    }

    /// The same if the face at the index `opposed` is a wall of its own.
    fn share_pinched_density(&self, faces: &[Face], opposed: usize, cushion_depth: f32) -> Shares {
        let (mut others, last) = (self.list, faces.len() - 1);
        others[opposed..=last].rotate_left(1);
        let (mut densities, mut falls) = self.share_density(&others[..last], cushion_depth);
        (densities[last], falls[last]) =
            cushioned_density_and_fall(faces[opposed].nearest.distance / self.spacing, cushion_depth);
        densities[opposed..=last].rotate_right(1);
        falls[opposed..=last].rotate_right(1);
        let excess = densities.iter().sum::<f32>() / MAX_PINCHED_DENSITY;
        if excess > 1.0 { (densities.map(|density| density / excess), [0.0; _]) } else { (densities, falls) }
    }
}

/// Lengths are in spacings.
#[inline(always)]
fn cushioned_density_and_fall(distance: f32, cushion_depth: f32) -> (f32, f32) {
    let (density, fall) = wall_density_and_fall(distance);
    let depth = (cushion_depth - distance).clamp(0.0, MAX_CUSHION_DEPTH);
    (density + CUSHION * depth * depth, fall + 2.0 * CUSHION * depth)
}

/// Each face's part of the walls' density, and of its fall over a spacing.
type Shares = ([f32; MAX_FACES], [f32; MAX_FACES]);

/// The index of the face that closes a gap with the nearest one, of which either belongs to a free body, and from 0 to 1
/// how squarely it does so.
#[inline]
fn find_pinch(faces: &[Face], colliders: &[Collider]) -> Option<(usize, f32)> {
    let (first, (least, most)) = (faces.first()?, PINCH_COSINES);
    faces.iter().enumerate().skip(1).find_map(|(index, face)| {
        let pinch = (first.nearest.normal.dot(face.nearest.normal) - least) / (most - least);
        let is_free = || [first, face].iter().any(|face| colliders[face.collider as usize].is_dynamic);
        (pinch > 0.0 && face.collider != first.collider && is_free()).then_some((index, pinch.min(1.0)))
    })
}
