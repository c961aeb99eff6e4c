//! Heat zones, which relax the temperature of the particles in a region exponentially towards their own.
//!
//! Runs in `SubstepSystems::Contacts`, just before conduction, in the last substep of a tick in which heat is due.
//! Reads the positions, and writes the enthalpies in [`Conduction`].

use rayon::prelude::*;

use super::conduction::Conduction;
use crate::sim::clock::StepClock;
use crate::sim::collision::region::Region;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// A heat zone that acts in this tick.
#[derive(Clone)]
pub(crate) struct ActiveHeatZone {
    pub region: Region,
    /// The target temperature, in K.
    pub temperature: f32,
    /// The rate at which a difference in temperature decays, in 1/s.
    pub rate: f32,
}

/// Draws the particles in each zone towards its temperature, for all the time since heat was last conducted.
pub(crate) fn apply_zones(
    conduction: &mut Conduction,
    zones: &[ActiveHeatZone],
    particles: &ParticleSet,
    clock: &StepClock,
) {
    let duration = conduction.pending_time + clock.elapsed_in_tick();
    for ActiveHeatZone { region, temperature, rate } in zones {
        let Some(bounds) = region.bounds() else { continue };
        let fraction = -(-rate * duration).exp_m1();
        let states = (&mut conduction.states[..], &particles.positions[..]).into_par_iter().with_min_len(CHUNK);
        states.for_each(|(state, position)| {
            if bounds.contains(position.truncate()) && region.contains(position.truncate()) {
                state.enthalpy += state.curve.sensible_heat_to(state.enthalpy, *temperature) * f64::from(fraction);
            }
        });
    }
}
