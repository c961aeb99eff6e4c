//! Gathers the melt of a shell into whole particles.
//!
//! A node holds only a sliver of matter, but a particle of liquid fills a whole cell. So of the nodes that melt, just so
//! many become liquid as have a particle's mass each, and the rest are despawned. Melt that is too little for another
//! particle clings to the nearest solid node. When the last node has melted, the particles share it.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::plugin::domain::{DefaultDomain, DomainOutput};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{
    MergedFluid, Particle, ParticleMass, ParticlePosition, ParticleTemperature, ParticleVolume, Phase, VOLUMES,
};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::solid::particle::place_bits;
use crate::sim::solid::shell::node::ShellNode;

/// The last of the melt is shared among this many particles, so that none of them grows by much.
const HEIRS: usize = 4;

/// On a node: the part of its mass that is the melt of other nodes, in kg.
#[derive(Component, Clone, Copy, Default, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(crate) struct MeltRemainder(f32);

type Amounts<'w, 's> =
    Query<'w, 's, (&'static mut ParticleMass, &'static mut ParticleVolume, Option<&'static mut MeltRemainder>)>;

pub(super) fn gather_melt(
    mut commands: Commands,
    turned: Query<
        (Entity, &Particle, &Phase, &ParticlePosition, &ParticleTemperature),
        (With<ShellNode>, Changed<Phase>, Awake),
    >,
    all: Query<(Entity, &Particle, &Phase, &ParticlePosition, Has<ShellNode>), (Without<MergedFluid>, Awake)>,
    mut amounts: Amounts,
    bodies: Query<&ResolvedSubstance>,
    output: Res<DomainOutput>,
    domain: Res<DefaultDomain>,
) {
    let params = &domain.params;
    let mut molten: Vec<_> =
        turned.iter().filter(|it| *it.2 != Phase::Solid && !output.drained.has_taken(it.0)).collect();
    // By place, so that the particles come to lie where their matter did.
    molten.sort_by_key(|&(_, particle, _, at, _)| {
        (particle.body, (at.0 / (2.0 * params.spacing)).floor().as_ivec3().to_array(), place_bits(at.0))
    });
    for nodes in molten.chunk_by(|a, b| a.1.body == b.1.body) {
        let &(_, &Particle { body }, _, last_place, kelvin) = &nodes[nodes.len() - 1];
        let Ok(matter) = bodies.get(body) else { continue };

        let whole = matter.density_at(kelvin.0, 1.0) * params.cell_volume();
        // What a game has spoilt is mended in the gather, which may be yet to come.
        let sliver = |node: Entity| {
            let (mass, _, remainder) = amounts.get(node).ok()?;
            (0.0..whole).contains(&(mass.0 - remainder.map_or(0.0, |it| it.0))).then_some((node, mass.0))
        };
        let slivers: Vec<_> = nodes.iter().filter_map(|it| sliver(it.0)).collect();
        if slivers.is_empty() {
            continue;
        }
        let nearest = |phase: Phase, is_node: bool| {
            let mut found: Vec<_> =
                all.iter().filter(|it| (it.1.body, *it.2, it.4) == (body, phase, is_node)).collect();
            found.sort_by_cached_key(|it| (it.3.distance_squared(last_place.0).to_bits(), place_bits(it.3.0)));
            Vec::from_iter(found.into_iter().map(|it| it.0))
        };
        let solid = nearest(Phase::Solid, true);
        let total = slivers.iter().map(|it| it.1).sum::<f32>() + take_remainders(&solid, &mut amounts);
        let is_little = solid.is_empty() && total < VOLUMES.0 * whole;
        let heirs = if is_little { nearest(Phase::molten(matter), false) } else { Vec::new() };
        let set_mass = |amounts: &mut Amounts, particle: Entity, change: &dyn Fn(f32) -> f32| {
            if let Ok((mut mass, mut volume, _)) = amounts.get_mut(particle) {
                mass.0 = change(mass.0);
                volume.0 = (mass.0 / whole).clamp(VOLUMES.0, VOLUMES.1) * params.cell_volume();
            }
        };
        let (count, each) = if let Some(&rim) = solid.first() {
            let count = ((total / whole) as usize).min(slivers.len());
            let remainder = total - count as f32 * whole;
            _ = amounts.get_mut(rim).map(|(mut mass, ..)| mass.0 += remainder);
            commands.entity(rim).try_insert(MeltRemainder(remainder));
            (count, whole)
        } else if heirs.is_empty() {
            let count = ((total / whole).round() as usize).clamp(1, slivers.len());
            (count, total / count as f32)
        } else {
            let share = total / heirs.len().min(HEIRS) as f32;
            heirs.iter().take(HEIRS).for_each(|&heir| set_mass(&mut amounts, heir, &|mass| mass + share));
            (0, 0.0)
        };
        // The nodes that stay are evenly spread among them.
        let made_before = |rank: usize| (2 * rank * count + slivers.len()) / (2 * slivers.len());
        for (rank, &(node, _)) in slivers.iter().enumerate() {
            if made_before(rank + 1) > made_before(rank) {
                set_mass(&mut amounts, node, &|_| each);
                commands.entity(node).try_remove::<(ShellNode, MeltRemainder)>();
            } else {
                commands.entity(node).try_despawn();
            }
        }
    }
}

/// Takes the melt that clings to these nodes off them, and gives its mass.
fn take_remainders(nodes: &[Entity], amounts: &mut Amounts) -> f32 {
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
