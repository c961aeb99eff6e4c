//! What all the particles of one body or emitter share: their layers and their gravity.

use super::meta::ParticleMeta;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::math::prelude::*;

#[derive(Clone, Copy)]
pub(crate) struct SourceData {
    pub entity: Entity,
    pub serial: SpawnIndex,
    pub layers: ParticleLayers,
    /// In m/s².
    pub gravity: Vec3,
}

/// The bodies and emitters of this tick, in order of their entities.
#[derive(Default, Deref)]
pub(crate) struct Sources {
    #[deref]
    pub list: Vec<SourceData>,
    /// The bits that all of them have.
    pub shared: ParticleLayers,
    pub has_own_gravity: bool,
    /// Whether any has another index than in the last tick.
    pub have_changed: bool,
}

impl Sources {
    pub fn index_of(&self, entity: Entity) -> Option<usize> {
        self.list.binary_search_by_key(&entity, |body| body.entity).ok()
    }

    /// A quick test, which may say no although each of them meets the layers.
    #[inline]
    pub fn all_meet(&self, layers: ParticleLayers) -> bool {
        self.shared.meets(layers)
    }

    /// Whether one particle meets a thing in these layers.
    #[inline]
    pub fn meet(&self, who: ParticleMeta, layers: ParticleLayers) -> bool {
        self.all_meet(layers) || self[who.source as usize].layers.meets(layers)
    }
}
