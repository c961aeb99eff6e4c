//! The neighbour lists of every particle, rebuilt in each substep.
//!
//! It runs in the `Neighbors` stage, after the sort. It reads the grid and the sources' layers, and writes the lists.

use rayon::prelude::*;

use super::set::ParticleSet;
use crate::math::prelude::*;
use crate::sim::params::SimParams;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::neighbor_search::find_neighbors;

/// The neighbour lists of each chunk of particles.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct NeighborLists(Vec<NeighborChunk>);

impl NeighborLists {
    /// The slots of one particle's neighbours.
    #[inline]
    pub fn neighbors(&self, slot: usize) -> impl Iterator<Item = usize> + Clone {
        self[slot / CHUNK].neighbors(slot % CHUNK)
    }
}

/// Rebuilds the lists from the grid of the last sort.
pub(crate) fn search(neighbors: &mut NeighborLists, particles: &ParticleSet, params: &SimParams) {
    find_neighbors(params.simd_level, &particles.grid, neighbors);
}

/// Drops the pairs whose collision layers do not interact. Particles of one source always stay neighbours.
pub(crate) fn filter_by_layers(neighbors: &mut NeighborLists, particles: &ParticleSet) {
    if particles.sources.len() > 1 && !particles.sources.all_interact_with(particles.sources.shared_layers) {
        let interacts = |a: usize, b: usize| {
            particles.metadata[a].source == particles.metadata[b].source
                || particles.interacts_with(a, particles.source(b).layers)
        };
        neighbors.par_iter_mut().for_each(|chunk| chunk.retain([false; _], interacts));
    }
}
