//! The viscosity of thick liquids, taken implicitly (Weiler et al. 2018), and how it follows their flow.
//!
//! Each pair resists only the change of its distance, so spinning costs nothing. It is weighted by r² more than
//! in the paper, which makes a fresh lattice as thick along its axes as across them.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::cg::{Unknown, ViscosityCg, ViscosityOperator};
use super::explicit::{WALL_DRAG, least};
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::BodySample;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::fluid::FluidState;
use crate::sim::fluid::materials::FluidMaterial;
use crate::sim::fluid::nozzle::Nozzles;
use crate::sim::fluid::pressure::dfsph::guess_impulses;
use crate::sim::fluid::pressure::jacobi::JacobiSystem;
use crate::sim::params::SimParams;
use crate::sim::particles::column::{Column, MIN_CHUNKS_PER_TASK};
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::stats::StepStats;

/// 2 / Σ x²y² (−dW/dr)/r, which gives a shear flow its true stress. A lattice has 5.7 and a continuum 6.1.
const STRETCH: f32 = 5.9;
/// A particle's drag on its neighbours along one axis, over its couplings.
const DIAGONAL: f32 = 2.8;
/// Single precision resolves no more drag than this many times a particle's inertia.
const MOST_DRAG: f32 = 1e6;
/// Slower shear counts as this, in 1/s. It is how fast a heap creeps just short of its yield stress.
const SLOWEST_SHEAR: f32 = 0.003;
/// Of the force that the solve may leave, as a share of the weight.
const TOLERANCE: f32 = 0.003;
/// For that weight, in m/s².
const LEAST_GRAVITY: f32 = 0.02;
/// A nozzle's drag on a particle in its mouth, in spacings for each Pa·s.
const NOZZLE_DRAG: f32 = 30.0;

#[derive(Default)]
pub(crate) struct ImplicitViscosity {
    /// Each particle's acceleration by viscosity in the last substep, and its shear rate in 1/s. Empty if none is thick.
    pub memories: Column<Vec4>,
    conjugate: ViscosityCg,
    foresight: PressurePrediction,
}

/// What the pressure is expected to do in this substep. Without it the liquid would seem to fall, walls would drag
/// on that, and a pool would never come to rest.
#[derive(Default)]
struct PressurePrediction {
    impulses: Vec<f32>,
    velocities: Vec<Vec4>,
    /// On each free body.
    pushes: Vec<SpatialVector>,
}

pub(crate) fn predict_pressure(
    fluid: &mut FluidState,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    collision: &CollisionState,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, body_samples, .. } = collision;
    let FluidState { densities, materials, pressure_state, implicit, .. } = fluid;
    let PressurePrediction { impulses, velocities, pushes } = &mut implicit.foresight;
    impulses.clone_from(&particles.pressures);
    guess_impulses(
        impulses,
        &pressure_state.corrections,
        particles,
        (boundaries, colliders),
        params,
        clock.delta_secs(),
    );
    // The share of goo's pressure that answers its elastic forces is left out, or its stress would relax too fast.
    if materials.any(|liquid| liquid.stiffness_over_viscosity > 0.0) {
        for (impulse, &who) in impulses.iter_mut().zip(&*particles.metadata) {
            *impulse /= 1.0 + materials.of(who).stiffness_over_viscosity * clock.delta_secs();
        }
    }
    velocities.resize(particles.velocities.len(), Vec4::ZERO);
    let system =
        JacobiSystem { path: params.path, pairs: neighbors, constraints: &mut densities.constraints, prediction: None };
    system.push(&particles.velocities, impulses, velocities);
    pushes.clear();
    let sum = |body_samples: &Vec<BodySample>| {
        body_samples.iter().fold(SpatialVector::default(), |sum, it| sum + it.push() * impulses[it.slot as usize])
    };
    pushes.extend(body_samples.iter().map(sum));
}

pub(crate) fn permute_warm_start(fluid: &mut FluidState, particles: &ParticleSet) {
    let FluidState { implicit, viscosities, .. } = fluid;
    match viscosities.has_implicit {
        true => implicit.memories.permute(particles.order()),
        false => implicit.memories.clear(),
    }
}

/// Herschel and Bulkley 1926, in Pa·s.
#[inline]
fn apparent_viscosity(liquid: &FluidMaterial, consistency: f32, shear_rate: f32) -> f32 {
    let rate = shear_rate.max(SLOWEST_SHEAR);
    if liquid.is_non_newtonian {
        consistency * rate.powf(-liquid.shear_thinning) + liquid.yield_stress / rate
    } else {
        consistency
    }
}

