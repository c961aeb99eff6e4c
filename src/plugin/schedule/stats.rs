//! Statistics of the last tick: what it did and how long each stage took.
//!
//! `PrepareSystems::Settings` resets `SlushStats`, and a stopwatch is read after each stage. `PublishSystems::Report`
//! copies in the solvers' `StepStats`, records the Bevy diagnostics, and warns if the solvers fell short.

use std::time::Duration;

use bevy::diagnostic::{Diagnostic, DiagnosticPath, Diagnostics, RegisterDiagnostic};
use bevy::platform::time::Instant;
use bevy::prelude::*;

use super::problems::{ProblemKind, Problems};
use crate::plugin::domain::{DefaultDomain, DomainOutput};
use crate::sim::clock::StepClock;
use crate::sim::domain::Domain;
use crate::sim::stats::StepStats;

/// The number of timed stages: `Prepare`, the seven stages of a substep, and `Publish`.
const STAGES: usize = 9;

/// The name and the diagnostic path of each timed stage, in order.
static STAGE_PATHS: [(&str, DiagnosticPath); STAGES] = {
    macro_rules! stages {
        ($($name:literal),*) => { [$(($name, DiagnosticPath::const_new(concat!("slush/time/", $name)))),*] };
    }
    stages!("prepare", "neighbors", "density", "forces", "divergence", "pressure", "integrate", "contacts", "publish")
};

/// Figures of the last tick.
#[derive(Resource, Debug, Clone, Default)]
#[non_exhaustive]
pub struct SlushStats {
    /// Particles in the simulation.
    pub particles: usize,
    /// How many of the particles are solid.
    pub solid_particles: usize,
    /// How many of the particles are [asleep](crate::ParticleAsleep).
    pub sleeping_particles: usize,
    /// Flecks of [`spray`](crate::Substance::spray) and foam, which are not particles.
    #[doc(alias = "diffuse_particles")]
    pub flecks: usize,
    /// Substeps taken.
    pub substeps: u32,
    /// Iterations of the pressure solve, summed over the substeps.
    pub pressure_iterations: u32,
    /// Iterations of the divergence solve, summed over the substeps.
    pub divergence_iterations: u32,
    /// Iterations of the implicit viscosity solve for thick liquids, summed over the substeps.
    pub viscosity_iterations: u32,
    /// Mean over the particles of max(ρ/ρ₀ − 1, 0), summed afresh in each substep and averaged.
    pub mean_compression: f32,
    /// The mean compression in the substep in which it was greatest.
    pub worst_compression: f32,
    /// Time simulated, in s.
    pub simulated_seconds: f32,
    /// Whether the cap on substeps or the budget cut the tick short.
    pub is_slowed: bool,
    /// From 0 to 1: how much quality was given up to keep to [`budget_ms`](crate::SlushSettings::budget_ms).
    #[doc(alias = "quality_reduction")]
    pub haste: f32,
    /// Ticks skipped by [`drop_late_ticks`](crate::SlushSettings::drop_late_ticks).
    pub dropped_ticks: u32,
    /// The vector instructions in use, such as `"avx2"` or `"neon"`.
    #[doc(alias = "simd")]
    pub vector_path: &'static str,
    /// The wall-clock time of each stage, summed over the substeps.
    pub(crate) stage_times: [Duration; STAGES],
}

