//! Every file format: scenes, substances, snapshots, meshes, distance fields and exports.

mod container;
pub(crate) mod error;
pub(crate) mod export;
pub(crate) mod mesh;
pub(crate) mod read;
pub(crate) mod scene;
mod sdf_file;
pub(crate) mod snapshot;
mod substance_file;
