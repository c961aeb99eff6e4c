//! The section of a snapshot that holds the start times of the force fields, and the particles that each grab holds.
//!
//! It reads and writes their state components. The record of a blade's last edge is declared here too.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::attachments::Attachment;
use crate::plugin::attachments::grab::GrabState;
use crate::plugin::cutting::LastEdge;
use crate::plugin::forces::field::FieldState;

/// The saved state of the force fields and the grabs.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The simulated time at which each field was added, in s.
    field_starts: SparseColumn<Option<f64>>,
    /// The simulated time at which each grab was inserted, in s, and its particles with their positions in its frame,
    /// in m.
    holds: SparseColumn<(Option<f64>, Vec<(SnapshotId, Vec3A)>)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        Self {
            field_starts: ids.capture_with(world, |_, field: &FieldState| field.start_time),
            holds: ids.capture_with(world, |_, grab: &GrabState| (grab.start_time, ids.to_ids(&grab.particles))),
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        ids.restore_with(world, &self.field_starts, |&since| {
            let mut field = FieldState::default();
            field.start_time = since;
            field
        });
        ids.restore_with(world, &self.holds, |(since, held)| {
            GrabState(Attachment { start_time: *since, particles: ids.to_entities(held), ..default() })
        });
    }
}

records! {
    struct LastEdge(Option<[Vec3; 2]> => 0) for LastEdge;
}
