//! The order of a substep. There is one function for each of the public [`SubstepSystems`](crate::SubstepSystems).
//!
//! Each call is given just the state that it reads and writes. To add a force, write a function like
//! [`vorticity::apply_confinement`](super::fluid::vorticity::apply_confinement) and call it from [`apply_forces`].

use std::time::Duration;

use bevy::platform::time::Instant;

use super::collision::{
    CollisionState, boundary, ccd, contact_log, gap_pressure, kinematics, narrow_phase, solver_bodies, subgrid,
};
use super::domain::Domain;
use super::fluid::pressure::dfsph;
use super::fluid::viscosity::{explicit, implicit};
use super::fluid::{
    backpressure, contact_pairs, density, diffuse_particles, fixed_particles, gap_film, gradient_correction, shear,
    surface_tension, time_step, vorticity, wetting,
};
use super::input::TickInput;
use super::output::TickOutput;
use super::particles::{integrate, neighbors, set};
use super::soft_body::step;
use super::solid::contact::impulse_sums::ImpulseSums;
use super::solid::contact::{shell_faces, solid_pairs};
use super::solid::{pins, sedimentation, subcycling};
use super::thermal::{conduction, zones};
use super::viscoelastic::forces;
use super::{adhesion, air, drain, force_field, grab, soaked_cloth, solid};
use crate::config::settings::PressureSolver;

/// One stage of a substep.
pub(crate) type Stage = fn(&mut Domain, &TickInput, &mut TickOutput);

/// The stages, in the order in which each substep runs them.
pub(crate) const STAGES: [Stage; 7] =
    [find_neighbors, compute_densities, apply_forces, solve_divergence, solve_pressure, integrate, resolve_contacts];

impl Domain {
    /// Simulates the tick that the clock has started. [`finish_tick`](Self::finish_tick) must follow.
    pub fn step(&mut self, input: &TickInput, output: &mut TickOutput) {
        while self.wants_substep(input, output) {
            self.substep(input, output);
        }
    }

    /// Runs and times the stages of one substep.
    pub(super) fn substep(&mut self, input: &TickInput, output: &mut TickOutput) {
        for (index, stage) in STAGES.into_iter().enumerate() {
            let start = Instant::now();
            stage(self, input, output);
            output.stats.stage_times[index] += start.elapsed();
        }
    }

    /// Whether another substep is to follow. None does if one of the mean cost so far would pass the time limit.
    ///
    /// Before the first it moves out the islands that are stepped apart, and after the last it steps those.
    pub fn wants_substep(&mut self, input: &TickInput, output: &mut TickOutput) -> bool {
        let (spent, substeps) = (output.stats.stage_times.iter().sum::<Duration>(), self.clock.substeps());
        if substeps > 0 && input.time_limit.is_some_and(|limit| spent + spent / substeps > limit) {
            self.clock.stop_substeps();
        }
        let start = Instant::now();
        if substeps == 0 && self.clock.wants_substep() {
            self.split_batches(input);
            output.stats.stage_times[0] += start.elapsed();
        } else if self.batches.active > 0 && !self.clock.wants_substep() {
            self.step_batches(input, output);
            // Moving particles between batches counts as sorting them.
            let timed = output.stats.stage_times.iter().sum::<Duration>() - spent;
            output.stats.stage_times[0] += start.elapsed().saturating_sub(timed);
        }
        self.clock.wants_substep()
    }

    /// Ends a tick, so that the particles can be looked up by their entities again.
    pub fn finish_tick(&mut self) {
        if self.clock.substeps() > 0 {
            self.particles.finish_tick();
        }
    }

    /// Reorders every column that is kept outside the particle set to match its last sort.
    fn permute(&mut self) {
        let order = self.particles.order();
        self.fluid.permute(order, &self.params);
        self.viscoelastic.permute(order);
        self.adhesion.permute(order);
        self.grabs.permute(order);
        if !self.solids.is_empty() {
            self.solids.permute(&self.particles);
            self.shell_contacts.permute(order);
        }
    }

