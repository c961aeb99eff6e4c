//! How far the bodies, the emitters and the drains have got, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::body::Unfilled;
use super::drain::DrainMotion;
use super::emitter::Flow;
use super::order::Order;
use crate::step::{Id, Ids, Kept};

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    flows: Kept<Flow>,
    drain_motions: Kept<DrainMotion>,
    unfilled: Vec<Id>,
    /// The body that is being filled, and the ticks until it is due.
    order: Option<(Id, u32)>,
}

impl Saved {
    pub fn take(world: &World, ids: &Ids) -> Self {
        let Unfilled { bodies, order } = world.resource();
        let order = order.as_ref().map(|order| (ids.of(order.body), order.ticks));
        Self {
            flows: ids.take(world),
            drain_motions: ids.take(world),
            unfilled: bodies.iter().map(|&body| ids.of(body)).collect(),
            order,
        }
    }

    pub fn put(&self, world: &mut World, ids: &Ids) {
        ids.put(world, &self.flows);
        ids.put(world, &self.drain_motions);
        skip_filling(world, ids);
        let mut unfilled = world.resource_mut::<Unfilled>();
        unfilled.bodies.extend(self.unfilled.iter().filter_map(|&body| ids.get(body)));
        unfilled.order = self.order.map(|(body, ticks)| Order { body: ids.entity(body), ticks, sites: None });
    }
}

/// A snapshot's bodies have their particles already.
pub(crate) fn skip_filling(world: &mut World, ids: &Ids) {
    world.resource_mut::<Unfilled>().bodies.retain(|&body| !ids.has(body));
}
