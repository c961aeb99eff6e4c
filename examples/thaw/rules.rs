//! The game's rules. They know the particles only by events and sensors.

use bevy::prelude::*;
use bevy_slush::prelude::*;

const KEY_X: f32 = -0.55;
const CUP_X: f32 = 0.55;
const CUP: Vec3 = Vec3::new(0.36, 0.3, 0.36);
const CUP_WALL: f32 = 0.04;
/// Of pouring, in s.
const KETTLE: f32 = 14.0;

#[derive(Resource, Debug)]
pub struct Progress {
    pub is_key_free: bool,
    pub is_cup_full: bool,
    pub is_cat_wet: bool,
    /// Seconds of pouring that are left.
    pub kettle: f32,
}

impl Progress {
    pub fn is_won(&self) -> bool {
        self.is_key_free && self.is_cup_full && !self.is_cat_wet
    }

    pub fn is_lost(&self) -> bool {
        !self.is_won() && (self.is_cat_wet || self.kettle <= 0.0)
    }
}

#[derive(Component)]
pub struct Kettle;

#[derive(Component)]
pub struct Key;

#[derive(Component)]
pub struct Cat;

#[derive(Component)]
struct Cup;

pub fn plugin(app: &mut App) {
    let mut settings = app.world_mut().resource_mut::<SlushSettings>();
    (settings.spacing, settings.heat_scale) = (0.04, 30_000.0);
    app.insert_resource(Progress { is_key_free: false, is_cup_full: false, is_cat_wet: false, kettle: KETTLE })
        .init_resource::<ButtonInput<KeyCode>>()
        .add_systems(Startup, build_level)
        .add_systems(FixedUpdate, (steer_kettle, read_sensors));
}

fn build_level(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
    let at = |x: f32, y: f32| Transform::from_xyz(x, y, 0.0);
    let hot_water = MadeOf(substances.add(Substance::water().with_temperature(370.0)));
    commands.spawn((Kettle, ParticleEmitter::new(0.06, Vec3::ZERO), hot_water, at(KEY_X, 1.0)));
    commands.spawn((ParticleDrain::new(Cuboid::new(20.0, 1.0, 20.0)), at(0.0, -1.2)));

    // The key is free once the sensor around it holds nothing solid.
    let ice = substances.add(Substance::ice().with_temperature(272.0));
    commands.spawn((ParticleBody::new(Cuboid::from_length(0.2)), MadeOf(ice), at(KEY_X, 0.1)));
    commands.spawn((ParticlePin::new(Sphere::new(0.2)), at(KEY_X, 0.1)));
    commands.spawn((ParticleCollider::new(Cuboid::new(0.3, CUP_WALL, 0.3)), at(KEY_X, -CUP_WALL / 2.0)));
    commands.spawn((Key, ParticleSensor::new(Sphere::new(0.08)), at(KEY_X, 0.1)));

    commands.spawn((Cup, ParticleSensor::new(Cuboid::from_size(CUP)), at(CUP_X, CUP.y / 2.0))).with_children(|cup| {
        for way in [Vec3::NEG_Y, Vec3::X, Vec3::NEG_X, Vec3::Z, Vec3::NEG_Z] {
            let size = (CUP + Vec3::new(2.0, 0.0, 2.0) * CUP_WALL) * (1.0 - way.abs()) + CUP_WALL * way.abs();
            let place = Transform::from_translation(way * (CUP + CUP_WALL) / 2.0);
            cup.spawn((ParticleCollider::new(Cuboid::from_size(size)), place));
        }
    });

    let cat = (Cat, ParticleCollider::new(Sphere::new(0.11)), ParticleContacts::default(), at(0.0, 0.6));
    commands
        .spawn(cat)
        .observe(|_: On<ParticleContactStarted>, mut progress: ResMut<Progress>| progress.is_cat_wet = true);
}

fn steer_kettle(
    kettle: Single<(&mut Transform, &mut ParticleEmitter), With<Kettle>>,
    mut progress: ResMut<Progress>,
    (keys, time): (Res<ButtonInput<KeyCode>>, Res<Time>),
) {
    let (mut place, mut spout) = kettle.into_inner();
    let way = f32::from(keys.pressed(KeyCode::ArrowRight)) - f32::from(keys.pressed(KeyCode::ArrowLeft));
    place.translation.x = (place.translation.x + way * time.delta_secs()).clamp(KEY_X, CUP_X);
    let pours = keys.pressed(KeyCode::Space) && !progress.is_won() && !progress.is_lost();
    spout.velocity = if pours { Vec3::NEG_Y } else { Vec3::ZERO };
    progress.kettle -= f32::from(pours) * time.delta_secs();
}

fn read_sensors(
    key: Single<&SensorContents, With<Key>>,
    cup: Single<&SensorContents, With<Cup>>,
    mut progress: ResMut<Progress>,
) {
    let has_poured = progress.kettle < KETTLE - 0.1;
    progress.is_key_free |= has_poured && key.substances().iter().all(|inside| inside.solid_volume == 0.0);
    progress.is_cup_full |= cup.fullness() > 0.8;
}
