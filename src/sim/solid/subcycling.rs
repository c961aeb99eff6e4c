//! Advances the solids through a substep in several shorter subcycles, so that the fluids can keep their long step.
//!
//! Whatever the other stages add to a solid particle's velocity is treated as a constant external acceleration. Each
//! subcycle applies that and the elastic forces, solves the contacts by sequential impulses (Catto 2005), and moves the
//! particles. The results replace the solids' positions and velocities in the particle set, and the contacts' reactions
//! go to liquid particles and rigid bodies.
//!
//! The contacts between solids are found in the `Neighbors` stage. [`subtract_last_pressure`] and
//! [`record_pressure_acceleration`] enclose the solve of the `Divergence` stage. The other contacts are added, and
//! [`advance`] runs, in `Integrate`.

use bevy::platform::collections::HashMap;
use rayon::prelude::*;

use super::bodies::SolidBodies;
use super::body::SolidBody;
use super::contact::constraint::{BodyAnchor, Contact, ContactBodies, ContactKey, ContactTarget, FluidView, Subcycle};
use super::contact::fiber_links::TickProgress;
use super::contact::impulse_sums::ImpulseSums;
use super::contact::shell_faces::ShellContacts;
use super::contact::solid_pairs::SolidPairs;
use super::contact::springs::{Spring, SpringEnd};
use super::contact::squeeze::SqueezeSolver;
use super::contact::{block_pin, fiber_links, sliding};
use super::fracture::rigid::ClusterFracture;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::{PackedPosition, PackedVelocity};
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;
use crate::sim::tuning::{
    CLUSTER_CONTACT_ITERATIONS, MAX_CLUSTER_FRACTURE_PASSES, MAX_SOLID_CONTACT_ITERATIONS, MAX_SOLID_SUBCYCLES,
    MIN_CLUSTER_SUBCYCLES, SOLID_LIQUID_CLEARANCE, SPRING_WAVE_SPEED,
};

/// The contacts of all solid particles in this substep, and the state of their solver.
#[derive(Default)]
pub(crate) struct ContactSolver {
    /// Every contact and pin constraint, in the order in which they are solved.
    pub contacts: Vec<Contact>,
    /// The contacts with liquid particles that each chunk has found, before they are joined in chunk order.
    chunks: Vec<Vec<Contact>>,
    pub pairs: SolidPairs,
    /// The contact forces at the end of the last substep, in N, for warm starting. Without it, rigid stacks would
    /// creep.
    pub warm_start_forces: HashMap<ContactKey, Vec3A>,
    /// The indices of the contacts that are solved in this subcycle.
    active: Vec<u32>,
    fracture: ClusterFracture,
    squeeze_solver: SqueezeSolver,
    /// The index of each rigid body that a contact acts on, with the velocity that other forces add to it in a
    /// subcycle.
    anchor_bodies: Vec<(usize, SpatialVector)>,
}

impl SolidBodies {
    /// Reorders the slots to match the last sort, and reads each solid particle's position and velocity.
    pub fn permute(&mut self, particles: &ParticleSet) {
        self.slots.permute(particles.order());
        for (solid_slot, slot) in self.slots.iter().zip(0..) {
            if let Some((solid, index)) = solid_slot.handle() {
                self.bodies[solid].slots[index] = slot;
            }
        }
        self.bodies.iter_mut().for_each(|solid| solid.read_states(particles));
    }

    /// The longest substep that the stiffest solid can cover with its subcycles, in s.
    pub fn max_stable_dt(&self) -> f32 {
        self.bodies.iter().map(|solid| solid.stable_step * MAX_SOLID_SUBCYCLES as f32).fold(f32::INFINITY, f32::min)
    }
}

/// Gives the pressure solves each solid particle's velocity from the start of the substep, less the effect of the last
/// substep's pressure. What the other forces have added is set aside as an external acceleration.
///
/// The solves treat solid particles as free, but their bonds and contacts resist the load. Applying the same pressure
/// again then gives the true velocity, so a solid at rest under water stays at rest.
pub(crate) fn subtract_last_pressure(solids: &mut SolidBodies, particles: &mut ParticleSet, clock: &StepClock) {
    let dt = clock.delta_secs();
    for solid in &mut solids.bodies {
        solid.external_accelerations.clear();
        for ((&slot, state), pressure_acceleration) in
            solid.slots.iter().zip(&solid.states).zip(&solid.pressure_accelerations)
        {
            let (velocity, start_velocity) =
                (&mut particles.velocities[slot as usize], state.velocity - *pressure_acceleration * dt);
            // `advance` adds the solved velocity over dt, so take off the velocity that the solves start from.
            solid.external_accelerations.push((Vec3A::from_vec4(*velocity) - state.velocity - start_velocity) / dt);
            *velocity = velocity.with_velocity(start_velocity);
        }
    }
}

