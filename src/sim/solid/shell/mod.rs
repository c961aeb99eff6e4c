//! Thin shells sampled by points (Wicke 2007).

mod forces;
pub(crate) mod mesh;
pub(crate) mod node;
mod stencil;
pub(crate) mod triangles;
