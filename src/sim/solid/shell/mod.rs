//! Thin shells sampled by points (Wicke 2007).

mod forces;
pub(crate) mod mesh;
mod stencil;
pub(crate) mod triangles;
