//! Makes Avian rigid bodies of a scene's colliders, so that the dynamic ones collide with the rest.
//!
//! Each body is built from its [`RigidBodyDef`] when a scene is spawned or a snapshot is restored. In
//! `PrepareSystems::KinematicProxies`, a system reads the poses of the steadily moving colliders and writes the
//! velocities of their kinematic proxies.

use avian3d::prelude::*;
use bevy::prelude::*;
use rayon::prelude::*;

use super::rigid_def::{Hinge, MotionType, ProxyOf, RigidBodyDef};
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::colliders::{IgnoreParticles, ParticleCollider};
use crate::plugin::schedule::clock::WorldClock;

/// The number of cells along each side of the grid on which a closed mesh's mass is integrated.
const MASS_GRID_CELLS: u32 = 32;

/// Marks the kinematic body that stands in for a steadily moving collider. If the collider itself were that body, Avian
/// would move it a second time.
#[derive(Component)]
pub(crate) struct KinematicProxy;

/// Makes a rigid body of a collider that has a [`RigidBodyDef`], and links any proxy to it. `spacing` is in m.
pub(crate) fn add_body(world: &mut World, entity: Entity, spacing: f32) {
    let Some(definition) = world.get::<RigidBodyDef>(entity).cloned() else { return };
    let parent = world.get::<ChildOf>(entity).cloned();
    if let Some(proxy) = insert_rigid_body(&mut world.commands(), entity, &definition, spacing) {
        world.flush();
        world.entity_mut(proxy).insert((ProxyOf(entity), definition.proxy_spawn_index.reserve()));
        parent.into_iter().for_each(|parent| _ = world.entity_mut(proxy).insert(parent));
    }
    world.flush();
}

/// Inserts Avian's components for a static, kinematic or dynamic body. It returns the extra entity that it spawned, if
/// any, which is a kinematic proxy or the static body that a hinge is anchored to.
fn insert_rigid_body(
    commands: &mut Commands,
    entity: Entity,
    definition: &RigidBodyDef,
    spacing: f32,
) -> Option<Entity> {
    let RigidBodyDef { collider: source, motion_type: mover, layers, initial_transform: home, .. } = definition;
    let collider = (
        avian_collider(source)?,
        Friction::new(source.friction),
        CollisionLayers::from_bits(layers.memberships, layers.filters),
    );
    let (density, motion, hinge) = match *mover {
        MotionType::Steady(motion) if motion == default() => {
            commands.entity(entity).insert((RigidBody::Static, collider));
            return None;
        }
        MotionType::Steady(_) => {
            let proxy = (RigidBody::Kinematic, collider, IgnoreParticles, KinematicProxy, *home);
            return Some(commands.spawn(proxy).id());
        }
        MotionType::Free { density, motion, hinge } => (density, motion, hinge),
    };
    let mut body = commands.entity(entity);
    let velocities = (LinearVelocity(motion.velocity), AngularVelocity(motion.angular_velocity));
    body.insert((RigidBody::Dynamic, collider, velocities, ColliderDensity(density)));
    if let Some(volumes) = volume_samples(source, spacing) {
        body.insert(mass_properties(&volumes, density, spacing));
    }
    let Hinge { axis, anchor: at, damping } = hinge?;
    let to_local = home.rotation.inverse();
    body.insert(AngularDamping(damping));
    let anchor_body = commands.spawn((RigidBody::Static, home.with_translation(at))).id();
    let joint = RevoluteJoint::new(anchor_body, entity).with_hinge_axis(to_local * *axis);
    commands.spawn((joint.with_local_anchor2(to_local * (at - home.translation)), ChildOf(anchor_body)));
    Some(anchor_body)
}

