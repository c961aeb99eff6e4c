//! Elastic and plastic solids by corotated SPH (Becker et al. 2009).

pub(crate) mod bonds;
pub(crate) mod constitutive;
pub(crate) mod forces;
