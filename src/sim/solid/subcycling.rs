//! Moves the solids through a substep in several shorter cycles, so that the liquids need not.
//!
//! Whatever the other stages do to a solid particle's velocity is taken as a steady push, which acts
//! together with elasticity and contacts in every cycle.

use bevy::platform::collections::HashMap;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::bodies::SolidBodies;
use super::body::SolidBody;
use super::contact::block_pin;
use super::contact::constraint::{
    BodyAnchor, Contact, ContactBodies, ContactKey, ContactTarget, FluidView, LIQUID_CLEARANCE, Subcycle,
};
use super::contact::impulse_sums::ImpulseSums;
use super::contact::shell_faces::ShellContacts;
use super::contact::squeeze::SqueezeSolver;
use super::fracture::rigid::Cracking;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{Wide3, vectorised};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{BLOCKS, CHUNK};

/// A solid that needs more cycles than this shortens the substep.
const MAX_CYCLES: u32 = 48;
/// Rigid pieces take at least this many cycles, each with this many rounds of the contacts.
const RIGID_CYCLES: u32 = 3;
const RIGID_ROUNDS: u32 = 4;
/// A piece cracks in two at most this often in one cycle, and so do its fragments.
const MAX_CRACKS: u32 = 3;
/// Particles of one piece that lie further apart than this at rest collide, in spacings.
const SELF_COLLISION_DISTANCE: f32 = 3.0;
/// Rounds go on up to this many while liquid would get past its contacts, as a fast jet does on a soft solid.
const MAX_ROUNDS: u32 = 12;
/// Particles are watched for contact from this gap on, in spacings, and from further if they are closing.
const SPECULATIVE_MARGIN: f32 = 0.3;

#[derive(Default)]
pub(crate) struct ContactSolver {
    pub all: Vec<Contact>,
    /// Those between particles, as each chunk found them.
    chunks: Vec<Vec<Contact>>,
    /// Each slot's rest place, and its piece or NaN.
    kin: Vec<Vec4>,
    /// Whether each chunk has a pair with a shell. Both ends of a pair must drop it.
    is_near_shell: Vec<bool>,
    /// The forces at the end of the last substep, in N. Rigid stacks would creep if each started from none.
    pub remembered: HashMap<ContactKey, Vec3A>,
    cracking: Cracking,
    squeezes: SqueezeSolver,
    /// The free bodies that they reach, each with the velocity that it gains from elsewhere in a cycle.
    anchors: Vec<(usize, SpatialVector)>,
}

impl SolidBodies {
    /// Follows the last sort, and reads each solid particle's position and velocity.
    pub fn permute(&mut self, particles: &ParticleSet) {
        self.slots.permute(particles.order());
        for (solid_slot, slot) in self.slots.iter().zip(0..) {
            if let Some((solid, index)) = solid_slot.handle() {
                self.bodies[solid].slots[index] = slot;
            }
        }
        self.bodies.iter_mut().for_each(|solid| solid.read_motions(particles));
    }

    /// The longest substep that the stiffest solid can cover with its subcycles, in s.
    pub fn max_stable_dt(&self) -> f32 {
        self.bodies.iter().map(|solid| solid.stable_step * MAX_CYCLES as f32).fold(f32::INFINITY, f32::min)
    }
}

