//! The neighbour lists of every particle, rebuilt in each substep.
//!
//! It runs in the `Neighbors` stage, after the sort. It reads the grid and the sources' layers, and writes the lists.

use rayon::prelude::*;

use super::set::ParticleSet;
use crate::math::prelude::*;
use crate::math::retained_vec::RetainedVec;
use crate::math::simd::LANES;
use crate::sim::params::SimParams;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::neighbor_search::find_neighbors;

/// The neighbour lists of each chunk of particles.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct NeighborLists {
    #[deref]
    chunks: RetainedVec<NeighborChunk>,
    /// Scratch space for [`append`](Self::append).
    last_block: NeighborChunk,
}

impl NeighborLists {
    /// The slots of one particle's neighbours.
    #[inline]
    pub fn neighbors(&self, slot: usize) -> impl Iterator<Item = usize> + Clone {
        self[slot / CHUNK].neighbors(slot % CHUNK)
    }

    /// Puts the lists of a batch's `count` particles after those of the `first` here.
    pub fn append(&mut self, batch: &Self, first: usize, count: usize) {
        // The last block is partly padding, so it is taken out and written again with the first of the batch.
        let (start, total) = (first / LANES * LANES, first + count);
        let Self { chunks, last_block } = self;
        if start < first {
            chunks[start / CHUNK].pop_block(last_block);
        }
        chunks.set_len(total.div_ceil(CHUNK));
        let last_block = &*last_block;
        chunks[start / CHUNK..].par_iter_mut().enumerate().for_each(|(index, chunk)| {
            let index = index + start / CHUNK;
            if index * CHUNK >= start {
                chunk.restart(index * CHUNK, 0, None);
            }
            for block in ((index * CHUNK).max(start)..total.min((index + 1) * CHUNK)).step_by(LANES) {
                let lanes = std::array::from_fn(|lane| match (block + lane).checked_sub(first) {
                    None => Some((last_block, lane, 0)),
                    Some(own) => (own < count).then(|| (&batch[own / CHUNK], own % CHUNK, first)),
                });
                chunk.push_copied_block(lanes, total.next_multiple_of(LANES));
            }
        });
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
