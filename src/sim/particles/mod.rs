//! The particles as sorted arrays, their neighbour lists, and their integration.

pub(crate) mod column;
pub(crate) mod integrate;
pub(crate) mod meta;
pub(crate) mod neighbors;
pub(crate) mod set;
pub(crate) mod sources;
