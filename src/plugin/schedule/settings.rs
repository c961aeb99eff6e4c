//! Checks the game's settings at the start of each tick, and starts the clock.
//!
//! It runs in `PrepareSystems::Settings`. It reads `SlushSettings` and Bevy's fixed time, and writes the domain's
//! `SimParams` and its clock. It also resets invalid settings and counts down `pending_steps`.

use std::sync::Arc;

use bevy::prelude::*;
use rayon::ThreadPoolBuilder;

use super::clock::SubstepClock;
use super::problems::Problems;
use super::stats::SlushStats;
use crate::config::settings::SlushSettings;
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;

/// Copies changed settings into the domain, rebuilds the thread pool if its size has changed, and starts the tick.
/// While the simulation is paused, the tick has no length.
pub(super) fn check_settings(
    mut settings: ResMut<SlushSettings>,
    mut problems: ResMut<Problems>,
    mut stats: ResMut<SlushStats>,
    time: Res<Time>,
    mut public_clock: ResMut<SubstepClock>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, .. } = &mut **domain;
    if *settings != params.settings {
        let mut faults = settings.repair(params);
        if settings.threads != params.threads {
            let builder = ThreadPoolBuilder::new().num_threads(settings.threads).thread_name(|n| format!("slush {n}"));
            match (settings.threads > 0).then(|| builder.build()).transpose() {
                Ok(pool) => params.pool = pool.map(Arc::new),
                Err(error) => {
                    faults.push(format!("{} threads cannot be started: {error}", settings.threads));
                    settings.threads = params.threads;
                }
            }
        }
        match faults.is_empty() {
            true => problems.clear(None, "settings"),
            false => problems.error(None, "settings", || format!("SlushSettings: {}", faults.join("; "))),
        }
        params.settings = settings.clone();
    }
    stats.vector_path = params.simd_level.name();
    let is_single_step = settings.pending_steps > 0 && time.delta_secs() > 0.0;
    if is_single_step {
        settings.pending_steps -= 1;
    }
    let clock_rate =
        if params.is_paused && !is_single_step { 0.0 } else { params.time_scale * params.engine_clock_rate };
    clock.start_tick(time.delta_secs(), clock_rate, params.max_substeps);
    public_clock.0 = *clock;
}
