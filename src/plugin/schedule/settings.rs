//! Checks the game's settings at the start of each tick, and starts the clock.

use std::sync::Arc;

use bevy::prelude::*;
use rayon::ThreadPoolBuilder;

use super::clock::SubstepClock;
use super::problems::Problems;
use super::stats::SlushStats;
use crate::config::settings::SlushSettings;
use crate::plugin::domain::DefaultDomain;
use crate::sim::domain::Domain;

pub(super) fn check_settings(
    mut wanted: ResMut<SlushSettings>,
    mut problems: ResMut<Problems>,
    mut stats: ResMut<SlushStats>,
    time: Res<Time>,
    mut public_clock: ResMut<SubstepClock>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, .. } = &mut **domain;
    if *wanted != params.checked {
        let mut faults = wanted.repair(params);
        if wanted.threads != params.threads {
            let builder = ThreadPoolBuilder::new().num_threads(wanted.threads).thread_name(|n| format!("slush {n}"));
            match (wanted.threads > 0).then(|| builder.build()).transpose() {
                Ok(pool) => params.pool = pool.map(Arc::new),
                Err(error) => {
                    faults.push(format!("{} threads cannot be started: {error}", wanted.threads));
                    wanted.threads = params.threads;
                }
            }
        }
        match faults.is_empty() {
            true => problems.clear(None, "settings"),
            false => problems.error(None, "settings", || format!("SlushSettings: {}", faults.join("; "))),
        }
        params.checked = wanted.clone();
    }
    stats.vector_path = params.path.name();
    let is_stepping = wanted.pending_steps > 0 && time.delta_secs() > 0.0;
    if is_stepping {
        wanted.pending_steps -= 1;
    }
    let pace = if params.is_paused && !is_stepping { 0.0 } else { params.time_scale * params.engine_pace };
    clock.start_tick(time.delta_secs(), pace, params.max_substeps);
    public_clock.0 = *clock;
}
