//! SIMD scalars, vectors and matrices for a block of eight particles, one particle to a lane.
//!
//! Types named `Lanes…` are stored in memory as structures of arrays. Types named `Wide…` hold the same data in
//! registers, and are generic over the instruction set. A *record* is a `Vec4` that holds one particle's vector and one
//! more number, so that a single load fetches both.

pub(crate) mod matrix;
pub(crate) mod symmetric;
pub(crate) mod vector;

/// The number of SIMD lanes, and so of particles in a block.
pub(crate) const LANES: usize = 8;
