//! Elastic and plastic solids by total Lagrangian SPH, with corotated strain (Becker et al. 2009) or Green strain
//! (Keiser 2006).
//!
//! [`bonds`] finds the neighbours in the rest shape, [`constitutive`] has the stress laws, and [`forces`] sums the
//! forces.

pub(crate) mod bonds;
pub(crate) mod constitutive;
pub(crate) mod forces;
