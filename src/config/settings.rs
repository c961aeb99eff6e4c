//! The settings of the whole simulation, and their allowed ranges.
//!
//! A game edits the `SlushSettings` resource. `PrepareSystems::Settings` checks it at the start of each tick, and
//! copies it into the `SimParams` that the solvers read.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// The method that keeps liquids from being compressed.
#[derive(Reflect, Serialize, Deserialize, Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[type_path = "bevy_slush::step::settings"]
pub enum PressureSolver {
    /// Divergence-free SPH (Bender and Koschier 2015): the fastest and the calmest.
    #[default]
    Dfsph,
    /// Predictive-corrective SPH (Solenthaler and Pajarola 2009), which finds the pressure anew in each substep.
    Pcisph,
    /// Weakly compressible SPH (Becker and Teschner 2007): no iterations, short substeps, and sound waves.
    Wcsph,
}

/// Settings of the whole simulation. A value that cannot be used is reported, and reset to its last valid value.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::prelude::*;
/// fn setup(mut settings: ResMut<SlushSettings>) {
///     settings.spacing = 0.03;
///     settings.budget_ms = Some(6.0);
/// }
///
/// // Each setting has a builder too.
/// App::new().insert_resource(SlushSettings::default().with_spacing(0.03).with_budget_ms(6.0));
/// ```
#[derive(Resource, Reflect, Serialize, Deserialize, Debug, Clone, PartialEq)]
#[reflect(Resource, Default)]
#[serde(default)]
#[non_exhaustive]
#[type_path = "bevy_slush::step::settings"]
pub struct SlushSettings {
    /// Distance between particles at rest, in m. Halving it takes eight times the particles.
    ///
    /// It can only change while there are no particles.
    #[doc(alias = "particle_size")]
    #[doc(alias = "resolution")]
    pub spacing: f32,
    /// Acceleration of the particles in m/s², unless their body has a [`ParticleGravity`](crate::ParticleGravity).
    pub gravity: Vec3,
    /// Simulated seconds in a second of the game. Colliders that a game moves keep to the game's clock.
    pub time_scale: f32,
    /// Stops the particles, and a coupled physics engine, while the game goes on.
    pub is_paused: bool,
    /// Ticks that are still to be taken in spite of a pause. Add one for a single step.
    pub pending_steps: u32,
    /// Heat flows this many times faster than in nature, where a block of ice takes hours to melt.
    pub heat_scale: f32,
    /// Temperature of the air, in K. With none it insulates.
    pub ambient_temperature: Option<f32>,
    /// The strength of vorticity confinement, from 0 to 1. It gives thin liquids back some of the swirl that the method
    /// damps.
    #[doc(alias = "vorticity_confinement")]
    pub swirl: f32,
    /// Merges the particles deep in a thin liquid, eight into one, and splits them as they come near a surface
    /// or an obstacle. Seven of the eight entities are despawned. It works only with [`PressureSolver::Dfsph`].
    pub multiresolution: bool,
    /// How the pressure is found.
    pub pressure_solver: PressureSolver,
    /// The mean compression that the pressure solve may leave, as a fraction of the density. More is faster and
    /// bouncier.
    #[doc(alias = "density_error")]
    #[doc(alias = "tolerance")]
    pub compression: f32,
    /// Particles further than this from the origin along any axis are removed, in m.
    pub world_radius: f32,
    /// A tick that needs more substeps than this is cut short, so the simulation runs slow.
    pub max_substeps: u32,
    /// The most iterations that one pressure solve may take. Substeps shorten well before this is reached.
    pub max_iterations: u32,
    /// Lets whatever has come to rest [sleep](crate::ParticleAsleep), which costs next to nothing.
    pub sleep: bool,
    /// Lets particles sleep although the game has a system with [`SubstepParticles`](crate::SubstepParticles), which
    /// does not reach those that sleep. Turn it on if that force is steady, or while it does nothing.
    ///
    /// It belongs to the game's code, so scene files and snapshots leave it as it is.
    #[serde(skip)]
    pub sleep_under_own_forces: bool,
    /// The wall-clock time that a tick may take, in ms. Past it liquids get bouncier, and then the simulation runs
    /// slow. Results then depend on the machine, so leave it off for replays and lockstep networking.
    pub budget_ms: Option<f32>,
    /// Solver threads, or 0 for rayon's global pool. The results are the same for any number.
    pub threads: usize,
    /// When a tick takes about as long as it lasts, Bevy's fixed clock skips the ticks that it
    /// still owes, so the game slows down and does not freeze. Turn it off for lockstep networking.
    pub drop_late_ticks: bool,
    /// Runs the substeps on another thread while the game goes on. Components, events and impulses then come exactly
    /// one tick later, however long the step takes.
    ///
    /// Serde leaves it out, but scene files and snapshots keep it.
    #[doc(alias = "async")]
    #[serde(skip)]
    pub background: bool,
    /// Keeps awake, plain liquid in the solver only, without [`Particle`](crate::Particle) or any other public
    /// component, which saves time and memory. It is still drawn, sensed, queried and saved, and moves just the same.
    /// [`InsertParticleComponents`](crate::InsertParticleComponents) gives the components back for a moment.
    ///
    /// Serde leaves it out, but scene files and snapshots keep it.
    #[doc(alias = "no entities")]
    #[serde(skip)]
    pub bare_particles: bool,
}

