//! The soft bodies' part of a substep, with a staggered two-way coupling to the particles.
//!
//! `advance` runs in the `Density` stage. It steps the awake pieces under a forecast of the particles' loads, applies
//! their impulses to rigid bodies, and moves their proxy colliders, which the particles then meet as deforming
//! boundaries. `apply_particle_loads` runs in the `Contacts` stage. It corrects each piece by the momentum that its
//! proxy has gained, and adds the impulses in the contact log to the forecast.

use rayon::prelude::*;

use super::body::SoftBody;
use super::contacts::{SoftContacts, find_candidates, update_container_sides};
use super::pieces::{ContactCandidate, SoftPieces, surface_positions};
use super::solver::ImplicitSolver;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::contact_log::{ContactLog, ContactPartner};
use crate::sim::force_field;
use crate::sim::force_field::ForceField;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::{
    SOFT_ADDED_MASS_COEFFICIENT, SOFT_ADDED_MASS_EXTRA_AREA, SOFT_LOAD_FILTER_TIME, SOFT_MAX_SUBSTEP,
};

impl SoftPieces {
    /// The longest substep that the pieces allow, in s.
    pub fn max_stable_dt(&self) -> f32 {
        if self.has_awake() { SOFT_MAX_SUBSTEP } else { f32::INFINITY }
    }
}

/// Buffers that are reused from substep to substep.
#[derive(Default)]
pub(crate) struct SoftWorkspace {
    solver: ImplicitSolver,
    contacts: SoftContacts,
    /// The indices of the pieces in the island that is being solved.
    members: Vec<usize>,
    /// Each piece's contact candidates, while they are found in parallel.
    candidates: Vec<Vec<ContactCandidate>>,
    /// How many records of the contact log the earlier substeps of this tick have taken as loads.
    records_read: usize,
}

/// Takes one implicit step for each island of awake pieces, and moves the proxies that the particles collide with. The
/// first substep of a tick also finds the contact candidates between pieces.
pub(crate) fn advance(
    pieces: &mut SoftPieces,
    collision: &mut CollisionState,
    workspace: &mut SoftWorkspace,
    fields: &[ForceField],
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, bodies, .. } = collision;
    let (SoftPieces { list, bodies: soft_bodies, awake, .. }, dt) = (pieces, clock.delta_secs());
    let SoftWorkspace { solver, contacts, members, candidates, .. } = workspace;
    for &(_, index) in &*awake {
        let SoftBody { origin, positions, velocities, .. } = &mut soft_bodies[index];
        force_field::apply_fields_to_nodes(fields, list[index].layers, *origin, positions, velocities, dt);
    }
    let (density, is_first_substep) =
        ((particles.min_liquid_inverse_mass * params.particle_volume()).recip(), clock.substeps() == 1);
    soft_bodies.par_iter_mut().zip(&*list).filter(|(_, piece)| piece.is_awake).for_each(|(soft, _)| {
        // The liquid's reaction to a piece's acceleration comes a substep late. Applied all at once, it would
        // overshoot.
        let area = soft.surface.area + SOFT_ADDED_MASS_EXTRA_AREA * params.spacing.powi(2);
        let added_mass = SOFT_ADDED_MASS_COEFFICIENT * area.powf(1.5) * if particles.count > 0 { density } else { 0.0 };
        soft.assemble(dt, (soft.mass() / (soft.mass() + added_mass)).min(dt / SOFT_LOAD_FILTER_TIME));
        if is_first_substep {
            soft.surface.refit();
        }
    });
    if is_first_substep {
        candidates.resize_with(list.len(), Vec::new);
        candidates.par_iter_mut().zip(&*list).enumerate().filter(|(_, (_, it))| it.is_awake).for_each(
            |(index, (found, own))| {
                let others =
                    list.iter().enumerate().filter(|(_, it)| it.is_awake && it.swept_bounds.overlaps(own.swept_bounds));
                let others =
                    others.filter(|(_, it)| it.layers.meets(own.layers)).map(|(other, it)| (other, it.swept_bounds));
                find_candidates(index, soft_bodies, others, clock.tick_secs(), found);
            },
        );
        list.iter_mut().zip(candidates).for_each(|(piece, found)| piece.candidates.clone_from(found));
        for &(_, index) in &*awake {
            list[index].contacts.clear();
            list[index].supported_loads.clear();
        }
    }
    for island in awake.chunk_by(|a, b| a.0 == b.0) {
        members.clear();
        members.extend(island.iter().map(|&(_, index)| index));
        contacts.clear();
        for &index in &*members {
            update_container_sides(&mut list[index], &soft_bodies[index], colliders);
            contacts.add_collider_contacts(index, &list[index], &soft_bodies[index], (colliders, bodies), dt);
            contacts.add_piece_contacts(index, list, soft_bodies, dt);
        }
        for &index in &*members {
            contacts.constraints.extend(
                list[index]
                    .attachments
                    .iter()
                    .flat_map(|attachment| attachment.constraints(index, &soft_bodies[index], clock)),
            );
        }
        solver.step(soft_bodies, members, &contacts.inertias, &mut contacts.constraints, dt);
        contacts.store_impulses(list, members, bodies, clock.tick_secs());
    }
    let particle_bounds = particles.bounds().grown(4.0 * params.spacing);
    for (piece, soft) in list.iter().zip(soft_bodies).filter(|(piece, _)| piece.is_enabled) {
        match (piece.is_awake, clock.wants_substep() && particles.count == 0) {
            (true, true) => soft.update_surface(),
            (true, false) => soft.recenter(),
            (false, _) => {}
        }
        if particles.count > 0 {
            colliders.move_proxy_vertices(piece.entity, surface_positions(soft), dt, particle_bounds, params.spacing);
            if piece.is_awake {
                colliders.set_proxy_inertia(piece.entity, soft.proxy_inertia(), bodies, dt);
            }
        }
    }
}

