//! The figures of a tick, and the Bevy diagnostics that record them.
//!
//! Each domain's systems fill its own `SlushStats`, and `finish_tick` completes those once its results are published.
//! In `ReportSystems::Stats`, the last complete figures of all the domains are combined in the resource.

use std::time::Duration;

use bevy::diagnostic::{Diagnostic, DiagnosticPath, Diagnostics, RegisterDiagnostic};

use bevy::prelude::*;

use super::problems::{ProblemKind, Problems};
use crate::plugin::domain::{CurrentDomain, DomainId, DomainRes, DomainResMut, DomainWorld, Domains, PerDomain};
use crate::sim::clock::StepClock;
use crate::sim::domain::Domain;
use crate::sim::output::TickOutput;
use crate::sim::stats::StepStats;
use bevy::platform::time::Instant;

/// The number of timed stages: `Prepare`, the seven stages of a substep, and `Publish`.
const STAGES: usize = 9;

/// The name and the diagnostic path of each timed stage, in order.
static STAGE_PATHS: [(&str, DiagnosticPath); STAGES] = {
    macro_rules! stages {
        ($($name:literal),*) => { [$(($name, DiagnosticPath::const_new(concat!("slush/time/", $name)))),*] };
    }
    stages!("prepare", "neighbors", "density", "forces", "divergence", "pressure", "integrate", "contacts", "publish")
};

/// Figures of the last tick, for all domains together. [`DomainStats`] has those of one.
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
    /// Substeps taken by the largest island, in the domain in which that took most. Iterations are those of each
    /// domain's largest island, summed.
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
    /// Time simulated, in s. For all domains together, it is the default one's.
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
    /// The wall-clock time for which the tick held the game's thread, without any wait for a
    /// [`background`](crate::SlushSettings::background) step. It is known only for all domains together.
    pub main_thread_time: Duration,
    /// The wall-clock time for which the tick waited for the background steps of the one before, for all domains
    /// together.
    pub background_wait: Duration,
    /// The wall-clock time of each stage, summed over the substeps.
    pub(crate) stage_times: [Duration; STAGES],
}

