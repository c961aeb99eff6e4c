//! What brittle props need from Rapier: rigid bodies for their fragments, and the contacts of its last step.

use bevy::prelude::*;
use bevy_rapier3d::plugin::context::{RapierContextColliders, RapierContextSimulation, RapierRigidBodySet};
use bevy_rapier3d::prelude::*;

use crate::math::spatial_vector::SpatialVector;
use crate::plugin::brittle::Brittle;
use crate::plugin::brittle::fragment::{Engine, FragmentBodyDef};
use crate::plugin::brittle::impacts::{EngineContact, EngineContacts};
use crate::plugin::engines::rapier;

/// The implementation of [`Engine`] for Rapier.
pub(crate) struct Rapier;

impl Engine for Rapier {
    fn insert_body(&self, entity: &mut EntityWorldMut, body: FragmentBodyDef) {
        let transform = entity.get::<Transform>().copied().unwrap_or_default();
        let hulls = body.hulls.iter().filter_map(|corners| Collider::convex_hull(corners));
        let parts: Vec<_> = hulls.map(|hull| (Vec3::ZERO, Quat::IDENTITY, hull)).collect();
        let mass = MassProperties {
            local_center_of_mass: Vec3::ZERO,
            mass: body.mass.unwrap_or(1.0),
            principal_inertia: body.inertia.0,
            principal_inertia_local_frame: body.inertia.1,
        };
        let [memberships, filters] = [body.layers.memberships, body.layers.filters].map(Group::from_bits_retain);
        entity.insert((
            if body.mass.is_some() { RigidBody::Dynamic } else { RigidBody::Fixed },
            (GlobalTransform::from(transform), Velocity::zero(), Friction::new(body.friction)),
            (ColliderMassProperties::MassProperties(mass), CollisionGroups::new(memberships, filters)),
        ));
        if !parts.is_empty() {
            entity.insert(Collider::compound(parts));
        }
    }

    fn register_colliders(&self, world: &mut World) {
        _ = world.run_system_cached(rapier::read_colliders);
    }

    fn set_velocity(&self, body: &mut EntityWorldMut, velocity: SpatialVector) {
        body.insert(Velocity { linear: velocity.linear.into(), angular: velocity.angular.into() });
    }

    fn set_enabled(&self, entity: &mut EntityWorldMut, is_enabled: bool) {
        if is_enabled {
            entity.remove::<(RigidBodyDisabled, ColliderDisabled)>();
        }
        if !is_enabled && entity.contains::<Collider>() {
            entity.insert(ColliderDisabled);
        }
        if !is_enabled && entity.contains::<RigidBody>() {
            entity.insert(RigidBodyDisabled);
        }
    }
}

/// Lists the points of each manifold in which Rapier's last step gave a brittle prop an impulse, each with its normal
/// pointing into the prop. It runs after Rapier's writeback.
pub(super) fn collect_contacts(
    mut contacts: ResMut<EngineContacts>,
    contexts: Query<(&RapierContextSimulation, &RapierContextColliders, &RapierRigidBodySet)>,
    props: Populated<(), With<Brittle>>,
) {
    for pair in contexts.iter().flat_map(|(simulation, colliders, bodies)| simulation.contact_pairs(colliders, bodies))
    {
        for manifold in pair.manifolds().filter(|manifold| manifold.points().any(|point| point.impulse() > 0.0)) {
            let ends = manifold.rigid_body1().or(pair.collider1()).zip(manifold.rigid_body2().or(pair.collider2()));
            let sides = ends.into_iter().flat_map(|(first, second)| [(first, second, -1.0), (second, first, 1.0)]);
            for (prop, other, sign) in sides.filter(|side| props.contains(side.0)) {
                let direction = manifold.normal() * sign;
                contacts.0.extend(manifold.solver_contacts().map(|it| EngineContact {
                    prop,
                    other,
                    point: it.point(),
                    direction,
                }));
            }
        }
    }
}
