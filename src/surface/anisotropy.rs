//! Gives each liquid particle an ellipsoid that follows the covariance of its neighbours (Yu and Turk 2013).
//!
//! The radii grow linearly with the variances, so the ellipsoid's matrix is linear in the covariance and no
//! eigenvectors are needed. Near a wall the neighbours are mirrored, and the ellipsoid is clipped.
//!
//! It runs once a frame after `FindSurfaces`, while a camera is active. It reads [`ExtractedParticles`], the solver's
//! neighbour lists and boundary samples, and the sleeping islands, and writes [`Ellipsoids`].

use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::extract::{BodyMaterial, ExtractedParticle, ExtractedParticles, MIN_FADED_SIZE};
use super::material::{PackedMaterial, PassMask};
use super::wall_curvature::wall_curvature;
use crate::geometry::aabb::Aabb;
use crate::math::mat3::outer;
use crate::math::simd::LANES;
use crate::math::simd::vector::vectorized;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::plugin::domain::{DomainRes, DomainResMut, PerDomain};
use crate::plugin::sleep::{SleepingIsland, SleepingIslands};
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::BoundarySample;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;
use crate::sim::fluid::FluidState;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::covariance::Covariance;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::point_search::PointSearch;
use crate::sim::sph::{BLOCKS_PER_CHUNK, CHUNK};

/// The summed weight of a particle and its neighbours in the bulk of a liquid.
const BULK_WEIGHT: f32 = 18.3;
/// The variance of a particle's neighbours along any axis in the bulk of a liquid, in spacings².
const BULK_VARIANCE: f32 = 0.58;
/// The depth of the neighbours' centroid below a particle on a flat surface, in spacings.
const FLAT_CENTROID_DEPTH: f32 = 0.36;
/// The radius that an ellipsoid gains for each unit of variance, in spacings per spacing².
const RADIUS_PER_VARIANCE: f32 = 1.6;
/// The smallest radius of an ellipsoid, which is half the thickness of a sheet of liquid, in spacings.
const MIN_RADIUS: f32 = 0.27;
/// The radius of a particle that has no neighbours, in spacings.
const ISOLATED_RADIUS: f32 = 0.5;
/// The radius of a gas particle, in multiples of its own spacing.
const BUBBLE_RADIUS: f32 = 0.52;
/// The radius of a particle in the bulk of a liquid, in multiples of its own spacing.
const INTERIOR_RADIUS: f32 = 1.2;
/// The time of flight by which a particle with few neighbours is drawn out each way, in units of √(spacing / g). The
/// particles of a thin stream follow each other, so this joins them up.
const STREAK_TIME: f32 = 0.3;
/// The most by which that lengthens its radius, in spacings.
const MAX_STREAK: f32 = 0.75;
/// The gap between a clipped ellipsoid and its wall, in spacings. It keeps the ellipsoid from showing through.
const WALL_GAP: f32 = 0.04;
/// The extra gap at a concave wall for each unit of its curvature, in spacings². A concave wall of flat facets lies
/// inside the sphere that touches one of them.
const FACET_GAP: f32 = 1.0;
/// The largest extra gap between an ellipsoid and a concave wall, in spacings.
const MAX_FACET_GAP: f32 = 0.2;
/// The least distance at which a wall is taken to lie from a particle, in spacings.
const MIN_WALL_DISTANCE: f32 = 0.3;
/// The number of colliders among which a chunk's ellipsoids look for walls that the solver has not sampled.
const MAX_FAR_WALLS: usize = 16;
/// The length that packs to the largest `i16`, in spacings. `drops.wgsl` has the same value.
const UNIT: f32 = 4.0;

/// One particle's ellipsoid, in the layout that `drops.wgsl` reads.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct EllipsoidInstance {
    /// The centre in the world, in m.
    pub centre: Vec3,
    /// The velocity, in m/s.
    pub velocity: Vec3,
    /// The diagonal of the symmetric matrix that maps the unit ball to the ellipsoid, and then the edge of the
    /// particle's cube. All four are packed lengths.
    diagonal: [i16; 4],
    /// The matrix's entries xy, yz and zx, and then the curvature of the walls in 1/spacing.
    skew: [i16; 4],
    /// The clipping planes: the direction towards each wall, and half the distance to it in spacings.
    walls: [[i8; 4]; 3],
    pub look: PackedMaterial,
}

