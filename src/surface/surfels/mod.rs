//! The skins of solids, as surfels that follow the particles (Keiser 2006).
//!
//! A solid starts with surfels that are sampled from its shape (`shape_skin`) and bound to its particles (`skinning`).
//! Cracks and cuts add flat faces (`crack_faces`), and any other exposed particles get a surface from their positions
//! (`generated_skin`). The systems run in `FindSurfaces`, read `ExtractedParticles` and write `SkinStore`.
//!
//! The *pitch* of a sampling is the distance between its surfels. The *spacing* is that between particles.

pub(crate) mod clouds;
mod colors;
pub(crate) mod contact_flattening;
pub(crate) mod crack_faces;
pub(crate) mod generated_skin;
pub(crate) mod mesh_skin;
pub(crate) mod paint_layer;
pub(crate) mod patches;
mod refinement;
pub(crate) mod sampling;
pub(crate) mod shape_skin;
pub(crate) mod skin;
pub(crate) mod skinning;
pub(crate) mod subdivision;
pub(crate) mod surface_particles;
pub(crate) mod surfel;
#[cfg(test)]
mod tests;
