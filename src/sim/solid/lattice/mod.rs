//! Solids whose particles sit on the sites of a crystal lattice, with no stored rest shape (Wicke 2007).
//!
//! [`sites`](self::sites) has the rules by which a site gains and loses a neighbour, and [`forces`](self::forces)
//! assigns the sites and finds the forces.

pub(crate) mod forces;
pub(crate) mod sites;