pub(crate) fn solve(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    stats: &mut StepStats,
    neighbors: &NeighborLists,
    contact_log: &ContactLog,
    nozzles: &Nozzles,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, body_samples, bodies, .. } = collision;
    let FluidState { densities, materials, body_pairs, implicit, viscosities, .. } = fluid;
    let ImplicitViscosity { memories, conjugate, foresight } = implicit;
    let (dt, exposure) = (clock.delta_secs(), params.cell_volume() * clock.delta_secs());
    let (stretch, wall_drag) = (STRETCH * params.spacing * dt, WALL_DRAG * params.spacing * dt);
    let least_per_kilogram = least(params);
    conjugate.unknowns.resize(particles.positions.len(), Unknown::default());
    let thinnings = conjugate.unknowns.par_iter_mut().enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).map(
        |(slot, unknown)| {
            let (velocity, memory, mass) =
                (foresight.velocities[slot], memories[slot], particles.positions[slot].w.recip());
            if velocity.w >= 0.0 {
                *unknown = Unknown::default();
                return 0.0;
            }
            let (own, most) = (viscosities.own[slot], MOST_DRAG * mass / stretch);
            let viscosity = apparent_viscosity(materials.of(particles.metadata[slot]), own, memory.w)
                .max(least_per_kilogram * mass)
                .min(most);
            let drag = DIAGONAL * densities.couplings[slot / LANES][slot % LANES] * viscosity * exposure;
            *unknown = Unknown::new(velocity, Vec3A::from_vec4(memory) * dt, mass, viscosity, drag);
            // Else the thread's weight would draw it out faster than it is poured, and thinner than the particles.
            if let Some(velocity) =
                nozzles.velocity_at(particles.source(slot).entity, particles.positions[slot].truncate())
            {
                unknown.hold(velocity.into(), NOZZLE_DRAG * params.spacing * viscosity * dt);
            }
            own / most
        },
    );
    stats.viscosity_shortfall = stats.viscosity_shortfall.max(thinnings.reduce(|| 0.0, f32::max));

    bodies.iter_mut().zip(&foresight.pushes).for_each(|(body, &push)| body.apply_impulse(push));
    bodies
        .iter()
        .zip(body_samples.iter())
        .for_each(|(body, body_samples)| boundaries.update_body_velocities(body, body_samples));
    let friction = ViscosityOperator {
        path: params.path,
        pairs: neighbors,
        walls: boundaries,
        couples: body_samples,
        stretch,
        wall_drag,
    };
    let tolerance = TOLERANCE * params.gravity.length().max(LEAST_GRAVITY) * dt;
    stats.viscosity_iterations += conjugate.run(friction, bodies, colliders, tolerance, 2 * params.max_iterations);

    let records = conjugate.records();
    for (slot, record) in records.iter().enumerate().filter(|(_, record)| record.w > 0.0) {
        let change = (*record - foresight.velocities[slot]).with_w(0.0);
        memories[slot] = change / dt;
        particles.velocities[slot] += change;
    }
    bodies
        .iter()
        .zip(body_samples.iter())
        .for_each(|(body, body_samples)| boundaries.update_body_velocities(body, body_samples));
    bodies.iter_mut().zip(&foresight.pushes).for_each(|(body, &push)| body.apply_impulse(push * -1.0));
    if contact_log.is_recording_any() {
        boundaries.update_samples(|touch, slot| {
            touch.impulse -=
                (records[slot].truncate() - touch.velocity) * (touch.density * records[slot].w * wall_drag);
        });
        body_pairs.add_stretch(records, stretch);
    }
    if materials.any(|liquid| liquid.is_non_newtonian) {
        let per_area = params.spacing.powi(-2);
        (&neighbors[..], &boundaries[..], memories.par_chunks_mut(CHUNK)).into_par_iter().for_each(
            |(neighbors, boundaries, memories)| {
                vectorised!(params.path, simd => sum_shear(simd, neighbors, records, 0.5 * STRETCH * per_area, memories));
                for touch in &boundaries.samples {
                    let slip = records[neighbors.first_block() * LANES + touch.place as usize].truncate() - touch.velocity;
                    memories[touch.place as usize].w += touch.density * WALL_DRAG * per_area * slip.length_squared();
                }
                memories.iter_mut().for_each(|memory| memory.w = memory.w.sqrt());
            },
        );
    }
}

/// The squared shear rate is the power that a unit viscosity would take, half of each pair's.
#[inline(always)]
fn sum_shear<S: Simd>(simd: S, neighbors: &NeighborChunk, records: &[Vec4], scale: f32, memories: &mut [Vec4]) {
    let zero = Wide::splat(simd, 0.0);
    for (block, memories) in memories.as_chunks_mut().0.iter_mut().enumerate() {
        let ((own, _), mut sum) = (neighbors.own(simd, block, records), zero);
        for (row, gradient, coupling) in neighbors.links(simd, block) {
            let (other, viscosity) = Wide3::gather(simd, row, records);
            let stretch = (other - own).dot(gradient);
            sum += viscosity.simd_gt(0.0).select(stretch * stretch / coupling.max(1e-20), zero);
        }
        Wide3::unpack(simd, memories).0.pack(simd, sum * scale, memories);
    }
}
