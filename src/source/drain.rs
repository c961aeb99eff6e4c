//! Removes particles that enter a drain or leave the world.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::collider::{Region, Shapes};
use crate::geometry::{Bounds, ParticleShape};
use crate::particles::{Awake, Particle, ParticlePosition, ParticleVelocity, Stirs};
use crate::step::Serial;
use crate::step::{MAX_SPEED, Problems, Settings, SubstepClock};

/// Despawns every particle that enters the shape, which its entity's [`Transform`] places.
#[derive(Component, Reflect, Debug, Clone, PartialEq, Serialize, Deserialize)]
#[reflect(Component)]
#[require(Transform, Mouth, Serial)]
#[non_exhaustive]
pub struct ParticleDrain {
    /// The region that swallows particles.
    pub shape: ParticleShape,
}

impl ParticleDrain {
    /// A drain of this shape.
    pub fn new(shape: impl Into<ParticleShape>) -> Self {
        Self { shape: shape.into() }
    }
}

/// Sent for each particle that a drain swallowed or that passed
/// [`world_radius`](crate::SlushSettings::world_radius). The particle is despawned by then.
#[derive(Message, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleRemoved {
    /// The particle, or the piece of an [`ElementBody`](crate::ElementBody).
    pub particle: Entity,
    /// The body or emitter that it came from.
    pub body: Entity,
    /// Where it was, in m.
    pub position: Vec3,
    /// The drain, or none if it left the world.
    pub drain: Option<Entity>,
}

#[derive(Component, Default)]
pub(crate) struct Mouth(pub Region);

pub(super) fn drain(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    (mut problems, mut stirs): (ResMut<Problems>, ResMut<Stirs>),
    mut drains: Query<(Entity, Ref<ParticleDrain>, &mut Mouth)>,
    mut open: Local<Vec<(Entity, Bounds)>>,
    particles: Query<(Entity, &Particle, &ParticlePosition, &ParticleVelocity), Awake>,
    shapes: Shapes,
    settings: Res<Settings>,
    clock: Res<SubstepClock>,
) {
    open.clear();
    for (entity, drain, mut mouth) in &mut drains {
        mouth.0.follow(entity, Ok(&drain.shape), drain.is_changed(), "drain", &shapes, &mut problems);
        open.extend(mouth.0.bounds().map(|bounds| (entity, bounds)));
    }
    stirs.extend(open.iter().map(|&(_, bounds)| bounds));
    let is_out = |any: bool, at: &ParticlePosition| {
        any | at.to_array().iter().fold(false, |any, it| any | (it.abs() > settings.world_radius))
    };
    if open.is_empty() && !particles.contiguous_iter().into_iter().flatten().any(|it| it.2.iter().fold(false, is_out)) {
        return;
    }
    for (particle, &Particle { body }, &ParticlePosition(position), velocity) in &particles {
        // A fast particle can pass right through a drain in one tick, so its whole way is tested.
        let swallows = |&&(drain, bounds): &&(Entity, Bounds)| {
            let way = velocity.clamp_length_max(MAX_SPEED) * clock.tick();
            bounds.overlaps(Bounds::around([position - way, position]))
                && drains.get(drain).is_ok_and(|(_, _, mouth)| mouth.0.is_passed(position, way, settings.spacing))
        };
        let drain = open.iter().find(swallows).map(|&(drain, _)| drain);
        let distance = position.abs().max_element();
        if drain.is_some() || distance > settings.world_radius && position.is_finite() {
            commands.entity(particle).try_despawn();
            removed.write(ParticleRemoved { particle, body, position, drain });
        }
    }
}
