//! Viscosity: an explicit pass for liquids such as water, and an implicit solve for very viscous and non-Newtonian
//! ones.
//!
//! Each particle's viscosity, and the solver that applies it, are stored with its velocity: see
//! [`PackedVelocity`](crate::sim::particles::packed::PackedVelocity).

mod cg;
pub(crate) mod explicit;
pub(crate) mod implicit;
pub(crate) mod wall_friction;