impl Default for SlushSettings {
    fn default() -> Self {
        Self {
            spacing: 0.05,
            gravity: Vec3::new(0.0, -9.81, 0.0),
            time_scale: 1.0,
            is_paused: false,
            pending_steps: 0,
            heat_scale: 1.0,
            ambient_temperature: None,
            swirl: 0.0,
            multiresolution: false,
            pressure_solver: PressureSolver::Dfsph,
            compression: 1e-3,
            world_radius: 2000.0,
            max_substeps: 64,
            max_iterations: 50,
            sleep: true,
            sleep_under_own_forces: false,
            budget_ms: None,
            threads: 0,
            drop_late_ticks: true,
            background: false,
            bare_particles: false,
        }
    }
}

impl SlushSettings {
    /// Sets [`spacing`](Self::spacing).
    #[must_use]
    pub fn with_spacing(self, spacing: f32) -> Self {
        Self { spacing, ..self }
    }

    /// Sets [`gravity`](Self::gravity).
    #[must_use]
    pub fn with_gravity(self, gravity: Vec3) -> Self {
        Self { gravity, ..self }
    }

    /// Sets [`time_scale`](Self::time_scale).
    #[must_use]
    pub fn with_time_scale(self, time_scale: f32) -> Self {
        Self { time_scale, ..self }
    }

    /// Sets [`is_paused`](Self::is_paused).
    #[must_use]
    pub fn with_paused(self, is_paused: bool) -> Self {
        Self { is_paused, ..self }
    }

    /// Sets [`pending_steps`](Self::pending_steps).
    #[must_use]
    pub fn with_pending_steps(self, pending_steps: u32) -> Self {
        Self { pending_steps, ..self }
    }

    /// Sets [`heat_scale`](Self::heat_scale).
    #[must_use]
    pub fn with_heat_scale(self, heat_scale: f32) -> Self {
        Self { heat_scale, ..self }
    }

    /// Sets [`ambient_temperature`](Self::ambient_temperature).
    #[must_use]
    pub fn with_ambient_temperature(self, ambient_temperature: impl Into<Option<f32>>) -> Self {
        Self { ambient_temperature: ambient_temperature.into(), ..self }
    }

    /// Sets [`swirl`](Self::swirl).
    #[must_use]
    pub fn with_swirl(self, swirl: f32) -> Self {
        Self { swirl, ..self }
    }

    /// Sets [`multiresolution`](Self::multiresolution).
    #[must_use]
    pub fn with_multiresolution(self, multiresolution: bool) -> Self {
        Self { multiresolution, ..self }
    }

    /// Sets [`pressure_solver`](Self::pressure_solver).
    #[must_use]
    pub fn with_pressure_solver(self, pressure_solver: PressureSolver) -> Self {
        Self { pressure_solver, ..self }
    }

    /// Sets [`compression`](Self::compression).
    #[must_use]
    pub fn with_compression(self, compression: f32) -> Self {
        Self { compression, ..self }
    }

    /// Sets [`world_radius`](Self::world_radius).
    #[must_use]
    pub fn with_world_radius(self, world_radius: f32) -> Self {
        Self { world_radius, ..self }
    }

    /// Sets [`max_substeps`](Self::max_substeps).
    #[must_use]
    pub fn with_max_substeps(self, max_substeps: u32) -> Self {
        Self { max_substeps, ..self }
    }

    /// Sets [`max_iterations`](Self::max_iterations).
    #[must_use]
    pub fn with_max_iterations(self, max_iterations: u32) -> Self {
        Self { max_iterations, ..self }
    }

