//! Viscosity: an explicit pass for liquids such as water, and an implicit solve for very viscous and non-Newtonian
//! ones.
//!
//! Each particle's viscosity is the fourth component of its velocity, in Pa·s. It is negated for the particles that
//! take the implicit solve.

mod cg;
pub(crate) mod explicit;
pub(crate) mod implicit;
pub(crate) mod wall_friction;
