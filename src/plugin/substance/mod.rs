//! Gives each body and emitter its substance.

pub(crate) mod resolved;
