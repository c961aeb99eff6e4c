//! Gives each solid body the surface of the shape that it was filled from.
//!
//! Three systems run in turn in `FindSurfaces`. [`create_shape_skins`] makes a rig from each new bind pose,
//! [`sample_surfels`] covers it with surfels or a mesh, and [`follow`] moves that with the particles. They read the
//! bodies' `BindPoses` and [`ParticleSkin`] and the particles' damage. They write the [`SkinStore`], the meshes of mesh
//! skins, and the tints and coverage of the [`ExtractedParticles`].

use bevy::camera::visibility::{NoFrustumCulling, RenderLayers};
use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemParam;
use bevy::light::NotShadowCaster;
use bevy::platform::collections::HashSet;
use bevy::prelude::*;

use super::colors::MeshColors;
use super::crack_faces::CrackFaces;
use super::mesh_skin::{MeshSkin, vectors};
use super::sampling::sample;
use super::skin::Skin;
use super::skinning::{Binding, Rig};
use super::store::SkinStore;
use super::subdivision::subdivide;
use super::surface_particles::FACES;
use super::surfel::Surfel;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::sampling::lattice::HashGrid;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::draw_offsets::DrawOffsets;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::solids::RestPosition;
use crate::plugin::solids::bind_pose::{BindPose, BindPoses};
use crate::plugin::sources::body::ParticleBody;
use crate::plugin::substance::resolved::check_loading;
use crate::sim::domain::Domain;
use crate::sim::solid::damage::Damage;
use crate::sim::sph::point_search::PointSearch;
use crate::surface::extract::ExtractedParticles;
use crate::surface::particle_skin::ParticleSkin;

/// The skin of one fill of one body.
pub(crate) struct ShapeSkin {
    body: Entity,
    pub skin: Skin,
    /// For each joint, a bit for each of its [`FACES`] that the shape's own surface covers.
    pub outsides: Vec<u8>,
    /// The shape's mesh, in the rig's frame.
    mesh: Mesh,
    is_shell: bool,
    /// The settings with which it was last sampled, or `None` until it has been.
    style: Option<ParticleSkin>,
    /// The deformed mesh, if it is drawn with a material in place of surfels.
    deformed: Option<MeshSkin>,
    /// The faces of its cracks and cuts. A mesh skin and a living skin have none.
    pub scars: Option<CrackFaces>,
}

/// Makes a [`ShapeSkin`], with a rig but no surfels yet, for each new bind pose.
pub(crate) fn create_shape_skins(
    mut store: ResMut<SkinStore>,
    mut newest: Local<Option<SpawnIndex>>,
    bodies: Query<(Entity, &ParticleBody, &BindPoses), Changed<BindPoses>>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let params = &domain.params;
    let (known, spacing) = (*newest, params.spacing);
    let bind_poses = bodies
        .iter()
        .flat_map(|(body, it, bind_poses)| bind_poses.0.iter().map(move |bind_pose| (body, it, bind_pose)));
    for (body, ParticleBody { shape, shell, .. }, bind_pose) in
        bind_poses.filter(|(.., bind_pose)| Some(bind_pose.serial) > known)
    {
        let &BindPose { serial, rotation, stretch, ref members, ref buried } = bind_pose;
        *newest = Some(serial).max(*newest);
        let Some(&(_, first)) = members.first() else { continue };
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
            Rig::new(members, (spacing, rotation), (&mut PointSearch::default(), params.path), |_, _| true)
        });
        let outer_faces = members.iter().map(outer_faces_of).collect();
        store.models.push(ShapeSkin {
            body,
            skin: Skin::new(body, rig),
            outsides: outer_faces,
            mesh,
            is_shell: shell.is_some(),
            style: None,
            deformed: None,
            scars: None,
        });
    }
}

/// The mesh of a shape with `stretch` applied. `spacing` is that of the lattice that fills the shape, in m, if one
/// does.
pub(crate) fn source_mesh(
    shape: &ParticleShape,
    mut stretch: Mat3,
    shapes: &ShapeResolver,
    spacing: Option<f32>,
) -> Option<Mesh> {
    if let (ParticleShape::Cuboid(cuboid), Some(spacing)) = (shape, spacing) {
        // A cuboid is filled with whole particles, so its size is rounded to whole spacings.
        let size = cuboid.size() * stretch.diagonal().abs();
        stretch = Mat3::from_diagonal((size / spacing).round().max(Vec3::ONE) * spacing / size) * stretch;
    }
    let mut mesh = shapes.mesh(shape).ok()?.cloned().or_else(|| shape.to_mesh())?;
    let count = vectors(&mesh, Mesh::ATTRIBUTE_POSITION).len();
    for (attribute, map) in
        [(Mesh::ATTRIBUTE_POSITION, stretch), (Mesh::ATTRIBUTE_NORMAL, stretch.inverse().transpose())]
    {
        let mapped: Vec<_> = vectors(&mesh, attribute).iter().map(|&vector| map * Vec3::from(vector)).collect();
        if mapped.len() == count {
            mesh.insert_attribute(attribute, mapped)
        } else {
            _ = mesh.remove_attribute(attribute)
        }
    }
    Some(mesh)
}

