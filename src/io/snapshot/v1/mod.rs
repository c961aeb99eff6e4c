//! The sections of a version 1 snapshot.
//!
//! A section is a `Saved` struct, which captures one subsystem's state from the world and restores it, between ticks.
//! Its module also declares the records through which that subsystem's private types are serialized. The fields of the
//! serialized structs and the keys of the records are the file format, so they must never be renamed.

pub(crate) mod brittle;
pub(crate) mod clock;
pub(crate) mod colliders;
#[cfg(any(feature = "avian", feature = "rapier"))]
pub(crate) mod engines;
pub(crate) mod fluids;
pub(crate) mod forces;
#[cfg(feature = "render")]
pub(crate) mod paint;
pub(crate) mod particles;
mod scene_objects;
pub(crate) mod sleep;
pub(crate) mod soft_bodies;
pub(crate) mod solids;
pub(crate) mod sources;
pub(crate) mod thermal;
