//! Turns pinned and frozen particles into constraints of the solids' contact solver.

use super::bodies::SolidBodies;
use super::contact::block_pin;
use super::contact::constraint::{BodyAnchor, Contact, ContactTarget};
use super::contact::pin_targets::AttachmentTargets;
use super::subcycling::ContactSolver;
use crate::sim::clock::StepClock;
use crate::sim::collision::solver_bodies::SolverBodies;

pub(crate) fn add_pin_contacts(
    contacts: &mut ContactSolver,
    bodies: &mut SolverBodies,
    attachments: &AttachmentTargets,
    solids: &SolidBodies,
    clock: &StepClock,
) {
    let first = contacts.all.len();
    contacts.all.extend(attachments.places.iter().map(|&((casting, place), target, holder)| {
        let position = solids.bodies[casting].motions[place].position;
        let mut contact =
            Contact::new((casting, place), ContactTarget::Pin(target.velocity(position, bodies, clock), holder), 0.0);
        contact.anchor = BodyAnchor::new(target.body, position, bodies);
        contact
    }));
    contacts.all[first..].sort_unstable_by_key(|contact| (block_pin::of(contact, &solids.bodies), contact.own));
    list_joined(&contacts.all[first..], solids, &mut bodies.joined);
}

/// A pin on a rigid piece joins all of that piece to its body.
fn list_joined(pins: &[Contact], solids: &SolidBodies, joined: &mut Vec<(u32, u32)>) {
    joined.clear();
    let mut last_grip = None;
    for (pin, anchor) in pins.iter().filter_map(|pin| Some((pin, pin.anchor?))) {
        let (casting, grip) = (&solids.bodies[pin.own.0], block_pin::of(pin, &solids.bodies));
        let entry = |place: usize| (anchor.body, casting.slots[place]);
        match grip {
            None => joined.push(entry(pin.own.1)),
            Some(_) if grip == last_grip => {}
            Some((.., cluster)) => joined.extend(casting.rigid[cluster].members.iter().map(|member| entry(member.0))),
        }
        last_grip = grip;
    }
    joined.sort_unstable();
}
