//! Merges the molten nodes of a shell into whole particles of liquid, and conserves their mass.
//!
//! A node holds much less mass than a particle of liquid, which fills a whole cell. So of the nodes that melt, only as
//! many become liquid as can each have a full particle's mass, and the rest are despawned. The remainder is added to
//! the nearest solid node. When the last node has melted, the liquid particles share it.
//!
//! This runs before the solids are regrouped, in `PrepareSystems::RefineSolids` and `PublishSystems::Solids`. It reads
//! phases and positions, and writes masses, volumes and [`MeltRemainder`].

use bevy::prelude::*;

use crate::plugin::domain::DomainRes;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{
    MergedFluid, Particle, ParticleMass, ParticlePosition, ParticleTemperature, ParticleVolume, Phase,
    REST_VOLUME_RANGE,
};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::output::TickOutput;
use crate::sim::solid::particle::position_bits;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::tuning::SHELL_MELT_RECIPIENTS;

/// The part of a shell node's mass that is the melt of other nodes, in kg.
#[derive(Component, Clone, Copy, Default)]
#[component(clone_behavior = Ignore)]
pub(crate) struct MeltRemainder(pub f32);

/// The components that say how much matter a particle holds.
type MassQuery<'w, 's> =
    Query<'w, 's, (&'static mut ParticleMass, &'static mut ParticleVolume, Option<&'static mut MeltRemainder>)>;

/// Turns the shell nodes that have just melted into fewer particles of full mass, one body at a time.
pub(super) fn merge_molten_nodes(
    mut commands: Commands,
    changed_nodes: Query<
        (Entity, &Particle, &Phase, &ParticlePosition, &ParticleTemperature),
        (With<ShellNode>, Changed<Phase>, Awake),
    >,
    all: Query<(Entity, &Particle, &Phase, &ParticlePosition, Has<ShellNode>), (Without<MergedFluid>, Awake)>,
    mut amounts: MassQuery,
    bodies: Query<&ResolvedSubstance>,
    output: DomainRes<TickOutput>,
    domain: DomainRes<Domain>,
) {
    let params = &domain.params;
    let mut molten: Vec<_> =
        changed_nodes.iter().filter(|it| *it.2 != Phase::Solid && !output.drained.contains(it.0)).collect();
    // The nodes are sorted by position, so that the liquid particles appear where their mass was.
    molten.sort_by_key(|&(_, particle, _, position, _)| {
        (particle.body, (position.0 / (2.0 * params.spacing)).floor().as_ivec3().to_array(), position_bits(position.0))
    });
    for nodes in molten.chunk_by(|a, b| a.1.body == b.1.body) {
        let &(_, &Particle { body }, _, last_position, temperature) = &nodes[nodes.len() - 1];
        let Ok(substance) = bodies.get(body) else { continue };

        let full_mass = substance.density_at(temperature.0, 1.0) * params.particle_volume();
        // A node with an invalid mass is skipped. A game may have written it, and the gather that repairs it may not
        // have run yet.
        let node_mass = |node: Entity| {
            let (mass, _, remainder) = amounts.get(node).ok()?;
            (0.0..full_mass).contains(&(mass.0 - remainder.map_or(0.0, |it| it.0))).then_some((node, mass.0))
        };
        let node_masses: Vec<_> = nodes.iter().filter_map(|it| node_mass(it.0)).collect();
        if node_masses.is_empty() {
            continue;
        }
        let nearest = |phase: Phase, is_node: bool| {
            let mut found: Vec<_> =
                all.iter().filter(|it| (it.1.body, *it.2, it.4) == (body, phase, is_node)).collect();
            found.sort_by_cached_key(|it| (it.3.distance_squared(last_position.0).to_bits(), position_bits(it.3.0)));
            Vec::from_iter(found.into_iter().map(|it| it.0))
        };
        let solid_nodes = nearest(Phase::Solid, true);
        let total = node_masses.iter().map(|it| it.1).sum::<f32>() + take_remainders(&solid_nodes, &mut amounts);
        let is_too_little = solid_nodes.is_empty() && total < REST_VOLUME_RANGE.0 * full_mass;
        let recipients = if is_too_little { nearest(Phase::molten(substance), false) } else { Vec::new() };
        let set_mass = |amounts: &mut MassQuery, particle: Entity, change: &dyn Fn(f32) -> f32| {
            if let Ok((mut mass, mut volume, _)) = amounts.get_mut(particle) {
                mass.0 = change(mass.0);
                volume.0 =
                    (mass.0 / full_mass).clamp(REST_VOLUME_RANGE.0, REST_VOLUME_RANGE.1) * params.particle_volume();
            }
        };
        let (count, mass_each) = if let Some(&nearest_node) = solid_nodes.first() {
            let count = ((total / full_mass) as usize).min(node_masses.len());
            let remainder = total - count as f32 * full_mass;
            _ = amounts.get_mut(nearest_node).map(|(mut mass, ..)| mass.0 += remainder);
            commands.entity(nearest_node).try_insert(MeltRemainder(remainder));
            (count, full_mass)
        } else if recipients.is_empty() {
            let count = ((total / full_mass).round() as usize).clamp(1, node_masses.len());
            (count, total / count as f32)
        } else {
            let added_mass = total / recipients.len().min(SHELL_MELT_RECIPIENTS) as f32;
            recipients
                .iter()
                .take(SHELL_MELT_RECIPIENTS)
                .for_each(|&recipient| set_mass(&mut amounts, recipient, &|mass| mass + added_mass));
            (0, 0.0)
        };
        // The nodes that become liquid are spread evenly through the sorted list.
        let kept_before = |rank: usize| (2 * rank * count + node_masses.len()) / (2 * node_masses.len());
        for (rank, &(node, _)) in node_masses.iter().enumerate() {
            if kept_before(rank + 1) > kept_before(rank) {
                set_mass(&mut amounts, node, &|_| mass_each);
                commands.entity(node).try_remove::<(ShellNode, MeltRemainder)>();
            } else {
                commands.entity(node).try_despawn();
            }
        }
    }
}

/// Takes the melt remainders off these nodes, and returns their total mass in kg.
fn take_remainders(nodes: &[Entity], amounts: &mut MassQuery) -> f32 {
    let mut sum = 0.0;
    for &node in nodes {
        if let Ok((mut mass, _, Some(mut remainder))) = amounts.get_mut(node)
            && (f32::MIN_POSITIVE..mass.0).contains(&remainder.0)
        {
            (mass.0, sum) = (mass.0 - remainder.0, sum + remainder.0);
            remainder.0 = 0.0;
        }
    }
    sum
}
