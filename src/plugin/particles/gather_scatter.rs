//! Copies the components into the working set before a tick, and back after it.

use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;
use rayon::prelude::*;

use super::asleep::Awake;
use super::change_detection::{ChangedParticles, ParticleRows};
use super::{
    CoarseSolid, MergedFluid, Particle, ParticleMass, ParticlePosition, ParticlePressure, ParticleTemperature,
    ParticleVelocity, ParticleVolume, Phase, VOLUMES,
};
use crate::config::settings::SlushSettings;
use crate::config::substance::MadeOf;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::stats::SlushStats;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::meta::ParticleMeta;
use crate::sim::particles::set::limited;
use crate::sim::sph::CHUNK;

/// Particles are made for one spacing, and at another they would burst or collapse.
pub(super) fn hold_spacing(
    mut wanted: ResMut<SlushSettings>,
    mut problems: ResMut<Problems>,
    particles: Query<(), (With<ParticleVolume>, Allow<Disabled>)>,
    domain: Res<DefaultDomain>,
) {
    let params = &domain.params;
    if wanted.spacing != params.spacing && !particles.is_empty() {
        let (from, to) = (params.spacing, std::mem::replace(&mut wanted.spacing, params.spacing));
        problems.error(None, "spacing", || {
            format!("SlushSettings: `spacing` cannot change from {from} m to {to} m while there are particles")
        });
    }
}

/// Lists what the gather must read: in a usual tick, nothing.
pub(crate) fn list_edits(
    last: ResMut<ParticleRows>,
    edits: ChangedParticles,
    changed: Query<(), Changed<ResolvedSubstance>>,
    mut domain: ResMut<DefaultDomain>,
) {
    let last = last.into_inner();
    let particles = &mut domain.particles;
    if particles.sources.have_changed || !changed.is_empty() {
        last.missing.append(&mut last.rows);
    }
    let mut edited = std::mem::take(&mut last.edited);
    let count = edits.for_each(last, last.gathered, |row, entity| edited.push((row as u32, entity)));
    let ParticleRows { rows, missing, .. } = last;
    missing.extend(rows.drain(count.min(rows.len())..));
    rows.resize(count, Entity::PLACEHOLDER);
    missing.extend(edited.iter().map(|&(row, _)| std::mem::replace(&mut rows[row as usize], Entity::PLACEHOLDER)));
    last.edited = edited;
}

