//! Repeats the two passes of a solve until it is good enough, and keeps it from diverging.

use bevy::math::Vec4;

use super::jacobi::{DensityTarget, JacobiSystem, Relaxation, Residual};
use super::rigid_coupling::RigidCoupling;
use crate::sim::particles::column::Column;

/// What is left of the Jacobi weight after a pass that made things worse.
const BACKOFF_FACTOR: f32 = 0.7;
/// The most of that cut that lasts into later solves, and how fast each of them undoes it.
const MAX_BACKOFF: f32 = 3.0;
const BACKOFF_DECAY: f32 = 0.98;
/// The momentum reaches one half after this many passes that have each improved on the last. Most solves take only
/// three, so it must build up sooner than Nesterov's own sequence does.
const MOMENTUM_DELAY: f32 = 0.8;

pub(crate) struct SolveParams {
    pub goal: DensityTarget,
    /// The Jacobi weight for plain liquid.
    pub weight: f32,
    /// Whether the impulses start as a guess, and not as zeros.
    pub is_warm: bool,
    /// Of [`Residual::error`].
    pub tolerance: f32,
    pub min_iterations: u32,
    pub max_iterations: u32,
    pub has_momentum: bool,
}

#[derive(Default)]
pub(crate) struct Iteration {
    /// Weights are divided by one plus this. Light particles among heavy ones need lower weights.
    pub caution: f32,
    settled: Vec<f32>,
    sums: Vec<Residual>,
}

impl Iteration {
    /// Applies `impulses` that answer each density as the constraints' compliances say, with no pass to improve them.
    pub fn apply(
        &mut self,
        system: JacobiSystem,
        mut floating: RigidCoupling,
        velocities: &mut Column<Vec4>,
        impulses: &mut [f32],
    ) {
        self.settled.resize(impulses.len(), 0.0);
        floating.answer(system.constraints, 1.0, impulses, &mut self.settled);
        let (unpushed, pushed) = velocities.with_spare();
        system.push(unpushed, impulses, pushed);
        velocities.swap();
        floating.finish();
    }

    /// Improves the `impulses`, applies them to the velocities and the free bodies, and counts the iterations.
    pub fn run(
        &mut self,
        solve: SolveParams,
        mut system: JacobiSystem,
        mut floating: RigidCoupling,
        velocities: &mut Column<Vec4>,
        impulses: &mut [f32],
    ) -> u32 {
        self.settled.resize(impulses.len(), 0.0);
        let (unpushed, pushed) = velocities.with_spare();
        if solve.is_warm {
            system.push(unpushed, impulses, pushed);
        }
        let mut how = Relaxation { goal: solve.goal, weight: solve.weight / (1.0 + self.caution), momentum: 0.0 };
        let (mut iterations, mut streak, mut last_strain, mut least_strain) = (0, 0.0, f32::INFINITY, f32::INFINITY);
        while iterations < solve.max_iterations {
            let current = if solve.is_warm || iterations > 0 { &*pushed } else { unpushed };
            let progress = system.relax(how, current, impulses, &mut self.settled, &mut self.sums);
            floating.answer(system.constraints, how.weight, impulses, &mut self.settled);
            system.push(unpushed, impulses, pushed);
            iterations += 1;
            if progress.error <= solve.tolerance && iterations >= solve.min_iterations {
                break;
            }
            // Every rise cuts the weight, and momentum returns only once the rise is made good. So no
            // error can keep on growing.
            if progress.weighted_residual > last_strain {
                how.weight *= BACKOFF_FACTOR;
                // Trial positions mislead once they are far off. The steady rate has but one answer.
                system.prediction = None;
            }
            streak = if solve.has_momentum && progress.weighted_residual <= least_strain { streak + 1.0 } else { 0.0 };
            (last_strain, least_strain) = (progress.weighted_residual, least_strain.min(progress.weighted_residual));
            how.momentum = streak / (streak + MOMENTUM_DELAY);
        }
        self.caution = (solve.weight / how.weight - 1.0).clamp(0.0, MAX_BACKOFF) * BACKOFF_DECAY;
        velocities.swap();
        floating.finish();
        iterations
    }
}
