//! Copies the crystal state of lattice solids (Wicke 2007) between the `Crystal` components and the domain.
//!
//! The sites are assigned whenever the solids are regrouped, which is in `PrepareSystems::SyncSolids` of every tick.
//! The components are written in `PublishSystems::Solids`.

use bevy::prelude::*;

use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::particles::ParticleTemperature;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::lattice::sites::Crystal;
use crate::sim::solid::model::Model;

/// Assigns each lattice particle's neighbours to its lattice sites, and updates the solid's pieces and stable step.
///
/// A lattice solid does this in every tick, instead of keeping bonds from a rest shape.
pub(super) fn assign_sites(
    components: Query<(&ParticleTemperature, Option<&Crystal>)>,
    bodies: Query<&ResolvedSubstance>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, particles, solids, .. } = &mut *domain;
    let SolidBodies { bodies: solid_bodies, scratch, .. } = solids;
    for solid in solid_bodies.iter_mut().filter(|solid| solid.model.lattice().is_some()) {
        solid.find_slots(particles);
        solid.read_states(particles);
        let (Model::Lattice(lattice), Some(Ok(substance))) =
            (&mut solid.model, solid.body.map(|body| bodies.get(body)))
        else {
            continue;
        };
        let states = solid.members.iter().map(|member| components.get(member.entity).ok());
        lattice.reset_nodes(states.map(|it| {
            it.map_or((None, 1.0), |(temperature, crystal)| {
                (crystal.copied(), substance.stiffness_fraction_at(temperature.0))
            })
        }));
        params.on_solver_threads(|| {
            lattice.assign_sites(
                &solid.states,
                &solid.material,
                &mut solid.bonds,
                &mut scratch.search,
                params.simd_level,
                clock,
            )
        });
        solid.bonds.pieces.label_sets(&mut lattice.pieces);
        solid.has_new_pieces |= lattice.pieces != solid.pieces;
        solid.pieces.clone_from(&lattice.pieces);
        solid.stable_step =
            lattice.stable_step(&solid.material, solid.members.iter().map(|member| member.inverse_mass));
    }
}

/// Writes each lattice particle's crystal state to its component.
pub(super) fn store_crystals(mut commands: Commands, mut crystals: Query<&mut Crystal>, domain: DomainRes<Domain>) {
    for solid in &domain.solids.bodies {
        let nodes = solid.model.lattice().into_iter().flat_map(|lattice| &lattice.nodes);
        for (member, crystal) in
            solid.members.iter().zip(nodes).filter_map(|(member, node)| Some((member, node.crystal?)))
        {
            match crystals.get_mut(member.entity) {
                Ok(mut stored) => *stored = crystal,
                Err(_) => _ = commands.entity(member.entity).try_insert(crystal),
            }
        }
    }
}