/// Converts a particle collider to Avian's. A cuboid container becomes six slabs, and any shape with no matching
/// primitive becomes a triangle mesh.
fn avian_collider(source: &ParticleCollider) -> Option<Collider> {
    Some(match (&source.shape, source.is_container) {
        (ParticleShape::HalfSpace(plane), is_flipped) => {
            Collider::half_space(if is_flipped { -*plane.normal } else { *plane.normal })
        }
        (ParticleShape::Cuboid(container), true) => {
            let thickness = 0.2 * container.size().min_element();
            let slab = |normal: Vec3| {
                let size = (container.size() + 2.0 * thickness) * (1.0 - normal.abs()) + thickness * normal.abs();
                (
                    normal * (container.half_size + thickness / 2.0),
                    Quat::IDENTITY,
                    Collider::cuboid(size.x, size.y, size.z),
                )
            };
            Collider::compound(Vec3::AXES.into_iter().flat_map(|axis| [slab(axis), slab(-axis)]).collect())
        }
        (&ParticleShape::Cuboid(cuboid), false) => cuboid.into(),
        (&ParticleShape::Sphere(sphere), false) => sphere.into(),
        (&ParticleShape::Cylinder(cylinder), false) => cylinder.into(),
        (&ParticleShape::Capsule(capsule), false) => capsule.into(),
        (shape, _) => {
            let TriangleSoup { vertices, triangles } = shape.to_soup(None).ok()?;
            Collider::try_trimesh(vertices, triangles).ok()?
        }
    })
}

/// Samples a shape whose mass Avian would compute wrongly, as points in m with their volumes in m³.
///
/// A container, or a mesh with no interior, counts as a shell one spacing thick. It returns `None` for a solid
/// primitive.
fn volume_samples(source: &ParticleCollider, spacing: f32) -> Option<Vec<(Vec3, f32)>> {
    let shape = source.shape.to_scaled_shape(Mat3::IDENTITY, None).ok()?;
    if !source.is_container && shape.is_closed() {
        let ScaledShape::Mesh(surface) = shape else { return None };
        let (cell, centers) = surface.bounds().grid_cells(MASS_GRID_CELLS);
        let inside: Vec<_> = Vec::from_iter(centers)
            .into_par_iter()
            .filter(|&it| surface.contains(it))
            .map(|it| (it, cell.element_product()))
            .collect();
        if !inside.is_empty() {
            return Some(inside);
        }
    }
    // The midpoints of a triangle's edges, each with a third of its area, have the triangle's second moments.
    let edge_samples = |[a, b, c]: [Vec3; 3]| {
        [a.midpoint(b), b.midpoint(c), c.midpoint(a)]
            .map(|point| (point, (b - a).cross(c - a).length() / 6.0 * spacing))
    };
    Some(source.shape.to_soup(None).ok()?.corners().flat_map(edge_samples).collect())
}

/// Returns the mass, the centre of mass and the inertia tensor of volume samples, at a `density` in kg/m³.
fn mass_properties(volumes: &[(Vec3, f32)], density: f32, spacing: f32) -> impl Bundle {
    let volume: f32 = volumes.iter().map(|it| it.1).sum();
    let center = volumes.iter().map(|&(point, volume)| point * volume).sum::<Vec3>() / volume;
    let moment = |&(point, volume): &(Vec3, f32)| {
        let (offset, self_inertia) = (point - center, 0.01 * spacing * spacing);
        (Mat3::IDENTITY * (offset.length_squared() + self_inertia)
            - Mat3::from_cols(offset * offset.x, offset * offset.y, offset * offset.z))
            * volume
    };
    let inertia = AngularInertia::from_mat3_unchecked(volumes.iter().map(moment).sum::<Mat3>() * density);
    (Mass(density * volume), CenterOfMass(center), inertia)
}

/// Gives each kinematic proxy the velocity that takes it to its collider's pose in this tick.
pub(crate) fn drive_kinematic_proxies(
    mut proxies: Query<(Entity, &ProxyOf, &mut LinearVelocity, &mut AngularVelocity), With<KinematicProxy>>,
    shapes: ShapeResolver,
    clock: Res<WorldClock>,
) {
    for (proxy, ProxyOf(target), mut linear, mut angular) in proxies.iter_mut().filter(|_| clock.tick_secs() > 0.0) {
        if let (Ok((from, _)), Ok((to, _))) = (shapes.pose_and_stretch(proxy), shapes.pose_and_stretch(*target)) {
            let rotation = to.rotation * from.rotation.inverse();
            linear.0 = Vec3::from(to.translation - from.translation) / clock.tick_secs();
            angular.0 = (rotation * rotation.w.signum()).to_scaled_axis() / clock.tick_secs();
        }
    }
}
