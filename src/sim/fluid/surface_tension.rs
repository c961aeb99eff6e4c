//! Surface tension, on free surfaces and between liquids, as a force along the normal by the curvature
//! (Brackbill et al. 1992; Morris 2000; Solenthaler and Pajarola 2008).
//!
//! Curvature cannot see a single particle that sticks out, so a weak pull between pairs holds those. That pull
//! alone would not do: strong enough to be the whole tension, it sets a drop like jelly.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::FluidState;
use super::materials::{FluidMaterials, Table};
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::math::spatial_vector::SpatialVector;
use crate::math::union_find::UnionFind;
use crate::sim::clock::StepClock;
use crate::sim::collision::boundary::{Boundaries, BoundarySample};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::params::SimParams;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::REACH;
use crate::sim::sph::neighbor_list::NeighborChunk;

/// How one kind of surface is found and how hard it pulls. Lengths are in spacings.
#[derive(Clone, Copy)]
struct Surface {
    /// A smoothed slope below this is noise, and counts in full from twice this on.
    least_slope: f32,
    /// A particle's area for each unit of its slope.
    area: f32,
}

/// With the pull between pairs, these give a drop Rayleigh's period, and one in another liquid Laplace's pressure.
const FREE: Surface = Surface { least_slope: 0.09, area: 1.35 };
const BETWEEN: Surface = Surface { least_slope: 0.03, area: 1.0 };
/// The pull between pairs in the bulk, and what it gains for each density that one of them lacks.
const COHESION: f32 = 0.1;
const EDGE_COHESION: f32 = 1.5;
/// In the bulk, a particle may lack this much density.
const GAPS: f32 = 0.05;
/// Sharper dents and points than these are noise, in 1/spacing.
const CURVATURES: (f32, f32) = (-0.5, 1.0);
/// A particle's own weight in its smoothed slope, and that of all.
const OWN_SHARE: f32 = 0.3;
const ALL_SHARES: f32 = 2.4;

#[derive(Default)]
pub(crate) struct SurfaceTension {
    /// The liquid's surface tension, the density that it lacks, its inverse mass, and its kind.
    traits: Vec<Vec4>,
    /// The gradient of the share of the room that the particle's liquid takes, in 1/spacing, and the tension there.
    slopes: Vec<Vec4>,
    /// Into the liquid, and from 0 to 1 how surely the particle is at the surface.
    normals: Vec<Vec4>,
    pub pulls: Pulls,
}

pub(crate) fn is_needed(materials: &FluidMaterials) -> bool {
    materials.tensions.highest > 0.0 || materials.any(|liquid| liquid.surface_tension > 0.0)
}

pub(crate) fn apply(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    neighbors: &NeighborLists,
    boundaries: &Boundaries,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { densities, materials, tension, .. } = fluid;
    let (SurfaceTension { traits, slopes, normals, pulls }, spacing) = (tension, params.spacing);
    let length = particles.positions.len();
    [&mut *traits, &mut *slopes, &mut *normals].into_iter().for_each(|list| list.resize(length, Vec4::ZERO));
    pulls.restart(length);
    traits.par_iter_mut().enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(slot, traits)| {
        let (liquid, lack) = (materials.of(particles.metadata[slot]), -densities.excess(slot));
        *traits =
            Vec4::new(liquid.surface_tension, (lack - GAPS).max(0.0), particles.positions[slot].w, liquid.kind as f32);
    });
    let table = Some(&materials.tensions).filter(|table| table.highest > 0.0);
    let has_free = materials.any(|liquid| liquid.surface_tension > 0.0);
    for (is_between, surface) in [(false, FREE), (true, BETWEEN)] {
        if is_between && table.is_none() || !is_between && !has_free {
            continue;
        }
        let field = Field { traits, table, is_between, surface, spacing };
        (&neighbors[..], &boundaries[..], slopes.par_chunks_mut(CHUNK)).into_par_iter().for_each(
            |(neighbors, boundaries, slopes)| {
                let first = neighbors.first_block() * LANES;
                match table.filter(|_| is_between) {
                    Some(table) => vectorised!(params.path, simd => field.find_slopes(simd, neighbors, table, slopes)),
                    None => slopes.iter_mut().zip(first..).for_each(|(slope, slot)| {
                        *slope = (densities.gradient(slot) * spacing * f32::from(traits[slot].x > 0.0))
                            .extend(traits[slot].x);
                    }),
                }
                for touch in &boundaries.samples {
                    let slope = &mut slopes[touch.place as usize];
                    *slope = touch.mirror(slope.truncate(), spacing).extend(slope.w);
                }
            },
        );
        (&neighbors[..], normals.par_chunks_mut(CHUNK)).into_par_iter().for_each(|(neighbors, normals)| {
            vectorised!(params.path, simd => field.smooth(simd, neighbors, slopes, normals));
        });
        let chunks = (&neighbors[..], particles.velocities.par_chunks_mut(CHUNK), pulls.forces.par_chunks_mut(CHUNK));
        chunks.into_par_iter().for_each(|(neighbors, velocities, forces)| {
            vectorised!(params.path, simd => {
                field.bend(simd, neighbors, slopes, normals, forces);
                field.cohere(simd, neighbors, clock.delta_secs(), velocities);
            });
        });
        if !is_between {
            boundaries.for_each_sample(|touch, slot| {
                let rim = ContactLinePoint {
                    slot,
                    touch: *touch,
                    slope: slopes[slot],
                    sureness: normals[slot].w,
                    lack: traits[slot].y,
                };
                pulls.rims.extend((rim.slope.w > 0.0 && rim.sureness + rim.lack > 0.0).then_some(rim));
            });
        }
    }
}

