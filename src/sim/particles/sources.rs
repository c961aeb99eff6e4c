//! What all the particles of one body or emitter share: their collision layers and their gravity.
//!
//! The plugin rebuilds the table before each tick, and the substeps only read it.

use super::meta::ParticleMeta;
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::math::prelude::*;

/// One body or emitter, as its particles refer to it.
#[derive(Clone, Copy)]
pub(crate) struct SourceData {
    pub entity: Entity,
    /// Its place in the order of spawning, which unlike its entity is the same in every run.
    pub spawn_index: SpawnIndex,
    pub layers: ParticleLayers,
    /// The gravity on its particles, in m/s².
    pub gravity: Vec3,
}

/// The bodies and emitters of this tick, in order of their entities.
#[derive(Default, Deref)]
pub(crate) struct Sources {
    #[deref]
    pub list: Vec<SourceData>,
    /// The layer bits that all the sources have.
    pub shared_layers: ParticleLayers,
    /// Whether any source overrides the gravity of the settings.
    pub has_own_gravity: bool,
    /// Whether the list of entities differs from the last tick's, so that the particles' indices into it are stale.
    pub have_changed: bool,
}

impl Sources {
    pub fn index_of(&self, entity: Entity) -> Option<usize> {
        self.list.binary_search_by_key(&entity, |source| source.entity).ok()
    }

    /// Whether every source is sure to interact with these layers. It is a quick test on the shared bits, and may say
    /// no although each source does.
    #[inline]
    pub fn all_interact_with(&self, layers: ParticleLayers) -> bool {
        self.shared_layers.meets(layers)
    }

    /// Whether one particle interacts with something that has these collision layers.
    #[inline]
    pub fn interacts_with(&self, meta: ParticleMeta, layers: ParticleLayers) -> bool {
        self.all_interact_with(layers) || self[meta.source as usize].layers.meets(layers)
    }
}
