//! Gathers the melt of a shell into whole particles.
//!
//! A node holds only a sliver of matter, but a particle of liquid fills a whole cell. So of the nodes that melt, just so
//! many become liquid as keeps the mass, each with a whole particle's, and the rest are despawned.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::casting::place_bits;
use crate::particles::{
    Awake, Particle, ParticleMass, ParticlePosition, ParticleTemperature, ParticleVolume, Phase, ShellNode,
};
use crate::step::Settings;
use crate::substance::Matter;

/// On a shell's body: the mass that has melted less that of the particles made of it, in kg. It is within half a particle's.
#[derive(Component, Clone, Copy, Default, Serialize, Deserialize)]
#[component(clone_behavior = Ignore)]
pub(super) struct MeltRemainder(f32);

pub(super) fn gather_melt(
    mut commands: Commands,
    mut nodes: Query<
        (Entity, &Particle, &Phase, &ParticlePosition, &ParticleTemperature, &mut ParticleMass, &mut ParticleVolume),
        (With<ShellNode>, Changed<Phase>, Awake),
    >,
    bodies: Query<(&Matter, Option<&MeltRemainder>)>,
    settings: Res<Settings>,
) {
    let mut molten: Vec<_> = nodes.iter_mut().filter(|it| *it.2 != Phase::Solid).collect();
    // By place, so that the particles come to lie where their matter did.
    molten.sort_by_key(|&(_, particle, _, at, ..)| {
        (particle.body, (at.0 / (2.0 * settings.spacing)).floor().as_ivec3().to_array(), place_bits(at.0))
    });
    for nodes in molten.chunk_by_mut(|a, b| a.1.body == b.1.body) {
        let body = nodes[0].1.body;
        let Ok((matter, remainder)) = bodies.get(body) else { continue };
        let mut remainder = remainder.map_or(0.0, |it| it.0);
        for (entity, _, _, _, kelvin, mass, volume) in nodes {
            let whole = matter.density_at(kelvin.0, 1.0) * settings.cell_volume();
            // What a game has spoilt is mended in the gather, which may be yet to come.
            if !(0.0..whole).contains(&mass.0) {
                continue;
            }
            remainder += mass.0;
            if remainder < 0.5 * whole {
                commands.entity(*entity).try_despawn();
            } else {
                (mass.0, volume.0, remainder) = (whole, settings.cell_volume(), remainder - whole);
                commands.entity(*entity).try_remove::<ShellNode>();
            }
        }
        commands.entity(body).try_insert(MeltRemainder(remainder));
    }
}
