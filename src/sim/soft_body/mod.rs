//! Soft bodies of finite elements that can be cut: XFEM (Koschier 2018) and polyhedra (Wicke 2007).

mod basis;
pub(crate) mod body;
mod closest_point;
pub(crate) mod contacts;
mod elements;
mod mean_value;
pub(crate) mod mesh;
mod nodes;
pub(crate) mod penalty;
pub(crate) mod progressive_cut;
mod solver;
pub(crate) mod split;
pub(crate) mod step;
pub(crate) mod stiffness;
pub(crate) mod surface;
#[cfg(test)]
mod tests;
mod tree;
