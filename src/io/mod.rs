//! Every file format: scenes, substances, snapshots, meshes, distance fields and exports.

mod container;
pub(crate) mod error;
pub(crate) mod export;
mod mesh;
mod read;
mod record;
mod records;
pub(crate) mod save_and_restore;
pub(crate) mod scene;
mod scene_file;
mod scene_objects;
mod sdf_file;
pub(crate) mod snapshot;
mod substance_file;
