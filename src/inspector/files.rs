//! The Files tab with its snapshots and exports, restarts, and the notices that report successes and errors.
//!
//! The buttons only queue jobs, which `run_jobs` runs between ticks.

use std::path::PathBuf;

use bevy::prelude::*;
use bevy_egui::egui;
use bevy_egui::egui::{Button, RichText, Ui};

use super::tools::ToolMarker;
use super::{Panels, SlushInspector};
use crate::config::settings::SlushSettings;
use crate::config::substance::MadeOf;
use crate::io::export::particles::ParticleExport;
use crate::io::save_and_restore::RestartPoint;
use crate::io::snapshot::SlushSnapshot;

/// The most error notices that are shown at once.
const MAX_ERROR_NOTICES: usize = 3;
/// How long a notice of success is shown, in s.
const SUCCESS_NOTICE_TIME: f64 = 4.0;

/// A queued operation on the whole simulation.
enum Job {
    Save(PathBuf),
    Load(PathBuf),
    Export(PathBuf),
    /// Restarts the level, at a new spacing in m if one is given.
    Restart(Option<f32>),
}

/// The state of the Files tab, the queued jobs and the notices.
pub(super) struct FilePanel {
    /// The file name in the text field for snapshots.
    snapshot_name: String,
    /// The file name in the text field for exports.
    export_name: String,
    jobs: Vec<Job>,
    /// The state at the start of the level, to which a restart returns.
    level_start: Option<RestartPoint>,
    /// The error notices that have not been dismissed, newest first.
    errors: Vec<String>,
    /// The latest notice of success, and the time at which it was first shown, in s.
    success: Option<(String, Option<f64>)>,
}

impl Default for FilePanel {
    fn default() -> Self {
        let (snapshot, export) = ("snapshot.slush".into(), "particles.ply".into());
        Self {
            snapshot_name: snapshot,
            export_name: export,
            jobs: Vec::new(),
            level_start: None,
            errors: Vec::new(),
            success: None,
        }
    }
}

/// Lays out a text field for a file's name, with its buttons. It returns the path, whether saving was asked for, and
/// whether loading was.
pub(super) fn file_row(
    ui: &mut Ui,
    inspector: &SlushInspector,
    label: &str,
    name: &mut String,
    can_load: bool,
) -> (PathBuf, bool, bool) {
    let row = ui.horizontal(|ui| {
        let label = ui.label(label);
        let field = egui::TextEdit::singleline(name).desired_width(ui.available_width() - 130.0);
        let field = ui.add(field).labelled_by(label.id);
        let path = inspector.folder.join(name.trim());
        field.on_hover_text(std::path::absolute(&path).unwrap_or_default().display().to_string());
        let verb = match (path.is_file(), can_load) {
            (true, _) => "Overwrite",
            (false, true) => "Save",
            (false, false) => "Export",
        };
        let wants_save = ui.add_sized([68.0, ui.spacing().interact_size.y], Button::new(verb)).clicked();
        let wants_load = can_load && ui.add_enabled(path.is_file(), Button::new("Load")).clicked();
        (path, wants_save, wants_load)
    });
    row.inner
}

impl FilePanel {
    /// Posts a notice of success or of an error. A repeated error moves to the top.
    pub fn post_notice(&mut self, outcome: Result<String, String>) {
        match outcome {
            Ok(text) => self.success = Some((text, None)),
            Err(text) => {
                self.errors.retain(|known| *known != text);
                self.errors.insert(0, text);
                self.errors.truncate(MAX_ERROR_NOTICES);
            }
        }
    }

    /// Queues a restart, at a new spacing in m if one is given.
    pub fn queue_restart(&mut self, spacing: Option<f32>) {
        self.jobs.push(Job::Restart(spacing));
    }

    /// Shows the notices and the `warning`. They float at the lower left of the screen, outside the window, so that no
    /// control moves under the mouse when they appear.
    pub fn show_notices(&mut self, ui: &mut Ui, warning: Option<String>) {
        let now = ui.input(|input| input.time);
        self.success.take_if(|(_, since)| now - *since.get_or_insert(now) > SUCCESS_NOTICE_TIME);
        if self.errors.is_empty() && self.success.is_none() && warning.is_none() {
            return;
        }
        let area = egui::Area::new("slush notices".into()).anchor(egui::Align2::LEFT_BOTTOM, [8.0, -72.0]);
        area.show(ui.ctx(), |ui| {
            egui::Frame::popup(ui.style()).show(ui, |ui| {
                ui.set_max_width(460.0);
                self.errors.retain(|error| {
                    let row = ui.horizontal_top(|ui| {
                        let is_dismissed = ui.small_button("OK").clicked();
                        ui.add(egui::Label::new(RichText::new(error).color(egui::Color32::LIGHT_RED)).wrap());
                        !is_dismissed
                    });
                    row.inner
                });
                warning.into_iter().for_each(|text| _ = ui.colored_label(ui.visuals().warn_fg_color, text));
                self.success.iter().for_each(|(text, _)| _ = ui.label(text));
            });
        });
    }

    /// Lays out the Files tab.
    pub fn panel(&mut self, ui: &mut Ui, world: &World) {
        let inspector = world.resource::<SlushInspector>();
        let (path, wants_save, wants_load) = file_row(ui, inspector, "Snapshot", &mut self.snapshot_name, true);
        self.jobs.extend(wants_save.then(|| Job::Save(path.clone())).or(wants_load.then_some(Job::Load(path))));
        ui.weak("The whole simulation as it is now. Load it to go on from there, or start a level with it.");
        ui.separator();
        let (path, wants_save, _) = file_row(ui, inspector, "Particles", &mut self.export_name, false);
        self.jobs.extend(wants_save.then_some(Job::Export(path)));
        ui.weak("For other programs. End the name in .csv, .ply, .vtk or .vtu.");
    }
}

/// Records the start of each level, for restarts. A level starts in the first tick that has bodies, none of which were
/// there at the last start. The tools' own entities do not count.
pub(super) fn record_level_start(
    world: &mut World,
    bodies: &mut QueryState<Entity, With<MadeOf>>,
    tool_entities: &mut QueryState<(), With<ToolMarker>>,
) {
    tool_entities.update_archetypes(world);
    let start = &world.resource::<Panels>().files.level_start;
    let mut bodies = bodies.iter(world).filter(|&body| tool_entities.get_manual(world, body).is_err()).peekable();
    if bodies.peek().is_some() && !bodies.any(|body| start.as_ref().is_some_and(|start| start.contains(body))) {
        let start = RestartPoint::new(world);
        world.resource_mut::<Panels>().files.level_start = Some(start);
    }
}

/// Runs the queued jobs, and posts a notice for each file operation.
pub(super) fn run_jobs(world: &mut World) {
    world.resource_scope(|world, mut panels: Mut<Panels>| {
        let files = &mut panels.files;
        for job in std::mem::take(&mut files.jobs) {
            let (done, verb, path) = match job {
                Job::Save(path) => (SlushSnapshot::take(world).save(&path), "Saved", path),
                Job::Load(path) => (SlushSnapshot::load(&path).map(|it| it.restore(world)), "Loaded", path),
                Job::Export(path) => (ParticleExport::take(world).save(&path), "Wrote", path),
                Job::Restart(spacing) => {
                    files.level_start.iter_mut().for_each(|start| start.restart(world));
                    spacing.into_iter().for_each(|spacing| world.resource_mut::<SlushSettings>().spacing = spacing);
                    continue;
                }
            };
            files.post_notice(done.map(|()| format!("{verb} {}", path.display())).map_err(|error| error.to_string()));
        }
    });
}
