//! Copies the crystals of lattice solids from their components before a tick, and back after it.

use bevy::prelude::*;

use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::ParticleTemperature;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::lattice::sites::Crystal;

/// Takes the place of making bonds, in every tick.
pub(super) fn assign_sites(
    particles: Query<(&ParticleTemperature, Option<&Crystal>)>,
    bodies: Query<&ResolvedSubstance>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles: set, solids, .. } = &mut **domain;
    let SolidBodies { bodies: castings, scratch, .. } = solids;
    for casting in castings.iter_mut().filter(|casting| casting.lattice.is_some()) {
        casting.find_slots(set);
        casting.read_motions(set);
        let (Some(lattice), Some(Ok(matter))) = (&mut casting.lattice, casting.body.map(|body| bodies.get(body)))
        else {
            continue;
        };
        let states = casting.members.iter().map(|member| particles.get(member.entity).ok());
        lattice
            .start(states.map(|it| {
                it.map_or((None, 1.0), |(kelvin, crystal)| (crystal.copied(), matter.firmness_at(kelvin.0)))
            }));
        params.on_solver_threads(|| {
            lattice.assign(
                &casting.motions,
                &casting.material,
                &mut casting.bonds,
                &mut scratch.search,
                params.path,
                clock,
            )
        });
        casting.bonds.pieces.number(&mut lattice.pieces);
        casting.has_new_pieces |= lattice.pieces != casting.pieces;
        casting.pieces.clone_from(&lattice.pieces);
        casting.stable_step =
            lattice.stable_step(&casting.material, casting.members.iter().map(|member| member.inverse_mass));
    }
}

pub(super) fn store_crystals(mut commands: Commands, mut crystals: Query<&mut Crystal>, domain: Res<DefaultDomain>) {
    for casting in &domain.solids.bodies {
        let nodes = casting.lattice.iter().flat_map(|lattice| &lattice.nodes);
        for (member, crystal) in
            casting.members.iter().zip(nodes).filter_map(|(member, node)| Some((member, node.crystal?)))
        {
            match crystals.get_mut(member.entity) {
                Ok(mut stored) => *stored = crystal,
                Err(_) => _ = commands.entity(member.entity).try_insert(crystal),
            }
        }
    }
}
