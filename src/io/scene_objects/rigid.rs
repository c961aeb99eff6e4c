//! Gives a scene's colliders to Avian, so that its free ones meet the rest.

use avian3d::prelude::*;
use bevy::prelude::*;
use rayon::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::colliders::steady_motion::SteadyMotion;
use crate::plugin::colliders::{IgnoreParticles, ParticleCollider};
use crate::plugin::domain::DefaultDomain;

/// A closed mesh is weighed on a grid with this many cells a side.
const CELLS: u32 = 32;

/// On the kinematic twin of a collider that moves steadily. Avian would move the collider itself a second time.
#[derive(Component)]
pub(crate) struct KinematicProxy;

/// Makes a collider a rigid body.
pub(crate) fn add_body(world: &mut World, entity: Entity, spacing: f32) {
    let Some(rigging) = world.get::<RigidBodyDef>(entity).cloned() else { return };
    let parent = world.get::<ChildOf>(entity).cloned();
    if let Some(prop) = rig(&mut world.commands(), entity, &rigging, spacing) {
        world.flush();
        world.entity_mut(prop).insert((ProxyOf(entity), rigging.serial.claim()));
        parent.into_iter().for_each(|parent| _ = world.entity_mut(prop).insert(parent));
    }
    world.flush();
}

/// Gives any further entity that it takes.
fn rig(commands: &mut Commands, entity: Entity, rigging: &RigidBodyDef, spacing: f32) -> Option<Entity> {
    let RigidBodyDef { collider: own, mover, layers, home, .. } = rigging;
    let collider =
        (collider(own)?, Friction::new(own.friction), CollisionLayers::from_bits(layers.memberships, layers.filters));
    let (density, motion, hinge) = match *mover {
        Mover::Steady(motion) if motion == default() => {
            commands.entity(entity).insert((RigidBody::Static, collider));
            return None;
        }
        Mover::Steady(_) => {
            let twin = (RigidBody::Kinematic, collider, IgnoreParticles, KinematicProxy, *home);
            return Some(commands.spawn(twin).id());
        }
        Mover::Free { density, motion, hinge } => (density, motion, hinge),
    };
    let mut body = commands.entity(entity);
    let velocities = (LinearVelocity(motion.velocity), AngularVelocity(motion.angular_velocity));
    body.insert((RigidBody::Dynamic, collider, velocities, ColliderDensity(density)));
    if let Some(volumes) = volumes(own, spacing) {
        body.insert(mass_properties(&volumes, density, spacing));
    }
    let Hinge { axis, at, damping } = hinge?;
    let to_local = home.rotation.inverse();
    body.insert(AngularDamping(damping));
    let post = commands.spawn((RigidBody::Static, home.with_translation(at))).id();
    let joint = RevoluteJoint::new(post, entity).with_hinge_axis(to_local * *axis);
    commands.spawn((joint.with_local_anchor2(to_local * (at - home.translation)), ChildOf(post)));
    Some(post)
}

fn collider(own: &ParticleCollider) -> Option<Collider> {
    Some(match (&own.shape, own.is_container) {
        (ParticleShape::HalfSpace(plane), is_flipped) => {
            Collider::half_space(if is_flipped { -*plane.normal } else { *plane.normal })
        }
        (ParticleShape::Cuboid(tank), true) => {
            let thickness = 0.2 * tank.size().min_element();
            let slab = |way: Vec3| {
                let size = (tank.size() + 2.0 * thickness) * (1.0 - way.abs()) + thickness * way.abs();
                (way * (tank.half_size + thickness / 2.0), Quat::IDENTITY, Collider::cuboid(size.x, size.y, size.z))
            };
            Collider::compound(Vec3::AXES.into_iter().flat_map(|axis| [slab(axis), slab(-axis)]).collect())
        }
        (&ParticleShape::Cuboid(cuboid), false) => cuboid.into(),
        (&ParticleShape::Sphere(sphere), false) => sphere.into(),
        (&ParticleShape::Cylinder(cylinder), false) => cylinder.into(),
        (&ParticleShape::Capsule(capsule), false) => capsule.into(),
        (shape, _) => {
            let TriangleSoup { vertices, triangles } = shape.soup(None).ok()?;
            Collider::try_trimesh(vertices, triangles).ok()?
        }
    })
}

