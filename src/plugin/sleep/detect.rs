//! Checks at intervals for islands that have come to rest, and puts them to sleep.
//!
//! Islands are found by union-find over the particles that touch, the solid pieces and the free rigid bodies. One
//! sleeps after its speeds have been below the thresholds at several checks in a row.
//!
//! A check is planned in `PrepareSystems::PlanSleep` and made in `PublishSystems::Sleep`. It reads the last substep's
//! particles, neighbours, boundaries and contacts, writes the rest counters, and moves islands from the particle set to
//! [`SleepingIslands`].

use std::collections::BTreeMap;

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;

use super::border::BorderColumn;
use super::columns::{ColumnState, Columns};
use super::rest::{IslandSums, SleepContext, SleepEntities};
use super::{RestingBoundary, RestingContact, SleepingIsland, SleepingIslands};
use crate::math::union_find::UnionFind;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::fluids::air_pockets::Enclosed;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::particles::bare::{BareParticle, insert_components};
use crate::plugin::particles::steering::HasUserForces;
use crate::plugin::particles::{ParticleVelocity, Phase};
use crate::plugin::solids::pieces::SolidPiece;
use crate::sim::collision::contact_log::{ContactImpulse, ContactPartner};
use crate::sim::domain::Domain;
use crate::sim::output::TickOutput;
use crate::sim::particles::packed::PackedVelocity;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::sph::CHUNK;
use crate::sim::tuning::MIN_PARTIAL_SLEEP_PARTICLES;
use crate::sim::tuning::{CHECKS_TO_SLEEP, SLEEP_CHECK_INTERVAL, SLEEP_MAX_DRIFT_SPEED, SLEEP_MAX_RMS_SPEED};

/// Whether this tick checks for rest, and the buffers that the check reuses.
#[derive(Default)]
pub(crate) struct SleepCheck {
    /// Whether this tick ends with a check.
    is_due: bool,
    /// Joins the slots into islands.
    union_find: UnionFind,
    /// The index of each slot's island.
    island_of_slot: Vec<u32>,
    /// The sums of each island.
    sums: Vec<IslandSums>,
    /// By entity: one slot of each solid piece, and one slot that touches each free rigid body.
    slot_of_entity: EntityHashMap<usize>,
    columns: Columns,
}

/// Decides whether this tick ends with a check for rest.
///
/// A tick in which an island may fall asleep logs all its contacts, since a game may ask for those of a sleeping island
/// at any time.
pub(super) fn plan_check(
    mut check: DomainResMut<SleepCheck>,
    has_user_forces: Res<HasUserForces>,
    domain: DomainRes<Domain>,
    mut output: DomainResMut<TickOutput>,
) {
    let Domain { params, clock, particles, .. } = &*domain;
    let contact_log = &mut output.contact_log;
    let [start, end] = [0.0, clock.tick_secs()]
        .map(|ahead| ((clock.elapsed_secs_f64() + f64::from(ahead)) / SLEEP_CHECK_INTERVAL) as u64);
    check.is_due = params.sleep && !has_user_forces.prevents_sleep(params) && end > start;
    contact_log.records_all = check.is_due
        && particles.metadata[..particles.count].iter().any(|meta| {
            let cold_data = particles.cold_data(meta.entity);
            cold_data.rest_counter.max(if meta.is_fixed { 0 } else { cold_data.column_rest_counter })
                >= CHECKS_TO_SLEEP - 1
        });
}

