//! The particles as arrays in the order of the neighbour grid.

use std::cmp::Ordering;
use std::ops::{Deref, DerefMut};

use bevy::prelude::*;
use rayon::prelude::*;

use super::bodies::{Bodies, Body, ParticleLayers};
use crate::geometry::Bounds;
use crate::sph::kernel::REACH;
use crate::sph::{CHUNK, Grid, LANES, PairChunk, find_neighbours};
use crate::step::Settings;

/// Chunks in one job of a pass that does little for each particle.
pub(crate) const LIGHT_JOB: usize = 8;

/// One value for each particle, padded with defaults to whole blocks.
#[derive(Default)]
pub(crate) struct Column<T> {
    values: Vec<T>,
    spare: Vec<T>,
}

impl<T: Copy + Default + Send + Sync> Column<T> {
    /// Follows the last sort. Particles that are new to this column get the default.
    pub fn follow(&mut self, order: &[u32]) {
        self.spare.resize(order.len().next_multiple_of(LANES), T::default());
        let (sorted, padding) = self.spare.split_at_mut(order.len());
        sorted.par_chunks_mut(CHUNK).zip(order.par_chunks(CHUNK)).with_min_len(LIGHT_JOB).for_each(
            |(sorted, order)| {
                for (value, &from) in sorted.iter_mut().zip(order) {
                    *value = self.values.get(from as usize).copied().unwrap_or_default();
                }
            },
        );
        padding.fill(T::default());
        self.swap();
    }

    /// The values, and as many again to write the next ones into before a [`swap`](Self::swap).
    pub fn with_spare(&mut self) -> (&[T], &mut [T]) {
        self.spare.resize(self.values.len(), T::default());
        (&self.values, &mut self.spare)
    }

    /// The values, and what they were before the last [`swap`](Self::swap).
    pub fn with_previous(&mut self) -> (&mut [T], &[T]) {
        (&mut self.values, &self.spare)
    }

    pub fn swap(&mut self) {
        std::mem::swap(&mut self.values, &mut self.spare);
    }
}

impl<T> Deref for Column<T> {
    type Target = Vec<T>;
    fn deref(&self) -> &Vec<T> {
        &self.values
    }
}

impl<T> DerefMut for Column<T> {
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.values
    }
}

/// Who a particle is.
#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub entity: Entity,
    /// Into the working set's bodies.
    pub body: u32,
    pub is_solid: bool,
    pub is_merged: bool,
    /// Whether the gather in progress has met it.
    pub(super) seen: bool,
}

impl Identity {
    /// Its width in spacings. A solid's coarse inside meets nothing, and does not count.
    #[inline]
    pub fn size(self) -> f32 {
        if self.is_merged { 2.0 } else { 1.0 }
    }
}

impl Default for Identity {
    fn default() -> Self {
        Self { entity: Entity::PLACEHOLDER, body: 0, is_solid: false, is_merged: false, seen: false }
    }
}

/// The set lasts from tick to tick, so that it stays nearly sorted. New particles go at the end;
/// one that has gone gets a NaN for x, and the next sort drops it.
#[derive(Resource, Default)]
pub(crate) struct WorkingSet {
    /// Slots in use, without the padding.
    pub count: usize,
    /// In m, with the inverse mass in 1/kg as the fourth number: for a merged particle, that of an eighth of it.
    pub positions: Column<Vec4>,
    /// In m/s, with the viscosity in Pa·s as the fourth number. It is negative for a thick liquid.
    pub velocities: Column<Vec4>,
    /// The number density at rest: the spacing cubed over the particle's volume.
    pub rest_densities: Column<f32>,
    /// In Pa.
    pub pressures: Column<f32>,
    pub identities: Column<Identity>,
    pub bodies: Bodies,
    /// Whether any particle is merged. Those are sorted after the rest.
    pub has_merged: bool,
    /// Of the heaviest liquid particle, in 1/kg.
    pub least_inverse_mass: f32,
    /// The box around each chunk at the start of the substep.
    pub chunk_bounds: Vec<Bounds>,
    /// Each particle's slot by the index of its entity. It holds between ticks only.
    pub(super) slots: Vec<u32>,
    grid: Grid,
    newcomers: Vec<(Vec4, Vec4, f32, f32, Identity)>,
}

impl WorkingSet {
    /// The slot that each particle had before the last sort.
    pub fn order(&self) -> &[u32] {
        self.grid.order()
    }

