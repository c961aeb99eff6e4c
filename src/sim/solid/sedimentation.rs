//! Lets small solid pieces sink or rise through liquid, whose particles would otherwise jam around them and hold them.
//!
//! For each small, compact piece that nothing else supports, the vertical force of the [surrounding
//! fluid](SurroundingFluid) is measured. Its difference from buoyancy and drag then acts between the piece and those
//! particles, as `fluid::sedimentation` describes. It runs in the `Divergence` stage, after `gap_film` and before the
//! solve. It reads the last pressures, and changes the velocities of the piece and of the liquid beside it.

use super::bodies::SolidBodies;
use super::contact::constraint::ContactTarget;
use super::contact::pin_targets::AttachmentTargets;
use super::gap_film::{PieceFilms, pressure_impulse};
use super::inertia::PieceInertia;
use super::subcycling::ContactSolver;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::boundary::Boundaries;
use crate::sim::fluid::gradient_correction::PressureStresses;
use crate::sim::fluid::sedimentation::{SettlingBody, SurroundingFluid};
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::weight_and_slope;
use crate::sim::tuning::{MAX_SEDIMENTATION_GYRATION, MAX_SEDIMENTATION_VOLUME, MIN_PIECE_SEDIMENTATION_CLEARANCE};

/// The sums for one piece in this substep, and the correction that follows from them.
#[derive(Clone, Copy, Default)]
pub(crate) struct SettlingPiece {
    inertia: PieceInertia,
    /// Whether the piece gets no correction: something other than the liquid may support it, or it is too large or
    /// hollow.
    is_exempt: bool,
    /// The liquid particles beside the piece.
    surrounding_fluid: SurroundingFluid,
    /// The height of the piece's highest point, in m.
    top: Option<f32>,
    /// The impulse from the liquid in this substep, in N·s.
    impulse: Vec3,
    /// The change of the piece's velocity, and that of a liquid particle for each unit of kernel weight, in m/s.
    delta_velocities: Option<(Vec3, Vec3)>,
}

/// Applies the sedimentation correction to each piece that qualifies, and its reaction to the liquid.
pub(crate) fn apply_sedimentation(
    particles: &mut ParticleSet,
    pieces: &mut Vec<SettlingPiece>,
    solids: &SolidBodies,
    stresses: &PressureStresses,
    films: &PieceFilms,
    solver: &ContactSolver,
    attachments: &AttachmentTargets,
    neighbors: &NeighborLists,
    boundaries: &Boundaries,
    params: &SimParams,
    clock: &StepClock,
) {
    if particles.solid_count == particles.live_count {
        return;
    }
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    pieces.clear();
    pieces.resize(solids.piece_count as usize, SettlingPiece::default());
    for (slot, piece, particle) in solids.displacing_members() {
        pieces[piece].inertia.add((slot, particle), particles, spacing, dt);
    }
    for (index, SettlingPiece { inertia, is_exempt, .. }) in pieces.iter_mut().enumerate() {
        let is_small = inertia.volume <= MAX_SEDIMENTATION_VOLUME * params.particle_volume();
        let is_compact =
            inertia.gyration_radius_squared() <= MAX_SEDIMENTATION_GYRATION * inertia.volume.powf(2.0 / 3.0) / 4.0;
        *is_exempt = !(is_small && is_compact && films.is_clear_of_boundaries(index, particles, spacing));
    }
    let slot_of = |(solid, particle_index): (usize, usize)| solids.bodies[solid].slots[particle_index] as usize;
    let touching = solver.contacts.iter().filter_map(|contact| match contact.target {
        ContactTarget::Particle(other) => Some([contact.own, other]),
        _ => None,
    });
    let near_boundary =
        boundaries.planes().filter(|(_, plane)| plane.face.distance < MIN_PIECE_SEDIMENTATION_CLEARANCE * spacing);
    for slot in
        touching.flatten().chain(attachments.attached_particles()).map(slot_of).chain(near_boundary.map(|it| it.0))
    {
        if solids.slots[slot].indices.is_some() {
            pieces[solids.slots[slot].piece as usize].is_exempt = true;
        }
    }

    // Visits each liquid particle beside a solid particle, with its kernel weight.
    let for_each_liquid = |slot: usize, positions: &[Vec4], count: usize, visit: &mut dyn FnMut(usize, f32)| {
        for liquid in neighbors.neighbors(slot).filter(|&it| it < count) {
            visit(liquid, weight_and_slope((positions[liquid] - positions[slot]).truncate().length() / spacing).0);
        }
    };
    for (slot, piece, _) in solids.displacing_members() {
        let Some(piece) = Some(&mut pieces[piece]).filter(|piece| !piece.is_exempt) else { continue };
        piece.impulse += pressure_impulse(slot, (particles, neighbors, stresses), spacing);
        for_each_liquid(slot, &particles.positions, particles.count, &mut |liquid, weight| {
            let outward = (particles.positions[liquid].truncate() - piece.inertia.center_of_mass()).normalize_or_zero();
            piece.surrounding_fluid.add(particles, liquid, outward, weight);
        });
        let top = 0.5 * spacing
            - particles.source(slot).gravity.normalize_or_zero().dot(particles.positions[slot].truncate());
        piece.top = Some(piece.top.map_or(top, |other| other.max(top)));
    }
    for piece in pieces.iter_mut().filter(|piece| !piece.is_exempt) {
        let (PieceInertia { mass, volume, .. }, velocity) = (piece.inertia, piece.inertia.velocity());
        let is_covered = piece.surrounding_fluid.surface_level(params) > piece.top;
        let body = SettlingBody { mass, volume, velocity, impulse: piece.impulse, is_submerged: is_covered };
        let settled = piece.surrounding_fluid.settling_impulse(body, params, dt);
        piece.delta_velocities = settled.map(|(impulse, recoil)| (impulse / mass, recoil));
    }
    let ParticleSet { positions, velocities, count, .. } = particles;
    for (slot, piece, _) in solids.displacing_members() {
        let Some((delta_velocity, recoil)) = pieces[piece].delta_velocities else { continue };
        velocities[slot] += delta_velocity.extend(0.0);
        for_each_liquid(slot, positions, *count, &mut |liquid, weight| {
            velocities[liquid] += (recoil * weight).extend(0.0);
        });
    }
}
