//! Paint in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SparseColumn};
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::paint_layer::texel::Texel;
use crate::surface::systems::painting::RestoredPaint;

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

records! {
    struct RestoredPaint(Vec<(u64, Vec<Texel>)> => 0) for RestoredPaint;

    struct Texel for Texel {
        wet: Vec4 => wet,
        dry: Vec4 => dry,
        dry_thickness: f32 => dry_thickness,
        dampness: f32 => dampness,
    }
}
