//! Cloth and ropes, as particles that are joined by links which resist stretching and little else.
//!
//! Fibres are far too stiff for explicit forces, so links are compliant constraints (Macklin et al. 2016), solved in
//! each subcycle together with the contacts. Their error grows with the load and with the square of the subcycle, so
//! each body adapts its subcycle to its load (Macklin et al. 2019). A [rope](rope) is solved directly, and
//! [cloth](cloth) by iteration. The weak forces of [`bending`] are explicit.

mod bending;
mod cloth;
pub(crate) mod rope;

use self::bending::Bending;
use self::cloth::ClothSolver;
use self::rope::RopeSolver;
use super::elastic::forces::ParticleState;
use super::material::SolidMaterial;
use super::particle::SolidParticle;
use crate::math::prelude::*;
use crate::sim::params::SimParams;
use crate::sim::tuning::{FIBER_STEP_GROWTH, MAX_FIBER_STEP, MAX_FIBER_WAVE_SPEED};

/// A distance constraint between two particles.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    /// The two particles' indices in the solid body.
    pub ends: [u32; 2],
    /// The length at rest, in m.
    pub rest: f32,
    /// The inverse of its stiffness, in m/N.
    compliance: f32,
    /// In a rope, its tension times the square of the subcycle, in kg·m.
    multiplier: f32,
    /// The strain that its tension gives the material, as a mean over the last substep.
    strain: f32,
}

/// The solver of a body's links.
pub(crate) enum Solver {
    Rope(RopeSolver),
    Cloth(ClothSolver),
}

/// The links of one rope or one cloth.
pub(crate) struct Fibers {
    /// A rope's links are in order along it.
    pub links: Vec<Link>,
    pub solver: Solver,
    /// The indices of each particle's links.
    links_at: Vec<Vec<u32>>,
    bending: Bending,
    /// The rate in which the weak forces are measured in this substep, in 1/s.
    rate: f32,
    /// The forces of bending and of weak compression in this substep, in N.
    forces: Vec<Vec4>,
}

impl Link {
    fn new(ends: [u32; 2], particles: &[SolidParticle], stiffness_at: impl Fn(f32) -> f32) -> Self {
        let rest = particles[ends[0] as usize].rest.distance(particles[ends[1] as usize].rest);
        Self { ends, rest, compliance: stiffness_at(rest).recip(), multiplier: 0.0, strain: 0.0 }
    }

    /// The offset from its first end to its second in m, and the rate at which that changes in m/s.
    #[inline]
    fn offset_and_rate(&self, states: &[ParticleState]) -> (Vec3A, Vec3A) {
        let [a, b] = self.ends.map(|end| states[end as usize]);
        (b.position - a.position, b.velocity - a.velocity)
    }

    /// The mass of its lighter end, in kg.
    #[inline]
    fn least_mass(&self, particles: &[SolidParticle]) -> f32 {
        particles[self.ends[0] as usize].inverse_mass.max(particles[self.ends[1] as usize].inverse_mass).recip()
    }
}

impl Fibers {
    fn new(links: Vec<Link>, solver: Solver, particle_count: usize) -> Self {
        let mut links_at = vec![Vec::new(); particle_count];
        for (link, index) in links.iter().zip(0..) {
            link.ends.into_iter().for_each(|end| links_at[end as usize].push(index));
        }
        Self { links, solver, links_at, bending: default(), rate: 0.0, forces: Vec::new() }
    }

    /// The solver, if this is a rope.
    pub fn rope_solver(&self) -> Option<&RopeSolver> {
        if let Solver::Rope(rope) = &self.solver { Some(rope) } else { None }
    }

    /// The links that end at a particle.
    pub fn links_at(&self, particle: usize) -> impl Iterator<Item = &Link> {
        self.links_at[particle].iter().map(|&index| &self.links[index as usize])
    }

