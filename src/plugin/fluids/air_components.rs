//! The components of simulated air: the band that a game can lay over its liquids, and the lifetime of foam.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;

/// Lays a band of the entity's [`MadeOf`](crate::MadeOf), which must be a gas, on every liquid's surface. Waves and
/// jets then trap bubbles, which rise and gather as foam.
///
/// The band is made of particles. They are spawned and despawned as the surface moves, with no message.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
///     commands.spawn((AirBand::default(), MadeOf(substances.add(Substance::air()))));
/// }
/// ```
#[doc(alias = "air entrainment")]
#[doc(alias = "bubbles")]
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[reflect(Component, Default)]
#[require(SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::fluid::air"]
pub struct AirBand {}

/// The fraction of its life as foam that a gas particle has left, from 0 to 1.
///
/// The gas of an [`AirBand`] gets it once it has been under a liquid. Any other gas gets it at once.
#[derive(Component, Clone, Copy)]
pub(crate) struct FoamLifetime(pub f32);
