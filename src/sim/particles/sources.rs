//! What all the particles of one body or emitter share: their layers and their gravity.

use bevy::prelude::*;
use rayon::prelude::*;

use super::set::{NeighborLists, ParticleMeta, ParticleSet};
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;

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
    list: Vec<SourceData>,
    /// The bits that all of them have.
    shared: ParticleLayers,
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

/// Drops the pairs of particles that do not meet.
pub(crate) fn filter_by_layers(neighbors: &mut NeighborLists, particles: &ParticleSet) {
    if particles.sources.len() > 1 && !particles.sources.all_meet(particles.sources.shared) {
        let meet = |a: usize, b: usize| {
            particles.metadata[a].source == particles.metadata[b].source
                || particles.meets(a, particles.source(b).layers)
        };
        neighbors.par_iter_mut().for_each(|chunk| chunk.retain([false; _], meet));
    }
}