    /// The largest strain that the tension in a particle's links gives the material, and that link's direction at rest.
    pub fn strain_at(&self, index: usize, particles: &[SolidParticle]) -> (f32, Vec3) {
        let taut = self.links_at(index).filter(|link| link.strain > 0.0).max_by_key(|link| link.strain.to_bits());
        taut.map_or((0.0, Vec3::X), |link| {
            let [a, b] = link.ends.map(|end| particles[end as usize].rest);
            (link.strain, (b - a) / link.rest)
        })
    }

    /// Starts a substep of `dt` seconds. A cloth's weak forces stay as they are throughout it.
    pub fn start_substep(
        &mut self,
        particles: &[SolidParticle],
        states: &mut [ParticleState],
        dt: f32,
        params: &SimParams,
    ) {
        self.rate = bending::rate(if self.rope_solver().is_some() { 0.0 } else { dt }, params);
        if self.rope_solver().is_some() {
            return self.links.iter_mut().for_each(|link| link.strain = 0.0);
        }
        self.find_forces(particles, states, dt);
        if let Solver::Cloth(cloth) = &self.solver {
            cloth.add_compression_forces(states, self.rate, dt, &mut self.forces);
        }
    }

    /// Starts a subcycle of `dt` seconds. A rope finds its forces in each, since nothing else damps its ripples, and
    /// forces that were held for longer would resonate with them.
    pub fn start_subcycle(&mut self, particles: &[SolidParticle], states: &mut [ParticleState], dt: f32) {
        match &mut self.solver {
            Solver::Rope(_) => self.find_forces(particles, states, dt),
            Solver::Cloth(cloth) => cloth.start_subcycle(states),
        }
    }

    /// Finds the bending forces for the next `dt` seconds, and applies their damping at once. A damping force that was
    /// held would drive the ripples of a taut body, which turn round within that time.
    fn find_forces(&mut self, particles: &[SolidParticle], states: &mut [ParticleState], dt: f32) {
        self.forces.clear();
        self.forces.resize(states.len(), Vec4::ZERO);
        self.bending.add_forces(particles, states, self.rate, dt, &mut self.forces);
    }

    /// The weak forces on the particles, in N.
    pub fn forces(&self) -> &[Vec4] {
        &self.forces
    }

    /// Adds a rope's multipliers to its strains, and clears them for the next of `count` subcycles of `dt` seconds.
    pub fn finish_subcycle(&mut self, count: u32, dt: f32) {
        if let Solver::Rope(_) = self.solver {
            let per_multiplier = (count as f32 * dt * dt).recip();
            for link in &mut self.links {
                link.strain += std::mem::take(&mut link.multiplier) * per_multiplier * link.compliance / link.rest;
            }
        }
    }

    /// Ends a substep of `count` subcycles of `dt` seconds, and returns the longest subcycle that the load allows, in
    /// s. `step` is the last such value.
    pub fn finish_substep(
        &mut self,
        states: &[ParticleState],
        (count, dt): (u32, f32),
        step: f32,
        params: &SimParams,
    ) -> f32 {
        // The load, as the square of the ratio of this subcycle to the longest that would do.
        let load = match &mut self.solver {
            Solver::Rope(rope) => rope.take_load(),
            Solver::Cloth(cloth) => cloth.finish_substep(&mut self.links, states, (count as f32 * dt * dt).recip()),
        };
        let wanted = dt / load.max(1e-6).sqrt();
        // The step grows only if there is room for two subcycles fewer. A count that went to and fro would make the
        // stiffness flicker, and the body would never come to rest.
        let step = match wanted {
            _ if wanted < dt => step.min(0.9 * wanted),
            _ if wanted > step.max(dt * (1.0 + 2.0 / count as f32)) => step * FIBER_STEP_GROWTH,
            _ => step,
        };
        step.max(params.spacing / MAX_FIBER_WAVE_SPEED).min(MAX_FIBER_STEP * params.gravity_time_scale())
    }

    /// The subcycle with which a new body starts, before its load is known, in s.
    pub fn first_step(material: &SolidMaterial) -> f32 {
        10.0 * material.spacing / MAX_FIBER_WAVE_SPEED
    }
}
