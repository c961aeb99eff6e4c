//! The pairs of particles across which two bodies meet, kept only for bodies whose contacts a game asks for.

use bevy::prelude::*;
use rayon::prelude::*;

use crate::sim::collision::contact_log::{ContactLog, ContactPartner};
use crate::sim::params::SimParams;
use crate::sim::particles::set::{NeighborLists, ParticleSet};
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
#[derive(Resource, Default)]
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
    mut seams: ResMut<BodyPairs>,
    (set, pairs, blows, settings): (Res<ParticleSet>, Res<NeighborLists>, Res<ContactLog>, Res<SimParams>),
) {
    let per_metre = 1.0 / settings.spacing;
    if !blows.is_recording_bodies() || set.sources.len() < 2 {
        return seams.0.clear();
    }
    seams.0.resize_with(pairs.len(), Vec::new);
    seams.0.par_iter_mut().enumerate().for_each(|(chunk, seams)| {
        seams.clear();
        for own in chunk * CHUNK..set.count.min((chunk + 1) * CHUNK) {
            let body = set.metadata[own].source;
            if !blows.is_recording(ContactPartner::Body(body)) {
                continue;
            }
            // Between two bodies that are both listened to, the first finds the pair.
            let is_across =
                |other: u32| other > body || other < body && !blows.is_recording(ContactPartner::Body(other));
            let are_fine = |other: usize| !set.metadata[own].is_merged && !set.metadata[other].is_merged;
            for other in pairs
                .neighbors(own)
                .filter(|&other| other < set.count && is_across(set.metadata[other].source) && are_fine(other))
            {
                let offset = (set.positions[other] - set.positions[own]).truncate();
                let distance = offset.length().max(1e-4 * settings.spacing);
                let coupling = weight_and_fall(distance * per_metre).1 * per_metre / distance;
                let (gradient, coupling) = (offset * coupling, coupling.min(MAX_COUPLING * per_metre * per_metre));
                seams.push(BodyPair { slots: [own, other], gradient, coupling, impulse: Vec3::ZERO });
            }
        }
    });
}

pub(crate) fn record_body_pairs(
    mut blows: ResMut<ContactLog>,
    seams: Res<BodyPairs>,
    set: Res<ParticleSet>,
    settings: Res<SimParams>,
) {
    for &BodyPair { slots: [own, other], impulse, .. } in seams.0.iter().flatten() {
        let blow = blows.between(&set, own, other, impulse, settings.spacing);
        blows.record_pair(&set, own, other, blow);
    }
}
