//! Makes a skin for each solid from the shape that it was filled from, and poses it in each frame.

use bevy::camera::visibility::{NoFrustumCulling, RenderLayers};
use bevy::ecs::entity_disabling::Disabled;
use bevy::light::NotShadowCaster;
use bevy::platform::collections::HashSet;
use bevy::prelude::*;

use crate::config::spawn_index::SpawnIndex;
use crate::config::substance::ElasticModel;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::plugin::characters::skeleton::FollowSkeleton;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::solids::RestPosition;
use crate::plugin::solids::bind_pose::{BindPose, BindPoses};
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::fibers::rope::line_through;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::extract::ExtractedParticles;
use crate::surface::particle_skin::ParticleSkin;
use crate::surface::skin_store::SkinStore;
use crate::surface::surfels::crack_faces::CrackFaces;
use crate::surface::surfels::mesh_skin::{MeshSkin, float3_attribute};
use crate::surface::surfels::sampling::sample_mesh;
use crate::surface::surfels::shape_skin::{NearestJoint, ShapeSkin, SkinAssets, joint_tints, source_mesh};
use crate::surface::surfels::skin::Skin;
use crate::surface::surfels::skinning::Rig;
use crate::surface::surfels::subdivision::subdivide;
use crate::surface::surfels::surface_particles::FACES;
use crate::surface::surfels::surfel::Surfel;

/// Makes a [`ShapeSkin`], with a rig but no surfels yet, for each new bind pose. A rope gets a tube instead.
pub(super) fn create_shape_skins(
    mut store: DomainResMut<SkinStore>,
    mut newest: Local<Option<SpawnIndex>>,
    bodies: Query<(Entity, &ParticleBody, &BindPoses), (Changed<BindPoses>, ThisDomain)>,
    (shapes, substances): (ShapeResolver, Query<&ResolvedSubstance>),
    domain: DomainRes<Domain>,
) {
    let params = &domain.params;
    let (known, spacing) = (*newest, params.spacing);
    let bind_poses = bodies
        .iter()
        .flat_map(|(body, it, bind_poses)| bind_poses.0.iter().map(move |bind_pose| (body, it, bind_pose)));
    for (body, ParticleBody { shape, shell, .. }, bind_pose) in
        bind_poses.filter(|(.., bind_pose)| Some(bind_pose.spawn_index) > known)
    {
        let &BindPose { spawn_index, rotation, stretch, ref members, interior_positions: ref buried } = bind_pose;
        *newest = Some(spawn_index).max(*newest);
        let Some(&(_, first)) = members.first() else { continue };
        let is_fibrous = substances.get(body).is_ok_and(|substance| substance.elasticity == ElasticModel::Fibers);
        if is_fibrous && shell.is_none() && line_through(members.iter().map(|member| member.1), spacing).is_some() {
            continue;
        }
        let Some(mesh) = source_mesh(shape, stretch, &shapes, shell.is_none().then_some(spacing)) else { continue };
        let cell = |position: Vec3| ((position - first) / spacing).round().as_ivec3();
        let occupied: HashSet<_> =
            members.iter().map(|member| member.1).chain(buried.iter().copied()).map(cell).collect();
        let outer_faces_of = |&(_, rest): &(Entity, Vec3)| {
            FACES
                .iter()
                .zip(0..)
                .map(|(face, bit)| {
                    u8::from(shell.is_some() || !occupied.contains(&(cell(rest) + face.as_ivec3()))) << bit
                })
                .sum()
        };
        let rig = params.on_solver_threads(|| {
            Rig::new(members, (spacing, rotation), (&mut PointSearch::default(), params.simd_level), |_, _| true)
        });
        let outer_faces = members.iter().map(outer_faces_of).collect();
        store.shape_skins.push(ShapeSkin {
            body,
            skin: Skin::new(body, rig),
            outer_faces,
            mesh,
            is_shell: shell.is_some(),
            settings: None,
            mesh_skin: None,
            crack_faces: None,
        });
    }
}

