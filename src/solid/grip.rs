//! Solves all of one pin's contacts on one rigid cluster at once. One after another they would need
//! hundreds of rounds to hold a long lever.

use bevy::math::{Mat3A, Vec3A};

use super::bonds::{Correction, turning_inertia};
use super::casting::Casting;
use super::contact::{Against, Contact, Holder, Movers};
use crate::collider::Twist;
use crate::geometry::outer;

/// The holder, the casting and the cluster, if the contact pins a rigid particle.
pub(super) fn of(contact: &Contact, castings: &[Casting]) -> Option<(Holder, usize, usize)> {
    let (Against::Pin(_, holder), (casting, place)) = (contact.against, contact.own) else { return None };
    Some((holder, casting, castings[casting].cluster(place)?.0))
}

/// Takes out the mean slip of the held particles and their mean spin, by one force and one torque.
pub(super) fn improve(contacts: &mut [Contact], movers: &mut Movers, spacing: f32) {
    let Some((_, index, cluster)) = of(&contacts[0], movers.castings) else { return };
    let (casting, count) = (&movers.castings[index], contacts.len() as f32);
    let piece = &casting.rigid[cluster];
    let lever =
        |contact: &Contact| casting.cluster(contact.own.1).map_or(Vec3A::ZERO, |(_, rest)| piece.rotation * rest);
    let centre = contacts.iter().map(lever).sum::<Vec3A>() / count;
    let (mut slip, mut swirl, mut spread) = (Vec3A::ZERO, Vec3A::ZERO, Mat3A::ZERO);
    for contact in &*contacts {
        let (offset, velocity) = ((lever(contact) - centre) / spacing, contact.slip(movers));
        (slip, swirl, spread) =
            (slip + velocity / count, swirl + offset.cross(velocity), spread + outer(offset, offset));
    }
    // Held at a point it may turn any way, and held along a line it may turn about that.
    let unspanned = Correction::new(spread, 1.0).unspanned;
    let held = match unspanned.diagonal().element_sum() {
        2.5.. => Mat3A::ZERO,
        1.5.. => unspanned,
        _ => Mat3A::IDENTITY,
    };
    let to_twist = held * turning_inertia(spread).inverse() * held / spacing;

    // How the centre's velocity answers to an impulse and to a torque, and then the spin to a torque alone.
    let cross = Mat3A::from_cols(centre.cross(Vec3A::X), centre.cross(Vec3A::Y), centre.cross(Vec3A::Z));
    let coupling = -cross * piece.inverse_inertia;
    let mass =
        ((Mat3A::IDENTITY * piece.inverse_mass + coupling * cross) / piece.inverse_mass).inverse() / piece.inverse_mass;
    let scale = spacing * spacing / piece.inverse_mass;
    let turning = held * (piece.inverse_inertia - coupling.transpose() * mass * coupling) * held * scale;
    let size = turning.diagonal().element_sum().max(1e-12);
    let wanted = held * (coupling.transpose() * (mass * slip) - to_twist * swirl);
    let torque = (turning / size + Mat3A::IDENTITY - held).inverse() * wanted * (scale / size);
    let torque = if torque.is_finite() { torque } else { Vec3A::ZERO };
    let mut step = Twist::new(mass * (-slip - coupling * torque), torque);
    let about = |step: Twist, lever: Vec3A| Twist::new(step.linear, step.angular + lever.cross(step.linear));
    if let Some(anchor) = contacts[0].anchor {
        // A holder that gives way needs only its share of the step.
        let (body, arm) =
            (&mut movers.bodies[anchor.body as usize], Vec3A::from(anchor.lever) + centre - lever(&contacts[0]));
        let (own, holders) = (about(step, centre), about(step, arm));
        let own = own.dot(Twist::new(own.linear * piece.inverse_mass, piece.inverse_inertia * own.angular));
        step = step * (own / (own + holders.dot(body.answer(holders))).max(f32::MIN_POSITIVE));
        body.receive(about(step, arm) * -1.0);
    }
    let Twist { linear: impulse, angular: torque } = step;

    for contact in contacts {
        contact.impulse += impulse / count + (to_twist * torque).cross((lever(contact) - centre) / spacing);
    }
    movers.castings[index].rigid[cluster].receive(impulse, centre.cross(impulse) + torque);
}
