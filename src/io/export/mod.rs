//! Writes particles and meshes in formats that other programs read. It has no systems, and runs only when it is called.

#[cfg(feature = "bake")]
mod baked_mesh;
pub(crate) mod mesh;
pub(crate) mod particles;
