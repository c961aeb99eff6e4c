//! Checks at intervals for islands that have come to rest, and puts them to sleep.
//!
//! Islands are found by union-find over the particles that touch, the solid pieces and the free rigid bodies. One
//! sleeps after its speeds have been below the thresholds at several checks in a row. The thresholds scale with
//! √(spacing × gravity), so that nothing sleeps in free fall.
//!
//! A check is planned in `PrepareSystems::PlanSleep` and made in `PublishSystems::Sleep`. It reads the last substep's
//! particles, neighbours, boundaries and contacts, writes the rest counters, and moves islands from the particle set to
//! [`SleepingIslands`].

use std::collections::BTreeMap;

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::system::{SystemChangeTick, SystemParam};
use bevy::prelude::*;

use super::{Contact, SleepingIsland, SleepingIslands, SupportedBody, Wall};
use crate::geometry::aabb::Aabb;
use crate::math::spatial_vector::SpatialVector;
use crate::math::union_find::UnionFind;
use crate::plugin::colliders::coupled_body::{ConstraintEstimate, CoupledBody};
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::{DefaultDomain, DomainOutput};
use crate::plugin::fluids::air_pockets::Enclosed;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::particles::steering::HasUserForces;
use crate::plugin::particles::{ParticleVelocity, Phase};
use crate::plugin::solids::pieces::{ParticlePiece, SolidPiece};
use crate::sim::clock::StepClock;
use crate::sim::collision::boundary::Boundaries;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::{ContactImpulse, ContactLog, ContactPartner};
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::domain::Domain;
use crate::sim::fluid::diffuse_particles::DiffuseParticles;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::{PackedPosition, PackedVelocity};
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::{OWN_WEIGHT, weight_and_fall};

/// The time between checks for islands at rest, in simulated s.
const INTERVAL: f64 = 0.25;
/// The number of checks in a row at which an island must be at rest before it sleeps.
const CHECKS_TO_SLEEP: u8 = 4;
/// The highest root mean square speed at which an island is at rest, in units of √(spacing × gravity). With that unit,
/// nothing sleeps in free fall.
const MAX_RMS_SPEED: f32 = 0.007;
/// The highest speed that any one particle may have in an island at rest, in units of √(spacing × gravity). For most
/// liquid particles it applies to the mean velocity of the neighbourhood.
const MAX_PARTICLE_SPEED: f32 = 0.05;
/// The further root mean square speed that a liquid with explicit viscosity may have in an island at rest, in units of
/// √(pressure/density). Its square is added to that of the usual limit.
///
/// Under pressure the particles go on settling into a closer packing, which moves no liquid anywhere. Pools from 8 to
/// 40 particles deep do so at 0.003 in this unit.
const USUAL_SETTLING: f32 = 0.004;
/// The highest speed of the centre of an island at rest that cannot creep, in units of √(spacing × gravity).
const DRIFT: f32 = 0.002;
/// The highest speed of the centre of an island at rest that holds a solid or a liquid with implicit viscosity, in
/// units of √(spacing × gravity). It is very low, since those go on creeping for a long time.
const CREEP: f32 = 0.0002;
/// The speed that counts as rest under any gravity, however weak, in units of `SimParams::gravity_speed_scale`. It is 4
/// mm a minute at a spacing of 5 cm. Without it, rounding alone would keep weightless particles awake.
const MIN_SPEED: f32 = 1e-4;

/// Whether this tick checks for rest, and the buffers that the check reuses.
#[derive(Resource, Default)]
pub(crate) struct SleepCheck {
    /// Whether this tick ends with a check.
    is_due: bool,
    /// Joins the slots into islands.
    groups: UnionFind,
    /// The index of each slot's island.
    numbers: Vec<u32>,
    /// The sums of each island.
    sums: Vec<Sums>,
    /// By entity: one slot of each solid piece, and one slot that touches each free rigid body.
    ties: EntityHashMap<usize>,
}

