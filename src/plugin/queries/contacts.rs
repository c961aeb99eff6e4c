//! The public types that tell a game of contacts. `contact_events` fills and sends them.

use bevy::prelude::*;

use crate::config::substance::Substance;

/// Asks for the contacts of a body of particles or elements, an emitter, a collider or a rigid body.
///
/// With it on either of two things that touch, [`ParticleContactStarted`] and [`ParticleContactEnded`]
/// are sent for the pair. It also holds the entity's present contacts.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands) {
///     commands.spawn((ParticleCollider::new(Sphere::new(0.2)), ParticleContacts::default())).observe(
///         |hit: On<ParticleContactStarted>| info!("hit by {} at {} m/s", hit.body, hit.closing_speed),
///     );
/// }
/// ```
#[doc(alias = "CollisionEventsEnabled")]
#[doc(alias = "CollidingEntities")]
#[doc(alias = "contact listener")]
#[derive(Component, Reflect, Debug, Clone, Default, PartialEq)]
#[reflect(Component, Default)]
#[non_exhaustive]
#[type_path = "bevy_slush::sense::contacts"]
pub struct ParticleContacts {
    /// Whether [`particles`](Self::particles) is filled.
    pub lists_particles: bool,
    #[reflect(ignore)]
    pub(crate) pairs: Vec<ParticleContact>,
    #[reflect(ignore)]
    pub(crate) particles: Vec<ParticleTouch>,
}

impl ParticleContacts {
    /// Turns on [`lists_particles`](Self::lists_particles).
    #[must_use]
    pub fn listing_particles(self) -> Self {
        Self { lists_particles: true, ..self }
    }

    /// The contacts that have started and not ended, each with the impulse of the last tick.
    pub fn pairs(&self) -> &[ParticleContact] {
        &self.pairs
    }

    /// Each particle that took part in one of the entity's contacts in the last tick. It is empty unless
    /// [`lists_particles`](Self::lists_particles) is on.
    pub fn particles(&self) -> &[ParticleTouch] {
        &self.particles
    }
}

/// The particles of one body or emitter against a collider, or against those of another body.
#[doc(alias = "contact pair")]
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleContact {
    /// The body or emitter that the particles came from.
    pub body: Entity,
    /// The collider, or the other body.
    pub other: Entity,
    /// The middle of where they touch, in m.
    pub point: Vec3,
    /// The mean direction from `other` to `body`.
    pub normal: Vec3,
    /// The impulse that `other` gave `body`, friction included, in N·s.
    pub impulse: Vec3,
    /// The highest speed at which a particle was approaching, in m/s.
    pub closing_speed: f32,
    /// How many of the body's particles touch.
    pub particles: usize,
    /// What the body is made of.
    pub substance: AssetId<Substance>,
}

/// One particle's part in a contact.
#[doc(alias = "contact point")]
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleTouch {
    /// The particle, or the piece of an [`ElementBody`](crate::ElementBody).
    pub particle: Entity,
    /// The collider, or the other body.
    pub other: Entity,
    /// Where it touches, in m.
    pub point: Vec3,
    /// The direction from `other` to the particle.
    pub normal: Vec3,
    /// The impulse that it was given in the last tick, in N·s.
    pub impulse: Vec3,
}

/// Two things have begun to touch. The impulse is that of the first tick.
///
/// It is one message for the pair, and an observer event on each of the two that has [`ParticleContacts`].
#[doc(alias = "CollisionStart")]
#[doc(alias = "OnCollisionEnter")]
#[derive(Message, EntityEvent, Deref, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleContactStarted {
    /// The entity that asked for it.
    pub entity: Entity,
    /// The contact. Between two bodies, `entity` is its `body`.
    #[deref]
    pub contact: ParticleContact,
}

/// Two things have been apart for a tenth of a second, or one of them is gone. One follows every
/// [`ParticleContactStarted`], with the place where they last touched and all the impulse since the start.
#[doc(alias = "CollisionEnd")]
#[doc(alias = "OnCollisionExit")]
#[derive(Message, EntityEvent, Deref, Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ParticleContactEnded {
    /// The entity that asked for it. It may have been despawned.
    pub entity: Entity,
    /// The contact. Between two bodies, `entity` is its `body`.
    #[deref]
    pub contact: ParticleContact,
}