impl EllipsoidInstance {
    /// A sphere around a particle. `radius` is in spacings, and is scaled by the particle's size.
    pub fn ball(particle: &ExtractedParticle, radius: f32, material: PackedMaterial) -> Self {
        let size = if particle.volume > 2.0 { particle.volume.cbrt() } else { 1.0 + (particle.volume - 1.0) / 3.0 };
        Self {
            centre: particle.position,
            velocity: particle.velocity,
            diagonal: pack_lengths(Vec3A::splat(radius * size).extend(size)),
            look: material,
            ..default()
        }
    }

    /// Spray, foam or a bubble that has this fraction of its strength left. `random` is from 0 to 1, and places its
    /// flecks.
    pub fn fleck(
        particle: &ExtractedParticle,
        strength: f32,
        random: f32,
        is_airborne: bool,
        material: PackedMaterial,
    ) -> Self {
        let skew = pack_lengths(
            Vec4::new(random, strength, f32::from(is_airborne), f32::from(particle.foam_life > 0.0)) * UNIT,
        );
        Self { skew, ..Self::ball(particle, 1.0, material) }
    }

    /// A mark that a liquid of this material has left on a surface, with the fraction of its `wetness` that is left.
    pub fn wet_mark(place: &ExtractedParticle, normal: Vec3, wetness: f32, material: PackedMaterial) -> Self {
        let opacity = Vec4::X * f32::from(material.has(PassMask::OPAQUE));
        let [diagonal, skew] = [normal.extend(wetness), opacity].map(|it| pack_lengths(it * UNIT));
        Self { diagonal, skew, ..Self::ball(place, 1.0, material.to_foam()) }
    }

    /// A copy that is moved by `shift` in m, and has another material and this symmetric `shape`, in spacings.
    #[inline]
    pub fn reshaped(mut self, shift: Vec3A, shape: Mat3A, look: PackedMaterial) -> Self {
        self.diagonal[..3].copy_from_slice(&pack_lengths(shape.diagonal().extend(0.0))[..3]);
        self.skew = pack_lengths(Vec4::new(shape.x_axis.y, shape.y_axis.z, shape.z_axis.x, 0.0));
        Self { centre: self.centre + Vec3::from(shift), look, ..self }
    }

    /// The edge of its particle's cube in spacings, which shrinks as that expires.
    pub fn size(&self) -> f32 {
        f32::from(self.diagonal[3]) * (UNIT / 32767.0)
    }

    /// The same without its clipping planes.
    pub fn unclipped(self) -> Self {
        Self { walls: default(), ..self }
    }

    /// The direction towards its first wall, or zero if it has none.
    #[inline]
    pub fn toward_wall(&self) -> Vec3A {
        Vec3A::from_vec4(self.walls[0].map(f32::from).into()) / 127.0
    }

    /// Whether it is clipped by a wall.
    pub fn is_at_wall(&self) -> bool {
        self.walls[0] != [0; 4]
    }

    /// Shrinks it by this fraction of its size.
    #[inline]
    pub fn faded(mut self, fade: f32) -> Self {
        if fade > 0.0 {
            let lengths = self.diagonal.iter_mut().chain(&mut self.skew[..3]);
            lengths.for_each(|length| *length = (f32::from(*length) * (1.0 - fade).max(MIN_FADED_SIZE)) as i16);
        }
        self
    }

