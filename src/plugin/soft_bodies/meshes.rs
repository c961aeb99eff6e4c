//! Draws each piece as two meshes: the faces that it had from the start, and those that cuts have laid bare.

use bevy::camera::visibility::{NoFrustumCulling, RenderLayers};
use bevy::light::NotShadowCaster;
use bevy::mesh::{Indices, VertexAttributeValues};
use bevy::prelude::*;

use super::ElementBody;
use crate::plugin::brittle::meshes::InnerMaterial;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::clock::FrameLag;
use crate::plugin::solids::interpolation::EasePieces;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::surface::SoftSurface;

/// Faces that meet at less than this cosine make an edge. Elements are coarse, so it is low.
const CREASE: f32 = 0.5;

/// On a child of a piece.
#[derive(Component)]
struct Face {
    edition: u64,
    is_inner: bool,
    /// The hull's point for each vertex of the mesh.
    points: Vec<u32>,
    /// Those that count for the normals.
    triangles: Vec<[u32; 3]>,
    /// The normals at rest.
    normals: Vec<Vec3>,
    was_awake: bool,
}

/// On a piece: the edition that its children show.
#[derive(Component)]
struct MeshVersion(u64);

/// On a body: the materials that stand for its substance, outside and inside.
#[derive(Component)]
struct OwnMaterials([Handle<StandardMaterial>; 2]);

pub(super) fn plugin(app: &mut App) {
    let any = |domain: Res<DefaultDomain>| !domain.soft_pieces.list.is_empty();
    let draw = (tint, dress, bend).chain().run_if(resource_exists::<Assets<StandardMaterial>>.and_then(any));
    app.add_systems(
        PostUpdate,
        draw.after(EasePieces).before(TransformSystems::Propagate).before(bevy::asset::AssetEventSystems),
    );
}

fn tint(
    mut commands: Commands,
    mut materials: ResMut<Assets<StandardMaterial>>,
    bodies: Query<(Entity, Ref<ResolvedSubstance>, Option<&OwnMaterials>), With<ElementBody>>,
) {
    for (body, matter, own) in bodies.iter().filter(|(_, matter, own)| matter.is_changed() || own.is_none()) {
        let color = matter.solid_color.unwrap_or(matter.color);
        let outer = StandardMaterial { perceptual_roughness: matter.roughness, ..color.into() };
        let inner = StandardMaterial { base_color: color.mix(&Color::WHITE, 0.18), ..outer.clone() };
        match own {
            Some(own) => own.0.iter().zip([outer, inner]).for_each(|(handle, new)| _ = materials.insert(handle, new)),
            None => _ = commands.entity(body).try_insert(OwnMaterials([outer, inner].map(|it| materials.add(it)))),
        }
    }
}

fn dress(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    dressed: Query<(Option<&MeshVersion>, Option<&Children>)>,
    mut faces: Query<(&mut Face, &Mesh3d)>,
    bodies: Query<(
        &OwnMaterials,
        Option<&MeshMaterial3d<StandardMaterial>>,
        Option<&InnerMaterial>,
        Option<&RenderLayers>,
        Has<NotShadowCaster>,
    )>,
    domain: Res<DefaultDomain>,
) {
    let pieces = &domain.soft_pieces;
    for (piece, soft) in pieces.list.iter().zip(&pieces.bodies) {
        let (Ok((shown, children)), Ok((own, outer, inner, layers, has_no_shadow))) =
            (dressed.get(piece.entity), bodies.get(piece.body))
        else {
            continue;
        };
        if shown.is_some_and(|shown| shown.0 == piece.mesh_version) {
            continue;
        }
        commands.entity(piece.entity).try_insert(MeshVersion(piece.mesh_version));
        for is_inner in [false, true] {
            let Some((face, mesh)) = Face::new(&soft.hull, piece.mesh_version, is_inner) else { continue };
            let is_twin = |child: &Entity| faces.get(*child).is_ok_and(|(old, _)| old.is_inner == is_inner);
            // A new entity would not be drawn in its first frame.
            if let Some((mut old, handle)) =
                children.into_iter().flatten().copied().find(is_twin).and_then(|it| faces.get_mut(it).ok())
            {
                (*old, _) = (face, meshes.insert(handle, mesh));
                continue;
            }
            let given = inner.filter(|_| is_inner).map(|it| &it.0).or(outer.map(|it| &it.0));
            let material = MeshMaterial3d(given.unwrap_or(&own.0[usize::from(is_inner)]).clone());
            let looks = (Mesh3d(meshes.add(mesh)), material, layers.cloned().unwrap_or_default(), NoFrustumCulling);
            commands.spawn((face, looks, ChildOf(piece.entity))).insert_if(NotShadowCaster, || has_no_shadow);
        }
    }
}

