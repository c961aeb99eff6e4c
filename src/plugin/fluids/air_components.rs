//! The band of air that a game can lay over its liquids, and the age of each gas particle.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;

/// Lays a band of the entity's [`MadeOf`](crate::MadeOf), which must be a gas, on every liquid's surface. Waves and jets then trap
/// bubbles, which rise and gather as foam.
///
/// The band is made of particles. They are spawned and despawned as the surface moves, with no message.
#[derive(Component, Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq)]
#[reflect(Component, Default)]
#[require(SpawnIndex)]
#[non_exhaustive]
#[type_path = "bevy_slush::fluid::air"]
pub struct AirBand {}

/// On gas that has been poured, or under a liquid: the share of its life as foam that it has left.
#[derive(Component, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct FoamLifetime(pub f32);
