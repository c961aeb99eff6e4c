//! Holds a tick to the time that a game allows it: first by longer, looser substeps, and then by fewer.

use bevy::prelude::*;

use super::stats::SlushStats;
use crate::plugin::domain::DefaultDomain;
use crate::sim::params::SimParams;

/// How much the haste changes in a tick. It rises faster than it falls, so that a load that comes and goes is met.
const RISE: f32 = 0.2;
const FALL: f32 = 0.01;
/// Haste rises once a tick takes more than this share of the budget, and falls below the second.
const TIGHT: f32 = 0.9;
const SLACK: f32 = 0.6;

/// In s of wall-clock time.
#[derive(Resource, Default)]
pub(crate) struct Budget {
    /// What the last tick took after its substeps.
    publishing: f32,
    /// By how much ticks have overrun. A substep cannot be cut short, so whole ticks are left out to make that up.
    debt: f32,
}

impl Budget {
    pub fn is_overdrawn(&self, params: &SimParams) -> bool {
        params.budget_ms.is_some_and(|allowed| self.debt >= 1e-3 * allowed)
    }
}

/// Ends the tick if another substep like those so far would not fit.
pub(crate) fn check(world: &mut World) {
    let Some(allowed) = world.resource::<DefaultDomain>().params.budget_ms else { return };
    let stats = world.resource::<SlushStats>();
    let (spent, preparing) = (stats.tick_time().as_secs_f32(), stats.stage_times[0].as_secs_f32());
    let publishing = world.resource::<Budget>().publishing;
    let clock = &mut world.resource_mut::<DefaultDomain>().clock;
    if spent + (spent - preparing) / clock.substeps() as f32 + publishing > 1e-3 * allowed {
        clock.cut_short();
    }
}

pub(super) fn adapt(mut budget: ResMut<Budget>, mut stats: ResMut<SlushStats>, mut domain: ResMut<DefaultDomain>) {
    let params = &mut domain.params;
    let Some(allowed) = params.budget_ms.map(|allowed| 1e-3 * allowed) else {
        (params.quality_reduction, budget.debt) = (0.0, 0.0);
        return;
    };
    let (spent, has_stepped) = (stats.tick_time().as_secs_f32(), stats.substeps > 0);
    stats.haste = params.quality_reduction;
    // A tick that is left out always pays something back, so the simulation never stands still.
    let overrun = if has_stepped { spent - allowed } else { (spent - allowed).min(-0.25 * allowed) };
    budget.debt = (budget.debt + overrun).clamp(0.0, 8.0 * allowed);
    budget.publishing = stats.stage_times.last().map_or(0.0, |time| time.as_secs_f32());
    let change = match spent / allowed {
        share if share > TIGHT || stats.is_slowed => RISE,
        share if share < SLACK => -FALL,
        _ => 0.0,
    };
    params.quality_reduction = (params.quality_reduction + change).clamp(0.0, 1.0);
}
