//! Finds what is drawn: ellipsoids for liquids, surfels for solids, and meshes.

#[cfg(feature = "render")]
pub(crate) mod anisotropy;
#[cfg(feature = "bake")]
pub(crate) mod bake;
pub(crate) mod csg;
#[cfg(feature = "render")]
pub(crate) mod extract;
#[cfg(feature = "render")]
pub(crate) mod lint;
pub(crate) mod liquid_mesh;
#[cfg(feature = "render")]
pub(crate) mod material;
pub(crate) mod paint;
#[cfg(feature = "render")]
pub(crate) mod particle_skin;
pub(crate) mod point_cloud;
#[cfg(feature = "render")]
pub(crate) mod surfels;
#[cfg(feature = "render")]
pub(crate) mod systems;
#[cfg(feature = "render")]
mod tracked;
#[cfg(feature = "render")]
mod wall_curvature;
