//! Looks now and then for groups of particles that have come to rest, and puts them to sleep.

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
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::{OWN_WEIGHT, weight_and_fall};

/// Between looks, in simulated s.
const INTERVAL: f64 = 0.25;
/// A group sleeps once it has been calm at so many looks in a row.
const CHECKS_TO_SLEEP: u8 = 4;
/// The root mean square and the highest of the speeds that are calm, in √(spacing × gravity), so that nothing sleeps
/// in mid-flight.
const MAX_RMS_SPEED: f32 = 0.007;
const MAX_PARTICLE_SPEED: f32 = 0.05;
/// Under pressure the particles of a thin liquid go on settling into a closer packing, which moves no liquid anywhere.
/// Pools from 8 to 40 deep do so at 0.003 times √(pressure/density) as a root mean square. So this much more is calm,
/// in that unit.
const USUAL_SETTLING: f32 = 0.004;
/// Of the centre of mass. Thick liquids and solids must be far slower, since they creep on for long.
const DRIFT: f32 = 0.002;
const CREEP: f32 = 0.0002;
/// This many settling speeds are calm under any gravity, however weak: 4 mm a minute at a spacing of 5 cm. Else
/// rounding alone would keep what is weightless awake.
const MIN_SPEED: f32 = 1e-4;

#[derive(Resource, Default)]
pub(crate) struct SleepCheck {
    is_due: bool,
    groups: UnionFind,
    /// The group of each slot.
    numbers: Vec<u32>,
    sums: Vec<Sums>,
    /// A slot of each piece, and one that touches each free body.
    ties: EntityHashMap<usize>,
}

#[derive(Clone, Copy)]
struct Sums {
    count: f32,
    velocity: Vec3A,
    /// Of the speeds, in m²/s². The highest is that of the flow.
    squared: f32,
    fastest: f32,
    /// Pressure over density, summed over thin liquid, in m²/s².
    head: f32,
    /// The weakest, in m/s².
    gravity: f32,
    can_creep: bool,
    bounds: Aabb,
    /// For how many looks all its particles have been calm.
    calm: u8,
}

impl Sums {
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

    fn add(&mut self, particles: &ParticleSet, slot: usize, around: &SleepContext) {
        let (velocity, who) = (particles.velocities[slot], particles.metadata[slot]);
        let squared = Vec3A::from_vec4(velocity).length_squared();
        (self.count, self.velocity) = (self.count + 1.0, self.velocity + Vec3A::from_vec4(velocity));
        let can_creep = who.is_solid || velocity.w < 0.0;
        let head = if can_creep {
            0.0
        } else {
            particles.pressures[slot] * particles.positions[slot].w * around.settings.cell_volume()
        };
        (self.squared, self.head) = (self.squared + squared, self.head + head);
        // Once a group is too fast to sleep, it matters no more by how much.
        if squared > self.fastest
            && self.fastest <= (MAX_PARTICLE_SPEED * around.settings.gravity_speed_scale()).powi(2)
        {
            let flow = around.flow_at(particles, slot).filter(|_| !can_creep);
            self.fastest = self.fastest.max(flow.map_or(squared, Vec3::length_squared));
        }
        self.gravity = self.gravity.min(particles.source(slot).gravity.length());
        self.can_creep |= can_creep;
        self.bounds = self.bounds.union(Aabb::around([particles.positions[slot].truncate()]));
        self.calm = self.calm.min(particles.cold_data(who.entity).rest_counter);
    }

    fn is_calm(&self, params: &SimParams) -> bool {
        let unit = (params.spacing * self.gravity).sqrt();
        let limit = |share: f32| (share * unit).max(MIN_SPEED * params.gravity_speed_scale());
        self.squared <= self.count * limit(MAX_RMS_SPEED).powi(2) + self.head * USUAL_SETTLING.powi(2)
            && self.fastest.sqrt() <= limit(MAX_PARTICLE_SPEED)
            && self.velocity.length() / self.count <= limit(if self.can_creep { CREEP } else { DRIFT })
    }
}

/// A tick that may end in sleep logs all its blows, since a game may ask for a sleeper's contacts at any time.
pub(super) fn plan(
    mut look: ResMut<SleepCheck>,
    is_steered: Res<HasUserForces>,
    domain: Res<DefaultDomain>,
    mut output: ResMut<DomainOutput>,
) {
    let Domain { params, clock, particles, .. } = &**domain;
    let contact_log = &mut output.contact_log;
    let [start, end] =
        [0.0, clock.tick()].map(|ahead| ((clock.elapsed_secs_f64() + f64::from(ahead)) / INTERVAL) as u64);
    look.is_due = params.sleep && !is_steered.0 && end > start;
    contact_log.records_all = look.is_due
        && particles.metadata[..particles.count]
            .iter()
            .any(|who| particles.cold_data(who.entity).rest_counter >= CHECKS_TO_SLEEP - 1);
}

/// All that decides whether particles may sleep, besides the particles themselves.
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

