//! The ages of the fields, and what the grabs hold, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::field::Placement;
use super::grab::Hold;
use crate::step::{Id, Ids, Kept};

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    field_starts: Kept<Option<f64>>,
    holds: Kept<(Option<f64>, Vec<(Id, Vec3A)>)>,
}

impl Saved {
    pub fn take(world: &World, ids: &Ids) -> Self {
        Self {
            field_starts: ids.take_with(world, |_, placement: &Placement| placement.since),
            holds: ids.take_with(world, |_, hold: &Hold| (hold.since, ids.of_each(&hold.particles))),
        }
    }

    pub fn put(&self, world: &mut World, ids: &Ids) {
        ids.put_with(world, &self.field_starts, |&since| {
            let mut placement = Placement::default();
            placement.since = since;
            placement
        });
        ids.put_with(world, &self.holds, |(since, held)| Hold { since: *since, particles: ids.each_entity(held) });
    }
}
