//! Turns pinned particles, and those that have frozen to a collider, into constraints of the solids' contact solver.
//!
//! It runs in the `Integrate` stage, before the subcycles.

use super::bodies::SolidBodies;
use super::contact::block_pin;
use super::contact::constraint::{BodyAnchor, Contact, ContactTarget};
use super::contact::pin_targets::AttachmentTargets;
use super::subcycling::ContactSolver;
use crate::sim::clock::StepClock;
use crate::sim::collision::solver_bodies::SolverBodies;

/// Adds a velocity constraint for each attached particle. They are sorted so that those of one pin on one rigid cluster
/// are adjacent, as the block solve needs.
pub(crate) fn add_pin_contacts(
    solver: &mut ContactSolver,
    bodies: &mut SolverBodies,
    attachments: &AttachmentTargets,
    solids: &SolidBodies,
    clock: &StepClock,
) {
    let first = solver.contacts.len();
    solver.contacts.extend(attachments.targets.iter().map(|&((solid, index), target, holder)| {
        let position = solids.bodies[solid].states[index].position;
        let mut contact =
            Contact::new((solid, index), ContactTarget::Pin(target.velocity(position, bodies, clock), holder), 0.0);
        contact.anchor = BodyAnchor::new(target.body, position, bodies);
        contact
    }));
    solver.contacts[first..]
        .sort_unstable_by_key(|contact| (block_pin::block_key(contact, &solids.bodies), contact.own));
    list_pinned_pairs(&solver.contacts[first..], solids, &mut bodies.pinned_particles);
}

/// Lists in order each rigid body and each slot that a pin joins to it, for continuous collision detection to look up.
/// A pin on a rigid cluster joins all of that cluster's particles.
fn list_pinned_pairs(pins: &[Contact], solids: &SolidBodies, joined: &mut Vec<(u32, u32)>) {
    joined.clear();
    let mut last_block = None;
    for (pin, anchor) in pins.iter().filter_map(|pin| Some((pin, pin.anchor?))) {
        let (solid, block) = (&solids.bodies[pin.own.0], block_pin::block_key(pin, &solids.bodies));
        let entry = |index: usize| (anchor.body, solid.slots[index]);
        match block {
            None => joined.push(entry(pin.own.1)),
            Some(_) if block == last_block => {}
            Some((.., cluster)) => joined.extend(solid.clusters[cluster].members.iter().map(|member| entry(member.0))),
        }
        last_block = block;
    }
    joined.sort_unstable();
}
