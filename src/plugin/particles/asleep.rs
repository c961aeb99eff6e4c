//! The marker of a sleeping particle, and the list of regions in which particles must be awake.
//!
//! `WakeRegions` is cleared in `PrepareSystems::Cleanup`. Any system that is about to disturb particles adds a box to
//! it, and `PrepareSystems::Wake` wakes the sleeping islands there. Sleep itself is in `plugin::sleep`.

use bevy::prelude::*;

use crate::geometry::aabb::Aabb;
use crate::plugin::domain::{DomainResMut, ThisDomain};

/// Marks a particle that has come to rest, together with all that it touches, and so is not simulated.
///
/// It is still drawn, sensed and queried, and still presses on what holds it up. Any contact, force, heat or edit wakes
/// it. So does removing this component.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn log_when_settled(awake: Query<(), (With<Particle>, Without<ParticleAsleep>)>) {
///     if awake.is_empty() {
///         info!("everything has come to rest");
///     }
/// }
/// ```
#[doc(alias = "Sleeping")]
#[derive(Component, Reflect, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component)]
#[type_path = "bevy_slush::particles::asleep"]
pub struct ParticleAsleep {
    /// The number of the sleeping island that it belongs to.
    pub(crate) sleeper: u32,
}

/// A query filter for the particles of the system's domain that are not asleep.
pub(crate) type Awake = (Without<ParticleAsleep>, ThisDomain);

/// The boxes, in world space, in which no particle of a domain may sleep in this tick.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct WakeRegions(Vec<Aabb>);

/// The wake regions of what serves all domains, such as fields and pins.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct SharedWakeRegions(Vec<Aabb>);

/// Forgets the last tick's wake regions.
pub(super) fn clear_wake_regions(mut wake_regions: DomainResMut<WakeRegions>) {
    wake_regions.clear();
}

/// Forgets the last tick's shared wake regions.
pub(super) fn clear_shared_wake_regions(mut shared: ResMut<SharedWakeRegions>) {
    shared.clear();
}

/// Adds the shared wake regions to the domain's own.
pub(super) fn add_shared_wake_regions(mut wake_regions: DomainResMut<WakeRegions>, shared: Res<SharedWakeRegions>) {
    wake_regions.extend_from_slice(&shared);
}
