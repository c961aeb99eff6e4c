//! The contacts of solid particles with boundaries, pins, liquid and each other.
//!
//! [`constraint`](self::constraint) is one contact of the sequential impulse solver in `subcycling`.
//! [`block_pin`](self::block_pin) and [`squeeze`](self::squeeze) solve directly the cases in which that converges too
//! slowly, and [`shell_faces`](self::shell_faces) keeps liquid from passing shells.

pub(crate) mod block_pin;
pub(crate) mod constraint;
pub(crate) mod fiber_links;
pub(crate) mod impulse_sums;
pub(crate) mod pin_targets;
pub(crate) mod shell_faces;
pub(crate) mod sliding;
pub(crate) mod solid_pairs;
pub(crate) mod springs;
pub(crate) mod squeeze;