/// Stores the acceleration that the divergence solve has just given each solid particle, for the next substep's
/// [`subtract_last_pressure`].
pub(crate) fn record_pressure_acceleration(solids: &mut SolidBodies, particles: &ParticleSet, clock: &StepClock) {
    for solid in &mut solids.bodies {
        for ((&slot, state), pressure_acceleration) in
            solid.slots.iter().zip(&solid.states).zip(&mut solid.pressure_accelerations)
        {
            *pressure_acceleration +=
                (Vec3A::from_vec4(particles.velocities[slot as usize]) - state.velocity) / clock.delta_secs();
        }
    }
}

/// Adds a contact for each boundary plane near a solid particle, unless that particle has frozen to a collider or is
/// exempt from this one.
pub(crate) fn add_boundary_contacts(
    solver: &mut ContactSolver,
    solids: &SolidBodies,
    particles: &ParticleSet,
    collision: &CollisionState,
) {
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    let (mut last, mut rank) = (None, 0);
    for (slot, plane) in boundaries.planes() {
        rank = if last.replace((slot, plane.collider)) == Some((slot, plane.collider)) { rank + 1 } else { 0 };
        let solid_slot = &solids.slots[slot];
        if let Some(own) = solid_slot.handle().filter(|_| {
            !solid_slot.is_frozen_to_collider && !solids.is_exempt(slot, &colliders[plane.collider as usize])
        }) {
            let (normal, velocity) = (Vec3A::from(plane.face.normal), plane.velocity.into());
            let position = Vec3A::from_vec4(particles.positions[slot]);
            let point = position - normal * plane.face.distance;
            // The normal under a rope turns as it slides, and its heavy load must stay with the contact meanwhile.
            let face = if solids.bodies[own.0].model.rope().is_some() { rank } else { normal.abs().max_position() };
            let target = ContactTarget::Boundary {
                collider: plane.collider,
                tag: (colliders[plane.collider as usize].stable_id(), face),
                point,
                normal,
                velocity,
            };
            let mut contact = Contact::new(own, target, plane.friction);
            contact.anchor = BodyAnchor::new(colliders[plane.collider as usize].body, position, bodies);
            solver.contacts.push(contact);
        }
    }
}

/// Adds a frictionless contact for each liquid particle that is fast enough to get between a solid's particles in this
/// substep. Shells have their own contacts with liquid.
pub(crate) fn add_liquid_contacts(
    solver: &mut ContactSolver,
    solids: &SolidBodies,
    materials: &FluidMaterials,
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    if particles.solid_count == particles.count {
        return;
    }
    let (ContactSolver { contacts, chunks, .. }, dt) = (solver, clock.delta_secs());
    let solid_slots = solids.slots[..particles.count].par_chunks(CHUNK);
    chunks.resize_with(solid_slots.len(), Vec::new);
    chunks.par_iter_mut().zip(solid_slots).enumerate().for_each(|(chunk, (found, solid_slots))| {
        found.clear();
        for (solid_slot, slot) in solid_slots.iter().zip(chunk * CHUNK..).filter(|it| !it.0.is_shell) {
            let Some(own) = solid_slot.handle() else { continue };
            let state = solids.bodies[own.0].states[own.1];
            let may_collide = |&other: &usize| {
                let speed = Vec3A::from_vec4(particles.velocities[other]).distance(state.velocity);
                // Allow twice the distance travelled, since other contacts may deflect the particle.
                let reach = SOLID_LIQUID_CLEARANCE * params.spacing + 2.0 * speed * dt;
                Vec3A::from_vec4(particles.positions[other]).distance_squared(state.position) < reach * reach
                    && !materials.is_gas(particles.metadata[other])
            };
            let near = neighbors.neighbors(slot).filter(may_collide);
            found.extend(near.map(|other| Contact::new(own, ContactTarget::Liquid(other as u32), 0.0)));
        }
    });
    contacts.extend(chunks.iter().flatten());
}

