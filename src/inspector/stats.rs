//! The Stats tab, which plots the last few seconds, and the advice that is shown when the simulation falls behind.

use std::collections::VecDeque;

use bevy::prelude::*;
use bevy_egui::egui::ecolor::Hsva;
use bevy_egui::egui::{Color32, RichText, Ui};
use egui_plot::{Line, Plot};

use super::widgets::format_significant;
use crate::config::settings::SlushSettings;
use crate::plugin::particles::{ParticleMass, ParticlePosition, ParticleVelocity};
use crate::plugin::schedule::stats::SlushStats;

/// The number of ticks that the plots show.
const PLOTTED_TICKS: usize = 300;
/// The number of latest ticks from which the inspector judges whether the simulation is falling behind.
const RECENT_TICKS: usize = 30;
/// The fraction of a tick's duration that the simulation may take and still leave the game time for its own work. The
/// suggested spacing aims at it.
const TARGET_LOAD: f32 = 0.6;

/// What is recorded of one tick.
struct TickSample {
    stats: SlushStats,
    /// The particles' kinetic energy, in J.
    kinetic_energy: f64,
    /// The particles' gravitational potential energy relative to the origin, in J.
    potential_energy: f64,
}

/// The latest ticks, oldest first.
#[derive(Resource, Default)]
pub(super) struct StatsHistory(VecDeque<TickSample>);

/// Records the statistics and the energies of each tick that has simulated some time, while the inspector is open.
pub(super) fn record_tick(
    mut history: ResMut<StatsHistory>,
    particles: Query<(&ParticleMass, &ParticlePosition, &ParticleVelocity)>,
    (stats, settings): (Res<SlushStats>, Res<SlushSettings>),
) {
    if stats.simulated_seconds > 0.0 {
        let mut tick = TickSample { stats: stats.clone(), kinetic_energy: 0.0, potential_energy: 0.0 };
        for (mass, position, velocity) in &particles {
            tick.kinetic_energy += f64::from(0.5 * mass.0 * velocity.length_squared());
            tick.potential_energy -= f64::from(mass.0 * settings.gravity.dot(position.0));
        }
        if history.0.len() == PLOTTED_TICKS {
            history.0.pop_front();
        }
        history.0.push_back(tick);
    }
}

/// Advice on what to change, if the latest ticks ran out of substeps or took nearly as long as they last.
pub(super) fn performance_warning(world: &World) -> Option<String> {
    let (history, settings) = (&world.resource::<StatsHistory>().0, world.resource::<SlushSettings>());
    let recent =
        history.range(history.len().checked_sub(RECENT_TICKS).filter(|_| !settings.is_paused)?..).map(|it| &it.stats);
    if recent.clone().filter(|stats| stats.is_slowed).count() > RECENT_TICKS / 2 {
        return Some(format!(
            "Falling behind: a tick needs more than {} substeps. Slow down what moves fastest, widen the spacing, or \
             allow more substeps under World.",
            settings.max_substeps
        ));
    }
    let mean = |time: &dyn Fn(&SlushStats) -> f32| recent.clone().map(time).sum::<f32>() / RECENT_TICKS as f32;
    let (cost, duration) =
        (mean(&|it| it.tick_time().as_secs_f32()), world.resource::<Time<Fixed>>().timestep().as_secs_f32());
    let stage_fraction = |stage: &str| {
        mean(&|it| it.stage_times().find(|(name, _)| *name == stage).map_or(0.0, |(_, time)| time.as_secs_f32())) / cost
    };
    let hint = match (stage_fraction("integrate"), stage_fraction("forces")) {
        (0.4.., _) => " Most goes to solids: make them softer, or rigid with a Young's modulus of 1e7 or more.",
        (_, 0.4..) => " Most goes to forces: lower the viscosity.",
        _ => "",
    };
    // The cost grows roughly with the number of particles, and with the extra substeps that finer ones need.
    let spacing = settings.spacing * (cost / duration / TARGET_LOAD).powf(1.0 / 3.7);
    (cost > 0.9 * duration).then(|| {
        let [cost, duration] = [cost, duration].map(|seconds| 1e3 * seconds);
        format!("Falling behind: a tick lasts {duration:.1} ms and takes {cost:.1} ms. Try a spacing of {spacing:.3} m, or less matter.{hint}")
    })
}

