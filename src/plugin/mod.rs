//! The ECS side of the simulation: the components that a game spawns, and the systems around the substeps.
//!
//! In each tick, the systems in `PrepareSystems` copy the entities' state into the domain and its input. `substeps`
//! then runs the solvers in `sim`, and the systems in `PublishSystems` turn the results into components and messages.
//! `schedule` lists those sets in order, and `tick` runs them for each domain. Changes of topology, such as filling,
//! cracking, cutting and merging, are made here, outside the substeps.

pub(crate) mod attachments;
pub(crate) mod awaited_assets;
mod background;
pub(crate) mod bare_rule;
pub(crate) mod brittle;
pub(crate) mod characters;
pub(crate) mod colliders;
pub(crate) mod cutting;
pub(crate) mod domain;
pub(crate) mod domain_lifecycle;
#[cfg(any(feature = "avian", feature = "rapier"))]
pub(crate) mod engines;
pub(crate) mod eviction;
pub(crate) mod fluids;
pub(crate) mod forces;
pub(crate) mod inflation;
pub(crate) mod lint;
pub(crate) mod particles;
pub(crate) mod queries;
pub(crate) mod ropes;
pub(crate) mod schedule;
pub(crate) mod shift_origin;
pub(crate) mod sleep;
pub(crate) mod soft_bodies;
pub(crate) mod solids;
pub(crate) mod sources;
pub(crate) mod substance;
pub(crate) mod substeps;
pub(crate) mod thermal;
pub(crate) mod tick;
pub(crate) mod viewers;
