//! The outer loop of a pressure solve: projected Jacobi iteration with momentum (Nesterov 1983).
//!
//! It repeats the two passes of [`jacobi`](super::jacobi), with the rigid bodies' correction between them, until the
//! error is within the tolerance. The relaxation factor is cut whenever the residual rises, which keeps the iteration
//! from diverging. Runs in `SubstepSystems::Divergence` and `SubstepSystems::Pressure`, and writes the pressure
//! impulses, the particles' velocities and the impulses on dynamic bodies.

use bevy::math::Vec4;

use super::jacobi::{DensityTarget, JacobiSystem, Relaxation, Residual};
use super::rigid_coupling::RigidCoupling;
use crate::sim::particles::column::Column;
use crate::sim::tuning::{JACOBI_BACKOFF_DECAY, JACOBI_BACKOFF_FACTOR, JACOBI_MOMENTUM_DELAY, MAX_JACOBI_BACKOFF};

/// The target, the relaxation and the stopping rule of one pressure solve.
pub(crate) struct SolveParams {
    pub target: DensityTarget,
    /// The Jacobi relaxation factor, before any back-off.
    pub relaxation_factor: f32,
    /// Whether the impulses start from a guess, rather than from zero.
    pub is_warm_started: bool,
    /// The largest [`Residual::error`] at which the solve may stop, in 1/s.
    pub tolerance: f32,
    pub min_iterations: u32,
    pub max_iterations: u32,
    pub has_momentum: bool,
}

/// The iterative pressure solver, with what it keeps from one solve to the next.
#[derive(Default)]
pub(crate) struct JacobiSolver {
    /// The back-off: relaxation factors are divided by one plus this. Light particles among heavy ones need lower
    /// factors.
    pub relaxation_backoff: f32,
    /// Each particle's pressure impulse before momentum was added, in N·s·m.
    plain_impulses: Vec<f32>,
    /// The residual of each chunk, so that they can be summed in a fixed order.
    chunk_residuals: Vec<Residual>,
}

impl JacobiSolver {
    /// Applies given `impulses` to the velocities and the dynamic bodies without iterating, as WCSPH needs.
    ///
    /// The impulses must respond to density as the constraints' inverse diagonals say, since those at a body are
    /// corrected for its motion.
    pub fn apply(
        &mut self,
        system: JacobiSystem,
        mut rigid_coupling: RigidCoupling,
        velocities: &mut Column<Vec4>,
        impulses: &mut [f32],
    ) {
        self.plain_impulses.resize(impulses.len(), 0.0);
        rigid_coupling.correct_impulses(system.constraints, 1.0, impulses, &mut self.plain_impulses);
        let (before, after) = velocities.with_back_buffer();
        system.apply_impulses(before, impulses, after);
        velocities.swap();
        rigid_coupling.finish();
    }

    /// Iterates on the `impulses`, applies them to the velocities and the dynamic bodies, and returns the number of
    /// iterations.
    pub fn run(
        &mut self,
        solve_params: SolveParams,
        mut system: JacobiSystem,
        mut rigid_coupling: RigidCoupling,
        velocities: &mut Column<Vec4>,
        impulses: &mut [f32],
    ) -> u32 {
        self.plain_impulses.resize(impulses.len(), 0.0);
        let (before, after) = velocities.with_back_buffer();
        if solve_params.is_warm_started {
            system.apply_impulses(before, impulses, after);
        }
        let mut relaxation = Relaxation {
            target: solve_params.target,
            factor: solve_params.relaxation_factor / (1.0 + self.relaxation_backoff),
            momentum: 0.0,
        };
        let (mut iterations, mut streak, mut last_residual, mut min_residual) = (0, 0.0, f32::INFINITY, f32::INFINITY);
        while iterations < solve_params.max_iterations {
            let current = if solve_params.is_warm_started || iterations > 0 { &*after } else { before };
            let residual =
                system.relax(relaxation, current, impulses, &mut self.plain_impulses, &mut self.chunk_residuals);
            rigid_coupling.correct_impulses(system.constraints, relaxation.factor, impulses, &mut self.plain_impulses);
            system.apply_impulses(before, impulses, after);
            iterations += 1;
            if residual.error <= solve_params.tolerance && iterations >= solve_params.min_iterations {
                break;
            }
            // Every rise of the residual cuts the relaxation factor, and momentum returns only once the residual is
            // back at its lowest. So no error can keep on growing.
            if residual.weighted_residual > last_residual {
                relaxation.factor *= JACOBI_BACKOFF_FACTOR;
                // PCISPH's predicted positions mislead once they are far off. The linearised problem has one solution.
                system.prediction = None;
            }
            streak = if solve_params.has_momentum && residual.weighted_residual <= min_residual {
                streak + 1.0
            } else {
                0.0
            };
            (last_residual, min_residual) = (residual.weighted_residual, min_residual.min(residual.weighted_residual));
            relaxation.momentum = streak / (streak + JACOBI_MOMENTUM_DELAY);
        }
        self.relaxation_backoff = (solve_params.relaxation_factor / relaxation.factor - 1.0)
            .clamp(0.0, MAX_JACOBI_BACKOFF)
            * JACOBI_BACKOFF_DECAY;
        velocities.swap();
        rigid_coupling.finish();
        iterations
    }
}