/// Runs the subcycles. Their result replaces the free flight that integration has just given the solid particles.
pub(crate) fn advance(
    solids: &mut SolidBodies,
    solver: &mut ContactSolver,
    shell_contacts: &mut ShellContacts,
    mut impulse_sums: ImpulseSums,
    particles: &mut ParticleSet,
    CollisionState { colliders, bodies, .. }: &mut CollisionState,
    params: &SimParams,
    clock: &StepClock,
) {
    let substep = clock.delta_secs();
    for solid in &mut solids.bodies {
        for (acceleration, &slot) in solid.external_accelerations.iter_mut().zip(&solid.slots) {
            *acceleration += Vec3A::from_vec4(particles.velocities[slot as usize]) / substep;
        }
        solid.read_clusters();
        if let Some(fibers) = solid.model.fibers_mut() {
            fibers.start_substep(&solid.members, &mut solid.states, substep, params);
        }
        if let Some(gas) = &mut solid.gas {
            // The squares of the frequencies add, since the gas and the shell are springs side by side.
            let gas_step = gas.stable_step(&solid.members, &solid.states).max(substep / MAX_SOLID_SUBCYCLES as f32);
            solid.stable_step = solid.full_stiffness_step.recip().hypot(gas_step.recip()).recip();
        }
    }
    let has_fibers = solids.bodies.iter().any(|solid| solid.model.fibers().is_some());
    let has_ropes = solids.bodies.iter().any(|solid| solid.model.rope().is_some());
    let has_rigid = solids.bodies.iter().any(|solid| !solid.clusters.is_empty());
    let needed = solids.bodies.iter().map(|solid| (substep / solid.stable_step).ceil() as u32).fold(1, u32::max);
    // A light shell with liquid on both sides transmits pressure like a spring, whose stiffness grows with the square
    // of the number of subcycles.
    let needed = needed.max((shell_contacts.mass_ratio.sqrt() as u32).min(MAX_SOLID_SUBCYCLES));
    let is_on_fibers = |it: &Spring| it.pin.is_some() && solids.bodies[it.own.0].model.fibers().is_some();
    let has_springy_pins =
        impulse_sums.attachments.springs.iter().any(|it| matches!(it.end, SpringEnd::Particle(..)) || is_on_fibers(it));
    let for_springs = if has_springy_pins { (substep * SPRING_WAVE_SPEED / params.spacing).ceil() as u32 } else { 0 };
    let needed = needed.max(for_springs.min(MAX_SOLID_SUBCYCLES));
    // A count with many divisors lets softer solids evaluate their elastic forces only every few subcycles. A shell's
    // contacts under a heavy load need the few more that this gives.
    let wants_rounding = |solid: &SolidBody| match solid.model.fibers() {
        Some(_) => !shell_contacts.contacts.is_empty(),
        None => solid.is_shell || solid.has_elastic && solid.stable_step * needed as f32 >= 2.0 * substep,
    };
    let count = if needed > 8 && solids.bodies.iter().any(wants_rounding) {
        needed.next_multiple_of(6)
    } else {
        needed.max(if has_rigid { MIN_CLUSTER_SUBCYCLES } else { 1 })
    };
    let iterations = if has_rigid && count < 2 * MIN_CLUSTER_SUBCYCLES { CLUSTER_CONTACT_ITERATIONS } else { 2 };
    let dt = substep / count as f32;
    if has_rigid || has_fibers {
        solver.warm_start(dt);
    }
    if has_fibers {
        fiber_links::find_rope_pins(&mut solids.bodies, &solver.contacts, bodies);
    }
    solver.prepare_anchor_bodies(bodies, &impulse_sums.attachments.springs, count);
    let substep_start = clock.elapsed_in_tick() - substep;
    shell_contacts.start_substep(&solver.contacts, &solids.bodies, particles.count, count);
    impulse_sums.start();
    // Less work than a chunk is done before another thread could wake.
    let has_several = solids.bodies.iter().filter(|solid| !solid.members.is_empty()).nth(1).is_some();
    let bodies_per_task = if has_several && particles.solid_count > CHUNK { 1 } else { usize::MAX };
    for index in 0..count {
        solids.bodies.par_iter_mut().with_min_len(bodies_per_task).for_each(|solid| {
            // Links are solved in every subcycle, and must find the same load in each.
            let max_stride =
                if solid.model.fibers().is_some() { 1 } else { ((solid.stable_step / dt) as u32).min(count) };
            let stride = (1..=max_stride).rev().find(|&stride| count.is_multiple_of(stride)).unwrap_or(1);
            if index.is_multiple_of(stride) {
                solid.kick_elastic(dt * stride as f32, params.simd_level);
            }
            solid.clusters.iter_mut().for_each(|cluster| cluster.kick(dt));
        });
        solver
            .anchor_bodies
            .iter()
            .for_each(|&(body, delta_velocity)| bodies[body].velocity = bodies[body].velocity + delta_velocity);
        let subcycle = Subcycle {
            time: index as f32 * dt,
            dt,
            spacing: params.spacing,
            gravity_speed_scale: params.gravity_speed_scale(),
        };
        let (positions, velocities) = (&mut particles.positions[..], &mut particles.velocities[..]);
        let mut liquid = FluidView { positions, velocities, remaining_time: substep - subcycle.time };
        let sprung = &mut ContactBodies { solids: &mut solids.bodies, rigid_bodies: bodies, liquid: liquid.reborrow() };
        impulse_sums.apply_springs(sprung, subcycle, substep_start);
        if has_fibers && !solver.anchor_bodies.is_empty() {
            fiber_links::update_levers(&mut solver.contacts, sprung, subcycle);
        }
        if has_ropes {
            sliding::follow_surfaces(&mut solver.contacts, sprung, colliders, subcycle);
        }
        let remaining = [0.0, dt].map(|ahead| 1.0 - (substep_start + subcycle.time + ahead) / clock.tick_secs());
        solver.solve(
            solids,
            bodies,
            liquid,
            shell_contacts,
            subcycle,
            (iterations, has_fibers.then_some(TickProgress { remaining, tick: clock.tick_secs() })),
        );
        solids
            .bodies
            .iter_mut()
            .filter_map(|solid| solid.model.fibers_mut())
            .for_each(|fibers| fibers.finish_subcycle(count, dt));
        impulse_sums.add(&solver.contacts);
        solids.bodies.iter_mut().for_each(|solid| solid.drift(dt));
        solver.anchor_bodies.iter().for_each(|&(body, _)| bodies[body].integrate_subcycle(dt));
    }
    solver.warm_start_forces.clear();
    if has_rigid || has_fibers {
        solver.store_impulses(dt);
    }
    for solid in &mut solids.bodies {
        if let Some(fibers) = solid.model.fibers_mut() {
            solid.stable_step = fibers.finish_substep(&solid.states, (count, dt), solid.full_stiffness_step, params);
            solid.full_stiffness_step = solid.stable_step;
        }
    }
    write_back(&mut solids.bodies, particles, substep, params.spacing);
    shell_contacts.finish_substep(particles, substep, dt);
    impulse_sums.finish(&solver.contacts, &solids.bodies, particles, params.spacing);
    impulse_sums.record_face_contacts(&shell_contacts.contacts, &solids.bodies, particles, params.spacing);
}

