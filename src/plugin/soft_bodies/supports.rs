//! A sleeping piece goes on bearing the free bodies that rest on it, since their engine knows nothing of the piece.

use bevy::ecs::entity::EntityHashSet;
use bevy::prelude::*;

use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::sleep::resting_loads::SupportedBodies;
use crate::sim::domain::Domain;

pub(super) fn bear(mut bodies: SupportedBodies, mut held: Local<EntityHashSet>, mut domain: ResMut<DefaultDomain>) {
    let Domain { clock, soft_pieces: pieces, .. } = &mut **domain;
    held.clear();
    for piece in pieces.list.iter_mut().filter(|piece| piece.is_enabled && clock.done() > 0.0) {
        for (body, support) in &mut piece.supports {
            if piece.is_awake {
                support.pose = bodies.pose(*body).unwrap_or(support.pose);
                continue;
            }
            bodies.push(*body, support.load * clock.done());
            // One spring is enough for a body that lies on many pieces.
            if held.insert(*body) {
                bodies.hold(*body, support.pose, SpatialVector::default(), clock.done());
            }
        }
    }
}
