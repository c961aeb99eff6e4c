//! Stalls an emitter while the liquid that it pours into has no room to expand.
//!
//! The liquid that is connected to the nozzle is found by union-find, and searched for a free surface. This runs in
//! `PublishSystems::Liquids`. It reads the last substep's densities and boundary samples, and writes
//! `EmitterState::is_stalled`.

use bevy::prelude::*;

use crate::math::union_find::UnionFind;
use crate::plugin::domain::DomainRes;
use crate::plugin::sources::emitter::EmitterState;
use crate::sim::collision::CollisionState;
use crate::sim::domain::Domain;
use crate::sim::fluid::backpressure::{expansion_time, find_near_nozzle};
use crate::sim::input::TickInput;
use crate::sim::sph::CHUNK;
use crate::sim::tuning::{STALL_COMPRESSION_FACTOR, STALL_SURFACE_DEFICIT, STALL_SURFACE_GRADIENT};

/// Stalls each submerged emitter whose liquid fills a rigid vessel, or is being crushed in any other, and releases it
/// once that ends.
pub(super) fn stall_emitters(
    mut emitters: Query<&mut EmitterState>,
    (mut groups, mut near): (Local<UnionFind>, Local<Vec<usize>>),
    domain: DomainRes<Domain>,
    input: DomainRes<TickInput>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &*domain;
    let CollisionState { colliders, boundaries, .. } = collision;
    let densities = &fluid.densities;
    let nozzles = &input.nozzles;
    let mut is_grouped = false;
    for nozzle in nozzles.iter() {
        let Some(mut emitter) =
            emitters.get_mut(nozzle.emitter).ok().filter(|emitter| emitter.is_stalled || nozzle.is_obstructed)
        else {
            continue;
        };
        find_near_nozzle(nozzle, 0.0, particles, params.spacing, &mut near);
        let distance =
            |&slot: &usize| particles.positions[slot].truncate().distance_squared(nozzle.axis.origin).to_bits();
        // With no liquid near, the state is left alone. The liquid may be asleep, and if it has gone, the emitter finds
        // that out by itself.
        let Some(nearest) = near.iter().copied().min_by_key(distance) else { continue };
        if !std::mem::replace(&mut is_grouped, true) {
            groups.reset(particles.count);
            particles.link_adjacent_cells(|a, b| groups.union(a, b));
            for slot in (0..particles.count).filter(|&slot| particles.has_merged && particles.metadata[slot].is_merged)
            {
                neighbors
                    .neighbors(slot)
                    .filter(|&other| other < particles.count)
                    .for_each(|other| groups.union(slot, other));
            }
        }
        let (root, mut count, mut total_compression, mut can_expand) = (groups.find(nearest), 0.0, 0.0, false);
        for (chunk, boundaries) in boundaries.iter().enumerate() {
            let slots = (chunk * CHUNK..particles.count).zip(densities.surface_gradients(
                chunk,
                &boundaries.samples,
                params.spacing,
            ));
            for (slot, gradient) in slots.filter(|&(slot, _)| groups.find(slot) == root) {
                let excess = densities.excess(slot);
                (count, total_compression) = (count + 1.0, total_compression + excess.max(0.0));
                can_expand |= excess < -STALL_SURFACE_DEFICIT || gradient.length() > STALL_SURFACE_GRADIENT;
            }
        }
        // A free rigid body that touches the liquid may be a piston, which can make room.
        if !can_expand {
            boundaries.for_each_sample(|sample, slot| {
                can_expand |= colliders[sample.collider as usize].body.is_some() && groups.find(slot) == root;
            });
        }
        // The particles that were emitted in the last few ticks are still making room, so their compression is allowed
        // for.
        let allowance = 2.0 + 3.0 * nozzle.rate * (expansion_time(params, clock) + clock.tick_secs());
        emitter.is_stalled = !can_expand
            || total_compression > STALL_COMPRESSION_FACTOR * params.density_tolerance() * count + allowance;
    }
}
