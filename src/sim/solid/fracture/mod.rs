//! Finds where a rigid piece cracks under its loads.

mod loads;
pub(crate) mod rigid;
