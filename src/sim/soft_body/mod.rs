//! Soft bodies of finite elements that can be cut: XFEM (Koschier 2018) and polyhedra (Wicke 2007).

pub(crate) mod attachment;
mod basis;
pub(crate) mod body;
mod closest_point;
pub(crate) mod contact_summary;
mod contacts;
mod elements;
pub(crate) mod material;
mod mean_value;
pub(crate) mod mesh;
mod nodes;
mod penalty;
pub(crate) mod pieces;
pub(crate) mod progressive_cut;
mod solver;
mod spatial_inertia;
pub(crate) mod split;
pub(crate) mod step;
mod stiffness;
pub(crate) mod surface;
#[cfg(test)]
mod tests;
mod tree;
