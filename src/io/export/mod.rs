//! Writes particles and meshes for other programs.

pub(crate) mod mesh;
pub(crate) mod particles;