pub(crate) fn gather(
    last: ResMut<ParticleRows>,
    mut particles: Query<(
        &Particle,
        &Phase,
        &ParticlePressure,
        &ParticleTemperature,
        &mut ParticlePosition,
        &mut ParticleVelocity,
        &mut ParticleMass,
        &mut ParticleVolume,
        Has<MergedFluid>,
    )>,
    bodies: Query<&ResolvedSubstance>,
    coarse: Query<&CoarseSolid>,
    made_of: Query<(), (With<MadeOf>, Allow<Disabled>)>,
    ticks: SystemChangeTick,
    mut stats: ResMut<SlushStats>,
    mut problems: ResMut<Problems>,
    mut domain: ResMut<DefaultDomain>,
) {
    let last = last.into_inner();
    let Domain { params, particles: set, .. } = &mut **domain;
    set.resize(set.count);
    let (mut edited, mut missing) = (std::mem::take(&mut last.edited), std::mem::take(&mut last.missing));
    let has_news = !edited.is_empty() || !missing.is_empty();
    // Those that are still there are read again, but for any that have fallen asleep or lost their substance.
    let mut slots = std::mem::take(&mut last.possibly_removed);
    slots.extend(
        missing.drain(..).filter(|&entity| entity != Entity::PLACEHOLDER).filter_map(|entity| set.slot(entity)),
    );
    slots.iter().for_each(|&slot| set.metadata[slot].is_missing = true);
    let known = set.count;
    let mut last_body = (Entity::PLACEHOLDER, None);
    for (row, entity) in edited.drain(..) {
        let Ok((
            &Particle { body },
            phase,
            pressure,
            temperature,
            mut position,
            mut velocity,
            mut mass,
            mut volume,
            is_merged,
        )) = particles.get_mut(entity)
        else {
            continue;
        };
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().zip(set.sources.index_of(body)));
            if !made_of.contains(body) {
                problems.error(body, "body", || "particles name it as their body, but it has no `MadeOf`".into());
            }
        }
        let Some((matter, body_index)) = last_body.1 else { continue };
        let slot = set.slot(entity);
        let mut fault = |what: &'static str, fix: &str| {
            problems.error(body, what, || format!("its particle {entity} was given an impossible {what}; {fix}"));
        };
        if !position.is_finite() {
            fault("position", "it stays where it was");
            let Some(slot) = slot else { continue };
            position.0 = set.positions[slot].truncate();
        }
        if !velocity.is_finite() {
            fault("velocity", "it keeps its last one");
            velocity.0 = slot.map_or(Vec3::ZERO, |slot| set.velocities[slot].truncate());
        }
        if matter.density_change != 1.0 {
            mass.0 *= matter.density_change;
        }
        let cells = if is_merged { MergedFluid::CELLS } else { 1.0 };
        let cell = cells * params.cell_volume();
        let is_plain = (0.999 * VOLUMES.0 * cell..=1.001 * VOLUMES.1 * cell).contains(&volume.0);
        let room = if is_plain { cell } else { coarse.get(entity).map_or(1.0, CoarseSolid::cells) * cell };
        if !(0.005 * room..=2e6 * room).contains(&mass.0) {
            fault("mass", "it gets that of its substance");
            mass.0 = matter.density * room;
        }
        if !is_plain && volume.0 != room {
            fault("volume", "it gets the one that it started with");
            volume.0 = room;
        }
        let slot = slot.unwrap_or_else(|| set.add(entity));
        let is_solid = *phase == Phase::Solid;
        let viscosity = if is_solid { 0.0 } else { matter.viscosity_at(temperature.0) };
        set.positions[slot] = position.extend(cells / mass.0);
        (set.velocities[slot], set.pressures[slot]) = limited(velocity.extend(viscosity), pressure.0);
        set.rest_densities[slot] = cell / volume.0;
        set.solids = set.solids + usize::from(is_solid) - usize::from(set.metadata[slot].is_solid);
        set.metadata[slot] = ParticleMeta { entity, source: body_index as u32, is_solid, is_merged, is_missing: false };
        last.rows[row as usize] = entity;
        let facts = set.cold_data_mut(entity);
        (facts.body, facts.viscosity, facts.rest_density) = (Some(body), viscosity, cell / volume.0);
        #[cfg(feature = "render")]
        {
            facts.temperature = temperature.0;
        }
    }
    for slot in slots.drain(..) {
        if set.metadata[slot].is_missing {
            set.remove(slot);
        }
    }
    set.sort_added(known);
    if set.present == 0 {
        set.resize(0);
    }
    if has_news {
        let present = set.metadata.iter().zip(&*set.positions).filter(|(_, position)| !position.x.is_nan());
        (set.has_merged, set.least_inverse_mass) = present.fold((false, f32::INFINITY), |(any, least), (who, at)| {
            (any | who.is_merged, if who.is_solid { least } else { least.min(at.w) })
        });
    }
    // A body's filling needs far more than a usual tick.
    edited.shrink_to(if set.count > known { 0 } else { set.count });
    missing.shrink_to(if set.count > known { 0 } else { set.count });
    (last.edited, last.missing, last.possibly_removed) = (edited, missing, slots);
    (last.gathered, last.scattered) = (ticks.this_run(), ticks.this_run());
    stats.particles += set.present;
    stats.solid_particles += set.solids;
}

pub(crate) fn scatter(
    last: ResMut<ParticleRows>,
    mut particles: Query<(Entity, &mut ParticlePosition, &mut ParticleVelocity, &mut ParticlePressure), Awake>,
    ticks: SystemChangeTick,
    mut domain: ResMut<DefaultDomain>,
) {
    let last = last.into_inner();
    domain.finish_tick();
    let set = &domain.particles;
    for (entities, mut positions, mut velocities, mut pressures) in
        particles.contiguous_iter_mut().into_iter().flatten()
    {
        let rows = (entities, &mut positions[..], &mut velocities[..], &mut pressures[..]).into_par_iter();
        rows.with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(&entity, position, velocity, pressure)| {
            if let Some(slot) = set.slot(entity) {
                position.0 = set.positions[slot].truncate();
                velocity.0 = set.velocities[slot].truncate();
                pressure.0 = set.pressures[slot];
            }
        });
    }
    last.scattered = ticks.this_run();
}

pub(super) fn shift(shifted: On<OriginShifted>, mut positions: Query<&mut ParticlePosition, Allow<Disabled>>) {
    positions.iter_mut().for_each(|mut position| position.0 += shifted.0);
}