#[derive(Clone, Copy)]
struct Field<'a> {
    traits: &'a [Vec4],
    /// Of the tensions between liquids, if there are any.
    table: Option<&'a Table>,
    /// Whether this is the surface between liquids, and not the free one.
    is_between: bool,
    surface: Surface,
    spacing: f32,
}

impl Field<'_> {
    /// −1 for a neighbour on the other side of the surface, and 1 for one on this side.
    #[inline(always)]
    fn side<S: Simd>(self, simd: S, kind: Wide<S>, row: &[u32; LANES]) -> Wide<S> {
        let one = Wide::splat(simd, 1.0);
        match self.table {
            Some(table) if self.is_between => {
                table.look_up(simd, kind, Wide3::gather(simd, row, self.traits).1).simd_gt(0.0).select(-one, one)
            }
            _ => one,
        }
    }

    /// Each side takes a share of the tension by its mass, or a light liquid would be flung about.
    #[inline(always)]
    fn find_slopes<S: Simd>(self, simd: S, neighbors: &NeighborChunk, table: &Table, slopes: &mut [Vec4]) {
        let zero = Wide::splat(simd, 0.0);
        for (block, slopes) in slopes.as_chunks_mut().0.iter_mut().enumerate() {
            let (own, kind) = neighbors.own(simd, block, self.traits);
            let (mut slope, mut tension, mut weight) = (Wide3::splat(simd, Vec3::ZERO), zero, zero + 1e-20);
            for (row, gradient, coupling) in neighbors.links(simd, block) {
                let (other, other_kind) = Wide3::gather(simd, row, self.traits);
                let between = table.look_up(simd, kind, other_kind);
                let is_across = between.simd_gt(0.0);
                slope = gradient.mul_add(is_across.select(zero - self.spacing, zero), slope);
                tension += between * coupling * other.z * 2.0 / (own.z + other.z).max(1e-20);
                weight += is_across.select(coupling, zero);
            }
            slope.pack(simd, tension / weight, slopes);
        }
    }

    #[inline(always)]
    fn smooth<S: Simd>(self, simd: S, neighbors: &NeighborChunk, slopes: &[Vec4], normals: &mut [Vec4]) {
        for (block, normals) in normals.as_chunks_mut().0.iter_mut().enumerate() {
            let ((own, tension), (_, kind)) =
                (neighbors.own(simd, block, slopes), neighbors.own(simd, block, self.traits));
            if self.is_between && !tension.simd_gt(0.0).any_true() {
                normals.fill(Vec4::ZERO);
                continue;
            }
            let mut sum = own * Wide::splat(simd, OWN_SHARE / self.spacing.powi(2));
            for (row, _, coupling) in neighbors.links(simd, block) {
                sum = Wide3::gather(simd, row, slopes).0.mul_add(coupling * self.side(simd, kind, row), sum);
            }
            let length = sum.dot(sum).sqrt().max(1e-20);
            let sureness =
                (length * (self.spacing.powi(2) / (ALL_SHARES * self.surface.least_slope)) - 1.0).max(0.0).min(1.0);
            let sureness = tension.simd_gt(0.0).select(sureness, Wide::splat(simd, 0.0));
            (sum * (Wide::splat(simd, 1.0) / length)).pack(simd, sureness, normals);
        }
    }

    /// Adds the force in N, and the particle's share of the surface. The curvature is the normals' divergence in its plane.
    #[inline(always)]
    fn bend<S: Simd>(self, simd: S, neighbors: &NeighborChunk, slopes: &[Vec4], normals: &[Vec4], forces: &mut [Vec4]) {
        let zero = Wide::splat(simd, 0.0);
        for (block, forces) in forces.as_chunks_mut().0.iter_mut().enumerate() {
            let ((normal, sureness), (_, kind)) =
                (neighbors.own(simd, block, normals), neighbors.own(simd, block, self.traits));
            if !sureness.simd_gt(0.0).any_true() {
                continue;
            }
            let (mut turning, mut spread) = (zero, zero);
            for (row, gradient, coupling) in neighbors.links(simd, block) {
                let (other, weight) = Wide3::gather(simd, row, normals);
                let rise = gradient.dot(normal);
                turning += weight * (rise - other.dot(gradient) * self.side(simd, kind, row));
                spread += weight * (gradient.dot(gradient) - rise * rise) / coupling.max(1e-20);
            }
            let curvature = turning * sureness * (2.0 * self.spacing) / (spread * sureness).max(0.3);
            let (slope, tension) = neighbors.own(simd, block, slopes);
            let share = slope.dot(normal).max(0.0) * sureness * tension * (self.surface.area * self.spacing);
            let (force, shares) = Wide3::unpack(simd, forces);
            normal.mul_add(share * curvature.max(CURVATURES.0).min(CURVATURES.1), force).pack(
                simd,
                shares + share,
                forces,
            );
        }
    }

    /// Pairs of one liquid pull. In the pass for the surface between two, pairs across it push instead.
    #[inline(always)]
    fn cohere<S: Simd>(self, simd: S, neighbors: &NeighborChunk, dt: f32, velocities: &mut [Vec4]) {
        let zero = Wide::splat(simd, 0.0);
        for (block, velocities) in velocities.as_chunks_mut().0.iter_mut().enumerate() {
            let ((own, kind), mut sum) = (neighbors.own(simd, block, self.traits), Wide3::splat(simd, Vec3::ZERO));
            for (row, gradient, coupling) in neighbors.links(simd, block) {
                let (other, other_kind) = Wide3::gather(simd, row, self.traits);
                let strength = match self.table {
                    Some(table) if self.is_between => table.look_up(simd, kind, other_kind) * -COHESION,
                    _ => own.x.min(other.x) * own.y.max(other.y).mul_add(EDGE_COHESION, COHESION),
                };
                let fall = gradient.dot(gradient).sqrt().max(1e-20);
                let distance = fall / (coupling.max(1e-20) * self.spacing);
                let distance = distance.min(REACH);
                sum = gradient.mul_add(strength * ((distance - 1.0) * (zero + REACH - distance)).max(0.0) / fall, sum);
            }
            let (velocity, viscosity) = Wide3::unpack(simd, velocities);
            sum.mul_add(own.z * (self.spacing * dt), velocity).pack(simd, viscosity, velocities);
        }
    }
}

