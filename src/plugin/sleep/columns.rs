//! Finds the parts of a restless pool that may sleep all the same, such as the far end of a pond under a drip.
//!
//! The awake particles are divided into upright *columns*, two grid cells wide. A column is *ready* once it has been at
//! rest for several checks, with no restless column near. It sleeps if all the columns around it are ready too, and
//! those that stay awake become its [border](super::border). Only thin liquid takes part, since pressure is all that a
//! border passes on. It runs within the check for rest, in `PublishSystems::Sleep`.

use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::rest::{IslandSums, SleepContext};
use crate::config::settings::PressureSolver;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::grid::fine_cell;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::tuning::{
    CHECKS_TO_SLEEP, MIN_PARTIAL_SLEEP_PARTICLES, SLEEP_COLUMN_MARGIN, SLEEP_MAX_COLUMN_SPEED, SLEEP_MAX_PARTICLE_SPEED,
};

/// What a column may do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ColumnState {
    Awake,
    /// It is ready, and lies beside a column that may sleep.
    Border,
    Asleep,
}

/// One column of particles.
struct Column {
    key: IVec2,
    sums: IslandSums,
    is_at_rest: bool,
    /// The least of its particles' column rest counters.
    rest_counter: u8,
    state: ColumnState,
}

/// The columns of one check, in buffers that the next reuses.
#[derive(Default)]
pub(super) struct Columns {
    list: Vec<Column>,
    indices: HashMap<IVec2, u32>,
    /// The index of each slot's column. It is empty if no part can sleep.
    column_of_slot: Vec<u32>,
}

impl Columns {
    /// Updates the column rest counters, and finds what each column may do. `is_disturbed` tells by its slot whether a
    /// particle must stay awake however slow it is.
    pub fn update(
        &mut self,
        particles: &mut ParticleSet,
        context: &SleepContext,
        is_disturbed: impl Fn(&ParticleSet, usize) -> bool,
    ) {
        self.list.clear();
        self.column_of_slot.clear();
        if may_sleep_in_parts(particles, context) {
            self.find_resting(particles, context, is_disturbed);
            self.choose_states();
        }
        for slot in 0..particles.count {
            let (meta, column) = (particles.metadata[slot], self.column_of_slot.get(slot));
            let counter = column.map_or(0, |&column| self.list[column as usize].rest_counter);
            // A fixed particle keeps its counter, so that the border can tell when heat or colour has reset it.
            if !meta.is_fixed {
                particles.cold_data_mut(meta.entity).column_rest_counter = counter;
            }
        }
    }

    /// The index and the state of each slot's column, or nothing if no part can sleep.
    pub fn by_slot(&self) -> impl Iterator<Item = (u32, ColumnState)> {
        self.column_of_slot.iter().map(|&column| (column, self.list[column as usize].state))
    }

    /// Sorts the particles into columns, and finds which of those are at rest.
    fn find_resting(
        &mut self,
        particles: &ParticleSet,
        context: &SleepContext,
        is_disturbed: impl Fn(&ParticleSet, usize) -> bool,
    ) {
        let (Self { list, indices, column_of_slot }, params) = (self, context.params);
        let up = params.gravity.abs().max_position();
        let key_at = |position: Vec3| {
            let cell = fine_cell(position, SUPPORT_RADIUS * params.spacing) >> 1_i32;
            IVec2::new(cell[(up + 1) % 3], cell[(up + 2) % 3])
        };
        indices.clear();
        indices.reserve(64 + particles.count / 32);
        list.reserve(64 + particles.count / 32);
        for (slot, &meta) in particles.metadata[..particles.count].iter().enumerate() {
            let key = key_at(particles.positions[slot].truncate());
            let index = *indices.entry(key).or_insert_with(|| {
                let (sums, state) = (IslandSums::EMPTY, ColumnState::Awake);
                list.push(Column { key, sums, is_at_rest: true, rest_counter: CHECKS_TO_SLEEP, state });
                list.len() as u32 - 1
            });
            let column = &mut list[index as usize];
            column.sums.add(particles, slot, context);
            column.is_at_rest = column.is_at_rest && !context.materials.is_gas(meta) && !is_disturbed(particles, slot);
            column.rest_counter = column.rest_counter.min(particles.cold_data(meta.entity).column_rest_counter);
            column_of_slot.push(index);
        }
        context.boundaries.for_each_sample(|sample, slot| {
            let collider = &context.colliders[sample.collider as usize];
            list[column_of_slot[slot] as usize].is_at_rest &= collider.body.is_none() && !collider.is_moving();
        });
        for &index in context.diffuse.iter().filter_map(|(_, diffuse)| indices.get(&key_at(diffuse.position))) {
            list[index as usize].is_at_rest = false;
        }
        // The slightest sloshing gives a column a mean velocity, so that has no tighter limit than the speeds do.
        for column in list {
            column.is_at_rest &= !column.sums.can_creep
                && column.sums.is_at_rest(params, SLEEP_MAX_COLUMN_SPEED, SLEEP_MAX_COLUMN_SPEED);
        }
    }

    /// Advances the columns' counters, and picks those that may sleep and those around them.
    fn choose_states(&mut self) {
        for index in 0..self.list.len() {
            let is_calm = self.around(index, SLEEP_COLUMN_MARGIN).all(|other| other.is_at_rest);
            let counter = &mut self.list[index].rest_counter;
            *counter = if is_calm { (*counter + 1).min(CHECKS_TO_SLEEP) } else { 0 };
        }
        for index in 0..self.list.len() {
            if self.around(index, 1).all(|other| other.rest_counter == CHECKS_TO_SLEEP) {
                self.list[index].state = ColumnState::Asleep;
            }
        }
        for index in 0..self.list.len() {
            if self.list[index].state == ColumnState::Awake
                && self.around(index, 1).any(|other| other.state == ColumnState::Asleep)
            {
                self.list[index].state = ColumnState::Border;
            }
        }
    }

    /// The columns that are at most `reach` columns from one, itself included.
    fn around(&self, index: usize, reach: i32) -> impl Iterator<Item = &Column> {
        let (center, offsets) = (self.list[index].key, -reach..=reach);
        let keys = offsets.clone().flat_map(move |x| offsets.clone().map(move |y| center + IVec2::new(x, y)));
        keys.filter_map(|key| self.indices.get(&key)).map(|&other| &self.list[other as usize])
    }
}

/// Whether the domain's solver can hold a border, and enough particles are slow for a part to sleep.
fn may_sleep_in_parts(particles: &ParticleSet, context: &SleepContext) -> bool {
    let params = context.params;
    let limit = (SLEEP_MAX_PARTICLE_SPEED * params.gravity_speed_scale()).powi(2);
    let is_slow = |velocity: &&Vec4| velocity.truncate().length_squared() < limit;
    params.pressure_solver == PressureSolver::Dfsph
        && params.gravity != Vec3::ZERO
        && !(params.multiresolution || particles.has_merged || particles.sources.has_own_gravity)
        && !context.has_viscoelastic
        && particles.velocities[..particles.count].iter().filter(is_slow).count()
            >= particles.solid_count + MIN_PARTIAL_SLEEP_PARTICLES
}
