//! Steps the batches of [`islands`](super::islands) apart, and leaves the domain as if they had been stepped together.
//!
//! Before the first substep, the particles of each further batch are moved to a domain of that batch's own. After the
//! last, each batch borrows the colliders and materials, takes its own substeps, and is appended to the domain again,
//! with its neighbour lists, boundary samples and densities. So nothing outside the step needs to know of batches.

use std::mem::{swap, take};

use super::domain::Domain;
use super::input::TickInput;
use super::islands::IslandInput;
use super::output::TickOutput;
use super::solid::body::SolidBody;
use super::sph::kernel::SUPPORT_RADIUS;
use super::stats::StepStats;
use crate::config::settings::PressureSolver;
use crate::math::prelude::*;

/// Calls a method of each per-slot column that lasts from tick to tick outside the particle set, with the same column
/// of another domain as its first argument.
macro_rules! for_each_column {
    ($own:ident.$method:ident($other:ident, $($argument:expr),*)) => {
        $own.fluid.pressure_state.corrections.$method(&$other.fluid.pressure_state.corrections, $($argument),*);
        $own.fluid.implicit.history.$method(&$other.fluid.implicit.history, $($argument),*);
        $own.viscoelastic.states.$method(&$other.viscoelastic.states, $($argument),*);
        $own.adhesion.$method(&$other.adhesion, $($argument),*);
        $own.grabs.0.$method(&$other.grabs.0, $($argument),*);
        $own.solids.slots.$method(&$other.solids.slots, $($argument),*);
    };
}

impl Domain {
    /// Finds the islands, and moves those that are better stepped apart out of the domain.
    pub(super) fn split_batches(&mut self, input: &TickInput) {
        let Self { params, particles, solids, collision, attachments, viscoelastic, grabs, batches, .. } = self;
        // Merged particles must come last in the set, and the sound of WCSPH sets one time step for all.
        if params.has_substep_systems
            || params.multiresolution
            || particles.has_merged
            || params.pressure_solver == PressureSolver::Wcsph
        {
            return;
        }
        let (colliders, bodies, fields, tick) =
            (&collision.colliders, &collision.bodies, &input.fields[..], self.clock.tick_secs());
        let count = batches.islands.find(&IslandInput {
            particles,
            solids,
            colliders,
            bodies,
            attachments,
            viscoelastic,
            grabs,
            fields,
            params,
            tick,
        }) - 1;
        // A batch takes over the step controller of that which had its rank in the last tick.
        batches
            .controllers
            .resize(count, (self.fluid.step_controller.clone(), self.fluid.pressure_state.solver.relaxation_backoff));
        if count == 0 {
            return;
        }
        let mut batches = take(batches);
        batches.list.resize_with(batches.list.len().max(count), default);
        batches.active = count;
        batches.list.iter_mut().for_each(|batch| batch.slots.clear());
        batches.islands.for_each_run(|slots, batch| {
            if batch > 0 {
                batches.list[batch - 1].slots.extend(slots.map(|slot| slot as u32));
            }
        });
        for (batch, number) in batches.list[..count].iter_mut().zip(1..) {
            let own = &mut batch.domain;
            own.params.clone_from(&self.params);
            own.params.has_only_lone_drops = batches.islands.is_lone[number];
            (own.clock, own.conduction.pending_time) = (self.clock, self.conduction.pending_time);
            (own.fluid.step_controller, own.fluid.pressure_state.solver.relaxation_backoff) =
                batches.controllers[number - 1].clone();
            for_each_column!(own.copy_slots(self, &batch.slots));
            own.particles.take_slots(&mut self.particles, &batch.slots);
            self.move_solids(own, |solid| {
                solid.slots.first().is_some_and(|&slot| batches.islands.batch_of(slot as usize) == number)
            });
            for bounds in
                batches.islands.bounds_in(number).map(|bounds| bounds.grown(SUPPORT_RADIUS * self.params.spacing))
            {
                own.fluid
                    .diffuse
                    .0
                    .extend(self.fluid.diffuse.0.extract_if(.., |(_, fleck)| bounds.contains(fleck.position)));
            }
        }
        // The passes for solids are skipped only while the list is empty.
        if self.particles.solid_count == 0 {
            swap(&mut self.solids.bodies, &mut batches.spare_bodies);
            self.solids.slots.clear();
        }
        self.batches = batches;
    }

    /// Moves the solid bodies that `is_own` accepts to a batch, with their pins and the warm starts of their contacts.
    /// Each keeps its index, since handles refer to it, so the other places in both lists hold empty bodies.
    fn move_solids(&mut self, batch: &mut Self, is_own: impl Fn(&SolidBody) -> bool) {
        let own = &mut batch.solids.bodies;
        own.clear();
        if batch.particles.solid_count == 0 {
            return batch.solids.slots.clear();
        }
        own.resize_with(self.solids.bodies.len(), SolidBody::placeholder);
        self.solids
            .bodies
            .iter_mut()
            .zip(&mut *own)
            .filter(|(solid, _)| is_own(solid))
            .for_each(|(solid, own)| swap(solid, own));
        let has_moved = |solid: usize| own.get(solid).is_some_and(|solid| !solid.members.is_empty());
        batch.attachments.targets.extend(self.attachments.targets.extract_if(.., |target| has_moved(target.0.0)));
        batch
            .solid_contacts
            .warm_start_forces
            .extend(self.solid_contacts.warm_start_forces.extract_if(|key, _| has_moved(key.0.0)));
    }