/// Samples the surfels, or builds the mesh, of each shape skin that is new or whose [`ParticleSkin`] has changed. It
/// also gives the particles the skin's colours, which they keep when they melt.
pub(super) fn sample_surfels(
    mut commands: Commands,
    (mut store, mut extracted, mut problems): (
        DomainResMut<SkinStore>,
        DomainResMut<ExtractedParticles>,
        ResMut<Problems>,
    ),
    mut meshes: ResMut<Assets<Mesh>>,
    styles: Query<(Option<&ParticleSkin>, Option<&MeshMaterial3d<StandardMaterial>>, Has<FollowSkeleton>)>,
    assets: SkinAssets,
) {
    for shape_skin in &mut store.shape_skins {
        let Ok((given, own_material, has_skeleton)) = styles.get(shape_skin.body) else { continue };
        let kept = own_material.filter(|_| has_skeleton).map(|material| ParticleSkin::mesh(material.0.clone()));
        let mut style = given.cloned().or(kept).unwrap_or_default();
        if let Err(cause) = style.check() {
            problems.error(shape_skin.body, "skin", || format!("its skin's {cause}"));
            style.detail = ParticleSkin::default().detail;
        }
        style.material.take_if(|_| style.is_living);
        // The rig is empty once a tracked surface has taken it over.
        if shape_skin.settings.as_ref() == Some(&style) || shape_skin.skin.rig.joints.is_empty() {
            continue;
        }
        let (colors, fault) = assets.colors(&shape_skin.mesh, &style);
        match fault {
            // Until its texture has loaded, the body gets a generated skin.
            Some(ShapeStatus::Loading) => continue,
            // A material draws its own texture, and needs only the coordinates.
            Some(ShapeStatus::Fault(cause))
                if style.material.is_none() || !shape_skin.mesh.contains_attribute(Mesh::ATTRIBUTE_UV_0) =>
            {
                problems.warning(shape_skin.body, "texture", ProblemKind::InvalidInput, || {
                    format!("its skin's texture is left out: {cause}")
                });
            }
            _ => {}
        }
        let (Ok(soup), rig) = (TriangleSoup::from_mesh(&shape_skin.mesh), &mut shape_skin.skin.rig) else { continue };
        let normals =
            Some(float3_attribute(&shape_skin.mesh, Mesh::ATTRIBUTE_NORMAL)).filter(|normals| !normals.is_empty());
        let mut surfels = sample_mesh(&soup, normals, &colors, rig.spacing / style.detail);
        surfels.iter_mut().filter(|_| shape_skin.is_shell).for_each(Surfel::set_two_sided);
        let mut nearest_joint = NearestJoint::new(rig);
        surfels.iter_mut().for_each(|surfel| surfel.binding = nearest_joint.bind(rig, surfel.centre));
        surfels.retain(|surfel| !rig.joints[rig.host(&surfel.binding)].is_lost);
        for (joint, tint) in rig.joints.iter().zip(joint_tints(rig, &surfels)) {
            if !joint.is_lost && joint.entity != Entity::PLACEHOLDER {
                extracted.history_mut(joint.entity).tint = tint;
                extracted.has_tints |= tint.is_some();
            }
        }
        if let Some(old) = shape_skin.mesh_skin.take() {
            commands.entity(old.entity).try_despawn();
        }
        shape_skin.crack_faces = style
            .material
            .is_none()
            .then(|| CrackFaces::new((!shape_skin.is_shell).then(|| soup.clone()), rig.spacing / style.detail))
            .filter(|_| !style.is_living);
        if let Some(material) = style.material.clone() {
            let mut rest = subdivide(&shape_skin.mesh, soup, rig.spacing);
            if normals.is_none() {
                rest.compute_smooth_normals();
            }
            let bindings = float3_attribute(&rest, Mesh::ATTRIBUTE_POSITION)
                .iter()
                .map(|&it| nearest_joint.bind(rig, it.into()))
                .collect();
            let (handle, mut drawn) = (meshes.reserve_handle(), rest.clone());
            let entity = commands.spawn((Mesh3d(handle.clone()), MeshMaterial3d(material), NoFrustumCulling)).id();
            shape_skin
                .mesh_skin
                .insert(MeshSkin::new(entity, handle.clone(), rest, bindings))
                .write_triangles(&mut drawn);
            _ = meshes.insert(&handle, drawn);
            surfels.clear();
        }
        shape_skin.skin.set_surfels(surfels);
        shape_skin.settings = Some(style);
    }
}

