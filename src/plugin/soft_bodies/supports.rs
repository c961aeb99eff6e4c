//! Lets a sleeping piece go on supporting the rigid bodies that rest on it, since their engine knows nothing of the
//! piece. It runs in `PublishSystems::SoftBodySupports`, and adds to the bodies' impulses.

use bevy::ecs::entity::EntityHashSet;
use bevy::prelude::*;

use crate::math::spatial_vector::SpatialVector;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::sleep::resting_loads::SupportedBodies;
use crate::sim::domain::Domain;

/// Records the pose of each rigid body that an awake piece touches. Once the piece sleeps, it repeats its last load on
/// the body, and a spring holds the body at that pose.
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
