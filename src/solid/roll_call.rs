//! Brings the castings in line with the particles, and the working set with the castings.

use bevy::prelude::*;

use super::casting::{Casting, Marks, Member};
use super::{Membership, RestPlace, Solids};
use crate::particles::{Awake, Coarse, Particle, ParticleTemperature, WorkingSet};
use crate::sph::kernel::OWN_WEIGHT;
use crate::step::{Problems, Settings};
use crate::substance::Matter;

/// The density that even a buried particle leaves for liquid, so that the second layer lets it touch the
/// first but not pass.
const LEAST_ROOM: f32 = 0.02;
/// What a shell leaves for gas: so little that even a lone particle meets it.
const SHELL_ROOM: f32 = 0.14;

pub(super) fn call_roll(
    solids: ResMut<Solids>,
    mut problems: ResMut<Problems>,
    particles: Query<(Entity, &Particle, &RestPlace, Option<&Coarse>), Awake>,
    bodies: Query<&Matter>,
    marks: Query<Marks<'static>>,
    (set, settings): (Res<WorkingSet>, Res<Settings>),
) {
    let solids = solids.into_inner();
    solids.castings.iter_mut().for_each(|casting| {
        casting.roll_call.clear();
        casting.body = None;
    });
    for (entity, particle, &RestPlace { casting, position: rest, is_soft }, coarse) in &particles {
        let Some(slot) = set.slot(entity) else { continue };
        let index = solids.index_of(casting).unwrap_or_else(|index| {
            solids.castings.insert(index, Casting::new(casting));
            index
        });
        let (inverse_mass, size) = (set.positions[slot].w, coarse.map_or(1, |coarse| coarse.size));
        // One that is welded from several bodies is made of the oldest.
        let body = &mut solids.castings[index].body;
        let serial = |body: Entity| set.bodies.index_of(body).map(|index| set.bodies[index].serial);
        if body.is_none_or(|body| body != particle.body && serial(particle.body) < serial(body)) {
            *body = Some(particle.body);
        }
        solids.castings[index].roll_call.push(Member { entity, rest, inverse_mass, size, is_soft });
    }
    let Solids { castings, scratch, has_lost_castings, .. } = solids;
    let count = castings.len();
    let update = |casting: &mut Casting| {
        let matter = casting.body.and_then(|body| bodies.get(body).ok());
        let Some(matter) = matter.filter(|_| !casting.roll_call.is_empty()) else { return false };
        casting.update(matter, settings.spacing, settings.path, scratch, |particle| {
            marks.get(particle).unwrap_or_default()
        });
        if let Some(modulus) = casting.material.softened_to {
            problems.warning(casting.body, "stiffness", || {
                format!(
                    "its `youngs_modulus` of {:e} Pa is simulated as {modulus:.1e} Pa, the stiffest that can bend at this density and `poissons_ratio`",
                    matter.youngs_modulus
                )
            });
        }
        true
    };
    settings.on_solver_threads(|| castings.retain_mut(update));
    *has_lost_castings |= castings.len() < count;
}

pub(super) fn enrol(
    solids: ResMut<Solids>,
    mut set: ResMut<WorkingSet>,
    temperatures: Query<&ParticleTemperature>,
    bodies: Query<&Matter>,
    settings: Res<Settings>,
) {
    let Solids { castings, memberships, piece_count, .. } = solids.into_inner();
    memberships.clear();
    *piece_count = 0;
    let soften = |casting: &mut Casting| {
        if let Some(Ok(matter)) = casting.body.map(|body| bodies.get(body)).filter(|_| casting.lattice.is_none()) {
            let firmness = |member: &Member| temperatures.get(member.entity).map_or(1.0, |it| matter.firmness_at(it.0));
            casting.soften(settings.path, firmness);
        }
    };
    if !castings.is_empty() {
        settings.on_solver_threads(|| castings.iter_mut().for_each(soften));
    }
    for (casting, index) in castings.iter_mut().zip(0..) {
        let can_slip = casting.lattice.is_some();
        memberships.resize(set.count, Membership::default());
        casting.find_slots(&set);
        let first_piece = *piece_count;
        for (place, slot) in casting.slots.iter().map(|&slot| slot as usize).enumerate() {
            let (piece, rest) = (first_piece + casting.pieces[place], casting.members[place].rest);
            memberships[slot] = Membership {
                at: Some((index, place as u32)),
                piece,
                rest,
                can_slip,
                is_shell: casting.is_shell,
                is_frozen_fast: false,
            };
            *piece_count = (*piece_count).max(piece + 1);
            let room = set.facts(casting.members[place].entity).rest_density - casting.bonds.own_densities[place];
            let room = if casting.is_shell { room.min(OWN_WEIGHT + SHELL_ROOM) } else { room };
            set.rest_densities[slot] = room.max(OWN_WEIGHT + LEAST_ROOM);
        }
    }
}