/// If a check is due, updates each particle's rest counter, and puts the islands to sleep that have rested long enough.
///
/// An island is not at rest while spray or foam is near it, or while any of its particles is in a wake region.
pub(super) fn check_for_rest(
    mut commands: Commands,
    check: DomainResMut<SleepCheck>,
    mut islands: DomainResMut<SleepingIslands>,
    (mut components, mut pieces, mut bare): (
        Query<(&mut ParticleVelocity, &Phase, Has<Enclosed>, Option<&Crystal>)>,
        Query<&mut SolidPiece>,
        Query<&mut BareParticle>,
    ),
    entities: SleepEntities,
    wake_regions: DomainRes<WakeRegions>,
    output: DomainRes<TickOutput>,
    ticks: SystemChangeTick,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, solids, viscoelastic, .. } = &mut *domain;
    let context = SleepContext {
        neighbors,
        boundaries: &collision.boundaries,
        colliders: &collision.colliders,
        bodies: &collision.bodies,
        contact_log: &output.contact_log,
        wake_regions: &wake_regions,
        diffuse: &fluid.diffuse,
        materials: &fluid.materials,
        has_viscoelastic: !viscoelastic.is_empty(),
        solids,
        params,
        clock,
        entities: &entities,
    };
    let (check, spacing) = (check.into_inner(), context.params.spacing);
    if !check.is_due || context.clock.substeps() == 0 {
        return;
    }
    check.build_islands(particles, &context);
    let SleepCheck { island_of_slot, sums, slot_of_entity, columns, .. } = check;
    for sum in &mut *sums {
        let has_foam =
            || context.diffuse.iter().any(|(_, diffuse)| sum.bounds.grown(2.0 * spacing).contains(diffuse.position));
        sum.rest_counter = if sum.is_at_rest(context.params, SLEEP_MAX_RMS_SPEED, SLEEP_MAX_DRIFT_SPEED) && !has_foam()
        {
            (sum.rest_counter + 1).min(CHECKS_TO_SLEEP)
        } else {
            0
        };
    }
    // Particles stay awake with gas that is not enclosed, which ages, or a lattice with a break that may still heal, or
    // a particle that has been despawned since the last substep.
    let is_steady = |(_, phase, is_enclosed, crystal): (_, &Phase, bool, Option<&Crystal>)| {
        (*phase != Phase::Gas || is_enclosed) && !crystal.is_some_and(Crystal::is_healing)
    };
    let is_disturbed = |particles: &ParticleSet, slot: usize| {
        let entity = particles.metadata[slot].entity;
        context.wake_regions.iter().any(|region| region.contains(particles.positions[slot].truncate()))
            || !(components.get(entity).is_ok_and(is_steady) || bare.contains(entity))
    };
    for (slot, &number) in island_of_slot.iter().enumerate() {
        if sums[number as usize].rest_counter > 0 && is_disturbed(particles, slot) {
            sums[number as usize].rest_counter = 0;
        }
    }
    columns.update(particles, &context, is_disturbed);
    let mut resting = BTreeMap::<u32, Vec<usize>>::new();
    for (slot, &number) in island_of_slot.iter().enumerate() {
        let rest_counter = sums[number as usize].rest_counter;
        particles.cold_data_mut(particles.metadata[slot].entity).rest_counter = rest_counter;
        if rest_counter == CHECKS_TO_SLEEP && context.contact_log.records_all {
            resting.entry(number).or_default().push(slot);
        }
    }
    let mut borders = BTreeMap::new();
    if context.contact_log.records_all {
        borders = add_resting_parts(&mut resting, columns, particles, (island_of_slot, sums));
    }
    // A part that is about to wake must not take in what falls asleep beside it.
    if resting.is_empty() || islands.iter().any(|island| island.should_wake && !island.border.is_empty()) {
        return;
    }
    if islands.is_empty() {
        (islands.settings, islands.last_edit_check) = ((**context.params).clone(), ticks.this_run());
    }

    let new_islands = context.build_sleeping_islands(particles, &resting, island_of_slot, slot_of_entity);
    for (mut island, (number, slots)) in new_islands.into_iter().zip(&resting) {
        let is_beside = |(entity, _)| particles.slot(entity).is_some_and(|slot| island_of_slot[slot] == *number);
        let other_parts = islands.take_islands(spacing, |other| other.border_particles().any(is_beside));
        for (&member, &slot) in island.members.iter().zip(slots) {
            // Change detection is bypassed, since this would look like an edit. Waking marks it as changed.
            _ = components.get_mut(member).map(|(mut velocity, ..)| velocity.bypass_change_detection().0 = Vec3::ZERO);
            if let Ok(owner) = entities.particle_pieces.get(member)
                && let Ok(mut piece) = pieces.get_mut(owner.0)
            {
                (piece.velocity, piece.angular_velocity) = (Vec3::ZERO, Vec3::ZERO);
            }
            particles.velocities[slot] = Vec4::ZERO;
            _ = bare.get_mut(member).map(|mut bare| bare.leave_slot(slot, particles));
            particles.remove(slot);
        }
        // Sleeping particles cost nothing with their components, and all that serves them reads those.
        let bare_members = Vec::from_iter(island.members.iter().copied().filter(|&member| bare.contains(member)));
        commands.queue(move |world: &mut World| insert_components(world, &bare_members));
        // A body that drifted while the island was awake may have used up nearly all of the distance that wakes it.
        for supported in &island.supported_bodies {
            collision.colliders.reset_wake_poses(supported.body);
        }
        island.border = borders.remove(number).unwrap_or_default();
        for &(entity, _) in island.border.iter().flat_map(|column| &column.particles) {
            let slot = particles.last_known_slot(entity).unwrap_or_default();

            particles.velocities[slot] = particles.velocities[slot].with_velocity(Vec3::ZERO);
            _ = components.get_mut(entity).map(|(mut velocity, ..)| velocity.0 = Vec3::ZERO);
        }
        other_parts.into_iter().for_each(|other| island.merge(other));
        island.border.iter_mut().for_each(|column| column.particles.retain(|it| particles.slot(it.0).is_some()));
        island.border.retain(|column| !column.particles.is_empty());
        commands.try_insert_batch(islands.add_island(island, spacing));
    }
}

