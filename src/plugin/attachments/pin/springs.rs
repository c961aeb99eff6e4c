//! The springs of the pins that are not rigid: those with a stiffness, and ties between solids.

use bevy::prelude::*;

use super::{ParticlePin, PinState};
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::contact::springs::{Spring, SpringEnd};
use crate::sim::solid::particle::ParticleHandle;

/// The extension beyond which the force of a pin's spring grows no further, in spacings. It keeps a teleport from
/// flinging what the pin holds.
const MAX_EXTENSION: f32 = 40.0;
/// The same for a rigid tie.
const MAX_RIGID_EXTENSION: f32 = 3.0;
/// The stiffness that stands for an infinite one, in N/m.
const RIGID_STIFFNESS: f32 = 1e12;
/// The time in which a rigid tie draws back an extension, in s.
const RIGID_TIE_TIME: f32 = 0.008;
/// The number of particles of other pieces to which each particle in a tie is joined. Three fix its position.
const TIES_PER_PARTICLE: usize = 3;

/// One of the `count` equal springs of the pin with this `index`.
pub(super) fn share_of(
    pin: &ParticlePin,
    index: u32,
    (own, end): (ParticleHandle, SpringEnd),
    count: usize,
    spacing: f32,
) -> Spring {
    let (stiffness, damping, relaxation_time, max_extension) = match pin.stiffness < RIGID_STIFFNESS {
        true => (pin.stiffness / count as f32, pin.damping / count as f32, 0.0, MAX_EXTENSION * spacing),
        false => (RIGID_STIFFNESS, RIGID_STIFFNESS * RIGID_TIE_TIME, RIGID_TIE_TIME, MAX_RIGID_EXTENSION * spacing),
    };
    Spring {
        own,
        end,
        stiffness,
        damping,
        relaxation_time,
        max_extension,
        snag_extension: f32::INFINITY,
        pin: Some(index),
    }
}

/// Adds the springs of a tie, and first makes it if it has just taken particles.
pub(super) fn add_ties(
    pin: &ParticlePin,
    state: &mut PinState,
    index: u32,
    (particles, solids, spacing): (&ParticleSet, &SolidBodies, f32),
    springs: &mut Vec<Spring>,
) {
    let solid_slot = |particle: Entity| solids.slots.get(particles.slot(particle)?);
    if state.is_taking && state.ties.is_empty() {
        let piece = |particle: Entity| solid_slot(particle).map(|slot| slot.piece);
        for &(own, position) in &state.attachment.particles {
            let mut others =
                Vec::from_iter(state.attachment.particles.iter().filter(|other| piece(other.0) != piece(own)));
            others.sort_by_key(|other| other.1.distance(position).to_bits());
            for &(other, other_position) in others.into_iter().take(TIES_PER_PARTICLE) {
                // Each pair has the same piece first, so that their pulls add up to that on the tie. Contacts keep
                // particles a spacing apart, so no tie is shorter.
                let pair = if piece(own) < piece(other) { [own, other] } else { [other, own] };
                state.ties.push((pair, position.distance(other_position).max(spacing)));
            }
        }
        state.ties.sort_by_key(|(pair, _)| pair.map(|particle| particles.slot(particle)));
        state.ties.dedup_by_key(|(pair, _)| *pair);
        // With only one solid inside it, a tie waits for another.
        if state.ties.is_empty() && !state.particles.is_empty() {
            state.particles.clear();
            state.lone_solids += 1;
        }
    }
    for &(pair, rest) in &state.ties {
        if let [Some(own), Some(other)] = pair.map(|particle| solid_slot(particle)?.handle()) {
            springs.push(share_of(pin, index, (own, SpringEnd::Particle(other, rest)), state.ties.len(), spacing));
        }
    }
}
