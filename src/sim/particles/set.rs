//! The particles as a structure of arrays, in the order of the neighbour grid.
//!
//! The plugin copies edited particles in during `PrepareSystems::Gather`, and copies the results out after the last
//! substep. [`sort`] reorders the arrays by grid cell at the start of each substep's `Neighbors` stage.

use std::cmp::Ordering;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use super::column::{Column, MIN_CHUNKS_PER_TASK, resize_tight};
use super::meta::{ColdData, ParticleMeta};
use super::packed::PackedVelocity;
use super::sources::{SourceData, Sources};
use crate::config::layers::ParticleLayers;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::sph::CHUNK;
use crate::sim::sph::grid::Grid;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::tuning::LIGHT_MASS_RATIO;
use std::mem::swap;

/// The state of all awake particles, with one slot for each.
///
/// The set lasts from tick to tick, so that it stays nearly sorted. New particles go at the end. A removed particle
/// gets a NaN for x, and the next sort drops its slot.
#[derive(Default)]
pub(crate) struct ParticleSet {
    /// The number of slots in use, without the padding. Until the next sort it includes those of removed particles.
    pub count: usize,
    /// The positions in m, each with its [`PackedPosition::inverse_mass`](super::packed::PackedPosition::inverse_mass).
    pub positions: Column<Vec4>,
    /// The velocities in m/s, each with its [`PackedVelocity::viscosity`].
    pub velocities: Column<Vec4>,
    /// The number densities at rest: the spacing cubed over the particle's volume, or over an eighth of it for a merged
    /// particle. For a solid particle, the part that its bonded neighbours supply is subtracted.
    pub rest_densities: Column<f32>,
    /// The pressures, in Pa.
    pub pressures: Column<f32>,
    pub metadata: Column<ParticleMeta>,
    pub sources: Sources,
    /// Whether any particle is merged. Merged particles are sorted after the rest.
    pub has_merged: bool,
    /// The inverse mass of the heaviest liquid particle, in 1/kg. It is infinite if all particles are solid.
    pub min_liquid_inverse_mass: f32,
    /// The box around each chunk at the start of the substep.
    pub chunk_bounds: Vec<Aabb>,
    /// Whether the slots are still those for which the neighbour lists and the boundary samples were found.
    pub has_valid_neighbors: bool,
    /// The number of slots that hold a particle which has not been removed.
    pub live_count: usize,
    /// The number of slots that hold a solid particle.
    pub solid_count: usize,
    /// Each particle's slot, by the index of its entity. The sorts do not update it, so it is current only between
    /// ticks.
    pub slots: Vec<AtomicU32>,
    /// Each particle's seldom-read data, by the index of its entity.
    cold_data: Vec<ColdData>,
    pub grid: Grid,
    /// The grid of each batch of islands that has been appended since the last sort, and spare ones after those.
    batch_grids: Vec<Grid>,
    /// The first slot of each of those batches.
    batch_starts: Vec<usize>,
    /// Scratch space for [`sort_added`](Self::sort_added).
    added: Vec<(Vec4, Vec4, f32, f32, ParticleMeta)>,
}

impl ParticleSet {
    /// The slot that each particle had before the last sort.
    pub fn order(&self) -> &[u32] {
        self.grid.order()
    }

    /// Visits the slots of the fine or of the merged particles that lie in a box, by their positions at the start of
    /// the substep. It may also visit some that lie outside.
    #[inline]
    pub fn for_each_near(&self, bounds: Aabb, is_merged: bool, mut visit: impl FnMut(usize)) {
        for (grid, first) in self.grids() {
            grid.for_each_run(bounds.min, bounds.max, is_merged, |run| run.for_each(|index| visit(first + index)));
        }
    }

    /// The grids that together hold all the particles, each with the slot of its first.
    #[inline]
    fn grids(&self) -> impl Iterator<Item = (&Grid, usize)> {
        std::iter::once((&self.grid, 0)).chain(self.batch_grids.iter().zip(self.batch_starts.iter().copied()))
    }

    /// Whether a particle with this inverse mass is so much lighter than the heaviest liquid that it would be flung.
    #[inline]
    pub fn is_light(&self, inverse_mass: f32) -> bool {
        inverse_mass > LIGHT_MASS_RATIO * self.min_liquid_inverse_mass
    }

    /// The slot of a particle, if it is in the set. It may be called only outside the substeps.
    #[inline]
    pub fn slot(&self, entity: Entity) -> Option<usize> {
        let slot = self.slots.get(entity.index_u32() as usize)?.load(Relaxed) as usize;
        (self.metadata.get(slot)?.entity == entity).then_some(slot)
    }

    /// The slot that a particle of the set had before this tick's first sort.
    #[inline]
    pub fn slot_at_tick_start(&self, entity: Entity) -> usize {
        self.slots[entity.index_u32() as usize].load(Relaxed) as usize
    }

