//! Solves all constraints of one pin on one rigid cluster as a single block, for one impulse and one angular impulse.
//!
//! Solved one after another, they would need hundreds of iterations to hold a long lever. The block is solved in each
//! iteration of the contact solver, and changes the velocities of the cluster and of the rigid body that carries the
//! pin.

use bevy::math::{Mat3A, Vec3A};

use super::constraint::{Contact, ContactBodies, ContactTarget, PinHolder};
use crate::math::mat3::outer;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::elastic::bonds::{GradientCorrection, regularized_inertia};

/// Identifies a contact's block by its holder, its solid body and its cluster, if the contact pins a rigid particle.
pub(crate) fn block_key(contact: &Contact, solids: &[SolidBody]) -> Option<(PinHolder, usize, usize)> {
    let (ContactTarget::Pin(_, holder), (solid, index)) = (contact.target, contact.own) else { return None };
    Some((holder, solid, solids[solid].cluster(index)?.0))
}

/// A rigid body's inverse mass in 1/kg and inverse inertia in 1/(kg·m²), as matrices in the world frame.
pub(super) fn inverse_masses(body: &SolverBody) -> [Mat3A; 2] {
    let [x, y, z] = Vec3A::AXES.map(|axis| body.velocity_change(SpatialVector::new(axis, axis)));
    [Mat3A::from_cols(x.linear, y.linear, z.linear), Mat3A::from_cols(x.angular, y.angular, z.angular)]
}

/// The blocks of a body's inverse effective mass at `offset` from its centre of mass. They give that point's velocity
/// for an impulse there, its velocity for an angular impulse, and the angular velocity for an angular impulse.
fn inverse_mass_blocks([inverse_mass, inverse_inertia]: [Mat3A; 2], offset: Vec3A) -> [Mat3A; 3] {
    let cross = Mat3A::from_cols(offset.cross(Vec3A::X), offset.cross(Vec3A::Y), offset.cross(Vec3A::Z));
    let coupling = -cross * inverse_inertia;
    [inverse_mass + coupling * cross, coupling, inverse_inertia]
}

/// Removes the pinned particles' mean velocity and mean angular velocity relative to the pin. The impulse and the
/// angular impulse that this takes are distributed over `contacts`, which must all be of one block.
pub(crate) fn solve_velocity(contacts: &mut [Contact], bodies: &mut ContactBodies, spacing: f32) {
    let Some((_, solid_index, cluster_index)) = block_key(&contacts[0], bodies.solids) else { return };
    let (solid, count) = (&bodies.solids[solid_index], contacts.len() as f32);
    let cluster = &solid.clusters[cluster_index];
    let offset_of =
        |contact: &Contact| solid.cluster(contact.own.1).map_or(Vec3A::ZERO, |(_, rest)| cluster.rotation * rest);
    let center = contacts.iter().map(offset_of).sum::<Vec3A>() / count;
    let (mut mean_velocity, mut velocity_moment, mut second_moment) = (Vec3A::ZERO, Vec3A::ZERO, Mat3A::ZERO);
    for contact in &*contacts {
        let (offset, velocity) = ((offset_of(contact) - center) / spacing, contact.relative_velocity(bodies));
        (mean_velocity, velocity_moment, second_moment) = (
            mean_velocity + velocity / count,
            velocity_moment + offset.cross(velocity),
            second_moment + outer(offset, offset),
        );
    }
    // A cluster that is held at a point may rotate freely, and one that is held along a line may rotate about it.
    let unspanned = GradientCorrection::new(second_moment, 1.0).unspanned;
    let locked_axes = match unspanned.diagonal().element_sum() {
        2.5.. => Mat3A::ZERO,
        1.5.. => unspanned,
        _ => Mat3A::IDENTITY,
    };
    let inverse_point_inertia = locked_axes * regularized_inertia(second_moment).inverse() * locked_axes / spacing;

    let holder =
        contacts[0].anchor.map(|it| (it.body as usize, Vec3A::from(it.offset) + center - offset_of(&contacts[0])));
    let own_blocks = inverse_mass_blocks([Mat3A::IDENTITY * cluster.inverse_mass, cluster.inverse_inertia], center);
    let holder_blocks = holder
        .map_or([Mat3A::ZERO; 3], |(body, arm)| inverse_mass_blocks(inverse_masses(&bodies.rigid_bodies[body]), arm));
    let [linear, coupling, angular] = [0, 1, 2].map(|part| own_blocks[part] + holder_blocks[part]);
    // Eliminate the impulse, and solve the Schur complement for the angular impulse. Both are scaled to about one.
    let unit = linear.diagonal().max_element();
    let (mass, scale) = ((linear / unit).inverse() / unit, spacing * spacing / unit);
    let angular = locked_axes * (angular - coupling.transpose() * mass * coupling) * locked_axes * scale;
    let size = angular.diagonal().element_sum().max(1e-12);
    let wanted =
        locked_axes * (coupling.transpose() * (mass * mean_velocity) - inverse_point_inertia * velocity_moment);
    let angular_impulse = (angular / size + Mat3A::IDENTITY - locked_axes).inverse() * wanted * (scale / size);
    let angular_impulse = if angular_impulse.is_finite() { angular_impulse } else { Vec3A::ZERO };
    let impulse = mass * (-mean_velocity - coupling * angular_impulse);
    if let Some((body, arm)) = holder {
        bodies.rigid_bodies[body].apply_impulse(SpatialVector::new(-impulse, -angular_impulse - arm.cross(impulse)));
    }

    for contact in contacts {
        contact.impulse +=
            impulse / count + (inverse_point_inertia * angular_impulse).cross((offset_of(contact) - center) / spacing);
    }
    bodies.solids[solid_index].clusters[cluster_index]
        .apply_spatial_impulse(impulse, center.cross(impulse) + angular_impulse);
}
