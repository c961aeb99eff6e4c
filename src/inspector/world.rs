//! The World tab, which edits the [`SlushSettings`].

use bevy::prelude::*;
use bevy_egui::egui::{Button, Ui};

use super::files::FilePanel;
use super::undo::History;
use super::widgets::{NumberRow, checkbox_row, combo_row, section, vector_row};
use crate::config::settings::{PressureSolver, SlushSettings};
use crate::plugin::schedule::stats::SlushStats;

/// The pressure solvers to choose from, each with its tooltip.
const SOLVERS: &[(PressureSolver, &str)] = &[
    (PressureSolver::Dfsph, "The fastest and the calmest."),
    (PressureSolver::Pcisph, "Finds the pressure anew in each substep. Slower."),
    (PressureSolver::Wcsph, "Springy, with sound waves. Far slower unless you allow more compression."),
];

/// The state of the World tab.
#[derive(Default)]
pub(super) struct WorldPanel {
    /// A spacing that has been chosen but not yet applied by a restart, in m.
    pending_spacing: Option<f32>,
}

impl WorldPanel {
    /// Lays out the World tab. The settings that belong to the game and not to a level bypass the undo history.
    pub fn panel(&mut self, ui: &mut Ui, world: &mut World, history: &mut History, files: &mut FilePanel) {
        history.edit_settings(world, |settings| {
            vector_row(ui, "Gravity", "m/s²", 1e4, "The acceleration of the particles.", &mut settings.gravity);
            edit_settings(ui, settings);
        });
        super::air::edit_air(ui, world, history);
        let mut settings = world.resource::<SlushSettings>().clone();
        let mut threads = settings.threads as u32;
        NumberRow::new("Threads", "", 0.0..=16.0, "0 takes all cores. Results do not depend on it.")
            .edit_count(ui, &mut threads);
        settings.threads = threads as usize;
        let help = "The time that a tick may take. Past it liquids get bouncier, and then run slow.";
        NumberRow::new("Budget", "ms", 1.0..=33.0, help).with_limits(0.01..=1e6).edit_optional(
            ui,
            &mut settings.budget_ms,
            8.0,
        );
        let help = "When ticks take longer than they last, the game slows down and does not freeze.";
        checkbox_row(ui, "Drop late ticks", help, &mut settings.drop_late_ticks);
        let help = "Lets particles sleep although the game adds forces of its own, which do not reach sleepers.";
        checkbox_row(ui, "Sleep under own forces", help, &mut settings.sleep_under_own_forces);
        world.resource_mut::<SlushSettings>().set_if_neq(settings);
        section(ui, "Resolution", true, |ui| self.edit_resolution(ui, world, files));
    }

    /// Lays out the spacing, which takes effect only through a restart, and an estimate of the number of particles.
    fn edit_resolution(&mut self, ui: &mut Ui, world: &World, files: &mut FilePanel) {
        let current = world.resource::<SlushSettings>().spacing;
        let mut wanted = self.pending_spacing.unwrap_or(current);
        let help = "The distance between particles. Halving it takes eight times as many.";
        NumberRow::new("Spacing", "m", 0.4 * current..=2.5 * current, help)
            .with_limits((0.2 * current).max(1e-4)..=1e3)
            .edit(ui, &mut wanted);
        self.pending_spacing = Some(wanted).filter(|&wanted| wanted != current);
        ui.horizontal(|ui| {
            if ui.add_enabled(self.pending_spacing.is_some(), Button::new("Restart with it")).clicked() {
                files.queue_restart(self.pending_spacing.take());
            }
            let count = world.resource::<SlushStats>().particles as f32 * (current / wanted).powi(3);
            ui.weak(format!("about {count:.0} particles"));
        });
    }
}

/// Lays out the settings that every domain has for itself.
pub(super) fn edit_settings(ui: &mut Ui, settings: &mut SlushSettings) {
    NumberRow::new("Time scale", "×", 0.02..=2.0, "Simulated seconds in a second of the game.")
        .with_limits(1e-3..=100.0)
        .edit(ui, &mut settings.time_scale);
    NumberRow::new("Heat scale", "×", 1.0..=1e6, "Heat flows this many times faster than in nature.")
        .with_limits(0.0..=1e15)
        .edit(ui, &mut settings.heat_scale);
    let help = "The air heats or cools surfaces. Without this it insulates.";
    NumberRow::temperature("Air", help).edit_optional(ui, &mut settings.ambient_temperature, 293.15);
    NumberRow::new("Swirl", "", 0.0..=1.0, "Gives thin liquids back some of the swirl that the method damps.")
        .edit(ui, &mut settings.swirl);
    section(ui, "Solver", true, |ui| edit_solver(ui, settings));
}

/// Lays out the solver's settings.
fn edit_solver(ui: &mut Ui, settings: &mut SlushSettings) {
    combo_row(ui, "Pressure", &mut settings.pressure_solver, SOLVERS);
    NumberRow::new(
        "Compression",
        "",
        1e-4..=0.05,
        "The share by which liquids may be squeezed. More is faster and bouncier.",
    )
    .edit(ui, &mut settings.compression);
    checkbox_row(
        ui,
        "Multiresolution",
        "Merges particles deep in thin liquids. It pays from about 15 particles deep.",
        &mut settings.multiresolution,
    );
    checkbox_row(
        ui,
        "Sleep",
        "What has come to rest costs next to nothing, until it is disturbed.",
        &mut settings.sleep,
    );
    checkbox_row(
        ui,
        "Background",
        "Steps on other threads while the game goes on. Results come one tick later.",
        &mut settings.background,
    );
    checkbox_row(
        ui,
        "Bare particles",
        "Plain liquid goes without components, while this window is closed.",
        &mut settings.bare_particles,
    );
    NumberRow::new(
        "Most substeps",
        "",
        1.0..=256.0,
        "A tick that needs more is cut short, so the simulation runs slow.",
    )
    .with_limits(1.0..=10_000.0)
    .edit_count(ui, &mut settings.max_substeps);
    NumberRow::new("Most iterations", "", 1.0..=200.0, "Of one pressure solve. Fewer let liquids be squeezed more.")
        .with_limits(1.0..=10_000.0)
        .edit_count(ui, &mut settings.max_iterations);
    NumberRow::new("World radius", "m", 1.0..=1e5, "Particles further than this from the origin are removed.")
        .with_limits(1e-3..=1e7)
        .edit(ui, &mut settings.world_radius);
}
