//! Copies the particles' components into the domain's `ParticleSet` before the substeps, and back after them.
//!
//! The set persists from tick to tick, so the gather, in `PrepareSystems::Gather`, reads only the particles that are
//! new, edited or in another row of Bevy's tables. It replaces and reports impossible values, and removes the particles
//! that were despawned or have fallen asleep. The scatter, in `SlushScatter`, writes the position, velocity and
//! pressure of every awake particle.

use bevy::ecs::entity_disabling::Disabled;
use bevy::ecs::system::SystemChangeTick;
use bevy::prelude::*;
use rayon::prelude::*;

use super::ParticleBundle;
use super::asleep::Awake;
use super::bare::BareParticle;
use super::change_detection::{ChangedParticles, ParticleRows};
use super::{
    CoarseSolid, MergedFluid, Particle, ParticleMass, ParticlePosition, ParticlePressure, ParticleTemperature,
    ParticleVelocity, ParticleVolume, Phase, REST_VOLUME_RANGE,
};
use crate::config::substance::MadeOf;
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::schedule::origin::OriginShifted;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::settings::GivenSettings;
use crate::plugin::schedule::stats::SlushStats;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::meta::ParticleMeta;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::particles::set::clamp_velocity_and_pressure;
use crate::sim::sph::CHUNK;

/// Undoes and reports a change of the spacing while there are particles. They are made for one spacing, and would burst
/// or collapse at another.
pub(super) fn reject_spacing_change(
    mut given: GivenSettings,
    mut problems: ResMut<Problems>,
    particles: Query<(), (Or<(With<ParticleVolume>, With<BareParticle>)>, ThisDomain, Allow<Disabled>)>,
    domain: DomainRes<Domain>,
) {
    let (params, entity) = (&domain.params, given.current.entity);
    let Some(mut settings) = given.get_mut() else { return };
    if settings.spacing != params.spacing && !particles.is_empty() {
        let (from, to) = (params.spacing, std::mem::replace(&mut settings.spacing, params.spacing));
        problems.error(entity, "spacing", || {
            format!("SlushSettings: `spacing` cannot change from {from} m to {to} m while there are particles")
        });
    }
}

/// Lists the particles that the gather must read, and those that may have gone. In a usual tick there are none. All are
/// read if a substance or the list of bodies has changed.
pub(crate) fn list_edits(
    synced: DomainResMut<ParticleRows>,
    changed_particles: ChangedParticles,
    changed_substances: Query<(), (Changed<ResolvedSubstance>, ThisDomain)>,
    mut domain: DomainResMut<Domain>,
) {
    let synced = synced.into_inner();
    let particles = &mut domain.particles;
    if particles.sources.have_changed || !changed_substances.is_empty() {
        synced.missing.append(&mut synced.rows);
    }
    let mut edited = std::mem::take(&mut synced.edited);
    let count = changed_particles.for_each(synced, synced.last_gather, |row, entity| edited.push((row as u32, entity)));
    let ParticleRows { rows, missing, .. } = synced;
    missing.extend(rows.drain(count.min(rows.len())..));
    rows.resize(count, Entity::PLACEHOLDER);
    missing.extend(edited.iter().map(|&(row, _)| std::mem::replace(&mut rows[row as usize], Entity::PLACEHOLDER)));
    synced.edited = edited;
}

