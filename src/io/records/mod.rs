//! The serialized forms of the private types that are not specific to one section of a snapshot: meshes, point clouds
//! and distance fields.

mod meshes;
mod sdf;
