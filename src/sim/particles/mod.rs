//! The particles as sorted arrays, their neighbour lists, and their integration.
//!
//! Each particle has a *slot*, which is its index in every array and changes with each sort. Its *source* is the body
//! or emitter that it came from. A *merged* particle stands for eight *fine* ones deep in a liquid, and is twice as
//! wide.

pub(crate) mod column;
pub(crate) mod integrate;
pub(crate) mod meta;
pub(crate) mod neighbors;
pub(crate) mod packed;
pub(crate) mod set;
pub(crate) mod sources;