/// Leaves the pressure solve only the pairs with a fluid in them, less those of a shell and a liquid, and keeps the pairs
/// of solids that may touch.
pub(crate) fn take_solid_pairs(
    contacts: &mut ContactSolver,
    shell_contacts: &mut ShellContacts,
    neighbors: &mut NeighborLists,
    solids: &SolidBodies,
    materials: &FluidMaterials,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (ContactSolver { all, chunks, kin, is_near_shell, .. }, memberships) = (contacts, &solids.slots[..]);
    let (far, spacing, dt) = ((SELF_COLLISION_DISTANCE * params.spacing).powi(2), params.spacing, clock.delta_secs());
    let is_watched = |a: usize, b: usize| {
        let speed = Vec3A::from_vec4(particles.velocities[a] - particles.velocities[b]).length();
        Vec3A::from_vec4(particles.positions[a] - particles.positions[b]).length() - spacing
            < SPECULATIVE_MARGIN * spacing + speed * dt
    };
    let contact = |a: usize, b: usize| {
        let (own, other) = (memberships[a].handle()?, memberships[b].handle()?);
        let is_same = memberships[a].piece == memberships[b].piece;
        (is_watched(a, b) && (!is_same || solids.bodies[own.0].may_touch(own.1, other.1)))
            .then(|| Contact::between(own, other, &solids.bodies))
    };
    is_near_shell.clear();
    is_near_shell.resize(neighbors.len(), false);
    for casting in solids.bodies.iter().filter(|casting| casting.is_shell && particles.solids < particles.count) {
        let others = casting.slots.iter().flat_map(|&slot| neighbors.neighbors(slot as usize));
        others.for_each(|other| is_near_shell[other / CHUNK] = true);
    }
    chunks.resize_with(neighbors.len(), Vec::new);
    shell_contacts.pairs.resize_with(neighbors.len(), Vec::new);
    kin.resize(memberships.len(), Vec4::ZERO);
    (&mut kin[..], memberships).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(kin, it)| {
        *kin = it.rest.extend(if it.at.is_none() || it.can_slip { f32::NAN } else { it.piece as f32 });
    });
    let jobs = (
        &mut neighbors[..],
        &mut chunks[..],
        memberships.par_chunks(CHUNK),
        &is_near_shell[..],
        &mut shell_contacts.pairs[..],
    );
    jobs.into_par_iter().for_each(|(neighbors, found, own, &is_near_shell, wet)| {
        found.clear();
        wet.clear();
        if is_near_shell || own.iter().any(|membership| membership.handle().is_some()) {
            let blocks = own.len() / LANES;
            let is_inner = vectorised!(params.path, simd => find_inner_blocks(simd, neighbors, blocks, kin, far));
            neighbors.retain(is_inner, |a, b| {
                let (own, other) = (&memberships[a], &memberships[b]);
                let has_liquid = own.handle().is_none() | other.handle().is_none();
                if !has_liquid
                    & (own.at < other.at)
                    & ((own.piece != other.piece) | own.can_slip | (own.rest.distance_squared(other.rest) > far))
                {
                    found.extend(contact(a, b));
                } else if has_liquid & (own.is_shell | other.is_shell) {
                    let is_gas = materials.is_gas(particles.metadata[if own.is_shell { b } else { a }]);
                    wet.extend((own.is_shell & !is_gas).then_some([a as u32, b as u32]));
                    return is_gas;
                }
                has_liquid
            });
        }
    });
    all.clear();
    all.extend(chunks.iter().flatten());
}

/// Which blocks have only neighbours that their own bonds take care of.
#[inline(always)]
fn find_inner_blocks<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    blocks: usize,
    kin: &[Vec4],
    far: f32,
) -> [bool; BLOCKS] {
    let mut is_inner = [false; BLOCKS];
    for (block, is_inner) in is_inner.iter_mut().enumerate().take(blocks) {
        let (rest, piece) = neighbors.own(simd, block, kin);
        let mut is_kin = piece.simd_eq(piece);
        for row in neighbors.others(block) {
            let (other, other_piece) = Wide3::gather(simd, row, kin);
            is_kin &= other_piece.simd_eq(piece) & (other - rest).dot(other - rest).simd_le(far);
        }
        *is_inner = is_kin.all_true();
    }
    is_inner
}