/// Gives each piece the reaction to the impulses that its proxy has given the particles in this substep. The net
/// momentum is corrected at once, and the impulses are distributed to the nodes as the forecast for later substeps.
pub(crate) fn apply_particle_loads(
    pieces: &mut SoftPieces,
    collision: &mut CollisionState,
    workspace: &mut SoftWorkspace,
    contact_log: &ContactLog,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, bodies, .. } = collision;
    let SoftPieces { list, bodies: soft_bodies, .. } = pieces;
    for (piece, soft) in list.iter().zip(&mut *soft_bodies).filter(|(piece, _)| piece.is_awake) {
        if let Some(correction) = colliders.proxy_velocity_correction(piece.entity, bodies) {
            soft.apply_rigid_correction(correction, clock.delta_secs());
            colliders.end_proxy_substep(piece.entity, surface_positions(soft), bodies);
        }
    }
    let first = std::mem::replace(&mut workspace.records_read, contact_log.records.len());
    let records = &contact_log.records[if clock.substeps() == 1 { 0 } else { first }..];
    list.par_iter_mut().zip(soft_bodies).filter(|_| !records.is_empty()).for_each(|(piece, soft)| {
        let proxy = colliders.parts(piece.entity).first().map(|&index| ContactPartner::Collider(index));
        let mut records = records.iter().filter(|it| Some(it.partner) == proxy && it.impulse != Vec3::ZERO).peekable();
        if records.peek().is_some() {
            piece.has_particle_contact = true;
            soft.surface.refit();
        }
        // A larger impulse would crush an element flat.
        let max_impulse = (soft.elasticity.lambda + soft.elasticity.mu) * params.spacing.powi(2) * clock.delta_secs();
        for record in records.filter(|record| record.impulse.is_finite()) {
            let position = Vec3A::from(record.point(params.spacing)) - soft.origin;
            if let Some(closest) = soft.surface.closest_point(position, 4.0 * params.spacing, |_| true) {
                let embedded = soft.surface.triangles[closest.triangle as usize].embed(closest.barycentric);
                embedded.scatter(&mut soft.loads, (-record.impulse.clamp_length_max(max_impulse)).into());
            }
        }
    });
}
