//! The pairs of particles across which two bodies meet, kept only for bodies whose contacts a game asks for.

use rayon::prelude::*;

use crate::math::prelude::*;
use crate::sim::collision::contact_log::{ContactLog, ContactPartner};
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::{MAX_COUPLING, weight_and_fall};

struct BodyPair {
    slots: [usize; 2],
    /// ∇W with respect to the first, in 1/m.
    gradient: Vec3,
    /// −(dW/dr)/r, in 1/m².
    coupling: f32,
    /// On the first in this substep, in N·s.
    impulse: Vec3,
}

/// By the chunk of each one's first particle.
#[derive(Default)]
pub(crate) struct BodyPairs(Vec<Vec<BodyPair>>);

impl BodyPairs {
    /// From the `impulse` of each slot's pressure.
    pub fn add_pressure(&mut self, impulse: impl Fn(usize) -> f32) {
        for seam in self.0.iter_mut().flatten() {
            seam.impulse -= seam.gradient * (impulse(seam.slots[0]) + impulse(seam.slots[1]));
        }
    }

    /// From the corrected gradient's `stress` in each slot, as an impulse.
    pub fn add_stress(&mut self, stress: impl Fn(usize) -> Mat3) {
        for seam in self.0.iter_mut().flatten() {
            seam.impulse += (stress(seam.slots[0]) + stress(seam.slots[1])) * seam.gradient;
        }
    }

    /// `exposure` is a particle's volume times the time for which these velocities count.
    pub fn add_viscosity(&mut self, velocities: &[Vec4], exposure: f32) {
        for seam in self.0.iter_mut().flatten() {
            let [own, other] = seam.slots.map(|slot| velocities[slot]);
            let viscosity = own.w.abs().min(other.w.abs()).min(own.w.max(other.w).max(0.0));
            seam.impulse += (other - own).truncate() * (2.0 * viscosity * seam.coupling * exposure);
        }
    }

    /// The same between thick liquids, as in [`stretch_sum`](crate::sim::sph::neighbor_list::NeighborChunk::stretch_sum) times `scale`.
    pub fn add_stretch(&mut self, velocities: &[Vec4], scale: f32) {
        for seam in self.0.iter_mut().flatten().filter(|seam| seam.coupling > 0.0) {
            let [own, other] = seam.slots.map(|slot| velocities[slot]);
            let stretch = (other - own).truncate().dot(seam.gradient) / seam.coupling;
            seam.impulse += seam.gradient * (stretch * 2.0 * own.w * (other.w / (own.w + other.w).max(1e-20)) * scale);
        }
    }
}

pub(crate) fn find_body_pairs(
    body_pairs: &mut BodyPairs,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    contact_log: &ContactLog,
    params: &SimParams,
) {
    let per_metre = 1.0 / params.spacing;
    if !contact_log.is_recording_bodies() || particles.sources.len() < 2 {
        return body_pairs.0.clear();
    }
    body_pairs.0.resize_with(neighbors.len(), Vec::new);
    body_pairs.0.par_iter_mut().enumerate().for_each(|(chunk, body_pairs)| {
        body_pairs.clear();
        for own in chunk * CHUNK..particles.count.min((chunk + 1) * CHUNK) {
            let body = particles.metadata[own].source;
            if !contact_log.is_recording(ContactPartner::Body(body)) {
                continue;
            }
            // Between two bodies that are both listened to, the first finds the pair.
            let is_across =
                |other: u32| other > body || other < body && !contact_log.is_recording(ContactPartner::Body(other));
            let are_fine = |other: usize| !particles.metadata[own].is_merged && !particles.metadata[other].is_merged;
            for other in neighbors.neighbors(own).filter(|&other| {
                other < particles.count && is_across(particles.metadata[other].source) && are_fine(other)
            }) {
                let offset = (particles.positions[other] - particles.positions[own]).truncate();
                let distance = offset.length().max(1e-4 * params.spacing);
                let coupling = weight_and_fall(distance * per_metre).1 * per_metre / distance;
                let (gradient, coupling) = (offset * coupling, coupling.min(MAX_COUPLING * per_metre * per_metre));
                body_pairs.push(BodyPair { slots: [own, other], gradient, coupling, impulse: Vec3::ZERO });
            }
        }
    });
}

pub(crate) fn record_body_pairs(
    contact_log: &mut ContactLog,
    body_pairs: &BodyPairs,
    particles: &ParticleSet,
    params: &SimParams,
) {
    for &BodyPair { slots: [own, other], impulse, .. } in body_pairs.0.iter().flatten() {
        let blow = contact_log.between(particles, own, other, impulse, params.spacing);
        contact_log.record_pair(particles, own, other, blow);
    }
}
