//! The validated settings that the solvers read, and the scales of time and speed that follow from them.
//!
//! The plugin writes them in `SlushSystems::Prepare`, and they are constant during the substeps.

use std::ops::Deref;
use std::sync::Arc;

use rayon::ThreadPool;

use crate::config::settings::SlushSettings;
use crate::math::simd::vector::SimdLevel;

/// The speed limit for particles and coupled rigid bodies, in m/s. It bounds how far anything can travel in a tick, and
/// so which colliders the particles can reach. A collider that moves faster has teleported.
pub(crate) const MAX_SPEED: f32 = 100.0;

/// The settings in force for this tick. It dereferences to the validated [`SlushSettings`].
#[derive(Clone)]
pub(crate) struct SimParams {
    /// The game's settings, after validation.
    pub settings: SlushSettings,
    /// The instruction set that the vector loops use.
    pub simd_level: SimdLevel,
    /// The solver's own thread pool. With none, parallel work runs on Rayon's current pool.
    pub pool: Option<Arc<ThreadPool>>,
    /// The largest acceleration from a body's own gravity or from a liquid's surface tension, in m/s².
    pub max_local_acceleration: f32,
    /// The rate of a coupled physics engine's clock, in seconds for each second of the game.
    pub engine_clock_rate: f32,
    /// How much quality is given up to keep to the time budget, from 0 to 1.
    pub quality_reduction: f32,
    /// Whether this tick's substeps run beside the game, so that rigid bodies get their impulses a tick late.
    pub is_background: bool,
    /// The length of the world's tick in s, if this domain's clock does not set the pace of the rigid bodies.
    pub world_tick: Option<f32>,
    /// The rate of this domain's clock relative to the world's. Only at a rate of one does it push rigid bodies.
    pub relative_rate: f32,
    /// The part of `relative_rate` that is due to the distance from the viewers.
    pub distance_rate: f32,
    /// Whether a game runs systems in each substep, which must find all the particles in one set.
    pub has_substep_systems: bool,
    /// Whether this is a batch of particles that have no neighbours in this tick.
    pub has_only_lone_drops: bool,
    /// Whether any particle [is fixed](super::fluid::fixed_particles) in this tick.
    pub has_fixed_particles: bool,
}

impl Default for SimParams {
    fn default() -> Self {
        Self {
            settings: SlushSettings::default(),
            simd_level: SimdLevel::best(),
            pool: None,
            max_local_acceleration: 0.0,
            engine_clock_rate: 1.0,
            quality_reduction: 0.0,
            is_background: false,
            world_tick: None,
            relative_rate: 1.0,
            distance_rate: 1.0,
            has_substep_systems: false,
            has_only_lone_drops: false,
            has_fixed_particles: false,
        }
    }
}

impl Deref for SimParams {
    type Target = SlushSettings;
    fn deref(&self) -> &SlushSettings {
        &self.settings
    }
}

impl SimParams {
    /// The volume of one particle at rest, in m³.
    pub fn particle_volume(&self) -> f32 {
        self.spacing.powi(3)
    }

    /// The mean compression that the pressure solve may leave in this tick, as a fraction of the rest density.
    pub fn density_tolerance(&self) -> f32 {
        self.compression.max(self.quality_reduction * 0.01)
    }

    /// The time in which gravity moves a particle by about its own size, in s. Weaker gravity counts
    /// as the Earth's, so that weightless scenes have a time scale too.
    pub fn gravity_time_scale(&self) -> f32 {
        (self.spacing / self.gravity.length().max(self.max_local_acceleration).max(9.81)).sqrt()
    }

    /// The speed of one spacing in one [`gravity_time_scale`](Self::gravity_time_scale), in m/s. Slower liquid looks
    /// calm.
    pub fn gravity_speed_scale(&self) -> f32 {
        self.spacing / self.gravity_time_scale()
    }

    /// Runs parallel work on the solver's threads.
    pub fn on_solver_threads<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.pool {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}
