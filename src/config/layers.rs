//! Collision layers: the bit masks that say which things interact.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// Collision layers, which say what interacts with what. Put it on a body, an emitter, a collider, a sensor, a force
/// field, an explosion or a grab.
///
/// Two things meet if each is in a layer that the other's filter has. A body always meets itself. The bits mean what
/// they do in Avian and Rapier, and an engine's collider without this component uses the engine's own layers.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// const WATER: u32 = 1 << 1;
///
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     let water = MadeOf(substances.add(Substance::water()));
///     commands.spawn((ParticleBody::new(Sphere::new(0.3)), water, ParticleLayers::new(WATER, u32::MAX)));
///     // A grate that stops everything but the water.
///     commands.spawn((ParticleCollider::new(Cuboid::new(1.0, 0.1, 1.0)), ParticleLayers::new(1, !WATER)));
/// }
/// ```
#[doc(alias = "CollisionLayers")]
#[doc(alias = "CollisionGroups")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq)]
#[reflect(Component, Default)]
#[type_path = "bevy_slush::particles::bodies"]
pub struct ParticleLayers {
    /// The layers that it is in, one to a bit.
    pub memberships: u32,
    /// The layers that it meets.
    pub filters: u32,
}

impl Default for ParticleLayers {
    /// In the first layer, and meeting all.
    fn default() -> Self {
        Self::new(1, u32::MAX)
    }
}

impl ParticleLayers {
    /// In every layer, and meeting all.
    pub const ALL: Self = Self::new(u32::MAX, u32::MAX);

    /// Makes layers from the two bit masks.
    pub const fn new(memberships: u32, filters: u32) -> Self {
        Self { memberships, filters }
    }

    /// Whether things in these layers interact with things in the `other` layers.
    #[inline]
    pub const fn meets(self, other: Self) -> bool {
        self.memberships & other.filters != 0 && other.memberships & self.filters != 0
    }
}
