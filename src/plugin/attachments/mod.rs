//! Pins and grabs, which attach particles to an entity.
//!
//! A pin is a constraint in the solids' contact solver, and a grab is a force of limited strength. The plugins of
//! `solids` and `forces` add their systems.

pub(crate) mod anchor_motion;
pub(crate) mod grab;
pub(crate) mod pin;
