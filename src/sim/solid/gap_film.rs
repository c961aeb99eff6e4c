//! Gives each piece that lies on a wall under liquid the support of the [film](GapFilm) between them.

use super::bodies::SolidBodies;
use super::inertia::PieceInertia;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::collision::CollisionState;
use crate::sim::fluid::gap_film::{GapFilm, ImmersedBody, MAX_GAPS};
use crate::sim::fluid::gradient_correction::PressureStresses;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::weight_and_fall;

#[derive(Clone, Copy, Default)]
struct PieceFilm {
    film: GapFilm,
    inertia: PieceInertia,
    /// Under the liquid's level, in m³.
    volume_below: f32,
    /// The angular impulse about its centre that it still lacks, in N·m·s.
    righting: Option<Vec3>,
    /// What that adds to its spin, in rad/s.
    spin: Option<Vec3>,
    /// For each wall: its normal, the film's impulse in N·s, and the mass of the particles that lie on it.
    pushes: [(Vec3, f32, f32); MAX_GAPS],
}

/// By piece, in this substep.
#[derive(Default)]
pub(crate) struct PieceFilms(Vec<PieceFilm>);

impl PieceFilms {
    /// Whether no wall is near enough to bear a piece.
    pub fn is_clear(&self, piece: usize, particles: &ParticleSet, spacing: f32) -> bool {
        let film = &self.0[piece].film;
        film.is_clear(-film.gravity(particles).normalize_or_zero(), spacing)
    }
}

/// What the liquid gives a solid's particle in this substep by the last pressures, in N·s.
pub(super) fn pressed(
    slot: usize,
    (particles, neighbors, stresses): (&ParticleSet, &NeighborLists, &PressureStresses),
    spacing: f32,
) -> Vec3 {
    let push = |liquid: usize| {
        let (towards, distance) =
            (particles.positions[liquid] - particles.positions[slot]).truncate().normalize_and_length();
        let gradient = towards * (weight_and_fall(distance / spacing).1 / spacing);
        -stresses.push(slot, gradient) - stresses.push(liquid, gradient)
    };
    neighbors.neighbors(slot).filter(|&it| it < particles.count).map(push).sum()
}

pub(crate) fn support_pieces(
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
    if particles.solids == particles.present {
        return;
    }
    let (spacing, memberships) = (params.spacing, &solids.slots);
    let PieceFilms(pieces) = films;
    pieces.clear();
    pieces.resize(solids.piece_count as usize, PieceFilm::default());
    for (slot, piece, _) in solids.displacing_members() {
        for liquid in neighbors.neighbors(slot).filter(|&it| it < particles.count && !particles.metadata[it].is_solid) {
            let (centre, towards) = (
                particles.positions[slot].truncate(),
                (particles.positions[liquid] - particles.positions[slot]).truncate(),
            );
            pieces[piece].film.add(
                liquid,
                centre + towards.normalize_or_zero() * (0.5 * spacing),
                (particles, boundaries, colliders),
                spacing,
            );
        }
    }
    if !pieces.iter().any(|piece| piece.film.has_gap()) {
        return;
    }
    let dt = clock.delta_secs();
    for (slot, piece, member) in solids.displacing_members() {
        let Some(piece) = Some(&mut pieces[piece]).filter(|piece| piece.film.has_gap()) else { continue };
        let (point, width) = (particles.positions[slot].truncate(), f32::from(member.size) * spacing);
        let depth = piece.film.level() + piece.film.gravity(particles).normalize().dot(point);
        piece.volume_below +=
            piece.inertia.add((slot, member), particles, spacing, dt) * (depth / width + 0.5).clamp(0.0, 1.0);
    }
    for (slot, piece, _) in solids.displacing_members() {
        let Some(piece) = Some(&mut pieces[piece]).filter(|piece| piece.film.has_gap()) else { continue };
        let impulse = pressed(slot, (particles, neighbors, stresses), spacing);
        piece.film.impulse += impulse;
        piece.film.torque += (particles.positions[slot].truncate() - piece.inertia.centre()).cross(impulse);
    }
    for PieceFilm { film, inertia, volume_below, righting, pushes, .. } in
        pieces.iter_mut().filter(|it| it.film.has_gap())
    {
        let body = ImmersedBody {
            mass: inertia.mass,
            velocity: inertia.velocity(),
            spin: inertia.spin(spacing),
            volume: *volume_below,
            is_covered: *volume_below > 0.99 * inertia.volume,
        };
        let mut pushes = pushes.iter_mut();
        film.support(body, (particles, boundaries), (params, dt), |normal, impulse| {
            pushes.next().into_iter().for_each(|push| *push = (normal, impulse, 0.0));
        });
        *righting = film.righting(body, particles, (params, dt));
    }
    // The film presses on the face that lies on the wall. While a layer of liquid lies between, it acts on the whole piece.
    let planes = || {
        let planes = boundaries.planes().filter(|(slot, _)| memberships[*slot].at.is_some());
        planes.map(|(slot, plane)| (slot, memberships[slot].piece as usize, plane.face.normal))
    };
    let lies_on = |push: &(Vec3, f32, f32), normal: Vec3| push.0.dot(normal) > 0.7;
    for (slot, piece, normal) in planes() {
        let pushes = pieces[piece].pushes.iter_mut().filter(|push| lies_on(push, normal));
        pushes.for_each(|push| push.2 += particles.positions[slot].w.recip());
    }
    for (slot, piece, normal) in planes() {
        let PieceFilm { pushes, inertia, righting, .. } = &mut pieces[piece];
        for &(normal, impulse, mass) in pushes.iter().filter(|push| lies_on(push, normal)) {
            let (kick, position) = (normal * (impulse / mass), particles.positions[slot]);
            particles.velocities[slot] += kick.extend(0.0);
            *righting = righting.map(|it| it - (position.truncate() - inertia.centre()).cross(kick / position.w));
        }
    }
    let spin = |piece: &PieceFilm| piece.righting.map(|impulse| piece.inertia.answer(impulse, spacing));
    pieces.iter_mut().for_each(|piece| piece.spin = spin(piece));
    for (slot, piece, _) in solids.displacing_members() {
        let PieceFilm { pushes, inertia, spin, .. } = &pieces[piece];
        for &(normal, impulse, _) in pushes.iter().filter(|push| push.1 != 0.0 && push.2 == 0.0) {
            particles.velocities[slot] += (normal * (impulse / inertia.mass)).extend(0.0);
        }
        if let Some(spin) = spin {
            particles.velocities[slot] +=
                spin.cross(particles.positions[slot].truncate() - inertia.centre()).extend(0.0);
        }
    }
}
