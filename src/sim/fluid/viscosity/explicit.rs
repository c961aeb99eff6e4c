//! The viscosity of thin liquids (Morris et al. 1997), with drag on walls. It is [applied](crate::sim::fluid::shear) explicitly.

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
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::LAYER_WEIGHT;

/// No slip: the first layer is sheared over half a spacing. In 1/spacing².
pub(super) const WALL_DRAG: f32 = 2.0 / LAYER_WEIGHT;
/// The least kinematic viscosity, which quiets the particles' jitter, in spacings² per settling time.
const MIN_KINEMATIC_VISCOSITY: f32 = 0.018;
/// A liquid counts as thick from this on, in the same unit. The explicit pass would visibly brake its spin.
const IMPLICIT_VISCOSITY_THRESHOLD: f32 = 8.0 * MIN_KINEMATIC_VISCOSITY;
/// That of a solid's surface to whatever rubs it, in the same unit.
const SOLID_SURFACE_VISCOSITY: f32 = 0.5;
/// Settling into a closer packing frees energy in proportion to the pressure. Slow liquid takes that up with a kinematic
/// viscosity of this many times spacing × √(pressure/density).
const REST_DAMPING: f32 = 0.13;
/// The same where two sizes meet, at any speed.
const RESOLUTION_BOUNDARY_DAMPING: f32 = 0.4;
/// Half of the first is left at a speed of this many √(pressure/density), which is the speed of that settling, and at
/// the surface of this many settling speeds.
const SETTLING_FLOW: f32 = 0.14;
const REST_DAMPING_HALF_SPEED: f32 = 0.05;
/// The share of its slip that the explicit drag may take from a free body in one substep.
const MOST_BODY_DRAG: f32 = 0.7;

#[derive(Default)]
pub(crate) struct Viscosities {
    /// Each particle's true viscosity, in Pa·s.
    pub own: Column<f32>,
    pub has_implicit: bool,
    pub has_explicit: bool,
}

/// In a tick's first substep, raises thin liquids to the viscosity that the method needs. That shrinks with the
/// spacing, and walls do not feel it.
pub(crate) fn compute_viscosities(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let FluidState { surface_distances, materials, viscosities, .. } = fluid;
    let Viscosities { own, has_implicit: has_thick, has_explicit: has_thin } = viscosities;
    if clock.substeps() > 0 {
        return own.permute(particles.order());
    }
    let mut velocities = std::mem::take(&mut *particles.velocities);
    own.resize(velocities.len(), 0.0);
    own[particles.count..].fill(0.0);
    let (per_kilogram, cell_volume) = (least(params) / MIN_KINEMATIC_VISCOSITY, params.cell_volume());
    let squared_still_speed = (REST_DAMPING_HALF_SPEED * params.gravity_speed_scale()).powi(2);
    let columns = (&mut velocities[..particles.count], &mut own[..], &particles.positions[..], &particles.metadata[..]);
    let columns = columns.into_par_iter().enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK);
    let thick = columns.map(|(slot, (velocity, own, position, &who))| {
        *own = particles.cold_data(who.entity).viscosity;
        let unit = per_kilogram / position.w;
        let is_thick = !who.is_solid
            && !who.is_merged
            && (*own > IMPLICIT_VISCOSITY_THRESHOLD * unit || materials.of(who).is_non_newtonian);
        let least = if who.is_solid { SOLID_SURFACE_VISCOSITY } else { MIN_KINEMATIC_VISCOSITY } * unit;
        // Pressure over density, in m²/s².
        let head = particles.pressures[slot] * position.w * cell_volume;
        let motion = colliders.squared_flow_speed(*position, *velocity) * if who.is_merged { 1.0 / 16.0 } else { 1.0 };
        let slow = SETTLING_FLOW.powi(2) * head + squared_still_speed;
        // Where two sizes meet, the particles shuffle however the liquid flows.
        let is_restless = particles.has_merged && surface_distances.is_at_seam(slot, who.is_merged);
        let share = if is_restless { RESOLUTION_BOUNDARY_DAMPING } else { REST_DAMPING * slow / (slow + motion) };
        let stilling = share * (particles.pressures[slot] / (position.w * params.spacing)).sqrt();
        *velocity = velocity.with_w(own.max(least.max(stilling) * who.size()) * if is_thick { -1.0 } else { 1.0 });
        usize::from(is_thick)
    });
    let thick = thick.sum::<usize>();
    (*has_thick, *has_thin, *particles.velocities) = (thick > 0, thick < particles.count, velocities);
}

