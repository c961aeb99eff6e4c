//! Weakly compressible SPH (Becker and Teschner 2007): pressure follows from density by Tait's equation.
//!
//! The speed of sound is chosen once a tick, in `PrepareSystems::SyncFluids`, from the fluid's energy and the allowed
//! compression, and it limits the substep. The pressure impulses are found from the density errors in
//! `SubstepSystems::Divergence`.

use rayon::prelude::*;

use crate::math::simd::LANES;
use crate::sim::clock::StepClock;
use crate::sim::fluid::density::DensityConstraint;
use crate::sim::params::SimParams;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::BLOCKS_PER_CHUNK;
use crate::sim::tuning::{MAX_WCSPH_DENSITY_ERROR, WCSPH_CFL};

/// The exponent γ of Tait's equation.
const TAIT_EXPONENT: i32 = 7;

/// The stiffness of the equation of state in this tick.
#[derive(Default)]
pub(crate) struct SpeedOfSound {
    /// The speed of sound, in m/s.
    speed: f32,
    /// The mean mass of a fluid particle, in kg.
    mean_mass: f32,
}

/// Chooses the speed of sound c at which the fluid is compressed by about `SlushSettings::compression`.
///
/// The compression is the pressure over ρc², and the pressure is about the fluid's potential and kinetic energy per
/// unit volume.
pub(crate) fn choose_speed_of_sound(
    speed_of_sound: &mut SpeedOfSound,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (mut count, mut mass, mut energy, mut min_potential) = (0.0, 0.0, 0.0, f32::INFINITY);
    for slot in
        (0..particles.count).filter(|&slot| !particles.positions[slot].x.is_nan() && !particles.metadata[slot].is_solid)
    {
        let (potential, particle_mass) = (
            -params.gravity.dot(particles.positions[slot].truncate()),
            f64::from(particles.positions[slot].inverse_mass()).recip(),
        );
        energy += particle_mass * f64::from(potential + 0.5 * particles.velocities[slot].truncate().length_squared());
        (count, mass, min_potential) = (count + 1.0, mass + particle_mass, min_potential.min(potential));
    }
    let energy = ((energy / mass) as f32 - min_potential).max(params.gravity_speed_scale().powi(2));
    // Faster sound would need more substeps than a tick has, and slow the clock. The fluid is softened instead.
    let max_speed = 0.99 * WCSPH_CFL * params.spacing * params.max_substeps as f32 / clock.tick_secs();
    let speed = if count > 0.0 { (energy / params.compression).sqrt().min(max_speed) } else { 0.0 };
    *speed_of_sound = SpeedOfSound { speed, mean_mass: (mass / f64::max(count, 1.0)) as f32 };
}

impl SpeedOfSound {
    /// Returns the longest substep that the speed of sound allows, in s.
    pub fn max_stable_dt(&self, spacing: f32) -> f32 {
        WCSPH_CFL * spacing / self.speed
    }

    /// Writes the pressure impulses of Tait's equation, in N·s·m.
    ///
    /// It also replaces each inverse diagonal by the response of that equation at the rest density, which the coupling
    /// to rigid bodies reads.
    pub fn compute_impulses(
        &self,
        constraints: &mut [DensityConstraint],
        impulses: &mut [f32],
        compression: f32,
        dt: f32,
    ) {
        let (gain, max_excess) =
            (self.mean_mass * (self.speed * dt).powi(2), MAX_WCSPH_DENSITY_ERROR * compression.sqrt());
        let blocks = (constraints, impulses.as_chunks_mut::<LANES>().0)
            .into_par_iter()
            .with_min_len(MIN_CHUNKS_PER_TASK * BLOCKS_PER_CHUNK);
        blocks.for_each(|(constraint, impulses)| {
            for ((impulse, inverse_diagonal), excess) in
                impulses.iter_mut().zip(&mut constraint.inverse_diagonal).zip(constraint.excess)
            {
                // No particle may correct more than half of its error, as a light one among heavy ones would.
                let (excess, max_stable_gain) = (excess.clamp(0.0, max_excess), 0.5 * *inverse_diagonal);
                *impulse = (gain * ((1.0 + excess).powi(TAIT_EXPONENT) - 1.0) / TAIT_EXPONENT as f32)
                    .min(max_stable_gain * excess)
                    / dt;
                *inverse_diagonal = gain.min(max_stable_gain);
            }
        });
    }
}
