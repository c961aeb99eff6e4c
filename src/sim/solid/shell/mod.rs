//! Thin shells sampled by points (Wicke 2007), with the stretching and bending energy of a Kirchhoff plate.
//!
//! [`stencil`](self::stencil) holds what each node measures, [`forces`](self::forces) evaluates it, and
//! [`mesh`](self::mesh) has the state of a whole shell. [`triangles`](self::triangles) gives the surface that liquid
//! collides with.

mod forces;
pub(crate) mod mesh;
pub(crate) mod node;
mod stencil;
pub(crate) mod triangles;
