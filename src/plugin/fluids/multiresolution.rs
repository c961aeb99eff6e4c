//! Two-level multiresolution for liquids (Keiser 2006): deep particles merge eight into one, and split as they rise.
//!
//! Both operations conserve mass and momentum. Particles merge at a greater depth than they split at, so that none
//! flickers between the two sizes. Depth is the distance from anything that needs fine particles, as
//! `sim::fluid::surface_distance` measures it.
//!
//! Splitting runs in `PrepareSystems::Liquids`, and merging in `PublishSystems::Liquids`. Both write the particles'
//! components, and spawn or despawn entities.

use bevy::prelude::*;

use super::materials::can_merge;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DomainRes;
use crate::plugin::particles::Expiry;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{
    HeatRemainder, MergedFluid, Particle, ParticleColor, ParticleMass, ParticleMelt, ParticlePosition,
    ParticlePressure, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase,
};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::{FLUID_MERGE_DEPTH, FLUID_SPLIT_DEPTH, MAX_MERGE_RMS_RADIUS};

/// The components that a merge reads and combines.
type MergeComponents = (
    &'static mut ParticlePosition,
    &'static mut ParticleVelocity,
    &'static mut ParticleMass,
    &'static mut ParticleVolume,
    &'static mut ParticleTemperature,
    &'static mut HeatRemainder,
    Option<&'static mut ParticleColor>,
    &'static ParticleMelt,
);

/// The buffers that merging reuses from tick to tick.
#[derive(Default)]
pub(crate) struct MergeScratch {
    /// The slots that may start a group, in the order in which they are tried.
    seeds: Vec<usize>,
    /// For each slot, whether its particle is fine, deep enough to merge, and not yet in a group.
    is_available: Vec<bool>,
}

/// Merges compact groups of eight deep, fully molten particles. The first of each takes their total mass and volume and
/// their mass-weighted mean state, and the others are despawned.
pub(super) fn merge(
    mut commands: Commands,
    mut seeds: Local<MergeScratch>,
    mut components: Query<MergeComponents, Without<Expiry>>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, neighbors, fluid, .. } = &*domain;
    let surface_distances = &fluid.surface_distances;
    let MergeScratch { seeds: slots, is_available } = &mut *seeds;
    is_available.clear();
    is_available.extend(
        (0..particles.count)
            .map(|slot| !particles.metadata[slot].is_merged && surface_distances.by_slot[slot] > FLUID_MERGE_DEPTH),
    );
    slots.clear();
    slots.extend((0..particles.count).filter(|&slot| {
        is_available[slot] && neighbors.neighbors(slot).filter(|&it| is_available[it]).nth(6).is_some()
    }));
    // A sweep along the diagonal always starts at a corner of the remaining particles, and so leaves few unmerged.
    let diagonal = |slot: usize| particles.positions[slot].truncate().element_sum();
    slots.sort_unstable_by(|&a, &b| diagonal(a).total_cmp(&diagonal(b)).then(a.cmp(&b)));
    for &seed in &*slots {
        let Some(group) = find_group(seed, is_available, particles, neighbors, params.spacing) else { continue };
        let entities = group.map(|slot| particles.metadata[slot].entity);
        let Some(mut members) = components.get_many_mut(entities).ok().filter(|all| all.iter().all(|it| it.7.0 == 1.0))
        else {
            continue;
        };
        group.iter().for_each(|&slot| is_available[slot] = false);
        let (mass, volume) = members.iter().fold((0.0, 0.0), |(mass, volume), it| (mass + it.2.0, volume + it.3.0));
        // The means are summed as differences from the first particle, which keeps their precision.
        let own_color = members[0].6.as_ref().map(|color| color.to_vec3());
        let (mut position_offset, mut velocity_offset, mut color_offset, mut temperature_offset, mut remainder) =
            (Vec3::ZERO, Vec3::ZERO, Vec3::ZERO, 0.0, 0.0);
        for (position, velocity, own_mass, _, temperature, heat, color, _) in &members {
            let weight = own_mass.0 / mass;
            (position_offset, velocity_offset) = (
                position_offset + (position.0 - members[0].0.0) * weight,
                velocity_offset + (velocity.0 - members[0].1.0) * weight,
            );
            (temperature_offset, remainder) =
                (temperature_offset + (temperature.0 - members[0].4.0) * weight, remainder + heat.0 * weight);
            color_offset +=
                color.as_ref().zip(own_color).map_or(Vec3::ZERO, |(color, own)| (color.to_vec3() - own) * weight);
        }
        let (position, velocity, own_mass, own_volume, temperature, heat, color, _) = &mut members[0];
        (position.0, velocity.0, own_mass.0, own_volume.0) =
            (position.0 + position_offset, velocity.0 + velocity_offset, mass, volume);
        (temperature.0, heat.0) = (temperature.0 + temperature_offset, remainder);
        color.iter_mut().for_each(|color| color.0 = LinearRgba::from_vec3(color.to_vec3() + color_offset));
        commands.entity(entities[0]).try_insert(MergedFluid);
        entities[1..].iter().for_each(|&entity| commands.entity(entity).try_despawn());
    }
}

