//! The inspector: an egui window and mouse tools for tuning a running game.
//!
//! The window is drawn once a frame in `EguiPrimaryContextPass`, with exclusive access to the world, and edits the
//! public components, settings and substances. Snapshots, exports and restarts are queued, and run in `FixedLast`, or
//! in `Update` while virtual time is paused. Statistics are recorded after `SlushSystems::Publish`.

mod air;
mod domains;
mod files;
mod gizmos;
mod nozzle;
mod objects;
mod pointer;
mod stats;
mod substance;
mod supports;
mod surfaces;
mod tools;
mod undo;
mod widgets;
mod world;

use std::path::PathBuf;

use bevy::prelude::*;
use bevy::render::RenderApp;
use bevy_egui::egui::{Align2, Ui};
use bevy_egui::{EguiContext, EguiGlobalSettings, EguiPlugin, EguiPrimaryContextPass, PrimaryEguiContext, egui};

use self::files::FilePanel;
use self::gizmos::ViewPanel;
use self::pointer::Pointer;
use self::stats::StatsHistory;
use self::substance::SubstanceEditor;
use self::tools::Tools;
use self::undo::History;
use crate::config::settings::SlushSettings;
use crate::plugin::domain::components::{InDomain, SlushDomain};
use crate::plugin::particles::bare::IsInspected;
use crate::plugin::schedule::problems::SlushProblem;
use crate::plugin::schedule::{ReportSystems, SlushReport};
use crate::plugin::tick::InsertParticleComponents;

/// Adds a window in which to edit substances, emitters, colliders and settings while the game runs, with plots,
/// debug views, mouse tools and saving. F1 shows and hides it.
///
/// If the game uses bevy_egui itself, add its `EguiPlugin` before this.
///
/// ```no_run
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// App::new().add_plugins((DefaultPlugins, SlushPlugins::default(), SlushInspectorPlugin::default())).run();
/// ```
#[doc(alias = "editor", alias = "egui")]
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct SlushInspectorPlugin;

/// The state of the inspector that a game can read and set.
///
/// ```
/// # use bevy::prelude::*;
/// use bevy_slush::SlushInspector;
///
/// fn start_hidden(mut inspector: ResMut<SlushInspector>) {
///     inspector.is_open = false;
///     inspector.key = KeyCode::F3;
/// }
/// ```
#[derive(Resource, Debug, Clone)]
#[non_exhaustive]
pub struct SlushInspector {
    /// Whether the window is shown. It is at first.
    pub is_open: bool,
    /// The key that shows and hides the window.
    pub key: KeyCode,
    /// The body, emitter, collider or the like that is being edited.
    pub selected: Option<Entity>,
    /// The folder that file names are relative to: `assets` if there is such a folder, and else the current one.
    pub folder: PathBuf,
    has_pointer: bool,
    has_keyboard: bool,
}

impl Default for SlushInspector {
    fn default() -> Self {
        let folder = Some(PathBuf::from("assets")).filter(|folder| folder.is_dir()).unwrap_or_default();
        Self { is_open: true, key: KeyCode::F1, selected: None, folder, has_pointer: false, has_keyboard: false }
    }
}

/// A page of the inspector's window.
#[derive(Clone, Copy, PartialEq, Default)]
enum Tab {
    #[default]
    Objects,
    World,
    Stats,
    View,
    Files,
}

/// What the panels keep from frame to frame.
#[derive(Resource, Default)]
struct Panels {
    tab: Tab,
    history: History,
    tools: Tools,
    substances: SubstanceEditor,
    world: world::WorldPanel,
    /// Which gizmos are drawn over the scene.
    view: ViewPanel,
    /// The Files tab, which also holds the queued jobs and the notices.
    files: FilePanel,
}

/// The initial width of the inspector's window, in egui points.
const WINDOW_WIDTH: f32 = 360.0;
/// The initial gap between the inspector's window and the edges of the screen, in egui points.
const WINDOW_MARGIN: f32 = 8.0;

impl SlushInspector {
    /// Whether the mouse is busy with a panel or a tool, so that the game's camera should leave it alone.
    pub fn has_pointer(&self) -> bool {
        self.has_pointer
    }

    /// Whether a text field has the keyboard's focus, so that the game should ignore the keys.
    pub fn has_keyboard(&self) -> bool {
        self.has_keyboard
    }

    /// Runs one frame of the inspector in an egui context. The plugin does so for bevy_egui's primary one.
    pub fn show(world: &mut World, context: &egui::Context) {
        world.try_resource_scope(|world, mut panels: Mut<Panels>| {
            let is_open = world.resource::<Self>().is_open;
            world.resource_mut::<IsInspected>().0 = is_open;
            if is_open {
                InsertParticleComponents.apply(world);
            }
            let pointer = Pointer::new(world, context);
            if is_open {
                let screen = context.content_rect();
                egui::Window::new("Slush")
                    .pivot(Align2::RIGHT_TOP)
                    .default_pos(screen.right_top() + egui::vec2(-WINDOW_MARGIN, WINDOW_MARGIN))
                    .default_size([WINDOW_WIDTH, screen.height() - 2.0 * WINDOW_MARGIN])
                    .show(context, |ui| panels.window(ui, world));
                panels.view.draw_gizmos(world, &pointer);
                panels.history.end_frame(context, world);
            }
            let is_in_use = panels.tools.apply(world, &pointer, is_open);
            let mut inspector = world.resource_mut::<Self>();
            inspector.has_pointer = is_in_use || pointer.is_on_panel;
            inspector.has_keyboard = context.egui_wants_keyboard_input();
        });
    }
}