    /// The same for any entity. The result has a meaning only if the entity is in the set.
    pub fn last_known_slot(&self, entity: Entity) -> Option<usize> {
        Some(self.slots.get(entity.index_u32() as usize)?.load(Relaxed) as usize)
    }

    /// Records each particle's slot for [`slot`](Self::slot), and limits the values that the next tick starts from.
    pub fn finish_tick(&mut self) {
        let columns = (&self.metadata[..self.count], &mut self.velocities[..], &mut self.pressures[..]).into_par_iter();
        columns.enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(slot, (meta, velocity, pressure))| {
            self.slots[meta.entity.index_u32() as usize].store(slot as u32, Relaxed);
            (*velocity, *pressure) = clamp_velocity_and_pressure(*velocity, *pressure);
        });
    }

    /// The seldom-read data of a particle. The result has a meaning only if the particle is in the set.
    #[inline]
    pub fn cold_data(&self, entity: Entity) -> ColdData {
        self.cold_data.get(entity.index_u32() as usize).copied().unwrap_or_default()
    }

    #[inline]
    pub fn cold_data_mut(&mut self, entity: Entity) -> &mut ColdData {
        &mut self.cold_data[entity.index_u32() as usize]
    }

    /// Keeps the particle in a slot, and so its whole island, from falling asleep for a while.
    #[inline]
    pub fn reset_sleep_counter(&mut self, slot: usize) {
        let index = self.metadata[slot].entity.index_u32() as usize;
        self.cold_data
            .get_mut(index)
            .into_iter()
            .for_each(|cold| (cold.rest_counter, cold.column_rest_counter) = (0, 0));
    }

    /// Calls `link` with enough pairs of slots to connect all particles whose grid cells touched in the last substep.
    pub fn link_adjacent_cells(&self, mut link: impl FnMut(usize, usize)) {
        self.grids().for_each(|(grid, first)| grid.link_adjacent_cells(|a, b| link(first + a, first + b)));
    }

    /// Takes a particle out. The next sort drops its slot.
    pub fn remove(&mut self, slot: usize) {
        let meta = std::mem::take(&mut self.metadata[slot]);
        self.positions[slot].x = f32::NAN;
        (self.live_count, self.solid_count) = (self.live_count - 1, self.solid_count - usize::from(meta.is_solid));
    }

    /// The box around all particles at the start of the substep.
    pub fn bounds(&self) -> Aabb {
        self.chunk_bounds.iter().fold(Aabb::EMPTY, |all, &chunk| all.union(chunk))
    }

    /// The mean velocity of the particles in a box in m/s, or zero if there are none. It tests every particle of the
    /// set.
    pub fn mean_velocity_in(&self, bounds: Aabb) -> Vec3 {
        let inside = (0..self.count).filter(|&slot| bounds.contains(self.positions[slot].truncate()));
        let sum: Vec4 = inside.map(|slot| self.velocities[slot].with_w(1.0)).sum();
        sum.truncate() / sum.w.max(1.0)
    }

    /// The body or emitter that the particle in a slot came from.
    #[inline]
    pub fn source(&self, slot: usize) -> &SourceData {
        &self.sources[self.metadata[slot].source as usize]
    }

    /// Whether the particle in a slot interacts with something that has these collision layers.
    #[inline]
    pub fn interacts_with(&self, slot: usize, layers: ParticleLayers) -> bool {
        self.sources.interacts_with(self.metadata[slot], layers)
    }

    /// Appends a slot for a new particle and returns it. The caller fills in the particle's values.
    pub fn add(&mut self, entity: Entity) -> usize {
        let (slot, index) = (self.count, entity.index_u32() as usize);
        self.resize(slot + 1);
        if index >= self.slots.len() {
            self.slots.resize_with(index + 1, || u32::MAX.into());
            resize_tight(&mut self.cold_data, index + 1, ColdData::default());
        }
        (self.slots[index], self.cold_data[index]) = ((slot as u32).into(), ColdData::default());
        (self.metadata[slot].entity, self.live_count, self.has_valid_neighbors) = (entity, self.live_count + 1, false);
        slot
    }

    /// Orders the slots from `first` on by position, so that no result depends on the order of an ECS query.
    pub fn sort_added(&mut self, first: usize) {
        let Self { positions, velocities, rest_densities, pressures, metadata, added, slots, .. } = self;
        let record =
            |slot: usize| (positions[slot], velocities[slot], rest_densities[slot], pressures[slot], metadata[slot]);
        added.extend((first..self.count).map(record));
        added.par_sort_unstable_by(|a, b| a.0.to_array().partial_cmp(&b.0.to_array()).unwrap_or(Ordering::Equal));
        for (record, slot) in added.drain(..).zip(first..) {
            (positions[slot], velocities[slot], rest_densities[slot], pressures[slot], metadata[slot]) = record;
            slots[metadata[slot].entity.index_u32() as usize] = (slot as u32).into();
        }
        // Free the memory that filling a body took, since an emitter adds far fewer particles in a tick.
        added.shrink_to(4 * CHUNK);
    }

    /// Becomes a batch of the particles in these `slots` of another set, and removes them from that.
    pub fn take_slots(&mut self, other: &mut Self, slots: &[u32]) {
        self.positions.copy_slots(&other.positions, slots);
        self.velocities.copy_slots(&other.velocities, slots);
        self.rest_densities.copy_slots(&other.rest_densities, slots);
        self.pressures.copy_slots(&other.pressures, slots);
        self.metadata.copy_slots(&other.metadata, slots);
        (self.count, self.live_count) = (slots.len(), slots.len());
        self.solid_count = self.metadata.iter().filter(|meta| meta.is_solid).count();
        self.min_liquid_inverse_mass = other.min_liquid_inverse_mass;
        slots.iter().for_each(|&slot| other.remove(slot as usize));
    }

    /// Lends a batch the tables that go by entity, or takes them back.
    pub fn exchange_shared(&mut self, batch: &mut Self) {
        swap(&mut self.sources, &mut batch.sources);
        swap(&mut self.slots, &mut batch.slots);
        swap(&mut self.cold_data, &mut batch.cold_data);
    }

    /// Appends the particles of a batch that has been stepped, and takes its grid.
    pub fn append(&mut self, batch: &mut Self) {
        let (first, count) = (self.count, batch.count);
        self.positions.append_slots(&batch.positions, first, count);
        self.velocities.append_slots(&batch.velocities, first, count);
        self.rest_densities.append_slots(&batch.rest_densities, first, count);
        self.pressures.append_slots(&batch.pressures, first, count);
        self.metadata.append_slots(&batch.metadata, first, count);
        (self.count, self.live_count, self.solid_count) =
            (first + count, self.live_count + count, self.solid_count + batch.solid_count);
        self.chunk_bounds.truncate(first / CHUNK);
        self.chunk_bounds.extend(self.positions[first / CHUNK * CHUNK..self.count].chunks(CHUNK).map(Aabb::from_vec4s));
        self.batch_grids.resize_with(self.batch_grids.len().max(self.batch_starts.len() + 1), Grid::default);
        swap(&mut self.batch_grids[self.batch_starts.len()], &mut batch.grid);
        self.batch_starts.push(first);
    }

    /// Sets the number of slots in every column of the set.
    pub fn resize(&mut self, slots: usize) {
        resize_tight(&mut self.positions, slots, Vec4::ZERO);
        resize_tight(&mut self.velocities, slots, Vec4::ZERO);
        resize_tight(&mut self.rest_densities, slots, 0.0);
        resize_tight(&mut self.pressures, slots, 0.0);
        resize_tight(&mut self.metadata, slots, ParticleMeta::default());
        self.count = slots;
    }
}

