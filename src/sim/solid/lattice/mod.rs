//! Solids whose particles sit on the sites of a crystal lattice (Wicke 2007).

pub(crate) mod forces;
pub(crate) mod sites;
