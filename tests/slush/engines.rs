//! One face for Avian and Rapier, so that the same tests run against both.

use avian3d::prelude as avian;
use bevy::prelude::*;
use bevy_rapier3d::prelude as rapier;
use bevy_slush::prelude::*;

use crate::harness::*;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Engine {
    Avian,
    /// Stepping once a tick.
    Rapier,
}

/// In full lengths.
#[derive(Debug, Clone)]
pub enum Shape {
    Box(Vec3),
    Ball(f32),
    Cylinder(f32, f32),
    Capsule(f32, f32),
    Cone(f32, f32),
    Floor,
    Hull(Vec<Vec3>),
    Triangles(Vec<Vec3>, Vec<[u32; 3]>),
    /// Two by two heights over a square with this side.
    Heights([f32; 4], f32),
    Compound(Vec<(Vec3, Shape)>),
    Line,
}

impl Shape {
    fn avian(self) -> avian::Collider {
        use avian::Collider;
        match self {
            Self::Box(size) => Collider::cuboid(size.x, size.y, size.z),
            Self::Ball(radius) => Collider::sphere(radius),
            Self::Cylinder(radius, height) => Collider::cylinder(radius, height),
            Self::Capsule(radius, length) => Collider::capsule(radius, length),
            Self::Cone(radius, height) => Collider::cone(radius, height),
            Self::Floor => Collider::half_space(Vec3::Y),
            Self::Hull(points) => Collider::convex_hull(points).unwrap(),
            Self::Triangles(vertices, triangles) => Collider::trimesh(vertices, triangles),
            Self::Heights([a, b, c, d], side) => {
                Collider::heightfield(vec![vec![a, b], vec![c, d]], Vec3::new(side, 1.0, side))
            }
            Self::Compound(parts) => {
                Collider::compound(parts.into_iter().map(|(at, it)| (at, Quat::IDENTITY, it.avian())).collect())
            }
            Self::Line => Collider::segment(Vec3::ZERO, Vec3::X),
        }
    }

    fn rapier(self) -> rapier::Collider {
        use rapier::Collider;
        match self {
            Self::Box(size) => Collider::cuboid(size.x / 2.0, size.y / 2.0, size.z / 2.0),
            Self::Ball(radius) => Collider::ball(radius),
            Self::Cylinder(radius, height) => Collider::cylinder(height / 2.0, radius),
            Self::Capsule(radius, length) => Collider::capsule_y(length / 2.0, radius),
            Self::Cone(radius, height) => Collider::cone(height / 2.0, radius),
            Self::Floor => Collider::halfspace(Vec3::Y).unwrap(),
            Self::Hull(points) => Collider::convex_hull(&points).unwrap(),
            Self::Triangles(vertices, triangles) => Collider::trimesh(vertices, triangles).unwrap(),
            Self::Heights(heights, side) => Collider::heightfield(heights.into(), 2, 2, Vec3::new(side, 1.0, side)),
            Self::Compound(parts) => {
                Collider::compound(parts.into_iter().map(|(at, it)| (at, Quat::IDENTITY, it.rapier())).collect())
            }
            Self::Line => Collider::segment(Vec3::ZERO, Vec3::X),
        }
    }

    /// A floor and four walls around the box from the origin to `size`.
    pub fn tub(size: Vec3) -> Self {
        let slab = |way: Vec3| {
            let extent = (size + 0.4) * (1.0 - way.abs()) + 0.2 * way.abs();
            (size / 2.0 + way * (size / 2.0 + 0.1), Self::Box(extent))
        };
        Self::Compound([Vec3::NEG_Y, Vec3::X, Vec3::NEG_X, Vec3::Z, Vec3::NEG_Z].map(slab).into())
    }
}

/// Inserts whichever bundle suits the engine.
macro_rules! insert {
    ($engine:expr, $game:expr, $entity:expr, $avian:expr, $rapier:expr) => {
        match $engine {
            Engine::Avian => $game.insert($entity, $avian),
            Engine::Rapier => $game.insert($entity, $rapier),
        }
    };
}

impl Engine {
    pub fn game(self, spacing: f32, rate: f32) -> Game {
        if self == Self::Avian {
            let plugins = (TransformPlugin, avian::PhysicsPlugins::default(), SlushAvianPlugin::default());
            return Game::with_plugins(spacing, rate, plugins);
        }
        let engine = rapier::RapierPhysicsPlugin::<rapier::NoUserData>::default().in_fixed_schedule();
        let mut game = Game::with_plugins(spacing, rate, (TransformPlugin, engine, SlushRapierPlugin::default()));
        game.insert_resource(rapier::TimestepMode::Fixed { dt: 1.0 / rate, substeps: 1 });
        game
    }