    /// Visits at least the slots of one size that lie in a box, before the substep moves them.
    #[inline]
    pub fn for_each_near(&self, bounds: Bounds, is_merged: bool, mut visit: impl FnMut(usize)) {
        self.grid.for_each_run(bounds.min, bounds.max, is_merged, |run| run.for_each(&mut visit));
    }

    /// Whether a particle with this inverse mass is so light that the heaviest liquid flings it about.
    #[inline]
    pub fn is_light(&self, inverse_mass: f32) -> bool {
        inverse_mass > 20.0 * self.least_inverse_mass
    }

    /// The slot of a particle, outside the substeps.
    #[inline]
    pub fn slot(&self, entity: Entity) -> Option<usize> {
        let slot = *self.slots.get(entity.index_u32() as usize)? as usize;
        (self.identities.get(slot)?.entity == entity).then_some(slot)
    }

    /// The box around all particles at the start of the substep.
    pub fn extent(&self) -> Bounds {
        self.chunk_bounds.iter().fold(Bounds::EMPTY, |all, &chunk| all.union(chunk))
    }

    /// The body that the particle in a slot came from.
    #[inline]
    pub fn body(&self, slot: usize) -> &Body {
        &self.bodies[self.identities[slot].body as usize]
    }

    /// Whether the particle in a slot meets a thing in these layers.
    #[inline]
    pub fn meets(&self, slot: usize, layers: ParticleLayers) -> bool {
        self.bodies.meet(self.identities[slot], layers)
    }

    /// Gives a particle the next slot.
    pub(super) fn add(&mut self, entity: Entity) -> usize {
        let (slot, index) = (self.count, entity.index_u32() as usize);
        self.resize(slot + 1);
        if index >= self.slots.len() {
            self.slots.resize(index + 1, u32::MAX);
        }
        (self.slots[index], self.identities[slot].entity) = (slot as u32, entity);
        slot
    }

    /// Orders the slots from `first` on by place, so that no result depends on the order of a query.
    pub(super) fn sort_newcomers(&mut self, first: usize) {
        let Self { positions, velocities, rest_densities, pressures, identities, newcomers, slots, .. } = self;
        let record = |at: usize| (positions[at], velocities[at], rest_densities[at], pressures[at], identities[at]);
        newcomers.extend((first..self.count).map(record));
        newcomers.sort_unstable_by(|a, b| a.0.to_array().partial_cmp(&b.0.to_array()).unwrap_or(Ordering::Equal));
        for (record, at) in newcomers.drain(..).zip(first..) {
            (positions[at], velocities[at], rest_densities[at], pressures[at], identities[at]) = record;
            slots[identities[at].entity.index_u32() as usize] = at as u32;
        }
        // An emitter's trickle needs far less than a body's filling did.
        newcomers.shrink_to(4 * CHUNK);
    }

    pub(super) fn resize(&mut self, slots: usize) {
        self.positions.resize(slots, Vec4::ZERO);
        self.velocities.resize(slots, Vec4::ZERO);
        self.rest_densities.resize(slots, 0.0);
        self.pressures.resize(slots, 0.0);
        self.identities.resize(slots, Identity::default());
        self.count = slots;
    }
}

/// The neighbours of each chunk.
#[derive(Resource, Default, Deref, DerefMut)]
pub(crate) struct Pairs(Vec<PairChunk>);

impl Pairs {
    /// The slots of one particle's neighbours.
    #[inline]
    pub fn neighbours(&self, slot: usize) -> impl Iterator<Item = usize> + Clone {
        self[slot / CHUNK].neighbours(slot % CHUNK)
    }
}

pub(super) fn sort(set: ResMut<WorkingSet>, settings: Res<Settings>) {
    let set = set.into_inner();
    let (positions, radius) = (&set.positions[..set.count], REACH * settings.spacing);
    match set.has_merged {
        true => set.grid.sort_by_size(positions, radius, |slot| set.identities[slot].is_merged),
        false => set.grid.sort(positions, radius),
    }
    let order = set.grid.order();
    set.count = order.len();
    set.positions.follow(order);
    set.velocities.follow(order);
    set.rest_densities.follow(order);
    set.pressures.follow(order);
    set.identities.follow(order);
    let chunks = set.positions[..set.count].par_chunks(CHUNK).with_min_len(LIGHT_JOB);
    chunks.map(Bounds::around_records).collect_into_vec(&mut set.chunk_bounds);
}

pub(super) fn search(set: Res<WorkingSet>, mut pairs: ResMut<Pairs>, settings: Res<Settings>) {
    find_neighbours(settings.path, &set.grid, &mut pairs);
}