    /// Clips a surface ellipsoid that has no boundary sample at the walls that it still reaches. It may be wider than
    /// the solver's search radius.
    fn clip_at_far_walls<'a>(&mut self, walls: impl Iterator<Item = &'a Collider>, spacing: f32, dt: f32) {
        if self.walls[0] != [0; 4] || !self.look.has(PassMask::OUTER) {
            return;
        }
        let [diagonal, off_diagonal] =
            [self.diagonal, self.skew].map(|it| Vec4::from(it.map(f32::from)).truncate().abs());
        // This is Gershgorin's bound on the longest radius.
        let reach = (diagonal + off_diagonal + off_diagonal.zxy()).max_element() * (UNIT / 32767.0) * spacing;
        let (mut faces, mut count) = ([(Vec3A::ZERO, 0.0); 3], 0);
        for wall in walls.filter(|wall| wall.bounds.distance(self.centre) < reach) {
            // A collider's queries use its pose from before the last substep.
            let position = self.centre - Vec3::from(wall.motion.velocity_at(self.centre.into())) * dt;
            let is_in_container = wall.depth_in_container(position).is_some_and(|depth| depth >= 0.0);
            wall.faces_near([position; 2], is_in_container, reach, |face, _| {
                if count < faces.len() && face.distance > 0.0 {
                    (faces[count], count) = ((-Vec3A::from(face.normal), face.distance / spacing), count + 1);
                }
            });
        }
        self.set_clip_planes(faces[..count].iter().copied(), Vec3A::ZERO);
    }

    /// Gives its clipping walls, if it has any, a `curvature` in 1/spacing, and widens the gaps to them. At the foot of
    /// a round glass, any of them may be the curved one.
    #[inline]
    fn set_wall_curvature(&mut self, curvature: f32) {
        if curvature > 0.0 && self.is_at_wall() {
            let gap = ((FACET_GAP * curvature).min(MAX_FACET_GAP) / 2.0 * 127.0).round() as i8;
            self.walls
                .iter_mut()
                .filter(|wall| **wall != [0; 4])
                .for_each(|wall| wall[3] = wall[3].saturating_sub(gap));
            self.skew[3] = pack_lengths(Vec4::splat(curvature))[0];
        }
    }

    /// Sets the clipping planes from the direction of each wall and the particle's distance to it, in spacings. The
    /// ellipsoid's centre lies `shift` spacings from its particle.
    #[inline]
    fn set_clip_planes(&mut self, walls: impl Iterator<Item = (Vec3A, f32)>, shift: Vec3A) {
        for (packed, (toward, distance)) in self.walls.iter_mut().zip(walls) {
            let plane = toward.extend((distance - WALL_GAP - toward.dot(shift)) / 2.0);
            *packed = (plane * 127.0).round().to_array().map(|it| it as i8);
        }
    }
}

/// Packs lengths in spacings as fractions of [`UNIT`].
#[inline]
fn pack_lengths(lengths: Vec4) -> [i16; 4] {
    (lengths * (32767.0 / UNIT)).to_array().map(|length| length as i16)
}

/// The ellipsoids of this frame, and the buffers from which they are computed.
#[derive(Default)]
pub(crate) struct Ellipsoids {
    /// One instance for each extracted particle, followed by those of the films, the droplets, the diffuse particles and the wet
    /// marks.
    pub instances: Vec<EllipsoidInstance>,
    /// The index of the first instance that is spray or foam.
    pub first_fleck: usize,
    /// The index of the first instance that is a wet mark.
    pub first_wet_mark: usize,
    /// A count of leading instances, and the union of their pass masks, which the renderer need not find again.
    pub known_passes: (usize, u16),
    /// The centres before they were shifted with their vessels, in m. It is empty if they have not been. A background
    /// domain's instances last for several frames, and are shifted anew in each.
    unshifted: Vec<Vec3>,
    /// The positions of the awake particles, each with its rank. A particle's covariance counts the neighbours of its
    /// own rank and above.
    ranked_points: Vec<Vec4>,
    search: CovarianceSearch,
    /// The covariances of the awake particles, when the solver's neighbour lists cannot be used.
    covariances: Vec<Covariance>,
    /// The cached covariances of each sleeping island's members, and then of its border.
    sleeping_covariances: Vec<(u32, Vec<Covariance>)>,
    /// The slot and the cached covariance of each particle of a border, in the order of the slots.
    border_covariances: Vec<(usize, Covariance)>,
    /// The rank that each body had when the sleeping islands' covariances were computed.
    ranks: Vec<f32>,
}

/// The rank of a clear liquid, whose covariance counts every visible neighbour.
const CLEAR_LIQUID_RANK: f32 = 1.0;
/// The rank of an opaque liquid, whose covariance leaves out clear liquid.
const OPAQUE_LIQUID_RANK: f32 = 2.0;
/// The rank of a solid, which counts in the covariance of every liquid.
const SOLID_RANK: f32 = 3.0;