/// Grows a group of eight from a `seed`, each time adding the available neighbour that is nearest to the group's
/// centre. Returns `None` if there are too few, or they are too spread out.
fn find_group(
    seed: usize,
    is_available: &[bool],
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    spacing: f32,
) -> Option<[usize; 8]> {
    let offset = |slot: usize| Vec3A::from_vec4(particles.positions[slot] - particles.positions[seed]) / spacing;
    let (mut group, mut sum) = ([is_available[seed].then_some(seed)?; 8], Vec3A::ZERO);
    for count in 1..group.len() {
        let others = neighbors.neighbors(seed).filter(|other| is_available[*other] && !group.contains(other));
        let distances = others.map(|other| (other, offset(other).distance_squared(sum / count as f32)));
        group[count] = distances.min_by(|a, b| a.1.total_cmp(&b.1))?.0;
        sum += offset(group[count]);
    }
    let mean_squared_distance = group.iter().map(|&slot| offset(slot).distance_squared(sum / 8.0)).sum::<f32>() / 8.0;
    (mean_squared_distance < MAX_MERGE_RMS_RADIUS.powi(2)).then_some(group)
}

/// Splits each merged particle that is too shallow, has begun to freeze, or whose substance may no longer merge.
///
/// The eight children lie at the corners of a cube, which is made smaller beside a collider.
pub(super) fn split(
    mut commands: Commands,
    merged: Query<
        (
            Entity,
            (&Particle, &Phase, &ParticleVelocity, &ParticlePressure),
            (&ParticleTemperature, &ParticleMelt, &HeatRemainder),
            (&ParticlePosition, &ParticleMass, &ParticleVolume, Option<&ParticleColor>),
        ),
        (With<MergedFluid>, Awake),
    >,
    bodies: Query<&ResolvedSubstance>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, collision, fluid, .. } = &*domain;
    let colliders = &collision.colliders;
    let surface_distances = &fluid.surface_distances;
    let mut last_body = (Entity::PLACEHOLDER, true);
    for (
        entity,
        (&particle, &phase, &velocity, &pressure),
        (&temperature, &melt, heat),
        (center, mass, volume, color),
    ) in &merged
    {
        if particle.body != last_body.0 {
            last_body =
                (particle.body, bodies.get(particle.body).ok().is_none_or(|substance| can_merge(substance, params)));
        }
        let depth = particles
            .slot(entity)
            .and_then(|slot| surface_distances.by_slot.get(slot).copied())
            .unwrap_or(FLUID_MERGE_DEPTH);
        if last_body.1 && depth >= FLUID_SPLIT_DEPTH && phase == Phase::Liquid && melt.0 == 1.0 || !center.is_finite() {
            continue;
        }
        let near_colliders = || colliders.overlapping(Aabb::from_points([center.0]).grown(params.spacing));
        let fits = |width: &f32| {
            near_colliders().all(|collider| !collider.shape().is_near(collider.to_local(center.0), 0.9 * width))
        };
        let width =
            [1.0, 0.6].map(|fraction| fraction * params.spacing).into_iter().find(fits).unwrap_or(0.3 * params.spacing);
        let amount = (ParticleMass(mass.0 / MergedFluid::CELLS), ParticleVolume(volume.0 / MergedFluid::CELLS));
        commands.entity(entity).try_remove::<MergedFluid>();
        for (index, offset) in MergedFluid::offsets().enumerate() {
            let mut child = if index == 0 { commands.entity(entity) } else { commands.spawn_empty() };
            let position = ParticlePosition(center.0 + offset * width);
            child.try_insert((
                (particle, phase, velocity, pressure, temperature, melt, heat.clone()),
                amount,
                position,
            ));
            color.into_iter().for_each(|&color| _ = child.try_insert(color));
        }
    }
}