    /// Steps each further batch as far as the domain has come, and appends it to the domain.
    pub(super) fn step_batches(&mut self, input: &TickInput, output: &mut TickOutput) {
        let mut batches = take(&mut self.batches);
        if !batches.spare_bodies.is_empty() {
            swap(&mut self.solids.bodies, &mut batches.spare_bodies);
        }
        // The batches must not see or move the moving colliders, which have already reached the end of the tick.
        let colliders = &mut self.collision.colliders;
        batches.nearby.clear();
        batches.nearby.extend(colliders.iter_nearby().filter(|(_, it)| !it.is_moving()).map(|(index, _)| index as u32));
        swap(&mut colliders.nearby, &mut batches.nearby);
        swap(&mut colliders.vessels, &mut batches.vessels);

        let mut stats = BatchStats::default();
        stats.add(take(&mut output.stats), self);
        for (batch, controller) in batches.list[..take(&mut batches.active)].iter_mut().zip(&mut batches.controllers) {
            let batch = &mut batch.domain;
            batch.clock.follow(&self.clock);
            batch.conduction.is_postponed = !output.has_new_heat;
            self.exchange_shared(batch);
            while batch.clock.wants_substep() {
                batch.substep(input, output);
            }
            self.exchange_shared(batch);
            *controller = (batch.fluid.step_controller.clone(), batch.fluid.pressure_state.solver.relaxation_backoff);
            stats.add(take(&mut output.stats), batch);
            self.append(batch, output.has_new_heat);
        }
        output.stats = stats.finish();
        swap(&mut self.collision.colliders.nearby, &mut batches.nearby);
        swap(&mut self.collision.colliders.vessels, &mut batches.vessels);
        self.batches = batches;
    }

    /// Lends a batch what all batches share, or takes it back.
    fn exchange_shared(&mut self, batch: &mut Self) {
        self.particles.exchange_shared(&mut batch.particles);
        swap(&mut self.collision.colliders, &mut batch.collision.colliders);
        swap(&mut self.fluid.materials, &mut batch.fluid.materials);
        swap(&mut self.viscoelastic.materials, &mut batch.viscoelastic.materials);
        swap(&mut self.attachments.pin_impulses, &mut batch.attachments.pin_impulses);
        swap(&mut self.solids.piece_count, &mut batch.solids.piece_count);
    }

    /// Appends a batch that has been stepped.
    fn append(&mut self, batch: &mut Self, has_new_heat: bool) {
        let (first, count) = (self.particles.count, batch.particles.count);
        for_each_column!(self.append_slots(batch, first, count));
        self.particles.append(&mut batch.particles);
        self.neighbors.append(&batch.neighbors, first, count);
        self.collision.boundaries.append(&batch.collision.boundaries, first, count);
        self.fluid.densities.append(&batch.fluid.densities, first, count);
        for (own, solid) in
            self.solids.bodies.iter_mut().zip(&mut batch.solids.bodies).filter(|it| !it.1.members.is_empty())
        {
            swap(own, solid);
            own.slots.iter_mut().for_each(|slot| *slot += first as u32);
        }
        self.attachments.targets.append(&mut batch.attachments.targets);
        self.solid_contacts.warm_start_forces.extend(batch.solid_contacts.warm_start_forces.drain());
        self.fluid.diffuse.0.append(&mut batch.fluid.diffuse.0);
        if has_new_heat {
            self.conduction.states.extend_from_slice(&batch.conduction.states);
            self.conduction.max_rate = self.conduction.max_rate.max(batch.conduction.max_rate);
        }
    }
}

/// Combines the figures of the batches. Counts are those of the largest, and compressions are means over all particles.
#[derive(Default)]
struct BatchStats {
    total: StepStats,
    particles: usize,
    largest: usize,
    /// The sums over the particles of their batch's mean and worst compression.
    compressions: Vec2,
}

impl BatchStats {
    fn add(&mut self, stats: StepStats, batch: &Domain) {
        let (count, old) = (batch.particles.count, self.total);
        self.particles += count;
        self.compressions +=
            Vec2::new(stats.compression_sum / stats.substeps.max(1) as f32, stats.worst_compression) * count as f32;
        self.total = StepStats {
            viscosity_shortfall: old.viscosity_shortfall.max(stats.viscosity_shortfall),
            heat_shortfall: old.heat_shortfall.max(stats.heat_shortfall),
            stage_times: std::array::from_fn(|stage| old.stage_times[stage] + stats.stage_times[stage]),
            ..if count > self.largest { stats } else { old }
        };
        self.largest = self.largest.max(count);
    }

    fn finish(self) -> StepStats {
        let [mean, worst_compression] = (self.compressions / self.particles.max(1) as f32).to_array();
        StepStats { compression_sum: mean * self.total.substeps as f32, worst_compression, ..self.total }
    }
}
