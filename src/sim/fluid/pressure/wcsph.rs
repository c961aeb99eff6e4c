//! Weakly compressible SPH (Becker and Teschner 2007): pressure follows from density by Tait's equation.

use rayon::prelude::*;

use crate::math::simd::LANES;
use crate::sim::clock::StepClock;
use crate::sim::fluid::density::DensityConstraint;
use crate::sim::params::SimParams;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::BLOCKS;

const EXPONENT: i32 = 7;
/// Sound moves at most this many spacings in a substep.
const LONGEST_MOVE: f32 = 0.8;
/// Overlaps press no harder than this many times √`compression` would, or they would burst.
const MOST_EXCESS: f32 = 3.0;

/// The liquid's stiffness in this tick.
#[derive(Default)]
pub(crate) struct SpeedOfSound {
    /// In m/s.
    speed: f32,
    /// Of a particle, in kg.
    mean_mass: f32,
}

/// Liquid is compressed by its pressure over ρc², and that pressure is about its energy of height and motion.
pub(crate) fn choose_speed_of_sound(
    sound: &mut SpeedOfSound,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let (mut count, mut mass, mut energy, mut lowest) = (0.0, 0.0, 0.0, f32::INFINITY);
    for slot in
        (0..particles.count).filter(|&slot| !particles.positions[slot].x.is_nan() && !particles.metadata[slot].is_solid)
    {
        let (height, own) =
            (-params.gravity.dot(particles.positions[slot].truncate()), f64::from(particles.positions[slot].w).recip());
        energy += own * f64::from(height + 0.5 * particles.velocities[slot].truncate().length_squared());
        (count, mass, lowest) = (count + 1.0, mass + own, lowest.min(height));
    }
    let energy = ((energy / mass) as f32 - lowest).max(params.gravity_speed_scale().powi(2));
    // Past this the clock would slow. The liquid gives way instead.
    let most = 0.99 * LONGEST_MOVE * params.spacing * params.max_substeps as f32 / clock.tick();
    let speed = if count > 0.0 { (energy / params.compression).sqrt().min(most) } else { 0.0 };
    *sound = SpeedOfSound { speed, mean_mass: (mass / f64::max(count, 1.0)) as f32 };
}

impl SpeedOfSound {
    pub fn longest_substep(&self, spacing: f32) -> f32 {
        LONGEST_MOVE * spacing / self.speed
    }

    /// Finds the impulses, and leaves each constraint the compliance that its particle has at rest.
    pub fn press(&self, constraints: &mut [DensityConstraint], impulses: &mut [f32], compression: f32, dt: f32) {
        let (reach, most) = (self.mean_mass * (self.speed * dt).powi(2), MOST_EXCESS * compression.sqrt());
        let blocks = (constraints, impulses.as_chunks_mut::<LANES>().0)
            .into_par_iter()
            .with_min_len(MIN_CHUNKS_PER_TASK * BLOCKS);
        blocks.for_each(|(constraint, impulses)| {
            for ((impulse, compliance), excess) in
                impulses.iter_mut().zip(&mut constraint.compliance).zip(constraint.excess)
            {
                // No particle may correct more than half of its error, as a light one among heavy ones would.
                let (excess, stable) = (excess.clamp(0.0, most), 0.5 * *compliance);
                *impulse = (reach * ((1.0 + excess).powi(EXPONENT) - 1.0) / EXPONENT as f32).min(stable * excess) / dt;
                *compliance = reach.min(stable);
            }
        });
    }
}