    /// A collider that is part of its parent's body.
    pub fn part(self, game: &mut Game, shape: Shape, place: Transform) -> Entity {
        let entity = game.spawn(place);
        insert!(self, game, entity, shape.avian(), shape.rapier());
        entity
    }

    pub fn fix(self, game: &mut Game, entity: Entity) {
        insert!(self, game, entity, avian::RigidBody::Static, rapier::RigidBody::Fixed);
    }

    pub fn fixed(self, game: &mut Game, shape: Shape, place: Transform) -> Entity {
        let entity = self.part(game, shape, place);
        self.fix(game, entity);
        entity
    }

    pub fn free(self, game: &mut Game, shape: Shape, density: f32, place: Transform) -> Entity {
        let entity = self.part(game, shape, place);
        let rapiers =
            (rapier::ColliderMassProperties::Density(density), rapier::Velocity::zero(), rapier::Sleeping::default());
        insert!(
            self,
            game,
            entity,
            (avian::RigidBody::Dynamic, avian::ColliderDensity(density)),
            (rapier::RigidBody::Dynamic, rapiers)
        );
        entity
    }

    pub fn drive(self, game: &mut Game, entity: Entity, velocity: Vec3) {
        let rapiers = (rapier::RigidBody::KinematicVelocityBased, rapier::Velocity::linear(velocity));
        insert!(self, game, entity, (avian::RigidBody::Kinematic, avian::LinearVelocity(velocity)), rapiers);
    }

    /// Lets a body turn only about a line along z through its origin.
    pub fn hinge(self, game: &mut Game, body: Entity) {
        let place = game.place(body);
        let post = game.spawn(place);
        self.fix(game, post);
        match self {
            Self::Avian => _ = game.spawn(avian::RevoluteJoint::new(post, body).with_hinge_axis(Vec3::Z)),
            Self::Rapier => {
                game.insert(body, rapier::ImpulseJoint::new(post, rapier::RevoluteJointBuilder::new(Vec3::Z)))
            }
        }
    }

    pub fn make_sensor(self, game: &mut Game, entity: Entity) {
        insert!(self, game, entity, avian::Sensor, rapier::Sensor);
    }

    pub fn lock_rotation(self, game: &mut Game, entity: Entity) {
        insert!(self, game, entity, avian::LockedAxes::ROTATION_LOCKED, rapier::LockedAxes::ROTATION_LOCKED);
    }

    pub fn scale_gravity(self, game: &mut Game, entity: Entity, scale: f32) {
        insert!(self, game, entity, avian::GravityScale(scale), rapier::GravityScale(scale));
    }

    pub fn set_layers(self, game: &mut Game, entity: Entity, memberships: u32, filters: u32) {
        let groups = rapier::CollisionGroups::new(
            rapier::Group::from_bits_retain(memberships),
            rapier::Group::from_bits_retain(filters),
        );
        insert!(self, game, entity, avian::CollisionLayers::from_bits(memberships, filters), groups);
    }

    pub fn set_gravity(self, game: &mut Game, gravity: Vec3) {
        let world = game.world_mut();
        match self {
            Self::Avian => world.insert_resource(avian::Gravity(gravity)),
            Self::Rapier => {
                world.query::<&mut rapier::RapierConfiguration>().single_mut(world).unwrap().gravity = gravity
            }
        }
    }

    /// Linear and angular.
    pub fn velocity(self, game: &Game, entity: Entity) -> (Vec3, Vec3) {
        let body = game.world().entity(entity);
        match self {
            Self::Avian => {
                (body.get::<avian::LinearVelocity>().unwrap().0, body.get::<avian::AngularVelocity>().unwrap().0)
            }
            Self::Rapier => body.get::<rapier::Velocity>().map(|it| (it.linear, it.angular)).unwrap(),
        }
    }

    pub fn is_asleep(self, game: &Game, entity: Entity) -> bool {
        let body = game.world().entity(entity);
        body.contains::<avian::Sleeping>() || body.get::<rapier::Sleeping>().is_some_and(|it| it.sleeping)
    }
}

#[test]
fn a_body_rests_on_its_collision_margin_when_avian_is_repeatable() {
    let mut game = Game::with_plugins(
        0.05,
        60.0,
        (TransformPlugin, avian::PhysicsPlugins::default(), SlushAvianPlugin::default().repeatable()),
    );
    game.spawn((avian::RigidBody::Static, avian::Collider::cuboid(4.0, 1.0, 4.0), at(0.0, -0.5, 0.0)));
    let ball = (avian::RigidBody::Dynamic, avian::Collider::sphere(0.2), avian::CollisionMargin(0.1));
    let ball = game.spawn((ball, at(0.0, 0.35, 0.0)));
    game.watch(1.0, |game, _| assert_below("depth in the margin", 0.3 - game.place(ball).translation.y, 0.01));
}