    /// The longest substep that is stable for every part of the simulation, in s.
    fn max_stable_dt(&mut self) -> f32 {
        let Self { params, clock, particles, collision, fluid, viscoelastic, solids, soft_pieces, .. } = self;
        // Elastic solids subcycle at their own step, so with nothing else about, a substep only has to find their
        // contacts.
        let is_all_elastic = particles.count > 0
            && particles.solid_count == particles.count
            && collision.bodies.is_empty()
            && soft_pieces.is_empty()
            && solids.bodies.iter().all(|solid| solid.clusters.is_empty() && !solid.is_shell);
        let limits = [
            kinematics::max_stable_dt(particles, &collision.colliders, params, clock),
            time_step::max_stable_dt(fluid, particles, &collision.colliders, is_all_elastic, params, clock),
            viscoelastic.max_stable_dt(particles),
            solids.max_stable_dt(),
            soft_pieces.max_stable_dt(),
        ];
        limits.into_iter().fold(f32::INFINITY, f32::min)
    }

    /// Whether heat is conducted in the current substep. That happens at most once in a tick, on the neighbours of its
    /// last substep.
    fn conducts_heat(&self, input: &TickInput) -> bool {
        input.heat.is_due && !self.conduction.is_postponed && !self.clock.wants_substep()
    }
}

/// Sorts the particles by grid cell, chooses the length of the substep and finds each particle's neighbours.
fn find_neighbors(domain: &mut Domain, input: &TickInput, output: &mut TickOutput) {
    output.stats.substeps += 1;
    set::sort(&mut domain.particles, &domain.params);
    domain.permute();
    let Domain { params, clock, particles, collision, fluid, .. } = domain;
    explicit::compute_viscosities(fluid, particles, &collision.colliders, params, clock);
    implicit::permute_warm_start(fluid, particles);
    let max_dt = domain.max_stable_dt();
    domain.clock.start_substep(max_dt);

    let conducts_heat = domain.conducts_heat(input);
    let Domain {
        params, clock, particles, neighbors, fluid, solids, solid_contacts, shell_contacts, conduction, ..
    } = domain;
    neighbors::search(neighbors, particles, params);
    neighbors::filter_by_layers(neighbors, particles);
    if conducts_heat {
        // Heat also flows within solids, so it needs the pairs that the next call takes out of the lists.
        conduction::find_conductances(conduction, &input.heat.particles, particles, neighbors, params);
    }
    if !solids.is_empty() {
        let materials = &fluid.materials;
        solid_pairs::take_solid_pairs(
            (&mut solid_contacts.pairs, &mut solid_contacts.contacts),
            shell_contacts,
            neighbors,
            solids,
            materials,
            particles,
            params,
            clock,
        );
    }
}

/// Moves the colliders and the soft bodies, finds the boundaries near each particle, and sums the densities.
fn compute_densities(domain: &mut Domain, input: &TickInput, output: &mut TickOutput) {
    let Domain { params, clock, particles, neighbors, collision, fluid, soft_pieces, scratch, .. } = domain;
    let TickOutput { contact_log, stats, .. } = output;
    solver_bodies::start_substep(&mut collision.bodies);
    if contact_log.is_recording_any() {
        contact_log::record_start_velocities(contact_log, particles);
    }
    kinematics::advance_colliders(&mut collision.colliders, particles, &collision.bodies, params, clock);
    if !soft_pieces.is_empty() {
        // Soft bodies move first, so that their surfaces can act on the particles as moving boundaries.
        step::advance(soft_pieces, collision, &mut scratch.soft_bodies, &input.fields, particles, params, clock);
    }

    let CollisionState { colliders, boundaries, body_samples, bodies } = collision;
    narrow_phase::fill_density_maps(colliders, boundaries, particles, params);
    narrow_phase::find_boundaries(boundaries, particles, colliders, params);
    boundary::find_body_samples(body_samples, particles, boundaries, colliders, bodies);
    subgrid::apply_subgrid_forces(
        particles,
        bodies,
        contact_log,
        &mut scratch.subgrid_weights,
        colliders,
        params,
        clock,
    );

    density::sum_densities(fluid, particles, neighbors, stats, collision, params, clock);
    contact_pairs::find_body_pairs(&mut fluid.body_pairs, particles, neighbors, contact_log, params);
    let nozzle_slots = &mut scratch.slots_at_nozzle;
    backpressure::expand_at_nozzles(&mut fluid.densities, nozzle_slots, particles, &input.nozzles, params, clock);
    if diffuse_particles::is_due(fluid, clock) {
        diffuse_particles::emit(fluid, &mut scratch.approach_rates, particles, neighbors, params, clock);
        diffuse_particles::advect(fluid, particles, &collision.colliders, params, clock);
    }
}

