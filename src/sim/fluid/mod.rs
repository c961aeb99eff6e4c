//! Liquids and gases by smoothed particle hydrodynamics (SPH).

pub(crate) mod backpressure;
pub(crate) mod contact_pairs;
pub(crate) mod density;
pub(crate) mod diffuse_particles;
pub(crate) mod gap_film;
pub(crate) mod gradient_correction;
pub(crate) mod materials;
pub(crate) mod pressure;
pub(crate) mod sedimentation;
pub(crate) mod shear;
pub(crate) mod surface_distance;
pub(crate) mod surface_tension;
pub(crate) mod time_step;
pub(crate) mod viscosity;
pub(crate) mod vorticity;
pub(crate) mod wetting;
