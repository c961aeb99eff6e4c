//! The pieces' part in a substep. They move first, the particles then meet them as walls, and their loads come last.

use bevy::prelude::*;
use rayon::prelude::*;

use super::body::SoftBody;
use super::contacts::{ContactCandidate, SoftContacts, find_meetings, find_sides};
use super::solver::ImplicitSolver;
use crate::plugin::colliders::coupled_body::SolverBodies;
use crate::plugin::forces::field::ForceFields;
use crate::plugin::soft_bodies::pieces::{SoftPieces, places};
use crate::sim::clock::SubstepClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::{ContactLog, ContactPartner};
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

pub(crate) fn limit_substep(pieces: Res<SoftPieces>, mut clock: ResMut<SubstepClock>) {
    if !pieces.awake.is_empty() {
        clock.limit(LONGEST_STEP);
    }
}

pub(crate) fn request_contacts(mut blows: ResMut<ContactLog>, colliders: Res<ColliderSet>, set: Res<ParticleSet>) {
    for (index, _) in colliders.near().filter(|(_, collider)| collider.is_proxy() && set.count > 0) {
        blows.record_for(ContactPartner::Collider(index as u32));
    }
}

#[derive(Default)]
pub(crate) struct SoftWorkspace {
    solver: ImplicitSolver,
    contacts: SoftContacts,
    members: Vec<usize>,
    meetings: Vec<Vec<ContactCandidate>>,
}

pub(crate) fn step(
    (pieces, mut colliders, mut bodies): (ResMut<SoftPieces>, ResMut<ColliderSet>, ResMut<SolverBodies>),
    mut workspace: Local<SoftWorkspace>,
    mut fields: ForceFields,
    (set, settings, clock): (Res<ParticleSet>, Res<SimParams>, Res<SubstepClock>),
) {
    let (SoftPieces { list, bodies: softs, awake, .. }, dt) = (pieces.into_inner(), clock.delta_secs());
    let SoftWorkspace { solver, contacts, members, meetings } = &mut *workspace;
    for &(_, index) in &*awake {
        let SoftBody { origin, positions, velocities, .. } = &mut softs[index];
        fields.push(list[index].layers, *origin, positions, velocities, dt);
    }
    let (density, is_first) = ((set.least_inverse_mass * settings.cell_volume()).recip(), clock.substeps() == 1);
    softs.par_iter_mut().zip(&*list).filter(|(_, piece)| piece.is_awake).for_each(|(soft, _)| {
        // The liquid's answer to a piece's acceleration comes a substep late. Taken at once, it would overshoot.
        let area = soft.hull.area + LEAST_AREA * settings.spacing.powi(2);
        let added = ADDED_MASS * area.powf(1.5) * if set.count > 0 { density } else { 0.0 };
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
            find_sides(&mut list[index], &softs[index], &colliders);
            contacts.add_walls(index, &list[index], &softs[index], (&colliders, &bodies), dt);
            contacts.add_meetings(index, list, softs, dt);
        }
        for &index in &*members {
            contacts.links.extend(list[index].holds.iter().flat_map(|hold| hold.links(index, &softs[index], &clock)));
        }
        solver.step(softs, members, &contacts.inertias, &mut contacts.links, dt);
        contacts.settle(list, members, &mut bodies, clock.tick());
    }
    let near = set.extent().grown(4.0 * settings.spacing);
    for (piece, soft) in list.iter().zip(softs).filter(|(piece, _)| piece.is_enabled) {
        match (piece.is_awake, clock.wants_substep() && set.count == 0) {
            (true, true) => soft.place_hull(),
            (true, false) => soft.settle(),
            (false, _) => {}
        }
        if set.count > 0 {
            colliders.move_proxy_vertices(piece.entity, places(soft), dt, near, settings.spacing);
            if piece.is_awake {
                colliders.set_proxy_inertia(piece.entity, soft.give(), &mut bodies, dt);
            }
        }
    }
}

/// Gives each piece the opposite of what it has given the particles.
pub(crate) fn take_loads(
    pieces: ResMut<SoftPieces>,
    mut read: Local<usize>,
    (mut colliders, mut bodies): (ResMut<ColliderSet>, ResMut<SolverBodies>),
    (blows, settings, clock): (Res<ContactLog>, Res<SimParams>, Res<SubstepClock>),
) {
    let SoftPieces { list, bodies: softs, .. } = pieces.into_inner();
    for (piece, soft) in list.iter().zip(&mut *softs).filter(|(piece, _)| piece.is_awake) {
        if let Some(correction) = colliders.correction(piece.entity, &bodies) {
            soft.correct(correction, clock.delta_secs());
            colliders.end_proxy_substep(piece.entity, places(soft), &mut bodies);
        }
    }
    let first = std::mem::replace(&mut *read, blows.records.len());
    let entries = &blows.records[if clock.substeps() == 1 { 0 } else { first }..];
    list.par_iter_mut().zip(softs).filter(|_| !entries.is_empty()).for_each(|(piece, soft)| {
        let own = colliders.parts(piece.entity).first().map(|&index| ContactPartner::Collider(index));
        let mut entries = entries.iter().filter(|it| Some(it.other) == own && it.impulse != Vec3::ZERO).peekable();
        if entries.peek().is_some() {
            piece.is_touched = true;
            soft.hull.refit();
        }
        // More would crush an element flat.
        let most = (soft.elasticity.lambda + soft.elasticity.mu) * settings.spacing.powi(2) * clock.delta_secs();
        for entry in entries.filter(|entry| entry.impulse.is_finite()) {
            let place = Vec3A::from(entry.point(settings.spacing)) - soft.origin;
            if let Some(foot) = soft.hull.nearest(place, 4.0 * settings.spacing, |_| true) {
                let anchor = soft.hull.triangles[foot.triangle as usize].anchor(foot.shares);
                anchor.spread(&mut soft.loads, (-entry.impulse.clamp_length_max(most)).into());
            }
        }
    });
}
