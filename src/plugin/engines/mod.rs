//! Adapters that fill in [`CoupledBody`](crate::CoupledBody) for Avian and Rapier, and hand the impulses back.
//!
//! In `PrepareSystems::ReadEngine`, an adapter copies its engine's clock rate, gravity, bodies and colliders. In
//! `ReportSystems::WriteEngine`, the tick's impulses become `PendingForces`. Around the engine's own step, in whatever
//! schedule that runs, the adapter applies those forces and slows the engine to the particles' clock. This file holds
//! what the two adapters share.

#[cfg(feature = "avian")]
pub(crate) mod avian;
mod gating;
pub(crate) mod pending_forces;
#[cfg(feature = "rapier")]
pub(crate) mod rapier;
mod shapes;

use bevy::ecs::schedule::{InternedScheduleLabel, NodeId};
use bevy::prelude::*;

use self::gating::Gating;
use self::pending_forces::PendingForces;
use super::colliders::coupled_body::CoupledBody;
use super::colliders::engine_collider::{EngineMaterial, EnginePose, EngineShape};
use super::schedule::host::HostSchedule;
use super::schedule::problems::{ProblemKind, Problems};
use super::schedule::{PrepareSystems, SlushPrepare, SlushSystems};
use crate::config::settings::SlushSettings;
use crate::plugin::domain::Domains;
use crate::plugin::schedule::{ReportSystems, SlushReport};

/// The system set that prepares the engine for its step. If the engine runs in the ticks' schedule, it follows the
/// tick.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct BeforeStep;

/// The system set that restores what the adapter changed in the engine for its step.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct AfterStep;

/// Finds the schedule in which an engine runs: of those in which its `step` set has members, the one that has most of
/// its other stages.
///
/// A game that merely orders a system by a set enters that set in its schedule too, so only sets with members count.
/// Schedules are listed in no fixed order, so a tie is broken by name.
fn find_schedule<S: SystemSet>(app: &App, [sync, step, writeback]: &[S; 3]) -> Option<InternedScheduleLabel> {
    let has_members = |schedule: &Schedule, set: &S| {
        let (graph, key) = (schedule.graph(), schedule.graph().system_sets.get_key(set.intern()));
        key.is_some_and(|key| graph.hierarchy().graph().neighbors(NodeId::Set(key)).next().is_some())
    };
    let schedules = app.world().resource::<Schedules>().iter().map(|(_, schedule)| schedule);
    let rank = |it: &&Schedule| (has_members(it, writeback), has_members(it, sync), format!("{:?}", it.label()));
    schedules.filter(|schedule| has_members(schedule, step)).max_by_key(rank).map(Schedule::label)
}

/// Sets up what both adapters need, and returns the schedule of the engine's `stages`: the sets in which it reads the
/// game's components, steps, and writes them back.
///
/// It logs an error and returns none if the app lacks the engine or the simulation, or has another adapter already.
fn connect<Body: Component, Collider: Component>(
    app: &mut App,
    name: &str,
    stages: [impl SystemSet + Clone; 3],
) -> Option<InternedScheduleLabel> {
    let label = find_schedule(app, &stages);
    let fault = match label {
        None => Some("the engine's own plugins are missing"),
        Some(_) if !app.world().contains_resource::<Domains>() => Some("`SlushPlugins` are missing"),
        Some(_) if app.world().contains_resource::<PendingForces>() => Some("another engine is coupled already"),
        Some(_) => None,
    };
    if let Some(fault) = fault {
        error!("{name} does nothing: {fault}");
        return None;
    }
    let (schedule, [sync, step, writeback]) = (label?, stages);
    let host = HostSchedule::of(app);
    let trim_lag = pending_forces::decay_lag.run_if(gating::engine_steps);
    let settle = (gating::record_tick, pending_forces::convert_impulses_to_forces.run_if(gating::engine_steps)).chain();
    app.init_resource::<PendingForces>()
        .init_resource::<Gating>()
        .add_observer(|removed: On<Remove, Body>, mut commands: Commands| {
            commands.entity(removed.entity).try_remove::<(CoupledBody, EnginePose)>();
        })
        .add_observer(|removed: On<Remove, Collider>, mut commands: Commands| {
            commands.entity(removed.entity).try_remove::<(EngineShape, EngineMaterial, EnginePose)>();
        })
        .add_systems(SlushPrepare, trim_lag.in_set(PrepareSystems::EngineLag))
        .add_systems(SlushReport, settle.in_set(ReportSystems::WriteEngine))
        .add_systems(host, gating::after_tick.after(SlushSystems::Publish).before(BeforeStep))
        .configure_sets(schedule, (sync, BeforeStep, step.clone(), AfterStep, writeback).chain())
        .add_systems(
            schedule,
            // The engine's own system in this set is private and exclusive, so no order can be given. None is needed.
            (gating::record_step.in_set(step.clone()).ambiguous_with(step), gating::after_step.in_set(AfterStep)),
        );
    label
}

/// Warns if the engine's unit of length is not the metre. The particles work in SI units, so such an engine would give
/// them a wrong gravity and wrong masses.
fn check_length_unit(units_per_metre: f32, problems: &mut Problems) {
    if units_per_metre != 1.0 {
        problems.warning(None, "length unit", ProblemKind::InvalidInput, || {
            format!("the physics engine's length unit is {units_per_metre}, but the particles take a unit as one metre")
        });
    }
}

/// The gravity that the engine and the particles last agreed on, in m/s². It shows which of the two a game has changed.
struct SharedGravity(Vec3);

impl Default for SharedGravity {
    fn default() -> Self {
        Self(SlushSettings::default().gravity)
    }
}

impl SharedGravity {
    /// Copies whichever gravity the game has changed to the other side. The engine's wins if both have changed. Returns
    /// the engine's new gravity, if that must change.
    fn sync(&mut self, engine_gravity: Vec3, settings: &mut ResMut<SlushSettings>) -> Option<Vec3> {
        let is_changed = |gravity: Vec3| gravity != self.0 && gravity.length() <= 1e4;
        if is_changed(engine_gravity) {
            (self.0, settings.gravity) = (engine_gravity, engine_gravity);
        } else if is_changed(settings.gravity) {
            self.0 = settings.gravity;
            return Some(self.0);
        }
        None
    }
}

/// Writes a component that the entity may not have yet, and does not mark it as changed if its value is the same.
fn set_or_insert<C>(commands: &mut Commands, entity: Entity, old: Option<Mut<C>>, new: C)
where
    C: Component<Mutability = bevy::ecs::component::Mutable> + PartialEq,
{
    match old {
        Some(mut old) => _ = old.set_if_neq(new),
        None => _ = commands.entity(entity).try_insert(new),
    }
}
