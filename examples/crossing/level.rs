//! The level, which runs along x: a bank, a rope bridge, another bank, a stream, and a fire.

use avian3d::prelude::*;
use bevy::prelude::*;
use bevy_slush::prelude::*;

/// The distance between the middles of two planks, in m.
pub const PLANK_PITCH: f32 = 0.42;
/// How far the middle of the bridge hangs down, in m.
const SAG: f32 = 0.25;
/// The middle of the stream, in m.
const STREAM_X: f32 = 7.5;

/// The domain of what is finer than the stream: the ropes, the cape and the gun's water.
#[derive(Resource)]
pub struct FineDomain(pub Entity);

#[derive(Component)]
pub struct Plank;

#[derive(Component)]
pub struct Fire;

/// A wall that is not drawn.
#[derive(Component)]
pub struct Hidden;

pub fn plugin(app: &mut App) {
    app.world_mut().resource_mut::<SlushSettings>().spacing = 0.11;
    let fine = app.world_mut().spawn(SlushDomain::new(0.05)).id();
    app.insert_resource(FineDomain(fine))
        .insert_resource(SlushAir::default().with_wind(Vec3::new(-1.5, 0.0, 0.5)).with_gusts(0.5))
        .add_systems(Startup, (build_bridge, build_stream))
        .add_systems(FixedUpdate, put_out_fire);
}

fn block(size: [f32; 3], at: [f32; 3]) -> impl Bundle {
    (RigidBody::Static, Collider::cuboid(size[0], size[1], size[2]), Transform::from_translation(at.into()))
}

fn build_bridge(mut commands: Commands, mut substances: ResMut<Assets<Substance>>, fine: Res<FineDomain>) {
    commands.spawn(block([3.0, 4.0, 2.4], [-1.45, -2.0, 0.0]));
    commands.spawn(block([1.55, 4.0, 2.4], [4.725, -2.0, 0.0]));
    let rope = MadeOf(substances.add(Substance::rope()));
    for z in [-0.5, 0.5] {
        let ends = [0.0, 4.0].map(|x| Vec3::new(x, 0.0, z));
        commands.spawn((Rope::between(ends[0], ends[1]).with_sag(SAG), rope.clone(), InDomain(fine.0)));
        commands.spawn_batch(ends.map(|end| (ParticlePin::new(Sphere::new(0.12)), Transform::from_translation(end))));
    }
    for x in (-4..=4).map(|index| PLANK_PITCH * index as f32) {
        let place = Transform::from_xyz(2.0 + x, SAG * (x * x / 4.0 - 1.0), 0.0)
            .with_rotation(Quat::from_rotation_z((SAG * x / 2.0).atan()));
        let body =
            (RigidBody::Dynamic, Collider::cuboid(0.36, 0.05, 0.92), ColliderDensity(600.0), ConstantForce::default());
        let pins =
            [-0.5, 0.5].map(|z| (ParticlePin::new(Cuboid::new(0.3, 0.1, 0.1)), Transform::from_xyz(0.0, 0.0, z)));
        commands.spawn((Plank, body, place, Children::spawn(SpawnIter(pins.into_iter()))));
    }
}

/// The stream comes from a slot at the back, and leaves over a weir at the front.
fn build_stream(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
    commands.spawn(block([4.0, 3.0, 2.4], [STREAM_X, -2.3, 0.0]));
    commands.spawn(block([4.0, 4.0, 2.4], [STREAM_X + 4.0, -2.0, 0.0]));
    for side in [-1.0, 1.0] {
        let slope = Quat::from_rotation_z(0.5 * side);
        let center = Vec3::new(STREAM_X + 2.0 * side, 0.0, 0.0) + slope * Vec3::new(-side, -0.3, 0.0);
        commands.spawn((
            RigidBody::Static,
            Collider::cuboid(2.0, 0.6, 2.4),
            Transform::from_translation(center).with_rotation(slope),
        ));
    }
    commands.spawn(block([4.0, 1.2, 0.3], [STREAM_X, -0.4, -1.35]));
    commands.spawn((block([4.0, 0.6, 0.2], [STREAM_X, -0.75, 1.3]), Hidden));
    let water = MadeOf(substances.add(Substance::water()));
    let pond = ParticleBody::new(Cuboid::new(4.0, 0.55, 2.4)).with_flood_from(Vec3::ZERO);
    commands.spawn((pond, water.clone(), Transform::from_xyz(STREAM_X, -0.525, 0.0)));
    let spring = ParticleEmitter::new(0.11, Vec3::Z * 1.2).with_nozzle(NozzleShape::Slot(1.6));
    commands.spawn((spring, water, Transform::from_xyz(STREAM_X, -0.4, -1.1)));
    commands.spawn((ParticleDrain::new(Cuboid::new(40.0, 1.0, 40.0)), Transform::from_xyz(0.0, -2.5, 0.0)));
    commands.spawn((Fire, ParticleSensor::new(Sphere::new(0.7)), Transform::from_xyz(12.5, 0.35, 0.0)));
}

/// The fire shrinks while water is in it.
fn put_out_fire(
    mut commands: Commands,
    mut fires: Query<(Entity, &SensorContents, &mut Transform), With<Fire>>,
    time: Res<Time>,
) {
    for (fire, _, mut transform) in fires.iter_mut().filter(|(_, contents, _)| contents.volume() > 0.0) {
        transform.scale -= 0.5 * time.delta_secs();
        if transform.scale.x < 0.6 {
            commands.entity(fire).despawn();
        }
    }
}