/// The least viscosity, in Pa·s for each kg of a particle.
pub(super) fn least(params: &SimParams) -> f32 {
    MIN_KINEMATIC_VISCOSITY / (params.spacing * params.gravity_time_scale())
}

/// Whether a liquid of this viscosity and density takes the explicit pass.
pub(crate) fn is_thin(viscosity: f32, density: f32, params: &SimParams) -> bool {
    viscosity <= IMPLICIT_VISCOSITY_THRESHOLD * density * params.spacing * params.gravity_speed_scale()
}

/// Keeps the viscosities within what an explicit pass can take, finds each wall's drag, and gives free bodies theirs.
pub(crate) fn find_wall_drag(
    fluid: &mut FluidState,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    contact_log: &ContactLog,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, body_samples, bodies, .. } = collision;
    let FluidState { densities, body_pairs, viscosities, .. } = fluid;
    let Viscosities { own, has_explicit: has_thin, .. } = viscosities;
    if !*has_thin {
        return;
    }
    bodies
        .iter()
        .zip(body_samples.iter())
        .for_each(|(body, body_samples)| boundaries.update_body_velocities(body, body_samples));
    let exposure = params.cell_volume() * clock.delta_secs();
    let wall_drag = WALL_DRAG / params.spacing.powi(2) * exposure;
    let friction = WallFriction::new(params, clock.delta_secs());
    let ParticleSet { positions, velocities, pressures, metadata: identities, .. } = particles;
    let chunks = (&mut boundaries[..], velocities.par_chunks_mut(CHUNK), own.par_chunks_mut(CHUNK)).into_par_iter();
    chunks.enumerate().with_min_len(MIN_CHUNKS_PER_TASK).for_each(|(chunk, (boundaries, velocities, own))| {
        let (first, couplings) = (chunk * CHUNK, densities.couplings.as_flattened());
        let particles = velocities.iter_mut().zip(&mut *own).zip(positions[first..].iter().zip(&couplings[first..]));
        for ((velocity, own), (position, coupling)) in particles {
            // Stable up to one, by Gershgorin's bound; walls add at most half a density. Only a crowd or a great depth passes it.
            let step = (2.0 * coupling * exposure + 0.25 * wall_drag) * position.w * velocity.w.abs();
            if step > 1.0 {
                velocity.w /= step;
                *own = if velocity.w > 0.0 { own.min(velocity.w) } else { *own };
            }
        }
        // Thick liquids take their drag later.
        for touch in boundaries.samples.iter_mut().filter(|touch| velocities[touch.place as usize].w > 0.0) {
            let (place, slot) = (touch.place as usize, first + touch.place as usize);
            let particle = WallDragSample {
                velocity: velocities[place].truncate(),
                inverse_mass: positions[slot].w,
                pressure: pressures[slot],
                gradient: densities.gradient(slot),
            };
            let rubbing = friction.drag(touch, particle, colliders[touch.collider as usize].friction);
            let per_size = if identities[slot].is_merged { 0.5 } else { 1.0 };
            touch.drag = (touch.density * own[place] * wall_drag * per_size + rubbing) * per_size;
        }
    });
    for (body, body_samples) in bodies.iter().zip(body_samples.iter()) {
        let excess =
            body_samples.iter().map(|it| boundaries.sample_of(it).drag * body.most_response(it.lever)).sum::<f32>()
                / MOST_BODY_DRAG;
        body_samples.iter().filter(|_| excess > 1.0).for_each(|couple| boundaries.sample_mut(couple).drag /= excess);
    }
    for (body, body_samples) in bodies.iter_mut().zip(body_samples.iter()) {
        let pull = |it: &BodySample| {
            SpatialVector::acting(boundaries.sample_of(it).pull(velocities[it.slot as usize]).into(), it.lever)
        };
        body.apply_impulse(body_samples.iter().map(pull).fold(SpatialVector::default(), |sum, it| sum + it));
    }
    if contact_log.is_recording_any() {
        boundaries.update_samples(|touch, slot| touch.impulse -= touch.pull(velocities[slot]));
        body_pairs.add_viscosity(velocities, exposure);
    }
}
