//! Sums the SPH impulses between neighbouring particles of different bodies, for contact events.
//!
//! The solvers keep only each particle's total, so the impulse of each pair is worked out again here, and only for
//! bodies whose contacts are being recorded. Merged particles are left out. The pairs are found in
//! `SubstepSystems::Density`, the viscosity and pressure solvers add to them, and they are written to the `ContactLog`
//! in `SubstepSystems::Pressure`. They do not affect the motion.

use rayon::prelude::*;

use crate::math::prelude::*;
use crate::sim::collision::contact_log::{ContactLog, ContactPartner};
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedVelocity;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::{MAX_LAPLACIAN_WEIGHT, weight_and_slope};

/// Two neighbouring particles of different bodies.
struct BodyPair {
    slots: [usize; 2],
    /// The kernel gradient ∇W with respect to the first particle, in 1/m.
    gradient: Vec3,
    /// The Laplacian weight −(dW/dr)/r, in 1/m².
    laplacian_weight: f32,
    /// The impulse on the first particle in this substep, in N·s.
    impulse: Vec3,
}

/// The pairs of this substep, grouped by the chunk of their first particle.
#[derive(Default)]
pub(crate) struct BodyPairs(Vec<Vec<BodyPair>>);

impl BodyPairs {
    /// Adds the impulses of pressure. `impulse` gives a slot's pressure times its volume and the substep, in N·s·m.
    pub fn add_pressure(&mut self, impulse: impl Fn(usize) -> f32) {
        for pair in self.0.iter_mut().flatten() {
            pair.impulse -= pair.gradient * (impulse(pair.slots[0]) + impulse(pair.slots[1]));
        }
    }

    /// Adds the impulses of the gradient correction. `stress` gives a slot's stress times its volume and the substep,
    /// in N·s·m.
    pub fn add_stress(&mut self, stress: impl Fn(usize) -> Mat3) {
        for pair in self.0.iter_mut().flatten() {
            pair.impulse += (stress(pair.slots[0]) + stress(pair.slots[1])) * pair.gradient;
        }
    }

    /// Adds the impulses of explicit viscosity. `volume_times_dt` is a particle's volume times the time for which these
    /// velocities act, in m³·s.
    pub fn add_explicit_viscosity(&mut self, velocities: &[Vec4], volume_times_dt: f32) {
        for pair in self.0.iter_mut().flatten() {
            let [own, other] = pair.slots.map(|slot| velocities[slot]);
            // A pair of implicit particles is left to that solve. Any other takes the lesser of its viscosities.
            let is_explicit = own.is_explicit() || other.is_explicit();
            let viscosity = if is_explicit { own.viscosity().min(other.viscosity()) } else { 0.0 };
            pair.impulse += (other - own).truncate() * (2.0 * viscosity * pair.laplacian_weight * volume_times_dt);
        }
    }

    /// Adds the impulses of implicit viscosity, which are the terms of `NeighborChunk::central_diffusion_sum` times
    /// `scale`.
    pub fn add_implicit_viscosity(&mut self, velocities: &[Vec4], scale: f32) {
        for pair in self.0.iter_mut().flatten().filter(|pair| pair.laplacian_weight > 0.0) {
            let [own, other] = pair.slots.map(|slot| velocities[slot]);
            let (own_viscosity, other_viscosity) = (own.viscosity(), other.viscosity());
            let strain_rate = (other - own).truncate().dot(pair.gradient) / pair.laplacian_weight;
            pair.impulse += pair.gradient
                * (strain_rate
                    * 2.0
                    * own_viscosity
                    * (other_viscosity / (own_viscosity + other_viscosity).max(1e-20))
                    * scale);
        }
    }
}

/// Lists the pairs that involve a body whose contacts are being recorded, each with a zero impulse.
pub(crate) fn find_body_pairs(
    body_pairs: &mut BodyPairs,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    contact_log: &ContactLog,
    params: &SimParams,
) {
    let inverse_spacing = 1.0 / params.spacing;
    if !contact_log.is_recording_sources() || particles.sources.len() < 2 {
        return body_pairs.0.clear();
    }
    body_pairs.0.resize_with(neighbors.len(), Vec::new);
    body_pairs.0.par_iter_mut().enumerate().for_each(|(chunk, body_pairs)| {
        body_pairs.clear();
        for own in chunk * CHUNK..particles.count.min((chunk + 1) * CHUNK) {
            let body = particles.metadata[own].source;
            if !contact_log.is_recording(ContactPartner::Source(body)) {
                continue;
            }
            // If both bodies are being recorded, the one with the lower index finds the pair.
            let is_across =
                |other: u32| other > body || other < body && !contact_log.is_recording(ContactPartner::Source(other));
            let are_fine = |other: usize| !particles.metadata[own].is_merged && !particles.metadata[other].is_merged;
            for other in neighbors.neighbors(own).filter(|&other| {
                other < particles.count && is_across(particles.metadata[other].source) && are_fine(other)
            }) {
                let offset = (particles.positions[other] - particles.positions[own]).truncate();
                let distance = offset.length().max(1e-4 * params.spacing);
                let coupling = weight_and_slope(distance * inverse_spacing).1 * inverse_spacing / distance;
                let (gradient, coupling) =
                    (offset * coupling, coupling.min(MAX_LAPLACIAN_WEIGHT * inverse_spacing * inverse_spacing));
                body_pairs.push(BodyPair {
                    slots: [own, other],
                    gradient,
                    laplacian_weight: coupling,
                    impulse: Vec3::ZERO,
                });
            }
        }
    });
}

/// Writes each pair's summed impulse to the contact log.
pub(crate) fn record_body_pairs(
    contact_log: &mut ContactLog,
    body_pairs: &BodyPairs,
    particles: &ParticleSet,
    params: &SimParams,
) {
    for &BodyPair { slots: [own, other], impulse, .. } in body_pairs.0.iter().flatten() {
        let contact = contact_log.pair_contact(particles, own, other, impulse, params.spacing);
        contact_log.record_pair(particles, own, other, contact);
    }
}
