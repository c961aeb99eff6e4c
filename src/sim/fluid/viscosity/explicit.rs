//! Explicit viscosity (Morris et al. 1997), with an artificial minimum and with drag on boundaries.
//!
//! [`compute_viscosities`] runs in `SubstepSystems::Neighbors`. It chooses each particle's viscosity and solver, and
//! writes both to the fourth component of its velocity. [`find_boundary_drag`] runs in `SubstepSystems::Forces`, and
//! writes the boundary samples' drag and the impulses on dynamic bodies. The forces on the particles are then applied
//! by [`shear`](crate::sim::fluid::shear).

use rayon::prelude::*;

use super::wall_friction::{WallDragSample, WallFriction};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::BodySample;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::fluid::FluidState;
use crate::sim::params::SimParams;
use crate::sim::particles::column::{Column, MIN_CHUNKS_PER_TASK};
use crate::sim::particles::packed::ViscositySolve;
use crate::sim::particles::packed::{PackedPosition, PackedVelocity};
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::LAYER_WEIGHT;
use crate::sim::tuning::{
    IMPLICIT_VISCOSITY_THRESHOLD, MAX_VISCOUS_BODY_DRAG, MIN_KINEMATIC_VISCOSITY, RESOLUTION_BOUNDARY_VISCOSITY,
    REST_VISCOSITY, REST_VISCOSITY_DEEP_HALF_SPEED, REST_VISCOSITY_HALF_SPEED, SOLID_SURFACE_VISCOSITY,
};

/// The Laplacian weight of a no-slip boundary for each unit of its density, in 1/spacing². The first layer of particles
/// is sheared over half a spacing.
pub(super) const BOUNDARY_LAPLACIAN_WEIGHT: f32 = 2.0 / LAYER_WEIGHT;

/// The particles' physical viscosities, and which viscosity solvers this tick needs.
#[derive(Default)]
pub(crate) struct Viscosities {
    /// Each particle's physical viscosity, in Pa·s, with no artificial part.
    pub physical: Column<f32>,
    /// Whether any particle takes the implicit solve.
    pub has_implicit: bool,
    /// Whether any particle takes the explicit pass.
    pub has_explicit: bool,
    /// The least viscosity over density, in m²/s, if every particle is Newtonian and takes the implicit solve, or else
    /// zero.
    pub min_kinematic: f32,
}

/// In a tick's first substep, chooses each particle's solver and raises its viscosity to the artificial one that the
/// method needs. In later substeps it only follows the sort.
///
/// The artificial viscosity shrinks with the spacing, and boundaries do not feel it.
pub(crate) fn compute_viscosities(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { surface_distances, materials, viscosities, .. } = fluid;
    let Viscosities { physical, has_implicit, has_explicit, min_kinematic } = viscosities;
    if clock.substeps() > 0 {
        return physical.permute(particles.order());
    }
    let mut velocities = std::mem::take(&mut *particles.velocities);
    physical.resize(velocities.len(), 0.0);
    physical[particles.count..].fill(0.0);
    let (scale_per_mass, cell_volume) =
        (min_viscosity_per_mass(params) / MIN_KINEMATIC_VISCOSITY, params.particle_volume());
    let squared_surface_half_speed = (REST_VISCOSITY_HALF_SPEED * params.gravity_speed_scale()).powi(2);
    let columns =
        (&mut velocities[..particles.count], &mut physical[..], &particles.positions[..], &particles.metadata[..]);
    let columns = columns.into_par_iter().enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK);
    let totals = columns.map(|(slot, (velocity, physical, position, &meta))| {
        *physical = particles.cold_data(meta.entity).viscosity;
        let scale = scale_per_mass / position.inverse_mass();
        let is_implicit = !meta.is_solid
            && !meta.is_merged
            && (*physical > IMPLICIT_VISCOSITY_THRESHOLD * scale || materials.of(meta).is_non_newtonian);
        let floor = if meta.is_solid { SOLID_SURFACE_VISCOSITY } else { MIN_KINEMATIC_VISCOSITY } * scale;
        let pressure_over_density = particles.pressures[slot] * position.inverse_mass() * cell_volume;
        let squared_speed =
            colliders.squared_flow_speed(*position, *velocity) * if meta.is_merged { 1.0 / 16.0 } else { 1.0 };
        let squared_half_speed =
            REST_VISCOSITY_DEEP_HALF_SPEED.powi(2) * pressure_over_density + squared_surface_half_speed;
        // At a resolution boundary, the particles shuffle however the liquid flows.
        let is_at_resolution_boundary =
            particles.has_merged && surface_distances.is_at_resolution_boundary(slot, meta.is_merged);
        let viscosity_factor = if is_at_resolution_boundary {
            RESOLUTION_BOUNDARY_VISCOSITY
        } else {
            REST_VISCOSITY * squared_half_speed / (squared_half_speed + squared_speed)
        };
        let rest_viscosity =
            viscosity_factor * (particles.pressures[slot] / (position.inverse_mass() * params.spacing)).sqrt();
        let solve = if is_implicit { ViscositySolve::Implicit } else { ViscositySolve::Explicit };
        *velocity = velocity.with_viscosity(physical.max(floor.max(rest_viscosity) * meta.size()), solve);
        let material = materials.of(meta);
        let is_newtonian = is_implicit && !material.is_non_newtonian && material.stiffness_over_viscosity == 0.0;
        (usize::from(is_implicit), if is_newtonian { *physical * position.inverse_mass() * cell_volume } else { 0.0 })
    });
    let (implicit_count, least) = totals.reduce(|| (0, f32::MAX), |a, b| (a.0 + b.0, a.1.min(b.1)));
    *min_kinematic = if implicit_count > 0 { least } else { 0.0 };
    (*has_implicit, *has_explicit, *particles.velocities) =
        (implicit_count > 0, implicit_count < particles.count, velocities);
}

