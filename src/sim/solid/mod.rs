//! Solids made of particles: elastic, lattice, shell, fibre and rigid ones, with their contacts and fracture.
//!
//! A [`body::SolidBody`](self::body::SolidBody) is a set of particles that share a rest shape. Its internal forces come
//! from one of [`elastic`](self::elastic), [`lattice`](self::lattice), [`fibers`](self::fibers) and
//! [`shell`](self::shell), and its rigid parts move as [`rigid`](self::rigid) clusters. In the `Integrate` stage,
//! [`subcycling`](self::subcycling) advances all solid bodies in several short subcycles, and solves their
//! [`contact`](self::contact) constraints in each.
//!
//! A *piece* is a connected component of a solid body. A particle has an *index* in its solid body and a *slot* in the
//! particle set. Bodies are rebuilt between ticks, by `plugin::solids`.

pub(crate) mod bodies;
pub(crate) mod body;
pub(crate) mod contact;
pub(crate) mod crystal_growth;
pub(crate) mod damage;
pub(crate) mod directions;
pub(crate) mod elastic;
mod exemptions;
pub(crate) mod fibers;
mod fracture;
pub(crate) mod gap_film;
pub(crate) mod gas;
mod inertia;
pub(crate) mod lattice;
pub(crate) mod material;
pub(crate) mod model;
pub(crate) mod particle;
pub(crate) mod pins;
mod plasticity;
pub(crate) mod rigid;
pub(crate) mod sedimentation;
pub(crate) mod shell;
mod stable_step;
pub(crate) mod stress_query;
pub(crate) mod subcycling;
#[cfg(test)]
mod tests;