fn bend(
    mut meshes: ResMut<Assets<Mesh>>,
    mut faces: Query<(&mut Face, &Mesh3d, &mut Visibility)>,
    entities: Query<(&Transform, &Children)>,
    lag: FrameLag,
    domain: Res<DefaultDomain>,
) {
    let pieces = &domain.soft_pieces;
    for (piece, soft) in pieces.list.iter().zip(&pieces.bodies) {
        let Ok((place, children)) = entities.get(piece.entity) else { continue };
        let mut faces = faces.iter_many_mut(children);
        while let Some((mut face, handle, mut visibility)) = faces.fetch_next() {
            let is_shown = piece.is_enabled && face.edition == piece.mesh_version;
            visibility.set_if_neq(if is_shown { Visibility::Inherited } else { Visibility::Hidden });
            let was_awake = std::mem::replace(&mut face.was_awake, piece.is_awake);
            if let Some(mut mesh) =
                (is_shown && (was_awake || piece.is_awake)).then(|| meshes.get_mut(handle)).flatten()
            {
                face.shape(&mut mesh, soft, place.to_isometry(), if piece.is_awake { lag.seconds() } else { 0.0 });
            }
        }
    }
}

impl Face {
    /// A point has one vertex for each side of the creases through it.
    fn new(hull: &SoftSurface, edition: u64, is_inner: bool) -> Option<(Self, Mesh)> {
        let mut face =
            Self { edition, is_inner, points: Vec::new(), triangles: Vec::new(), normals: Vec::new(), was_awake: true };
        let (mut of_point, mut indices) = (vec![Vec::<u32>::new(); hull.points.len()], Vec::new());
        let mut triangles: Vec<_> = hull.triangles.iter().filter(|it| it.cut.is_some() == is_inner).collect();
        // The large ones say where the creases are.
        triangles.sort_by(|a, b| b.facing.length_squared().total_cmp(&a.facing.length_squared()));
        for triangle in triangles {
            let normal = triangle.cut.unwrap_or(triangle.facing.normalize_or(Vec3::Y));
            let corners = triangle.points.map(|point| {
                let known = &mut of_point[point as usize];
                known.iter().copied().find(|&it| face.normals[it as usize].dot(normal) > CREASE).unwrap_or_else(|| {
                    known.push(face.points.len() as u32);
                    face.points.push(point);
                    face.normals.push(normal);
                    face.points.len() as u32 - 1
                })
            });
            indices.extend(corners);
            face.triangles.extend((!triangle.is_step()).then_some(corners));
        }
        let uvs = face.points.iter().zip(&face.normals).map(|(&point, normal)| {
            let rest = hull.points[point as usize].rest;
            [Vec2::new(rest.z, -rest.y), rest.xz(), Vec2::new(rest.x, -rest.y)][normal.abs().max_position()]
        });
        let mesh = Mesh::new(default(), default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, vec![Vec3::ZERO; face.points.len()])
            .with_inserted_attribute(Mesh::ATTRIBUTE_NORMAL, face.normals.clone())
            .with_inserted_attribute(Mesh::ATTRIBUTE_UV_0, Vec::from_iter(uvs))
            .with_inserted_indices(Indices::U32(indices));
        (!face.points.is_empty()).then_some((face, mesh))
    }

    /// In the frame of the piece's entity, as it was `lag` seconds ago.
    fn shape(&self, mesh: &mut Mesh, soft: &SoftBody, pose: Isometry3d, lag: f32) {
        let mut lists = mesh.attributes_mut().filter_map(|(_, values)| match values {
            VertexAttributeValues::Float32x3(values) => Some(bytemuck::cast_slice_mut::<_, Vec3>(values)),
            _ => None,
        });
        let (Some(positions), Some(normals)) = (lists.next(), lists.next()) else { return };
        let (unturn, offset) = (pose.rotation.inverse(), soft.origin - pose.translation);
        for (position, &point) in positions.iter_mut().zip(&self.points) {
            let velocity = soft.hull.points[point as usize].anchor.read(&soft.velocities);
            *position = (unturn * (soft.hull.places[point as usize] + offset - velocity * lag)).into();
        }
        normals.fill(Vec3::ZERO);
        for corners in &self.triangles {
            let [a, b, c] = corners.map(|corner| positions[corner as usize]);
            corners.iter().for_each(|&corner| normals[corner as usize] += (b - a).cross(c - a));
        }
        normals.iter_mut().zip(&self.normals).for_each(|(normal, &rest)| *normal = normal.normalize_or(rest));
    }
}
