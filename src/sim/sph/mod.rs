//! The SPH kernel, the neighbour search, and the vectorised sums over pairs of neighbours.
//!
//! Particles are sorted by cell and handled in *blocks* of [`LANES`], one particle to a vector lane, so no loop ends in
//! a horizontal sum. Blocks are grouped into *chunks* of [`CHUNK`] particles, the unit of work for a thread. Chunks are
//! fixed and write only to their own particles, so the results are the same bit for bit on any number of threads.

#[cfg(feature = "render")]
pub(crate) mod covariance;
pub(crate) mod grid;
pub(crate) mod kernel;
mod multires_kernel;
pub(crate) mod neighbor_list;
pub(crate) mod neighbor_search;
mod packed_gradient;
pub(crate) mod point_search;
mod sorting;
#[cfg(test)]
mod tests;

use crate::math::simd::LANES;

/// The number of blocks, each one SIMD vector of particles, in a chunk.
pub(crate) const BLOCKS_PER_CHUNK: usize = 32;
/// The number of particles in a chunk, which is the unit of work for a thread.
pub(crate) const CHUNK: usize = LANES * BLOCKS_PER_CHUNK;
/// The most chunks of particles in one parallel task, for a pass over neighbour pairs or boundaries. Chunks differ in
/// cost, and with larger tasks one thread would often wait for another's last.
pub(super) const MAX_CHUNKS_PER_HEAVY_TASK: usize = 1;
