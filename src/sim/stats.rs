//! Figures that the solvers report for one tick.

/// The fields that have a namesake in [`SlushStats`](crate::SlushStats) are described there.
#[derive(Clone, Copy, Default)]
pub(crate) struct StepStats {
    pub pressure_iterations: u32,
    pub divergence_iterations: u32,
    pub viscosity_iterations: u32,
    /// The sum over the substeps of their mean compression.
    pub compression_sum: f32,
    pub worst_compression: f32,
    /// Above one, some liquid is this many times more viscous than the implicit solve can simulate.
    pub viscosity_shortfall: f32,
    /// Above one, heat has flowed this many times more slowly than the settings ask.
    pub heat_shortfall: f32,
}
