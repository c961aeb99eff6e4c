//! Heat zones, which draw the particles in a region towards a temperature.

use rayon::prelude::*;

use super::conduction::Conduction;
use crate::sim::clock::StepClock;
use crate::sim::collision::region::Region;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// A heat zone that acts in this tick.
pub(crate) struct ActiveHeatZone {
    pub region: Region,
    /// In K.
    pub temperature: f32,
    /// How fast a difference in temperature decays, in 1/s.
    pub rate: f32,
}

/// Draws the enthalpy of the particles in each zone towards that of its temperature.
pub(crate) fn apply_zones(
    conduction: &mut Conduction,
    zones: &[ActiveHeatZone],
    particles: &ParticleSet,
    clock: &StepClock,
) {
    let span = conduction.owed + clock.done();
    for ActiveHeatZone { region, temperature, rate } in zones {
        let Some(bounds) = region.bounds() else { continue };
        let fraction = -(-rate * span).exp_m1();
        let cells = (&mut conduction.cells[..], &particles.positions[..]).into_par_iter().with_min_len(CHUNK);
        cells.for_each(|(cell, position)| {
            if bounds.contains(position.truncate()) && region.contains(position.truncate()) {
                cell.enthalpy += cell.curve.heat_towards(cell.enthalpy, *temperature) * f64::from(fraction);
            }
        });
    }
}
