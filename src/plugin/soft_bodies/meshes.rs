//! Draws each piece as two meshes: its original surface, and the faces that cuts have exposed.
//!
//! The systems run in `PostUpdate`, after the pieces' transforms are interpolated. They read the pieces' surfaces from
//! the domain, and write the meshes and materials of two children of each piece's entity.

use bevy::camera::visibility::{NoFrustumCulling, RenderLayers};
use bevy::ecs::schedule::ScheduleLabel;
use bevy::light::NotShadowCaster;
use bevy::mesh::{Indices, VertexAttributeValues};
use bevy::prelude::*;

use super::ElementBody;
use crate::plugin::brittle::meshes::InnerMaterial;
use crate::plugin::domain::{DomainApp, DomainRes, DomainWorld, PerDomain, has_soft_bodies};
use crate::plugin::schedule::DrawDomain;
use crate::plugin::schedule::clock::FrameLag;
use crate::plugin::solids::interpolation::InterpolatePieces;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::surface::SoftSurface;

/// The cosine of the angle between two normals of a soft body's surface below which they are drawn with a sharp edge.
/// It is low because the elements are coarse.
const CREASE_COSINE: f32 = 0.5;

/// Ties the mesh of a piece's child entity to the piece's surface.
#[derive(Component)]
struct MeshBinding {
    /// The piece's mesh version when this mesh was built.
    mesh_version: u64,
    /// Whether this mesh holds the faces that cuts have exposed.
    pub is_inner: bool,
    /// The surface point for each vertex of the mesh.
    pub points: Vec<u32>,
    /// The triangles that contribute to the normals, which leaves out the risers of steps in cuts.
    triangles: Vec<[u32; 3]>,
    /// The normal of each vertex at rest.
    rest_normals: Vec<Vec3>,
    /// Whether the piece was awake in the last frame, so that the mesh gets one more update when it falls asleep.
    was_awake: bool,
}

/// On a piece: the mesh version that its children show.
#[derive(Component)]
struct MeshVersion(u64);

/// On a body: the outer and the inner material that are made from its substance.
#[derive(Component)]
struct DefaultMaterials([Handle<StandardMaterial>; 2]);

/// The schedule that brings the meshes of one domain's pieces up to date.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct DrawSoftBodies;

pub(super) fn plugin(app: &mut App) {
    let any = |domains: Res<PerDomain<Domain>>| domains.iter().any(|domain| !domain.soft_pieces.is_empty());
    let draw = |world: &mut World| world.run_domain_schedule(DrawSoftBodies);
    let draw_all = (move |world: &mut World| world.for_each_domain(draw)).run_if(any);
    app.add_domain_systems(DrawSoftBodies, || {
        (update_materials, build_meshes, deform_meshes)
            .chain()
            .run_if(resource_exists::<Assets<StandardMaterial>>.and_then(has_soft_bodies))
    })
    .add_domain_systems(DrawDomain, move || draw)
    .add_systems(
        PostUpdate,
        draw_all.after(InterpolatePieces).before(TransformSystems::Propagate).before(bevy::asset::AssetEventSystems),
    );
}

/// Makes each body's default materials from its substance, and updates them when that changes.
fn update_materials(
    mut commands: Commands,
    mut materials: ResMut<Assets<StandardMaterial>>,
    bodies: Query<(Entity, Ref<ResolvedSubstance>, Option<&DefaultMaterials>), With<ElementBody>>,
) {
    for (body, substance, own) in bodies.iter().filter(|(_, substance, own)| substance.is_changed() || own.is_none()) {
        let color = substance.solid_color.unwrap_or(substance.color);
        let outer = StandardMaterial { perceptual_roughness: substance.roughness, ..color.into() };
        let inner = StandardMaterial { base_color: color.mix(&Color::WHITE, 0.18), ..outer.clone() };
        match own {
            Some(own) => own.0.iter().zip([outer, inner]).for_each(|(handle, new)| _ = materials.insert(handle, new)),
            None => _ = commands.entity(body).try_insert(DefaultMaterials([outer, inner].map(|it| materials.add(it)))),
        }
    }
}

/// Builds the meshes of each piece that is new or has been cut.
fn build_meshes(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    piece_entities: Query<(Option<&MeshVersion>, Option<&Children>)>,
    mut faces: Query<(&mut MeshBinding, &Mesh3d)>,
    bodies: Query<(
        &DefaultMaterials,
        Option<&MeshMaterial3d<StandardMaterial>>,
        Option<&InnerMaterial>,
        Option<&RenderLayers>,
        Has<NotShadowCaster>,
    )>,
    domain: DomainRes<Domain>,
) {
    let pieces = &domain.soft_pieces;
    for (piece, soft) in pieces.list.iter().zip(&pieces.bodies) {
        let (Ok((shown, children)), Ok((own, outer, inner, layers, has_no_shadow))) =
            (piece_entities.get(piece.entity), bodies.get(piece.body))
        else {
            continue;
        };
        if shown.is_some_and(|shown| shown.0 == piece.mesh_version) {
            continue;
        }
        commands.entity(piece.entity).try_insert(MeshVersion(piece.mesh_version));
        for is_inner in [false, true] {
            let Some((face, mesh)) = MeshBinding::new(&soft.surface, piece.mesh_version, is_inner) else { continue };
            let is_same_kind = |child: &Entity| faces.get(*child).is_ok_and(|(old, _)| old.is_inner == is_inner);
            // An existing child is reused, since a new entity would not be drawn in its first frame.
            if let Some((mut old, handle)) =
                children.into_iter().flatten().copied().find(is_same_kind).and_then(|it| faces.get_mut(it).ok())
            {
                (*old, _) = (face, meshes.insert(handle, mesh));
                continue;
            }
            let given = inner.filter(|_| is_inner).map(|it| &it.0).or(outer.map(|it| &it.0));
            let material = MeshMaterial3d(given.unwrap_or(&own.0[usize::from(is_inner)]).clone());
            let mesh_bundle =
                (Mesh3d(meshes.add(mesh)), material, layers.cloned().unwrap_or_default(), NoFrustumCulling);
            commands.spawn((face, mesh_bundle, ChildOf(piece.entity))).insert_if(NotShadowCaster, || has_no_shadow);
        }
    }
}