/// The rank of a body's liquid, or zero if the body is not drawn.
fn liquid_rank(body: Option<&BodyMaterial>) -> f32 {
    body.filter(|body| body.is_visible)
        .map_or(0.0, |body| if body.is_liquid_clear() { CLEAR_LIQUID_RANK } else { OPAQUE_LIQUID_RANK })
}

/// A particle's position with its rank as the fourth component, or zero if no covariance should count it.
#[inline]
fn ranked_point(extracted: &ExtractedParticles, particle: &ExtractedParticle) -> Vec4 {
    match extracted.visible_body(particle) {
        None => Vec4::ZERO,
        // Liquid keeps its own surface at a shell, or it would show through.
        Some(_) if particle.is_shell => Vec4::ZERO,
        Some(_) if particle.softness == 0.0 || particle.is_tracked => particle.position.extend(SOLID_RANK),
        body => particle.position.extend(liquid_rank(body)),
    }
}

/// Computes covariances with a neighbour search of its own, for particles that the solver's lists do not cover.
#[derive(Default)]
struct CovarianceSearch {
    search: PointSearch,
    /// The ranked points, in the order of the search.
    points: Vec<Vec4>,
    /// Their covariances, in the same order.
    sorted_covariances: Vec<Covariance>,
}

impl CovarianceSearch {
    /// Returns the covariances of a sleeping island's members, and then those of its border.
    fn run_on_island(
        &mut self,
        extracted: &ExtractedParticles,
        island: &SleepingIsland,
        set: &ParticleSet,
        params: &SimParams,
    ) -> Vec<Covariance> {
        let entities = island.members.iter().copied().chain(island.border_particles().map(|(entity, _)| entity));
        let find = |entity: Entity| extracted.index(set, entity).map_or_else(default, |it| extracted.particles[it]);
        let mut covariances = Vec::new();
        self.run(extracted, &Vec::from_iter(entities.map(find)), params, &mut covariances);
        covariances
    }

    /// Writes the covariance of each visible one of `particles` to the same index of `covariances`.
    fn run(
        &mut self,
        extracted: &ExtractedParticles,
        particles: &[ExtractedParticle],
        params: &SimParams,
        covariances: &mut Vec<Covariance>,
    ) {
        let Self { search, points, sorted_covariances: sorted } = self;
        let shown = particles
            .iter()
            .map(|particle| ranked_point(extracted, particle))
            .map(|it| if it.w > 0.0 { it } else { Vec4::NAN });
        let (order, pairs) = search.build_lists(shown, params.spacing, params.simd_level);
        points.clear();
        points.extend(order.iter().map(|&index| ranked_point(extracted, &particles[index as usize])));
        points.resize(order.len().next_multiple_of(LANES), Vec4::ZERO);
        sorted.resize(points.len(), Covariance::default());
        sorted.par_chunks_mut(CHUNK).zip(pairs).for_each(|(sorted, pairs)| {
            compute_covariances(pairs, Points::Ranked(points), [false; BLOCKS_PER_CHUNK], params, sorted)
        });
        covariances.resize(particles.len(), Covariance::default());
        order.iter().zip(&*sorted).for_each(|(&index, &covariance)| covariances[index as usize] = covariance);
    }
}