/// Returns the smallest viscosity, in Pa·s for each kg of a particle's mass.
pub(super) fn min_viscosity_per_mass(params: &SimParams) -> f32 {
    MIN_KINEMATIC_VISCOSITY / (params.spacing * params.gravity_time_scale())
}

/// Whether a Newtonian liquid of this viscosity, in Pa·s, and density, in kg/m³, takes the explicit pass.
pub(crate) fn uses_explicit_viscosity(viscosity: f32, density: f32, params: &SimParams) -> bool {
    viscosity <= IMPLICIT_VISCOSITY_THRESHOLD * density * params.spacing * params.gravity_speed_scale()
}

/// Caps the viscosities at what an explicit pass can take, finds each boundary sample's drag, and applies its reaction
/// to the dynamic bodies.
pub(crate) fn find_boundary_drag(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    contact_log: &ContactLog,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, body_samples, bodies, .. } = collision;
    let FluidState { densities, body_pairs, viscosities, .. } = fluid;
    let Viscosities { physical, has_explicit, .. } = viscosities;
    if !*has_explicit {
        return;
    }
    bodies
        .iter()
        .zip(body_samples.iter())
        .for_each(|(body, body_samples)| boundaries.update_body_velocities(body, body_samples));
    let volume_times_dt = params.particle_volume() * clock.delta_secs();
    let wall_drag = BOUNDARY_LAPLACIAN_WEIGHT / params.spacing.powi(2) * volume_times_dt;
    let friction = WallFriction::new(params, clock.delta_secs());
    let ParticleSet { positions, velocities, pressures, metadata, .. } = particles;
    let chunks =
        (&mut boundaries[..], velocities.par_chunks_mut(CHUNK), physical.par_chunks_mut(CHUNK)).into_par_iter();
    chunks.enumerate().with_min_len(MIN_CHUNKS_PER_TASK).for_each(|(chunk, (boundaries, velocities, physical))| {
        let (first, laplacian_sums) = (chunk * CHUNK, densities.laplacian_sums.as_flattened());
        let particles =
            velocities.iter_mut().zip(&mut *physical).zip(positions[first..].iter().zip(&laplacian_sums[first..]));
        for ((velocity, physical), (position, laplacian_sum)) in particles {
            // By Gershgorin's bound the pass is stable while this is at most one; boundaries add at most half a
            // density. Only heavy compression or a great depth exceeds it.
            let diffusion_number = (2.0 * laplacian_sum * volume_times_dt + 0.25 * wall_drag)
                * position.inverse_mass()
                * velocity.viscosity();
            if diffusion_number > 1.0 {
                let solve = if velocity.is_implicit() { ViscositySolve::Implicit } else { ViscositySolve::Explicit };
                *velocity = velocity.with_viscosity(velocity.viscosity() / diffusion_number, solve);
                *physical = if velocity.is_explicit() { physical.min(velocity.viscosity()) } else { *physical };
            }
        }
        // The particles with implicit viscosity get their drag in that solve.
        for sample in
            boundaries.samples.iter_mut().filter(|sample| velocities[sample.local_index as usize].is_explicit())
        {
            let (index, slot) = (sample.local_index as usize, first + sample.local_index as usize);
            let particle = WallDragSample {
                velocity: velocities[index].truncate(),
                inverse_mass: positions[slot].inverse_mass(),
                pressure: pressures[slot],
                gradient: densities.gradient(slot),
            };
            let friction_drag = friction.drag(sample, particle, colliders[sample.collider as usize].friction);
            let inverse_size = if metadata[slot].is_merged { 0.5 } else { 1.0 };
            sample.drag = (sample.density * physical[index] * wall_drag * inverse_size + friction_drag) * inverse_size;
        }
    });
    for (body, body_samples) in bodies.iter().zip(body_samples.iter()) {
        let overshoot = body_samples
            .iter()
            .map(|it| boundaries.sample_of(it).drag * body.inverse_mass_bound(it.offset))
            .sum::<f32>()
            / MAX_VISCOUS_BODY_DRAG;
        body_samples
            .iter()
            .filter(|_| overshoot > 1.0)
            .for_each(|body_sample| boundaries.sample_mut(body_sample).drag /= overshoot);
    }
    for (body, body_samples) in bodies.iter_mut().zip(body_samples.iter()) {
        let drag_impulse = |it: &BodySample| {
            SpatialVector::from_impulse(
                boundaries.sample_of(it).drag_impulse(velocities[it.slot as usize]).into(),
                it.offset,
            )
        };
        body.apply_impulse(body_samples.iter().map(drag_impulse).fold(SpatialVector::default(), |sum, it| sum + it));
    }
    if contact_log.is_recording_any() {
        boundaries.update_samples(|sample, slot| sample.impulse -= sample.drag_impulse(velocities[slot]));
        body_pairs.add_explicit_viscosity(velocities, volume_times_dt);
    }
}
