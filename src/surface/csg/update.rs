//! Keeps the surfels of each [`CsgShape`] up to date.
//!
//! Two systems run in `FindSurfaces`. [`sample_shapes`] samples each shape by itself, and [`combine`] clips those
//! surfels against the other shapes of the same hierarchy. They read the shapes, their transforms and their materials,
//! and write the [`SkinStore`].

use std::collections::BTreeMap;

use bevy::ecs::entity::EntityHashSet;
use bevy::prelude::*;
use rayon::prelude::*;

use super::clipping::{Operand, Solid};
use super::shape::CsgShape;
use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::MadeOf;
use crate::geometry::ShapeError;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::resolved_shape::ResolvedShape;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::sim::domain::Domain;
use crate::surface::extract::ExtractedParticles;
use crate::surface::particle_skin::ParticleSkin;
use crate::surface::surfels::mesh_skin;
use crate::surface::surfels::sampling::sample;
use crate::surface::surfels::shape_skin::{SkinAssets, source_mesh};
use crate::surface::surfels::skin::Skin;
use crate::surface::surfels::skinning::Binding;
use crate::surface::surfels::store::SkinStore;
use crate::surface::surfels::surfel::Surfel;

/// The greatest depth to which CSG shapes nest. Deeper children are left out.
const DEEPEST: usize = 16;

/// One shape of a CSG hierarchy, and its surfels.
pub(crate) struct Leaf {
    /// The shape, for distance queries.
    placed: ResolvedShape,
    /// The settings with which it was sampled.
    style: ParticleSkin,
    /// Its surfels before clipping, in its own frame.
    whole: Vec<Surfel>,
    /// Its pose in the world.
    pose: Isometry3d,
    /// Its pose relative to its root, and the number of leaves under that root, when it was last clipped.
    clipped: Option<(Isometry3d, usize)>,
    /// The rigid skin that holds the clipped surfels.
    pub skin: Skin,
}

/// All the CSG shapes, by entity.
pub(crate) type Leaves = BTreeMap<Entity, Leaf>;

