//! Merges particles that lie deep, eight into one, and splits them again as they come up (Keiser 2006).
//!
//! Both keep mass and momentum. The two depths differ, so that no particle flickers between its sizes.

use bevy::prelude::*;

use super::materials::can_merge;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{
    HeatRemainder, MergedFluid, Particle, ParticleColor, ParticleMass, ParticleMelt, ParticlePosition,
    ParticlePressure, ParticleTemperature, ParticleVelocity, ParticleVolume, Phase,
};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::set::ParticleSet;

/// In spacings.
const MERGE_DEPTH: f32 = 5.5;
const SPLIT_DEPTH: f32 = 3.0;
/// Eight particles merge only if they lie this close to their centre, as a root mean square in spacings. A cube has 0.87.
const LOOSEST: f32 = 1.07;

type State = (
    &'static mut ParticlePosition,
    &'static mut ParticleVelocity,
    &'static mut ParticleMass,
    &'static mut ParticleVolume,
    &'static mut ParticleTemperature,
    &'static mut HeatRemainder,
    Option<&'static mut ParticleColor>,
    &'static ParticleMelt,
);

#[derive(Default)]
pub(crate) struct Seeds {
    slots: Vec<usize>,
    is_free: Vec<bool>,
}

pub(super) fn merge(
    mut commands: Commands,
    mut seeds: Local<Seeds>,
    mut particles: Query<State>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles: set, neighbors, fluid, .. } = &**domain;
    let surface_distances = &fluid.surface_distances;
    let Seeds { slots, is_free } = &mut *seeds;
    is_free.clear();
    is_free.extend(
        (0..set.count).map(|slot| !set.metadata[slot].is_merged && surface_distances.of_slot[slot] > MERGE_DEPTH),
    );
    slots.clear();
    slots.extend(
        (0..set.count)
            .filter(|&slot| is_free[slot] && neighbors.neighbors(slot).filter(|&it| is_free[it]).nth(6).is_some()),
    );
    // A sweep along the diagonal always starts at a corner of what is left, and so leaves few over.
    let rank = |slot: usize| set.positions[slot].truncate().element_sum();
    slots.sort_unstable_by(|&a, &b| rank(a).total_cmp(&rank(b)).then(a.cmp(&b)));
    for &seed in &*slots {
        let Some(group) = find_group(seed, is_free, set, neighbors, params.spacing) else { continue };
        let entities = group.map(|slot| set.metadata[slot].entity);
        let Some(mut members) = particles.get_many_mut(entities).ok().filter(|all| all.iter().all(|it| it.7.0 == 1.0))
        else {
            continue;
        };
        group.iter().for_each(|&slot| is_free[slot] = false);
        let (mass, volume) = members.iter().fold((0.0, 0.0), |(mass, volume), it| (mass + it.2.0, volume + it.3.0));
        // As differences from the first, which keep their precision.
        let own_color = members[0].6.as_ref().map(|color| color.to_vec3());
        let (mut way, mut kick, mut tint, mut warming, mut remainder) = (Vec3::ZERO, Vec3::ZERO, Vec3::ZERO, 0.0, 0.0);
        for (position, velocity, own_mass, _, kelvin, heat, color, _) in &members {
            let share = own_mass.0 / mass;
            (way, kick) = (way + (position.0 - members[0].0.0) * share, kick + (velocity.0 - members[0].1.0) * share);
            (warming, remainder) = (warming + (kelvin.0 - members[0].4.0) * share, remainder + heat.0 * share);
            tint += color.as_ref().zip(own_color).map_or(Vec3::ZERO, |(color, own)| (color.to_vec3() - own) * share);
        }
        let (position, velocity, own_mass, own_volume, kelvin, heat, color, _) = &mut members[0];
        (position.0, velocity.0, own_mass.0, own_volume.0) = (position.0 + way, velocity.0 + kick, mass, volume);
        (kelvin.0, heat.0) = (kelvin.0 + warming, remainder);
        color.iter_mut().for_each(|color| color.0 = LinearRgba::from_vec3(color.to_vec3() + tint));
        commands.entity(entities[0]).try_insert(MergedFluid);
        entities[1..].iter().for_each(|&entity| commands.entity(entity).try_despawn());
    }
}

/// The seed, and seven times the free neighbour that is nearest to the centre so far.
fn find_group(
    seed: usize,
    is_free: &[bool],
    particles: &ParticleSet,
    neighbors: &NeighborLists,
    spacing: f32,
) -> Option<[usize; 8]> {
    let offset = |slot: usize| Vec3A::from_vec4(particles.positions[slot] - particles.positions[seed]) / spacing;
    let (mut group, mut sum) = ([is_free[seed].then_some(seed)?; 8], Vec3A::ZERO);
    for count in 1..group.len() {
        let others = neighbors.neighbors(seed).filter(|other| is_free[*other] && !group.contains(other));
        let distances = others.map(|other| (other, offset(other).distance_squared(sum / count as f32)));
        group[count] = distances.min_by(|a, b| a.1.total_cmp(&b.1))?.0;
        sum += offset(group[count]);
    }
    let spread = group.iter().map(|&slot| offset(slot).distance_squared(sum / 8.0)).sum::<f32>() / 8.0;
    (spread < LOOSEST.powi(2)).then_some(group)
}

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
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, collision, fluid, .. } = &**domain;
    let colliders = &collision.colliders;
    let surface_distances = &fluid.surface_distances;
    let mut last_body = (Entity::PLACEHOLDER, true);
    for (entity, (&particle, &phase, &velocity, &pressure), (&kelvin, &melt, heat), (centre, mass, volume, color)) in
        &merged
    {
        if particle.body != last_body.0 {
            last_body = (particle.body, bodies.get(particle.body).ok().is_none_or(|matter| can_merge(matter, params)));
        }
        let depth =
            particles.slot(entity).and_then(|slot| surface_distances.of_slot.get(slot).copied()).unwrap_or(MERGE_DEPTH);
        if last_body.1 && depth >= SPLIT_DEPTH && phase == Phase::Liquid && melt.0 == 1.0 || !centre.is_finite() {
            continue;
        }
        let walls = || colliders.around(Aabb::around([centre.0]).grown(params.spacing));
        let fits = |width: &f32| walls().all(|wall| !wall.form().is_near(wall.to_local(centre.0), 0.9 * width));
        let width =
            [1.0, 0.6].map(|share| share * params.spacing).into_iter().find(fits).unwrap_or(0.3 * params.spacing);
        let amount = (ParticleMass(mass.0 / MergedFluid::CELLS), ParticleVolume(volume.0 / MergedFluid::CELLS));
        commands.entity(entity).try_remove::<MergedFluid>();
        for (index, offset) in MergedFluid::offsets().enumerate() {
            let mut child = if index == 0 { commands.entity(entity) } else { commands.spawn_empty() };
            let place = ParticlePosition(centre.0 + offset * width);
            child.try_insert(((particle, phase, velocity, pressure, kelvin, melt, heat.clone()), amount, place));
            color.into_iter().for_each(|&color| _ = child.try_insert(color));
        }
    }
}