/// Computes the ellipsoid of every extracted particle, awake or asleep.
pub(crate) fn compute_ellipsoids(
    ellipsoids: DomainResMut<Ellipsoids>,
    extracted: DomainRes<ExtractedParticles>,
    islands: DomainRes<SleepingIslands>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &*domain;
    let CollisionState { colliders, boundaries, .. } = collision;
    let FluidState { densities, materials, .. } = fluid;
    let Ellipsoids {
        instances: list,
        known_passes: summary,
        first_fleck: _,
        first_wet_mark: _,
        unshifted,
        ranked_points: points,
        search,
        covariances,
        sleeping_covariances,
        border_covariances,
        ranks,
    } = ellipsoids.into_inner();
    unshifted.clear();
    let (extracted_particles, spacing) = (&extracted.particles[..particles.count], params.spacing);
    let has_liquid = extracted_particles.iter().any(|particle| particle.softness > 0.0);
    // The solver's neighbour lists leave out pairs of two solid particles, and particles that are new.
    let needs_search = has_liquid && (extracted.has_softening || !particles.has_valid_neighbors);
    // If all particles have the same rank, the solver's own positions and densities can be used.
    let mut kinds = extracted.bodies.iter().map(|body| liquid_rank(body.as_ref()));
    let is_plain = kinds.next().is_some_and(|first| kinds.all(|other| other == first))
        && (particles.solid_count, particles.live_count, extracted.has_edits) == (0, particles.count, false)
        && !(particles.has_merged || materials.has_gas())
        // A tick that takes no substep leaves the columns without their padding.
        && particles.positions.len() >= particles.count.next_multiple_of(LANES);
    let finish_clipping = |ellipsoids: &mut [EllipsoidInstance],
                           extracted_particles: &[ExtractedParticle],
                           curvature: f32| {
        let shown = extracted_particles.iter().filter(|particle| particle.entity.is_some() && particle.softness > 0.0);
        let bounds = Aabb::from_points(shown.map(|particle| particle.position)).grown(2.0 * spacing);
        let mut near = [None; MAX_FAR_WALLS];
        let rigid = colliders.overlapping(bounds).filter(|wall| !wall.is_deforming());
        near.iter_mut().zip(rigid).for_each(|(index, wall)| *index = Some(wall));
        for (instance, particle) in ellipsoids.iter_mut().zip(extracted_particles) {
            let interacting = near
                .iter()
                .map_while(|&wall| wall)
                .filter(|it| it.layers.meets(particles.sources[particle.body as usize].layers));
            instance.clip_at_far_walls(interacting, spacing, clock.delta_secs());
        }
        // The solver has no samples of the walls until it has taken a step, as after a snapshot is restored.
        let clipped =
            ellipsoids.iter().filter(|it| curvature == 0.0 && !particles.has_valid_neighbors && it.is_at_wall());
        let curvature =
            curvature + wall_curvature(clipped.map(|it| (it.centre.into(), it.toward_wall().normalize())), spacing);
        ellipsoids.iter_mut().for_each(|instance| instance.set_wall_curvature(curvature));
    };
    list.resize(extracted.particles.len(), EllipsoidInstance::default());
    let (awake, mut asleep) = list.split_at_mut(particles.count);
    params.on_solver_threads(|| {
        let current_ranks = extracted.bodies.iter().map(|body| liquid_rank(body.as_ref()));
        if !ranks.iter().copied().eq(current_ranks.clone()) {
            ranks.splice(.., current_ranks);
            sleeping_covariances.clear();
        }
        islands.sync_cache(sleeping_covariances, |island| search.run_on_island(&extracted, island, particles, params));
        border_covariances.clear();
        for (island, (_, covariances)) in islands.iter().zip(&*sleeping_covariances) {
            let border = island.border_particles().zip(&covariances[island.members.len()..]);
            border_covariances.extend(border.filter_map(|((entity, _), &it)| Some((particles.slot(entity)?, it))));
        }
        border_covariances.sort_unstable_by_key(|&(slot, _)| slot);
        if needs_search {
            search.run(&extracted, extracted_particles, params, covariances);
        } else if has_liquid && !is_plain {
            points.clear();
            points.par_extend(
                extracted_particles
                    .par_iter()
                    .with_min_len(8 * CHUNK)
                    .map(|particle| ranked_point(&extracted, particle)),
            );
            points.resize(extracted_particles.len().next_multiple_of(LANES), Vec4::ZERO);
        }
        let passes = awake.par_chunks_mut(CHUNK).zip(extracted_particles.par_chunks(CHUNK)).enumerate().map(
            |(chunk, (ellipsoids, extracted_particles))| {
                let mut own = [Covariance::default(); CHUNK];
                let mut samples =
                    boundaries.get(chunk).filter(|_| particles.has_valid_neighbors).map_or(&[][..], |it| &it.samples);
                if has_liquid && !needs_search {
                    let mut is_buried = std::array::from_fn(|at| {
                        is_plain && densities.is_interior(chunk * BLOCKS_PER_CHUNK + at, spacing)
                    });
                    samples.iter().for_each(|sample| is_buried[sample.local_index as usize / LANES] = false);
                    let points = if is_plain { Points::Unranked(&particles.positions) } else { Points::Ranked(points) };
                    compute_covariances(
                        &neighbors[chunk],
                        points,
                        is_buried,
                        params,
                        &mut own[..extracted_particles.len().next_multiple_of(LANES)],
                    );
                }
                if needs_search {
                    own.iter_mut().zip(&covariances[chunk * CHUNK..]).for_each(|(own, searched)| *own = *searched);
                }
                // A border's particle has sleeping neighbours or free ones, but never both. The heavier sum has all.
                let border = &border_covariances[border_covariances.partition_point(|it| it.0 < chunk * CHUNK)..];
                for &(slot, cached) in border.iter().take_while(|it| it.0 < (chunk + 1) * CHUNK) {
                    if cached.weight() > own[slot % CHUNK].weight() {
                        own[slot % CHUNK] = cached;
                    }
                }
                let nearest = samples.chunk_by(|a, b| a.local_index == b.local_index).filter_map(|own| {
                    Some((
                        extracted_particles.get(own[0].local_index as usize)?.position.into(),
                        own[0].gradient.normalize_or_zero().into(),
                    ))
                });
                let curvature = wall_curvature(nearest, spacing);
                for (index, ((instance, particle), covariance)) in
                    ellipsoids.iter_mut().zip(extracted_particles).zip(&own).enumerate()
                {
                    let count = samples.iter().take_while(|sample| sample.local_index as usize == index).count();
                    let samples = samples.split_off(..count).unwrap_or_default().iter();
                    *instance = particle_instance(
                        &extracted,
                        particle,
                        covariance,
                        samples.map(|it| wall_plane(particle, it, spacing, clock.delta_secs())),
                        spacing,
                    );
                }
                finish_clipping(ellipsoids, extracted_particles, curvature);
                ellipsoids.iter().fold(0, |passes, instance| passes | instance.look.passes)
            },
        );
        *summary = (particles.count, passes.reduce(|| 0, |a, b| a | b));

        let mut extracted_particles = &extracted.particles[particles.count..];
        for (island, (_, covariances)) in islands.iter().zip(&*sleeping_covariances) {
            let count = island.members.len();
            let Some((ellipsoids, extracted_particles)) =
                asleep.split_off_mut(..count).zip(extracted_particles.split_off(..count))
            else {
                break;
            };

            let chunks = (
                ellipsoids.par_chunks_mut(CHUNK),
                extracted_particles.par_chunks(CHUNK),
                covariances.par_chunks(CHUNK),
            );
            chunks.into_par_iter().enumerate().for_each(|(chunk, (ellipsoids, extracted_particles, covariances))| {
                let first = (chunk * CHUNK) as u32;
                let mut boundaries =
                    &island.boundaries[island.boundaries.partition_point(|wall| wall.member < first)..];
                let nearest = boundaries.chunk_by(|a, b| a.member == b.member).map_while(|own| {
                    Some((
                        extracted_particles.get(own[0].member.checked_sub(first)? as usize)?.position.into(),
                        own[0].direction.into(),
                    ))
                });
                let curvature = wall_curvature(nearest, spacing);
                for (((instance, particle), covariance), member) in
                    ellipsoids.iter_mut().zip(extracted_particles).zip(covariances).zip(first..)
                {
                    let count = boundaries.iter().take_while(|wall| wall.member == member).count();
                    let boundaries = boundaries.split_off(..count).unwrap_or_default().iter();
                    let boundaries = boundaries
                        .map(|wall| (wall.direction.into(), (wall.distance / spacing).max(MIN_WALL_DISTANCE)));
                    *instance = particle_instance(&extracted, particle, covariance, boundaries, spacing);
                }
                finish_clipping(ellipsoids, extracted_particles, curvature);
            });
        }
    });
}

