//! Checks a domain's settings at the start of each tick, and starts its clock.
//!
//! It runs in `PrepareSystems::Settings`. It reads `SlushSettings` or the `SlushDomain`, and Bevy's fixed time, and
//! writes the domain's `SimParams` and its clock. It also resets invalid settings and counts down `pending_steps`.

use std::sync::Arc;

use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use rayon::ThreadPoolBuilder;

use super::clock::{SubstepClock, WorldClock};
use super::problems::{ProblemKind, Problems};
use super::stats::SlushStats;
use crate::config::settings::SlushSettings;
use crate::plugin::domain::components::SlushDomain;
use crate::plugin::domain::{CurrentDomain, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::params::SimParams;

/// Whether the game has systems of its own in `SlushSubstep`, which need the world in every substep.
#[derive(Resource, Default)]
pub(crate) struct HasSubstepSystems(pub bool);

/// A system parameter with the settings that the game has given the current domain.
#[derive(SystemParam)]
pub(crate) struct GivenSettings<'w, 's> {
    resource: ResMut<'w, SlushSettings>,
    domains: Query<'w, 's, (&'static mut SlushDomain, Has<Disabled>)>,
    pub current: Res<'w, CurrentDomain>,
}

impl GivenSettings<'_, '_> {
    /// The settings. There are none if the domain's entity has been despawned within this tick.
    pub fn get_mut(&mut self) -> Option<Mut<'_, SlushSettings>> {
        match self.current.entity {
            Some(entity) => Some(self.domains.get_mut(entity).ok()?.0.map_unchanged(|domain| &mut domain.settings)),
            None => Some(self.resource.reborrow()),
        }
    }

    /// Whether the domain shares the world's gravity, and whether its entity is disabled.
    fn flags(&self) -> (bool, bool) {
        let domain = self.current.entity.and_then(|entity| self.domains.get(entity).ok());
        domain.map_or((false, false), |(domain, is_disabled)| (domain.shares_gravity, is_disabled))
    }
}

/// Copies changed settings into the domain, and starts its tick. While the domain is paused, the tick has no length.
pub(super) fn check_settings(
    mut given: GivenSettings,
    mut problems: ResMut<Problems>,
    mut stats: DomainResMut<SlushStats>,
    (time, has_substep_systems): (Res<Time>, Res<HasSubstepSystems>),
    (mut public_clock, mut world_clock): (ResMut<SubstepClock>, ResMut<WorldClock>),
    mut domain: DomainResMut<Domain>,
) {
    let (Domain { params, clock, .. }, default_domain) = domain.with_default();
    let (entity, (shares_gravity, is_disabled)) = (given.current.entity, given.flags());
    let Some(mut settings) = given.get_mut() else { return clock.start_tick(0.0, 0.0, 1) };
    let mut wanted = settings.clone();
    if let Some(Domain { params: shared, .. }) = default_domain {
        let SlushSettings { threads, drop_late_ticks, sleep_under_own_forces, gravity, .. } = shared.settings;
        if shares_gravity && ![gravity, SlushSettings::default().gravity].contains(&wanted.gravity) {
            problems.warning(entity, "gravity", ProblemKind::NoEffect, || {
                "its own gravity has no effect until `SlushDomain::shares_gravity` is turned off".into()
            });
        }
        let gravity = if shares_gravity { gravity } else { wanted.gravity };
        wanted = SlushSettings { threads, drop_late_ticks, sleep_under_own_forces, gravity, ..wanted };
        (params.settings.threads, params.pool) = (threads, shared.pool.clone());
    }
    if wanted != params.settings {
        let mut faults = settings.repair(params);
        wanted.repair(params);
        if let Err(fault) = resize_pool(params, wanted.threads) {
            faults.push(fault);
            (settings.threads, wanted.threads) = (params.threads, params.threads);
        }
        match faults.is_empty() {
            true => problems.clear(entity, "settings"),
            false => problems.error(entity, "settings", || format!("SlushSettings: {}", faults.join("; "))),
        }
        params.settings = wanted;
    }
    stats.vector_path = params.simd_level.name();
    params.has_substep_systems = has_substep_systems.0;
    params.is_background = params.background && !has_substep_systems.0;
    if params.background && has_substep_systems.0 {
        problems.warning(entity, "background", ProblemKind::NoEffect, || {
            "SlushSettings: `background` has no effect: the game has systems in `SlushSubstep`".into()
        });
    }

    // The default domain follows the game's clock, and every other follows the default one.
    let seconds = default_domain.map_or(time.delta_secs(), |shared| shared.clock.tick_secs());
    let is_single_step = settings.pending_steps > 0 && seconds > 0.0;
    if is_single_step {
        settings.pending_steps -= 1;
    }
    let is_stopped = is_disabled || params.is_paused && !is_single_step;
    let rate = if is_stopped { 0.0 } else { params.time_scale * params.engine_clock_rate * params.distance_rate };
    clock.start_tick(seconds, rate, params.max_substeps);
    if default_domain.is_some() {
        (params.world_tick, params.relative_rate) = (Some(seconds), rate);
    } else {
        params.world_tick = params.is_background.then(|| clock.tick_secs());
        world_clock.0 = *clock;
        if !params.is_background {
            public_clock.0 = *clock;
        }
    }
}

/// Gives the domain a thread pool of another size, or none for 0.
fn resize_pool(params: &mut SimParams, threads: usize) -> Result<(), String> {
    if threads != params.threads {
        let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(|n| format!("slush {n}"));
        let pool = (threads > 0).then(|| builder.build()).transpose();
        params.pool = pool.map_err(|error| format!("{threads} threads cannot be started: {error}"))?.map(Arc::new);
    }
    Ok(())
}
