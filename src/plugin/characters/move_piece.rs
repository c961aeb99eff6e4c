//! The command with which a game pushes, turns or teleports a whole piece of a solid.

use bevy::prelude::*;

use super::teleport::teleport_piece;
use crate::config::substance::{MadeOf, check_range};
use crate::plugin::domain::{DomainMember, PerDomain};
use crate::plugin::particles::{ParticlePosition, ParticleVelocity};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::solids::pieces::{ParticlePiece, SoftBodyPiece, SolidPiece};
use crate::plugin::tick::FinishBackgroundSteps;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;

/// An entity command that moves a [`SolidPiece`] as a whole, and leaves its wobble as it is. Given to a body, it moves
/// that body's heaviest piece.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn hop(mut commands: Commands, hero: Single<Entity, With<ParticleBody>>, particles: ParticleQuery) {
///     if particles.ground(*hero).is_some() {
///         commands.entity(*hero).queue(MovePiece::Push(Vec3::Y * 4.0));
///     }
/// }
/// ```
#[doc(alias = "impulse", alias = "teleport")]
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum MovePiece {
    /// Adds this to its velocity, in m/s.
    Push(Vec3),
    /// Adds this to its angular velocity about its centre of mass, in rad/s.
    Spin(Vec3),
    /// Puts its centre of mass at this position, and gives it this rotation. Its velocity turns with it.
    Teleport(Isometry3d),
}

impl MovePiece {
    fn check(self) -> Result<(), String> {
        match self {
            Self::Push(velocity) => check_range("Push", velocity.length(), 0.0..=MAX_SPEED, " m/s"),
            Self::Spin(spin) => check_range("Spin", spin.length(), 0.0..=1e3, " rad/s"),
            Self::Teleport(pose) => check_range("Teleport", pose.translation.length(), 0.0..=1e7, " m from the origin")
                .and(check_range("rotation", pose.rotation.length(), 0.99..=1.01, " in length")),
        }
    }

    /// Moves the piece with this entity.
    fn move_piece(self, world: &mut World, entity: Entity) {
        let is_elements = world.get::<SoftBodyPiece>(entity).is_some();
        // A change of velocity is added to a background step's result, but the other edits cannot be.
        if is_elements || matches!(self, Self::Teleport(_)) {
            FinishBackgroundSteps.apply(world);
        }
        let (Some(&piece), Some(&transform)) = (world.get::<SolidPiece>(entity), world.get::<Transform>(entity)) else {
            return;
        };
        let (push, spin, motion) = match self {
            Self::Push(velocity) => (velocity, Vec3::ZERO, None),
            Self::Spin(spin) => (Vec3::ZERO, spin, None),
            Self::Teleport(pose) => {
                let pose = Isometry3d::new(pose.translation, pose.rotation.normalize());
                (Vec3::ZERO, Vec3::ZERO, Some(pose * transform.to_isometry().inverse()))
            }
        };
        let velocity_change = |position: Vec3| push + spin.cross(position - transform.translation);
        if is_elements {
            move_elements(world, (piece.body, entity), velocity_change, motion);
        } else if let Some(motion) = motion {
            teleport_piece(world, entity, motion);
        } else {
            let mut particles = world.query::<(&ParticlePiece, &ParticlePosition, &mut ParticleVelocity)>();
            for (_, position, mut velocity) in particles.iter_mut(world).filter(|it| it.0.0 == entity) {
                velocity.0 += velocity_change(position.0);
            }
        }
        // The piece's own components follow at once, so that a further command in this frame starts from them.
        let Isometry3d { rotation: turn, .. } = motion.unwrap_or_default();
        let (velocity, angular_velocity) = (turn * piece.velocity + push, turn * piece.angular_velocity + spin);
        let translation = motion.map_or(transform.translation, |motion| motion * transform.translation);
        let transform = Transform { translation, rotation: turn * transform.rotation, ..transform };
        world.entity_mut(entity).insert((SolidPiece { velocity, angular_velocity, ..piece }, transform));
    }
}

impl EntityCommand for MovePiece {
    type Out = ();

    fn apply(self, entity: EntityWorldMut) {
        let (target, is_body) = (entity.id(), entity.contains::<MadeOf>());
        let world = entity.into_world_mut();
        let mut pieces = world.query::<(Entity, &SolidPiece)>();
        let own = pieces.iter(world).filter(|&(entity, piece)| entity == target || piece.body == target);
        let heaviest = own.max_by_key(|(_, piece)| (piece.mass.to_bits(), !piece.number)).map(|(entity, _)| entity);
        // A body that has not been filled yet, or has melted, is no mistake.
        let found =
            if heaviest.is_some() || is_body { Ok(()) } else { Err("it is neither a body nor a `SolidPiece`".into()) };
        match (self.check().and(found), world.get_resource_mut::<Problems>()) {
            (Ok(()), _) => heaviest.into_iter().for_each(|piece| self.move_piece(world, piece)),
            (Err(cause), Some(mut problems)) => {
                problems.error(target, "move", || format!("a `MovePiece` is ignored: {cause}"))
            }
            (Err(_), None) => {}
        }
    }
}

/// Changes the velocities of the nodes of an element body's piece, and moves them by a rigid motion in the world.
fn move_elements(
    world: &mut World,
    (body, entity): (Entity, Entity),
    velocity_change: impl Fn(Vec3) -> Vec3,
    motion: Option<Isometry3d>,
) {
    let Some(domain) = DomainMember::id_of(world.get(body)) else { return };
    let pieces = &mut world.resource_mut::<PerDomain<Domain>>().into_inner()[domain].soft_pieces;
    for (piece, soft) in pieces.list.iter_mut().zip(&mut pieces.bodies).filter(|(piece, _)| piece.entity == entity) {
        let motion = motion.unwrap_or_default();
        for (velocity, position) in soft.velocities.iter_mut().zip(&mut soft.positions) {
            *velocity = motion.rotation * *velocity + Vec3A::from(velocity_change((soft.origin + *position).into()));
            *position = motion.rotation * *position;
        }
        (soft.origin, piece.rest_time) = (motion * soft.origin, 0.0);
        soft.update_geometry();
    }
}
