//! Finds the sleeping islands that something disturbs, and hands their particles back to the gather.
//!
//! An island is disturbed by an edit to its particles, their bodies or the settings, by a wake region, and by an awake
//! particle that comes near. The systems run in `PrepareSystems::Wake`, and the observers whenever something is removed
//! or disabled. They write [`SleepingIslands`] and remove [`ParticleAsleep`].

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use super::{SleepingIsland, SleepingIslands};
use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::plugin::colliders::coupled_body::ConstraintEstimates;
use crate::plugin::domain::{DomainMember, DomainRes, DomainResMut, PerDomain, ThisDomain};
use crate::plugin::particles::asleep::{Awake, ParticleAsleep, WakeRegions};
use crate::plugin::particles::bare::BareParticle;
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
use crate::sim::sph::kernel::SUPPORT_RADIUS;

/// The most steps in which a particle's path through a tick is tested against the sleeping islands.
const MAX_PATH_SAMPLES: u32 = 64;

/// Marks a particle's island to be woken when the particle is despawned or disabled, or loses [`ParticleAsleep`].
pub(super) fn mark_island_of_particle<E: EntityEvent, B: Bundle>(
    event: On<E, B>,
    mut islands: ResMut<PerDomain<SleepingIslands>>,
    markers: Query<(&ParticleAsleep, Option<&DomainMember>), Allow<Disabled>>,
) {
    if let Ok((marker, member)) = markers.get(event.event_target())
        && let Some(domain) = DomainMember::id_of(member)
    {
        islands[domain].mark_to_wake(marker.sleeper);
    }
}

/// Marks the islands of a body's particles to be woken when the body is disabled, or loses its layers or its gravity.
pub(super) fn mark_islands_of_body<E: EntityEvent, B: Bundle>(
    event: On<E, B>,
    mut islands: ResMut<PerDomain<SleepingIslands>>,
) {
    islands
        .iter_mut()
        .flat_map(|it| &mut it.list)
        .for_each(|island| island.should_wake |= island.sources.contains(&event.event_target()));
}

/// Marks the islands to be woken whose particles or bodies have been edited since the last check.
///
/// All are marked if the game adds forces of its own, or if a setting that affects their rest has changed.
pub(crate) fn mark_edited_islands(
    islands: DomainResMut<SleepingIslands>,
    particles: Query<
        (
            Ref<ParticleAsleep>,
            (Ref<ParticlePosition>, Ref<ParticleVelocity>, Ref<ParticleMass>, Ref<ParticleVolume>),
            (Ref<Particle>, Ref<Phase>, Ref<ParticleTemperature>, Ref<ParticleMelt>, Option<Ref<ParticleColor>>),
        ),
        ThisDomain,
    >,
    bodies: Query<(Ref<ResolvedSubstance>, Option<Ref<ParticleLayers>>, Option<Ref<ParticleGravity>>)>,
    has_user_forces: Res<HasUserForces>,
    ticks: SystemChangeTick,
    domain: DomainRes<Domain>,
) {
    let params = &domain.params;
    let (islands, now) = (islands.into_inner(), ticks.this_run());
    let since = std::mem::replace(&mut islands.last_edit_check, now);
    for (markers, motion, state) in particles.contiguous_iter().into_iter().flatten() {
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
            // What the last tick wrote before a particle fell asleep is not an edit.
            for ((marker, changed), slept_at) in markers.iter().zip(changes).zip(markers.added_ticks_slice()) {
                if changed.is_newer_than(since, now) && changed.is_newer_than(*slept_at, now) {
                    islands.mark_to_wake(marker.sleeper);
                }
            }
        }
    }
    let is_edited = |&body: &Entity| {
        bodies.get(body).ok().is_none_or(|(substance, layers, gravity)| {
            let changes = [
                Some(substance.last_changed()),
                layers.map(|it| it.last_changed()),
                gravity.map(|it| it.last_changed()),
            ];
            changes.into_iter().flatten().any(|changed| changed.is_newer_than(since, now))
        })
    };
    let wakes_all = has_user_forces.prevents_sleep(params) || !islands.settings.has_same_rest_state(params);
    islands.list.iter_mut().for_each(|island| island.should_wake |= wakes_all || island.sources.iter().any(is_edited));
}