/// The query by which a hierarchy of CSG shapes is walked.
type Tree<'w, 's> = Query<'w, 's, (Entity, Ref<'static, CsgShape>, &'static SpawnIndex, Option<&'static Children>)>;

/// Updates each shape's pose, and samples it again if its geometry or its [`ParticleSkin`] has changed.
pub(crate) fn sample_shapes(
    (mut store, mut problems): (ResMut<SkinStore>, ResMut<Problems>),
    all: Query<(Entity, Ref<CsgShape>, Option<&ParticleSkin>)>,
    shapes: ShapeResolver,
    assets: SkinAssets,
    domain: Res<DefaultDomain>,
) {
    let leaves = &mut store.leaves;
    leaves.retain(|&entity, _| all.contains(entity));
    for (entity, csg, style) in &all {
        let style = style.cloned().unwrap_or_default();
        let mut refresh = || -> Result<(), ShapeStatus> {
            style.check()?;
            let (frame, known) = (shapes.frame(entity)?, leaves.get_mut(&entity).filter(|it| it.style == style));
            let (pose, resolved) =
                shapes.refresh(frame, &csg.shape, csg.is_changed(), known.as_ref().map(|it| &it.placed))?;
            let Some(resolved) = resolved else {
                known
                    .into_iter()
                    .for_each(|leaf| (leaf.pose, leaf.clipped) = (pose, leaf.clipped.filter(|_| !csg.is_changed())));
                return Ok(());
            };
            let mesh = source_mesh(&csg.shape, frame.1, &shapes, None).ok_or(ShapeError::Unbounded)?;
            let (colors, fault) = assets.colors(&mesh, &style);
            fault.map_or(Ok(()), Err)?;
            let normals = Some(mesh_skin::vectors(&mesh, Mesh::ATTRIBUTE_NORMAL)).filter(|normals| !normals.is_empty());
            let mut unclipped =
                sample(&TriangleSoup::from_mesh(&mesh)?, normals, &colors, domain.params.spacing / style.detail);
            unclipped.iter_mut().for_each(|surfel| surfel.binding = Binding::FIRST);
            let skin = Skin::rigid(entity);
            leaves.insert(
                entity,
                Leaf { placed: resolved, style: style.clone(), whole: unclipped, pose, clipped: None, skin },
            );
            Ok(())
        };
        match refresh() {
            Ok(()) => problems.clear(entity, "shape"),
            Err(status) => {
                leaves.remove(&entity);
                status.report(entity, "shape", &mut problems);
            }
        }
    }
}

/// Poses the skins of each hierarchy, and clips them again if any shape has moved relative to its root. Shapes that no
/// root reaches are hidden.
pub(crate) fn combine(
    (mut store, mut problems): (ResMut<SkinStore>, ResMut<Problems>),
    (tree, parents, visibilities): (Tree, Query<&ChildOf>, Query<&InheritedVisibility>),
    made_of: Query<(), With<MadeOf>>,
    extracted: Res<ExtractedParticles>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    let (leaves, mut reached) = (&mut store.leaves, EntityHashSet::new());
    for (root, ..) in tree.iter().filter(|it| !parents.get(it.0).is_ok_and(|parent| tree.contains(parent.0))) {
        let mut members = Vec::new();
        let Some(solid) = gather(root, &tree, leaves, 0, &mut members) else { continue };
        let from_root = leaves[&root].pose.inverse();
        let states: Vec<_> = members.iter().map(|it| (from_root * leaves[it].pose, members.len())).collect();
        let is_kept = |(member, (now, count)): (&Entity, &(Isometry3d, usize))| {
            leaves[member].clipped.is_some_and(|(then, known)| {
                known == *count
                    && then.translation.abs_diff_eq(now.translation, 1e-3 * params.spacing)
                    && then.rotation.abs_diff_eq(now.rotation, 1e-5)
            })
        };
        let has_changed = !members.iter().zip(&states).all(is_kept);
        for (index, (&member, state)) in members.iter().zip(states).enumerate() {
            let surfels = has_changed.then(|| params.on_solver_threads(|| clip(&solid, index, &members, leaves)));
            let body = [member]
                .into_iter()
                .chain(parents.iter_ancestors(member))
                .find_map(|it| particles.sources.index_of(it));
            if member == root && !made_of.contains(root) {
                problems.error(root, "substance", || "it needs a `MadeOf` to say how it looks".into());
            }
            let is_shown = visibilities.get(member).is_ok_and(|it| it.get());
            let material = body.and_then(|body| *extracted.bodies.get(body)?);
            let Some(leaf) = leaves.get_mut(&member) else { continue };
            leaf.skin.place(leaf.pose, material.map(|material| material.opaque()).unwrap_or_default(), is_shown);
            if let Some(surfels) = surfels {
                leaf.skin.wear(surfels);
                leaf.clipped = Some(state);
            }
        }
        reached.extend(members);
    }
    leaves.iter_mut().filter(|it| !reached.contains(it.0)).for_each(|(&entity, leaf)| {
        leaf.skin.place(leaf.pose, default(), false);
        if parents.iter_ancestors(entity).take_while(|&it| tree.contains(it)).count() > DEEPEST {
            problems.error(entity, "depth", || format!("it is left out, since shapes nest at most {DEEPEST} deep"));
        }
    });
}

/// Builds the Boolean expression for an entity and its descendants, and appends the entity of each leaf to `members`.
fn gather(entity: Entity, tree: &Tree, leaves: &Leaves, depth: usize, members: &mut Vec<Entity>) -> Option<Solid> {
    let (.., children) = tree.get(entity).ok().filter(|_| leaves.contains_key(&entity) && depth <= DEEPEST)?;
    let mut children: Vec<_> = tree.iter_many(children.into_iter().flatten()).collect();
    children.sort_unstable_by_key(|child| *child.2);
    let mut solid = Solid::Leaf(members.len(), false);
    members.push(entity);
    for (child, csg, ..) in children {
        if let Some(other) = gather(child, tree, leaves, depth + 1, members) {
            solid = solid.combined(csg.operation, other);
        }
    }
    Some(solid)
}

/// The surfels of the leaf `index` that lie on the surface of the whole solid.
fn clip(solid: &Solid, index: usize, members: &[Entity], leaves: &Leaves) -> Vec<Surfel> {
    let (Some((region, is_negated)), own) = (solid.showing(index), &leaves[&members[index]]) else {
        return Vec::new();
    };
    let others = members.iter().map(|member| &leaves[member]);
    let operands: Vec<_> =
        others.map(|it| Operand { form: &it.placed.form, to_own: it.pose.inverse() * own.pose }).collect();
    let clipped = own.whole.par_iter().with_min_len(1024).filter_map(|surfel| {
        let mut surfel = if is_negated { surfel.flipped() } else { *surfel };
        region.clip(&mut surfel, &operands).then_some(surfel)
    });
    clipped.collect()
}