#[derive(SystemParam)]
pub(super) struct SleepEntities<'w, 's> {
    owners: Query<'w, 's, &'static ParticlePiece>,
    coupled: Query<'w, 's, (&'static CoupledBody, &'static ConstraintEstimate)>,
    shapes: ShapeResolver<'w, 's>,
}

pub(super) fn look(
    mut commands: Commands,
    look: ResMut<SleepCheck>,
    mut sleepers: ResMut<SleepingIslands>,
    (mut particles, mut pieces): (
        Query<(&mut ParticleVelocity, &Phase, Has<Enclosed>, Option<&Crystal>)>,
        Query<&mut SolidPiece>,
    ),
    entities: SleepEntities,
    wake_regions: Res<WakeRegions>,
    output: Res<DomainOutput>,
    ticks: SystemChangeTick,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles: set, neighbors, collision, fluid, solids, .. } = &mut **domain;
    let around = SleepContext {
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
    let (look, spacing) = (look.into_inner(), around.settings.spacing);
    if !look.is_due || around.clock.substeps() == 0 {
        return;
    }
    look.find_groups(set, &around);
    let SleepCheck { numbers, sums, ties, .. } = look;
    for sum in &mut *sums {
        let has_foam =
            || around.flecks.iter().any(|(_, fleck)| sum.bounds.grown(2.0 * spacing).contains(fleck.position));
        sum.calm = if sum.is_calm(around.settings) && !has_foam() { (sum.calm + 1).min(CHECKS_TO_SLEEP) } else { 0 };
    }
    for (slot, &number) in numbers.iter().enumerate() {
        let (sum, point) = (&mut sums[number as usize], set.positions[slot].truncate());
        // Gas ages unless it is shut in, a lattice's fresh break does too, and a particle may have gone since the last substep.
        let is_lasting = |(_, phase, is_enclosed, crystal): (_, &Phase, bool, Option<&Crystal>)| {
            (*phase != Phase::Gas || is_enclosed) && !crystal.is_some_and(Crystal::is_healing)
        };
        let is_restless = || !particles.get(set.metadata[slot].entity).is_ok_and(is_lasting);
        if sum.calm > 0 && (around.stirs.iter().any(|stir| stir.contains(point)) || is_restless()) {
            sum.calm = 0;
        }
    }
    let mut groups = BTreeMap::<u32, Vec<usize>>::new();
    for (slot, &number) in numbers.iter().enumerate() {
        let calm = sums[number as usize].calm;
        set.cold_data_mut(set.metadata[slot].entity).rest_counter = calm;
        if calm == CHECKS_TO_SLEEP && around.blows.records_all {
            groups.entry(number).or_default().push(slot);
        }
    }
    if groups.is_empty() {
        return;
    }
    if sleepers.is_empty() {
        (sleepers.settings, sleepers.checked) = ((**around.settings).clone(), ticks.this_run());
    }
    for (sleeper, slots) in around.make_sleepers(set, &groups, numbers, ties).into_iter().zip(groups.values()) {
        for (&member, &slot) in sleeper.members.iter().zip(slots) {
            // Unmarked, since that would look like an edit. Waking marks it.
            _ = particles.get_mut(member).map(|(mut velocity, ..)| velocity.bypass_change_detection().0 = Vec3::ZERO);
            if let Ok(mut piece) =
                around.entities.owners.get(member).map_err(drop).and_then(|it| pieces.get_mut(it.0).map_err(drop))
            {
                (piece.velocity, piece.angular_velocity) = (Vec3::ZERO, Vec3::ZERO);
            }
            set.remove(slot);
        }
        commands.try_insert_batch(sleepers.admit(sleeper, spacing));
    }
}

impl SleepCheck {
    fn find_groups(&mut self, particles: &ParticleSet, around: &SleepContext) {
        let Self { groups, numbers, sums, ties, .. } = self;
        groups.reset(particles.count);
        ties.clear();
        particles.join_cells(|a, b| groups.link(a, b));
        for (slot, who) in
            particles.metadata[..particles.count].iter().enumerate().filter(|(_, it)| it.is_merged || it.is_solid)
        {
            match around.entities.owners.get(who.entity) {
                Ok(piece) => groups.link(slot, *ties.entry(piece.0).or_insert(slot)),
                Err(_) => {
                    around.pairs.neighbors(slot).filter(|&it| it < particles.count).for_each(|it| groups.link(slot, it))
                }
            }
        }
        let mut tie = |slot: usize, collider: u32| {
            if let Some(body) = around.colliders[collider as usize].body {
                groups.link(slot, *ties.entry(around.bodies[body as usize].entity).or_insert(slot));
            }
        };
        around.walls.for_each_sample(|touch, slot| tie(slot, touch.collider));
        around.walls.planes().for_each(|(slot, plane)| tie(slot, plane.collider));
        groups.number(numbers);
        sums.clear();
        sums.reserve(64 + particles.count / 64);
        for (slot, &number) in numbers.iter().enumerate() {
            sums.extend((number as usize == sums.len()).then_some(Sums::EMPTY));
            sums[number as usize].add(particles, slot, around);
        }
    }
}

