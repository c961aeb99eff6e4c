//! Solids made of particles: elastic, lattice, shell and rigid ones, with their contacts.

pub(crate) mod bodies;
pub(crate) mod body;
pub(crate) mod contact;
pub(crate) mod crystal_growth;
pub(crate) mod damage;
pub(crate) mod elastic;
mod fracture;
pub(crate) mod gap_film;
mod inertia;
pub(crate) mod lattice;
pub(crate) mod material;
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
