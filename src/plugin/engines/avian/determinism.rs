//! Makes Avian's results independent of the order in which its contacts came to be stored.
//!
//! `SlushAvianPlugin::repeatable` adds these systems around the broad and narrow phases in Avian's `PhysicsSchedule`.
//! They order each contact pair, and the list of constraints, by `SpawnIndex`, and have Avian solve that list serially.
//! They also disable sleeping, and restore the warm-start impulses that a snapshot saved.

use avian3d::collider_tree::{ColliderTreeProxyKey, ColliderTreeSystems, ColliderTrees, MovedProxies};
use avian3d::collision::broad_phase::BroadPhaseSystems;
use avian3d::collision::collider::EnlargedAabb;
use avian3d::collision::contact_types::{ContactId, PackedFeatureId};
use avian3d::collision::narrow_phase::NarrowPhaseSystems;
use avian3d::dynamics::solver::constraint_graph::{
    COLOR_OVERFLOW_INDEX, ConstraintGraph, ContactConstraintHandle, ContactManifoldHandle,
};
use avian3d::prelude::*;
use bevy::prelude::*;

use crate::config::spawn_index::SpawnIndex;

/// The separation that is given to one of Avian's contacts to make it inactive, in m. Nothing closes such a gap within
/// a step.
const INACTIVE_SEPARATION: f32 = 1e4;

/// The data from which Avian warm-starts one contact point.
#[derive(Clone, Copy)]
pub(crate) struct WarmStart {
    /// The point's offset from each of the two bodies, in m.
    pub anchors: [Vec3; 2],
    /// The packed feature id on each of the two shapes. Avian matches points from step to step by these ids or the
    /// anchors.
    pub features: [u32; 2],
    /// The normal impulse, in N·s.
    pub normal_impulse: f32,
    /// The friction impulse along the two tangents, in N·s.
    pub tangent_impulse: Vec2,
}

/// Each touching pair of colliders, with the points of each of its manifolds.
pub(crate) type WarmStarts = Vec<([SpawnIndex; 2], Vec<Vec<WarmStart>>)>;

/// The warm starts from a restored snapshot, until Avian's next step takes them.
#[derive(Resource, Default)]
pub(crate) struct RestoredWarmStarts(pub Option<WarmStarts>);

/// Adds the systems that make Avian repeatable.
pub(super) fn set_up(app: &mut App) {
    // Avian panics at an ambiguous order in its schedule, which must not depend on what else a game puts there.
    let before = (keep_awake, order_and_restore_pairs).chain().in_set(NarrowPhaseSystems::First).ambiguous_with_all();
    let after = sort_constraints.in_set(NarrowPhaseSystems::Last).ambiguous_with_all();
    let sweep = sweep_aabbs.after(ColliderTreeSystems::UpdateAabbs).before(BroadPhaseSystems::CollectCollisions);
    app.init_resource::<RestoredWarmStarts>().add_systems(PhysicsSchedule, (sweep.ambiguous_with_all(), before, after));
}

/// Collects Avian's warm starts for a snapshot, sorted by the colliders' spawn indices. If restored ones are still
/// waiting for a step, it returns those.
pub(crate) fn warm_starts(world: &World) -> WarmStarts {
    let point = |point: &ContactPoint| WarmStart {
        anchors: [point.anchor1, point.anchor2],
        features: [point.feature_id1.0, point.feature_id2.0],
        normal_impulse: point.warm_start_normal_impulse,
        tangent_impulse: point.warm_start_tangent_impulse,
    };
    let Some((graph, RestoredWarmStarts(restored))) = world.get_resource::<ContactGraph>().zip(world.get_resource())
    else {
        return Vec::new();
    };
    let pairs = graph.iter_active_touching().filter_map(|pair| {
        let manifolds = pair.manifolds.iter().map(|manifold| manifold.points.iter().map(point).collect()).collect();
        Some(([*world.get(pair.collider1)?, *world.get(pair.collider2)?], manifolds))
    });
    let mut all = restored.clone().unwrap_or_else(|| pairs.collect());
    all.sort_by_key(|(spawn_indices, _)| *spawn_indices);
    all
}

/// Disables sleeping for every rigid body.
fn keep_awake(mut commands: Commands, bodies: Query<Entity, (With<RigidBody>, Without<SleepingDisabled>)>) {
    bodies.iter().for_each(|body| _ = commands.entity(body).try_insert(SleepingDisabled));
}

