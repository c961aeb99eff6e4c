//! Writes particles and meshes for other programs.

#[cfg(feature = "bake")]
mod baked_mesh;
pub(crate) mod mesh;
pub(crate) mod particles;
