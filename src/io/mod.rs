//! The file formats: scenes, substances, snapshots, meshes, distance fields and exports.
//!
//! Files are read by asset loaders or by the public `load` functions, and written by the public `save` functions.
//! `scene_file` parses the RON text of scenes and substances, and `scene` turns a scene into entities. Snapshots and
//! distance fields are binary, and share the header in `container`.

#[cfg(feature = "render")]
pub(crate) mod body_from_meshes;
mod container;
pub(crate) mod error;
pub(crate) mod export;
#[cfg(feature = "render")]
mod images;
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
