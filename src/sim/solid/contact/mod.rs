//! Contacts of solid particles with walls, pins, liquid and each other.

pub(crate) mod block_pin;
pub(crate) mod constraint;
pub(crate) mod impulse_sums;
pub(crate) mod pin_targets;
pub(crate) mod shell_faces;
pub(crate) mod squeeze;
