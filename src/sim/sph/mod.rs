//! The kernel, the neighbour search and the vector loops over pairs. Nothing here touches the ECS.
//!
//! Particles are sorted by cell and handled in *blocks* of [`LANES`], one particle to a vector
//! lane, so no loop ends in a horizontal sum. Blocks are grouped into *chunks* of [`CHUNK`]
//! particles, the unit of work for a thread. Chunks are fixed and only write to themselves, so the
//! number of threads changes no bit.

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

/// Blocks in a chunk.
pub(crate) const BLOCKS: usize = 32;
/// Particles in a chunk.
pub(crate) const CHUNK: usize = LANES * BLOCKS;
/// Chunks in one job of a pass over the pairs or the walls. Chunks differ in cost, and with larger jobs one thread would
/// often wait for the other's last.
pub(super) const MAX_CHUNKS_PER_HEAVY_TASK: usize = 1;
