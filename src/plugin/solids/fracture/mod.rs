//! Cracks, cuts and tears in solids made of particles. They change the bonds between ticks.

pub(crate) mod crack_fronts;
pub(crate) mod cutting;
pub(crate) mod damage;
mod damage_edits;
pub(crate) mod teleport_tear;
