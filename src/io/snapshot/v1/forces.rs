//! The ages of the fields, and what the grabs hold, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::attachments::grab::GrabState;
use crate::plugin::cutting::LastEdge;
use crate::plugin::forces::field::FieldState;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    field_starts: SparseColumn<Option<f64>>,
    holds: SparseColumn<(Option<f64>, Vec<(SnapshotId, Vec3A)>)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        Self {
            field_starts: ids.take_with(world, |_, placement: &FieldState| placement.since),
            holds: ids.take_with(world, |_, hold: &GrabState| (hold.since, ids.of_each(&hold.particles))),
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        ids.put_with(world, &self.field_starts, |&since| {
            let mut placement = FieldState::default();
            placement.since = since;
            placement
        });
        ids.put_with(world, &self.holds, |(since, held)| GrabState { since: *since, particles: ids.each_entity(held) });
    }
}

records! {
    struct LastEdge(Option<[Vec3; 2]> => 0) for LastEdge;
}
