//! Adapters that fill in [`CoupledBody`](crate::CoupledBody) for Avian and Rapier, and hand the impulses back.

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
use super::domain::DefaultDomain;
use super::schedule::problems::Problems;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish, SlushSystems};
use crate::config::settings::SlushSettings;

/// Sets the engine up for its step. In the schedule of the ticks, it follows the tick.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct BeforeStep;

/// Gives the engine back what the adapter changed for its step.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct AfterStep;

/// The schedule that has most of an engine's stages, among those in which it has a `step`.
///
/// A game that merely orders a system by a set enters that set in its schedule too, so only sets with members count.
/// Schedules are listed in no fixed order, and a tie goes by name.
fn find_schedule<S: SystemSet>(app: &App, [sync, step, writeback]: &[S; 3]) -> Option<InternedScheduleLabel> {
    let has_members = |schedule: &Schedule, set: &S| {
        let (graph, key) = (schedule.graph(), schedule.graph().system_sets.get_key(set.intern()));
        key.is_some_and(|key| graph.hierarchy().graph().neighbors(NodeId::Set(key)).next().is_some())
    };
    let schedules = app.world().resource::<Schedules>().iter().map(|(_, schedule)| schedule);
    let rank = |it: &&Schedule| (has_members(it, writeback), has_members(it, sync), format!("{:?}", it.label()));
    schedules.filter(|schedule| has_members(schedule, step)).max_by_key(rank).map(Schedule::label)
}

/// Sets up what both adapters need, and gives the schedule of the engine's `stages`: the sets in which it reads the
/// game's components, steps, and writes them back.
///
/// If the app lacks the engine or the simulation, it logs that.
fn connect<Body: Component, Collider: Component>(
    app: &mut App,
    name: &str,
    stages: [impl SystemSet + Clone; 3],
) -> Option<InternedScheduleLabel> {
    let label = find_schedule(app, &stages);
    let fault = match label {
        None => Some("the engine's own plugins are missing"),
        Some(_) if !app.world().contains_resource::<DefaultDomain>() => Some("`SlushPlugins` are missing"),
        Some(_) if app.world().contains_resource::<PendingForces>() => Some("another engine is coupled already"),
        Some(_) => None,
    };
    if let Some(fault) = fault {
        error!("{name} does nothing: {fault}");
        return None;
    }
    let (schedule, [sync, step, writeback]) = (label?, stages);
    let trim_lag = pending_forces::trim_lag.run_if(gating::engine_steps);
    let settle = (gating::note_tick, pending_forces::settle.run_if(gating::engine_steps)).chain();
    app.init_resource::<PendingForces>()
        .init_resource::<Gating>()
        .add_observer(|removed: On<Remove, Body>, mut commands: Commands| {
            commands.entity(removed.entity).try_remove::<(CoupledBody, EnginePose)>();
        })
        .add_observer(|removed: On<Remove, Collider>, mut commands: Commands| {
            commands.entity(removed.entity).try_remove::<(EngineShape, EngineMaterial, EnginePose)>();
        })
        .add_systems(SlushPrepare, trim_lag.in_set(PrepareSystems::EngineLag))
        .add_systems(SlushPublish, settle.in_set(PublishSystems::WriteEngine))
        .add_systems(FixedPostUpdate, gating::after_tick.after(SlushSystems::Publish).before(BeforeStep))
        .configure_sets(schedule, (sync, BeforeStep, step.clone(), AfterStep, writeback).chain())
        .add_systems(
            schedule,
            (gating::note_step.in_set(step).ambiguous_with_all(), gating::after_step.in_set(AfterStep)),
        );
    label
}

/// The particles work in SI units, so an engine in others would give them a wrong gravity and wrong masses.
fn check_length_unit(units_per_metre: f32, problems: &mut Problems) {
    if units_per_metre != 1.0 {
        problems.warning(None, "length unit", || {
            format!("the physics engine's length unit is {units_per_metre}, but the particles take a unit as one metre")
        });
    }
}

/// Keeps the two gravities the same. Whichever the game has changed wins, and the engine's if both.
struct SharedGravity(Vec3);

impl Default for SharedGravity {
    fn default() -> Self {
        Self(SlushSettings::default().gravity)
    }
}

impl SharedGravity {
    /// Gives the engine's new gravity, if it must change.
    fn share(&mut self, engines: Vec3, settings: &mut ResMut<SlushSettings>) -> Option<Vec3> {
        let is_news = |gravity: Vec3| gravity != self.0 && gravity.length() <= 1e4;
        if is_news(engines) {
            (self.0, settings.gravity) = (engines, engines);
        } else if is_news(settings.gravity) {
            self.0 = settings.gravity;
            return Some(self.0);
        }
        None
    }
}

/// Writes a component that the entity may not have yet, and leaves it unmarked if nothing has changed.
fn update<C>(commands: &mut Commands, entity: Entity, old: Option<Mut<C>>, new: C)
where
    C: Component<Mutability = bevy::ecs::component::Mutable> + PartialEq,
{
    match old {
        Some(mut old) => _ = old.set_if_neq(new),
        None => _ = commands.entity(entity).try_insert(new),
    }
}