/// Checks the listed particles and copies them into the particle set, and removes from it those that have gone.
pub(crate) fn gather(
    synced: DomainResMut<ParticleRows>,
    mut components: Query<(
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
    (coarse, mut bare): (Query<&CoarseSolid>, Query<&mut BareParticle, Allow<Disabled>>),
    made_of: Query<(), (With<MadeOf>, Allow<Disabled>)>,
    ticks: SystemChangeTick,
    mut stats: DomainResMut<SlushStats>,
    mut problems: ResMut<Problems>,
    mut domain: DomainResMut<Domain>,
) {
    let synced = synced.into_inner();
    let Domain { params, particles, .. } = &mut *domain;
    particles.resize(particles.count);
    let (mut edited, mut missing) = (std::mem::take(&mut synced.edited), std::mem::take(&mut synced.missing));
    let has_changes = !edited.is_empty() || !missing.is_empty();
    // Mark the particles that may have gone. The loop below clears the mark of each that it reads, which leaves those
    // that were despawned, have fallen asleep or have lost their substance.
    let mut slots = std::mem::take(&mut synced.possibly_removed);
    slots.extend(
        missing.drain(..).filter(|&entity| entity != Entity::PLACEHOLDER).filter_map(|entity| particles.slot(entity)),
    );
    slots.iter().for_each(|&slot| particles.metadata[slot].is_missing = true);
    let first_added = particles.count;
    let mut last_body = (Entity::PLACEHOLDER, None);
    for (row, entity) in edited.drain(..) {
        if let Ok(mut bare) = bare.get_mut(entity) {
            if bare.body != last_body.0 {
                last_body = (bare.body, bodies.get(bare.body).ok().zip(particles.sources.index_of(bare.body)));
            }
            if let Some(source) = last_body.1 {
                gather_bare(entity, &mut bare, source, params.particle_volume(), particles);
                synced.rows[row as usize] = entity;
            }
            continue;
        }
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
        )) = components.get_mut(entity)
        else {
            continue;
        };
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().zip(particles.sources.index_of(body)));
            if !made_of.contains(body) {
                problems.error(body, "body", || "particles name it as their body, but it has no `MadeOf`".into());
            }
        }
        let Some((substance, body_index)) = last_body.1 else { continue };
        let slot = particles.slot(entity);
        let mut fault = |what: &'static str, fix: &str| {
            problems.error(body, what, || format!("its particle {entity} was given an impossible {what}; {fix}"));
        };
        if !position.is_finite() {
            fault("position", "it stays where it was");
            let Some(slot) = slot else { continue };
            position.0 = particles.positions[slot].truncate();
        }
        if !velocity.is_finite() {
            fault("velocity", "it keeps its last one");
            velocity.0 = slot.map_or(Vec3::ZERO, |slot| particles.velocities[slot].truncate());
        }
        if substance.density_ratio != 1.0 {
            mass.0 *= substance.density_ratio;
        }
        let cells = if is_merged { MergedFluid::CELLS } else { 1.0 };
        let cell_volume = cells * params.particle_volume();
        let is_ordinary_volume =
            (0.999 * REST_VOLUME_RANGE.0 * cell_volume..=1.001 * REST_VOLUME_RANGE.1 * cell_volume).contains(&volume.0);
        let nominal_volume = if is_ordinary_volume {
            cell_volume
        } else {
            coarse.get(entity).map_or(1.0, CoarseSolid::cells) * cell_volume
        };
        if !(0.005 * nominal_volume..=2e6 * nominal_volume).contains(&mass.0) {
            fault("mass", "it gets that of its substance");
            mass.0 = substance.density * nominal_volume;
        }
        if !is_ordinary_volume && volume.0 != nominal_volume {
            fault("volume", "it gets the one that it started with");
            volume.0 = nominal_volume;
        }
        let state = ParticleState {
            motion: (position.0, velocity.0),
            pressure: pressure.0,
            inverse_mass: cells / mass.0,
            rest_density: cell_volume / volume.0,
            temperature: temperature.0,
        };
        let meta = ParticleMeta {
            entity,
            source: body_index as u32,
            is_solid: *phase == Phase::Solid,
            is_merged,
            ..default()
        };
        state.store(meta, substance, particles);
        synced.rows[row as usize] = entity;
    }
    for slot in slots.drain(..) {
        if particles.metadata[slot].is_missing {
            _ = bare.get_mut(particles.metadata[slot].entity).map(|mut bare| bare.leave_slot(slot, particles));
            particles.remove(slot);
        }
    }
    if particles.count > first_added + CHUNK {
        params.on_solver_threads(|| particles.sort_added(first_added));
    } else {
        particles.sort_added(first_added);
    }
    if particles.live_count == 0 {
        particles.resize(0);
    }
    if has_changes {
        let present = particles.metadata.iter().zip(&*particles.positions).filter(|(_, position)| !position.x.is_nan());
        (particles.has_merged, particles.min_liquid_inverse_mass) =
            present.fold((false, f32::INFINITY), |(any, least), (meta, record)| {
                (any | meta.is_merged, if meta.is_solid { least } else { least.min(record.inverse_mass()) })
            });
    }
    // Filling a body needs far longer lists than a usual tick does, so release their memory.
    edited.shrink_to(if particles.count > first_added { 0 } else { particles.count });
    missing.shrink_to(if particles.count > first_added { 0 } else { particles.count });
    (synced.edited, synced.missing, synced.possibly_removed) = (edited, missing, slots);
    (synced.last_gather, synced.last_scatter) = (ticks.this_run(), ticks.this_run());
    stats.particles += particles.live_count;
    stats.solid_particles += particles.solid_count;
}

