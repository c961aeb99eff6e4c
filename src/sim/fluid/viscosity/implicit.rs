//! Implicit viscosity (Weiler et al. 2018), for very viscous and for non-Newtonian liquids (Herschel and Bulkley 1926).
//!
//! Each pair resists only the change of its distance, so rigid rotation is not damped. A pair has a factor of r² more
//! weight than in the paper, which makes a fresh lattice as viscous along its axes as across them.
//!
//! Runs in `SubstepSystems::Forces`, after the explicit pass. Reads the viscosities, the last pressures and the
//! boundary samples. Writes the velocities, the impulses on dynamic bodies, and the next substep's warm start and shear
//! rates.

use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::cg::{ParticleUnknown, ViscosityCg, ViscosityOperator};
use super::explicit::{BOUNDARY_LAPLACIAN_WEIGHT, min_viscosity_per_mass};
use crate::math::packed::fourth_lane;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide, Wide3, vectorized};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::BodySample;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::fluid::FluidState;
use crate::sim::fluid::materials::FluidMaterial;
use crate::sim::fluid::nozzle::Nozzles;
use crate::sim::fluid::pressure::dfsph::warm_start_impulses;
use crate::sim::fluid::pressure::jacobi::JacobiSystem;
use crate::sim::params::SimParams;
use crate::sim::particles::column::{Column, MIN_CHUNKS_PER_TASK};
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::{PackedPosition, PackedVelocity};
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::stats::StepStats;
use crate::sim::tuning::{
    MAX_IMPLICIT_VISCOUS_DRAG, MIN_SHEAR_RATE, NOZZLE_DRAG, VISCOSITY_DIAGONAL_FACTOR, VISCOSITY_TOLERANCE,
    VISCOSITY_TOLERANCE_MIN_GRAVITY,
};

fourth_lane! {
    /// The shear rate that is stored with a particle's last viscous acceleration, in 1/s.
    trait PackedHistory { fn shear_rate; }
}

/// The factor on implicit viscosity's pair forces that gives a shear flow its true stress. It is 2 / Σ x²y² (−dW/dr)/r,
/// with lengths in spacings, which is 5.7 for a lattice and 6.1 for a continuum.
const PAIR_FORCE_FACTOR: f32 = 5.9;

/// The state and the buffers of the implicit viscosity solver.
#[derive(Default)]
pub(crate) struct ImplicitViscosity {
    /// Each particle's viscous acceleration in the last substep, in m/s², with its shear rate in 1/s as the fourth
    /// component. It is empty if no particle has implicit viscosity.
    pub history: Column<Vec4>,
    cg: ViscosityCg,
    prediction: PressurePrediction,
}

/// What the pressure is expected to do in this substep. Without it the liquid would seem to fall, boundaries would drag
/// on that motion, and a pool would never come to rest.
#[derive(Default)]
struct PressurePrediction {
    /// Each particle's warm-start pressure impulse, in N·s·m.
    impulses: Vec<f32>,
    /// Each particle's velocity after the pressure impulses, in m/s, with its viscosity as the fourth component.
    velocities: Vec<Vec4>,
    /// The pressure's impulse on each dynamic body.
    body_impulses: Vec<SpatialVector>,
}

/// Predicts the velocities and the impulses on bodies that the last substep's pressure would give, for [`solve`].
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
    let PressurePrediction { impulses, velocities, body_impulses } = &mut implicit.prediction;
    impulses.clone_from(&particles.pressures);
    warm_start_impulses(
        impulses,
        &pressure_state.corrections,
        particles,
        (boundaries, colliders),
        params,
        clock.delta_secs(),
    );
    // The part of a viscoelastic fluid's pressure that balances its elastic forces is left out, or its stress would
    // relax too fast.
    if materials.any(|material| material.stiffness_over_viscosity > 0.0) {
        for (impulse, &meta) in impulses.iter_mut().zip(&*particles.metadata) {
            *impulse /= 1.0 + materials.of(meta).stiffness_over_viscosity * clock.delta_secs();
        }
    }
    velocities.resize(particles.velocities.len(), Vec4::ZERO);
    let system = JacobiSystem {
        simd_level: params.simd_level,
        neighbors,
        constraints: &mut densities.constraints,
        prediction: None,
    };
    system.apply_impulses(&particles.velocities, impulses, velocities);
    body_impulses.clear();
    let sum = |body_samples: &Vec<BodySample>| {
        body_samples.iter().fold(SpatialVector::default(), |sum, it| sum + it.jacobian() * impulses[it.slot as usize])
    };
    body_impulses.extend(body_samples.iter().map(sum));
}

/// Reorders the warm start to match the last sort, or drops it if no particle has implicit viscosity.
pub(crate) fn permute_warm_start(fluid: &mut FluidState, particles: &ParticleSet) {
    let FluidState { implicit, viscosities, .. } = fluid;
    match viscosities.has_implicit {
        true => implicit.history.permute(particles.order()),
        false => implicit.history.clear(),
    }
}

/// Returns the apparent viscosity of a Herschel-Bulkley fluid (1926), in Pa·s, at a shear rate in 1/s.
#[inline]
fn apparent_viscosity(material: &FluidMaterial, consistency: f32, shear_rate: f32) -> f32 {
    let rate = shear_rate.max(MIN_SHEAR_RATE);
    if material.is_non_newtonian {
        consistency * rate.powf(-material.shear_thinning) + material.yield_stress / rate
    } else {
        consistency
    }
}