impl SlushStats {
    /// The name and wall-clock time of each stage, in order.
    pub fn stage_times(&self) -> impl Iterator<Item = (&'static str, Duration)> + '_ {
        STAGE_PATHS.iter().map(|(name, _)| *name).zip(self.stage_times)
    }

    /// Wall-clock time of the whole tick.
    pub fn tick_time(&self) -> Duration {
        self.stage_times.iter().sum()
    }
}

/// Paths of the Bevy diagnostics. Each stage's time is also at `slush/time/<stage>`, in ms.
#[non_exhaustive]
pub struct SlushDiagnostics;

impl SlushDiagnostics {
    /// Particles in the simulation.
    pub const PARTICLES: DiagnosticPath = DiagnosticPath::const_new("slush/particles");
    /// How many of the particles are solid.
    pub const SOLID_PARTICLES: DiagnosticPath = DiagnosticPath::const_new("slush/solid_particles");
    /// How many of the particles are asleep.
    pub const SLEEPING_PARTICLES: DiagnosticPath = DiagnosticPath::const_new("slush/sleeping_particles");
    /// Substeps in a tick.
    pub const SUBSTEPS: DiagnosticPath = DiagnosticPath::const_new("slush/substeps");
    /// Iterations of the pressure solve in a tick.
    pub const PRESSURE_ITERATIONS: DiagnosticPath = DiagnosticPath::const_new("slush/pressure_iterations");
    /// Iterations of the divergence solve in a tick.
    pub const DIVERGENCE_ITERATIONS: DiagnosticPath = DiagnosticPath::const_new("slush/divergence_iterations");
    /// Mean compression, in percent.
    pub const COMPRESSION: DiagnosticPath = DiagnosticPath::const_new("slush/compression");
    /// Simulated time as a percentage of the time asked for: under 100 when the simulation is slowed.
    pub const CLOCK_RATE: DiagnosticPath = DiagnosticPath::const_new("slush/clock_rate");
    /// Wall-clock time of a tick, in ms.
    pub const TICK_TIME: DiagnosticPath = DiagnosticPath::const_new("slush/time/tick");
}

/// Each diagnostic other than the stages' times: its path, its unit, and the function that gives its value.
static DIAGNOSTICS: [(DiagnosticPath, &str, fn(&SlushStats, &StepClock) -> f32); 9] = [
    (SlushDiagnostics::PARTICLES, "", |stats, _| stats.particles as f32),
    (SlushDiagnostics::SOLID_PARTICLES, "", |stats, _| stats.solid_particles as f32),
    (SlushDiagnostics::SLEEPING_PARTICLES, "", |stats, _| stats.sleeping_particles as f32),
    (SlushDiagnostics::SUBSTEPS, "", |stats, _| stats.substeps as f32),
    (SlushDiagnostics::PRESSURE_ITERATIONS, "", |stats, _| stats.pressure_iterations as f32),
    (SlushDiagnostics::DIVERGENCE_ITERATIONS, "", |stats, _| stats.divergence_iterations as f32),
    (SlushDiagnostics::COMPRESSION, "%", |stats, _| 100.0 * stats.mean_compression),
    (SlushDiagnostics::CLOCK_RATE, "%", |_, clock| {
        100.0 * clock.elapsed_in_tick() / clock.tick_secs().max(f32::MIN_POSITIVE)
    }),
    (SlushDiagnostics::TICK_TIME, "ms", |stats, _| 1e3 * stats.tick_time().as_secs_f32()),
];

/// Registers every diagnostic with Bevy, with its unit.
pub(super) fn register_diagnostics(app: &mut App) {
    let figures = DIAGNOSTICS.iter().map(|(path, unit, _)| (path, *unit));
    for (path, unit) in figures.chain(STAGE_PATHS.iter().map(|(_, path)| (path, "ms"))) {
        app.register_diagnostic(Diagnostic::new(path.clone()).with_suffix(unit));
    }
}

/// Times the stages of a tick. It holds the instant at which the last lap ended.
#[derive(Resource)]
pub(crate) struct Stopwatch(Instant);

impl Default for Stopwatch {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Stopwatch {
    /// Returns the wall-clock time since the last lap ended, and starts the next.
    pub fn lap(&mut self) -> Duration {
        let before = std::mem::replace(&mut self.0, Instant::now());
        self.0 - before
    }
}

/// Adds the time since the last lap to the stage with this index.
pub(crate) fn lap(stage: usize, mut watch: ResMut<Stopwatch>, mut stats: ResMut<SlushStats>) {
    stats.stage_times[stage] += watch.lap();
}

/// Resets the statistics and restarts the stopwatch.
pub(super) fn start_tick(
    mut watch: ResMut<Stopwatch>,
    mut stats: ResMut<SlushStats>,
    mut output: ResMut<DomainOutput>,
) {
    output.stats = StepStats::default();
    watch.lap();
    *stats = SlushStats::default();
}

/// Completes the tick's statistics, records the diagnostics, and warns if `max_substeps` slowed the simulation.
pub(super) fn finish_tick(
    mut watch: ResMut<Stopwatch>,
    mut stats: ResMut<SlushStats>,
    mut problems: ResMut<Problems>,
    mut diagnostics: Diagnostics,
    output: Res<DomainOutput>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, .. } = &**domain;
    stats.stage_times[STAGES - 1] = watch.lap();
    stats.substeps = clock.substeps();
    let step = output.stats;
    stats.pressure_iterations = step.pressure_iterations;
    stats.divergence_iterations = step.divergence_iterations;
    stats.viscosity_iterations = step.viscosity_iterations;
    stats.mean_compression = step.compression_sum / clock.substeps().max(1) as f32;
    stats.worst_compression = step.worst_compression;
    report_shortfalls(&step, &mut problems);
    stats.simulated_seconds = clock.elapsed_in_tick();
    stats.is_slowed = clock.elapsed_in_tick() < clock.tick_secs();
    if stats.is_slowed && clock.substeps() == params.max_substeps {
        problems.warning(None, "slowed", ProblemKind::Slowed, || {
            let (substeps, percent) = (clock.substeps(), 100.0 * clock.elapsed_in_tick() / clock.tick_secs());
            format!(
                "the simulation is slowed to {percent:.0} % because a tick needs more than {substeps} substeps; \
                 use a wider spacing, softer solids or lower speeds, or raise `max_substeps`"
            )
        });
    }
    for (path, _, figure) in &DIAGNOSTICS {
        diagnostics.add_measurement(path, || f64::from(figure(&stats, clock)));
    }
    for ((_, path), time) in STAGE_PATHS.iter().zip(stats.stage_times) {
        diagnostics.add_measurement(path, || 1e3 * time.as_secs_f64());
    }
}

/// Warns if the solvers could not reach the viscosity or the rate of heat flow that the substances and settings ask
/// for.
fn report_shortfalls(&StepStats { viscosity_shortfall, heat_shortfall, .. }: &StepStats, problems: &mut Problems) {
    if viscosity_shortfall > 1.0 {
        problems.warning(None, "viscosity", ProblemKind::Limit, || {
            format!(
                "a liquid is too thick for this spacing, and flows as if it were {viscosity_shortfall:.1} times thinner"
            )
        });
    }
    if heat_shortfall > 1.0 {
        problems.warning(None, "heat", ProblemKind::Limit, || {
            format!("heat flows {heat_shortfall:.1} times more slowly than `heat_scale` asks, at this spacing")
        });
    }
}
