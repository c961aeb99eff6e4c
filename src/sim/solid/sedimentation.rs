//! Lets each small piece that is loose in a liquid out of its [cage](SurroundingFluid).

use super::bodies::SolidBodies;
use super::contact::constraint::ContactTarget;
use super::contact::pin_targets::AttachmentTargets;
use super::gap_film::{PieceFilms, pressed};
use super::inertia::PieceInertia;
use super::subcycling::ContactSolver;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::boundary::Boundaries;
use crate::sim::fluid::gradient_correction::PressureStresses;
use crate::sim::fluid::sedimentation::{MAX_CAGED_VOLUME, SettlingBody, SurroundingFluid};
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::weight_and_fall;

/// A piece may be a hull, which displaces more than its own volume, if the square of its radius of gyration is more than
/// this many times a cube's.
const MAX_SPREAD: f32 = 1.5;
/// A piece that is nearer to a wall than this may rest on it, in spacings.
const MIN_WALL_DISTANCE: f32 = 1.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct SettlingPiece {
    inertia: PieceInertia,
    /// Whether something other than the liquid may bear it, or it is too large or hollow to be caged.
    is_exempt: bool,
    cage: SurroundingFluid,
    /// The height of its highest point, in m.
    top: Option<f32>,
    /// From the liquid in this substep, in N·s.
    impulse: Vec3,
    /// The velocities that it gains, and the liquid for each unit of weight.
    kicks: Option<(Vec3, Vec3)>,
}

pub(crate) fn settle_pieces(
    particles: &mut ParticleSet,
    pieces: &mut Vec<SettlingPiece>,
    solids: &SolidBodies,
    stresses: &PressureStresses,
    films: &PieceFilms,
    contacts: &ContactSolver,
    attachments: &AttachmentTargets,
    neighbors: &NeighborLists,
    boundaries: &Boundaries,
    params: &SimParams,
    clock: &StepClock,
) {
    if particles.solids == particles.present {
        return;
    }
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    pieces.clear();
    pieces.resize(solids.piece_count as usize, SettlingPiece::default());
    for (slot, piece, member) in solids.displacing_members() {
        pieces[piece].inertia.add((slot, member), particles, spacing, dt);
    }
    for (index, SettlingPiece { inertia, is_exempt, .. }) in pieces.iter_mut().enumerate() {
        let is_small = inertia.volume <= MAX_CAGED_VOLUME * params.cell_volume();
        let is_compact = inertia.spread() <= MAX_SPREAD * inertia.volume.powf(2.0 / 3.0) / 4.0;
        *is_exempt = !(is_small && is_compact && films.is_clear(index, particles, spacing));
    }
    let slot_of = |(casting, place): (usize, usize)| solids.bodies[casting].slots[place] as usize;
    let touching = contacts.all.iter().filter_map(|contact| match contact.against {
        ContactTarget::Particle(other) => Some([contact.own, other]),
        _ => None,
    });
    let walled = boundaries.planes().filter(|(_, plane)| plane.face.distance < MIN_WALL_DISTANCE * spacing);
    for slot in touching.flatten().chain(attachments.held()).map(slot_of).chain(walled.map(|it| it.0)) {
        if solids.slots[slot].at.is_some() {
            pieces[solids.slots[slot].piece as usize].is_exempt = true;
        }
    }

    // Each particle of liquid beside a piece's particle, with its weight in the kernel.
    let around = |slot: usize, positions: &[Vec4], count: usize, visit: &mut dyn FnMut(usize, f32)| {
        for liquid in neighbors.neighbors(slot).filter(|&it| it < count) {
            visit(liquid, weight_and_fall((positions[liquid] - positions[slot]).truncate().length() / spacing).0);
        }
    };
    for (slot, piece, _) in solids.displacing_members() {
        let Some(piece) = Some(&mut pieces[piece]).filter(|piece| !piece.is_exempt) else { continue };
        piece.impulse += pressed(slot, (particles, neighbors, stresses), spacing);
        around(slot, &particles.positions, particles.count, &mut |liquid, weight| {
            let outward = (particles.positions[liquid].truncate() - piece.inertia.centre()).normalize_or_zero();
            piece.cage.add(particles, liquid, outward, weight);
        });
        let top = 0.5 * spacing
            - particles.source(slot).gravity.normalize_or_zero().dot(particles.positions[slot].truncate());
        piece.top = Some(piece.top.map_or(top, |other| other.max(top)));
    }
    for piece in pieces.iter_mut().filter(|piece| !piece.is_exempt) {
        let (PieceInertia { mass, volume, .. }, velocity) = (piece.inertia, piece.inertia.velocity());
        let is_covered = piece.cage.level(params) > piece.top;
        let caged = SettlingBody { mass, volume, velocity, impulse: piece.impulse, is_covered };
        let settled = piece.cage.settle(caged, params, dt);
        piece.kicks = settled.map(|(impulse, recoil)| (impulse / mass, recoil));
    }
    let ParticleSet { positions, velocities, count, .. } = particles;
    for (slot, piece, _) in solids.displacing_members() {
        let Some((kick, recoil)) = pieces[piece].kicks else { continue };
        velocities[slot] += kick.extend(0.0);
        around(slot, positions, *count, &mut |liquid, weight| {
            velocities[liquid] += (recoil * weight).extend(0.0);
        });
    }
}
