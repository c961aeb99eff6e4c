//! Paint in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::snapshot::entity_map::{EntityMap, SparseColumn};
use crate::surface::paint::paint_layer::PaintLayer;
use crate::surface::paint::surfel_texels::{MAX_SIDE, SurfelTexels};
use crate::surface::paint::texel::Texel;
use crate::surface::surfels::store::SkinStore;
use crate::surface::surfels::surfel::Surfel;

/// Waits on an entity until that has its skin again: each daub's key and texels.
#[derive(Component, Serialize, Deserialize, Clone, Default)]
pub(crate) struct RestoredPaint(Vec<(u64, Vec<Texel>)>);

impl RestoredPaint {
    pub fn put(&self, coat: &mut PaintLayer, base: &[Surfel]) {
        let is_grid = |texels: &[Texel]| (0..=MAX_SIDE.ilog2()).any(|level| texels.len() == 1 << (2 * level));
        let sound = self.0.iter().filter(|(_, texels)| is_grid(texels) && texels.iter().all(Texel::is_sound));
        coat.daubs.extend(sound.map(|(key, texels)| SurfelTexels::new(*key, texels.clone(), coat.time)));
        coat.fit(base);
    }
}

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
