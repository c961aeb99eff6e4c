//! Gives each prop the solid that it will be broken from, before anything hits it.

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
use crate::plugin::schedule::problems::Problems;

/// On a prop that cannot be used as it is. It is tried again when its [`Brittle`] changes.
#[derive(Component)]
pub(crate) struct InvalidProp;

pub(super) fn carve(
    mut commands: Commands,
    mut problems: ResMut<Problems>,
    props: Populated<
        (Entity, &Brittle, Has<FractureMesh>, (Option<&Mesh3d>, Option<&ParticleCollider>, Option<&EngineShape>)),
        Or<(Changed<Brittle>, (Without<FractureMesh>, Without<InvalidProp>))>,
    >,
    (shapes, workshop): (ShapeResolver, Option<Res<EngineAdapter>>),
) {
    for (entity, brittle, is_carved, sources) in &props {
        if workshop.is_none() {
            problems.warning(entity, "engine", || "it cannot shatter without the adapter for Avian or Rapier".into());
        }
        let solid = brittle.check().map_err(ShapeStatus::Fault);
        match solid.and_then(|()| (!is_carved).then(|| solid_of(entity, sources, &shapes)).transpose()) {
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

fn solid_of(
    entity: Entity,
    (drawn, own, engines): (Option<&Mesh3d>, Option<&ParticleCollider>, Option<&EngineShape>),
    shapes: &ShapeResolver,
) -> Result<CuttableMesh, ShapeStatus> {
    let (drawn, mut stretch) = (drawn.map(|mesh| ParticleShape::Mesh(mesh.0.clone())), shapes.frame(entity)?.1);
    let (mut offset, parts) = (Isometry3d::IDENTITY, engines.and_then(|it| it.parts.as_deref().ok()));
    let shape = match (drawn.as_ref().or(own.map(|own| &own.shape)), parts) {
        (Some(shape), _) => shape,
        (None, Some([(pose, shape)])) => {
            offset = *pose;
            stretch = if engines.is_some_and(|it| it.is_scaled) { Mat3::IDENTITY } else { stretch };
            shape
        }
        _ => {
            return Err(ShapeStatus::Fault(
                "it needs a `Mesh3d`, or a collider of one part, on the same entity".into(),
            ));
        }
    };
    shape.soup(shapes.mesh(shape)?)?;
    let made = shape.to_mesh();
    let mesh = shapes.mesh(shape)?.or(made.as_ref()).ok_or(ShapeError::NoFaces)?;
    let mut solid = CuttableMesh::new(mesh, stretch * Mat3::from_quat(offset.rotation))?;
    solid.shift(stretch * Vec3::from(offset.translation));
    Ok(solid)
}

/// The first prop or fragment that a ray meets, and how far along it.
#[cfg(feature = "inspector")]
pub(crate) fn cast_ray(world: &mut World, ray: Ray3d) -> Option<(Entity, f32)> {
    use parry3d::query::{Ray, RayCast};
    let mut solids = world.query_filtered::<(Entity, &FractureMesh, &GlobalTransform), Without<Broken>>();
    let hits = solids.iter(world).flat_map(|(entity, solid, place)| {
        let to_local = place.to_isometry().inverse();
        let ray = Ray::new(to_local * ray.origin, to_local.rotation * *ray.direction);
        let cast =
            move |[a, b, c]: [Vec3; 3]| parry3d::shape::Triangle::new(a, b, c).cast_local_ray(&ray, f32::MAX, true);
        solid.triangles().filter_map(cast).map(move |distance| (entity, distance))
    });
    hits.min_by(|a, b| a.1.total_cmp(&b.1))
}
