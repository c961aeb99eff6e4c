//! The solid particles that are pinned or frozen to a collider in this tick, and the impulses on the pins.
//!
//! `PrepareSystems::AttachParticles` fills the lists, and the `Integrate` stage turns them into constraints.

use super::constraint::PinHolder;
use super::springs::Spring;
use crate::math::prelude::*;
use crate::sim::attachment::AttachmentTarget;
use crate::sim::solid::particle::ParticleHandle;

/// The attachments of solid particles in this tick.
#[derive(Default)]
pub(crate) struct AttachmentTargets {
    /// Each attached particle, with where it must go and what holds it.
    pub targets: Vec<(ParticleHandle, AttachmentTarget, PinHolder)>,
    /// The springs of springy pins, ties and skeletons.
    pub springs: Vec<Spring>,
    /// Each pin's entity, and the impulse that the particles have given it in this tick, in N·s.
    pub pin_impulses: Vec<(Entity, Vec3A)>,
}

impl AttachmentTargets {
    /// The particles that are pinned or frozen to a collider.
    pub fn attached_particles(&self) -> impl Iterator<Item = ParticleHandle> {
        self.targets.iter().map(|target| target.0)
    }
}
