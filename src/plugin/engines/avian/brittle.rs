//! What brittle props need from Avian: rigid bodies for their fragments, and the contacts of its last step.

use avian3d::prelude::*;
use bevy::prelude::*;

use crate::math::spatial_vector::SpatialVector;
use crate::plugin::brittle::Brittle;
use crate::plugin::brittle::fragment::{Engine, FragmentBodyDef};
use crate::plugin::brittle::impacts::{EngineContact, EngineContacts};
use crate::plugin::engines::avian;

/// The implementation of [`Engine`] for Avian.
pub(crate) struct Avian;

impl Engine for Avian {
    fn insert_body(&self, entity: &mut EntityWorldMut, body: FragmentBodyDef) {
        let transform = entity.get::<Transform>().copied().unwrap_or_default();
        let hulls = body.hulls.into_iter().filter_map(Collider::convex_hull);
        let parts: Vec<_> = hulls.map(|hull| (Vec3::ZERO, Quat::IDENTITY, hull)).collect();
        entity.insert((
            if body.mass.is_some() { RigidBody::Dynamic } else { RigidBody::Static },
            (Position(transform.translation), Rotation(transform.rotation), Friction::new(body.friction)),
            (Mass(body.mass.unwrap_or(1.0)), CenterOfMass::ZERO),
            // Avian would otherwise recompute these, with a rounding error that depends on the pose at this moment.
            (NoAutoMass, NoAutoAngularInertia, NoAutoCenterOfMass),
            AngularInertia::new_with_local_frame(body.inertia.0, body.inertia.1),
            CollisionLayers::from_bits(body.layers.memberships, body.layers.filters),
        ));
        if !parts.is_empty() {
            entity.insert(Collider::compound(parts));
        }
    }

    fn register_colliders(&self, world: &mut World) {
        _ = world.run_system_cached(avian::read_colliders);
    }

    fn set_velocity(&self, body: &mut EntityWorldMut, velocity: SpatialVector) {
        body.insert((LinearVelocity(velocity.linear.into()), AngularVelocity(velocity.angular.into())));
    }

    fn set_enabled(&self, entity: &mut EntityWorldMut, is_enabled: bool) {
        if is_enabled {
            entity.remove::<RigidBodyDisabled>().remove::<ColliderDisabled>();
        }
        if !is_enabled && entity.contains::<Collider>() {
            entity.insert(ColliderDisabled);
        }
        if !is_enabled && entity.contains::<RigidBody>() {
            entity.insert(RigidBodyDisabled);
        }
    }
}

/// Lists the contact points at which Avian's last step gave a brittle prop an impulse, each with its normal pointing
/// into the prop. It runs after Avian's writeback.
pub(super) fn collect_contacts(
    mut contacts: ResMut<EngineContacts>,
    graph: Res<ContactGraph>,
    props: Populated<(), With<Brittle>>,
) {
    for pair in graph.iter_active_touching() {
        let (first, second) = (pair.body1.unwrap_or(pair.collider1), pair.body2.unwrap_or(pair.collider2));
        for (prop, other, sign) in [(first, second, -1.0), (second, first, 1.0)] {
            for manifold in pair.manifolds.iter().filter(|_| props.contains(prop)) {
                let active_points = manifold.points.iter().filter(|point| point.normal_impulse > 0.0);
                contacts.0.extend(active_points.map(|it| EngineContact {
                    prop,
                    other,
                    point: it.point,
                    direction: manifold.normal * sign,
                }));
            }
        }
    }
}
