//! Turns the particles into what is drawn: ellipsoids for liquids, surfels for solids, and meshes.
//!
//! A surfel is a small oriented disc that is drawn as a splat. A skin is a set of surfels that follows a solid's
//! particles. Nothing here touches the GPU or changes the simulation. `systems` gives the order within a frame.

#[cfg(feature = "render")]
pub(crate) mod anisotropy;
#[cfg(feature = "bake")]
pub(crate) mod bake;
#[cfg(feature = "render")]
mod capture;
pub(crate) mod csg;
#[cfg(feature = "render")]
pub(crate) mod droplets;
#[cfg(feature = "render")]
pub(crate) mod extract;
#[cfg(feature = "render")]
pub(crate) mod lint;
pub(crate) mod liquid_mesh;
#[cfg(feature = "render")]
pub(crate) mod material;
#[cfg(feature = "render")]
mod paint;
pub(crate) mod paint_components;
#[cfg(feature = "render")]
pub(crate) mod particle_skin;
pub(crate) mod point_cloud;
#[cfg(feature = "render")]
pub(crate) mod sheets;
#[cfg(feature = "render")]
pub(crate) mod skin_store;
#[cfg(feature = "render")]
pub(crate) mod surfels;
#[cfg(feature = "render")]
pub(crate) mod systems;
#[cfg(feature = "render")]
mod tracked;
#[cfg(feature = "render")]
mod wall_curvature;
#[cfg(feature = "render")]
pub(crate) mod wet_marks;
pub(crate) mod wettable;