/// Adds every force to the velocities, except for pressure and the elasticity of solids.
fn apply_forces(domain: &mut Domain, input: &TickInput, output: &mut TickOutput) {
    if let Some(air) = &input.air {
        air::apply(domain, air, &input.fields);
    }
    soaked_cloth::apply(domain);
    let Domain { params, clock, particles, neighbors, collision, fluid, solids, scratch, .. } = domain;
    let TickOutput { contact_log, stats, .. } = output;
    integrate::apply_gravity(particles, params, clock);
    solver_bodies::accelerate(&mut collision.bodies, clock);
    if !solids.is_empty() {
        shell_faces::apply_predicted_support(&mut domain.shell_contacts, particles, clock);
    }
    if !domain.viscoelastic.is_empty() {
        // This comes before viscosity, since it measures strain by the velocities with which the particles last moved.
        forces::apply_stress(&mut domain.viscoelastic, particles, neighbors, params, clock);
    }
    if params.swirl > 0.0 {
        vorticity::apply_confinement(particles, &mut scratch.curls, neighbors, params, clock);
    }
    if surface_tension::is_needed(&fluid.materials) {
        surface_tension::apply(fluid, particles, neighbors, &collision.boundaries, params, clock);
        wetting::apply(&mut fluid.tension, particles, collision, neighbors, params, clock);
    }

    // Explicit viscosity and the gradient correction share one pass over the neighbours, after their boundary terms.
    explicit::find_boundary_drag(fluid, particles, collision, contact_log, params, clock);
    gradient_correction::apply_boundary_reactions(fluid, collision, contact_log);
    shear::apply_viscosity_and_correction(particles, fluid, neighbors, &collision.boundaries, params, clock);
    gap_film::support_bodies(particles, collision, &fluid.stresses, neighbors, params, clock);
    if fluid.viscosities.has_implicit {
        implicit::predict_pressure(fluid, particles, neighbors, collision, params, clock);
        implicit::solve(fluid, particles, collision, stats, neighbors, contact_log, &input.nozzles, params, clock);
    }

    force_field::apply_fields(particles, &input.fields, clock);
    grab::apply_grabs(particles, &domain.grabs, clock);
    if !domain.adhesion.is_empty() {
        adhesion::adhere_to_boundaries(particles, collision, &domain.adhesion, params, clock);
        if !solids.is_empty() {
            adhesion::adhere_to_solids(particles, contact_log, &domain.adhesion, neighbors, params, clock);
        }
    }
}

/// Removes the motion that is compressing the liquid, by DFSPH's divergence solve. PCISPH and WCSPH find their whole
/// pressure here instead.
fn solve_divergence(domain: &mut Domain, _: &TickInput, output: &mut TickOutput) {
    let Domain { params, clock, particles, neighbors, collision, fluid, solids, piece_films, .. } = domain;
    if params.has_fixed_particles {
        fixed_particles::hold_still(particles, &mut fluid.densities);
    }
    if !solids.is_empty() {
        solid::gap_film::apply_gap_films(
            piece_films,
            particles,
            collision,
            solids,
            &fluid.stresses,
            neighbors,
            params,
            clock,
        );
        sedimentation::apply_sedimentation(
            particles,
            &mut domain.scratch.settling_pieces,
            solids,
            &fluid.stresses,
            piece_films,
            &domain.solid_contacts,
            &domain.attachments,
            neighbors,
            &collision.boundaries,
            params,
            clock,
        );
        subcycling::subtract_last_pressure(solids, particles, clock);
    }
    if params.pressure_solver == PressureSolver::Dfsph {
        dfsph::solve_divergence(fluid, particles, collision, &mut output.stats, neighbors, params, clock);
    } else {
        dfsph::solve_pcisph_or_wcsph(fluid, particles, collision, &mut output.stats, neighbors, params, clock);
    }
    if !solids.is_empty() {
        subcycling::record_pressure_acceleration(solids, particles, clock);
    }
}