/// Sweeps each moving collider's bounding box over the step. Avian leaves that out for one that has just been placed.
fn sweep_aabbs(
    mut colliders: Query<
        (
            (&Collider, Option<&CollisionMargin>),
            &ColliderOf,
            (&Position, &Rotation),
            (&mut ColliderAabb, &mut EnlargedAabb, &ColliderTreeProxyKey),
        ),
        Without<ColliderDisabled>,
    >,
    bodies: Query<(&RigidBody, &Position, &LinearVelocity, &AngularVelocity)>,
    (mut trees, mut moved): (ResMut<ColliderTrees>, ResMut<MovedProxies>),
    (time, narrow_phase): (Res<Time>, Res<NarrowPhaseConfig>),
) {
    for ((collider, margin), owner, (position, &rotation), (mut aabb, mut enlarged_aabb, &key)) in &mut colliders {
        let Some((_, origin, linear, angular)) = bodies.get(owner.body).ok().filter(|it| !it.0.is_static()) else {
            continue;
        };
        let end = position.0 + (linear.0 + angular.cross(position.0 - origin.0)) * time.delta_secs();
        let end_rotation = (Quat::from_scaled_axis(angular.0 * time.delta_secs()) * rotation.0).normalize();
        let padding = narrow_phase.contact_tolerance + margin.map_or(0.0, |margin| margin.0);
        *aabb = collider.swept_aabb(position.0, rotation, end, end_rotation).grow(Vec3::splat(padding));
        if trees.get_proxy(key).is_some() && enlarged_aabb.update(&aabb, 0.0) {
            let tree = trees.tree_for_type_mut(key.tree_type());
            tree.bvh.init_primitives_to_nodes_if_uninit();
            tree.resize_proxy_aabb(key.id(), enlarged_aabb.get().into());
            tree.moved_proxies.extend(moved.insert(key).then_some(key.id()));
        }
    }
}

/// Puts the older collider of each new pair first, and gives the pairs their restored contact manifolds. It runs before
/// the narrow phase.
fn order_and_restore_pairs(
    mut graph: ResMut<ContactGraph>,
    mut restored: ResMut<RestoredWarmStarts>,
    mut reversed: Local<Vec<ContactId>>,
    spawn_indices: Query<&SpawnIndex>,
) {
    let is_reversed =
        |pair: &&ContactPair| spawn_indices.get(pair.collider1).ok() > spawn_indices.get(pair.collider2).ok();
    reversed.extend(graph.iter_active().filter(|pair| !pair.is_touching()).filter(is_reversed).map(|it| it.contact_id));
    for id in reversed.drain(..) {
        let Some((edge, pair)) = graph.get_mut_by_id(id) else { continue };
        (edge.collider1, edge.collider2, edge.body1, edge.body2) =
            (edge.collider2, edge.collider1, edge.body2, edge.body1);
        (pair.collider1, pair.collider2, pair.body1, pair.body2) =
            (pair.collider2, pair.collider1, pair.body2, pair.body1);
    }
    let Some(saved_pairs) = restored.0.take() else { return };
    let point =
        |&WarmStart { anchors, features, normal_impulse: normal, tangent_impulse: tangent }: &WarmStart| ContactPoint {
            warm_start_normal_impulse: normal,
            warm_start_tangent_impulse: tangent,
            ..ContactPoint::new(anchors[0], anchors[1], Vec3::ZERO, 0.0)
                .with_feature_ids(PackedFeatureId(features[0]), PackedFeatureId(features[1]))
        };
    for pair in graph.iter_active_mut() {
        let Ok([&first, &second]) = spawn_indices.get_many([pair.collider1, pair.collider2]) else { continue };
        let found = saved_pairs.binary_search_by_key(&[first, second], |(spawn_indices, _)| *spawn_indices).into_iter();
        let manifolds = found.flat_map(|index| &saved_pairs[index].1);
        pair.manifolds = manifolds.map(|points| ContactManifold::new(points.iter().map(point), Vec3::Y)).collect();
    }
}

/// Moves all contact constraints to the overflow colour of Avian's constraint graph, sorted by the colliders' spawn
/// indices. Avian solves the constraints of that colour one after another. It runs after the narrow phase.
fn sort_constraints(
    mut graph: ResMut<ContactGraph>,
    mut constraints: ResMut<ConstraintGraph>,
    mut order: Local<Vec<([Option<SpawnIndex>; 2], ContactId)>>,
    (spawn_indices, aabbs): (Query<&SpawnIndex>, Query<&ColliderAabb>),
) {
    // Whether Avian knows of a pair whose boxes do not overlap depends on how the two have moved, so such a pair is
    // made inactive. It keeps its constraints, which Avian expects to remove itself.
    let is_close =
        |pair: &ContactPair| aabbs.get_many([pair.collider1, pair.collider2]).is_ok_and(|[a, b]| a.intersects(b));
    for pair in graph.iter_active_touching_mut().filter(|pair| !is_close(pair)) {
        for point in pair.manifolds.iter_mut().flat_map(|manifold| &mut manifold.points) {
            (point.warm_start_normal_impulse, point.warm_start_tangent_impulse) = default();
            point.penetration = -INACTIVE_SEPARATION;
        }
    }
    let is_solved = |pair: &&ContactPair| pair.generates_constraints() && pair.body1.and(pair.body2).is_some();
    let rank = |pair: &ContactPair| [pair.collider1, pair.collider2].map(|it| spawn_indices.get(it).ok().copied());
    order.extend(graph.iter_active_touching().filter(is_solved).map(|pair| (rank(pair), pair.contact_id)));
    order.sort_unstable_by_key(|&(rank, _)| rank);
    constraints.clear();
    let handles = &mut constraints.colors[COLOR_OVERFLOW_INDEX].manifold_handles;
    for (_, contact_id) in order.drain(..) {
        let Some((edge, pair)) = graph.get_mut_by_id(contact_id) else { continue };
        edge.constraint_handles.clear();
        for manifold_index in 0..pair.manifolds.len() {
            let color_index = COLOR_OVERFLOW_INDEX as u8;
            edge.constraint_handles.push(ContactConstraintHandle { color_index, local_index: handles.len() });
            handles.push(ContactManifoldHandle { contact_id, manifold_index });
        }
    }
}
