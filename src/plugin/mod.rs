//! The components that a game spawns, and the systems that carry them into a tick and its results back out.

pub(crate) mod attachments;
pub(crate) mod brittle;
pub(crate) mod colliders;
pub(crate) mod cutting;
pub(crate) mod domain;
#[cfg(any(feature = "avian", feature = "rapier"))]
pub(crate) mod engines;
pub(crate) mod fluids;
pub(crate) mod forces;
pub(crate) mod lint;
pub(crate) mod particles;
pub(crate) mod queries;
pub(crate) mod schedule;
pub(crate) mod sleep;
pub(crate) mod soft_bodies;
pub(crate) mod solids;
pub(crate) mod sources;
pub(crate) mod substance;
pub(crate) mod substeps;
pub(crate) mod thermal;