/// Shows the pressure solves the velocities that the solids would keep if the liquid pressed on them as
/// it did last time. Their bonds and walls bear that load, and the solves know of neither.
pub(crate) fn subtract_last_pressure(solids: &mut SolidBodies, particles: &mut ParticleSet, clock: &StepClock) {
    let dt = clock.delta_secs();
    for casting in &mut solids.bodies {
        casting.external_accelerations.clear();
        for ((&slot, motion), bearing) in
            casting.slots.iter().zip(&casting.motions).zip(&casting.pressure_accelerations)
        {
            let (velocity, braced) = (&mut particles.velocities[slot as usize], motion.velocity - *bearing * dt);
            // Less what is shown, so that adding the solves' result leaves their change alone.
            casting.external_accelerations.push((Vec3A::from_vec4(*velocity) - motion.velocity - braced) / dt);
            *velocity = braced.extend(velocity.w);
        }
    }
}

pub(crate) fn record_pressure_acceleration(solids: &mut SolidBodies, particles: &ParticleSet, clock: &StepClock) {
    for casting in &mut solids.bodies {
        for ((&slot, motion), bearing) in
            casting.slots.iter().zip(&casting.motions).zip(&mut casting.pressure_accelerations)
        {
            *bearing += (Vec3A::from_vec4(particles.velocities[slot as usize]) - motion.velocity) / clock.delta_secs();
        }
    }
}

pub(crate) fn add_wall_contacts(
    contacts: &mut ContactSolver,
    solids: &SolidBodies,
    particles: &ParticleSet,
    collision: &CollisionState,
) {
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    for (slot, plane) in boundaries.planes() {
        let membership = &solids.slots[slot];
        if let Some(own) = membership.handle().filter(|_| !membership.is_frozen_fast) {
            let (normal, velocity) = (Vec3A::from(plane.face.normal), plane.velocity.into());
            let position = Vec3A::from_vec4(particles.positions[slot]);
            let point = position - normal * plane.face.distance;
            let wall = ContactTarget::Wall {
                collider: plane.collider,
                tag: colliders[plane.collider as usize].tag(),
                point,
                normal,
                velocity,
            };
            let mut contact = Contact::new(own, wall, plane.friction);
            contact.anchor = BodyAnchor::new(colliders[plane.collider as usize].body, position, bodies);
            contacts.all.push(contact);
        }
    }
}

/// Watches the liquid that its velocity may take between a solid's particles in this substep.
pub(crate) fn add_liquid_contacts(
    contacts: &mut ContactSolver,
    solids: &SolidBodies,
    materials: &FluidMaterials,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    if particles.solids == particles.count {
        return;
    }
    let (ContactSolver { all, chunks, .. }, dt) = (contacts, clock.delta_secs());
    let memberships = solids.slots[..particles.count].par_chunks(CHUNK);
    chunks.par_iter_mut().zip(memberships).enumerate().for_each(|(chunk, (found, memberships))| {
        found.clear();
        for (membership, slot) in memberships.iter().zip(chunk * CHUNK..).filter(|it| !it.0.is_shell) {
            let Some(own) = membership.handle() else { continue };
            let motion = solids.bodies[own.0].motions[own.1];
            let is_watched = |&other: &usize| {
                let speed = Vec3A::from_vec4(particles.velocities[other]).distance(motion.velocity);
                // Twice the way, since the other contacts may turn it aside.
                let reach = LIQUID_CLEARANCE * params.spacing + 2.0 * speed * dt;
                Vec3A::from_vec4(particles.positions[other]).distance_squared(motion.position) < reach * reach
                    && !materials.is_gas(particles.metadata[other])
            };
            let near = neighbors.neighbors(slot).filter(is_watched);
            found.extend(near.map(|other| Contact::new(own, ContactTarget::Liquid(other as u32), 0.0)));
        }
    });
    all.extend(chunks.iter().flatten());
}