/// The checked values of one particle, on their way into the particle set.
struct ParticleState {
    /// The position in m, and the velocity in m/s.
    motion: (Vec3, Vec3),
    /// In Pa.
    pressure: f32,
    /// In 1/kg.
    inverse_mass: f32,
    /// The number density at rest.
    rest_density: f32,
    /// In K.
    temperature: f32,
}

impl ParticleState {
    /// Writes the values to the slot of the particle that `meta` names, or to a new one if it has none.
    fn store(self, meta: ParticleMeta, substance: &ResolvedSubstance, particles: &mut ParticleSet) {
        let Self { motion: (position, velocity), pressure, inverse_mass, rest_density, temperature } = self;
        let slot = particles.slot(meta.entity).unwrap_or_else(|| particles.add(meta.entity));
        let viscosity = if meta.is_solid { 0.0 } else { substance.viscosity_at(temperature) };
        particles.positions[slot] = position.extend(inverse_mass);
        (particles.velocities[slot], particles.pressures[slot]) =
            clamp_velocity_and_pressure(velocity.extend(viscosity), pressure);
        particles.rest_densities[slot] = rest_density;
        particles.solid_count =
            particles.solid_count + usize::from(meta.is_solid) - usize::from(particles.metadata[slot].is_solid);
        particles.metadata[slot] = meta;
        let body = particles.source(slot).entity;
        let cold_data = particles.cold_data_mut(meta.entity);
        (cold_data.source, cold_data.viscosity, cold_data.rest_density) = (Some(body), viscosity, rest_density);
        #[cfg(feature = "render")]
        {
            cold_data.temperature = temperature;
        }
    }
}

/// Copies a bare particle into the particle set. No game can write to it, so it needs no checks.
fn gather_bare(
    entity: Entity,
    bare: &mut BareParticle,
    (substance, source): (&ResolvedSubstance, usize),
    cell_volume: f32,
    particles: &mut ParticleSet,
) {
    bare.bundle.mass.0 *= substance.density_ratio;
    let ParticleBundle { mass, volume, temperature, pressure, .. } = bare.bundle;
    let state = ParticleState {
        motion: bare.motion(entity, particles),
        pressure: particles.slot(entity).map_or(pressure.0, |slot| particles.pressures[slot]),
        inverse_mass: 1.0 / mass.0,
        rest_density: cell_volume / volume.0,
        temperature: temperature.0,
    };
    bare.motion = None;
    state.store(ParticleMeta { entity, source: source as u32, ..default() }, substance, particles);
}

/// Writes the position, velocity and pressure of each awake particle to its components, in parallel.
pub(crate) fn scatter(
    synced: DomainResMut<ParticleRows>,
    mut components: Query<(Entity, &mut ParticlePosition, &mut ParticleVelocity, &mut ParticlePressure), Awake>,
    ticks: SystemChangeTick,
    mut domain: DomainResMut<Domain>,
) {
    let synced = synced.into_inner();
    domain.finish_tick();
    let particles = &domain.particles;
    for (entities, mut positions, mut velocities, mut pressures) in
        components.contiguous_iter_mut().into_iter().flatten()
    {
        let rows = (entities, &mut positions[..], &mut velocities[..], &mut pressures[..]).into_par_iter();
        rows.with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(&entity, position, velocity, pressure)| {
            if let Some(slot) = particles.slot(entity) {
                position.0 = particles.positions[slot].truncate();
                velocity.0 = particles.velocities[slot].truncate();
                pressure.0 = particles.pressures[slot];
            }
        });
    }
    synced.last_scatter = ticks.this_run();
}

/// Moves every particle when the origin shifts, including disabled ones.
pub(super) fn shift_origin(shifted: On<OriginShifted>, mut positions: Query<&mut ParticlePosition, Allow<Disabled>>) {
    positions.iter_mut().for_each(|mut position| position.0 += shifted.0);
}
