//! Pins and grabs, which attach matter to an entity.
//!
//! A pin is a constraint, and a grab is a force of limited strength. They share the rest: a `Reach` says what they may
//! take, and an `Attachment` lists the particles that they have taken. `soft_bodies` applies the same `Reach` to the
//! surface points of soft bodies.

pub(crate) mod anchor_motion;
pub(crate) mod frozen;
pub(crate) mod grab;
pub(crate) mod pin;
mod soft_bodies;

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use self::pin::ParticlePin;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::config::layers::ParticleLayers;
use crate::geometry::scaled_shape::ScaledShape;
use crate::plugin::domain::{DomainApp, has_soft_bodies};
use crate::sim::particles::set::ParticleSet;

/// The region from which a pin or a grab takes matter, in its own frame.
#[derive(Clone, Copy)]
enum Reach<'a> {
    /// The shape of a pin.
    Shape(&'a ScaledShape),
    /// The ball of a grab, with its radius in m. It takes only what meets its layers.
    Ball(f32, ParticleLayers),
}

impl Reach<'_> {
    /// Whether it takes a point of matter that is in these `layers` and is sampled every `resolution` metres.
    fn contains(self, point: Vec3, layers: ParticleLayers, resolution: f32) -> bool {
        match self {
            // The margin keeps rounding from deciding about points that lie on the shape's surface.
            Self::Shape(shape) => shape.contains(point) || shape.is_near(point, 1e-3 * resolution),
            Self::Ball(radius, own_layers) => point.length() <= radius && own_layers.meets(layers),
        }
    }
}

/// The particles that one pin or grab holds.
#[derive(Default)]
pub(crate) struct Attachment {
    /// The simulated time at which the pin or grab was last renewed, in s. It is `None` until its first tick.
    pub start_time: Option<f64>,
    /// Each held particle, and its position in the holder's frame, in m.
    pub particles: Vec<(Entity, Vec3A)>,
    /// Whether it held nothing as this tick began, so that every domain may give it particles.
    pub is_taking: bool,
}

impl Attachment {
    /// Whether a holder that lets go after `release` seconds has done so at the simulated time `now`.
    fn is_released(&self, now: f64, release: f32) -> bool {
        now - self.start_time.unwrap_or(now) >= release.into()
    }

    /// Takes the particles in `reach` of a holder at `pose` whose slots are `eligible`, if it is taking any.
    fn take_hold(
        &mut self,
        (pose, reach): (Isometry3d, Reach),
        particles: &ParticleSet,
        spacing: f32,
        eligible: impl Fn(usize) -> bool,
    ) {
        if !self.is_taking {
            return;
        }
        for slot in (0..particles.count).filter(|&slot| eligible(slot)) {
            let local_position = pose.inverse_transform_point(particles.positions[slot].truncate());
            if reach.contains(local_position.into(), particles.source(slot).layers, spacing) {
                self.particles.push((particles.metadata[slot].entity, local_position));
            }
        }
    }

    /// The slot of each held particle that is awake, and its position in the holder's frame.
    fn slots(&self, particles: &ParticleSet) -> impl Iterator<Item = (usize, Vec3A)> {
        self.particles.iter().filter_map(|&(particle, position)| Some((particles.slot(particle)?, position)))
    }
}

/// Adds the systems of pins and grabs.
pub(crate) fn plugin(app: &mut App) {
    let follow = (anchor_motion::track_poses, pin::add_wake_regions, pin::renew, grab::add_wake_regions, grab::renew);
    app.add_observer(pin::wake_released_particles::<Remove, ParticlePin>)
        .add_observer(pin::wake_released_particles::<Add, Disabled>)
        .add_observer(anchor_motion::shift_origin)
        .add_systems(SlushPrepare, follow.chain().in_set(PrepareSystems::Anchors))
        .add_domain_systems(SlushPrepare, || {
            let attach = (
                grab::attach_particles,
                pin::read_pins,
                pin::embedded::free_embedded_rope,
                frozen::read_frozen_attachments,
            );
            (
                soft_bodies::update_attachments.run_if(has_soft_bodies).in_set(PrepareSystems::AttachSoftBodies),
                attach.chain().in_set(PrepareSystems::AttachParticles),
            )
        })
        .add_domain_systems(SlushPublish, || pin::publish_loads.in_set(PublishSystems::PinLoads));
}
