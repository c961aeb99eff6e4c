//! The section of a snapshot that holds the progress of the emitters, the drains and the filling of bodies.
//!
//! It reads and writes their state components and the [`FillQueue`]. A fill that was running in the background starts
//! again, and is due on the same tick.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::domain::DomainWorld;
use crate::plugin::sources::background_fill::FillJob;
use crate::plugin::sources::emitter::EmitterState;
use crate::plugin::sources::fill::FillQueue;
use crate::sim::collision::motion::LastSpeed;
use crate::sim::drain::DrainMotion;

/// The saved state of the sources and the drains.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The state of each emitter.
    flows: SparseColumn<EmitterState>,
    drain_motions: SparseColumn<DrainMotion>,
    /// The bodies that are waiting to be filled, in order.
    unfilled: Vec<SnapshotId>,
    /// The body that is being filled in the background, and the number of ticks until it is due.
    order: Option<(SnapshotId, u32)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let unfilled = world.resource::<FillQueue>().bodies.iter().map(|&body| ids.id_of(body)).collect();
        Self {
            flows: ids.capture(world),
            drain_motions: ids.capture(world),
            unfilled,
            ..Self::capture_domain(world, ids)
        }
    }

    /// Captures only the current domain's fill in the background.
    pub fn capture_domain(world: &World, ids: &EntityMap) -> Self {
        let job = world.domain_res::<Option<FillJob>>().as_ref();
        Self { order: job.map(|job| (ids.id_of(job.body), job.ticks_left)), ..default() }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        ids.restore(world, &self.flows);
        ids.restore(world, &self.drain_motions);
        skip_filling(world, ids);
        let mut queue = world.resource_mut::<FillQueue>();
        queue.bodies.extend(self.unfilled.iter().filter_map(|&body| ids.get(body)));
        self.restore_domain(world, ids);
    }

    /// Restores only the current domain's fill in the background.
    pub fn restore_domain(&self, world: &mut World, ids: &EntityMap) {
        *world.domain_res_mut() =
            self.order.map(|(body, ticks)| FillJob { body: ids.entity(body), ticks_left: ticks, sites: None });
    }
}

/// Removes a snapshot's bodies from the fill queue, since they have their particles already.
pub(crate) fn skip_filling(world: &mut World, ids: &EntityMap) {
    world.resource_mut::<FillQueue>().bodies.retain(|&body| !ids.contains(body));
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
#[serde(default)]
last_motion: Option<(Vec3, LastSpeed)> => last_motion,
#[serde(default)]
last_velocity: Vec3 => last_velocity,
    }

    struct DrainMotion for DrainMotion {
        poses: Option<[Isometry3d; 2]> => poses,
        last_speed: Option<LastSpeed> => last_speed,
    }
}