impl SlushStats {
    /// The name and wall-clock time of each stage, in order.
    pub fn stage_times(&self) -> impl Iterator<Item = (&'static str, Duration)> + '_ {
        STAGE_PATHS.iter().map(|(name, _)| *name).zip(self.stage_times)
    }

    /// Wall-clock time of the whole tick, on whichever threads it ran.
    pub fn tick_time(&self) -> Duration {
        self.stage_times.iter().sum()
    }

    /// Adds to the time of the last stage.
    pub(crate) fn add_publish_time(&mut self, time: Duration) {
        self.stage_times[STAGES - 1] += time;
    }

    /// Adds the figures of another domain.
    fn add(&mut self, other: &Self) {
        let [own_weight, weight] =
            [&*self, other].map(|it| (it.particles - it.sleeping_particles.min(it.particles)) as f32);
        self.mean_compression =
            self.mean_compression.lerp(other.mean_compression, weight / (own_weight + weight).max(1.0));
        self.worst_compression = self.worst_compression.max(other.worst_compression);
        self.particles += other.particles;
        self.solid_particles += other.solid_particles;
        self.sleeping_particles += other.sleeping_particles;
        self.flecks += other.flecks;
        self.substeps = self.substeps.max(other.substeps);
        self.pressure_iterations += other.pressure_iterations;
        self.divergence_iterations += other.divergence_iterations;
        self.viscosity_iterations += other.viscosity_iterations;
        self.is_slowed |= other.is_slowed;
        self.haste = self.haste.max(other.haste);
        self.stage_times.iter_mut().zip(other.stage_times).for_each(|(own, time)| *own += time);
    }
}

/// On a [`SlushDomain`](crate::SlushDomain): the figures of its last tick.
///
/// ```
/// # use bevy::prelude::*;
/// use bevy_slush::DomainStats;
///
/// fn log_costs(domains: Query<(NameOrEntity, &DomainStats)>) {
///     for (name, stats) in &domains {
///         info!("{name}: {} particles in {:?}", stats.particles, stats.tick_time());
///     }
/// }
/// ```
#[derive(Component, Deref, Debug, Clone, Default)]
pub struct DomainStats(SlushStats);

/// The figures and the clock of a domain's last published tick. A background domain is a tick further on.
#[derive(Default)]
pub(crate) struct PublishedTick {
    pub stats: SlushStats,
    pub clock: StepClock,
}

/// How long the tick in progress has held the game's thread.
#[derive(Resource, Default)]
pub(crate) struct MainThreadTime {
    /// When the tick began. The time since then includes the game's own systems within the tick.
    pub start: Option<Instant>,
    pub total: Duration,
    /// The part of the total in which it only waited for a background step to end.
    pub waiting: Duration,
    /// The part of the total in which it took what is to be drawn from background domains.
    pub drawing: Duration,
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

/// Resets the domain's statistics.
pub(super) fn start_tick(mut stats: DomainResMut<SlushStats>, mut output: DomainResMut<TickOutput>) {
    (*stats, output.stats) = default();
}

/// Completes the statistics of the current domain, and warns if `max_substeps` slowed it.
pub(crate) fn finish_tick(world: &mut World) {
    let (entity, step) = (world.resource::<CurrentDomain>().entity, world.domain_res::<TickOutput>().stats);
    let mut stats = world.domain_res::<SlushStats>().clone();
    let Domain { params, clock, .. } = world.domain_res();
    let (clock, max_substeps) = (*clock, params.max_substeps);
    stats.stage_times[1..STAGES - 1].copy_from_slice(&step.stage_times);
    stats.substeps = step.substeps;

    stats.pressure_iterations = step.pressure_iterations;
    stats.divergence_iterations = step.divergence_iterations;
    stats.viscosity_iterations = step.viscosity_iterations;
    stats.mean_compression = step.compression_sum / step.substeps.max(1) as f32;
    stats.worst_compression = step.worst_compression;

    stats.simulated_seconds = clock.elapsed_in_tick();
    stats.is_slowed = clock.elapsed_in_tick() < clock.tick_secs();
    stats.haste = if params.budget_ms.is_some() { params.quality_reduction } else { 0.0 };
    let mut problems = world.resource_mut::<Problems>();
    report_shortfalls(&step, entity, &mut problems);
    if stats.is_slowed && clock.substeps() == max_substeps {
        problems.warning(entity, "slowed", ProblemKind::Slowed, || {
            let (substeps, percent) = (clock.substeps(), 100.0 * clock.elapsed_in_tick() / clock.tick_secs());
            format!(
                "the simulation is slowed to {percent:.0} % because a tick needs more than {substeps} substeps; \
                 use a wider spacing, softer solids or lower speeds, or raise `max_substeps`"
            )
        });
    }
    *world.domain_res_mut() = PublishedTick { stats, clock };
}

/// Writes each domain's last figures to its entity, and their sum to the resource.
pub(crate) fn sum_domains(
    mut total: ResMut<SlushStats>,
    mut components: Query<&mut DomainStats>,
    (domains, published): (Res<Domains>, Res<PerDomain<PublishedTick>>),
) {
    *total = published[DomainId::DEFAULT].stats.clone();
    for (entity, stats) in domains.iter().filter_map(|domain| Some((domain.entity?, &published[domain.id].stats))) {
        total.add(stats);
        _ = components.get_mut(entity).map(|mut component| component.0 = stats.clone());
    }
}

/// Records the figures of the tick as Bevy's diagnostics.
pub(super) fn record_diagnostics(
    mut diagnostics: Diagnostics,
    stats: Res<SlushStats>,
    published: DomainRes<PublishedTick>,
) {
    let clock = &published.clock;
    for (path, _, figure) in &DIAGNOSTICS {
        diagnostics.add_measurement(path, || f64::from(figure(&stats, clock)));
    }
    for ((_, path), time) in STAGE_PATHS.iter().zip(stats.stage_times) {
        diagnostics.add_measurement(path, || 1e3 * time.as_secs_f64());
    }
}

/// Warns if the solvers could not reach the viscosity or the rate of heat flow that the substances and settings ask
/// for.
fn report_shortfalls(
    &StepStats { viscosity_shortfall, heat_shortfall, .. }: &StepStats,
    domain: Option<Entity>,
    problems: &mut Problems,
) {
    if viscosity_shortfall > 1.0 {
        problems.warning(domain, "viscosity", ProblemKind::Limit, || {
            format!(
                "a liquid is too thick for this spacing, and flows as if it were {viscosity_shortfall:.1} times thinner"
            )
        });
    }
    if heat_shortfall > 1.0 {
        problems.warning(domain, "heat", ProblemKind::Limit, || {
            format!("heat flows {heat_shortfall:.1} times more slowly than `heat_scale` asks, at this spacing")
        });
    }
}