/// A particle where a surface meets a wall.
#[derive(Clone, Copy)]
pub(crate) struct ContactLinePoint {
    pub slot: usize,
    pub touch: BoundarySample,
    /// Into the liquid in 1/spacing, with the tension.
    pub slope: Vec4,
    pub sureness: f32,
    pub lack: f32,
}

#[derive(Default)]
pub(crate) struct Pulls {
    /// In N, each with the particle's share of its surface.
    pub forces: Vec<Vec4>,
    pub rims: Vec<ContactLinePoint>,
    surfaces: UnionFind,
    /// By each surface's first particle.
    sums: Vec<Vec4>,
    /// How often it touches a free body. It is infinite if it touches a wall that is not free.
    holds: Vec<f32>,
}

impl Pulls {
    pub fn restart(&mut self, slots: usize) {
        self.forces.clear();
        self.forces.resize(slots, Vec4::ZERO);
        self.rims.clear();
    }

    /// The forces on a closed surface cancel, but not quite on particles, and each drop would swim off by itself.
    /// On a surface that ends on free bodies, their sum is those bodies' pull.
    pub(crate) fn balance(
        &mut self,
        particles: &ParticleSet,
        neighbors: &NeighborLists,
        boundaries: &Boundaries,
        colliders: &ColliderSet,
        bodies: &mut [SolverBody],
        dt: f32,
    ) {
        let Self { forces, surfaces, sums, holds, .. } = self;
        surfaces.reset(particles.count);
        let on_surface = || (0..particles.count).filter(|&slot| forces[slot].w > 0.0);
        for slot in on_surface() {
            neighbors
                .neighbors(slot)
                .filter(|&other| other < slot && forces[other].w > 0.0)
                .for_each(|other| surfaces.link(slot, other));
        }
        sums.clear();
        sums.resize(particles.count, Vec4::ZERO);
        on_surface().for_each(|slot| sums[surfaces.first(slot)] += forces[slot]);
        holds.clear();
        holds.resize(particles.count, 0.0);
        let body_of = |touch: &BoundarySample| colliders[touch.collider as usize].body;
        boundaries.for_each_sample(|touch, slot| {
            holds[surfaces.first(slot)] += body_of(touch).map_or(f32::INFINITY, |_| 1.0)
        });
        boundaries.for_each_sample(|touch, slot| {
            if let Some(body) = body_of(touch).map(|body| &mut bodies[body as usize]) {
                let (first, lever) =
                    (surfaces.first(slot), Vec3A::from_vec4(particles.positions[slot]) - body.centre());
                body.apply_impulse(SpatialVector::acting(Vec3A::from_vec4(sums[first]) * (-dt / holds[first]), lever));
            }
        });
        for (slot, force) in forces.iter_mut().enumerate().take(particles.count).filter(|(_, force)| force.w > 0.0) {
            let first = surfaces.first(slot);
            if holds[first] == 0.0 {
                *force -= (sums[first].truncate() * (force.w / sums[first].w)).extend(0.0);
            }
        }
    }
}
