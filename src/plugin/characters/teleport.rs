//! Moves solid particles from one place to another at once, with their velocities and the solver's memory of their
//! turn.

use bevy::ecs::entity::EntityHashMap;
use bevy::prelude::*;

use crate::config::substance::ElasticModel;
use crate::plugin::attachments::pin::{ParticlePin, PinState};
use crate::plugin::domain::{DomainMember, PerDomain};
use crate::plugin::particles::{Particle, ParticlePosition, ParticleVelocity};
use crate::plugin::solids::piece_pose::PiecePose;
use crate::plugin::solids::pieces::ParticlePiece;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::attachment::AnchorMotion;
use crate::sim::domain::Domain;
use crate::sim::solid::model::Model;

/// Moves each particle by its own rigid motion in the world. No step may be under way in the background.
pub(super) fn teleport_particles(world: &mut World, moves: &[(Entity, Isometry3d)]) {
    for &(entity, motion) in moves {
        let Ok(mut particle) = world.get_entity_mut(entity) else { continue };
        particle.get_mut::<ParticlePosition>().into_iter().for_each(|mut position| position.0 = motion * position.0);
        particle
            .get_mut::<ParticleVelocity>()
            .into_iter()
            .for_each(|mut velocity| velocity.0 = motion.rotation * velocity.0);
    }
    let Some(domain) = moves.first().and_then(|&(first, _)| DomainMember::id_of(world.get(first))) else { return };
    let turns: EntityHashMap<Quat> = moves.iter().map(|&(entity, motion)| (entity, motion.rotation)).collect();
    // Each particle's rotation is found by iteration from the last one, which would stall half a turn away.
    for solid in &mut world.resource_mut::<PerDomain<Domain>>()[domain].solids.bodies {
        let Model::Bonded(elasticity) = &mut solid.model else { continue };
        for (rotation, member) in elasticity.rotations.iter_mut().zip(&solid.members) {
            *rotation = turns.get(&member.entity).map_or(*rotation, |&turn| (turn * Quat::from_vec4(*rotation)).into());
        }
    }
}

/// Moves all the particles of a piece by one rigid motion in the world.
pub(super) fn teleport_piece(world: &mut World, piece: Entity, motion: Isometry3d) {
    let mut particles = world.query::<(Entity, &ParticlePiece)>();
    let moves = Vec::from_iter(particles.iter(world).filter(|it| it.1.0 == piece).map(|(entity, _)| (entity, motion)));
    teleport_particles(world, &moves);
    if let Some(mut pose) = world.get_mut::<PiecePose>(piece) {
        (pose.fit, pose.rotation) = (motion.rotation * pose.fit, motion.rotation * pose.rotation);
    }
}

/// Takes along each piece of cloth or rope whose pins have all been teleported. Fibres cannot stretch, so they would
/// otherwise be whipped after their pins.
pub(super) fn carry_pinned_fibers(
    mut commands: Commands,
    pins: Query<(&ParticlePin, &PinState, &AnchorMotion)>,
    particles: Query<(&Particle, &ParticlePiece)>,
    bodies: Query<&ResolvedSubstance>,
) {
    if pins.iter().all(|(.., motion)| motion.teleport.is_none()) {
        return;
    }
    let mut teleports = EntityHashMap::new();
    for (_, state, motion) in pins.iter().filter(|(pin, ..)| !pin.is_tie) {
        for (particle, piece) in particles.iter_many(state.particles.iter().map(|held| held.0)) {
            if bodies.get(particle.body).is_ok_and(|substance| substance.elasticity == ElasticModel::Fibers) {
                let shared = teleports.entry(piece.0).or_insert(motion.teleport);
                *shared = shared.filter(|_| motion.teleport.is_some());
            }
        }
    }
    for (piece, motion) in teleports.into_iter().filter_map(|(piece, motion)| Some((piece, motion?))) {
        commands.queue(move |world: &mut World| teleport_piece(world, piece, motion));
    }
}
