//! Finite elements: the stress that a blow causes in a rigid solid, and where that cracks it (Koschier 2018).
//!
//! Nothing here touches the ECS.

mod bisection;
mod blocks;
mod cracks;
mod stress;
#[cfg(test)]
mod tests;
mod tetrahedra;

pub(crate) use cracks::{Limits, shatter};
pub(crate) use stress::{Load, Stone};