/// The sums over an island's particles that decide whether it is at rest.
#[derive(Clone, Copy)]
struct Sums {
    /// The number of particles.
    count: f32,
    /// The sum of the velocities, in m/s.
    velocity: Vec3A,
    /// The sum of the squared speeds, in m²/s².
    squared: f32,
    /// The highest squared speed, in m²/s². A liquid particle counts by its smoothed velocity, where it has one.
    fastest: f32,
    /// The sum of pressure over density for the liquid with explicit viscosity, in m²/s².
    head: f32,
    /// The weakest gravity that any particle has, in m/s².
    gravity: f32,
    /// Whether any particle is solid or has implicit viscosity.
    can_creep: bool,
    /// The box around the particles.
    bounds: Aabb,
    /// The number of checks in a row at which all the particles have been at rest.
    calm: u8,
}

impl Sums {
    /// The sums of an island with no particles.
    const EMPTY: Self = Self {
        count: 0.0,
        velocity: Vec3A::ZERO,
        squared: 0.0,
        fastest: 0.0,
        head: 0.0,
        gravity: f32::MAX,
        can_creep: false,
        bounds: Aabb::EMPTY,
        calm: CHECKS_TO_SLEEP,
    };

    /// Adds the particle in a slot.
    fn add(&mut self, particles: &ParticleSet, slot: usize, context: &SleepContext) {
        let (velocity, meta) = (particles.velocities[slot], particles.metadata[slot]);
        let squared_speed = Vec3A::from_vec4(velocity).length_squared();
        (self.count, self.velocity) = (self.count + 1.0, self.velocity + Vec3A::from_vec4(velocity));
        let can_creep = meta.is_solid || velocity.is_implicit();
        let pressure_over_density = if can_creep {
            0.0
        } else {
            particles.pressures[slot] * particles.positions[slot].inverse_mass() * context.settings.cell_volume()
        };
        (self.squared, self.head) = (self.squared + squared_speed, self.head + pressure_over_density);
        // Once an island is too fast to sleep, it does not matter by how much, so the smoothing is skipped.
        if squared_speed > self.fastest
            && self.fastest <= (MAX_PARTICLE_SPEED * context.settings.gravity_speed_scale()).powi(2)
        {
            let smoothed = context.flow_at(particles, slot).filter(|_| !can_creep);
            self.fastest = self.fastest.max(smoothed.map_or(squared_speed, Vec3::length_squared));
        }
        self.gravity = self.gravity.min(particles.source(slot).gravity.length());
        self.can_creep |= can_creep;
        self.bounds = self.bounds.union(Aabb::around([particles.positions[slot].truncate()]));
        self.calm = self.calm.min(particles.cold_data(meta.entity).rest_counter);
    }

    /// Whether the root mean square speed, the highest speed and the mean velocity are all within their limits.
    fn is_calm(&self, params: &SimParams) -> bool {
        let unit = (params.spacing * self.gravity).sqrt();
        let limit = |factor: f32| (factor * unit).max(MIN_SPEED * params.gravity_speed_scale());
        self.squared <= self.count * limit(MAX_RMS_SPEED).powi(2) + self.head * USUAL_SETTLING.powi(2)
            && self.fastest.sqrt() <= limit(MAX_PARTICLE_SPEED)
            && self.velocity.length() / self.count <= limit(if self.can_creep { CREEP } else { DRIFT })
    }
}