/// Replaces the move that the solids' particles have just made as if they were free.
pub(crate) fn advance(
    solids: &mut SolidBodies,
    contacts: &mut ContactSolver,
    shell_contacts: &mut ShellContacts,
    mut tally: ImpulseSums,
    particles: &mut ParticleSet,
    bodies: &mut SolverBodies,
    params: &SimParams,
    clock: &StepClock,
) {
    let substep = clock.delta_secs();
    for casting in &mut solids.bodies {
        for (push, &slot) in casting.external_accelerations.iter_mut().zip(&casting.slots) {
            *push += Vec3A::from_vec4(particles.velocities[slot as usize]) / substep;
        }
        casting.start_cycles();
    }
    let has_rigid = solids.bodies.iter().any(|casting| !casting.rigid.is_empty());
    let needed = solids.bodies.iter().map(|casting| (substep / casting.stable_step).ceil() as u32).fold(1, u32::max);
    // A light shell that has liquid on both sides passes its pressure on as a spring would, which stiffens with the square
    // of the count.
    let needed = needed.max((shell_contacts.mass_ratio.sqrt() as u32).min(MAX_CYCLES));
    // A count with many divisors lets softer castings skip cycles.
    let count =
        if needed > 8 { needed.next_multiple_of(6) } else { needed.max(if has_rigid { RIGID_CYCLES } else { 1 }) };
    let rounds = if has_rigid && count < 2 * RIGID_CYCLES { RIGID_ROUNDS } else { 2 };
    let dt = substep / count as f32;
    if has_rigid {
        contacts.warm_start(dt);
    }
    contacts.take_anchors(bodies, count);
    shell_contacts.start_substep(&contacts.all, &solids.bodies, particles.count, count);
    tally.start();
    for index in 0..count {
        solids.bodies.par_iter_mut().for_each(|casting| {
            let most = ((casting.stable_step / dt) as u32).min(count);
            let stride = (1..=most).rev().find(|&stride| count.is_multiple_of(stride)).unwrap_or(1);
            if index.is_multiple_of(stride) {
                casting.kick_elastic(dt * stride as f32, params.path);
            }
            casting.rigid.iter_mut().for_each(|piece| piece.kick(dt));
        });
        contacts.anchors.iter().for_each(|&(body, gain)| bodies[body].velocity = bodies[body].velocity + gain);
        let cycle = Subcycle {
            time: index as f32 * dt,
            dt,
            spacing: params.spacing,
            settling_speed: params.gravity_speed_scale(),
        };
        let (positions, velocities) = (&mut particles.positions[..], &mut particles.velocities[..]);
        let liquid = FluidView { positions, velocities, remaining: substep - cycle.time };
        contacts.solve(solids, bodies, liquid, shell_contacts, cycle, rounds);
        tally.add(&contacts.all);
        solids.bodies.iter_mut().for_each(|casting| casting.drift(dt));
        contacts.anchors.iter().for_each(|&(body, _)| bodies[body].stray_for(dt));
    }
    contacts.remembered.clear();
    if has_rigid {
        contacts.store_impulses(dt);
    }
    write_back(&mut solids.bodies, particles, substep, params.spacing);
    shell_contacts.finish_substep(particles, substep, dt);
    tally.finish(&contacts.all, &solids.bodies, particles, params.spacing);
    tally.note_faces(&shell_contacts.contacts, &solids.bodies, particles, params.spacing);
}

impl ContactSolver {
    /// Like the solids, the free bodies that they touch get what else acts on them as a steady push.
    fn take_anchors(&mut self, bodies: &mut [SolverBody], cycles: u32) {
        self.anchors.clear();
        for anchor in self.all.iter().filter_map(|contact| contact.anchor) {
            let body = &mut bodies[anchor.body as usize];
            if body.stray.replace(SpatialVector::default()).is_none() {
                self.anchors.push((anchor.body as usize, body.delta_velocity() * (cycles as f32).recip()));
                body.velocity = body.start;
            }
        }
    }

    fn warm_start(&mut self, dt: f32) {
        for contact in &mut self.all {
            contact.impulse = self.remembered.get(&contact.key()).map_or(Vec3A::ZERO, |force| force * dt);
        }
    }

