//! Cracks, cuts and tears in solids made of particles.
//!
//! They run outside the substeps and write each particle's `Damage`, from which the bonds are then rebuilt.

pub(crate) mod crack_fronts;
pub(crate) mod cutting;
pub(crate) mod damage;
mod damage_edits;
pub(crate) mod teleport_tear;
