//! Corrects the buoyancy of solid pieces that lie on or near a fixed boundary under liquid.
//!
//! No particle fits into the narrow gap there, so the pressure of the [film](GapFilm) of liquid is missing. The
//! liquid's force on each such piece is measured, and the boundary makes up its difference from the buoyancy, as
//! `fluid::gap_film` does for rigid bodies. It runs in the `Divergence` stage, before the solve. It reads the last
//! pressures, changes the solid particles' velocities, and adds the reactions to the boundary samples.

use super::bodies::SolidBodies;
use super::inertia::PieceInertia;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::fluid::gap_film::{GapFilm, ImmersedBody, MAX_GAPS};
use crate::sim::fluid::gradient_correction::PressureStresses;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::weight_and_slope;

/// The film beside one piece, and the corrections that follow from it.
#[derive(Clone, Copy, Default)]
struct PieceFilm {
    film: GapFilm,
    inertia: PieceInertia,
    /// The piece's volume below the liquid's surface, in m³.
    submerged_volume: f32,
    /// The angular impulse about the centre of mass that the piece has yet to be given, in N·m·s.
    righting_impulse: Option<Vec3>,
    /// The change of angular velocity that `righting_impulse` causes, in rad/s.
    delta_angular_velocity: Option<Vec3>,
    /// For each gap: the boundary's normal, the film's impulse along it in N·s, and the mass in kg of the piece's
    /// particles that lie on that boundary.
    supports: [(Vec3, f32, f32); MAX_GAPS],
}

/// The film of each piece in this substep, indexed by piece.
#[derive(Default)]
pub(crate) struct PieceFilms(Vec<PieceFilm>);

impl PieceFilms {
    /// Whether no boundary is near enough to support a piece.
    pub fn is_clear_of_boundaries(&self, piece: usize, particles: &ParticleSet, spacing: f32) -> bool {
        let film = &self.0[piece].film;
        film.is_clear(-film.gravity(particles).normalize_or_zero(), spacing)
    }
}

/// The impulse that the liquid gives a solid particle in this substep, estimated from the last pressures, in N·s.
pub(super) fn pressure_impulse(
    slot: usize,
    (particles, neighbors, stresses): (&ParticleSet, &NeighborLists, &PressureStresses),
    spacing: f32,
) -> Vec3 {
    let pair_impulse = |liquid: usize| {
        let (towards, distance) =
            (particles.positions[liquid] - particles.positions[slot]).truncate().normalize_and_length();
        let gradient = towards * (weight_and_slope(distance / spacing).1 / spacing);
        -stresses.pair_impulse(slot, gradient) - stresses.pair_impulse(liquid, gradient)
    };
    neighbors.neighbors(slot).filter(|&it| it < particles.count).map(pair_impulse).sum()
}