/// The assets from which skins take their colours.
#[derive(SystemParam)]
pub(crate) struct SkinAssets<'w> {
    /// The images, which an app with no renderer may lack.
    images: Option<Res<'w, Assets<Image>>>,
    /// The materials, which an app with no renderer may lack.
    materials: Option<Res<'w, Assets<StandardMaterial>>>,
    server: Res<'w, AssetServer>,
}

impl SkinAssets<'_> {
    /// The colours of a mesh, and the reason if its texture is not among them.
    pub fn colors<'a>(&'a self, mesh: &'a Mesh, style: &ParticleSkin) -> (MeshColors<'a>, Option<ShapeStatus>) {
        let material = style.material.as_ref().and_then(|handle| self.materials.as_ref()?.get(handle));
        let mut colors = MeshColors::new(mesh, material.map(|material| material.base_color));
        let texture = style.texture.as_ref().or(material.and_then(|material| material.base_color_texture.as_ref()));
        let fault = texture.and_then(|handle| match self.images.as_ref().and_then(|images| images.get(handle)) {
            Some(image) => colors.add_texture(mesh, image).err().map(ShapeStatus::Fault),
            None => Some(
                check_loading(&self.server, handle)
                    .map_or_else(|cause| format!("it {cause}").into(), |()| ShapeStatus::Loading),
            ),
        });
        (colors, fault)
    }
}

/// Samples the surfels, or builds the mesh, of each shape skin that is new or whose [`ParticleSkin`] has changed. It
/// also gives the particles the skin's colours, which they keep when they melt.
pub(crate) fn sample_surfels(
    mut commands: Commands,
    (mut store, mut extracted, mut problems): (ResMut<SkinStore>, ResMut<ExtractedParticles>, ResMut<Problems>),
    mut meshes: ResMut<Assets<Mesh>>,
    styles: Query<Option<Ref<ParticleSkin>>>,
    assets: SkinAssets,
) {
    for shape_skin in &mut store.models {
        let Ok(given) = styles.get(shape_skin.body) else { continue };
        let mut style = given.as_deref().cloned().unwrap_or_default();
        if let Err(cause) = style.check() {
            problems.error(shape_skin.body, "skin", || format!("its skin's {cause}"));
            style.detail = ParticleSkin::default().detail;
        }
        style.material.take_if(|_| style.is_living);
        // The rig is empty once a tracked surface has taken it over.
        if shape_skin.style.as_ref() == Some(&style) || shape_skin.skin.rig.joints.is_empty() {
            continue;
        }
        let (colors, fault) = assets.colors(&shape_skin.mesh, &style);
        match fault {
            // Until its texture has loaded, the body gets a generated skin.
            Some(ShapeStatus::Loading) => continue,
            // A material draws its own texture.
            Some(ShapeStatus::Fault(cause)) if style.material.is_none() => {
                problems.warning(shape_skin.body, "texture", || format!("its skin's texture is left out: {cause}"));
            }
            _ => {}
        }
        let (Ok(soup), rig) = (TriangleSoup::from_mesh(&shape_skin.mesh), &mut shape_skin.skin.rig) else { continue };
        let normals = Some(vectors(&shape_skin.mesh, Mesh::ATTRIBUTE_NORMAL)).filter(|normals| !normals.is_empty());
        let mut surfels = sample(&soup, normals, &colors, rig.spacing / style.detail);
        surfels.iter_mut().filter(|_| shape_skin.is_shell).for_each(Surfel::show_back);
        let mut nearest_joint = NearestJoint::new(rig);
        surfels.iter_mut().for_each(|surfel| surfel.binding = nearest_joint.bind(rig, surfel.centre));
        surfels.retain(|surfel| !rig.joints[rig.host(&surfel.binding)].is_lost);
        for (joint, tint) in rig.joints.iter().zip(tints(rig, &surfels)) {
            if !joint.is_lost && joint.entity != Entity::PLACEHOLDER {
                extracted.memory(joint.entity).tint = tint;
                extracted.has_tints |= tint.is_some();
            }
        }
        if let Some(old) = shape_skin.deformed.take() {
            commands.entity(old.entity).try_despawn();
        }
        shape_skin.scars = style
            .material
            .is_none()
            .then(|| CrackFaces::new((!shape_skin.is_shell).then(|| soup.clone()), rig.spacing / style.detail))
            .filter(|_| !style.is_living);
        if let Some(material) = style.material.clone() {
            let mut rest = subdivide(&shape_skin.mesh, soup, rig.spacing);
            if normals.is_none() {
                rest.compute_smooth_normals();
            }
            let bindings =
                vectors(&rest, Mesh::ATTRIBUTE_POSITION).iter().map(|&it| nearest_joint.bind(rig, it.into())).collect();
            let (handle, mut drawn) = (meshes.reserve_handle(), rest.clone());
            let entity = commands.spawn((Mesh3d(handle.clone()), MeshMaterial3d(material), NoFrustumCulling)).id();
            shape_skin.deformed.insert(MeshSkin::new(entity, handle.clone(), rest, bindings)).mend(rig, &mut drawn);
            _ = meshes.insert(&handle, drawn);
            surfels.clear();
        }
        shape_skin.skin.wear(surfels);
        shape_skin.style = Some(style);
    }
}

