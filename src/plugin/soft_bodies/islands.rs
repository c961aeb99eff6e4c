//! Sorts the pieces into islands that may touch in this tick, and lets the still ones sleep.

use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::math::union_find::UnionFind;
use crate::plugin::attachments::pin::PinState;
use crate::plugin::colliders::coupled_body::ConstraintEstimate;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::forces::explosion::ParticleExplosion;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;
use crate::sim::soft_body::pieces::SoftPieces;

/// A piece is still below this many times √(cell size × 1 g), and sleeps after this many seconds of that.
const STILL: f32 = 0.01;
const TIME_TO_SLEEP: f32 = 1.0;

pub(super) fn wake(
    mut wake_regions: ResMut<WakeRegions>,
    (mut order, explosions): (BySpawnIndex<ParticleExplosion>, Query<(&ParticleExplosion, Option<&ParticleLayers>)>),
    (pins, mut forecasts): (Query<&PinState>, Query<&mut ConstraintEstimate>),
    shapes: ShapeResolver,
    (mut groups, mut is_restless): (Local<UnionFind>, Local<Vec<bool>>),
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, soft_pieces: pieces, collision, .. } = &mut **domain;
    let colliders = &mut collision.colliders;
    let SoftPieces { list, bodies: softs, awake, .. } = pieces;
    for entity in order.iter() {
        let Ok((explosion, layers)) = explosions.get(entity) else { continue };
        let Some(centre) = explosion.centre_if_due(entity, &shapes, clock) else { continue };
        let met = |layers_of: ParticleLayers| layers.is_none_or(|layers| layers.meets(layers_of));
        for (_, soft) in list.iter().zip(&mut *softs).filter(|(piece, _)| piece.is_enabled && met(piece.layers)) {
            for (velocity, position) in soft.velocities.iter_mut().zip(&soft.positions) {
                let kick = explosion.kick(Vec3::from(soft.origin + position) - centre).unwrap_or_default();
                *velocity = (*velocity + Vec3A::from(kick)).clamp_length_max(MAX_SPEED);
            }
        }
    }
    groups.reset(list.len());
    for (a, b) in (0..list.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        if list[a].is_enabled && list[b].is_enabled && list[a].reach.overlaps(list[b].reach) {
            groups.link(a, b);
        }
    }
    is_restless.clear();
    is_restless.resize(list.len(), !params.sleep);
    let disturbances = wake_regions.len();
    for (index, (piece, soft)) in list.iter_mut().zip(&*softs).enumerate().filter(|(_, (it, _))| it.is_enabled) {
        // What rests on it must not sleep, since it would stop pressing.
        let is_stirring =
            piece.speed > STILL * (9.81 * soft.cells.size).sqrt() || std::mem::take(&mut piece.is_touched);
        // A pin that holds no particles keeps looking for them.
        let is_search = |stir: Aabb| pins.iter().any(|pin| pin.region.bounds() == Some(stir));
        let is_stirred =
            wake_regions[..disturbances].iter().any(|&stir| stir.overlaps(piece.reach) && !is_search(stir));
        wake_regions.extend((is_stirring || piece.calm == 0.0).then(|| piece.reach.grown(1.5 * params.spacing)));
        piece.calm = if is_stirring || is_stirred { 0.0 } else { piece.calm + clock.tick() };
        is_restless[groups.first(index)] |= piece.calm < TIME_TO_SLEEP;
    }
    awake.clear();
    for (index, piece) in list.iter_mut().enumerate() {
        piece.is_awake = piece.is_enabled && is_restless[groups.first(index)];
        if std::mem::replace(&mut piece.state.was_asleep, !piece.is_awake) && piece.is_awake {
            // The support of a sleeping piece has been taken for the engine's doing.
            piece.supports.iter().for_each(|&(body, _)| _ = forecasts.get_mut(body).map(|mut it| *it = default()));
        }
        awake.extend(piece.is_awake.then(|| (groups.first(index) as u32, index)));
        colliders.soft_body_bounds.extend(piece.is_awake.then_some(piece.reach));
    }
    awake.sort_unstable();
}
