//! What a tick reports, beyond the new state of its domain.

use super::collision::contact_log::ContactLog;
use super::drain::DrainedParticles;
use super::stats::StepStats;

/// The results of one tick. The substeps add to them, and the plugin turns them into components, messages and
/// diagnostics.
#[derive(Default)]
pub(crate) struct TickOutput {
    /// The contacts that were asked for before the tick.
    pub contact_log: ContactLog,
    /// The particles that have crossed a drain.
    pub drained: DrainedParticles,
    /// Whether the domain's [`Conduction`](super::thermal::conduction::Conduction) holds new enthalpies for the
    /// particles.
    pub has_new_heat: bool,
    pub stats: StepStats,
}
