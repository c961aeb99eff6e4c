//! `slush play` and the gallery: plays a scene in a window, with the inspector and a list of the built-in scenes.
//!
//! It reads the keyboard and the files that are dropped on the window. It also polls the scene's files, and reloads the
//! scene when one of them changes.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use avian3d::prelude::{PhysicsInterpolationPlugin, PhysicsPlugins};
use bevy::asset::UnapprovedPathMode;
use bevy::log::LogPlugin;
use bevy::prelude::*;
use bevy::time::common_conditions::on_real_timer;
use bevy_egui::{EguiContexts, EguiPrimaryContextPass, egui};
use bevy_slush::SlushInspector;
use bevy_slush::prelude::*;

use crate::gallery::InitialState;
use crate::stage::{self, Focus};
use crate::{Outcome, dropping, gallery, orbit, picture};

/// The help text for the controls, which is shown under the list of scenes.
const CONTROLS_HELP: &str = "Drag: turn. Middle drag: move. Wheel: zoom. Space: pause. R: reload. N: next scene. F1: hide. \
                    Drop a model, a scene or a snapshot on the window.";

/// The width of the list of scenes, in points.
const PICKER_WIDTH: f32 = 420.0;

/// The scene that is playing, and the texts that are shown with it.
#[derive(Resource, Default)]
pub struct CurrentScene {
    path: PathBuf,
    /// The files that the scene was read from, each with its modification time.
    files: Vec<(PathBuf, Option<SystemTime>)>,
    description: String,
    hint: String,
    /// The latest error, which is shown until a scene next loads.
    error: Option<String>,
}

impl CurrentScene {
    /// Loads a scene, and makes it the current one. If that fails, the broken files are watched only if they belong to
    /// the scene that is already playing.
    fn load(&mut self, scene: &Path) -> Outcome<InitialState> {
        let mut files = Vec::new();
        let start = gallery::load(scene, &mut files);
        if start.is_ok() || scene == self.path {
            self.files = files.into_iter().map(|file| (file.clone(), modified_time(&file))).collect();
        }
        let start = start?;
        let (description, hint) = match &start {
            InitialState::Scene(scene) => (scene.description(), scene.hint()),
            InitialState::Snapshot(snapshot) => (snapshot.description(), ""),
        };
        (self.path, self.description, self.hint, self.error) = (scene.into(), description.into(), hint.into(), None);
        Ok(start)
    }

    /// Prints an error to standard error, and shows it in the window.
    pub fn report_error(&mut self, fault: String) {
        eprintln!("slush: {fault}");
        self.error = Some(fault);
    }
}

fn modified_time(file: &Path) -> Option<SystemTime> {
    file.metadata().and_then(|metadata| metadata.modified()).ok()
}

/// Whether a window can be opened. Except on Windows and macOS, that takes an X server.
pub fn has_display() -> bool {
    cfg!(any(windows, target_os = "macos")) || x11rb::connect(None).is_ok()
}

/// Plays a scene or a snapshot until the window closes. A mesh file is dropped into the playground.
pub fn play(wanted: PathBuf) -> Outcome {
    let (mut playing, is_mesh) = (CurrentScene::default(), dropping::is_mesh(&wanted) && wanted.is_file());
    let start = playing.load(if is_mesh { Path::new("playground") } else { &wanted })?;
    if !has_display() {
        return Err(format!(
            "there is no display; `slush run {} --picture out.png` needs none",
            playing.path.display()
        ));
    }
    if !picture::has_adapter() {
        return Err(picture::NO_ADAPTER.into());
    }

    let plugins = DefaultPlugins
        .set(LogPlugin { filter: "error,bevy_slush=warn,bevy_asset=off".into(), ..default() })
        .set(WindowPlugin { primary_window: Some(Window { title: "slush".into(), ..default() }), ..default() })
        .set(AssetPlugin {
            unapproved_path_mode: UnapprovedPathMode::Allow,
            watch_for_changes_override: Some(false),
            ..default()
        });
    let physics = PhysicsPlugins::default().set(PhysicsInterpolationPlugin::interpolate_all());
    let watch = watch_files.run_if(on_real_timer(Duration::from_millis(250)));
    let mut app = App::new();
    app.add_plugins((plugins, SlushPlugins::default(), SlushInspectorPlugin::default(), stage::plugin, orbit::plugin))
        .add_plugins((physics, SlushAvianPlugin::default().repeatable()))
        .insert_resource(playing)
        .add_systems(EguiPrimaryContextPass, scene_picker)
        .add_systems(Update, (read_keys, handle_dropped_files, dropping::spawn_loaded, watch))
        .add_systems(Startup, move |world: &mut World| {
            world.resource_mut::<SlushInspector>().folder = PathBuf::new();
            stage::spawn_camera(world);
            start.clone().apply(world);
            if is_mesh {
                dropping::drop_mesh(world, &wanted);
            }
        });
    if app.run().is_success() { Ok(()) } else { Err("the window closed on an error".into()) }
}

