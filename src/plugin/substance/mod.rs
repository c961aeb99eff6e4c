//! Resolves each body's and emitter's `MadeOf` handle to a checked copy of its substance.

pub(crate) mod resolved;
