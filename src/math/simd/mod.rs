//! Numbers, vectors and matrices for eight particles at once, one to a vector lane.

pub(crate) mod matrix;
pub(crate) mod symmetric;
pub(crate) mod vector;

/// Particles in a block.
pub(crate) const LANES: usize = 8;
