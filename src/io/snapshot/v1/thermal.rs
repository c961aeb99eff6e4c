//! The section of a snapshot that decides when heat is next conducted.
//!
//! It reads and writes two values of the domain's [`Conduction`]. Temperatures are saved with the particles.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::plugin::domain::DomainWorld;
use crate::plugin::thermal::reassignment;
use crate::sim::domain::Domain;
use crate::sim::thermal::conduction::Conduction;
use bevy::ecs::system::RunSystemOnce;

/// The saved schedule of heat conduction.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The simulated time for which no heat has been conducted yet, in s.
    owed: f32,
    /// The highest rate at which any particle's temperature relaxes towards those around it, in 1/s.
    fastest: f32,
}

/// Converts the particles that a game has given to another body since the last tick. It must run before a snapshot is
/// taken, since that edit cannot be detected after a restore.
pub(crate) fn convert_reassigned(world: &mut World) {
    _ = world.run_system_once(reassignment::convert_reassigned);
}

impl Saved {
    pub fn capture(world: &World) -> Self {
        let Conduction { pending_time: owed, max_rate: fastest, .. } = world.domain_res::<Domain>().conduction;
        Self { owed, fastest }
    }

    pub fn restore(&self, world: &mut World) {
        let conduction = &mut world.domain_res_mut::<Domain>().conduction;
        (conduction.pending_time, conduction.max_rate) = (self.owed, self.fastest);
    }
}
