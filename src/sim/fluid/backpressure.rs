//! Makes room for what an emitter squeezes into a liquid, and stalls the emitter while there is none to be made.
//!
//! The pressure undoes compression slowly, so that overlaps part calmly. A jet would pile up at that pace. So around a
//! nozzle the solves get a source term: the liquid there must expand, by up to the emitter's own rate.

use super::density::Densities;
use super::nozzle::{Nozzle, Nozzles};
use crate::geometry::aabb::Aabb;
use crate::math::simd::LANES;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::REACH;

/// Compression around a nozzle is undone in about this many settling times, and no fewer than so many substeps.
const EXPANSION_TIME: f32 = 0.3;
const EXPANSION_SUBSTEPS: f32 = 2.0;
/// It is undone at no more than this many times the emitter's rate, so nothing bursts.
const MAX_EXPANSION: f32 = 2.0;

pub(crate) fn expansion_time(params: &SimParams, clock: &StepClock) -> f32 {
    (EXPANSION_TIME * params.gravity_time_scale()).max(EXPANSION_SUBSTEPS * clock.delta_secs())
}

/// Lists the slots of the liquid and the gas in the first `length` metres of a jet, and within the kernel's reach of that.
pub(crate) fn find_near(nozzle: &Nozzle, length: f32, particles: &ParticleSet, spacing: f32, near: &mut Vec<usize>) {
    let (mouth, radius) = (nozzle.mouth, nozzle.radius + REACH * spacing);
    near.clear();
    let Some(layers) = particles.sources.index_of(nozzle.emitter).map(|body| particles.sources[body].layers) else {
        return;
    };
    particles.for_each_near(Aabb::around([mouth.origin, mouth.get_point(length)]).grown(radius), false, |slot| {
        let place = particles.positions[slot].truncate();
        let axis = mouth.get_point((place - mouth.origin).dot(*mouth.direction).clamp(0.0, length));
        let is_near = place.distance_squared(axis) < radius * radius;
        near.extend((is_near && !particles.metadata[slot].is_solid && particles.meets(slot, layers)).then_some(slot));
    });
}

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
        find_near(nozzle, nozzle.length + nozzle.speed * time, particles, params.spacing, near);
        // Each particle too many adds one to the sum of the densities.
        let surplus: f32 = near.iter().map(|&slot| densities.excess(slot).max(0.0)).sum();
        let rate = time.recip().min(MAX_EXPANSION * nozzle.rate / surplus.max(1e-6));
        for &slot in &*near {
            let expansion = rate * densities.excess(slot).max(0.0);
            // To the solves, this is as if a wall were closing in.
            densities.constraints[slot / LANES].wall_flux[slot % LANES] -= expansion;
        }
    }
}
