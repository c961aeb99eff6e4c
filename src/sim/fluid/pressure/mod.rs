//! The pressure solvers: DFSPH, PCISPH and WCSPH.
//!
//! All three use the constraints of [`density`](super::density), apply their pressures by the pass in
//! [`jacobi`](self::jacobi), and share one coupling to rigid bodies. The entry points of all three are in
//! [`dfsph`](self::dfsph).

pub(crate) mod dfsph;
pub(crate) mod jacobi;
mod pcisph;
mod rigid_coupling;
mod solver;
pub(crate) mod wcsph;
