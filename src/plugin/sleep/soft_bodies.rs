//! Sorts the soft pieces into islands that may touch in this tick, and lets those at rest sleep.
//!
//! It runs in `PrepareSystems::WakeSoftBodies`. Pieces whose swept bounds overlap form an island, which sleeps once all
//! of them have been at rest for long enough. It reads the wake regions, writes the list of awake
//! pieces, and adds wake regions for the particles around moving ones.

use bevy::prelude::*;

use crate::geometry::aabb::Aabb;
use crate::math::union_find::UnionFind;
use crate::plugin::attachments::pin::PinState;
use crate::plugin::colliders::coupled_body::ConstraintEstimates;
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::asleep::WakeRegions;
use crate::sim::domain::Domain;
use crate::sim::soft_body::pieces::SoftPieces;
use crate::sim::tuning::{SOFT_SLEEP_SPEED, SOFT_TIME_TO_SLEEP};

/// Finds the islands, and decides which are awake in this tick.
pub(super) fn update_islands(
    mut wake_regions: DomainResMut<WakeRegions>,
    (pins, mut estimates): (Query<&PinState>, DomainResMut<ConstraintEstimates>),
    (mut groups, mut is_island_awake): (Local<UnionFind>, Local<Vec<bool>>),
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, soft_pieces: pieces, collision, .. } = &mut *domain;
    let colliders = &mut collision.colliders;
    let SoftPieces { list, bodies: soft_bodies, awake, .. } = pieces;
    groups.reset(list.len());
    for (a, b) in (0..list.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        if list[a].is_enabled && list[b].is_enabled && list[a].swept_bounds.overlaps(list[b].swept_bounds) {
            groups.union(a, b);
        }
    }
    is_island_awake.clear();
    is_island_awake.resize(list.len(), !params.sleep);
    let region_count = wake_regions.len();
    for (index, (piece, soft)) in list.iter_mut().zip(&*soft_bodies).enumerate().filter(|(_, (it, _))| it.is_enabled) {
        // Particles that rest on a piece must not sleep, since they would stop pressing on it.
        let is_active = piece.max_speed > SOFT_SLEEP_SPEED * (9.81 * soft.mesh.cell_size).sqrt()
            || std::mem::take(&mut piece.has_particle_contact);
        // A pin that holds no particles keeps adding a wake region to look for them, which is no disturbance.
        let is_pin_search = |region: Aabb| pins.iter().any(|pin| pin.region.bounds() == Some(region));
        let is_disturbed = wake_regions[..region_count]
            .iter()
            .any(|&region| region.overlaps(piece.swept_bounds) && !is_pin_search(region));
        wake_regions
            .extend((is_active || piece.rest_time == 0.0).then(|| piece.swept_bounds.grown(1.5 * params.spacing)));
        piece.rest_time = if is_active || is_disturbed { 0.0 } else { piece.rest_time + clock.tick_secs() };
        is_island_awake[groups.find(index)] |= piece.rest_time < SOFT_TIME_TO_SLEEP;
    }
    awake.clear();
    for (index, piece) in list.iter_mut().enumerate() {
        piece.is_awake = piece.is_enabled && is_island_awake[groups.find(index)];
        if std::mem::replace(&mut piece.state.was_asleep, !piece.is_awake) && piece.is_awake {
            // The sleeping piece's support has been mistaken for one of the engine's constraints, so that estimate is
            // reset.
            piece.supported_loads.iter().for_each(|&(body, _)| _ = estimates.remove(&body));
        }
        awake.extend(piece.is_awake.then(|| (groups.find(index) as u32, index)));
        colliders.soft_body_bounds.extend(piece.is_awake.then_some(piece.swept_bounds));
    }
    awake.sort_unstable();
}
