//! Reels a rope in and out at its first particle, by changing the rest length of its first link.
//!
//! When that link gets short the second particle is despawned, and when it gets long a new one is put in it.

use bevy::prelude::*;

use super::{Rope, RopeLength};
use crate::geometry::aabb::Aabb;
use crate::plugin::attachments::pin::PinState;
use crate::plugin::colliders::shape_resolver::ShapeStatus;
use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::particles::{Particle, ParticleBundle, ParticlePosition, ParticleTemperature, ParticleVelocity};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::solids::RestPosition;
use crate::plugin::solids::pieces::ParticlePiece;
use crate::plugin::sources::drain::ParticleRemoved;
use crate::plugin::sources::spawner::ParticleSpawner;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;

/// The least and the greatest rest length of the first link, in spacings. A longer one would be no bond.
const FIRST_LINK_RANGE: (f32, f32) = (0.4, 1.6);

/// The fraction of its swing that a rope loses for each fraction of its length that is reeled in. At 1 a weight on it
/// would keep its speed, and at 2 its angular velocity.
const SWING_LOSS: f32 = 2.0;

/// The number of the solid body that a rope's reel shortens in this tick, and by how much, in m.
#[derive(Component, Default)]
pub(super) struct ReelStep(Option<(u32, f32)>);

/// One particle of the part of a rope that is still joined to its reel.
#[derive(Clone, Copy)]
pub(super) struct RopeParticle {
    entity: Entity,
    /// Its distance along the rope, in m.
    distance: f32,
    piece: Entity,
    position: Vec3,
    velocity: Vec3,
}

/// Reels each rope whose length is not the one that it asks for, by what its speed allows in this tick.
pub(super) fn reel(
    (mut commands, mut removed): (Commands, MessageWriter<ParticleRemoved>),
    mut order: BySpawnIndex<Rope>,
    mut ropes: Query<(Entity, &Rope, &mut RopeLength, &mut ReelStep, &ResolvedSubstance), ThisDomain>,
    mut particles: Query<(Entity, &Particle, &ParticlePiece, &ParticlePosition, &mut ParticleVelocity)>,
    mut rests: Query<(&mut RestPosition, &ParticleTemperature)>,
    (mut pins, mut wake_regions): (Query<&mut PinState>, DomainResMut<WakeRegions>),
    (mut spawner, mut line): (ParticleSpawner, Local<Vec<RopeParticle>>),
) {
    spawner.begin();
    let (spacing, tick) = (spawner.domain.params.spacing, spawner.domain.clock.tick_secs());
    let mut ropes = ropes.iter_many_mut(order.iter());
    while let Some((body, rope, mut length, mut step, substance)) = ropes.fetch_next() {
        step.0 = None;
        let Some(wanted) = rope.reel_to.filter(|&wanted| length.0 > 0.0 && wanted != length.0 && tick > 0.0) else {
            continue;
        };
        if let Err(cause) = rope.check() {
            ShapeStatus::Fault(cause).report(body, "reel", &mut spawner.problems);
            continue;
        }
        spawner.problems.clear(body, "reel");
        line.clear();
        line.extend(particles.iter().filter(|it| it.1.body == body).filter_map(
            |(entity, _, piece, position, velocity)| {
                let distance = rests.get(entity).ok()?.0.position.x;
                Some(RopeParticle { entity, distance, piece: piece.0, position: position.0, velocity: velocity.0 })
            },
        ));
        line.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance));
        let joined = line.iter().take_while(|particle| particle.piece == line[0].piece).count();
        let [first, ref others @ ..] = line[..joined] else { continue };
        let (Some(&second), Some(last), Ok((mut rest, temperature))) =
            (others.first(), others.last(), rests.get_mut(first.entity))
        else {
            continue;
        };
        let mut gap = second.distance - first.distance;
        let wanted_change = (length.0 - wanted).clamp(-rope.reel_speed * tick, rope.reel_speed * tick);
        if wanted_change < 0.0 && gap > (1.0 + 0.5 * FIRST_LINK_RANGE.0) * spacing {
            let fraction = 1.0 - spacing / gap;
            let bundle = ParticleBundle::new(substance, Some(temperature.0), &spawner.domain.params);
            let new_rest = RestPosition { position: rest.position + Vec3::X * (gap - spacing), ..*rest };
            let components = (bundle, new_rest, ParticlePiece(first.piece), ParticleVelocity(second.velocity));
            if spawner.spawn_each(body, &[first.position.lerp(second.position, fraction)], |_| components) {
                gap -= spacing;
            }
        }
        let room = (last.distance - first.distance - FIRST_LINK_RANGE.0 * spacing).max(0.0);
        let change = wanted_change.max((gap - FIRST_LINK_RANGE.1 * spacing).min(0.0)).min(room);
        if change.abs() < 1e-6 * spacing {
            continue;
        }
        let is_wound_up = |particle: &&RopeParticle| {
            change > 0.0 && particle.distance - first.distance - change < FIRST_LINK_RANGE.0 * spacing
        };
        for particle in others[..others.len() - 1].iter().take_while(is_wound_up) {
            commands.entity(particle.entity).try_despawn();
            removed.write(ParticleRemoved {
                particle: particle.entity,
                body,
                position: particle.position,
                drain: None,
            });
        }
        // A rope that kept its angular momentum would whirl ever faster as it got shorter, so the reel takes that up.
        let slowing = (change / (last.distance - first.distance)).max(0.0);
        for particle in others.iter().filter(|_| slowing > 0.0) {
            let swing = (particle.velocity - first.velocity)
                .reject_from_normalized((particle.position - first.position).normalize_or_zero());
            _ = particles
                .get_mut(particle.entity)
                .map(|(.., mut velocity)| velocity.0 -= swing * (SWING_LOSS * slowing).min(1.0));
        }
        // The reel's pin may have taken the next few particles too, which must be free to run.
        for mut pin in pins.iter_mut().filter(|pin| pin.particles.iter().any(|held| held.0 == first.entity)) {
            for particle in others {
                let Some(index) = pin.particles.iter().position(|held| held.0 == particle.entity) else { break };
                pin.particles.remove(index);
            }
        }
        rest.position.x += change;
        length.0 = if (length.0 - change - wanted).abs() < 1e-4 * spacing { wanted } else { length.0 - change };
        step.0 = Some((rest.solid_body, change));
        wake_regions.push(Aabb::from_points([first.position]).grown(spacing));
    }
}

/// Tells each rope's solver how much its first link is shortened in this tick, so that it is pulled in evenly.
pub(super) fn tell_solvers(steps: Query<&ReelStep, ThisDomain>, mut domain: DomainResMut<Domain>) {
    for solid in &mut domain.solids.bodies {
        let step = solid.body.and_then(|body| steps.get(body).ok()?.0).filter(|step| step.0 == solid.number);
        solid.model.rope_mut().into_iter().for_each(|rope| rope.reeled_length = step.map_or(0.0, |step| step.1));
    }
}
