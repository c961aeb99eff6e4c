//! Finds the particles whose components differ from the working set, without reading the rest.

use bevy::ecs::change_detection::{ContiguousRef, Tick};
use bevy::ecs::system::{SystemChangeTick, SystemParam};
use bevy::prelude::*;

use super::asleep::Awake;
use super::{
    Particle, ParticleMass, ParticleMelt, ParticlePosition, ParticlePressure, ParticleTemperature, ParticleVelocity,
    ParticleVolume, Phase,
};
use crate::math::simd::vector::{SimdLevel, vectorised};
use crate::sim::sph::CHUNK;

/// Whether any of a column's change ticks is later than `since`. Unlike a filter, it runs on vectors.
#[inline]
pub(crate) fn any_newer(ticks: &[Tick], since: Tick, now: Tick) -> bool {
    vectorised!(SimdLevel::best(), _simd => least_age(ticks, now)) < now.get().wrapping_sub(since.get())
}

#[inline(always)]
fn least_age(ticks: &[Tick], now: Tick) -> u32 {
    let mut least = u32::MAX;
    for tick in ticks {
        least = least.min(now.get().wrapping_sub(tick.get()));
    }
    least
}

/// What the particles' components were like when they last matched the domain.
#[derive(Resource, Default)]
pub(crate) struct ParticleRows {
    /// The awake particles in the order of Bevy's tables at the last gather, with a placeholder for any it left out.
    pub rows: Vec<Entity>,
    /// When the components were last read, and last written.
    pub gathered: Tick,
    pub scattered: Tick,
    /// The particles that the gather in progress has to read, each with its row.
    pub edited: Vec<(u32, Entity)>,
    /// The particles that may have gone, and their slots.
    pub missing: Vec<Entity>,
    pub possibly_removed: Vec<usize>,
}

type Read<T> = Ref<'static, T>;

#[derive(SystemParam)]
pub(crate) struct ChangedParticles<'w, 's> {
    tables: Query<
        'w,
        's,
        (
            Entity,
            (Read<ParticlePosition>, Read<ParticleVelocity>, Read<ParticlePressure>),
            (Read<Particle>, Read<Phase>, Read<ParticleMass>, Read<ParticleVolume>),
            (Read<ParticleTemperature>, Read<ParticleMelt>),
        ),
        Awake,
    >,
    pub ticks: SystemChangeTick,
}

fn changes<'a, T>(column: &ContiguousRef<'a, T>) -> &'a [Tick] {
    column.changed_ticks_slice()
}

impl ChangedParticles<'_, '_> {
    /// Visits the rows of the awake particles that have been written to or moved. `visit` gets the row and its
    /// particle. Motion counts from the last scatter, and all else from `since`. Gives the number of rows.
    pub fn for_each(&self, last: &ParticleRows, since: Tick, mut visit: impl FnMut(usize, Entity)) -> usize {
        let (now, mut first) = (self.ticks.this_run(), 0);
        for (entities, motion, matter, heat) in self.tables.contiguous_iter().into_iter().flatten() {
            let motion = [changes(&motion.0), changes(&motion.1), changes(&motion.2)].map(|it| (it, last.scattered));
            let others = [changes(&matter.0), changes(&matter.1), changes(&matter.2), changes(&matter.3)];
            let others = others.into_iter().chain([changes(&heat.0), changes(&heat.1)]).map(|it| (it, since));
            let columns = motion.into_iter().chain(others);
            for (entities, start) in entities.chunks(CHUNK).zip((0..).step_by(CHUNK)) {
                let mut is_edited = [false; CHUNK];
                for (ticks, since) in columns.clone().map(|(ticks, since)| (&ticks[start..][..entities.len()], since)) {
                    if any_newer(ticks, since, now) {
                        is_edited.iter_mut().zip(ticks).for_each(|(is, tick)| *is |= tick.is_newer_than(since, now));
                    }
                }
                let known = last.rows.get(first + start..).unwrap_or_default();
                if is_edited != [false; CHUNK] || !known.starts_with(entities) {
                    for (place, &entity) in entities.iter().enumerate() {
                        if is_edited[place] || known.get(place) != Some(&entity) {
                            visit(first + start + place, entity);
                        }
                    }
                }
            }
            first += entities.len();
        }
        first
    }
}