/// A command that loads a scene and starts it. A broken file is reported, and leaves the running scene as it is.
fn open_scene(scene: PathBuf) -> impl Command<Out = ()> {
    move |world: &mut World| {
        let mut playing = world.resource_mut::<CurrentScene>();
        let is_other = playing.path != scene;
        match playing.load(&scene) {
            Ok(start) => start.apply(world),
            Err(fault) => return playing.report_error(fault),
        }
        let camera = world.query_filtered::<Entity, With<Focus>>().single(world).ok().filter(|_| is_other);
        camera.into_iter().for_each(|camera| _ = world.entity_mut(camera).remove::<Focus>());
    }
}

/// Reloads the scene if any of its files has changed.
fn watch_files(mut commands: Commands, playing: Res<CurrentScene>) {
    if playing.files.iter().any(|(file, time)| modified_time(file) != *time) {
        commands.queue(open_scene(playing.path.clone()));
    }
}

/// Handles the files that are dropped on the window. A mesh becomes a body, and any other file is opened as a scene.
fn handle_dropped_files(mut commands: Commands, mut drops: MessageReader<FileDragAndDrop>) {
    for drop in drops.read() {
        match drop.clone() {
            FileDragAndDrop::DroppedFile { path_buf, .. } if dropping::is_mesh(&path_buf) => {
                commands.queue(move |world: &mut World| dropping::drop_mesh(world, &path_buf));
            }
            FileDragAndDrop::DroppedFile { path_buf, .. } => commands.queue(open_scene(path_buf)),
            _ => {}
        }
    }
}

/// Handles the keys that pause, step, reload and go to the next scene, unless the inspector has the keyboard.
fn read_keys(
    mut commands: Commands,
    mut settings: ResMut<SlushSettings>,
    (playing, keys, inspector): (Res<CurrentScene>, Res<ButtonInput<KeyCode>>, Res<SlushInspector>),
) {
    for key in keys.get_just_pressed().filter(|_| !inspector.has_keyboard()) {
        match key {
            KeyCode::Space => settings.is_paused ^= true,
            KeyCode::Period => (settings.is_paused, settings.pending_steps) = (true, 1),
            KeyCode::KeyR => commands.queue(open_scene(playing.path.clone())),
            KeyCode::KeyN => {
                let next = gallery::names().skip_while(|name| playing.path != Path::new(name)).nth(1);
                commands.queue(open_scene(next.unwrap_or(gallery::DEFAULT_SCENE).into()));
            }
            _ => {}
        }
    }
}

/// Shows the list of built-in scenes, the current scene's description and hint, the controls and any error.
fn scene_picker(
    mut commands: Commands,
    mut contexts: EguiContexts,
    playing: Res<CurrentScene>,
    inspector: Res<SlushInspector>,
) {
    let (Ok(context), true) = (contexts.ctx_mut(), inspector.is_open) else { return };
    egui::Area::new("gallery".into()).fixed_pos([8.0, 8.0]).show(context, |ui| {
        egui::Frame::window(ui.style()).show(ui, |ui| {
            ui.set_max_width((context.content_rect().width() - 430.0).clamp(200.0, 820.0));
            ui.horizontal(|ui| {
                let name = playing.path.file_name().unwrap_or_default().display().to_string();
                egui::ComboBox::from_id_salt("scene").selected_text(&name).height(660.0).show_ui(ui, |ui| {
                    for (title, scenes) in gallery::SECTIONS {
                        ui.strong(*title);
                        ui.horizontal_wrapped(|ui| {
                            ui.set_width(PICKER_WIDTH);
                            for (scene, _) in
                                scenes.iter().filter(|it| ui.selectable_label(it.0 == name, it.0).clicked())
                            {
                                commands.queue(open_scene(scene.into()));
                            }
                        });
                    }
                });
                ui.strong(&playing.description);
            });
            if !playing.hint.is_empty() {
                ui.label(egui::RichText::new(format!("Try: {}", playing.hint)).color(egui::Color32::LIGHT_YELLOW));
            }
            ui.label(CONTROLS_HELP);
            playing.error.iter().for_each(|fault| _ = ui.colored_label(egui::Color32::LIGHT_RED, fault));
        });
    });
}
