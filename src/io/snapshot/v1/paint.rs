//! The section of a snapshot that holds the paint on skins.
//!
//! Capturing reads the paint layers in the `SkinStore`. Restoring inserts a [`RestoredPaint`] on each owner, where it
//! waits until the skin has been rebuilt.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SparseColumn};
use crate::plugin::domain::PerDomain;
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::paint_layer::texel::Texel;
use crate::surface::systems::painting::RestoredPaint;

/// The key and the texels of each painted surfel, for each entity that has paint.
#[derive(Serialize, Deserialize, Default)]
pub(crate) struct Saved(SparseColumn<RestoredPaint>);

impl Saved {
    /// Captures each entity's paint, sorted by key. Restored paint that is still waiting takes precedence over the
    /// skin's.
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let mut paints: std::collections::BTreeMap<_, _> =
            ids.capture::<RestoredPaint>(world).iter().map(|(id, it)| (id, it.clone())).collect();
        let waiting = Vec::from_iter(paints.keys().copied());
        for skin in
            world.get_resource::<PerDomain<SkinStore>>().into_iter().flat_map(PerDomain::iter).flat_map(SkinStore::iter)
        {
            if let Some(layer) =
                skin.paint.as_ref().filter(|_| ids.contains(skin.owner) && !waiting.contains(&ids.id_of(skin.owner)))
            {
                paints
                    .entry(ids.id_of(skin.owner))
                    .or_default()
                    .0
                    .extend(layer.grids.iter().map(|patch| (patch.key, patch.texels.clone())));
            }
        }
        paints.values_mut().for_each(|paint| paint.0.sort_by_key(|patch| patch.0));
        Self(paints.into_iter().collect())
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        ids.restore(world, &self.0);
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