/// Decides whether this tick ends with a check for rest.
///
/// A tick in which an island may fall asleep logs all its contacts, since a game may ask for those of a sleeping island
/// at any time.
pub(super) fn plan(
    mut check: ResMut<SleepCheck>,
    has_user_forces: Res<HasUserForces>,
    domain: Res<DefaultDomain>,
    mut output: ResMut<DomainOutput>,
) {
    let Domain { params, clock, particles, .. } = &**domain;
    let contact_log = &mut output.contact_log;
    let [start, end] =
        [0.0, clock.tick()].map(|ahead| ((clock.elapsed_secs_f64() + f64::from(ahead)) / INTERVAL) as u64);
    check.is_due = params.sleep && !has_user_forces.prevents_sleep(params) && end > start;
    contact_log.records_all = check.is_due
        && particles.metadata[..particles.count]
            .iter()
            .any(|meta| particles.cold_data(meta.entity).rest_counter >= CHECKS_TO_SLEEP - 1);
}

/// Everything that decides whether particles may sleep, besides the particles themselves.
struct SleepContext<'a, 'w, 's> {
    pairs: &'a NeighborLists,
    walls: &'a Boundaries,
    colliders: &'a ColliderSet,
    bodies: &'a SolverBodies,
    blows: &'a ContactLog,
    stirs: &'a WakeRegions,
    flecks: &'a DiffuseParticles,
    solids: &'a SolidBodies,
    settings: &'a SimParams,
    clock: &'a StepClock,
    entities: &'a SleepEntities<'w, 's>,
}

/// The components that the check reads: the particles' pieces, and the rigid bodies' states and poses.
#[derive(SystemParam)]
pub(super) struct SleepEntities<'w, 's> {
    owners: Query<'w, 's, &'static ParticlePiece>,
    coupled: Query<'w, 's, (&'static CoupledBody, &'static ConstraintEstimate)>,
    shapes: ShapeResolver<'w, 's>,
}

/// If a check is due, updates each particle's rest counter, and puts the islands to sleep that have rested long enough.
///
/// An island is not at rest while spray or foam is near it, or while any of its particles is in a wake region.
pub(super) fn look(
    mut commands: Commands,
    check: ResMut<SleepCheck>,
    mut islands: ResMut<SleepingIslands>,
    (mut components, mut pieces): (
        Query<(&mut ParticleVelocity, &Phase, Has<Enclosed>, Option<&Crystal>)>,
        Query<&mut SolidPiece>,
    ),
    entities: SleepEntities,
    wake_regions: Res<WakeRegions>,
    output: Res<DomainOutput>,
    ticks: SystemChangeTick,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, solids, .. } = &mut **domain;
    let context = SleepContext {
        pairs: neighbors,
        walls: &collision.boundaries,
        colliders: &collision.colliders,
        bodies: &collision.bodies,
        blows: &output.contact_log,
        stirs: &wake_regions,
        flecks: &fluid.diffuse,
        solids,
        settings: params,
        clock,
        entities: &entities,
    };
    let (check, spacing) = (check.into_inner(), context.settings.spacing);
    if !check.is_due || context.clock.substeps() == 0 {
        return;
    }
    check.find_groups(particles, &context);
    let SleepCheck { numbers: island_of_slot, sums, ties: slot_of_entity, .. } = check;
    for sum in &mut *sums {
        let has_foam =
            || context.flecks.iter().any(|(_, diffuse)| sum.bounds.grown(2.0 * spacing).contains(diffuse.position));
        sum.calm = if sum.is_calm(context.settings) && !has_foam() { (sum.calm + 1).min(CHECKS_TO_SLEEP) } else { 0 };
    }
    for (slot, &number) in island_of_slot.iter().enumerate() {
        let (sum, position) = (&mut sums[number as usize], particles.positions[slot].truncate());
        // An island stays awake if it has gas that is not enclosed, which ages, or a lattice with a break that may
        // still heal, or a particle that has been despawned since the last substep.
        let is_steady = |(_, phase, is_enclosed, crystal): (_, &Phase, bool, Option<&Crystal>)| {
            (*phase != Phase::Gas || is_enclosed) && !crystal.is_some_and(Crystal::is_healing)
        };
        let is_changing = || !components.get(particles.metadata[slot].entity).is_ok_and(is_steady);
        if sum.calm > 0 && (context.stirs.iter().any(|region| region.contains(position)) || is_changing()) {
            sum.calm = 0;
        }
    }
    let mut resting = BTreeMap::<u32, Vec<usize>>::new();
    for (slot, &number) in island_of_slot.iter().enumerate() {
        let rest_counter = sums[number as usize].calm;
        particles.cold_data_mut(particles.metadata[slot].entity).rest_counter = rest_counter;
        if rest_counter == CHECKS_TO_SLEEP && context.blows.records_all {
            resting.entry(number).or_default().push(slot);
        }
    }
    if resting.is_empty() {
        return;
    }
    if islands.is_empty() {
        (islands.settings, islands.checked) = ((**context.settings).clone(), ticks.this_run());
    }
    for (island, slots) in
        context.make_sleepers(particles, &resting, island_of_slot, slot_of_entity).into_iter().zip(resting.values())
    {
        for (&member, &slot) in island.members.iter().zip(slots) {
            // Change detection is bypassed, since this would look like an edit. Waking marks it as changed.
            _ = components.get_mut(member).map(|(mut velocity, ..)| velocity.bypass_change_detection().0 = Vec3::ZERO);
            if let Ok(mut piece) =
                context.entities.owners.get(member).map_err(drop).and_then(|it| pieces.get_mut(it.0).map_err(drop))
            {
                (piece.velocity, piece.angular_velocity) = (Vec3::ZERO, Vec3::ZERO);
            }
            particles.remove(slot);
        }
        commands.try_insert_batch(islands.admit(island, spacing));
    }
}