/// An iterator over the walls near a particle: the direction towards each, and the distance to it in spacings.
trait WallPlanes: ExactSizeIterator<Item = (Vec3A, f32)> + Clone {}

impl<T: ExactSizeIterator<Item = (Vec3A, f32)> + Clone> WallPlanes for T {}

/// The instance for one particle.
///
/// Ordinary liquid gets an anisotropic ellipsoid, and opaque gas and merged particles get spheres. A particle under a skin
/// only absorbs light, if it is clear. Hidden and meshed liquid gets an instance that no pass draws, and so does
/// clear gas, which is drawn with the foam.
#[inline]
fn particle_instance(
    extracted: &ExtractedParticles,
    particle: &ExtractedParticle,
    moments: &Covariance,
    walls: impl WallPlanes,
    spacing: f32,
) -> EllipsoidInstance {
    let Some(body) = extracted.visible_body(particle) else { return EllipsoidInstance::default() };
    if body.is_meshed && particle.piece.is_none() || body.is_clear_gas(particle) {
        return EllipsoidInstance::default();
    } else if particle.softness == 0.0 || particle.is_tracked {
        let material = body.solid(particle);
        let passes =
            if material.has(PassMask::CLEAR) { material.passes ^ PassMask::CLEAR | PassMask::VOLUME } else { 0 };
        return EllipsoidInstance::ball(particle, 1.0, material.with_passes(passes)).faded(particle.fade);
    }
    let mut material = body.liquid(particle);
    let mut instance = if particle.foam_life > 0.0 {
        EllipsoidInstance::ball(
            particle,
            BUBBLE_RADIUS * (3.0 * particle.foam_life).min(1.0).sqrt(),
            material.with_passes(material.passes | PassMask::OUTER),
        )
    } else if particle.volume > 2.0 {
        material.passes |= if walls.len() == 0 { 0 } else { PassMask::OUTER }
            | if material.has(PassMask::CLEAR) { PassMask::VOLUME } else { 0 };
        EllipsoidInstance::ball(particle, INTERIOR_RADIUS, material)
    } else {
        // With several sets of render layers, what is buried for one camera may be exposed for another.
        material.passes |= if extracted.render_layer_sets.len() > 1 { PassMask::OUTER } else { 0 };
        return fit_ellipsoid(particle, material, moments, walls, spacing).faded(particle.fade);
    };
    instance.set_clip_planes(walls, Vec3A::ZERO);
    instance
}