impl ContactSolver {
    /// Lists the rigid bodies that the contacts and springs act on, and resets each to its velocity at the start of the
    /// substep. As for the solids, what other forces have added is then applied evenly over the subcycles.
    fn prepare_anchor_bodies(&mut self, bodies: &mut [SolverBody], springs: &[Spring], subcycles: u32) {
        self.anchor_bodies.clear();
        let sprung =
            springs.iter().filter_map(|it| if let SpringEnd::Body(body, _) = it.end { Some(body) } else { None });
        for index in self.contacts.iter().filter_map(|contact| Some(contact.anchor?.body)).chain(sprung) {
            let body = &mut bodies[index as usize];
            if body.delta_position.replace(SpatialVector::default()).is_none() {
                self.anchor_bodies.push((index as usize, body.delta_velocity() * (subcycles as f32).recip()));
                body.velocity = body.start_velocity;
            }
        }
    }

    /// Sets each contact's impulse from its force at the end of the last substep, for a subcycle of `dt` seconds.
    fn warm_start(&mut self, dt: f32) {
        for contact in &mut self.contacts {
            contact.impulse = self.warm_start_forces.get(&contact.key()).map_or(Vec3A::ZERO, |force| force * dt);
        }
    }

    /// Keeps the last subcycle's impulses as forces for the next warm start, except those on liquid.
    fn store_impulses(&mut self, dt: f32) {
        let active = self
            .contacts
            .iter()
            .filter(|it| it.impulse != Vec3A::ZERO && !matches!(it.target, ContactTarget::Liquid(_)));
        self.warm_start_forces.extend(active.map(|contact| {
            // Two pins on one rigid cluster disagree by rounding, and without decay their forces would grow without
            // bound.
            let decay = if let ContactTarget::Pin(..) = contact.target { 0.98 } else { 1.0 };
            (contact.key(), contact.impulse * (decay / dt))
        }));
    }

