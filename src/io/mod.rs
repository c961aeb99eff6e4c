//! Every file format: scenes, substances, snapshots, meshes, distance fields and exports.

mod container;
pub(crate) mod error;
pub(crate) mod export;
mod mesh;
mod read;
pub(crate) mod scene;
mod sdf_file;
pub(crate) mod snapshot;
mod substance_file;
