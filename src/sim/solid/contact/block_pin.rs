//! Solves all of one pin's contacts on one rigid cluster at once. One after another they would need
//! hundreds of rounds to hold a long lever.

use bevy::math::{Mat3A, Vec3A};

use super::constraint::{Contact, ContactBodies, ContactTarget, PinHolder};
use crate::math::mat3::outer;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::elastic::bonds::{Correction, turning_inertia};

/// The holder, the casting and the cluster, if the contact pins a rigid particle.
pub(crate) fn of(contact: &Contact, solids: &[SolidBody]) -> Option<(PinHolder, usize, usize)> {
    let (ContactTarget::Pin(_, holder), (casting, place)) = (contact.against, contact.own) else { return None };
    Some((holder, casting, solids[casting].cluster(place)?.0))
}

/// The velocity that an impulse gives a free body, and the spin that an angular impulse does.
pub(super) fn inverse_masses(body: &SolverBody) -> [Mat3A; 2] {
    let [x, y, z] = Vec3A::AXES.map(|axis| body.velocity_change(SpatialVector::new(axis, axis)));
    [Mat3A::from_cols(x.linear, y.linear, z.linear), Mat3A::from_cols(x.angular, y.angular, z.angular)]
}

/// How the velocity at the end of a lever answers to an impulse there and to a torque, and the spin to a torque.
fn responses([inverse_mass, inverse_inertia]: [Mat3A; 2], lever: Vec3A) -> [Mat3A; 3] {
    let cross = Mat3A::from_cols(lever.cross(Vec3A::X), lever.cross(Vec3A::Y), lever.cross(Vec3A::Z));
    let coupling = -cross * inverse_inertia;
    [inverse_mass + coupling * cross, coupling, inverse_inertia]
}

/// Takes out the mean slip of the held particles and their mean spin, by one force and one torque.
pub(crate) fn improve(contacts: &mut [Contact], movers: &mut ContactBodies, spacing: f32) {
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

    let holder = contacts[0].anchor.map(|it| (it.body as usize, Vec3A::from(it.lever) + centre - lever(&contacts[0])));
    let own = responses([Mat3A::IDENTITY * piece.inverse_mass, piece.inverse_inertia], centre);
    let holders = holder.map_or([Mat3A::ZERO; 3], |(body, arm)| responses(inverse_masses(&movers.bodies[body]), arm));
    let [moving, coupling, turning] = [0, 1, 2].map(|part| own[part] + holders[part]);
    let unit = moving.diagonal().max_element();
    let (mass, scale) = ((moving / unit).inverse() / unit, spacing * spacing / unit);
    let turning = held * (turning - coupling.transpose() * mass * coupling) * held * scale;
    let size = turning.diagonal().element_sum().max(1e-12);
    let wanted = held * (coupling.transpose() * (mass * slip) - to_twist * swirl);
    let torque = (turning / size + Mat3A::IDENTITY - held).inverse() * wanted * (scale / size);
    let torque = if torque.is_finite() { torque } else { Vec3A::ZERO };
    let impulse = mass * (-slip - coupling * torque);
    if let Some((body, arm)) = holder {
        movers.bodies[body].apply_impulse(SpatialVector::new(-impulse, -torque - arm.cross(impulse)));
    }

    for contact in contacts {
        contact.impulse += impulse / count + (to_twist * torque).cross((lever(contact) - centre) / spacing);
    }
    movers.castings[index].rigid[cluster].receive(impulse, centre.cross(impulse) + torque);
}
