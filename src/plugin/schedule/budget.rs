//! Keeps a tick within the wall-clock time that `SlushSettings::budget_ms` allows it.
//!
//! It first gives up quality, and then simulated time. After each tick, `Budget::adapt` reads the stage
//! times and steers `SimParams::quality_reduction`, which lengthens the substeps and loosens the pressure solve's
//! tolerance. The substeps end early if another would not fit in the time that is left. What ticks still
//! overrun is summed as a debt, which is repaid by ticks that take no substep.

use std::time::Duration;

use super::stats::SlushStats;
use crate::sim::params::SimParams;

/// How much `quality_reduction`, which runs from 0 to 1, rises in a tick that is short of time. It rises much faster
/// than it falls, so that an intermittent load stays within the budget.
const QUALITY_REDUCTION_RISE: f32 = 0.2;
/// How much `quality_reduction`, which runs from 0 to 1, falls in a tick that has time to spare. It falls slowly, so
/// that an intermittent load stays within the budget.
const QUALITY_REDUCTION_FALL: f32 = 0.01;
/// The fraction of the time budget above which a tick is short of time, and `quality_reduction` rises.
const HIGH_BUDGET_FRACTION: f32 = 0.9;
/// The fraction of the time budget below which a tick has time to spare, and `quality_reduction` falls.
const LOW_BUDGET_FRACTION: f32 = 0.6;

/// What the time budget carries from one tick to the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct Budget {
    /// The wall-clock time that the last tick took after its substeps, in s.
    publish_time: f32,
    /// The wall-clock time by which ticks have overrun, in s. A substep cannot be interrupted, so whole ticks are
    /// skipped to repay it.
    debt: f32,
}

impl Budget {
    /// Whether the debt has reached a whole tick's budget, so that this tick must take no substep.
    pub fn is_overdrawn(&self, params: &SimParams) -> bool {
        params.budget_ms.is_some_and(|allowed| self.debt >= 1e-3 * allowed)
    }

    /// The wall-clock time that is left for the substeps of a tick that took this long to prepare, if it is limited.
    pub fn time_limit(&self, params: &SimParams, preparing: Duration) -> Option<Duration> {
        let left = |allowed: f32| (1e-3 * allowed - self.publish_time).max(0.0);
        params.budget_ms.map(|allowed| Duration::from_secs_f32(left(allowed)).saturating_sub(preparing))
    }

    /// Updates the debt and the quality reduction from the time that this tick took.
    pub fn adapt(&mut self, stats: &SlushStats, params: &mut SimParams) {
        let Some(allowed) = params.budget_ms.map(|allowed| 1e-3 * allowed) else {
            (params.quality_reduction, self.debt) = (0.0, 0.0);
            return;
        };
        let (spent, has_stepped) = (stats.tick_time().as_secs_f32(), stats.substeps > 0);

        // A skipped tick always repays at least a quarter of the budget, so the simulation never stands still.
        let overrun = if has_stepped { spent - allowed } else { (spent - allowed).min(-0.25 * allowed) };
        self.debt = (self.debt + overrun).clamp(0.0, 8.0 * allowed);
        self.publish_time = stats.stage_times.last().map_or(0.0, |time| time.as_secs_f32());
        let change = match spent / allowed {
            used_fraction if used_fraction > HIGH_BUDGET_FRACTION || stats.is_slowed => QUALITY_REDUCTION_RISE,
            used_fraction if used_fraction < LOW_BUDGET_FRACTION => -QUALITY_REDUCTION_FALL,
            _ => 0.0,
        };
        params.quality_reduction = (params.quality_reduction + change).clamp(0.0, 1.0);
    }
}
