//! The sections of a version 1 snapshot.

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
