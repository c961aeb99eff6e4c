//! Rebuilds each solid body's particle list from the `RestPosition` components, and maps slots to solid bodies.
//!
//! This runs in `PrepareSystems::SyncSolids`, after the gather. The lists are collected again in
//! `PublishSystems::Solids` if a solid broke or a particle changed phase. A body's bonds are rebuilt only if its
//! particles, damage or material have changed. It writes the domain's solids, and the rest densities that solid
//! particles have in the pressure solve.

use bevy::prelude::*;

use super::RestPosition;
use crate::config::substance::ElasticModel;
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{CoarseSolid, Particle, ParticleTemperature};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::solid::bodies::{SolidBodies, SolidSlot};
use crate::sim::solid::body::{PersistentState, SolidBody};
use crate::sim::solid::particle::SolidParticle;
use crate::sim::sph::kernel::SELF_WEIGHT;
use crate::sim::tuning::{MIN_SOLID_FREE_DENSITY, SHELL_FREE_DENSITY};

/// Sorts the awake solid particles into their solid bodies, and rebuilds the bonds of those that have changed.
///
/// Solid bodies with no particles or no substance are dropped. It warns of a substance that is too stiff to simulate.
pub(super) fn collect_solid_particles(
    mut problems: ResMut<Problems>,
    solid_particles: Query<(Entity, &Particle, &RestPosition, Option<&CoarseSolid>), Awake>,
    bodies: Query<&ResolvedSubstance>,
    marks: Query<PersistentState<'static>>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, solids, .. } = &mut *domain;
    solids.bodies.iter_mut().for_each(|solid| {
        solid.pending_particles.clear();
        solid.body = None;
    });
    for (entity, particle, &RestPosition { solid_body: number, position: rest, is_soft }, coarse) in &solid_particles {
        let Some(slot) = particles.slot(entity) else { continue };
        let index = solids.index_of(number).unwrap_or_else(|index| {
            solids.bodies.insert(index, SolidBody::new(number));
            index
        });
        let (inverse_mass, size) = (particles.positions[slot].inverse_mass(), coarse.map_or(1, |coarse| coarse.size));
        // A solid that is welded from several bodies takes the substance of the oldest.
        let body = &mut solids.bodies[index].body;
        let spawn_index =
            |body: Entity| particles.sources.index_of(body).map(|index| particles.sources[index].spawn_index);
        if body.is_none_or(|body| body != particle.body && spawn_index(particle.body) < spawn_index(body)) {
            *body = Some(particle.body);
        }
        solids.bodies[index].pending_particles.push(SolidParticle { entity, rest, inverse_mass, size, is_soft });
    }
    let SolidBodies { bodies: solid_bodies, scratch, has_lost_bodies, .. } = solids;
    let count = solid_bodies.len();
    let update = |solid: &mut SolidBody| {
        let substance = solid.body.and_then(|body| bodies.get(body).ok());
        let Some(substance) = substance.filter(|_| !solid.pending_particles.is_empty()) else { return false };
        solid.update(substance, params.spacing, params.simd_level, scratch, |particle| {
            marks.get(particle).unwrap_or_default()
        });
        if let Some(modulus) = solid.material.capped_modulus.filter(|_| substance.elasticity != ElasticModel::Fibers) {
            problems.warning(solid.body, "stiffness", ProblemKind::Limit, || {
                format!(
                    "its `youngs_modulus` of {:e} Pa is simulated as {modulus:.1e} Pa, the stiffest that can bend at this density and `poissons_ratio`",
                    substance.youngs_modulus
                )
            });
        }
        true
    };
    params.on_solver_threads(|| solid_bodies.retain_mut(update));
    *has_lost_bodies |= solid_bodies.len() < count;
}

/// Softens warm solids, and records each solid particle's body, piece and rest density in its slot.
///
/// The pressure solve does not see pairs of solid particles, so the number density that a particle has from its own
/// solid is taken off its rest density.
pub(super) fn assign_solid_slots(
    temperatures: Query<&ParticleTemperature>,
    bodies: Query<&ResolvedSubstance>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, particles, solids, .. } = &mut *domain;
    let SolidBodies { bodies: solid_bodies, slots: solid_slots, piece_count, .. } = solids;
    solid_slots.clear();
    *piece_count = 0;
    let soften = |solid: &mut SolidBody| {
        if let Some(Ok(substance)) = solid.body.map(|body| bodies.get(body)).filter(|_| solid.model.has_rest_shape()) {
            let stiffness_fraction = |member: &SolidParticle| {
                temperatures.get(member.entity).map_or(1.0, |it| substance.stiffness_fraction_at(it.0))
            };
            solid.update_softening(params.simd_level, stiffness_fraction);
        }
    };
    if !solid_bodies.is_empty() {
        params.on_solver_threads(|| solid_bodies.iter_mut().for_each(soften));
    }
    for (solid, index) in solid_bodies.iter_mut().zip(0..) {
        let can_slip = solid.model.lattice().is_some();
        solid_slots.resize(particles.count, SolidSlot::default());
        solid.find_slots(particles);
        let first_piece = *piece_count;
        for (member_index, slot) in solid.slots.iter().map(|&slot| slot as usize).enumerate() {
            let (piece, rest) = (first_piece + solid.pieces[member_index], solid.members[member_index].rest);
            solid_slots[slot] = SolidSlot {
                indices: Some((index, member_index as u32)),
                piece,
                rest,
                is_lattice: can_slip,
                is_shell: solid.is_shell,
                is_fiber: solid.model.fibers().is_some(),
                is_frozen_to_collider: false,
                exemption: default(),
            };
            *piece_count = (*piece_count).max(piece + 1);
            let rest_density = particles.cold_data(solid.members[member_index].entity).rest_density
                - solid.bonds.own_densities[member_index];
            let rest_density =
                if solid.is_shell { rest_density.min(SELF_WEIGHT + SHELL_FREE_DENSITY) } else { rest_density };
            particles.rest_densities[slot] = rest_density.max(SELF_WEIGHT + MIN_SOLID_FREE_DENSITY);
        }
    }
}