    /// Solves all contacts for one subcycle, with at least `iterations` iterations. There is a `progress` if there
    /// are cloths or ropes.
    ///
    /// If the impulses crack a rigid cluster, they are undone and solved again for its fragments.
    fn solve(
        &mut self,
        solids: &mut SolidBodies,
        rigid_bodies: &mut [SolverBody],
        mut liquid: FluidView,
        shell_contacts: &mut ShellContacts,
        subcycle: Subcycle,
        (iterations, progress): (u32, Option<TickProgress>),
    ) {
        let is_brittle = solids.bodies.iter().any(SolidBody::is_brittle);
        let has_rigid = !self.anchor_bodies.is_empty() || solids.bodies.iter().any(|solid| !solid.clusters.is_empty());
        for cracks in 0..=MAX_CLUSTER_FRACTURE_PASSES {
            let bodies = &mut ContactBodies { solids: &mut solids.bodies, rigid_bodies, liquid: liquid.reborrow() };
            if is_brittle {
                self.contacts.iter_mut().for_each(|contact| contact.record_approach_speed(bodies));
            }
            if has_rigid {
                self.squeeze_solver.record_warm_start(&self.contacts);
            }
            if cracks == 0 {
                shell_contacts.start_subcycle(bodies, subcycle);
            }
            self.active.clear();
            for (contact, index) in self.contacts.iter_mut().zip(0..).filter(|it| !it.0.is_idle(subcycle)) {
                contact.prepare(bodies, subcycle);
                self.active.extend((!contact.is_idle(subcycle)).then_some(index));
            }
            for iteration in 0..MAX_SOLID_CONTACT_ITERATIONS {
                if iteration >= iterations && !self.contacts.iter().any(|contact| contact.is_leaking(bodies, subcycle))
                {
                    break;
                }
                if let Some(progress) = progress {
                    fiber_links::solve_velocities(&mut self.contacts, bodies, subcycle, progress, iteration == 0);
                }
                self.solve_velocities(bodies, subcycle);
                shell_contacts.solve_velocities(&mut self.contacts, bodies, subcycle);
            }
            if has_rigid {
                self.squeeze_solver.solve(&mut self.contacts, bodies, subcycle);
            }
            if !is_brittle
                || cracks == MAX_CLUSTER_FRACTURE_PASSES
                || !self.fracture.split_overloaded(
                    solids,
                    rigid_bodies,
                    &mut liquid,
                    &mut self.contacts,
                    &shell_contacts.contacts,
                    subcycle,
                )
            {
                break;
            }
        }
    }

    /// Runs one Gauss–Seidel iteration over the contacts. Those of one pin on one rigid cluster are solved as a block.
    fn solve_velocities(&mut self, bodies: &mut ContactBodies, subcycle: Subcycle) {
        let mut next = 0;
        for first in self.active.iter().map(|&index| index as usize) {
            if first < next {
                continue;
            }
            match block_pin::block_key(&self.contacts[first], bodies.solids) {
                None => self.contacts[first].solve_velocity(bodies),
                same => {
                    let is_in_block = |other: &&Contact| block_pin::block_key(other, bodies.solids) == same;
                    next = first + self.contacts[first..].iter().take_while(is_in_block).count();
                    block_pin::solve_velocity(&mut self.contacts[first..next], bodies, subcycle.spacing);
                }
            }
        }
    }
}

/// Copies the solids' positions and velocities to the particle set.
///
/// A particle that has moved further than the speed limit allows, or whose velocity is not finite, is stopped where it
/// began the substep.
fn write_back(solids: &mut [SolidBody], particles: &mut ParticleSet, substep: f32, spacing: f32) {
    let (positions, starts) = particles.positions.with_previous();
    for solid in solids {
        solid.write_clusters();
        for (&slot, state) in solid.slots.iter().zip(&solid.states) {
            let (slot, start) = (slot as usize, Vec3A::from_vec4(starts[slot as usize]));
            let is_valid =
                state.position.distance_squared(start) <= (2.0 * MAX_SPEED * substep).powi(2) + spacing.powi(2);
            let is_valid = is_valid && state.velocity.length_squared().is_finite();
            let (position, velocity) = if is_valid { (state.position, state.velocity) } else { (start, Vec3A::ZERO) };
            positions[slot] = position.extend(positions[slot].inverse_mass());
            particles.velocities[slot] = particles.velocities[slot].with_velocity(velocity.clamp_length_max(MAX_SPEED));
        }
    }
}
