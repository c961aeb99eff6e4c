//! The pressure solvers: DFSPH, PCISPH and WCSPH.

pub(crate) mod dfsph;
pub(crate) mod jacobi;
mod pcisph;
mod rigid_coupling;
mod solver;
pub(crate) mod wcsph;