impl SleepCheck {
    /// Groups the awake particles into islands, and takes each island's sums.
    ///
    /// Particles are joined if they touch, are in one solid piece, or touch the same free rigid body.
    fn find_groups(&mut self, particles: &ParticleSet, context: &SleepContext) {
        let Self { groups: union_find, numbers: island_of_slot, sums, ties: slot_of_entity, .. } = self;
        union_find.reset(particles.count);
        slot_of_entity.clear();
        particles.join_cells(|a, b| union_find.link(a, b));
        for (slot, meta) in
            particles.metadata[..particles.count].iter().enumerate().filter(|(_, it)| it.is_merged || it.is_solid)
        {
            match context.entities.owners.get(meta.entity) {
                Ok(piece) => union_find.link(slot, *slot_of_entity.entry(piece.0).or_insert(slot)),
                Err(_) => context
                    .pairs
                    .neighbors(slot)
                    .filter(|&it| it < particles.count)
                    .for_each(|it| union_find.link(slot, it)),
            }
        }
        let mut link_to_body = |slot: usize, collider: u32| {
            if let Some(body) = context.colliders[collider as usize].body {
                union_find.link(slot, *slot_of_entity.entry(context.bodies[body as usize].entity).or_insert(slot));
            }
        };
        context.walls.for_each_sample(|sample, slot| link_to_body(slot, sample.collider));
        context.walls.planes().for_each(|(slot, plane)| link_to_body(slot, plane.collider));
        union_find.number(island_of_slot);
        sums.clear();
        sums.reserve(64 + particles.count / 64);
        for (slot, &number) in island_of_slot.iter().enumerate() {
            sums.extend((number as usize == sums.len()).then_some(Sums::EMPTY));
            sums[number as usize].add(particles, slot, context);
        }
    }
}

