//! The checked settings that the solvers read, and the scales of time and speed that follow from them.

use std::ops::Deref;
use std::sync::Arc;

use rayon::ThreadPool;

use crate::config::settings::SlushSettings;
use crate::math::simd::vector::SimdLevel;

/// No particle moves faster than this, in m/s.
pub(crate) const MAX_SPEED: f32 = 100.0;

/// The settings in force for this tick.
pub(crate) struct SimParams {
    pub checked: SlushSettings,
    pub path: SimdLevel,
    pub pool: Option<Arc<ThreadPool>>,
    /// The strongest gravity that some body has for itself, or the pull of its surface tension, in m/s².
    pub own_gravity: f32,
    /// How fast a coupled physics engine's clock runs, in seconds for each of the game's.
    pub engine_pace: f32,
    /// From 0 to 1: how much quality is given up to keep to the budget.
    pub quality_reduction: f32,
}

impl Default for SimParams {
    fn default() -> Self {
        Self {
            checked: SlushSettings::default(),
            path: SimdLevel::best(),
            pool: None,
            own_gravity: 0.0,
            engine_pace: 1.0,
            quality_reduction: 0.0,
        }
    }
}

impl Deref for SimParams {
    type Target = SlushSettings;
    fn deref(&self) -> &SlushSettings {
        &self.checked
    }
}

impl SimParams {
    /// The volume of one particle at rest, in m³.
    pub fn cell_volume(&self) -> f32 {
        self.spacing.powi(3)
    }

    /// The mean compression that the pressure may leave in this tick.
    pub fn tolerance(&self) -> f32 {
        self.compression.max(self.quality_reduction * 0.01)
    }

    /// The time in which gravity moves a particle by about its own size, in s. Weaker gravity counts
    /// as the Earth's, so that weightless scenes have a time scale too.
    pub fn gravity_time_scale(&self) -> f32 {
        (self.spacing / self.gravity.length().max(self.own_gravity).max(9.81)).sqrt()
    }

    /// A spacing in a settling time, in m/s. Slower liquid looks calm.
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
