//! Tells the game about invalid input and about limits that were reached, once for each fault.
//!
//! Any system may report to `Problems`, in every tick if it likes. A fault is identified by its entity and a topic, and
//! is sent only when it first appears. In `ReportSystems::Stats`, the new ones are logged and written as
//! `SlushProblem` messages.

use std::fmt;

use bevy::ecs::entity::Entities;
use bevy::platform::collections::HashSet;
use bevy::prelude::*;

/// Something that the simulation could not use or could not keep up with. It is also logged.
///
/// The simulation goes on without the part at fault. A lasting fault is sent once.
#[derive(Message, Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SlushProblem {
    /// The entity at fault, if there is one.
    pub entity: Option<Entity>,
    /// Names the entity and gives the cause.
    pub text: String,
    /// Whether something was left out. Otherwise it is simulated, but less exactly or more slowly.
    pub is_error: bool,
    /// What sort of fault it is, for a game that handles or hides some sorts. It is independent of `is_error`.
    pub kind: ProblemKind,
}

/// What sort of fault a [`SlushProblem`] reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ProblemKind {
    /// A value, shape or file cannot be used, or something that it needs is missing.
    InvalidInput,
    /// A valid value or component does nothing where it is put.
    NoEffect,
    /// More was asked than the simulation can give, such as too many particles or too high a stiffness.
    Limit,
    /// The simulation has fallen behind the game's clock.
    Slowed,
}

impl fmt::Display for SlushProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Collects the faults that systems report, and drops the repeats. A `cause` is called only if its fault is new.
#[derive(Resource, Default)]
pub(crate) struct Problems {
    /// The entity and topic of each fault that has been reported and not yet cleared.
    open: HashSet<(Option<Entity>, &'static str)>,
    /// The new faults, which the end of the tick will send.
    unsent: Vec<SlushProblem>,
}

impl Problems {
    /// Reports that something is left out of the simulation, since its input is invalid.
    pub fn error(&mut self, entity: impl Into<Option<Entity>>, topic: &'static str, cause: impl FnOnce() -> String) {
        self.add(entity.into(), topic, ProblemKind::InvalidInput, true, cause);
    }

    /// Reports that something is left out of the simulation, since it would pass a limit.
    pub fn over_limit(&mut self, entity: Entity, topic: &'static str, cause: impl FnOnce() -> String) {
        self.add(Some(entity), topic, ProblemKind::Limit, true, cause);
    }

    /// Reports that something is simulated, but not as it was asked for.
    pub fn warning(
        &mut self,
        entity: impl Into<Option<Entity>>,
        topic: &'static str,
        kind: ProblemKind,
        cause: impl FnOnce() -> String,
    ) {
        self.add(entity.into(), topic, kind, false, cause);
    }

    /// Marks a fault as fixed, so that it is sent again if it comes back.
    pub fn clear(&mut self, entity: impl Into<Option<Entity>>, topic: &'static str) {
        if !self.open.is_empty() {
            self.open.remove(&(entity.into(), topic));
        }
    }

    fn add(
        &mut self,
        entity: Option<Entity>,
        topic: &'static str,
        kind: ProblemKind,
        is_error: bool,
        cause: impl FnOnce() -> String,
    ) {
        if self.open.insert((entity, topic)) {
            self.unsent.push(SlushProblem { entity, text: cause(), is_error, kind });
        }
    }
}

/// Logs and sends the new problems, each prefixed with its entity's name, and forgets the faults of despawned entities.
pub(super) fn publish_problems(
    mut problems: ResMut<Problems>,
    mut messages: MessageWriter<SlushProblem>,
    names: Query<&Name>,
    entities: &Entities,
) {
    if problems.unsent.is_empty() {
        return;
    }
    problems.open.retain(|(entity, _)| entity.is_none_or(|entity| entities.contains(entity)));
    for mut problem in problems.unsent.drain(..) {
        if let Some(entity) = problem.entity {
            problem.text = match names.get(entity) {
                Ok(name) => format!("\"{name}\": {}", problem.text),
                Err(_) => format!("entity {entity}: {}", problem.text),
            };
        }
        if problem.is_error {
            error!("{problem}");
        } else {
            warn!("{problem}");
        }
        messages.write(problem);
    }
}
