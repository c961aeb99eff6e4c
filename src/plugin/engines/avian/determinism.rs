//! Makes Avian's results independent of how its contacts came to be stored.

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
use serde::{Deserialize, Serialize};

use crate::config::spawn_index::SpawnIndex;

/// A gap that nothing closes within a step, in metres.
const OUT_OF_REACH: f32 = 1e4;

/// What the next step starts a contact point's solve from.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub(crate) struct WarmStart {
    anchors: [Vec3; 2],
    features: [u32; 2],
    normal: f32,
    tangent: Vec2,
}

/// Each touching pair of colliders, with the points of each of its manifolds.
pub(crate) type WarmStarts = Vec<([SpawnIndex; 2], Vec<Vec<WarmStart>>)>;

/// Those of a snapshot, until the next step.
#[derive(Resource, Default)]
pub(crate) struct Restored(pub Option<WarmStarts>);

pub(super) fn set_up(app: &mut App) {
    let before = (keep_awake, line_up).chain().in_set(NarrowPhaseSystems::First).ambiguous_with_all();
    let after = sort_constraints.in_set(NarrowPhaseSystems::Last).ambiguous_with_all();
    let sweep = sweep_boxes.after(ColliderTreeSystems::UpdateAabbs).before(BroadPhaseSystems::CollectCollisions);
    app.init_resource::<Restored>().add_systems(PhysicsSchedule, (sweep.ambiguous_with_all(), before, after));
}

pub(crate) fn warm_starts(world: &World) -> WarmStarts {
    let point = |point: &ContactPoint| WarmStart {
        anchors: [point.anchor1, point.anchor2],
        features: [point.feature_id1.0, point.feature_id2.0],
        normal: point.warm_start_normal_impulse,
        tangent: point.warm_start_tangent_impulse,
    };
    let Some((graph, Restored(restored))) = world.get_resource::<ContactGraph>().zip(world.get_resource()) else {
        return Vec::new();
    };
    let pairs = graph.iter_active_touching().filter_map(|pair| {
        let manifolds = pair.manifolds.iter().map(|manifold| manifold.points.iter().map(point).collect()).collect();
        Some(([*world.get(pair.collider1)?, *world.get(pair.collider2)?], manifolds))
    });
    let mut all = restored.clone().unwrap_or_else(|| pairs.collect());
    all.sort_by_key(|(serials, _)| *serials);
    all
}

fn keep_awake(mut commands: Commands, bodies: Query<Entity, (With<RigidBody>, Without<SleepingDisabled>)>) {
    bodies.iter().for_each(|body| _ = commands.entity(body).try_insert(SleepingDisabled));
}

/// Stretches each moving collider's box over the step. Avian leaves that out for one that has just been placed.
fn sweep_boxes(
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
    for ((collider, margin), owner, (at, &turn), (mut tight, mut loose, &key)) in &mut colliders {
        let Some((_, origin, linear, angular)) = bodies.get(owner.body).ok().filter(|it| !it.0.is_static()) else {
            continue;
        };
        let end = at.0 + (linear.0 + angular.cross(at.0 - origin.0)) * time.delta_secs();
        let last_turn = (Quat::from_scaled_axis(angular.0 * time.delta_secs()) * turn.0).normalize();
        let reach = narrow_phase.contact_tolerance + margin.map_or(0.0, |margin| margin.0);
        *tight = collider.swept_aabb(at.0, turn, end, last_turn).grow(Vec3::splat(reach));
        if trees.get_proxy(key).is_some() && loose.update(&tight, 0.0) {
            let tree = trees.tree_for_type_mut(key.tree_type());
            tree.bvh.init_primitives_to_nodes_if_uninit();
            tree.resize_proxy_aabb(key.id(), loose.get().into());
            tree.moved_proxies.extend(moved.insert(key).then_some(key.id()));
        }
    }
}

/// Puts the older collider of each new pair first, and gives the pairs their restored contacts.
fn line_up(
    mut graph: ResMut<ContactGraph>,
    mut restored: ResMut<Restored>,
    mut reversed: Local<Vec<ContactId>>,
    serials: Query<&SpawnIndex>,
) {
    let is_reversed = |pair: &&ContactPair| serials.get(pair.collider1).ok() > serials.get(pair.collider2).ok();
    reversed.extend(graph.iter_active().filter(|pair| !pair.is_touching()).filter(is_reversed).map(|it| it.contact_id));
    for id in reversed.drain(..) {
        let Some((edge, pair)) = graph.get_mut_by_id(id) else { continue };
        (edge.collider1, edge.collider2, edge.body1, edge.body2) =
            (edge.collider2, edge.collider1, edge.body2, edge.body1);
        (pair.collider1, pair.collider2, pair.body1, pair.body2) =
            (pair.collider2, pair.collider1, pair.body2, pair.body1);
    }
    let Some(all) = restored.0.take() else { return };
    let point = |&WarmStart { anchors, features, normal, tangent }: &WarmStart| ContactPoint {
        warm_start_normal_impulse: normal,
        warm_start_tangent_impulse: tangent,
        ..ContactPoint::new(anchors[0], anchors[1], Vec3::ZERO, 0.0)
            .with_feature_ids(PackedFeatureId(features[0]), PackedFeatureId(features[1]))
    };
    for pair in graph.iter_active_mut() {
        let Ok([&first, &second]) = serials.get_many([pair.collider1, pair.collider2]) else { continue };
        let found = all.binary_search_by_key(&[first, second], |(serials, _)| *serials).into_iter();
        let manifolds = found.flat_map(|at| &all[at].1);
        pair.manifolds = manifolds.map(|points| ContactManifold::new(points.iter().map(point), Vec3::Y)).collect();
    }
}

/// Avian solves the constraints of its overflow colour one after another.
fn sort_constraints(
    mut graph: ResMut<ContactGraph>,
    mut constraints: ResMut<ConstraintGraph>,
    mut order: Local<Vec<([Option<SpawnIndex>; 2], ContactId)>>,
    (serials, boxes): (Query<&SpawnIndex>, Query<&ColliderAabb>),
) {
    // Whether Avian knows of a pair that is further apart depends on how the two have moved, so
    // such a pair is put out of reach. It keeps its constraints, which Avian counts on removing.
    let is_close =
        |pair: &ContactPair| boxes.get_many([pair.collider1, pair.collider2]).is_ok_and(|[a, b]| a.intersects(b));
    for pair in graph.iter_active_touching_mut().filter(|pair| !is_close(pair)) {
        for point in pair.manifolds.iter_mut().flat_map(|manifold| &mut manifold.points) {
            (point.warm_start_normal_impulse, point.warm_start_tangent_impulse) = default();
            point.penetration = -OUT_OF_REACH;
        }
    }
    let is_solved = |pair: &&ContactPair| pair.generates_constraints() && pair.body1.and(pair.body2).is_some();
    let rank = |pair: &ContactPair| [pair.collider1, pair.collider2].map(|it| serials.get(it).ok().copied());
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