impl SleepContext<'_, '_, '_> {
    /// The kernel-weighted mean velocity around a liquid particle, in m/s.
    ///
    /// This filters out its slipping into a closer packing, which some particle in a large pool is always doing. It is
    /// `None` beside anything that may sink or rise: a solid, a free rigid body or a liquid of another density.
    fn flow_at(&self, particles: &ParticleSet, slot: usize) -> Option<Vec3> {
        if self.walls.samples_of(slot).any(|(_, sample)| self.colliders[sample.collider as usize].body.is_some()) {
            return None;
        }
        let (own, mut sum, mut total) =
            (particles.positions[slot], particles.velocities[slot].truncate() * OWN_WEIGHT, OWN_WEIGHT);
        for other in self.pairs.neighbors(slot).filter(|&other| other < particles.count) {
            let (position, meta) = (particles.positions[other], particles.metadata[other]);
            if meta.is_solid || (position.inverse_mass() / own.inverse_mass() - 1.0).abs() > 0.01 {
                return None;
            }
            let distance = (position - own).truncate().length() / (self.settings.spacing * meta.size());
            let weight = weight_and_fall(distance).0.max(0.0);
            (sum, total) = (sum + particles.velocities[other].truncate() * weight, total + weight);
        }
        Some(sum / total)
    }

    /// Builds a [`SleepingIsland`] for each of the `resting` islands, with its boundaries, stresses, contacts and
    /// supported bodies.
    ///
    /// `resting` holds each one's slots by its index. The last two parameters are the fields of [`SleepCheck`].
    fn make_sleepers(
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
        for (chunk, first) in self.walls.iter().zip((0..).step_by(CHUNK)) {
            for (sample, (index, member)) in
                chunk.samples.iter().filter_map(|it| Some((it, island_and_member[first + it.place as usize]?)))
            {
                islands[index].walls.push(Wall {
                    member,
                    toward: sample.gradient.normalize_or_zero(),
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
        for record in &self.blows.records {
            let Some((index, member)) = particles.slot(record.particle).and_then(|slot| island_and_member[slot]) else {
                continue;
            };
            let body = &particles.sources[record.source as usize];
            let (other, serial, part) = match record.other {
                ContactPartner::Collider(partner) => (
                    self.colliders[partner as usize].entity,
                    self.colliders[partner as usize].serial,
                    Some(self.colliders[partner as usize].part),
                ),
                ContactPartner::Body(partner) => {
                    (particles.sources[partner as usize].entity, particles.sources[partner as usize].serial, None)
                }
            };
            let contact = impulses.entry((index, body.serial, serial, part)).or_insert((body.entity, other, default()));
            contact.2.entry(member).or_default().push(record.contact);
        }
        for ((index, _, _, part), (body, other, members)) in impulses {
            let impulses =
                members.into_iter().map(|(member, impulses)| (member, steady(&impulses, self.clock.done()))).collect();
            islands[index].contacts.push(Contact { body, other, part, blows: impulses });
        }
        for body in self.bodies.iter().map(|body| body.entity) {
            if let Some(((index, _), supported)) =
                slot_of_entity.get(&body).and_then(|&slot| island_and_member[slot]).zip(self.hold(body))
            {
                islands[index].held.push(supported);
            }
        }
        islands
    }

    /// Records how a rigid body is supported. At rest, the particles give it just the acceleration that cancels gravity
    /// and the engine's joints and contacts.
    fn hold(&self, body: Entity) -> Option<SupportedBody<Entity>> {
        let ((coupled, estimate), (pose, _)) =
            (self.entities.coupled.get(body).ok()?, self.entities.shapes.frame(body).ok()?);
        let gravity = SpatialVector::new(coupled.gravity.unwrap_or(self.settings.gravity), Vec3::ZERO);
        Some(SupportedBody { body, pose, acceleration: (estimate.reaction() + gravity) * -1.0 })
    }
}

/// Sums one particle's contacts over a tick of `duration` seconds into one, with the impulse per second. It has the
/// normal and the gap of the nearest contact, and no closing speed.
fn steady(contacts: &[ContactImpulse], duration: f32) -> ContactImpulse {
    let nearest = contacts
        .iter()
        .fold(contacts[0], |nearest, &contact| if contact.gap < nearest.gap { contact } else { nearest });
    ContactImpulse {
        impulse: contacts.iter().map(|contact| contact.impulse).sum::<Vec3>() / duration,
        closing: 0.0,
        ..nearest
    }
}