/// Lays out the Stats tab.
pub(super) fn panel(ui: &mut Ui, world: &World) {
    let (history, stats) = (&world.resource::<StatsHistory>().0, world.resource::<SlushStats>());
    ui.label(format!(
        "{} particles, {} solid, {} asleep. {:.1} ms a tick, on {}, of which {:.1} ms hold the game.",
        stats.particles,
        stats.solid_particles,
        stats.sleeping_particles,
        1e3 * stats.tick_time().as_secs_f64(),
        stats.vector_path,
        1e3 * stats.main_thread_time.as_secs_f64()
    ));
    let series = |value: &dyn Fn(&TickSample) -> f64| Vec::from_iter(history.iter().map(value));
    let stages = stats.stage_times().enumerate().map(|(stage, (name, _))| {
        (name, series(&|it| it.stats.stage_times().nth(stage).map_or(0.0, |(_, time)| 1e3 * time.as_secs_f64())))
    });
    plot(ui, "Time of each stage, ms", stages.collect());
    let counts = vec![
        ("substeps", series(&|it| it.stats.substeps.into())),
        ("pressure", series(&|it| it.stats.pressure_iterations.into())),
        ("viscosity", series(&|it| it.stats.viscosity_iterations.into())),
        ("divergence", series(&|it| it.stats.divergence_iterations.into())),
    ];
    plot(ui, "Iterations in a tick", counts);
    let compressions = vec![
        ("mean", series(&|it| (100.0 * it.stats.mean_compression).into())),
        ("worst substep", series(&|it| (100.0 * it.stats.worst_compression).into())),
    ];
    plot(ui, "Compression, %", compressions);
    let min_potential = history.iter().map(|it| it.potential_energy).fold(f64::INFINITY, f64::min);
    let energies = vec![
        ("motion", series(&|it| it.kinetic_energy)),
        ("height", series(&|it| it.potential_energy - min_potential)),
        ("both", series(&|it| it.kinetic_energy + it.potential_energy - min_potential)),
    ];
    plot(ui, "Energy, J", energies);
}

/// Plots named series against the tick. The legend stands above the plot, where it hides nothing.
fn plot(ui: &mut Ui, title: &str, lines: Vec<(&str, Vec<f64>)>) {
    let count = lines.len();
    let color = |index: usize| Color32::from(Hsva::new(0.05 + index as f32 / count as f32, 0.75, 0.9, 1.0));
    ui.add_space(4.0);
    let highest = lines.iter().flat_map(|(_, values)| values).copied().fold(0.0, f64::max);
    ui.horizontal(|ui| {
        ui.strong(title);
        ui.weak(format!("up to {}", format_significant(highest)));
    });
    ui.horizontal_wrapped(|ui| {
        for (index, (name, _)) in lines.iter().enumerate() {
            ui.label(RichText::new(*name).color(color(index)));
        }
    });
    let plot = Plot::new(title).height(84.0).show_axes([false, true]).y_axis_min_width(34.0).include_y(0.0);
    let plot = plot.allow_drag(false).allow_zoom(false).allow_scroll(false).allow_boxed_zoom(false);
    plot.include_x(PLOTTED_TICKS as f64).y_axis_formatter(|mark, _| format_significant(mark.value)).show(ui, |plot| {
        for (index, (name, values)) in lines.into_iter().enumerate() {
            let points: Vec<_> = values.into_iter().zip(0..).map(|(value, tick)| [f64::from(tick), value]).collect();
            plot.line(Line::new(name, points).color(color(index)));
        }
    });
}