/// Finds the gaps beside each piece, and applies the impulse and the angular impulse that the missing film would give.
pub(crate) fn apply_gap_films(
    films: &mut PieceFilms,
    particles: &mut ParticleSet,
    collision: &mut CollisionState,
    solids: &SolidBodies,
    stresses: &PressureStresses,
    neighbors: &NeighborLists,
    params: &SimParams,
    clock: &StepClock,
) {
    let CollisionState { colliders, boundaries, .. } = collision;
    if particles.solid_count == particles.live_count {
        return;
    }
    let (spacing, solid_slots) = (params.spacing, &solids.slots);
    let PieceFilms(pieces) = films;
    pieces.clear();
    pieces.resize(solids.piece_count as usize, PieceFilm::default());
    for (slot, piece, _) in solids.displacing_members() {
        for liquid in neighbors.neighbors(slot).filter(|&it| it < particles.count && !particles.metadata[it].is_solid) {
            let (center, towards) = (
                particles.positions[slot].truncate(),
                (particles.positions[liquid] - particles.positions[slot]).truncate(),
            );
            pieces[piece].film.add(
                liquid,
                center + towards.normalize_or_zero() * (0.5 * spacing),
                (particles, boundaries, colliders),
                spacing,
            );
        }
    }
    if !pieces.iter().any(|piece| piece.film.has_gap()) {
        return;
    }
    let dt = clock.delta_secs();
    for (slot, piece, particle) in solids.displacing_members() {
        let Some(piece) = Some(&mut pieces[piece]).filter(|piece| piece.film.has_gap()) else { continue };
        let (point, width) = (particles.positions[slot].truncate(), f32::from(particle.size) * spacing);
        let depth = piece.film.surface_level() + piece.film.gravity(particles).normalize().dot(point);
        piece.submerged_volume +=
            piece.inertia.add((slot, particle), particles, spacing, dt) * (depth / width + 0.5).clamp(0.0, 1.0);
    }
    for (slot, piece, _) in solids.displacing_members() {
        let Some(piece) = Some(&mut pieces[piece]).filter(|piece| piece.film.has_gap()) else { continue };
        let impulse = pressure_impulse(slot, (particles, neighbors, stresses), spacing);
        piece.film.impulse += impulse;
        piece.film.angular_impulse +=
            (particles.positions[slot].truncate() - piece.inertia.center_of_mass()).cross(impulse);
    }
    for PieceFilm { film, inertia, submerged_volume: volume_below, righting_impulse, supports, .. } in
        pieces.iter_mut().filter(|it| it.film.has_gap())
    {
        let body = ImmersedBody {
            mass: inertia.mass,
            velocity: inertia.velocity(),
            angular_velocity: inertia.angular_velocity(spacing),
            volume: *volume_below,
            is_submerged: *volume_below > 0.99 * inertia.volume,
        };
        let mut supports = supports.iter_mut();
        film.support(body, (particles, boundaries), (params, dt), |normal, impulse| {
            supports.next().into_iter().for_each(|support| *support = (normal, impulse, 0.0));
        });
        *righting_impulse = film.righting_impulse(body, particles, (params, dt));
    }
    // The film presses on the particles that lie on the boundary. While a layer of liquid lies between the two, it acts
    // on the whole piece.
    let planes = || {
        let planes = boundaries.planes().filter(|(slot, _)| solid_slots[*slot].indices.is_some());
        planes.map(|(slot, plane)| (slot, solid_slots[slot].piece as usize, plane.face.normal))
    };
    let lies_on = |support: &(Vec3, f32, f32), normal: Vec3| support.0.dot(normal) > 0.7;
    for (slot, piece, normal) in planes() {
        let supports = pieces[piece].supports.iter_mut().filter(|support| lies_on(support, normal));
        supports.for_each(|support| support.2 += particles.positions[slot].inverse_mass().recip());
    }
    for (slot, piece, normal) in planes() {
        let PieceFilm { supports, inertia, righting_impulse, .. } = &mut pieces[piece];
        for &(normal, impulse, mass) in supports.iter().filter(|support| lies_on(support, normal)) {
            let (delta_velocity, position) = (normal * (impulse / mass), particles.positions[slot]);
            particles.velocities[slot] += delta_velocity.extend(0.0);
            *righting_impulse = righting_impulse.map(|it| {
                it - (position.truncate() - inertia.center_of_mass()).cross(delta_velocity / position.inverse_mass())
            });
        }
    }
    let delta_angular_velocity = |piece: &PieceFilm| {
        piece.righting_impulse.map(|impulse| piece.inertia.angular_velocity_change(impulse, spacing))
    };
    pieces.iter_mut().for_each(|piece| piece.delta_angular_velocity = delta_angular_velocity(piece));
    for (slot, piece, _) in solids.displacing_members() {
        let PieceFilm { supports, inertia, delta_angular_velocity, .. } = &pieces[piece];
        for &(normal, impulse, _) in supports.iter().filter(|support| support.1 != 0.0 && support.2 == 0.0) {
            particles.velocities[slot] += (normal * (impulse / inertia.mass)).extend(0.0);
        }
        if let Some(delta_angular_velocity) = delta_angular_velocity {
            particles.velocities[slot] += delta_angular_velocity
                .cross(particles.positions[slot].truncate() - inertia.center_of_mass())
                .extend(0.0);
        }
    }
}