/// Shifts the ellipsoids in a moving vessel to where the vessel is drawn.
pub(crate) fn apply_draw_offsets(
    mut ellipsoids: ResMut<PerDomain<Ellipsoids>>,
    (vessels, domains): (Res<PerDomain<DrawnVessels>>, Res<PerDomain<Domain>>),
) {
    for ((Ellipsoids { instances, unshifted, .. }, offsets), domain) in
        ellipsoids.iter_mut().zip(vessels.iter()).zip(domains.iter())
    {
        if offsets.has_vessel_offsets() && unshifted.is_empty() {
            unshifted.extend(instances.iter().map(|instance| instance.centre));
        }
        let follow = |(instance, &centre): (&mut EllipsoidInstance, &Vec3)| {
            instance.centre = centre + offsets.vessel_offset(centre, instance.velocity);
        };
        if !unshifted.is_empty() {
            domain.params.on_solver_threads(|| {
                instances.par_iter_mut().zip(&*unshifted).with_min_len(8 * CHUNK).for_each(follow)
            });
        }
    }
}

/// The direction towards a boundary sample's wall, and the distance to it at the end of the last substep, in spacings.
#[inline]
fn wall_plane(particle: &ExtractedParticle, sample: &BoundarySample, spacing: f32, dt: f32) -> (Vec3A, f32) {
    let toward = Vec3A::from(sample.gradient).normalize_or_zero();
    (
        toward,
        ((sample.distance - toward.dot((particle.velocity - sample.velocity).into()) * dt) / spacing)
            .max(MIN_WALL_DISTANCE),
    )
}