/// Solves for the viscous change of the predicted velocities, and adds it to the particles and the dynamic bodies.
///
/// The predicted pressure itself is not kept. For non-Newtonian liquids, it also measures the shear rates that the next
/// substep's viscosities follow from.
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
    let ImplicitViscosity { history, cg, prediction } = implicit;
    let (dt, volume_times_dt) = (clock.delta_secs(), params.particle_volume() * clock.delta_secs());
    let (pair_scale, boundary_scale) =
        (PAIR_FORCE_FACTOR * params.spacing * dt, BOUNDARY_LAPLACIAN_WEIGHT * params.spacing * dt);
    let min_per_mass = min_viscosity_per_mass(params);
    cg.unknowns.resize(particles.positions.len(), ParticleUnknown::default());
    let shortfalls =
        cg.unknowns.par_iter_mut().enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).map(|(slot, unknown)| {
            let (velocity, last, mass) =
                (prediction.velocities[slot], history[slot], particles.positions[slot].inverse_mass().recip());
            if !velocity.is_implicit() {
                *unknown = ParticleUnknown::default();
                return 0.0;
            }
            let (physical, max_viscosity) = (viscosities.physical[slot], MAX_IMPLICIT_VISCOUS_DRAG * mass / pair_scale);
            let viscosity = apparent_viscosity(materials.of(particles.metadata[slot]), physical, last.shear_rate())
                .max(min_per_mass * mass)
                .min(max_viscosity);
            let drag = VISCOSITY_DIAGONAL_FACTOR
                * densities.laplacian_sums[slot / LANES][slot % LANES]
                * viscosity
                * volume_times_dt;
            *unknown = ParticleUnknown::new(velocity, Vec3A::from_vec4(last) * dt, mass, viscosity, drag);
            // The nozzle drags the liquid inside it towards the jet's velocity. Otherwise the thread's weight would
            // draw it out faster than it is poured, and thinner than the particles.
            if let Some(velocity) =
                nozzles.velocity_at(particles.source(slot).entity, particles.positions[slot].truncate())
            {
                unknown.add_nozzle_drag(velocity.into(), NOZZLE_DRAG * params.spacing * viscosity * dt);
            }
            physical / max_viscosity
        });
    stats.viscosity_shortfall = stats.viscosity_shortfall.max(shortfalls.reduce(|| 0.0, f32::max));

    bodies.iter_mut().zip(&prediction.body_impulses).for_each(|(body, &impulse)| body.apply_impulse(impulse));
    bodies
        .iter()
        .zip(body_samples.iter())
        .for_each(|(body, body_samples)| boundaries.update_body_velocities(body, body_samples));
    let operator = ViscosityOperator {
        simd_level: params.simd_level,
        neighbors,
        boundaries,
        body_samples,
        pair_scale,
        boundary_scale,
    };
    let tolerance = VISCOSITY_TOLERANCE * params.gravity.length().max(VISCOSITY_TOLERANCE_MIN_GRAVITY) * dt;
    stats.viscosity_iterations += cg.run(operator, bodies, colliders, tolerance, 2 * params.max_iterations);

    let records = cg.velocities();
    for (slot, record) in records.iter().enumerate().filter(|(_, record)| record.viscosity() > 0.0) {
        let change = (*record - prediction.velocities[slot]).with_w(0.0);
        history[slot] = change / dt;
        particles.velocities[slot] += change;
    }
    bodies
        .iter()
        .zip(body_samples.iter())
        .for_each(|(body, body_samples)| boundaries.update_body_velocities(body, body_samples));
    bodies.iter_mut().zip(&prediction.body_impulses).for_each(|(body, &impulse)| body.apply_impulse(impulse * -1.0));
    if contact_log.is_recording_any() {
        boundaries.update_samples(|sample, slot| {
            sample.impulse -= (records[slot].truncate() - sample.velocity)
                * (sample.density * records[slot].viscosity() * boundary_scale);
        });
        body_pairs.add_implicit_viscosity(records, pair_scale);
    }
    if materials.any(|material| material.is_non_newtonian) {
        let inverse_area = params.spacing.powi(-2);
        (&neighbors[..], &boundaries[..], history.par_chunks_mut(CHUNK)).into_par_iter().for_each(
            |(neighbors, boundaries, history)| {
                vectorized!(params.simd_level, simd => sum_squared_shear_rates(
                    simd, neighbors, records, 0.5 * PAIR_FORCE_FACTOR * inverse_area, history
                ));
                for sample in &boundaries.samples {
                    let slip = records[neighbors.first_block() * LANES + sample.local_index as usize].truncate()
                        - sample.velocity;
                    history[sample.local_index as usize].w +=
                        sample.density * BOUNDARY_LAPLACIAN_WEIGHT * inverse_area * slip.length_squared();
                }
                history.iter_mut().for_each(|last| last.w = last.w.sqrt());
            },
        );
    }
}

/// Writes the squared shear rate from the neighbours, in 1/s², to the fourth component of a chunk's `history`.
///
/// It is the power per unit volume that a unit viscosity would dissipate, counting half of each pair's.
#[inline(always)]
fn sum_squared_shear_rates<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    records: &[Vec4],
    scale: f32,
    history: &mut [Vec4],
) {
    let zero = Wide::splat(simd, 0.0);
    for (block, history) in history.as_chunks_mut().0.iter_mut().enumerate() {
        let ((own, _), mut sum) = (neighbors.load_own(simd, block, records), zero);
        for (row, gradient, coupling) in neighbors.pairs(simd, block) {
            let (other, viscosity) = Wide3::gather(simd, row, records);
            let separation_rate = (other - own).dot(gradient);
            sum += viscosity.simd_gt(0.0).select(separation_rate * separation_rate / coupling.max(1e-20), zero);
        }
        Wide3::unpack(simd, history).0.pack(simd, sum * scale, history);
    }
}