/// Sorts the particles by grid cell, drops the slots of removed ones, and finds the box around each chunk.
pub(crate) fn sort(particles: &mut ParticleSet, params: &SimParams) {
    let (positions, radius) = (&particles.positions[..particles.count], SUPPORT_RADIUS * params.spacing);
    match particles.has_merged {
        true => particles.grid.sort_by_size(positions, radius, |slot| particles.metadata[slot].is_merged),
        false => particles.grid.sort(positions, radius),
    }
    let order = particles.grid.order();
    let count = order.len();
    (particles.count, particles.has_valid_neighbors) = (count, true);
    particles.batch_starts.clear();
    let ParticleSet { positions, velocities, rest_densities, pressures, metadata, chunk_bounds, .. } = particles;
    let others =
        (rest_densities.permutation_jobs(count), pressures.permutation_jobs(count), metadata.permutation_jobs(count));
    let jobs = (order.par_chunks(CHUNK), positions.permutation_jobs(count), velocities.permutation_jobs(count), others);
    let bounds =
        jobs.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).map(|(order, positions, velocities, others)| {
            _ = (velocities.run(order), others.0.run(order), others.1.run(order), others.2.run(order));
            Aabb::from_vec4s(positions.run(order))
        });
    bounds.collect_into_vec(chunk_bounds);
    positions.swap();
    velocities.swap();
    rest_densities.swap();
    pressures.swap();
    metadata.swap();
}

/// Limits a velocity to [`MAX_SPEED`], and resets a pressure that is negative, huge or NaN to zero.
///
/// Its own results pass through it again unchanged.
#[inline]
pub(crate) fn clamp_velocity_and_pressure(velocity: Vec4, pressure: f32) -> (Vec4, f32) {
    let is_within_limit = Vec3A::from_vec4(velocity).length_squared() <= 1.01 * MAX_SPEED * MAX_SPEED;
    // Huge velocities are shortened in two steps, since their squares overflow.
    let shortened = || velocity.truncate().clamp(Vec3::splat(-1e9), Vec3::splat(1e9)).normalize_or_zero() * MAX_SPEED;
    (
        if is_within_limit { velocity } else { velocity.with_velocity(shortened()) },
        if (0.0..1e12).contains(&pressure) { pressure } else { 0.0 },
    )
}
