//! Keeps the surfels of each [`CsgShape`] up to date.
//!
//! Two systems run in `FindSurfaces`. `sample_shapes` samples each shape by itself, and `combine_shapes` clips those
//! surfels against the other shapes of the same hierarchy. They read the shapes, their transforms and their materials,
//! and write the [`SkinStore`](crate::surface::skin_store::SkinStore).

use std::collections::BTreeMap;

use bevy::prelude::*;
use rayon::prelude::*;

use super::clipping::{CsgExpr, Operand};
use super::shape::CsgShape;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::surface::particle_skin::ParticleSkin;
use crate::surface::surfels::skin::Skin;
use crate::surface::surfels::surfel::Surfel;

/// The greatest depth to which CSG shapes nest. Deeper children are left out.
pub(crate) const MAX_CSG_DEPTH: usize = 16;

/// One shape of a CSG hierarchy, and its surfels.
pub(crate) struct CsgLeaf {
    /// The shape, for distance queries.
    pub shape: ResolvedShape,
    /// The settings with which it was sampled.
    pub settings: ParticleSkin,
    /// Its surfels before clipping, in its own frame.
    pub unclipped: Vec<Surfel>,
    /// Its pose in the world.
    pub pose: Isometry3d,
    /// Its pose relative to its root, and the number of leaves under that root, when it was last clipped.
    pub clip_key: Option<(Isometry3d, usize)>,
    /// The rigid skin that holds the clipped surfels.
    pub skin: Skin,
}

/// All the CSG shapes, by entity.
pub(crate) type CsgLeaves = BTreeMap<Entity, CsgLeaf>;

/// The query by which a hierarchy of CSG shapes is walked.
pub(crate) type CsgTreeQuery<'w, 's> =
    Query<'w, 's, (Entity, Ref<'static, CsgShape>, &'static SpawnIndex, Option<&'static Children>)>;

/// Builds the Boolean expression for an entity and its descendants, and appends the entity of each leaf to `members`.
pub(crate) fn build_expression(
    entity: Entity,
    tree: &CsgTreeQuery,
    leaves: &CsgLeaves,
    depth: usize,
    members: &mut Vec<Entity>,
) -> Option<CsgExpr> {
    let (.., children) = tree.get(entity).ok().filter(|_| leaves.contains_key(&entity) && depth <= MAX_CSG_DEPTH)?;
    let mut children: Vec<_> = tree.iter_many(children.into_iter().flatten()).collect();
    children.sort_unstable_by_key(|child| *child.2);
    let mut solid = CsgExpr::Leaf(members.len(), false);
    members.push(entity);
    for (child, csg, ..) in children {
        if let Some(other) = build_expression(child, tree, leaves, depth + 1, members) {
            solid = solid.combined(csg.operation, other);
        }
    }
    Some(solid)
}

/// The surfels of the leaf `index` that lie on the surface of the whole solid.
pub(crate) fn clip_leaf(solid: &CsgExpr, index: usize, members: &[Entity], leaves: &CsgLeaves) -> Vec<Surfel> {
    let (Some((region, is_negated)), own) = (solid.visible_region(index), &leaves[&members[index]]) else {
        return Vec::new();
    };
    let others = members.iter().map(|member| &leaves[member]);
    let operands: Vec<_> =
        others.map(|it| Operand { shape: &it.shape.geometry, to_local: it.pose.inverse() * own.pose }).collect();
    let clipped = own.unclipped.par_iter().with_min_len(1024).filter_map(|surfel| {
        let mut surfel = if is_negated { surfel.flipped() } else { *surfel };
        region.clip(&mut surfel, &operands).then_some(surfel)
    });
    clipped.collect()
}