    fn store_impulses(&mut self, dt: f32) {
        let pressed =
            self.all.iter().filter(|it| it.impulse != Vec3A::ZERO && !matches!(it.against, ContactTarget::Liquid(_)));
        self.remembered.extend(pressed.map(|contact| {
            // Two pins on one rigid piece disagree by rounding, and their forces would grow without end.
            let kept = if let ContactTarget::Pin(..) = contact.against { 0.98 } else { 1.0 };
            (contact.key(), contact.impulse * (kept / dt))
        }));
    }

    /// Where the impulses would crack a piece, they are taken back and found anew for its fragments.
    fn solve(
        &mut self,
        solids: &mut SolidBodies,
        bodies: &mut [SolverBody],
        mut liquid: FluidView,
        shell_contacts: &mut ShellContacts,
        cycle: Subcycle,
        rounds: u32,
    ) {
        let is_brittle = solids.bodies.iter().any(SolidBody::is_brittle);
        let has_rigid = !self.anchors.is_empty() || solids.bodies.iter().any(|casting| !casting.rigid.is_empty());
        for cracks in 0..=MAX_CRACKS {
            let movers = &mut ContactBodies { castings: &mut solids.bodies, bodies, liquid: liquid.reborrow() };
            if is_brittle {
                self.all.iter_mut().for_each(|contact| contact.note_closing(movers));
            }
            if has_rigid {
                self.squeezes.note_guesses(&self.all);
            }
            if cracks == 0 {
                shell_contacts.start_cycle(movers, cycle);
            }
            self.all.iter_mut().for_each(|contact| contact.start(movers, cycle));
            for round in 0..MAX_ROUNDS {
                if round >= rounds && !self.all.iter().any(|contact| contact.lets_liquid_in(movers, cycle)) {
                    break;
                }
                self.improve(movers, cycle);
                shell_contacts.improve(&mut self.all, movers, cycle);
            }
            if has_rigid {
                self.squeezes.solve(&mut self.all, movers, cycle);
            }
            if !is_brittle
                || cracks == MAX_CRACKS
                || !self.cracking.crack(solids, bodies, &mut liquid, &mut self.all, &shell_contacts.contacts, cycle)
            {
                break;
            }
        }
    }

    fn improve(&mut self, movers: &mut ContactBodies, cycle: Subcycle) {
        let mut next = 0;
        while let Some(contact) = self.all.get_mut(next) {
            let first = next;
            next += 1;
            match block_pin::of(contact, movers.castings) {
                None => contact.solve_velocity(movers),
                same => {
                    next += self.all[next..]
                        .iter()
                        .take_while(|other| block_pin::of(other, movers.castings) == same)
                        .count();
                    block_pin::improve(&mut self.all[first..next], movers, cycle.spacing);
                }
            }
        }
    }
}

/// A particle that has gone further than any speed allows stays where it was.
fn write_back(solids: &mut [SolidBody], particles: &mut ParticleSet, substep: f32, spacing: f32) {
    let (positions, starts) = particles.positions.with_previous();
    for casting in solids {
        casting.finish_cycles();
        for (&slot, motion) in casting.slots.iter().zip(&casting.motions) {
            let (slot, start) = (slot as usize, Vec3A::from_vec4(starts[slot as usize]));
            let is_sound =
                motion.position.distance_squared(start) <= (2.0 * MAX_SPEED * substep).powi(2) + spacing.powi(2);
            let is_sound = is_sound && motion.velocity.length_squared().is_finite();
            let (position, velocity) = if is_sound { (motion.position, motion.velocity) } else { (start, Vec3A::ZERO) };
            positions[slot] = position.extend(positions[slot].w);
            particles.velocities[slot] = velocity.clamp_length_max(MAX_SPEED).extend(particles.velocities[slot].w);
        }
    }
}
