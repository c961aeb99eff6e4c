//! Triangle meshes: their repair, inside tests and closest points.

pub(crate) mod colored_mesh;
mod face_bvh;
pub(crate) mod patch;
pub(crate) mod repair;
pub(crate) mod shading_normals;
pub(crate) mod tiled;
pub(crate) mod triangle_soup;
pub(crate) mod trimesh;
#[cfg(feature = "render")]
pub(crate) mod tube;
pub(crate) mod winding_number;