/// Adds the slots of the parts that fall asleep to `resting`, for the islands that do not as a whole. Returns the new
/// columns of each one's border.
fn add_resting_parts(
    resting: &mut BTreeMap<u32, Vec<usize>>,
    columns: &Columns,
    particles: &ParticleSet,
    (island_of_slot, sums): (&[u32], &[IslandSums]),
) -> BTreeMap<u32, Vec<BorderColumn<Entity>>> {
    let slots_in = |wanted: ColumnState| {
        let slots = columns.by_slot().zip(island_of_slot).enumerate();
        slots.filter_map(move |(slot, ((column, state), &number))| (state == wanted).then_some((slot, column, number)))
    };
    let (mut parts, mut borders) = (BTreeMap::<u32, Vec<usize>>::new(), BTreeMap::<u32, BTreeMap<u32, Vec<_>>>::new());
    if slots_in(ColumnState::Asleep).count() >= MIN_PARTIAL_SLEEP_PARTICLES {
        slots_in(ColumnState::Asleep).for_each(|(slot, _, number)| parts.entry(number).or_default().push(slot));
    }
    // An island with no restless part waits until it passes the stricter test for sleeping as a whole.
    parts.retain(|number, slots| {
        (MIN_PARTIAL_SLEEP_PARTICLES..sums[*number as usize].count as usize).contains(&slots.len())
            && !resting.contains_key(number)
    });
    for (slot, column, number) in slots_in(ColumnState::Border).filter(|it| parts.contains_key(&it.2)) {
        let (meta, position) = (particles.metadata[slot], particles.positions[slot].truncate());
        if !meta.is_fixed {
            borders.entry(number).or_default().entry(column).or_default().push((meta.entity, position));
        }
    }
    resting.append(&mut parts);
    let to_column = |particles| BorderColumn { particles, head: 0.0 };
    borders.into_iter().map(|(number, columns)| (number, columns.into_values().map(to_column).collect())).collect()
}

impl SleepCheck {
    /// Groups the awake particles into islands, and takes each island's sums.
    ///
    /// Particles are joined if they touch, are in one solid piece, or touch the same free rigid body.
    fn build_islands(&mut self, particles: &ParticleSet, context: &SleepContext) {
        let Self { union_find, island_of_slot, sums, slot_of_entity, .. } = self;
        union_find.reset(particles.count);
        slot_of_entity.clear();
        particles.link_adjacent_cells(|a, b| union_find.union(a, b));
        for (slot, meta) in
            particles.metadata[..particles.count].iter().enumerate().filter(|(_, it)| it.is_merged || it.is_solid)
        {
            match context.entities.particle_pieces.get(meta.entity) {
                Ok(piece) => union_find.union(slot, *slot_of_entity.entry(piece.0).or_insert(slot)),
                Err(_) => context
                    .neighbors
                    .neighbors(slot)
                    .filter(|&it| it < particles.count)
                    .for_each(|it| union_find.union(slot, it)),
            }
        }
        let mut link_to_body = |slot: usize, collider: u32| {
            if let Some(body) = context.colliders[collider as usize].body {
                union_find.union(slot, *slot_of_entity.entry(context.bodies[body as usize].entity).or_insert(slot));
            }
        };
        context.boundaries.for_each_sample(|sample, slot| link_to_body(slot, sample.collider));
        context.boundaries.planes().for_each(|(slot, plane)| link_to_body(slot, plane.collider));
        union_find.label_sets(island_of_slot);
        sums.clear();
        sums.reserve(64 + particles.count / 64);
        for (slot, &number) in island_of_slot.iter().enumerate() {
            sums.extend((number as usize == sums.len()).then_some(IslandSums::EMPTY));
            sums[number as usize].add(particles, slot, context);
        }
    }
}

