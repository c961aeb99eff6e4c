//! Samples the operands of each CSG shape, and clips them against each other when they have moved.

use bevy::ecs::entity::EntityHashSet;
use bevy::prelude::*;

use crate::config::substance::MadeOf;
use crate::geometry::ShapeError;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{CurrentDomain, DomainMember, DomainRes, DomainResMut};
use crate::plugin::schedule::problems::Problems;
use crate::sim::domain::Domain;
use crate::surface::csg::shape::CsgShape;
use crate::surface::csg::update::{CsgLeaf, CsgTreeQuery, MAX_CSG_DEPTH, build_expression, clip_leaf};
use crate::surface::extract::ExtractedParticles;
use crate::surface::particle_skin::ParticleSkin;
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::mesh_skin;
use crate::surface::surfels::sampling::sample_mesh;
use crate::surface::surfels::shape_skin::{SkinAssets, source_mesh};
use crate::surface::surfels::skin::Skin;
use crate::surface::surfels::skinning::Binding;

/// Updates each shape's pose, and samples it again if its geometry or its [`ParticleSkin`] has changed.
pub(super) fn sample_shapes(
    (mut store, mut problems): (DomainResMut<SkinStore>, ResMut<Problems>),
    all: Query<(Entity, Ref<CsgShape>, Option<&ParticleSkin>)>,
    shapes: ShapeResolver,
    assets: SkinAssets,
    (members, parents, current): (Query<&DomainMember>, Query<&ChildOf>, Res<CurrentDomain>),
    domain: DomainRes<Domain>,
) {
    let leaves = &mut store.csg_leaves;
    // A hierarchy is clipped as a whole, so its shapes are all in the domain of the outermost.
    let is_own = |entity: Entity| {
        let root = parents.iter_ancestors(entity).take_while(|&it| all.contains(it)).last().unwrap_or(entity);
        DomainMember::id_of(members.get(root).ok()) == Some(current.id)
    };
    leaves.retain(|&entity, _| all.contains(entity) && is_own(entity));
    for (entity, csg, style) in all.iter().filter(|it| is_own(it.0)) {
        let style = style.cloned().unwrap_or_default();
        let mut refresh = || -> Result<(), ShapeStatus> {
            style.check()?;
            let (frame, known) =
                (shapes.pose_and_stretch(entity)?, leaves.get_mut(&entity).filter(|it| it.settings == style));
            let (pose, resolved) =
                shapes.refresh(frame, &csg.shape, csg.is_changed(), known.as_ref().map(|it| &it.shape))?;
            let Some(resolved) = resolved else {
                known
                    .into_iter()
                    .for_each(|leaf| (leaf.pose, leaf.clip_key) = (pose, leaf.clip_key.filter(|_| !csg.is_changed())));
                return Ok(());
            };
            let mesh = source_mesh(&csg.shape, frame.1, &shapes, None).ok_or(ShapeError::Unbounded)?;
            let (colors, fault) = assets.colors(&mesh, &style);
            fault.map_or(Ok(()), Err)?;
            let normals =
                Some(mesh_skin::float3_attribute(&mesh, Mesh::ATTRIBUTE_NORMAL)).filter(|normals| !normals.is_empty());
            let mut unclipped =
                sample_mesh(&TriangleSoup::from_mesh(&mesh)?, normals, &colors, domain.params.spacing / style.detail);
            unclipped.iter_mut().for_each(|surfel| surfel.binding = Binding::RIGID);
            let skin = Skin::rigid(entity);
            leaves.insert(
                entity,
                CsgLeaf { shape: resolved, settings: style.clone(), unclipped, pose, clip_key: None, skin },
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
pub(super) fn combine_shapes(
    (mut store, mut problems): (DomainResMut<SkinStore>, ResMut<Problems>),
    (tree, parents, visibilities): (CsgTreeQuery, Query<&ChildOf>, Query<&InheritedVisibility>),
    made_of: Query<(), With<MadeOf>>,
    extracted: DomainRes<ExtractedParticles>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, .. } = &*domain;
    let (leaves, mut reached) = (&mut store.csg_leaves, EntityHashSet::new());
    for (root, ..) in tree.iter().filter(|it| !parents.get(it.0).is_ok_and(|parent| tree.contains(parent.0))) {
        let mut members = Vec::new();
        let Some(solid) = build_expression(root, &tree, leaves, 0, &mut members) else { continue };
        let from_root = leaves[&root].pose.inverse();
        let states: Vec<_> = members.iter().map(|it| (from_root * leaves[it].pose, members.len())).collect();
        let is_kept = |(member, (now, count)): (&Entity, &(Isometry3d, usize))| {
            leaves[member].clip_key.is_some_and(|(then, known)| {
                known == *count
                    && then.translation.abs_diff_eq(now.translation, 1e-3 * params.spacing)
                    && then.rotation.abs_diff_eq(now.rotation, 1e-5)
            })
        };
        let has_changed = !members.iter().zip(&states).all(is_kept);
        for (index, (&member, state)) in members.iter().zip(states).enumerate() {
            let surfels = has_changed.then(|| params.on_solver_threads(|| clip_leaf(&solid, index, &members, leaves)));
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
            leaf.skin.set_pose(leaf.pose, material.map(|material| material.opaque()).unwrap_or_default(), is_shown);
            if let Some(surfels) = surfels {
                leaf.skin.set_surfels(surfels);
                leaf.clip_key = Some(state);
            }
        }
        reached.extend(members);
    }
    leaves.iter_mut().filter(|it| !reached.contains(it.0)).for_each(|(&entity, leaf)| {
        leaf.skin.set_pose(leaf.pose, default(), false);
        if parents.iter_ancestors(entity).take_while(|&it| tree.contains(it)).count() > MAX_CSG_DEPTH {
            problems.over_limit(entity, "depth", || {
                format!("it is left out, since shapes nest at most {MAX_CSG_DEPTH} deep")
            });
        }
    });
}
