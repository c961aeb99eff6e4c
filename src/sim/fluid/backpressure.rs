//! A source term that makes the fluid expand around a submerged emitter.
//!
//! The pressure solves undo compression slowly, so that overlapping particles part calmly, and at that rate a jet would
//! pile up. So the fluid around a nozzle is required to expand, at a rate that is bounded by the emitter's own. Where
//! it has no room to, `plugin::fluids::stalling` stalls the emitter.
//!
//! Runs in `SubstepSystems::Density`, after the density sums. Reads the nozzles and the density errors, and adds to the
//! density constraints' boundary term.

use super::density::Densities;
use super::nozzle::{Nozzle, Nozzles};
use crate::geometry::aabb::Aabb;
use crate::math::simd::LANES;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::tuning::{MAX_NOZZLE_EXPANSION_RATE, MIN_NOZZLE_EXPANSION_SUBSTEPS, NOZZLE_EXPANSION_TIME};

/// Returns the time in which compression around a nozzle is undone, in s.
pub(crate) fn expansion_time(params: &SimParams, clock: &StepClock) -> f32 {
    (NOZZLE_EXPANSION_TIME * params.gravity_time_scale()).max(MIN_NOZZLE_EXPANSION_SUBSTEPS * clock.delta_secs())
}

/// Fills `near` with the slots of the fine fluid particles in the first `length` metres of a jet, or within the
/// kernel's support of that part.
pub(crate) fn find_near_nozzle(
    nozzle: &Nozzle,
    length: f32,
    particles: &ParticleSet,
    spacing: f32,
    near: &mut Vec<usize>,
) {
    let (jet, radius) = (nozzle.axis, nozzle.radius + SUPPORT_RADIUS * spacing);
    near.clear();
    let Some(layers) = particles.sources.index_of(nozzle.emitter).map(|source| particles.sources[source].layers) else {
        return;
    };
    particles.for_each_near(Aabb::from_points([jet.origin, jet.get_point(length)]).grown(radius), false, |slot| {
        let position = particles.positions[slot].truncate();
        let on_axis = jet.get_point((position - jet.origin).dot(*jet.direction).clamp(0.0, length));
        let is_near = position.distance_squared(on_axis) < radius * radius;
        near.extend(
            (is_near && !particles.metadata[slot].is_solid && particles.interacts_with(slot, layers)).then_some(slot),
        );
    });
}

/// Adds the source term to the density constraints around each running nozzle. `near` is scratch space.
pub(crate) fn expand_at_nozzles(
    densities: &mut Densities,
    near: &mut Vec<usize>,
    particles: &ParticleSet,
    nozzles: &Nozzles,
    params: &SimParams,
    clock: &StepClock,
) {
    let time = expansion_time(params, clock);
    for nozzle in nozzles.iter().filter(|nozzle| nozzle.speed > 0.0) {
        find_near_nozzle(nozzle, nozzle.length + nozzle.speed * time, particles, params.spacing, near);
        // Each surplus particle adds one to the sum of the number densities.
        let surplus: f32 = near.iter().map(|&slot| densities.excess(slot).max(0.0)).sum();
        let rate = time.recip().min(MAX_NOZZLE_EXPANSION_RATE * nozzle.rate / surplus.max(1e-6));
        for &slot in &*near {
            let expansion = rate * densities.excess(slot).max(0.0);
            // To the pressure solves, this is as if a boundary were closing in.
            densities.constraints[slot / LANES].boundary_flux[slot % LANES] -= expansion;
        }
    }
}
