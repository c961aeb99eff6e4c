//! How far the bodies and the emitters have got, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::body::Unfilled;
use super::emitter::Flow;
use crate::step::{Id, Ids, Kept};

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    flows: Kept<Flow>,
    unfilled: Vec<Id>,
}

impl Saved {
    pub fn take(world: &World, ids: &Ids) -> Self {
        let unfilled = world.resource::<Unfilled>().0.iter().map(|&body| ids.of(body)).collect();
        Self { flows: ids.take(world), unfilled }
    }

    pub fn put(&self, world: &mut World, ids: &Ids) {
        ids.put(world, &self.flows);
        skip_filling(world, ids);
        world.resource_mut::<Unfilled>().0.extend(self.unfilled.iter().filter_map(|&body| ids.get(body)));
    }
}

/// A snapshot's bodies have their particles already.
pub(crate) fn skip_filling(world: &mut World, ids: &Ids) {
    world.resource_mut::<Unfilled>().0.retain(|&body| !ids.has(body));
}