/// Finds the pressure that keeps the density at its rest value.
fn solve_pressure(domain: &mut Domain, _: &TickInput, output: &mut TickOutput) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = domain;
    let TickOutput { contact_log, stats, .. } = output;
    dfsph::solve_density(fluid, particles, collision, stats, neighbors, contact_log, params, clock);
    contact_pairs::record_body_pairs(contact_log, &fluid.body_pairs, particles, params);
}

/// Moves the particles. Solids take several subcycles, each with their elastic forces and their contacts.
fn integrate(domain: &mut Domain, _: &TickInput, output: &mut TickOutput) {
    let Domain { params, clock, particles, neighbors, collision, solids, attachments, scratch, .. } = domain;
    let (contacts, shell_contacts) = (&mut domain.solid_contacts, &mut domain.shell_contacts);
    let (materials, contact_log) = (&domain.fluid.materials, &mut output.contact_log);
    let CollisionState { colliders, boundaries, body_samples, bodies } = collision;
    let sealed = &mut scratch.sealed_patches;
    gap_pressure::apply_gap_pressure(bodies, boundaries, sealed, particles, body_samples, colliders, params, clock);
    if contact_log.is_recording_any() {
        contact_log::record_boundary_contacts(contact_log, particles, boundaries, colliders, params);
    }
    if !domain.viscoelastic.is_empty() {
        forces::apply_pins(attachments, particles, bodies, &domain.viscoelastic, clock);
    }
    if !solids.is_empty() {
        solids.find_snags(attachments, clock);
        subcycling::add_boundary_contacts(contacts, solids, particles, collision);
        subcycling::add_liquid_contacts(contacts, solids, materials, particles, neighbors, params, clock);
        pins::add_pin_contacts(contacts, &mut collision.bodies, attachments, solids, clock);
        shell_faces::find_contacts(shell_contacts, solids, materials, &domain.adhesion, particles, params, clock);
    }
    integrate::integrate(particles, clock);
    if !solids.is_empty() {
        let impulses = ImpulseSums { contact_log, attachments, sums: &mut scratch.contact_impulses };
        subcycling::advance(solids, contacts, shell_contacts, impulses, particles, collision, params, clock);
    }
}

/// Stops particles at the colliders that they would pass through. It then runs what needs their final positions: the
/// loads on soft bodies, heat conduction and drains.
fn resolve_contacts(domain: &mut Domain, input: &TickInput, output: &mut TickOutput) {
    let conducts_heat = domain.conducts_heat(input);
    let Domain { params, clock, particles, collision, conduction, soft_pieces, scratch, .. } = domain;
    let TickOutput { contact_log, drained, has_new_heat, stats } = output;
    let CollisionState { colliders, boundaries, bodies, .. } = collision;
    kinematics::integrate_bodies(colliders, bodies, clock);
    let is_exempt = |slot: usize, collider: &_| domain.solids.is_exempt(slot, collider);
    ccd::resolve_contacts(particles, boundaries, colliders, bodies, contact_log, is_exempt, params, clock);
    ccd::apply_hit_reactions(particles, bodies, contact_log, boundaries, colliders);
    if !soft_pieces.is_empty() {
        step::apply_particle_loads(soft_pieces, collision, &mut scratch.soft_bodies, contact_log, params, clock);
    }
    if conducts_heat {
        conduction::add_external_conductances(conduction, collision, params);
        zones::apply_zones(conduction, &input.heat.zones, particles, clock);
        conduction::conduct(conduction, stats, particles, params, clock);
        *has_new_heat = true;
    }
    drain::find_crossings(drained, particles, &input.drains, &collision.boundaries, params, clock);
}
