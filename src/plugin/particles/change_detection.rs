//! Finds the particles whose components differ from the domain's `ParticleSet`, without reading the rest.
//!
//! A `Changed` filter tests one entity at a time. This module scans whole columns of Bevy's change ticks with SIMD, a
//! chunk at a time, and compares each table's entities with those at the last gather, which shows spawns, despawns and
//! moves between tables. `PrepareSystems::Gather` uses it, and so does the extraction of particles for drawing.

use bevy::ecs::change_detection::{ContiguousRef, Tick};
use bevy::ecs::system::{SystemChangeTick, SystemParam};
use bevy::prelude::*;

use super::asleep::Awake;
use super::bare::BareParticle;
use super::{
    Particle, ParticleMass, ParticleMelt, ParticlePosition, ParticlePressure, ParticleTemperature, ParticleVelocity,
    ParticleVolume, Phase,
};
use crate::math::simd::vector::{SimdLevel, vectorized};
use crate::plugin::domain::ThisDomain;
use crate::sim::sph::CHUNK;

/// Whether any of a column's change ticks is later than `since`. Unlike a query filter, it is vectorised.
#[inline]
pub(crate) fn any_newer(ticks: &[Tick], since: Tick, now: Tick) -> bool {
    vectorized!(SimdLevel::best(), _simd => min_age(ticks, now)) < now.get().wrapping_sub(since.get())
}

/// The age of the newest of the ticks. It is always inlined, so that it is compiled for its caller's SIMD level.
#[inline(always)]
fn min_age(ticks: &[Tick], now: Tick) -> u32 {
    let mut least = u32::MAX;
    for tick in ticks {
        least = least.min(now.get().wrapping_sub(tick.get()));
    }
    least
}

/// The layout of the particles' tables and the change ticks when the components last matched the domain.
#[derive(Default)]
pub(crate) struct ParticleRows {
    /// The awake particles in the order of Bevy's tables at the last gather, with a placeholder for any that it left
    /// out. A row is an index into this list.
    pub rows: Vec<Entity>,
    /// The change tick of the last gather, which read the components.
    pub last_gather: Tick,
    /// The change tick of the last scatter, which wrote the components, or of the last gather if that is later.
    pub last_scatter: Tick,
    /// The particles that the gather in progress has to read, each with its row.
    pub edited: Vec<(u32, Entity)>,
    /// The particles that are no longer in their rows or have been edited, and so may have gone.
    pub missing: Vec<Entity>,
    /// The gather's buffer for the slots of the particles that may have gone.
    pub possibly_removed: Vec<usize>,
}

/// Read access to a component and its change ticks.
type Read<T> = Ref<'static, T>;

/// A system parameter that finds the awake particles that have been edited or have changed rows.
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
    bare: Query<'w, 's, (Entity, Read<BareParticle>), ThisDomain>,
    /// The change ticks of the system that has this parameter.
    pub ticks: SystemChangeTick,
}

/// The change tick of each row of a column.
fn changed_ticks<'a, T>(column: &ContiguousRef<'a, T>) -> &'a [Tick] {
    column.changed_ticks_slice()
}

impl ChangedParticles<'_, '_> {
    /// Calls `visit` with the row and the entity of each awake particle that has been written to, or is not in the row
    /// that it had at the last gather. Returns the number of rows.
    ///
    /// Writes to position, velocity and pressure count from the last scatter, and all other writes from `since`.
    pub fn for_each(&self, synced: &ParticleRows, since: Tick, mut visit: impl FnMut(usize, Entity)) -> usize {
        let (now, mut first_row) = (self.ticks.this_run(), 0);
        for (entities, motion, material, heat) in self.tables.contiguous_iter().into_iter().flatten() {
            let motion = [changed_ticks(&motion.0), changed_ticks(&motion.1), changed_ticks(&motion.2)]
                .map(|it| (it, synced.last_scatter));
            let others = [
                changed_ticks(&material.0),
                changed_ticks(&material.1),
                changed_ticks(&material.2),
                changed_ticks(&material.3),
            ];
            let others =
                others.into_iter().chain([changed_ticks(&heat.0), changed_ticks(&heat.1)]).map(|it| (it, since));
            first_row += visit_edits(entities, motion.into_iter().chain(others), (synced, first_row), now, &mut visit);
        }
        for (entities, bare) in self.bare.contiguous_iter().into_iter().flatten() {
            let columns = std::iter::once((changed_ticks(&bare), since));
            first_row += visit_edits(entities, columns, (synced, first_row), now, &mut visit);
        }
        first_row
    }
}

/// Visits the edited and the moved particles of one table, whose rows count from `first_row`, and returns its length.
/// Each column of change ticks comes with the tick from which a write counts.
fn visit_edits<'a>(
    table: &[Entity],
    columns: impl Iterator<Item = (&'a [Tick], Tick)> + Clone,
    (synced, first_row): (&ParticleRows, usize),
    now: Tick,
    visit: &mut impl FnMut(usize, Entity),
) -> usize {
    for (entities, start) in table.chunks(CHUNK).zip((0..).step_by(CHUNK)) {
        let mut is_edited = [false; CHUNK];
        for (ticks, since) in columns.clone().map(|(ticks, since)| (&ticks[start..][..entities.len()], since)) {
            if any_newer(ticks, since, now) {
                is_edited.iter_mut().zip(ticks).for_each(|(is, tick)| *is |= tick.is_newer_than(since, now));
            }
        }
        let known_rows = synced.rows.get(first_row + start..).unwrap_or_default();
        if is_edited != [false; CHUNK] || !known_rows.starts_with(entities) {
            for (offset, &entity) in entities.iter().enumerate() {
                if is_edited[offset] || known_rows.get(offset) != Some(&entity) {
                    visit(first_row + start + offset, entity);
                }
            }
        }
    }
    table.len()
}
