//! Makes room for what an emitter squeezes into a liquid, and stalls the emitter while there is none to be made.
//!
//! The pressure undoes compression slowly, so that overlaps part calmly. A jet would pile up at that pace. So around a
//! nozzle the solves get a source term: the liquid there must expand, by up to the emitter's own rate.

use bevy::prelude::*;

use super::density::Densities;
use crate::geometry::scaled_shape::Aabb;
use crate::math::union_find::UnionFind;
use crate::plugin::sources::emitter::{EmitterState, Nozzle, Nozzles};
use crate::sim::clock::SubstepClock;
use crate::sim::collision::boundary::Boundaries;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::SimParams;
use crate::sim::particles::set::{NeighborLists, ParticleSet};
use crate::sim::sph::kernel::REACH;
use crate::sim::sph::{CHUNK, LANES};

/// Compression around a nozzle is undone in about this many settling times, and no fewer than so many substeps.
const EXPANSION_TIME: f32 = 0.3;
const EXPANSION_SUBSTEPS: f32 = 2.0;
/// It is undone at no more than this many times the emitter's rate, so nothing bursts.
const MAX_EXPANSION: f32 = 2.0;
/// A particle that lacks this much density is at a free surface.
const SURFACE_DEFICIT: f32 = 0.1;
/// So is one whose density has this slope, in 1/spacing. A calm surface sinks until it lacks nothing.
const SURFACE_SLOPE: f32 = 0.3;
/// Liquid is crushed if its mean compression is this many times what the pressure solve may leave.
const CRUSHED: f32 = 15.0;

fn expansion_time(settings: &SimParams, clock: &SubstepClock) -> f32 {
    (EXPANSION_TIME * settings.gravity_time_scale()).max(EXPANSION_SUBSTEPS * clock.delta_secs())
}

/// Lists the slots of the liquid and the gas in the first `length` metres of a jet, and within the kernel's reach of that.
fn find_near(nozzle: &Nozzle, length: f32, set: &ParticleSet, spacing: f32, near: &mut Vec<usize>) {
    let (mouth, radius) = (nozzle.mouth, nozzle.radius + REACH * spacing);
    near.clear();
    let Some(layers) = set.sources.index_of(nozzle.emitter).map(|body| set.sources[body].layers) else { return };
    set.for_each_near(Aabb::around([mouth.origin, mouth.get_point(length)]).grown(radius), false, |slot| {
        let place = set.positions[slot].truncate();
        let axis = mouth.get_point((place - mouth.origin).dot(*mouth.direction).clamp(0.0, length));
        let is_near = place.distance_squared(axis) < radius * radius;
        near.extend((is_near && !set.metadata[slot].is_solid && set.meets(slot, layers)).then_some(slot));
    });
}

pub(crate) fn expand_at_nozzles(
    mut densities: ResMut<Densities>,
    mut near: Local<Vec<usize>>,
    (nozzles, set): (Res<Nozzles>, Res<ParticleSet>),
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
) {
    let time = expansion_time(&settings, &clock);
    for nozzle in nozzles.iter().filter(|nozzle| nozzle.speed > 0.0) {
        find_near(nozzle, nozzle.length + nozzle.speed * time, &set, settings.spacing, &mut near);
        // Each particle too many adds one to the sum of the densities.
        let surplus: f32 = near.iter().map(|&slot| densities.excess(slot).max(0.0)).sum();
        let rate = time.recip().min(MAX_EXPANSION * nozzle.rate / surplus.max(1e-6));
        for &slot in &near {
            let expansion = rate * densities.excess(slot).max(0.0);
            // To the solves, this is as if a wall were closing in.
            densities.constraints[slot / LANES].wall_flux[slot % LANES] -= expansion;
        }
    }
}

/// An emitter stalls if the liquid that it is in fills a rigid vessel, or is being crushed in any other.
pub(crate) fn stall_emitters(
    mut flows: Query<&mut EmitterState>,
    (mut groups, mut near): (Local<UnionFind>, Local<Vec<usize>>),
    (nozzles, densities, pairs): (Res<Nozzles>, Res<Densities>, Res<NeighborLists>),
    (set, walls, colliders): (Res<ParticleSet>, Res<Boundaries>, Res<ColliderSet>),
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
) {
    let mut is_grouped = false;
    for nozzle in nozzles.iter() {
        let Some(mut flow) = flows.get_mut(nozzle.emitter).ok().filter(|flow| flow.is_stalled || nozzle.is_covered)
        else {
            continue;
        };
        find_near(nozzle, 0.0, &set, settings.spacing, &mut near);
        let distance = |&slot: &usize| set.positions[slot].truncate().distance_squared(nozzle.mouth.origin).to_bits();
        // The liquid there may be asleep. If it has gone, the emitter finds that out by itself.
        let Some(nearest) = near.iter().copied().min_by_key(distance) else { continue };
        if !std::mem::replace(&mut is_grouped, true) {
            groups.reset(set.count);
            set.join_cells(|a, b| groups.link(a, b));
            for slot in (0..set.count).filter(|&slot| set.has_merged && set.metadata[slot].is_merged) {
                pairs.neighbors(slot).filter(|&other| other < set.count).for_each(|other| groups.link(slot, other));
            }
        }
        let (own, mut count, mut surplus, mut can_rise) = (groups.first(nearest), 0.0, 0.0, false);
        for (chunk, walls) in walls.iter().enumerate() {
            let slots = (chunk * CHUNK..set.count).zip(densities.slopes(chunk, &walls.samples, settings.spacing));
            for (slot, slope) in slots.filter(|&(slot, _)| groups.first(slot) == own) {
                let excess = densities.excess(slot);
                (count, surplus) = (count + 1.0, surplus + excess.max(0.0));
                can_rise |= excess < -SURFACE_DEFICIT || slope.length() > SURFACE_SLOPE;
            }
        }
        // A free body may be a piston.
        if !can_rise {
            walls.for_each_sample(|touch, slot| {
                can_rise |= colliders[touch.collider as usize].body.is_some() && groups.first(slot) == own;
            });
        }
        // The last few ticks' particles are still making room for themselves.
        let fresh = 2.0 + 3.0 * nozzle.rate * (expansion_time(&settings, &clock) + clock.tick());
        flow.is_stalled = !can_rise || surplus > CRUSHED * settings.tolerance() * count + fresh;
    }
}
