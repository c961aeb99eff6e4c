//! Brings the castings in line with the particles, and the working set with the castings.

use bevy::prelude::*;

use super::RestPosition;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{CoarseSolid, Particle, ParticleTemperature};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::{SolidBodies, SolidSlot};
use crate::sim::solid::body::{Marks, SolidBody};
use crate::sim::solid::particle::SolidParticle;
use crate::sim::sph::kernel::OWN_WEIGHT;

/// The density that even a buried particle leaves for liquid, so that the second layer lets it touch the
/// first but not pass.
const MIN_FREE_DENSITY: f32 = 0.02;
/// What a shell leaves for gas: so little that even a lone particle meets it.
const SHELL_FREE_DENSITY: f32 = 0.14;

pub(super) fn collect_solid_particles(
    mut problems: ResMut<Problems>,
    particles: Query<(Entity, &Particle, &RestPosition, Option<&CoarseSolid>), Awake>,
    bodies: Query<&ResolvedSubstance>,
    marks: Query<Marks<'static>>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, particles: set, solids, .. } = &mut **domain;
    solids.bodies.iter_mut().for_each(|casting| {
        casting.pending_particles.clear();
        casting.body = None;
    });
    for (entity, particle, &RestPosition { casting, position: rest, is_soft }, coarse) in &particles {
        let Some(slot) = set.slot(entity) else { continue };
        let index = solids.index_of(casting).unwrap_or_else(|index| {
            solids.bodies.insert(index, SolidBody::new(casting));
            index
        });
        let (inverse_mass, size) = (set.positions[slot].w, coarse.map_or(1, |coarse| coarse.size));
        // One that is welded from several bodies is made of the oldest.
        let body = &mut solids.bodies[index].body;
        let serial = |body: Entity| set.sources.index_of(body).map(|index| set.sources[index].serial);
        if body.is_none_or(|body| body != particle.body && serial(particle.body) < serial(body)) {
            *body = Some(particle.body);
        }
        solids.bodies[index].pending_particles.push(SolidParticle { entity, rest, inverse_mass, size, is_soft });
    }
    let SolidBodies { bodies: castings, scratch, has_lost_bodies: has_lost_castings, .. } = solids;
    let count = castings.len();
    let update = |casting: &mut SolidBody| {
        let matter = casting.body.and_then(|body| bodies.get(body).ok());
        let Some(matter) = matter.filter(|_| !casting.pending_particles.is_empty()) else { return false };
        casting
            .update(matter, params.spacing, params.path, scratch, |particle| marks.get(particle).unwrap_or_default());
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
    params.on_solver_threads(|| castings.retain_mut(update));
    *has_lost_castings |= castings.len() < count;
}

pub(super) fn assign_solid_slots(
    temperatures: Query<&ParticleTemperature>,
    bodies: Query<&ResolvedSubstance>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, particles, solids, .. } = &mut **domain;
    let SolidBodies { bodies: castings, slots: memberships, piece_count, .. } = solids;
    memberships.clear();
    *piece_count = 0;
    let soften = |casting: &mut SolidBody| {
        if let Some(Ok(matter)) = casting.body.map(|body| bodies.get(body)).filter(|_| casting.lattice.is_none()) {
            let firmness =
                |member: &SolidParticle| temperatures.get(member.entity).map_or(1.0, |it| matter.firmness_at(it.0));
            casting.soften(params.path, firmness);
        }
    };
    if !castings.is_empty() {
        params.on_solver_threads(|| castings.iter_mut().for_each(soften));
    }
    for (casting, index) in castings.iter_mut().zip(0..) {
        let can_slip = casting.lattice.is_some();
        memberships.resize(particles.count, SolidSlot::default());
        casting.find_slots(particles);
        let first_piece = *piece_count;
        for (place, slot) in casting.slots.iter().map(|&slot| slot as usize).enumerate() {
            let (piece, rest) = (first_piece + casting.pieces[place], casting.members[place].rest);
            memberships[slot] = SolidSlot {
                at: Some((index, place as u32)),
                piece,
                rest,
                can_slip,
                is_shell: casting.is_shell,
                is_frozen_fast: false,
            };
            *piece_count = (*piece_count).max(piece + 1);
            let room =
                particles.cold_data(casting.members[place].entity).rest_density - casting.bonds.own_densities[place];
            let room = if casting.is_shell { room.min(OWN_WEIGHT + SHELL_FREE_DENSITY) } else { room };
            particles.rest_densities[slot] = room.max(OWN_WEIGHT + MIN_FREE_DENSITY);
        }
    }
}
