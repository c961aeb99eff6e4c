//! Keeps what a game writes to particles while their domain steps in the background.
//!
//! The scatter would overwrite it. So the edits are collected before the scatter, and made again after it, where the
//! next gather finds them. A new velocity or a small move counts as a change, which is added to the step's result,
//! since a game that nudges a particle in every tick would otherwise undo all the solver's work on it. A teleport
//! stands as it is, since the step's motion could carry it through a wall there.

use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use super::asleep::Awake;
use super::change_detection::{ParticleRows, any_newer};
use super::{ParticlePosition, ParticleVelocity};
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;

/// The longest move that is a nudge and not a teleport, in spacings.
const MAX_NUDGE: f32 = 2.0;

/// What a game has written to one particle during a step.
#[derive(Clone, Copy)]
enum Edit {
    /// A position in m, and the velocity in m/s if that was written too.
    Place(Vec3, Option<Vec3>),
    /// A change of position in m, and one of velocity in m/s.
    Push(Vec3, Vec3),
}

/// The edits of one background step.
#[derive(Default)]
pub(crate) struct LateEdits {
    /// The velocity that the particle in each slot had before the step, in m/s.
    start_velocities: Vec<Vec4>,
    /// Its position then, in m.
    start_positions: Vec<Vec4>,
    edits: Vec<(Entity, Edit)>,
}

/// A run condition that holds if the domain's tick is in the background.
pub(super) fn is_background(domain: DomainRes<Domain>) -> bool {
    domain.params.is_background
}

/// Copies the positions and velocities that the gather has just read.
pub(super) fn record_start_states(mut late: DomainResMut<LateEdits>, domain: DomainRes<Domain>) {
    late.start_velocities.clone_from(&domain.particles.velocities);
    late.start_positions.clone_from(&domain.particles.positions);
}

/// Lists the positions and velocities that have been written since the gather.
pub(super) fn collect(
    late: DomainResMut<LateEdits>,
    components: Query<(Entity, Ref<ParticlePosition>, Ref<ParticleVelocity>), Awake>,
    (rows, ticks): (DomainRes<ParticleRows>, SystemChangeTick),
    domain: DomainRes<Domain>,
) {
    let (LateEdits { start_velocities, start_positions, edits }, since, now) =
        (late.into_inner(), rows.last_scatter, ticks.this_run());
    let mut tables = components.contiguous_iter().into_iter().flatten();
    if !tables
        .any(|it| [it.1.changed_ticks_slice(), it.2.changed_ticks_slice()].iter().any(|it| any_newer(it, since, now)))
    {
        return;
    }
    edits.extend(components.iter().filter_map(|(entity, position, velocity)| {
        let velocity = velocity.last_changed().is_newer_than(since, now).then_some(velocity.0);
        let position = position.last_changed().is_newer_than(since, now).then_some(position.0);
        let slot = domain.particles.last_known_slot(entity)?;
        let change = |new: Option<Vec3>, starts: &[Vec4]| Some(new? - starts.get(slot)?.truncate());
        match (change(position, start_positions), change(velocity, start_velocities)) {
            (None, None) => None,
            (Some(moved), _) if moved.length() > MAX_NUDGE * domain.params.spacing => {
                Some((entity, Edit::Place(position?, velocity)))
            }
            (moved, pushed) => Some((entity, Edit::Push(moved.unwrap_or_default(), pushed.unwrap_or_default()))),
        }
    }));
}

/// Makes the listed edits again, and keeps those particles awake.
pub(super) fn reapply(
    mut late: DomainResMut<LateEdits>,
    mut components: Query<(&mut ParticlePosition, &mut ParticleVelocity)>,
    mut domain: DomainResMut<Domain>,
) {
    for (entity, edit) in late.edits.drain(..) {
        // A particle that was spawned during the step has no slot, and the scatter has left it alone.
        let (Some(slot), Ok((mut position, mut velocity))) =
            (domain.particles.slot(entity), components.get_mut(entity))
        else {
            continue;
        };
        domain.particles.reset_sleep_counter(slot);
        match edit {
            Edit::Place(new_position, new_velocity) => {
                (position.0, velocity.0) = (new_position, new_velocity.unwrap_or(velocity.0))
            }
            Edit::Push(moved, pushed) => (position.0, velocity.0) = (position.0 + moved, velocity.0 + pushed),
        }
    }
}
