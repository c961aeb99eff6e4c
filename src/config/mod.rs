//! The plain data that a game sets and the solver reads: substances, settings and layers.

pub(crate) mod substance;