impl Panels {
    /// Lays out the window: the playback controls, the tools, the notices and the selected tab.
    fn window(&mut self, ui: &mut Ui, world: &mut World) {
        ui.visuals_mut().weak_text_alpha = 0.9;
        self.playback_controls(ui, world);
        self.tools.toolbar(ui);
        self.files.show_notices(ui, stats::performance_warning(world));
        ui.separator();
        ui.horizontal(|ui| {
            let tabs = [Tab::Objects, Tab::World, Tab::Stats, Tab::View, Tab::Files];
            for (tab, name) in tabs.into_iter().zip(["Objects", "World", "Stats", "View", "Files"]) {
                ui.selectable_value(&mut self.tab, tab, name);
            }
        });
        ui.separator();
        egui::ScrollArea::vertical().id_salt(self.tab as u8).auto_shrink([false, true]).show(ui, |ui| match self.tab {
            Tab::Objects => objects::panel(ui, world, self),
            Tab::World => self.world.panel(ui, world, &mut self.history, &mut self.files),
            Tab::Stats => stats::panel(ui, world),
            Tab::View => self.view.panel(ui, world),
            Tab::Files => self.files.panel(ui, world),
        });
    }

    /// Lays out the buttons that pause, step, slow down, restart, undo and redo.
    fn playback_controls(&mut self, ui: &mut Ui, world: &mut World) {
        ui.horizontal(|ui| {
            let mut settings = world.resource_mut::<SlushSettings>();
            let pause = egui::Button::new(if settings.is_paused { "Play" } else { "Pause" });
            if ui.add_sized([48.0, ui.spacing().interact_size.y], pause).clicked() {
                settings.is_paused ^= true;
            }
            if ui.button("Step").on_hover_text("Pauses, and takes one tick").clicked() {
                (settings.is_paused, settings.pending_steps) = (true, settings.pending_steps + 1);
            }
            let is_slow = settings.time_scale < 1.0;
            if ui.add(egui::Button::new("Slow").selected(is_slow)).on_hover_text("A fifth of the speed").clicked() {
                settings.time_scale = if is_slow { 1.0 } else { 0.2 };
            }
            if ui.button("Restart").on_hover_text("Starts again, and keeps what you have tuned").clicked() {
                self.files.queue_restart(None);
            }
            ui.separator();
            self.history.buttons(ui, world);
        });
    }
}

impl Plugin for SlushInspectorPlugin {
    fn build(&self, app: &mut App) {
        let is_open = |inspector: Res<SlushInspector>| inspector.is_open;
        let has_no_ticks = |time: Res<Time<Virtual>>| time.is_paused();
        app.init_resource::<SlushInspector>().init_resource::<Panels>().init_resource::<StatsHistory>();
        app.add_message::<SlushProblem>()
            .add_systems(
                Update,
                (toggle_window, post_problems, substance::watch_files, files::run_jobs.run_if(has_no_ticks)),
            )
            .add_systems(FixedPreUpdate, files::record_level_start)
            // In `FixedLast` a physics engine's transforms are its true poses, and not interpolated ones.
            .add_systems(FixedLast, files::run_jobs)
            .add_systems(SlushReport, stats::record_tick.after(ReportSystems::Stats).run_if(is_open));
        if app.get_sub_app(RenderApp).is_some() && !app.is_plugin_added::<EguiPlugin>() {
            app.add_plugins(EguiPlugin::default());
            app.world_mut().resource_mut::<EguiGlobalSettings>().enable_absorb_bevy_input_system = true;
        }
        app.add_systems(EguiPrimaryContextPass, show_in_primary);
    }
}

/// Runs the inspector in bevy_egui's primary context, if there is one.
fn show_in_primary(world: &mut World, contexts: &mut QueryState<&mut EguiContext, With<PrimaryEguiContext>>) {
    if let Ok(context) = contexts.single_mut(world).map(|mut context| context.get_mut().clone()) {
        SlushInspector::show(world, &context);
    }
}

/// Shows or hides the window when its key is pressed.
fn toggle_window(mut inspector: ResMut<SlushInspector>, keys: Option<Res<ButtonInput<KeyCode>>>) {
    if keys.is_some_and(|keys| keys.just_pressed(inspector.key)) {
        inspector.is_open ^= true;
    }
}

/// Shows each [`SlushProblem`] as an error notice.
fn post_problems(mut problems: MessageReader<SlushProblem>, mut panels: ResMut<Panels>) {
    problems.read().for_each(|problem| panels.files.post_notice(Err(problem.text.clone())));
}

/// The spacing of the domain that an entity is in, or else that of the default one, in m.
fn spacing_at(world: &World, entity: Option<Entity>) -> f32 {
    let domain = entity.and_then(|entity| world.get::<SlushDomain>(world.get::<InDomain>(entity)?.0));
    domain.map_or(world.resource::<SlushSettings>(), |domain| &domain.settings).spacing
}
