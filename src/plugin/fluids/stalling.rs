//! Stalls an emitter while the liquid that it pours into has no room to expand.

use bevy::prelude::*;

use crate::math::union_find::UnionFind;
use crate::plugin::domain::{DefaultDomain, DomainInput};
use crate::plugin::sources::emitter::EmitterState;
use crate::sim::collision::CollisionState;
use crate::sim::domain::Domain;
use crate::sim::fluid::backpressure::{expansion_time, find_near};
use crate::sim::sph::CHUNK;

/// A particle that lacks this much density is at a free surface.
const SURFACE_DEFICIT: f32 = 0.1;
/// So is one whose density has this slope, in 1/spacing. A calm surface sinks until it lacks nothing.
const SURFACE_SLOPE: f32 = 0.3;
/// Liquid is crushed if its mean compression is this many times what the pressure solve may leave.
const CRUSHED: f32 = 15.0;

/// An emitter stalls if the liquid that it is in fills a rigid vessel, or is being crushed in any other.
pub(super) fn stall_emitters(
    mut flows: Query<&mut EmitterState>,
    (mut groups, mut near): (Local<UnionFind>, Local<Vec<usize>>),
    domain: Res<DefaultDomain>,
    input: Res<DomainInput>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &**domain;
    let CollisionState { colliders, boundaries, .. } = collision;
    let densities = &fluid.densities;
    let nozzles = &input.nozzles;
    let mut is_grouped = false;
    for nozzle in nozzles.iter() {
        let Some(mut flow) = flows.get_mut(nozzle.emitter).ok().filter(|flow| flow.is_stalled || nozzle.is_covered)
        else {
            continue;
        };
        find_near(nozzle, 0.0, particles, params.spacing, &mut near);
        let distance =
            |&slot: &usize| particles.positions[slot].truncate().distance_squared(nozzle.mouth.origin).to_bits();
        // The liquid there may be asleep. If it has gone, the emitter finds that out by itself.
        let Some(nearest) = near.iter().copied().min_by_key(distance) else { continue };
        if !std::mem::replace(&mut is_grouped, true) {
            groups.reset(particles.count);
            particles.join_cells(|a, b| groups.link(a, b));
            for slot in (0..particles.count).filter(|&slot| particles.has_merged && particles.metadata[slot].is_merged)
            {
                neighbors
                    .neighbors(slot)
                    .filter(|&other| other < particles.count)
                    .for_each(|other| groups.link(slot, other));
            }
        }
        let (own, mut count, mut surplus, mut can_rise) = (groups.first(nearest), 0.0, 0.0, false);
        for (chunk, boundaries) in boundaries.iter().enumerate() {
            let slots =
                (chunk * CHUNK..particles.count).zip(densities.slopes(chunk, &boundaries.samples, params.spacing));
            for (slot, slope) in slots.filter(|&(slot, _)| groups.first(slot) == own) {
                let excess = densities.excess(slot);
                (count, surplus) = (count + 1.0, surplus + excess.max(0.0));
                can_rise |= excess < -SURFACE_DEFICIT || slope.length() > SURFACE_SLOPE;
            }
        }
        // A free body may be a piston.
        if !can_rise {
            boundaries.for_each_sample(|touch, slot| {
                can_rise |= colliders[touch.collider as usize].body.is_some() && groups.first(slot) == own;
            });
        }
        // The last few ticks' particles are still making room for themselves.
        let fresh = 2.0 + 3.0 * nozzle.rate * (expansion_time(params, clock) + clock.tick());
        flow.is_stalled = !can_rise || surplus > CRUSHED * params.tolerance() * count + fresh;
    }
}