/// Marks the islands to be woken that have a particle in a wake region, or that an awake or diffuse particle may reach
/// in this tick.
pub(super) fn mark_disturbed_islands(
    islands: DomainResMut<SleepingIslands>,
    particles: Query<(Entity, &ParticlePosition, &ParticleVelocity), Awake>,
    bare: Query<(Entity, &BareParticle), ThisDomain>,
    (wake_regions, mut fixed): (DomainRes<WakeRegions>, Local<EntityHashSet>),
    domain: DomainRes<Domain>,
) {
    let Domain { params, clock, fluid, .. } = &*domain;
    let diffuse = &fluid.diffuse;
    let (SleepingIslands { list, halo, .. }, cell) = (islands.into_inner(), SUPPORT_RADIUS * params.spacing);
    list.iter_mut()
        .for_each(|island| island.should_wake |= wake_regions.iter().any(|&region| island.has_any_in(region)));
    let all_bounds =
        list.iter().fold(Aabb::EMPTY, |all_bounds, island| all_bounds.union(island.bounds)).grown(2.0 * cell);
    fixed.clear();
    fixed.extend(list.iter().flat_map(SleepingIsland::border_particles).map(|(entity, _)| entity));
    let bare = bare.iter().map(|(entity, bare)| (entity, bare.motion(entity, &domain.particles)));
    let particles = particles.iter().map(|(entity, position, velocity)| (entity, (position.0, velocity.0))).chain(bare);
    let particles = particles.filter(|(entity, _)| fixed.is_empty() || !fixed.contains(entity)).map(|it| it.1);
    let mut last = None;
    for (start, velocity) in particles.chain(diffuse.iter().map(|(_, particle)| (particle.position, particle.velocity)))
    {
        let displacement = velocity.clamp_length_max(MAX_SPEED) * clock.tick_secs();
        if !all_bounds.overlaps(Aabb::from_points([start, start + displacement])) {
            continue;
        }
        // The halo is one cell wide, so a displacement of less than half a cell needs only one sample.
        let steps = ((2.0 * displacement.length() / cell) as u32).min(MAX_PATH_SAMPLES);
        let cells = (0..=steps).map(|step| fine_cell(start + displacement * (step as f32 / steps.max(1) as f32), cell));
        for number in
            cells.filter(|&cell| last.replace(cell) != Some(cell)).filter_map(|cell| halo.get(&cell)).flatten()
        {
            _ = list.binary_search_by_key(number, |it| it.id).map(|index| list[index].should_wake = true);
        }
    }
}

/// Removes the marked islands and wakes their particles. Adds the particles that stay asleep to the statistics.
pub(super) fn wake_marked_islands(
    mut commands: Commands,
    (islands, mut stats): (DomainResMut<SleepingIslands>, DomainResMut<SlushStats>),
    mut particles: Query<(&mut ParticleVelocity, &mut ParticleTemperature), Allow<Disabled>>,
    mut estimates: DomainResMut<ConstraintEstimates>,
    mut domain: DomainResMut<Domain>,
) {
    let islands = islands.into_inner();
    for island in islands.take_islands(domain.params.spacing, |island| island.should_wake) {
        // Pieces whose particles were all despawned in their sleep are in no solid body that could notice.
        domain.solids.has_lost_bodies |=
            island.solid_count > 0 && island.members.iter().any(|&it| !particles.contains(it));
        // These are marked as changed so that the gather and the check for heat read the particles again.
        let mut members = particles.iter_many_mut(&island.members);
        while let Some((mut velocity, mut temperature)) = members.fetch_next() {
            velocity.set_changed();
            temperature.set_changed();
        }
        island.supported_bodies.iter().for_each(|supported| _ = estimates.remove(&supported.body));
        commands.queue(move |world: &mut World| {
            for member in island.members {
                _ = world.get_entity_mut(member).map(|mut member| _ = member.remove::<ParticleAsleep>());
            }
        });
    }
    stats.sleeping_particles = islands.iter().map(|island| island.members.len()).sum();
    stats.particles += stats.sleeping_particles;
    stats.solid_particles += islands.iter().map(|island| island.solid_count).sum::<usize>();
}
