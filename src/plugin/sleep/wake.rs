//! Finds the sleepers that something disturbs, and hands their particles back to the gather.

use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use super::SleepingIslands;
use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::coupled_body::ConstraintEstimate;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::{Awake, ParticleAsleep, WakeRegions};
use crate::plugin::particles::change_detection::any_newer;
use crate::plugin::particles::sources::ParticleGravity;
use crate::plugin::particles::steering::HasUserForces;
use crate::plugin::particles::{
    Particle, ParticleColor, ParticleMass, ParticleMelt, ParticlePosition, ParticleTemperature, ParticleVelocity,
    ParticleVolume, Phase,
};
use crate::plugin::schedule::stats::SlushStats;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;
use crate::sim::sph::grid::fine_cell;
use crate::sim::sph::kernel::REACH;

/// A particle's way through a tick is tested at no more places than this.
const MOST_SAMPLES: u32 = 64;

pub(super) fn note_particle<E: EntityEvent, B: Bundle>(
    event: On<E, B>,
    mut sleepers: ResMut<SleepingIslands>,
    marks: Query<&ParticleAsleep, Allow<Disabled>>,
) {
    if let Ok(mark) = marks.get(event.event_target()) {
        sleepers.wake(mark.sleeper);
    }
}

pub(super) fn note_body<E: EntityEvent, B: Bundle>(event: On<E, B>, mut sleepers: ResMut<SleepingIslands>) {
    sleepers.list.iter_mut().for_each(|sleeper| sleeper.is_woken |= sleeper.bodies.contains(&event.event_target()));
}

pub(crate) fn note_edits(
    sleepers: ResMut<SleepingIslands>,
    particles: Query<(
        Ref<ParticleAsleep>,
        (Ref<ParticlePosition>, Ref<ParticleVelocity>, Ref<ParticleMass>, Ref<ParticleVolume>),
        (Ref<Particle>, Ref<Phase>, Ref<ParticleTemperature>, Ref<ParticleMelt>, Option<Ref<ParticleColor>>),
    )>,
    bodies: Query<(Ref<ResolvedSubstance>, Option<Ref<ParticleLayers>>, Option<Ref<ParticleGravity>>)>,
    is_steered: Res<HasUserForces>,
    ticks: SystemChangeTick,
    domain: Res<DefaultDomain>,
) {
    let params = &domain.params;
    let (sleepers, now) = (sleepers.into_inner(), ticks.this_run());
    let since = std::mem::replace(&mut sleepers.checked, now);
    for (marks, motion, state) in particles.contiguous_iter().into_iter().flatten() {
        let columns = [
            motion.0.changed_ticks_slice(),
            motion.1.changed_ticks_slice(),
            motion.2.changed_ticks_slice(),
            motion.3.changed_ticks_slice(),
            state.0.changed_ticks_slice(),
            state.1.changed_ticks_slice(),
            state.2.changed_ticks_slice(),
            state.3.changed_ticks_slice(),
            state.4.as_ref().map_or(&[], |color| color.changed_ticks_slice()),
        ];
        for changes in columns.into_iter().filter(|changes| any_newer(changes, since, now)) {
            // What the last tick wrote before a particle fell asleep is no edit.
            for ((mark, changed), slept) in marks.iter().zip(changes).zip(marks.added_ticks_slice()) {
                if changed.is_newer_than(since, now) && changed.is_newer_than(*slept, now) {
                    sleepers.wake(mark.sleeper);
                }
            }
        }
    }
    let is_edited = |&body: &Entity| {
        bodies.get(body).ok().is_none_or(|(matter, layers, gravity)| {
            let changes =
                [Some(matter.last_changed()), layers.map(|it| it.last_changed()), gravity.map(|it| it.last_changed())];
            changes.into_iter().flatten().any(|changed| changed.is_newer_than(since, now))
        })
    };
    let wakes_all = is_steered.0 || !sleepers.settings.rests_as(params);
    sleepers.list.iter_mut().for_each(|sleeper| sleeper.is_woken |= wakes_all || sleeper.bodies.iter().any(is_edited));
}

pub(super) fn mark_woken_islands(
    sleepers: ResMut<SleepingIslands>,
    particles: Query<(&ParticlePosition, &ParticleVelocity), Awake>,
    wake_regions: Res<WakeRegions>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, fluid, .. } = &**domain;
    let diffuse = &fluid.diffuse;
    let (SleepingIslands { list, halo, .. }, cell) = (sleepers.into_inner(), REACH * params.spacing);
    list.iter_mut().for_each(|sleeper| sleeper.is_woken |= wake_regions.iter().any(|&stir| sleeper.has_any_in(stir)));
    let all = list.iter().fold(Aabb::EMPTY, |all, sleeper| all.union(sleeper.bounds)).grown(2.0 * cell);
    let particles = particles.iter().map(|(position, velocity)| (position.0, velocity.0));
    let mut last = None;
    for (point, velocity) in particles.chain(diffuse.iter().map(|(_, fleck)| (fleck.position, fleck.velocity))) {
        let way = velocity.clamp_length_max(MAX_SPEED) * clock.tick();
        if !all.overlaps(Aabb::around([point, point + way])) {
            continue;
        }
        // The halo is a cell wide, so a way of under half that needs no second look.
        let steps = ((2.0 * way.length() / cell) as u32).min(MOST_SAMPLES);
        let cells = (0..=steps).map(|step| fine_cell(point + way * (step as f32 / steps.max(1) as f32), cell));
        for number in
            cells.filter(|&cell| last.replace(cell) != Some(cell)).filter_map(|cell| halo.get(&cell)).flatten()
        {
            _ = list.binary_search_by_key(number, |it| it.number).map(|index| list[index].is_woken = true);
        }
    }
}

pub(super) fn wake(
    mut commands: Commands,
    (sleepers, mut stats): (ResMut<SleepingIslands>, ResMut<SlushStats>),
    mut particles: Query<(&mut ParticleVelocity, &mut ParticleTemperature), Allow<Disabled>>,
    mut forecasts: Query<&mut ConstraintEstimate>,
    domain: Res<DefaultDomain>,
) {
    let SleepingIslands { list, halo, .. } = sleepers.into_inner();
    for sleeper in list.extract_if(.., |sleeper| sleeper.is_woken) {
        for cell in sleeper.halo(domain.params.spacing) {
            let Some(numbers) = halo.get_mut(&cell) else { continue };
            numbers.retain(|&number| number != sleeper.number);
            if numbers.is_empty() {
                halo.remove(&cell);
            }
        }
        // So that the gather and the survey of heat read them.
        let mut members = particles.iter_many_mut(&sleeper.members);
        while let Some((mut velocity, mut temperature)) = members.fetch_next() {
            velocity.set_changed();
            temperature.set_changed();
        }
        sleeper.held.iter().for_each(|held| _ = forecasts.get_mut(held.body).map(|mut it| *it = default()));
        commands.queue(move |world: &mut World| {
            for member in sleeper.members {
                _ = world.get_entity_mut(member).map(|mut member| _ = member.remove::<ParticleAsleep>());
            }
        });
    }
    stats.sleeping_particles = list.iter().map(|sleeper| sleeper.members.len()).sum();
    stats.particles += stats.sleeping_particles;
    stats.solid_particles += list.iter().map(|sleeper| sleeper.solids).sum::<usize>();
}
