//! `slush play`: a scene in a window.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use avian3d::prelude::{PhysicsInterpolationPlugin, PhysicsPlugins};
use bevy::input::mouse::{AccumulatedMouseMotion, AccumulatedMouseScroll, MouseScrollUnit};
use bevy::log::LogPlugin;
use bevy::prelude::*;
use bevy::time::common_conditions::on_real_timer;
use bevy_slush::prelude::*;

use crate::simulation::TICK_RATE;
use crate::stage::{self, Focus};
use crate::{Outcome, gallery, picture};

const HELP: &str = "drag: turn, wheel: zoom, right drag: grab, space: pause, .: step, V: view, Q: quality, R: restart, tab: next scene";

#[derive(Resource)]
struct Playing {
    scene: PathBuf,
    /// The files that it was read from, and when each was last changed.
    files: Vec<(PathBuf, Option<SystemTime>)>,
}

impl Playing {
    fn load(&mut self) -> Outcome<SlushScene> {
        let mut files = Vec::new();
        let scene = gallery::load(&self.scene, &mut files);
        self.files = files.into_iter().map(|file| (file.clone(), modified(&file))).collect();
        scene
    }
}

fn modified(file: &Path) -> Option<SystemTime> {
    file.metadata().and_then(|metadata| metadata.modified()).ok()
}

pub fn has_display() -> bool {
    cfg!(any(windows, target_os = "macos")) || x11rb::connect(None).is_ok()
}

pub fn play(scene: PathBuf) -> Outcome {
    let mut playing = Playing { scene, files: Vec::new() };
    let first = playing.load()?;
    if !has_display() {
        return Err(format!(
            "there is no display; `slush run {} --picture out.png` needs none",
            playing.scene.display()
        ));
    }
    if !picture::has_adapter() {
        return Err(picture::NO_ADAPTER.into());
    }
    let mut app = App::new();
    let quiet = LogPlugin { filter: "error,bevy_slush=warn".into(), ..default() };
    let physics = PhysicsPlugins::default().set(PhysicsInterpolationPlugin::interpolate_all());
    app.add_plugins((DefaultPlugins.set(quiet), SlushPlugins::default(), stage::plugin))
        .add_plugins((physics, SlushAvianPlugin::default()))
        .insert_resource(playing)
        .add_systems(Update, (read_keys, orbit, grab, watch_files.run_if(on_real_timer(Duration::from_millis(250)))));
    stage::spawn_camera(app.world_mut());
    app.world_mut().run_system_cached_with(show, first).map_err(|error| error.to_string())?;
    if app.run().is_success() { Ok(()) } else { Err("the window closed on an error".into()) }
}

fn show(
    In(scene): In<SlushScene>,
    mut commands: Commands,
    mut scenes: ResMut<Assets<SlushScene>>,
    mut windows: Query<&mut Window>,
    roots: Query<Entity, With<SlushSceneRoot>>,
    playing: Res<Playing>,
) {
    windows.iter_mut().for_each(|mut window| window.title = format!("slush: {} ({HELP})", playing.scene.display()));
    roots.iter().for_each(|root| commands.entity(root).despawn());
    commands.insert_resource(Time::<Fixed>::from_hz(TICK_RATE));
    commands.spawn(SlushSceneRoot(scenes.add(scene)));
}

/// A broken edit leaves the running scene as it is.
fn restart(commands: &mut Commands, playing: &mut Playing) {
    match playing.load() {
        Ok(scene) => commands.run_system_cached_with(show, scene),
        Err(message) => eprintln!("slush: {message}"),
    }
}

fn watch_files(mut commands: Commands, mut playing: ResMut<Playing>) {
    if playing.files.iter().any(|(file, time)| modified(file) != *time) {
        restart(&mut commands, &mut playing);
    }
}

fn read_keys(
    mut commands: Commands,
    mut playing: ResMut<Playing>,
    (mut settings, mut splats): (ResMut<SlushSettings>, ResMut<SplatSettings>),
    keys: Res<ButtonInput<KeyCode>>,
    camera: Single<Entity, With<Camera>>,
) {
    if keys.just_pressed(KeyCode::Space) {
        settings.is_paused ^= true;
    }
    if keys.just_pressed(KeyCode::Period) {
        (settings.is_paused, settings.pending_steps) = (true, 1);
    }
    if keys.just_pressed(KeyCode::KeyV) {
        use SplatView::*;
        splats.view = after(splats.view, &[Lit, Speed, Pressure, Temperature, Stress, Piece, Normals, Unlit]);
    }
    if keys.just_pressed(KeyCode::KeyQ) {
        splats.quality = after(splats.quality, &[SplatQuality::Low, SplatQuality::Medium, SplatQuality::High]);
    }
    if keys.just_pressed(KeyCode::Tab) {
        let next = gallery::names().skip_while(|name| playing.scene != Path::new(name)).nth(1);
        playing.scene = next.unwrap_or(gallery::OPENING).into();
        commands.entity(*camera).remove::<Focus>();
    }
    if keys.any_just_pressed([KeyCode::Tab, KeyCode::KeyR]) {
        restart(&mut commands, &mut playing);
    }
}

fn after<T: Copy + PartialEq>(current: T, all: &[T]) -> T {
    *all.iter().skip_while(|&&it| it != current).nth(1).unwrap_or(&all[0])
}

fn orbit(
    camera: Single<(&mut Transform, &Focus)>,
    buttons: Res<ButtonInput<MouseButton>>,
    motion: Res<AccumulatedMouseMotion>,
    scroll: Res<AccumulatedMouseScroll>,
) {
    let (mut transform, &Focus(focus)) = camera.into_inner();
    let turn = if buttons.pressed(MouseButton::Left) { motion.delta * -0.005 } else { Vec2::ZERO };
    let lines = scroll.delta.y / if scroll.unit == MouseScrollUnit::Line { 1.0 } else { 40.0 };
    let (yaw, pitch, _) = transform.rotation.to_euler(EulerRot::YXZ);
    let distance = transform.translation.distance(focus) * 0.9f32.powf(lines.clamp(-5.0, 5.0));
    transform.rotation = Quat::from_euler(EulerRot::YXZ, yaw + turn.x, (pitch + turn.y).clamp(-1.5, 1.5), 0.0);
    transform.translation = focus + transform.back() * distance;
}

/// The hand's distance from the camera, in m.
#[derive(Component)]
struct Hand(f32);

fn grab(
    mut commands: Commands,
    mut hands: Query<(Entity, &Hand, &mut Transform)>,
    (window, camera): (Single<&Window>, Single<(&Camera, &GlobalTransform)>),
    (buttons, settings): (Res<ButtonInput<MouseButton>>, Res<SlushSettings>),
    particles: ParticleQuery,
) {
    let ray = window.cursor_position().and_then(|cursor| camera.0.viewport_to_world(camera.1, cursor).ok());
    for (entity, Hand(distance), mut transform) in &mut hands {
        match ray.filter(|_| buttons.pressed(MouseButton::Right)) {
            Some(ray) => transform.translation = ray.get_point(*distance),
            None => commands.entity(entity).despawn(),
        }
    }
    let ray = ray.filter(|_| buttons.just_pressed(MouseButton::Right));
    if let Some(hit) = ray.and_then(|ray| particles.cast_ray(ray, f32::INFINITY)) {
        let hand = (Hand(hit.distance), ParticleGrab::new(3.5 * settings.spacing));
        commands.spawn((hand, Transform::from_translation(hit.point)));
    }
}
