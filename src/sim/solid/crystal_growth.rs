//! Decides when a particle of a lattice substance melts or freezes (Wicke 2007).

use super::bodies::SolidBodies;
use super::lattice::sites::{CELLS, SNUG};
use crate::config::substance::Substance;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;

/// How soon a particle with all its latent heat melts, or one with none freezes, in 1/(K·s).
const CHANGE_RATE: f32 = 1.0;
/// Away from any crystal, freezing is this many times as likely.
const SEEDING: f32 = 0.02;

/// Decides when the particles of a lattice substance change phase.
pub(crate) struct LatticePhaseChange<'a> {
    pub solids: &'a SolidBodies,
    pub set: &'a ParticleSet,
    pub settings: &'a SimParams,
    pub clock: &'a StepClock,
}

impl LatticePhaseChange<'_> {
    /// Whether a particle that has the heat to change its phase has to wait for a later tick.
    pub fn puts_off_change(&self, substance: &Substance, slot: usize, kelvin: f32) -> bool {
        if !substance.is_lattice() {
            return false;
        }
        let odds = if self.set.metadata[slot].is_solid { 1.0 } else { self.odds_of_freezing(slot) };
        let times = CHANGE_RATE * (kelvin - substance.melting_point).abs() * odds * self.clock.done();
        !self.clock.poisson_event(times, self.set.positions[slot].truncate(), CELLS as u32)
    }

    /// They grow with the solid neighbours, and shrink with its speed past them and its distance from their sites.
    fn odds_of_freezing(&self, slot: usize) -> f32 {
        let (position, velocity) = (self.set.positions[slot].truncate(), Vec3A::from_vec4(self.set.velocities[slot]));
        let (mut count, mut slip, mut misfit) = (0.0f32, Vec3A::ZERO, 0.0);
        for casting in &self.solids.bodies {
            for (place, frame) in
                casting.lattice.iter().flat_map(|lattice| lattice.near(position, self.settings.spacing))
            {
                let motion = casting.motions[place];
                let offset = frame.inverse() * (Vec3A::from(position) - motion.position) / self.settings.spacing;
                (count, slip, misfit) =
                    (count + 1.0, slip + motion.velocity - velocity, misfit + offset.distance(offset.round()));
            }
        }
        let calm = 0.1 * self.settings.gravity_speed_scale();
        SEEDING + count * (calm * count / slip.length()).min(1.0) * (SNUG * count / misfit).min(1.0)
    }
}
