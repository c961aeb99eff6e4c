//! Stochastic melting and freezing of lattice substances (Wicke 2007).
//!
//! A particle that has the heat to change phase does so as a Poisson process, whose rate grows with its distance from
//! the melting point. Freezing is likelier at the sites of an existing crystal, so crystals grow from seeds.
//! `plugin::thermal` asks for this after the last substep, as it writes the particles' heat.

use super::bodies::SolidBodies;
use super::lattice::sites::CELLS;
use crate::config::substance::Substance;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::{LATTICE_NUCLEATION_FACTOR, LATTICE_PHASE_CHANGE_RATE, LATTICE_SITE_TOLERANCE};

/// Decides when the particles of a lattice substance change phase.
pub(crate) struct LatticePhaseChange<'a> {
    pub solids: &'a SolidBodies,
    pub particles: &'a ParticleSet,
    pub params: &'a SimParams,
    pub clock: &'a StepClock,
}

impl LatticePhaseChange<'_> {
    /// Whether a particle that has the heat to change its phase must wait for a later tick. Only those of lattice
    /// substances ever do.
    pub fn defers_change(&self, substance: &Substance, slot: usize, kelvin: f32) -> bool {
        if !substance.is_lattice() {
            return false;
        }
        let rate_factor = if self.particles.metadata[slot].is_solid { 1.0 } else { self.freezing_rate_factor(slot) };
        let expected_events = LATTICE_PHASE_CHANGE_RATE
            * (kelvin - substance.melting_point).abs()
            * rate_factor
            * self.clock.elapsed_in_tick();
        !self.clock.poisson_event(expected_events, self.particles.positions[slot].truncate(), CELLS as u32)
    }

    /// The factor on a liquid particle's rate of freezing. It grows with the number of solid neighbours, and shrinks
    /// with the particle's speed relative to them and its distance from their lattice sites.
    fn freezing_rate_factor(&self, slot: usize) -> f32 {
        let (position, velocity) =
            (self.particles.positions[slot].truncate(), Vec3A::from_vec4(self.particles.velocities[slot]));
        let (mut count, mut relative_velocity, mut misfit) = (0.0f32, Vec3A::ZERO, 0.0);
        for solid in &self.solids.bodies {
            for (index, frame) in
                solid.model.lattice().into_iter().flat_map(|lattice| lattice.frames_near(position, self.params.spacing))
            {
                let state = solid.states[index];
                let offset = frame.inverse() * (Vec3A::from(position) - state.position) / self.params.spacing;
                (count, relative_velocity, misfit) = (
                    count + 1.0,
                    relative_velocity + state.velocity - velocity,
                    misfit + offset.distance(offset.round()),
                );
            }
        }
        let slow_speed = 0.1 * self.params.gravity_speed_scale();
        LATTICE_NUCLEATION_FACTOR
            + count
                * (slow_speed * count / relative_velocity.length()).min(1.0)
                * (LATTICE_SITE_TOLERANCE * count / misfit).min(1.0)
    }
}