    /// Sets [`sleep`](Self::sleep).
    #[must_use]
    pub fn with_sleep(self, sleep: bool) -> Self {
        Self { sleep, ..self }
    }

    /// Sets [`sleep_under_own_forces`](Self::sleep_under_own_forces).
    #[must_use]
    pub fn with_sleep_under_own_forces(self, sleep_under_own_forces: bool) -> Self {
        Self { sleep_under_own_forces, ..self }
    }

    /// Sets [`budget_ms`](Self::budget_ms).
    #[must_use]
    pub fn with_budget_ms(self, budget_ms: impl Into<Option<f32>>) -> Self {
        Self { budget_ms: budget_ms.into(), ..self }
    }

    /// Sets [`threads`](Self::threads).
    #[must_use]
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Sets [`drop_late_ticks`](Self::drop_late_ticks).
    #[must_use]
    pub fn with_drop_late_ticks(self, drop_late_ticks: bool) -> Self {
        Self { drop_late_ticks, ..self }
    }

    /// Sets [`background`](Self::background).
    #[must_use]
    pub fn with_background(self, background: bool) -> Self {
        Self { background, ..self }
    }

    /// Sets [`bare_particles`](Self::bare_particles).
    #[must_use]
    pub fn with_bare_particles(self, bare_particles: bool) -> Self {
        Self { bare_particles, ..self }
    }

    /// Says what is wrong with the first setting that is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.clone().repair(&default()).into_iter().next().map_or(Ok(()), Err)
    }

    /// Returns these settings, but takes from `local` those that belong to the machine and the player and not to a
    /// level: the threads, the budget, the dropping of ticks, the pause, and sleep under the game's own forces.
    pub(crate) fn with_local_settings(&self, local: &Self) -> Self {
        let Self { threads, budget_ms, drop_late_ticks, is_paused, pending_steps, sleep_under_own_forces, .. } = *local;
        Self { threads, budget_ms, drop_late_ticks, is_paused, pending_steps, sleep_under_own_forces, ..self.clone() }
    }

    /// Whether particles that are at rest under these settings are also at rest under the `other` settings. If not,
    /// sleeping particles must be woken.
    pub(crate) fn has_same_rest_state(&self, other: &Self) -> bool {
        let Self { time_scale, max_substeps, max_iterations, background, bare_particles, .. } = *other;
        Self { time_scale, max_substeps, max_iterations, background, bare_particles, ..self.with_local_settings(other) }
            == *other
    }

    /// Resets each value that is out of range to its value in `fallback`, and returns a message for each.
    pub(crate) fn repair(&mut self, fallback: &Self) -> Vec<String> {
        let mut faults = Vec::new();
        macro_rules! require {
            ($field:ident, $holds:expr, $what:literal) => {
                if !$holds {
                    faults.push(format!("`{}` must be {}, got {:?}", stringify!($field), $what, self.$field));
                    self.$field = fallback.$field;
                }
            };
        }
        require!(spacing, (1e-4..=1e3).contains(&self.spacing), "from 0.0001 to 1000 m");
        require!(gravity, (0.0..=1e4).contains(&self.gravity.length()), "at most 10000 m/s² long");
        require!(
            time_scale,
            self.time_scale == 0.0 || (1e-3..=100.0).contains(&self.time_scale),
            "0, or from 0.001 to 100"
        );
        require!(heat_scale, (0.0..=1e15).contains(&self.heat_scale), "from 0 to 1e15");
        require!(
            ambient_temperature,
            self.ambient_temperature.is_none_or(|kelvin| (0.0..=1e6).contains(&kelvin)),
            "from 0 to 1e6 K"
        );
        require!(swirl, (0.0..=1.0).contains(&self.swirl), "from 0 to 1");
        require!(compression, (1e-4..=0.05).contains(&self.compression), "from 0.0001 to 0.05");
        require!(world_radius, (1e-3..=1e7).contains(&self.world_radius), "from 0.001 to 1e7 m");
        require!(max_substeps, (1..=10_000).contains(&self.max_substeps), "from 1 to 10000");
        require!(max_iterations, (1..=10_000).contains(&self.max_iterations), "from 1 to 10000");
        require!(budget_ms, self.budget_ms.is_none_or(|ms| (0.01..=1e6).contains(&ms)), "from 0.01 to 1e6 ms");
        require!(threads, (0..=256).contains(&self.threads), "at most 256");
        faults
    }
}
