//! Adapters that fill in [`CoupledBody`](crate::CoupledBody) for Avian and Rapier, and hand the impulses back.

#[cfg(feature = "avian")]
mod avian;
#[cfg(feature = "avian")]
mod avian_props;
mod ledger;
#[cfg(feature = "rapier")]
mod rapier;
#[cfg(feature = "rapier")]
mod rapier_props;
#[cfg(feature = "avian")]
mod repeatable;
pub(crate) mod saved;
mod shapes;

use bevy::ecs::schedule::InternedScheduleLabel;
use bevy::prelude::*;

#[cfg(feature = "avian")]
pub use avian::SlushAvianPlugin;
#[cfg(feature = "avian")]
pub(crate) use avian::UsesAvian;
#[cfg(feature = "rapier")]
pub use rapier::SlushRapierPlugin;

use crate::collider::{CoupledBody, EngineShape, EngineTraits};
use crate::step::{Prepare, Publish, SlushPrepare, SlushPublish, SlushSettings};

/// The particles keep up with an engine whose clock runs up to this many times as fast as the game's.
const FASTEST_PACE: f32 = 4.0;

/// Reads the engine's bodies and colliders, first in [`SlushPrepare`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct ReadEngine;

/// Sets up what both adapters need, and gives the schedule in which the engine takes its `step`.
///
/// If the app lacks the engine or the simulation, it logs that.
fn connect<Body: Component, Collider: Component>(
    app: &mut App,
    name: &str,
    step: impl SystemSet + Clone,
) -> Option<InternedScheduleLabel> {
    let has_step = |(_, schedule): &(_, &Schedule)| schedule.graph().system_sets.contains(step.clone());
    let label = app.world().resource::<Schedules>().iter().find(has_step).map(|(_, schedule)| schedule.label());
    let fault = match label {
        None => Some("the engine's own plugins are missing"),
        Some(_) if !app.is_plugin_added::<crate::SimulationPlugin>() => Some("`SlushPlugins` are missing"),
        Some(_) if app.world().contains_resource::<ledger::Ledger>() => Some("another engine is coupled already"),
        Some(_) => None,
    };
    if let Some(fault) = fault {
        error!("{name} does nothing: {fault}");
        return None;
    }
    app.init_resource::<ledger::Ledger>()
        .add_observer(|removed: On<Remove, Body>, mut commands: Commands| {
            commands.entity(removed.entity).try_remove::<CoupledBody>();
        })
        .add_observer(|removed: On<Remove, Collider>, mut commands: Commands| {
            commands.entity(removed.entity).try_remove::<(EngineShape, EngineTraits)>();
        })
        .configure_sets(SlushPrepare, ReadEngine.before(Prepare::Settings))
        .add_systems(SlushPrepare, ledger::trim_lag.after(Prepare::Settings).before(Prepare::Substances))
        .add_systems(SlushPublish, ledger::settle.after(Publish::Colliders).before(Publish::Solids));
    label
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
