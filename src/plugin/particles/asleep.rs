//! The mark of a sleeping particle, and how any subject says where it disturbs the peace.

use bevy::prelude::*;

use crate::geometry::aabb::Aabb;

/// On a particle that has come to rest, with all that it touches, and so is not stepped.
///
/// It is still drawn, sensed and queried, and still presses on what holds it up. Any touch, force, heat or edit
/// wakes it. So does removing this.
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component)]
#[type_path = "bevy_slush::particles::asleep"]
pub struct ParticleAsleep {
    /// The number of the sleeper that it is part of.
    pub(crate) sleeper: u32,
}

pub(crate) type Awake = Without<ParticleAsleep>;

/// No particle in one of these boxes may sleep in this tick.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct WakeRegions(Vec<Aabb>);

pub(super) fn clear_wake_regions(mut wake_regions: ResMut<WakeRegions>) {
    wake_regions.clear();
}
