//! Pins and grabs, which hold particles to an entity.

pub(crate) mod anchor_motion;
pub(crate) mod grab;
pub(crate) mod pin;
