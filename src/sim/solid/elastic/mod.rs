//! Elastic and plastic solids by total Lagrangian SPH, with corotated strain (Becker et al. 2009) or Green strain
//! (Keiser 2006).
//!
//! [`bonds`](self::bonds) finds the neighbours in the rest shape, [`constitutive`](self::constitutive) has the stress
//! laws, and [`forces`](self::forces) sums the forces.

pub(crate) mod bonds;
pub(crate) mod constitutive;
pub(crate) mod forces;
