//! Gives each prop the mesh that it will be broken from, before anything hits it.
//!
//! It runs in `PrepareSystems::Props`. It reads the prop's `Mesh3d` or its collider, and inserts either a
//! `FractureMesh` or `InvalidProp`.

use bevy::prelude::*;

use super::Brittle;
use super::fracture_mesh::FractureMesh;
#[cfg(feature = "inspector")]
use super::fragment::Broken;
use super::fragment::EngineAdapter;
use crate::geometry::ShapeError;
use crate::geometry::plane_cut::CuttableMesh;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::ParticleCollider;
use crate::plugin::colliders::engine_collider::EngineShape;
use crate::plugin::colliders::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::plugin::schedule::problems::{ProblemKind, Problems};

/// Marks a prop whose values or shape cannot be used. It is tried again when its [`Brittle`] changes.
#[derive(Component)]
pub(crate) struct InvalidProp;

/// Checks each new or changed prop, builds its fracture mesh if it has none, and reports any problem.
pub(super) fn build_fracture_meshes(
    mut commands: Commands,
    mut problems: ResMut<Problems>,
    props: Populated<
        (Entity, &Brittle, Has<FractureMesh>, (Option<&Mesh3d>, Option<&ParticleCollider>, Option<&EngineShape>)),
        Or<(Changed<Brittle>, (Without<FractureMesh>, Without<InvalidProp>))>,
    >,
    (shapes, adapter): (ShapeResolver, Option<Res<EngineAdapter>>),
) {
    for (entity, brittle, has_mesh, sources) in &props {
        if adapter.is_none() {
            problems.warning(entity, "engine", ProblemKind::NoEffect, || {
                "it cannot shatter without the adapter for Avian or Rapier".into()
            });
        }
        let solid = brittle.check().map_err(ShapeStatus::Fault);
        match solid.and_then(|()| (!has_mesh).then(|| cuttable_mesh_of(entity, sources, &shapes)).transpose()) {
            Ok(solid) => {
                problems.clear(entity, "brittle");
                commands.entity(entity).try_remove::<InvalidProp>();
                solid.into_iter().for_each(|solid| _ = commands.entity(entity).try_insert(FractureMesh(solid)));
            }
            Err(ShapeStatus::Loading) => {}
            Err(ShapeStatus::Fault(cause)) => {
                problems.error(entity, "brittle", || format!("it cannot shatter: {cause}"));
                commands.entity(entity).try_insert(InvalidProp);
            }
        }
    }
}

/// Builds a prop's mesh from the first that it has of a `Mesh3d`, a `ParticleCollider` and an engine's collider of one
/// part.
fn cuttable_mesh_of(
    entity: Entity,
    (render_mesh, particle_collider, engine_shape): (Option<&Mesh3d>, Option<&ParticleCollider>, Option<&EngineShape>),
    shapes: &ShapeResolver,
) -> Result<CuttableMesh, ShapeStatus> {
    let (render_mesh, mut stretch) =
        (render_mesh.map(|mesh| ParticleShape::Mesh(mesh.0.clone())), shapes.pose_and_stretch(entity)?.1);
    let (mut offset, parts) = (Isometry3d::IDENTITY, engine_shape.and_then(|it| it.parts.as_deref().ok()));
    let shape =
        match (render_mesh.as_ref().or(particle_collider.map(|particle_collider| &particle_collider.shape)), parts) {
            (Some(shape), _) => shape,
            (None, Some([(pose, shape)])) => {
                offset = *pose;
                stretch = if engine_shape.is_some_and(|it| it.is_scaled) { Mat3::IDENTITY } else { stretch };
                shape.shape()
            }
            _ => {
                return Err(ShapeStatus::Fault(
                    "it needs a `Mesh3d`, or a collider of one part, on the same entity".into(),
                ));
            }
        };
    shape.to_soup(shapes.mesh(shape)?)?;
    let generated = shape.to_mesh();
    let mesh = shapes.mesh(shape)?.or(generated.as_ref()).ok_or(ShapeError::NoFaces)?;
    let mut solid = CuttableMesh::new(mesh, stretch * Mat3::from_quat(offset.rotation))?;
    solid.translate(stretch * Vec3::from(offset.translation));
    Ok(solid)
}

/// The first unbroken prop or fragment that a ray hits, and the distance to the hit, in m.
#[cfg(feature = "inspector")]
pub(crate) fn cast_ray(world: &mut World, ray: Ray3d) -> Option<(Entity, f32)> {
    use parry3d::query::{Ray, RayCast};
    let mut solids = world.query_filtered::<(Entity, &FractureMesh, &GlobalTransform), Without<Broken>>();
    let hits = solids.iter(world).flat_map(|(entity, solid, transform)| {
        let to_local = transform.to_isometry().inverse();
        let ray = Ray::new(to_local * ray.origin, to_local.rotation * *ray.direction);
        let cast =
            move |[a, b, c]: [Vec3; 3]| parry3d::shape::Triangle::new(a, b, c).cast_local_ray(&ray, f32::MAX, true);
        solid.triangles().filter_map(cast).map(move |distance| (entity, distance))
    });
    hits.min_by(|a, b| a.1.total_cmp(&b.1))
}