impl SleepContext<'_, '_, '_> {
    /// The mean velocity around a liquid particle, which leaves out its slipping into a closer packing. In a large pool
    /// some particle always is. There is none beside what may sink or rise: a solid, a free body or another density.
    fn flow_at(&self, particles: &ParticleSet, slot: usize) -> Option<Vec3> {
        if self.walls.samples_of(slot).any(|(_, touch)| self.colliders[touch.collider as usize].body.is_some()) {
            return None;
        }
        let (own, mut sum, mut total) =
            (particles.positions[slot], particles.velocities[slot].truncate() * OWN_WEIGHT, OWN_WEIGHT);
        for other in self.pairs.neighbors(slot).filter(|&other| other < particles.count) {
            let (position, who) = (particles.positions[other], particles.metadata[other]);
            if who.is_solid || (position.w / own.w - 1.0).abs() > 0.01 {
                return None;
            }
            let distance = (position - own).truncate().length() / (self.settings.spacing * who.size());
            let weight = weight_and_fall(distance).0.max(0.0);
            (sum, total) = (sum + particles.velocities[other].truncate() * weight, total + weight);
        }
        Some(sum / total)
    }

    /// For these `groups` of slots, by their `numbers`.
    fn make_sleepers(
        &self,
        particles: &ParticleSet,
        groups: &BTreeMap<u32, Vec<usize>>,
        numbers: &[u32],
        ties: &EntityHashMap<usize>,
    ) -> Vec<SleepingIsland> {
        let describe = |&slot: &usize| {
            let who = particles.metadata[slot];
            (who.entity, particles.source(slot).entity, particles.positions[slot].truncate(), who.is_solid)
        };
        let mut sleepers: Vec<_> =
            groups.values().map(|slots| SleepingIsland::new(slots.iter().map(describe))).collect();
        let mut seats = vec![None; numbers.len()];
        for (index, slots) in groups.values().enumerate() {
            slots.iter().zip(0..).for_each(|(&slot, member)| seats[slot] = Some((index, member)));
        }
        for (chunk, first) in self.walls.iter().zip((0..).step_by(CHUNK)) {
            for (touch, (index, member)) in
                chunk.samples.iter().filter_map(|it| Some((it, seats[first + it.place as usize]?)))
            {
                sleepers[index].walls.push(Wall {
                    member,
                    toward: touch.gradient.normalize_or_zero(),
                    distance: touch.distance,
                });
            }
        }
        for (particle, stress) in
            self.solids.stresses(|particle| particles.slot(particle).is_some_and(|slot| seats[slot].is_some()))
        {
            let seat = particles.slot(particle).and_then(|slot| seats[slot]);
            seat.into_iter().for_each(|(index, member)| sleepers[index].stresses.push((member, stress)));
        }
        // In an order that owes nothing to entities, since sums are taken in it.
        let mut blows = BTreeMap::<_, (Entity, Entity, BTreeMap<u32, Vec<ContactImpulse>>)>::new();
        for entry in &self.blows.records {
            let Some((index, member)) = particles.slot(entry.particle).and_then(|slot| seats[slot]) else { continue };
            let body = &particles.sources[entry.source as usize];
            let (other, serial, part) = match entry.other {
                ContactPartner::Collider(at) => (
                    self.colliders[at as usize].entity,
                    self.colliders[at as usize].serial,
                    Some(self.colliders[at as usize].part),
                ),
                ContactPartner::Body(at) => {
                    (particles.sources[at as usize].entity, particles.sources[at as usize].serial, None)
                }
            };
            let contact = blows.entry((index, body.serial, serial, part)).or_insert((body.entity, other, default()));
            contact.2.entry(member).or_default().push(entry.contact);
        }
        for ((index, _, _, part), (body, other, members)) in blows {
            let blows =
                members.into_iter().map(|(member, blows)| (member, steady(&blows, self.clock.done()))).collect();
            sleepers[index].contacts.push(Contact { body, other, part, blows });
        }
        for body in self.bodies.iter().map(|body| body.entity) {
            if let Some(((index, _), held)) = ties.get(&body).and_then(|&slot| seats[slot]).zip(self.hold(body)) {
                sleepers[index].held.push(held);
            }
        }
        sleepers
    }

    /// At rest, the particles give a body just what its weight and its joints and contacts leave over.
    fn hold(&self, body: Entity) -> Option<SupportedBody<Entity>> {
        let ((coupled, forecast), (pose, _)) =
            (self.entities.coupled.get(body).ok()?, self.entities.shapes.frame(body).ok()?);
        let gravity = SpatialVector::new(coupled.gravity.unwrap_or(self.settings.gravity), Vec3::ZERO);
        Some(SupportedBody { body, pose, acceleration: (forecast.reaction() + gravity) * -1.0 })
    }
}

/// One blow for a second, from those of a tick of some `length`.
fn steady(blows: &[ContactImpulse], length: f32) -> ContactImpulse {
    let nearest = blows.iter().fold(blows[0], |nearest, &blow| if blow.gap < nearest.gap { blow } else { nearest });
    ContactImpulse { impulse: blows.iter().map(|blow| blow.impulse).sum::<Vec3>() / length, closing: 0.0, ..nearest }
}
