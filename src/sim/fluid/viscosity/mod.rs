//! Viscosity: explicit for thin liquids, and implicit for thick ones.

mod cg;
pub(crate) mod explicit;
pub(crate) mod implicit;
pub(crate) mod wall_friction;