/// Moves the vertices of the awake pieces' meshes, and hides the meshes that are disabled or out of date.
fn deform_meshes(
    mut meshes: ResMut<Assets<Mesh>>,
    mut faces: Query<(&mut MeshBinding, &Mesh3d, &mut Visibility)>,
    entities: Query<(&Transform, &Children)>,
    lag: FrameLag,
    domain: DomainRes<Domain>,
) {
    let pieces = &domain.soft_pieces;
    for (piece, soft) in pieces.list.iter().zip(&pieces.bodies) {
        let Ok((transform, children)) = entities.get(piece.entity) else { continue };
        let mut faces = faces.iter_many_mut(children);
        while let Some((mut face, handle, mut visibility)) = faces.fetch_next() {
            let is_shown = piece.is_enabled && face.mesh_version == piece.mesh_version;
            visibility.set_if_neq(if is_shown { Visibility::Inherited } else { Visibility::Hidden });
            let was_awake = std::mem::replace(&mut face.was_awake, piece.is_awake);
            if let Some(mut mesh) =
                (is_shown && (was_awake || piece.is_awake)).then(|| meshes.get_mut(handle)).flatten()
            {
                face.write_vertices(
                    &mut mesh,
                    soft,
                    transform.to_isometry(),
                    // A background domain is drawn once a tick, and its pieces' transforms carry the meshes in between.
                    if piece.is_awake && !domain.params.is_background { lag.seconds(&domain.clock) } else { 0.0 },
                );
            }
        }
    }
}

impl MeshBinding {
    /// Builds the outer or the inner mesh of a surface, unless it would be empty. A point gets one vertex for each side
    /// of the creases through it.
    fn new(surface: &SoftSurface, mesh_version: u64, is_inner: bool) -> Option<(Self, Mesh)> {
        let mut face = Self {
            mesh_version,
            is_inner,
            points: Vec::new(),
            triangles: Vec::new(),
            rest_normals: Vec::new(),
            was_awake: true,
        };
        let (mut of_point, mut indices) = (vec![Vec::<u32>::new(); surface.points.len()], Vec::new());
        let mut triangles: Vec<_> = surface.triangles.iter().filter(|it| it.cut_normal.is_some() == is_inner).collect();
        // The largest triangles come first, so that they decide where the creases are.
        triangles.sort_by(|a, b| b.area_vector.length_squared().total_cmp(&a.area_vector.length_squared()));
        for triangle in triangles {
            let normal = triangle.cut_normal.unwrap_or(triangle.area_vector.normalize_or(Vec3::Y));
            let corners = triangle.points.map(|point| {
                let known = &mut of_point[point as usize];
                known
                    .iter()
                    .copied()
                    .find(|&it| face.rest_normals[it as usize].dot(normal) > CREASE_COSINE)
                    .unwrap_or_else(|| {
                        known.push(face.points.len() as u32);
                        face.points.push(point);
                        face.rest_normals.push(normal);
                        face.points.len() as u32 - 1
                    })
            });
            indices.extend(corners);
            face.triangles.extend((!triangle.is_cut_step()).then_some(corners));
        }
        let uvs = face.points.iter().zip(&face.rest_normals).map(|(&point, normal)| {
            let rest = surface.points[point as usize].rest_position;
            [Vec2::new(rest.z, -rest.y), rest.xz(), Vec2::new(rest.x, -rest.y)][normal.abs().max_position()]
        });
        let mesh = Mesh::new(default(), default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, vec![Vec3::ZERO; face.points.len()])
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, face.rest_normals.clone())
            .with_inserted_attribute(Mesh::ATTRIBUTE_UV_0, Vec::from_iter(uvs))
            .with_inserted_indices(Indices::U32(indices));
        (!face.points.is_empty()).then_some((face, mesh))
    }

    /// Writes the positions and normals as they were `lag` seconds ago, in the frame of the piece's entity, which has
    /// this `pose`.
    fn write_vertices(&self, mesh: &mut Mesh, soft: &SoftBody, pose: Isometry3d, lag: f32) {
        let mut lists = mesh.attributes_mut().filter_map(|(_, values)| match values {
            VertexAttributeValues::Float32x3(values) => Some(bytemuck::cast_slice_mut::<_, Vec3>(values)),
            _ => None,
        });
        let (Some(positions), Some(normals)) = (lists.next(), lists.next()) else { return };
        let (to_local, offset) = (pose.rotation.inverse(), soft.origin - pose.translation);
        for (position, &point) in positions.iter_mut().zip(&self.points) {
            let velocity = soft.surface.points[point as usize].embedding.interpolate(&soft.velocities);
            *position = (to_local * (soft.surface.positions[point as usize] + offset - velocity * lag)).into();
        }
        normals.fill(Vec3::ZERO);
        for corners in &self.triangles {
            let [a, b, c] = corners.map(|corner| positions[corner as usize]);
            corners.iter().for_each(|&corner| normals[corner as usize] += (b - a).cross(c - a));
        }
        normals.iter_mut().zip(&self.rest_normals).for_each(|(normal, &rest)| *normal = normal.normalize_or(rest));
    }
}