impl SleepContext<'_, '_, '_> {
    /// Builds a [`SleepingIsland`] for each of the `resting` islands, with its boundaries, stresses, contacts and
    /// supported bodies.
    ///
    /// `resting` holds each one's slots by its index. The last two parameters are the fields of [`SleepCheck`].
    fn build_sleeping_islands(
        &self,
        particles: &ParticleSet,
        resting: &BTreeMap<u32, Vec<usize>>,
        island_of_slot: &[u32],
        slot_of_entity: &EntityHashMap<usize>,
    ) -> Vec<SleepingIsland> {
        let describe = |&slot: &usize| {
            let meta = particles.metadata[slot];
            (meta.entity, particles.source(slot).entity, particles.positions[slot].truncate(), meta.is_solid)
        };
        let mut islands: Vec<_> =
            resting.values().map(|slots| SleepingIsland::new(slots.iter().map(describe))).collect();
        let mut island_and_member = vec![None; island_of_slot.len()];
        for (index, slots) in resting.values().enumerate() {
            slots.iter().zip(0..).for_each(|(&slot, member)| island_and_member[slot] = Some((index, member)));
        }
        for (chunk, first) in self.boundaries.iter().zip((0..).step_by(CHUNK)) {
            for (sample, (index, member)) in
                chunk.samples.iter().filter_map(|it| Some((it, island_and_member[first + it.local_index as usize]?)))
            {
                islands[index].boundaries.push(RestingBoundary {
                    member,
                    direction: sample.gradient.normalize_or_zero(),
                    distance: sample.distance,
                });
            }
        }
        for (particle, stress) in self
            .solids
            .stresses(|particle| particles.slot(particle).is_some_and(|slot| island_and_member[slot].is_some()))
        {
            let indices = particles.slot(particle).and_then(|slot| island_and_member[slot]);
            indices.into_iter().for_each(|(index, member)| islands[index].stresses.push((member, stress)));
        }
        // The contacts are ordered by spawn index and not by entity, since sums are taken in this order.
        let mut impulses = BTreeMap::<_, (Entity, Entity, BTreeMap<u32, Vec<ContactImpulse>>)>::new();
        for record in &self.contact_log.records {
            let Some((index, member)) = particles.slot(record.particle).and_then(|slot| island_and_member[slot]) else {
                continue;
            };
            let body = &particles.sources[record.source as usize];
            let (other, spawn_index, part) = match record.partner {
                ContactPartner::Collider(partner) => (
                    self.colliders[partner as usize].entity,
                    self.colliders[partner as usize].spawn_index,
                    Some(self.colliders[partner as usize].part),
                ),
                ContactPartner::Source(partner) => {
                    (particles.sources[partner as usize].entity, particles.sources[partner as usize].spawn_index, None)
                }
            };
            let contact =
                impulses.entry((index, body.spawn_index, spawn_index, part)).or_insert((body.entity, other, default()));
            contact.2.entry(member).or_default().push(record.contact);
        }
        for ((index, _, _, part), (body, other, members)) in impulses {
            let impulses = members
                .into_iter()
                .map(|(member, impulses)| (member, resting_contact(&impulses, self.clock.elapsed_in_tick())))
                .collect();
            islands[index].contacts.push(RestingContact { body, other, part, impulses });
        }
        for body in self.bodies.iter().map(|body| body.entity) {
            if let Some(((index, _), supported)) = slot_of_entity
                .get(&body)
                .and_then(|&slot| island_and_member[slot])
                .zip(self.entities.bodies.at_rest(body, self.params))
            {
                islands[index].supported_bodies.push(supported);
            }
        }
        islands
    }
}

/// Sums one particle's contacts over a tick of `duration` seconds into one, with the impulse per second. It has the
/// normal and the gap of the nearest contact, and no closing speed.
fn resting_contact(contacts: &[ContactImpulse], duration: f32) -> ContactImpulse {
    let nearest = contacts
        .iter()
        .fold(contacts[0], |nearest, &contact| if contact.gap < nearest.gap { contact } else { nearest });
    ContactImpulse {
        impulse: contacts.iter().map(|contact| contact.impulse).sum::<Vec3>() / duration,
        closing_speed: 0.0,
        ..nearest
    }
}
