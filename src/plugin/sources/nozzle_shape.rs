//! The shapes of an emitter's opening, and the streams of particles that fill each.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::substance::check_range;
use crate::geometry::sampling::lattice::{disc_sites, rectangle_sites, ring_sites};

/// The shape of the opening of a [`ParticleEmitter`](crate::ParticleEmitter), across its jet.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
#[type_path = "bevy_slush::source::emitter"]
pub enum NozzleShape {
    /// A disc of the emitter's radius.
    #[default]
    Disc,
    /// A ring between this inner radius in m and the emitter's.
    Ring(f32),
    /// A slot of this length in m, which is twice the emitter's radius wide. It lies level in the entity's frame, or
    /// along its x axis if the jet is upright.
    Slot(f32),
}

impl NozzleShape {
    /// Says what is wrong if it does not fit a nozzle of this `radius`, or is longer than `max_length`, both in m.
    pub(super) fn check(self, radius: f32, max_length: f32) -> Result<(), String> {
        match self {
            Self::Disc => Ok(()),
            Self::Ring(inner) => check_range("nozzle", inner, 0.0..=0.999 * radius, " m, within the `radius`"),
            Self::Slot(length) => check_range("nozzle", length, 1e-4 * max_length..=max_length, " m at this spacing"),
        }
    }

    /// The position of each stream in the opening, and the distance between the particles of one, in m. `scale`
    /// multiplies the opening's width and height.
    pub(super) fn sites(self, radius: f32, scale: f32, spacing: f32) -> (Vec<Vec2>, f32) {
        match self {
            Self::Disc => disc_sites(radius * scale, spacing),
            Self::Ring(inner) => ring_sites(inner * scale, radius * scale, spacing),
            Self::Slot(length) => rectangle_sites(Vec2::new(length, 2.0 * radius) * scale, spacing),
        }
    }

    /// The directions of the opening's x and y, for a jet along `direction`.
    pub(super) fn axes(self, direction: Dir3) -> (Vec3, Vec3) {
        let Self::Slot(_) = self else { return direction.any_orthonormal_pair() };
        let level = Vec3::Y.cross(*direction).normalize_or(Vec3::X);
        (level, direction.cross(level))
    }

    /// The distance from the opening's centre to its furthest point, in m.
    pub(super) fn outer_radius(self, radius: f32) -> f32 {
        if let Self::Slot(length) = self { radius.hypot(0.5 * length) } else { radius }
    }
}