/// The positions over which covariances are summed.
#[derive(Clone, Copy)]
enum Points<'a> {
    /// Each point has its rank as the fourth component.
    Ranked(&'a [Vec4]),
    /// All neighbours count, and the fourth component is ignored.
    Unranked(&'a [Vec4]),
}

/// Computes the covariances of one chunk. A block that is buried gets that of the bulk, with no sum over neighbours.
fn compute_covariances(
    neighbors: &NeighborChunk,
    points: Points,
    is_buried: [bool; BLOCKS_PER_CHUNK],
    params: &SimParams,
    covariances: &mut [Covariance],
) {
    vectorized!(params.simd_level, simd => {
        for (block, covariances) in covariances.as_chunks_mut().0.iter_mut().enumerate() {
            match points {
                _ if is_buried[block] => covariances.fill(Covariance::isotropic(BULK_WEIGHT, BULK_VARIANCE)),
                Points::Ranked(points) => Covariance::compute::<true, _>(simd, neighbors, block, points, params.spacing, covariances),
                Points::Unranked(points) => Covariance::compute::<false, _>(simd, neighbors, block, points, params.spacing, covariances),
            }
        }
    });
}

/// The ellipsoid of a liquid particle, from the moments of its neighbours. One in the bulk is a sphere.
#[inline]
fn fit_ellipsoid(
    particle: &ExtractedParticle,
    mut material: PackedMaterial,
    moments: &Covariance,
    walls: impl WallPlanes,
    spacing: f32,
) -> EllipsoidInstance {
    let (mut inward, weight) = (moments.mean(), moments.weight());
    let is_outer = walls.len() > 0 || weight < 0.87 * BULK_WEIGHT || inward.length_squared() > 0.1 * 0.1;
    material.passes |=
        if is_outer { PassMask::OUTER } else { 0 } | if material.has(PassMask::CLEAR) { PassMask::VOLUME } else { 0 };
    if !is_outer && particle.softness == 1.0 {
        return EllipsoidInstance::ball(particle, INTERIOR_RADIUS, material);
    }
    // Beyond a wall the neighbours are taken to be mirrored, so that the surface runs flat up to it.
    let (walls, mut covariance) = (walls.take(3), moments.covariance());
    for (toward, distance) in walls.clone() {
        let variance = toward.dot(covariance * toward) + (distance - toward.dot(inward)).powi(2);
        let along = outer(toward, toward);
        let across = Mat3A::IDENTITY - along;
        if distance < 1.0 {
            covariance = across * covariance * across + along * variance.min(BULK_VARIANCE * (weight / 8.0).min(1.0));
            inward = across * inward;
        }
    }
    // The paper's smoothing would shrink the liquid. This moves each surface particle to where a flat surface would
    // have it.
    let depth = inward.length();
    let surface_weight =
        ((depth / FLAT_CENTROID_DEPTH - 0.3) * 2.0).clamp(0.0, 1.0) * ((weight - 2.0) / 4.0).clamp(0.0, 1.0);
    // The melt on a solid rises from within, while the solid's own surface sinks.
    let shift = inward
        * ((surface_weight * (depth - FLAT_CENTROID_DEPTH + 0.1) + 0.5 * (1.0 - particle.softness)) / depth.max(0.2));
    let min_radius = ISOLATED_RADIUS.lerp(MIN_RADIUS, ((weight - 1.0) / 5.0).min(1.0));
    // Two or three stray particles should look like drops, and not like a needle.
    let stretch = RADIUS_PER_VARIANCE * ((weight - 1.3) / 3.0).clamp(0.15, 1.0);
    let mut matrix = (covariance * stretch + Mat3A::IDENTITY * min_radius) * (2.0 * particle.softness.sqrt()).min(1.0);
    let sparseness = ((8.5 - weight) / 7.0).clamp(0.0, 1.0);
    if weight < 7.0 && particle.velocity != Vec3::ZERO {
        let (direction, speed) = Vec3A::from(particle.velocity).normalize_and_length();
        let streak = (speed * STREAK_TIME / (9.81 * spacing).sqrt()).min(MAX_STREAK)
            * ((7.0 - weight) / 3.0).min(1.0)
            * (0.35 + 0.65 * (weight - 1.0).min(1.0));
        // It keeps its volume, by getting thinner as it gets longer.
        let (length, along) = (direction.dot(matrix * direction), outer(direction, direction));
        let thinning = (length / (length + streak).max(1e-6)).sqrt();
        matrix = matrix * thinning + along * (length * (1.0 - thinning) + streak);
    }
    let look = material.with_sparseness(sparseness);
    let mut instance = EllipsoidInstance::ball(particle, 1.0, look).reshaped(shift * spacing, matrix, look);
    instance.set_clip_planes(walls, shift);
    instance
}
