//! Soft bodies of corotated finite elements that can be cut, by XFEM (Koschier 2018) or as polyhedral elements (Wicke
//! 2007).
//!
//! Each connected piece is a `SoftBody` on a mesh of convex cells. A substep takes one backward Euler step for each
//! island of pieces, with contacts and attachments as penalty springs. `step` holds the entry points: the pieces move
//! in the `Density` stage, and receive the particles' loads in the `Contacts` stage. Cuts change the topology between
//! ticks, in `progressive_cut` and `split`.
//!
//! Lengths "in cell sizes" are multiples of the edge of the grid from which a body was meshed.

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