/// Points with their volumes in m³, for shapes that Avian would weigh wrongly. What has no inside is a
/// shell one spacing thick.
fn volumes(own: &ParticleCollider, spacing: f32) -> Option<Vec<(Vec3, f32)>> {
    let form = own.shape.form(Mat3::IDENTITY, None).ok()?;
    if !own.is_container && form.is_closed() {
        let ScaledShape::Mesh(surface) = form else { return None };
        let (cell, centres) = surface.bounds().cells(CELLS);
        let inside: Vec<_> = Vec::from_iter(centres)
            .into_par_iter()
            .filter(|&it| surface.contains(it))
            .map(|it| (it, cell.element_product()))
            .collect();
        if !inside.is_empty() {
            return Some(inside);
        }
    }
    // The middles of a triangle's edges have its second moments.
    let thirds = |[a, b, c]: [Vec3; 3]| {
        [a.midpoint(b), b.midpoint(c), c.midpoint(a)]
            .map(|point| (point, (b - a).cross(c - a).length() / 6.0 * spacing))
    };
    Some(own.shape.soup(None).ok()?.corners().flat_map(thirds).collect())
}

fn mass_properties(volumes: &[(Vec3, f32)], density: f32, spacing: f32) -> impl Bundle {
    let volume: f32 = volumes.iter().map(|it| it.1).sum();
    let centre = volumes.iter().map(|&(point, volume)| point * volume).sum::<Vec3>() / volume;
    let moment = |&(point, volume): &(Vec3, f32)| {
        let (arm, own) = (point - centre, 0.01 * spacing * spacing);
        (Mat3::IDENTITY * (arm.length_squared() + own) - Mat3::from_cols(arm * arm.x, arm * arm.y, arm * arm.z))
            * volume
    };
    let inertia = AngularInertia::from_mat3_unchecked(volumes.iter().map(moment).sum::<Mat3>() * density);
    (Mass(density * volume), CenterOfMass(centre), inertia)
}

/// Gives each twin the velocity that takes it to its collider in this tick.
pub(crate) fn follow(
    mut twins: Query<(Entity, &ProxyOf, &mut LinearVelocity, &mut AngularVelocity), With<KinematicProxy>>,
    shapes: ShapeResolver,
    domain: Res<DefaultDomain>,
) {
    let clock = &domain.clock;
    for (twin, ProxyOf(leader), mut linear, mut angular) in twins.iter_mut().filter(|_| clock.tick() > 0.0) {
        if let (Ok((from, _)), Ok((to, _))) = (shapes.frame(twin), shapes.frame(*leader)) {
            let turn = to.rotation * from.rotation.inverse();
            linear.0 = Vec3::from(to.translation - from.translation) / clock.tick();
            angular.0 = (turn * turn.w.signum()).to_scaled_axis() / clock.tick();
        }
    }
}

/// On the colliders of a scene that has free ones: all that it takes to give one to Avian.
#[derive(Component, Clone)]
pub(crate) struct RigidBodyDef {
    pub collider: ParticleCollider,
    pub mover: Mover,
    pub layers: ParticleLayers,
    /// Where the file put it.
    pub home: Transform,
    /// For its prop.
    pub serial: SpawnIndex,
}

/// On an entity that only serves to move a collider in Avian.
#[derive(Component)]
#[relationship(relationship_target = Proxies)]
pub(crate) struct ProxyOf(Entity);

#[derive(Component)]
#[relationship_target(relationship = ProxyOf, linked_spawn)]
pub(crate) struct Proxies(Vec<Entity>);

/// What moves a collider.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Mover {
    Steady(SteadyMotion),
    /// A rigid body of a density in kg/m³, which starts with that motion.
    Free {
        density: f32,
        motion: SteadyMotion,
        hinge: Option<Hinge>,
    },
}

/// In the scene's frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Hinge {
    pub axis: Dir3,
    pub at: Vec3,
    /// In 1/s.
    pub damping: f32,
}
