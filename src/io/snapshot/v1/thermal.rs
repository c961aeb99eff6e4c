//! When heat is next due, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::plugin::domain::DefaultDomain;
use crate::plugin::thermal::reassignment;
use crate::sim::thermal::conduction::Conduction;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    owed: f32,
    fastest: f32,
}

/// A particle that a game has given to another body since the last tick would not look edited once it is restored.
pub(crate) fn convert_reassigned(world: &mut World) {
    _ = world.run_system_cached(reassignment::convert);
}

impl Saved {
    pub fn capture(world: &World) -> Self {
        let Conduction { owed, fastest, .. } = world.resource::<DefaultDomain>().conduction;
        Self { owed, fastest }
    }

    pub fn restore(&self, world: &mut World) {
        let conduction = &mut world.resource_mut::<DefaultDomain>().conduction;
        (conduction.owed, conduction.fastest) = (self.owed, self.fastest);
    }
}
