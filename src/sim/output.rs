//! What a tick reports, beyond the new state of its domain.

use super::collision::contact_log::ContactLog;
use super::drain::DrainedParticles;
use super::stats::StepStats;

/// The substeps add to it, and the plugin turns it into components, messages and diagnostics.
#[derive(Default)]
pub(crate) struct TickOutput {
    /// It records only the contacts that were asked for before the tick.
    pub contact_log: ContactLog,
    pub drained: DrainedParticles,
    /// Whether the domain's [`Conduction`] holds new enthalpies for the particles.
    pub has_new_heat: bool,
    pub stats: StepStats,
}
