//! The character: a kinematic capsule that Avian's `MoveAndSlide` moves, with a cape and a water gun.

use avian3d::prelude::*;
use bevy::prelude::*;
use bevy_slush::prelude::*;

use super::level::{FineDomain, PLANK_PITCH, Plank};

/// In kg.
const MASS: f32 = 75.0;
/// The fraction of its capsule that the character fills.
const BULK: f32 = 0.4;
/// In m/s.
const WALK_SPEED: f32 = 2.5;
const START: Vec3 = Vec3::new(-1.5, 0.8, 0.0);

#[derive(Component, Default)]
pub struct Hero {
    pub velocity: Vec3,
    pub is_grounded: bool,
}

#[derive(Component)]
pub struct Cape;

#[derive(Component)]
struct Gun;

pub fn plugin(app: &mut App) {
    app.init_resource::<ButtonInput<KeyCode>>()
        .add_systems(Startup, spawn)
        .add_systems(FixedUpdate, (walk, load_planks, fire).chain());
}

fn spawn(mut commands: Commands, mut substances: ResMut<Assets<Substance>>, fine: Res<FineDomain>) {
    let place = Transform::from_translation(START).looking_to(Vec3::X, Vec3::Y);
    let body = (RigidBody::Kinematic, CustomPositionIntegration, Collider::capsule(0.22, 1.1));
    let hero = commands.spawn((Hero::default(), body, place)).id();

    let cape = ParticleBody::new(Mesh::from(Rectangle::new(0.5, 0.9))).with_shell(0.001);
    let cloth = MadeOf(substances.add(Substance::cloth()));
    commands.spawn((Cape, cape, cloth, InDomain(fine.0), place * Transform::from_xyz(0.0, 0.0, 0.26)));
    commands.spawn((
        ParticlePin::new(Cuboid::new(0.36, 0.1, 0.1)),
        Transform::from_xyz(0.0, 0.43, 0.26),
        ChildOf(hero),
    ));

    let gun = ParticleEmitter::new(0.03, Vec3::NEG_Z * 6.0)
        .with_inherit_velocity(1.0)
        .with_spread(0.02)
        .with_lifetime(2.0)
        .with_max_particles(600);
    let water = MadeOf(substances.add(Substance::water()));
    commands.spawn((Gun, gun, water, InDomain(fine.0), Transform::from_xyz(0.2, 0.15, -0.45), ChildOf(hero)));
}

/// Steers the character. In water it is buoyed up, and walks against the current and not against the ground.
fn walk(
    hero: Single<(Entity, &mut Hero, &mut Transform, &Collider)>,
    (keys, time, gravity): (Res<ButtonInput<KeyCode>>, Res<Time>, Res<Gravity>),
    (controller, particles): (MoveAndSlide, ParticleQuery),
) {
    let ((entity, mut hero, mut transform, collider), dt) = (hero.into_inner(), time.delta_secs());
    let axis = |less: KeyCode, more: KeyCode| f32::from(keys.pressed(more)) - f32::from(keys.pressed(less));
    let way = Vec3::new(axis(KeyCode::ArrowLeft, KeyCode::ArrowRight), 0.0, axis(KeyCode::ArrowUp, KeyCode::ArrowDown))
        .normalize_or_zero();
    let (mut wanted, mut velocity) = (way * WALK_SPEED, hero.velocity + gravity.0 * dt);
    if let Some(water) = particles.submersion(entity) {
        wanted = wanted.lerp(0.4 * wanted + water.current, (2.0 * water.fraction).min(1.0));
        velocity += water.buoyancy * (BULK / MASS * dt);
        velocity.y = velocity.y.lerp(water.current.y, 4.0 * water.fraction * dt);
    }
    velocity = velocity.lerp(wanted.with_y(velocity.y), 10.0 * dt);
    if hero.is_grounded && keys.pressed(KeyCode::Space) {
        velocity.y = 4.0;
    }
    let (filter, mut is_grounded) = (SpatialQueryFilter::from_excluded_entities([entity]), false);
    let moved = controller.move_and_slide(
        collider,
        transform.translation,
        Quat::IDENTITY,
        velocity,
        time.delta(),
        &default(),
        &filter,
        |hit| {
            is_grounded |= hit.normal.y > 0.6;
            MoveAndSlideHitResponse::Accept
        },
    );
    *hero = Hero { velocity: moved.projected_velocity, is_grounded };
    // Whoever falls in the gorge starts again, and the cape comes along.
    (transform.translation, hero.velocity) =
        if moved.position.y < -5.0 { (START, Vec3::ZERO) } else { (moved.position, hero.velocity) };
    if way != Vec3::ZERO {
        transform.rotation =
            transform.rotation.rotate_towards(Transform::default().looking_to(way, Vec3::Y).rotation, 8.0 * dt);
    }
}

/// A kinematic body weighs nothing, so the character's weight is shared among the planks under it.
fn load_planks(
    hero: Single<&Transform, With<Hero>>,
    mut planks: Query<(&Transform, &mut ConstantForce), With<Plank>>,
    gravity: Res<Gravity>,
) {
    for (plank, mut force) in &mut planks {
        let offset = hero.translation - plank.translation;
        let is_on_it = (0.6..1.0).contains(&offset.y) && offset.z.abs() < 0.6;
        force.0 = gravity.0 * MASS * (1.0 - offset.x.abs() / PLANK_PITCH).max(0.0) * f32::from(is_on_it);
    }
}

fn fire(mut gun: Single<&mut ParticleEmitter, With<Gun>>, keys: Res<ButtonInput<KeyCode>>) {
    gun.stop = if keys.pressed(KeyCode::KeyF) { f32::INFINITY } else { 0.0 };
}
