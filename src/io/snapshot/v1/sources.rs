//! How far the bodies, the emitters and the drains have got, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::sources::background_fill::FillJob;
use crate::plugin::sources::emitter::EmitterState;
use crate::plugin::sources::fill::FillQueue;
use crate::sim::collision::motion::LastSpeed;
use crate::sim::drain::DrainMotion;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    flows: SparseColumn<EmitterState>,
    drain_motions: SparseColumn<DrainMotion>,
    unfilled: Vec<SnapshotId>,
    /// The body that is being filled, and the ticks until it is due.
    order: Option<(SnapshotId, u32)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let FillQueue { bodies, order } = world.resource();
        let order = order.as_ref().map(|order| (ids.of(order.body), order.ticks));
        Self {
            flows: ids.take(world),
            drain_motions: ids.take(world),
            unfilled: bodies.iter().map(|&body| ids.of(body)).collect(),
            order,
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        ids.put(world, &self.flows);
        ids.put(world, &self.drain_motions);
        skip_filling(world, ids);
        let mut unfilled = world.resource_mut::<FillQueue>();
        unfilled.bodies.extend(self.unfilled.iter().filter_map(|&body| ids.get(body)));
        unfilled.order = self.order.map(|(body, ticks)| FillJob { body: ids.entity(body), ticks, sites: None });
    }
}

/// A snapshot's bodies have their particles already.
pub(crate) fn skip_filling(world: &mut World, ids: &EntityMap) {
    world.resource_mut::<FillQueue>().bodies.retain(|&body| !ids.has(body));
}

records! {
    struct Flow for EmitterState {
        last_run: Option<f64> => last_run,
        age: f64 => age,
        phase: f32 => phase,
        #[serde(default)]
        is_stalled: bool => is_stalled,
        #[serde(default)]
        backlog: usize => backlog,
    }

    struct DrainMotion for DrainMotion {
        poses: Option<[Isometry3d; 2]> => poses,
        last_speed: Option<LastSpeed> => last_speed,
    }
}
