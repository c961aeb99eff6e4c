//! Gives each piece that lies on a wall under liquid the support of the [film](crate::fluid::Film) between them.

use bevy::prelude::*;

use super::Solids;
use crate::collider::{Colliders, Walls};
use crate::fluid::{Film, Immersed, MAX_GAPS, Stresses};
use crate::particles::{Pairs, WorkingSet};
use crate::sph::kernel::weight_and_fall;
use crate::step::{Settings, SubstepClock};

#[derive(Clone, Copy, Default)]
pub(super) struct Piece {
    film: Film,
    /// In kg, kg·m/s and m³.
    mass: f32,
    momentum: Vec3,
    volume: f32,
    volume_below: f32,
    /// For each wall: its normal, the film's impulse in N·s, and the mass of the particles that lie on it.
    pushes: [(Vec3, f32, f32); MAX_GAPS],
}

pub(super) fn support_pieces(
    (mut set, mut walls): (ResMut<WorkingSet>, ResMut<Walls>),
    (solids, pairs, colliders, stresses): (Res<Solids>, Res<Pairs>, Res<Colliders>, Res<Stresses>),
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
    mut pieces: Local<Vec<Piece>>,
) {
    if set.solids == set.present {
        return;
    }
    let (set, spacing, memberships) = (&mut *set, settings.spacing, &solids.memberships);
    pieces.clear();
    pieces.resize(solids.piece_count as usize, Piece::default());
    // A shell displaces what it encloses, and not its own volume. A lattice needs the wall's friction to set calmly.
    let members = || {
        let castings = solids.castings.iter().filter(|casting| !casting.is_shell && casting.lattice.is_none());
        let members = castings.flat_map(|casting| casting.slots.iter().zip(&casting.members));
        members.map(|(&slot, member)| (slot as usize, memberships[slot as usize].piece as usize, member))
    };
    for (slot, piece, _) in members() {
        for liquid in pairs.neighbours(slot).filter(|&it| it < set.count && !set.identities[it].is_solid) {
            let (centre, towards) =
                (set.positions[slot].truncate(), (set.positions[liquid] - set.positions[slot]).truncate());
            pieces[piece].film.add(
                liquid,
                centre + towards.normalize_or_zero() * (0.5 * spacing),
                (set, &walls, &colliders),
                spacing,
            );
        }
    }
    if !pieces.iter().any(|piece| piece.film.has_gap()) {
        return;
    }
    for (slot, piece, member) in members() {
        let piece = &mut pieces[piece];
        if !piece.film.has_gap() {
            continue;
        }
        let (point, width) = (set.positions[slot].truncate(), f32::from(member.size) * spacing);
        let volume = width.powi(3) / set.facts(member.entity).rest_density;
        let depth = piece.film.level() + piece.film.gravity(set).normalize().dot(point);
        piece.mass += member.inverse_mass.recip();
        // Gravity has acted in this substep, and whatever bears the piece has not.
        piece.momentum +=
            (set.velocities[slot].truncate() - set.body(slot).gravity * clock.delta_secs()) / member.inverse_mass;
        piece.volume += volume;
        piece.volume_below += volume * (depth / width + 0.5).clamp(0.0, 1.0);
        for liquid in pairs.neighbours(slot).filter(|&it| it < set.count) {
            let (towards, distance) = (set.positions[liquid].truncate() - point).normalize_and_length();
            let gradient = towards * (weight_and_fall(distance / spacing).1 / spacing);
            piece.film.impulse -= stresses.push(slot, gradient) + stresses.push(liquid, gradient);
        }
    }
    for Piece { film, mass, momentum, volume, volume_below, pushes } in pieces.iter_mut().filter(|it| it.film.has_gap())
    {
        let is_covered = *volume_below > 0.99 * *volume;
        let body = Immersed { mass: *mass, velocity: *momentum / *mass, volume: *volume_below, is_covered };
        let mut pushes = pushes.iter_mut();
        film.support(body, (set, &mut walls), (&settings, clock.delta_secs()), |normal, impulse| {
            pushes.next().into_iter().for_each(|push| *push = (normal, impulse, 0.0));
        });
    }
    // The film presses on the face that lies on the wall. While a layer of liquid lies between, it acts on the whole piece.
    let planes = || {
        let planes = walls.planes().filter(|(slot, _)| memberships[*slot].at.is_some());
        planes.map(|(slot, plane)| (slot, memberships[slot].piece as usize, plane.face.normal))
    };
    let lies_on = |push: &(Vec3, f32, f32), normal: Vec3| push.0.dot(normal) > 0.7;
    for (slot, piece, normal) in planes() {
        let pushes = pieces[piece].pushes.iter_mut().filter(|push| lies_on(push, normal));
        pushes.for_each(|push| push.2 += set.positions[slot].w.recip());
    }
    for (slot, piece, normal) in planes() {
        for &(normal, impulse, mass) in pieces[piece].pushes.iter().filter(|push| lies_on(push, normal)) {
            set.velocities[slot] += (normal * (impulse / mass)).extend(0.0);
        }
    }
    for (slot, piece, _) in members() {
        let Piece { pushes, mass, .. } = &pieces[piece];
        for &(normal, impulse, _) in pushes.iter().filter(|push| push.1 != 0.0 && push.2 == 0.0) {
            set.velocities[slot] += (normal * (impulse / mass)).extend(0.0);
        }
    }
}
