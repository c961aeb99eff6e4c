//! The plain data that a game sets and the solvers read: substances, settings, collision layers and the like.
//!
//! It has no systems, and uses nothing else in the crate, so both `sim` and `plugin` can depend on it.

pub(crate) mod air;
pub(crate) mod element_method;
pub(crate) mod field_force;
pub(crate) mod layers;
pub(crate) mod settings;
pub(crate) mod spawn_index;
pub(crate) mod substance;
