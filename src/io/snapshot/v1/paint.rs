//! Paint in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::snapshot::entity_map::{EntityMap, SparseColumn};
use crate::surface::paint::systems::RestoredPaint;
use crate::surface::surfels::store::SkinStore;

#[derive(Serialize, Deserialize, Default)]
pub(crate) struct Saved(SparseColumn<RestoredPaint>);

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let mut all: std::collections::BTreeMap<_, _> =
            ids.take::<RestoredPaint>(world).iter().map(|(id, it)| (id, it.clone())).collect();
        let waiting = Vec::from_iter(all.keys().copied());
        for skin in world.get_resource::<SkinStore>().into_iter().flat_map(SkinStore::iter) {
            if let Some(coat) =
                skin.coat.as_ref().filter(|_| ids.has(skin.owner) && !waiting.contains(&ids.of(skin.owner)))
            {
                all.entry(ids.of(skin.owner))
                    .or_default()
                    .0
                    .extend(coat.daubs.iter().map(|daub| (daub.key, daub.texels.clone())));
            }
        }
        all.values_mut().for_each(|paint| paint.0.sort_by_key(|daub| daub.0));
        Self(all.into_iter().collect())
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        ids.put(world, &self.0);
    }
}
