//! Figures that the solvers report for one tick.

use std::time::Duration;

/// The solvers' iteration counts and errors for one tick, from which the plugin fills
/// [`SlushStats`](crate::SlushStats).
#[derive(Clone, Copy, Default)]
pub(crate) struct StepStats {
    pub substeps: u32,
    /// The iterations of the pressure solve, summed over the substeps.
    pub pressure_iterations: u32,
    /// The iterations of the divergence solve, summed over the substeps.
    pub divergence_iterations: u32,
    /// The iterations of the implicit viscosity solve, summed over the substeps.
    pub viscosity_iterations: u32,
    /// The mean over the particles of max(ρ/ρ₀ − 1, 0), summed over the substeps.
    pub compression_sum: f32,
    /// The largest mean compression of any one substep, as a fraction of the rest density.
    pub worst_compression: f32,
    /// The largest ratio of a liquid's viscosity to the most that the implicit solve can simulate. Above one, that
    /// liquid flows too freely.
    pub viscosity_shortfall: f32,
    /// The factor by which heat has flowed more slowly than the settings ask, if it is above one.
    pub heat_shortfall: f32,
    /// The wall-clock time of each stage, summed over the substeps.
    pub stage_times: [Duration; 7],
}
