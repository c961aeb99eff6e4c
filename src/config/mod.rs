//! The plain data that a game sets and the solver reads: substances, settings and layers.

pub(crate) mod element_method;
pub(crate) mod field_force;
pub(crate) mod layers;
pub(crate) mod settings;
pub(crate) mod spawn_index;
pub(crate) mod substance;