/// Moves each shape skin with its particles, updates its crack faces or its mesh, and marks the particles that it
/// covers.
///
/// A skin is dropped once its body or all its particles have gone.
pub(super) fn update_shape_skins(
    mut commands: Commands,
    (mut store, mut extracted, mut meshes): (
        DomainResMut<SkinStore>,
        DomainResMut<ExtractedParticles>,
        ResMut<Assets<Mesh>>,
    ),
    bodies: Query<(Has<Disabled>, Option<&InheritedVisibility>, Option<&RenderLayers>, Has<NotShadowCaster>)>,
    (damages, cracked): (Query<&Damage>, Query<(&Damage, &RestPosition)>),
    offsets: DomainRes<DrawnVessels>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, .. } = &*domain;
    store.shape_skins.retain_mut(
        |ShapeSkin { body, skin, settings: style, mesh_skin: deformed, crack_faces, .. }| {
            let found = bodies.get(*body).ok();
            let is_active = particles.sources.index_of(*body).is_some() && found.is_some_and(|it| !it.0);
            let has_changed =
                is_active && params.on_solver_threads(|| skin.follow_solid(&extracted, particles, &damages));
            if let Some(crack_faces) = crack_faces.as_mut().filter(|_| has_changed)
                && let Some(surfels) =
                    params.on_solver_threads(|| crack_faces.rebuild(&mut skin.rig, &skin.base, &cracked))
            {
                skin.set_surfels(surfels);
                skin.update_splits();
            }
            skin.is_dormant = !is_active;
            let is_gone = found.is_none()
                || skin.rig.joints.is_empty()
                || has_changed && skin.rig.joints.iter().all(|joint| joint.is_lost);
            for (index, joint) in skin.rig.joints.iter().enumerate().filter(|(_, joint)| is_active && !joint.is_lost) {
                extracted.particles[skin.particle_index(index)].is_covered = style.is_some() && !joint.has_lost_link;
            }
            let Some(deformed) = deformed else { return !is_gone };
            let mut entity = commands.entity(deformed.entity);
            let Some((_, visibility, layers, has_no_shadow)) = found.filter(|_| !is_gone) else {
                entity.try_despawn();
                return false;
            };
            let is_shown = is_active && visibility.is_none_or(|visibility| visibility.get());
            entity.try_insert((
                if is_shown { Visibility::Visible } else { Visibility::Hidden },
                layers.cloned().unwrap_or_default(),
            ));
            _ = if has_no_shadow { entity.try_insert(NotShadowCaster) } else { entity.try_remove::<NotShadowCaster>() };
            if let Some(mut mesh) = meshes.get_mut(&deformed.handle).filter(|_| is_active) {
                if has_changed || deformed.has_parted(&skin.rig) {
                    deformed.remove_torn_triangles(skin, &mut mesh);
                }
                let lag = |joint: usize| {
                    extracted
                        .particles
                        .get(skin.particle_index(joint))
                        .map_or(Vec3::ZERO, |it| -offsets.offset(it.position, it.velocity))
                };
                deformed.pose(&skin.rig, &mut mesh, lag);
            }
            true
        },
    );
}
