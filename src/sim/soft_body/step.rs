//! The pieces' part in a substep. They move first, the particles then meet them as walls, and their loads come last.

use rayon::prelude::*;

use super::body::SoftBody;
use super::contacts::{SoftContacts, find_meetings, find_sides};
use super::pieces::{ContactCandidate, SoftPieces, places};
use super::solver::ImplicitSolver;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::collision::contact_log::{ContactLog, ContactPartner};
use crate::sim::force_field;
use crate::sim::force_field::ForceField;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;

/// In s. An implicit step damps a wobble as much as a viscosity of its own length would.
const LONGEST_STEP: f32 = 1.0 / 120.0;
/// The mass of liquid that moves with a piece is at most this, times its density and the piece's area to the power 1.5.
const ADDED_MASS: f32 = 0.2;
/// Particles keep their distance, so even a crumb moves as much of them as a piece of this many square spacings.
const LEAST_AREA: f32 = 8.0;
/// A forecast of the loads is their mean over at least this time, in s.
const LOAD_FILTER_TIME: f32 = 0.06;

impl SoftPieces {
    /// The longest substep that the pieces allow, in s.
    pub fn max_stable_dt(&self) -> f32 {
        if self.has_awake() { LONGEST_STEP } else { f32::INFINITY }
    }
}

#[derive(Default)]
pub(crate) struct SoftWorkspace {
    solver: ImplicitSolver,
    contacts: SoftContacts,
    members: Vec<usize>,
    meetings: Vec<Vec<ContactCandidate>>,
    /// How many records of the contact log the earlier substeps of this tick have taken as loads.
    records_read: usize,
}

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
    let (SoftPieces { list, bodies: softs, awake, .. }, dt) = (pieces, clock.delta_secs());
    let SoftWorkspace { solver, contacts, members, meetings, .. } = workspace;
    for &(_, index) in &*awake {
        let SoftBody { origin, positions, velocities, .. } = &mut softs[index];
        force_field::apply_fields_to_nodes(fields, list[index].layers, *origin, positions, velocities, dt);
    }
    let (density, is_first) = ((particles.least_inverse_mass * params.cell_volume()).recip(), clock.substeps() == 1);
    softs.par_iter_mut().zip(&*list).filter(|(_, piece)| piece.is_awake).for_each(|(soft, _)| {
        // The liquid's answer to a piece's acceleration comes a substep late. Taken at once, it would overshoot.
        let area = soft.hull.area + LEAST_AREA * params.spacing.powi(2);
        let added = ADDED_MASS * area.powf(1.5) * if particles.count > 0 { density } else { 0.0 };
        soft.assemble(dt, (soft.mass() / (soft.mass() + added)).min(dt / LOAD_FILTER_TIME));
        if is_first {
            soft.hull.refit();
        }
    });
    if is_first {
        meetings.resize_with(list.len(), Vec::new);
        meetings.par_iter_mut().zip(&*list).enumerate().filter(|(_, (_, it))| it.is_awake).for_each(
            |(index, (found, own))| {
                let others = list.iter().enumerate().filter(|(_, it)| it.is_awake && it.reach.overlaps(own.reach));
                let others = others.filter(|(_, it)| it.layers.meets(own.layers)).map(|(other, it)| (other, it.reach));
                find_meetings(index, softs, others, clock.tick(), found);
            },
        );
        list.iter_mut().zip(meetings).for_each(|(piece, found)| piece.candidates.clone_from(found));
        for &(_, index) in &*awake {
            list[index].touches.clear();
            list[index].supports.clear();
        }
    }
    for island in awake.chunk_by(|a, b| a.0 == b.0) {
        members.clear();
        members.extend(island.iter().map(|&(_, index)| index));
        contacts.clear();
        for &index in &*members {
            find_sides(&mut list[index], &softs[index], colliders);
            contacts.add_walls(index, &list[index], &softs[index], (colliders, bodies), dt);
            contacts.add_meetings(index, list, softs, dt);
        }
        for &index in &*members {
            contacts.links.extend(list[index].holds.iter().flat_map(|hold| hold.links(index, &softs[index], clock)));
        }
        solver.step(softs, members, &contacts.inertias, &mut contacts.links, dt);
        contacts.settle(list, members, bodies, clock.tick());
    }
    let near = particles.extent().grown(4.0 * params.spacing);
    for (piece, soft) in list.iter().zip(softs).filter(|(piece, _)| piece.is_enabled) {
        match (piece.is_awake, clock.wants_substep() && particles.count == 0) {
            (true, true) => soft.place_hull(),
            (true, false) => soft.settle(),
            (false, _) => {}
        }
        if particles.count > 0 {
            colliders.move_proxy_vertices(piece.entity, places(soft), dt, near, params.spacing);
            if piece.is_awake {
                colliders.set_proxy_inertia(piece.entity, soft.give(), bodies, dt);
            }
        }
    }
}

/// Gives each piece the opposite of what it has given the particles.
pub(crate) fn take_loads(
    pieces: &mut SoftPieces,
    collision: &mut CollisionState,
    workspace: &mut SoftWorkspace,
    contact_log: &ContactLog,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, bodies, .. } = collision;
    let SoftPieces { list, bodies: softs, .. } = pieces;
    for (piece, soft) in list.iter().zip(&mut *softs).filter(|(piece, _)| piece.is_awake) {
        if let Some(correction) = colliders.correction(piece.entity, bodies) {
            soft.correct(correction, clock.delta_secs());
            colliders.end_proxy_substep(piece.entity, places(soft), bodies);
        }
    }
    let first = std::mem::replace(&mut workspace.records_read, contact_log.records.len());
    let entries = &contact_log.records[if clock.substeps() == 1 { 0 } else { first }..];
    list.par_iter_mut().zip(softs).filter(|_| !entries.is_empty()).for_each(|(piece, soft)| {
        let own = colliders.parts(piece.entity).first().map(|&index| ContactPartner::Collider(index));
        let mut entries = entries.iter().filter(|it| Some(it.other) == own && it.impulse != Vec3::ZERO).peekable();
        if entries.peek().is_some() {
            piece.is_touched = true;
            soft.hull.refit();
        }
        // More would crush an element flat.
        let most = (soft.elasticity.lambda + soft.elasticity.mu) * params.spacing.powi(2) * clock.delta_secs();
        for entry in entries.filter(|entry| entry.impulse.is_finite()) {
            let place = Vec3A::from(entry.point(params.spacing)) - soft.origin;
            if let Some(foot) = soft.hull.nearest(place, 4.0 * params.spacing, |_| true) {
                let anchor = soft.hull.triangles[foot.triangle as usize].anchor(foot.shares);
                anchor.spread(&mut soft.loads, (-entry.impulse.clamp_length_max(most)).into());
            }
        }
    });
}
