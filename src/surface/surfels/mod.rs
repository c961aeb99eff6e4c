//! The skins of solids, as surfels that follow the particles (Keiser 2006).

mod capture;
pub(crate) mod clouds;
mod colors;
pub(crate) mod contact_flattening;
mod crack_faces;
pub(crate) mod generated_skin;
pub(crate) mod mesh_skin;
mod refinement;
pub(crate) mod sampling;
pub(crate) mod shape_skin;
pub(crate) mod skin;
pub(crate) mod skinning;
pub(crate) mod store;
mod subdivision;
pub(crate) mod surface_particles;
pub(crate) mod surfel;
#[cfg(test)]
mod tests;
