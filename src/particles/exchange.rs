//! Copies the components into the working set before a tick, and back after it.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;

use super::working_set::Identity;
use super::{
    Coarse, Merged, Particle, ParticleMass, ParticlePosition, ParticlePressure, ParticleTemperature, ParticleVelocity,
    ParticleVolume, Phase, VOLUMES, WorkingSet,
};
use crate::step::{MAX_SPEED, Problems, Settings, Shifted, SlushSettings, SlushStats};
use crate::substance::{MadeOf, Matter};

/// Particles are made for one spacing, and at another they would burst or collapse.
pub(super) fn hold_spacing(
    mut wanted: ResMut<SlushSettings>,
    mut problems: ResMut<Problems>,
    settings: Res<Settings>,
    particles: Query<(), (With<ParticleVolume>, Allow<Disabled>)>,
) {
    if wanted.spacing != settings.spacing && !particles.is_empty() {
        let (from, to) = (settings.spacing, std::mem::replace(&mut wanted.spacing, settings.spacing));
        problems.error(None, "spacing", || {
            format!("SlushSettings: `spacing` cannot change from {from} m to {to} m while there are particles")
        });
    }
}

pub(super) fn gather(
    set: ResMut<WorkingSet>,
    mut particles: Query<(
        Entity,
        &Particle,
        &Phase,
        &ParticlePressure,
        &ParticleTemperature,
        &mut ParticlePosition,
        &mut ParticleVelocity,
        &mut ParticleMass,
        &mut ParticleVolume,
        Has<Merged>,
    )>,
    bodies: Query<&Matter>,
    coarse: Query<&Coarse>,
    made_of: Query<(), (With<MadeOf>, Allow<Disabled>)>,
    settings: Res<Settings>,
    mut stats: ResMut<SlushStats>,
    mut problems: ResMut<Problems>,
) {
    let set = set.into_inner();
    set.resize(set.count);
    (set.has_merged, set.least_inverse_mass) = (false, f32::INFINITY);
    let known = set.count;
    let mut last_body = (Entity::PLACEHOLDER, None);
    for (
        entity,
        &Particle { body },
        phase,
        pressure,
        temperature,
        mut position,
        mut velocity,
        mut mass,
        mut volume,
        is_merged,
    ) in &mut particles
    {
        if body != last_body.0 {
            last_body = (body, bodies.get(body).ok().zip(set.bodies.index_of(body)));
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
        let cells = if is_merged { Merged::CELLS } else { 1.0 };
        let cell = cells * settings.cell_volume();
        let is_plain = (0.999 * VOLUMES.0 * cell..=1.001 * VOLUMES.1 * cell).contains(&volume.0);
        let room = if is_plain { cell } else { coarse.get(entity).map_or(1.0, Coarse::cells) * cell };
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
        // Huge velocities are shortened in two steps, since their squares overflow.
        let speed_limited = velocity.clamp(Vec3::splat(-1e9), Vec3::splat(1e9)).clamp_length_max(MAX_SPEED);
        set.positions[slot] = position.extend(cells / mass.0);
        set.velocities[slot] = speed_limited.extend(if is_solid { 0.0 } else { matter.viscosity_at(temperature.0) });
        set.rest_densities[slot] = cell / volume.0;
        set.pressures[slot] = if (0.0..1e12).contains(&pressure.0) { pressure.0 } else { 0.0 };
        set.identities[slot] = Identity { entity, body: body_index as u32, is_solid, is_merged, seen: true };
        set.has_merged |= is_merged;
        if !is_solid {
            set.least_inverse_mass = set.least_inverse_mass.min(cells / mass.0);
        }
        stats.particles += 1;
        stats.solid_particles += usize::from(is_solid);
    }
    for (identity, position) in set.identities[..known].iter_mut().zip(set.positions.iter_mut()) {
        if !identity.seen {
            (*identity, position.x) = (Identity::default(), f32::NAN);
        }
    }
    set.sort_newcomers(known);
}

pub(super) fn scatter(
    set: ResMut<WorkingSet>,
    mut particles: Query<(Entity, &mut ParticlePosition, &mut ParticleVelocity, &mut ParticlePressure)>,
) {
    let set = set.into_inner();
    for (identity, slot) in set.identities[..set.count].iter_mut().zip(0..) {
        if std::mem::take(&mut identity.seen) {
            set.slots[identity.entity.index_u32() as usize] = slot;
        }
    }
    for (entity, mut position, mut velocity, mut pressure) in &mut particles {
        if let Some(slot) = set.slot(entity) {
            position.0 = set.positions[slot].truncate();
            velocity.0 = set.velocities[slot].truncate();
            pressure.0 = set.pressures[slot];
        }
    }
}

pub(super) fn shift(shifted: On<Shifted>, mut positions: Query<&mut ParticlePosition, Allow<Disabled>>) {
    positions.iter_mut().for_each(|mut position| position.0 += shifted.0);
}
