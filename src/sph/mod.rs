//! The kernel, the neighbour search and the vector loops over pairs. Nothing here touches the ECS.
//!
//! Particles are sorted by cell and handled in *blocks* of [`LANES`], one particle to a vector
//! lane, so no loop ends in a horizontal sum. Blocks are grouped into *chunks* of [`CHUNK`]
//! particles, the unit of work for a thread. Chunks are fixed and only write to themselves, so the
//! number of threads changes no bit.

mod grid;
pub(crate) mod kernel;
mod link;
mod matrix;
mod pairs;
mod point_search;
mod search;
mod sizes;
mod sorting;
#[cfg(feature = "render")]
mod spread;
mod symmetric;
#[cfg(test)]
mod tests;
mod wide;

pub(crate) use grid::{Grid, fine_cell};
pub(crate) use matrix::{LanesMatrix, WideMatrix};
pub(crate) use pairs::{NeighborChunk, Spans};
pub(crate) use point_search::PointSearch;
pub(crate) use search::find_neighbors;
#[cfg(feature = "render")]
pub(crate) use spread::Covariance;
pub(crate) use symmetric::{LanesSymmetric, WideSymmetric, unpack_deviator};
pub(crate) use wide::{Lanes, Lanes3, SimdLevel, Wide, Wide3, gather_values, vectorised};

/// Particles in a block.
pub(crate) const LANES: usize = 8;
/// Blocks in a chunk.
pub(crate) const BLOCKS: usize = 32;
/// Particles in a chunk.
pub(crate) const CHUNK: usize = LANES * BLOCKS;
/// Chunks in one job of a pass over the pairs or the walls. Chunks differ in cost, and with larger jobs one thread would
/// often wait for the other's last.
pub(crate) const MAX_CHUNKS_PER_HEAVY_TASK: usize = 1;
