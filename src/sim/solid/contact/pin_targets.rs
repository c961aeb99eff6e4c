//! The solid particles that pins and frost hold in this tick.

use super::constraint::PinHolder;
use crate::math::prelude::*;
use crate::sim::attachment::AttachmentTarget;
use crate::sim::solid::particle::ParticleHandle;

#[derive(Default)]
pub(crate) struct AttachmentTargets {
    pub places: Vec<(ParticleHandle, AttachmentTarget, PinHolder)>,
    /// Each pin, and the impulse that it has been given in this tick, in N·s.
    pub pins: Vec<(Entity, Vec3A)>,
}

impl AttachmentTargets {
    /// The particles that are pinned or frozen fast.
    pub fn held(&self) -> impl Iterator<Item = ParticleHandle> {
        self.places.iter().map(|place| place.0)
    }
}