/// Finds the nearest joint to each of a sequence of points, which mostly lie close together.
pub(crate) struct NearestJoint {
    /// The joints' rest positions.
    points: HashGrid,
    /// The joint that was found last. Its distance bounds the next search.
    last: usize,
}

impl NearestJoint {
    pub fn new(rig: &Rig) -> Self {
        let mut points = HashGrid::default();
        points.reset(rig.spacing);
        rig.joints.iter().for_each(|joint| points.insert(joint.rest.into()));
        Self { points, last: 0 }
    }

    /// Binds a point in the rig's frame, with the nearest joint as its host.
    pub fn bind(&mut self, rig: &mut Rig, point: Vec3) -> Binding {
        let distance = |joint: &usize| rig.joints[*joint].rest.distance(point.into());
        let reach = distance(&self.last);
        let nearest =
            |joints: &mut dyn Iterator<Item = usize>| joints.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let mut reaches = [1.0, 2.0, 6.0].into_iter().map(|spacings| reach.min(spacings * rig.spacing) * 1.001);
        let found = reaches.find_map(|reach| nearest(&mut self.points.within(point, reach)));
        self.last = found.or_else(|| nearest(&mut (0..rig.joints.len()))).unwrap_or_default();
        rig.bind(self.last, point.into())
    }
}

/// Each joint's colour in sRGB: the mean of its surfels, or else that of the joint with any that is the fewest links
/// away.
fn tints(rig: &Rig, surfels: &[Surfel]) -> Vec<Option<[u8; 3]>> {
    let mut sums = vec![Vec4::ZERO; rig.joints.len()];
    surfels.iter().for_each(|surfel| sums[rig.host(&surfel.binding)] += Vec4::from(surfel.color.map(f32::from)));
    let mean = |sum: Vec4| (sum.w > 0.0).then(|| (sum.xyz() * 255.0 / sum.w).round().to_array().map(|it| it as u8));
    let mut tints: Vec<_> = sums.into_iter().map(mean).collect();
    let mut queue: std::collections::VecDeque<_> = (0..tints.len()).filter(|&joint| tints[joint].is_some()).collect();
    while let Some(joint) = queue.pop_front() {
        for other in rig.links(joint) {
            if tints[other].is_none() {
                tints[other] = tints[joint];
                queue.push_back(other);
            }
        }
    }
    tints
}

/// Moves each shape skin with its particles, updates its crack faces or its mesh, and marks the particles that it
/// covers.
///
/// A skin is dropped once its body or all its particles have gone.
pub(crate) fn follow(
    mut commands: Commands,
    (mut store, mut extracted, mut meshes): (ResMut<SkinStore>, ResMut<ExtractedParticles>, ResMut<Assets<Mesh>>),
    bodies: Query<(Has<Disabled>, Option<&InheritedVisibility>, Option<&RenderLayers>, Has<NotShadowCaster>)>,
    (damages, cracked): (Query<&Damage>, Query<(&Damage, &RestPosition)>),
    offsets: DrawOffsets,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    store.models.retain_mut(|ShapeSkin { body, skin, style, deformed, scars: crack_faces, .. }| {
        let found = bodies.get(*body).ok();
        let is_active = particles.sources.index_of(*body).is_some() && found.is_some_and(|it| !it.0);
        let has_changed = is_active && params.on_solver_threads(|| skin.follow(&extracted, particles, &damages));
        if let Some(crack_faces) = crack_faces.as_mut().filter(|_| has_changed)
            && let Some(surfels) = params.on_solver_threads(|| crack_faces.mend(&mut skin.rig, &skin.whole, &cracked))
        {
            skin.wear(surfels);
            skin.resample();
        }
        skin.is_dormant = !is_active;
        let is_gone = found.is_none()
            || skin.rig.joints.is_empty()
            || has_changed && skin.rig.joints.iter().all(|joint| joint.is_lost);
        for (index, joint) in skin.rig.joints.iter().enumerate().filter(|(_, joint)| is_active && !joint.is_lost) {
            extracted.motes[skin.slot(index)].is_covered = style.is_some() && !joint.is_bare;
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
            if has_changed {
                deformed.mend(&mut skin.rig, &mut mesh);
            }
            let lag = |joint: usize| {
                extracted.motes.get(skin.slot(joint)).map_or(Vec3::ZERO, |it| -offsets.of(it.position, it.velocity))
            };
            deformed.pose(&skin.rig, &mut mesh, lag);
        }
        true
    });
}
