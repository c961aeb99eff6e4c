//! Strong two-way coupling, which makes the dynamic rigid bodies unknowns of the pressure solves.
//!
//! A body couples all the particles that touch it: when one pushes it, the others feel that. A Jacobi pass ignores
//! this, and would fling a light body. So after each pass, the pressure impulses that act on a body are corrected for
//! the velocity that they give it, by one 6 × 6 solve (the Woodbury identity).
//!
//! Runs within each pressure solve, in `SubstepSystems::Divergence` and `SubstepSystems::Pressure`. Reads the bodies'
//! boundary samples, and writes the pressure impulses, the constraints' boundary term and the bodies' velocities.

use bevy::math::{Mat3A, Vec3A};

use crate::math::mat3::outer;
use crate::math::simd::LANES;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::boundary::BodySample;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::fluid::density::DensityConstraint;
use crate::sim::tuning::{MAX_HEAVY_BODY_LOOP_GAIN, MAX_RIGID_COUPLING_ITERATIONS};

/// One body's state in the pressure solves of a substep.
#[derive(Clone, Copy, Default)]
pub(crate) struct RigidCouplingState {
    /// The part of the body's velocity change in this substep that the density constraints already include.
    included_delta_velocity: SpatialVector,
    /// The linear and angular impulse that the current pressure impulses give the body.
    impulse: SpatialVector,
}

/// The dynamic bodies of a pressure solve. The three slices are indexed by body.
pub(crate) struct RigidCoupling<'a> {
    pub bodies: &'a mut [SolverBody],
    pub body_samples: &'a [Vec<BodySample>],
    pub states: &'a mut [RigidCouplingState],
}

impl RigidCoupling<'_> {
    /// Corrects the `impulses` after a Jacobi pass with the relaxation factor `weight`, and adds the bodies' new motion
    /// to the constraints. `plain_impulses` are the impulses without momentum.
    pub fn correct_impulses(
        &mut self,
        constraints: &mut [DensityConstraint],
        weight: f32,
        impulses: &mut [f32],
        plain_impulses: &mut [f32],
    ) {
        for ((body, samples), state) in self.bodies.iter().zip(self.body_samples).zip(&*self.states) {
            let mut known = state.included_delta_velocity;
            for _ in 0..if samples.is_empty() { 0 } else { MAX_RIGID_COUPLING_ITERATIONS } {
                let Some(residual_velocity) =
                    correct_for_body(body, samples, known, constraints, weight, impulses, plain_impulses)
                else {
                    break;
                };
                known = known + residual_velocity;
            }
        }
        // This is a separate loop because a particle may touch two bodies, and both may correct its impulse.
        for ((body, samples), state) in self.bodies.iter().zip(self.body_samples).zip(&mut *self.states) {
            state.impulse = samples
                .iter()
                .fold(SpatialVector::default(), |sum, it| sum + it.jacobian() * impulses[it.slot as usize]);
            let delta_velocity = body.delta_velocity() + body.velocity_change(state.impulse);
            let increment = delta_velocity - std::mem::replace(&mut state.included_delta_velocity, delta_velocity);
            for sample in samples {
                let slot = sample.slot as usize;
                constraints[slot / LANES].boundary_flux[slot % LANES] +=
                    sample.gradient.dot(increment.at_offset(sample.offset));
            }
        }
    }

    /// Applies to the bodies the impulses that the solve ended with.
    pub fn finish(self) {
        self.bodies.iter_mut().zip(self.states).for_each(|(body, state)| body.apply_impulse(state.impulse));
    }
}

/// Corrects the impulses at one body for the part of its velocity change that is not yet `known`.
///
/// If the body is light and some particle's pressure dropped to zero, another round is needed. It then returns the
/// velocity change that the impulses were corrected for.
fn correct_for_body(
    body: &SolverBody,
    samples: &[BodySample],
    known: SpatialVector,
    constraints: &[DensityConstraint],
    weight: f32,
    impulses: &mut [f32],
    plain_impulses: &mut [f32],
) -> Option<SpatialVector> {
    let gain = |slot: usize| weight * constraints[slot / LANES].inverse_diagonal[slot % LANES];
    let (mut body_impulse, mut matrix) = (SpatialVector::default(), CouplingMatrix::default());
    for sample in samples.iter().filter(|sample| impulses[sample.slot as usize] > 0.0) {
        body_impulse = body_impulse + sample.jacobian() * impulses[sample.slot as usize];
        matrix.add(sample.jacobian(), gain(sample.slot as usize));
    }
    // A body that nothing presses on has nothing to correct.
    if body_impulse == SpatialVector::default() {
        return None;
    }
    let residual_velocity = matrix.solve(body, body.delta_velocity() + body.velocity_change(body_impulse) - known)?;
    let mut has_separated = false;
    for (sample, slot) in samples.iter().map(|sample| (sample, sample.slot as usize)) {
        if impulses[slot] > 0.0 {
            let change = (-gain(slot) * sample.jacobian().dot(residual_velocity)).max(-impulses[slot]);
            (impulses[slot], plain_impulses[slot]) =
                (impulses[slot] + change, (plain_impulses[slot] + change).max(0.0));
            has_separated |= impulses[slot] == 0.0;
        }
    }
    (has_separated && matrix.is_light_body(body)).then_some(residual_velocity)
}

/// The symmetric 6 × 6 matrix from a body's velocity to the impulse with which the particles resist it in one pass.
struct CouplingMatrix {
    /// The block from linear velocity to linear impulse.
    linear: Mat3A,
    /// The block from linear velocity to angular impulse.
    mixed: Mat3A,
    /// The block from angular velocity to angular impulse.
    angular: Mat3A,
}

impl Default for CouplingMatrix {
    fn default() -> Self {
        Self { linear: Mat3A::ZERO, mixed: Mat3A::ZERO, angular: Mat3A::ZERO }
    }
}

impl CouplingMatrix {
    /// Adds one boundary sample, given its row of the constraint Jacobian and its particle's Jacobi gain in kg·m².
    #[inline]
    fn add(&mut self, jacobian: SpatialVector, gain: f32) {
        let scaled = jacobian * gain;
        self.linear += outer(scaled.linear, jacobian.linear);
        self.mixed += outer(scaled.angular, jacobian.linear);
        self.angular += outer(scaled.angular, jacobian.angular);
    }

    /// Returns the columns of the body's inverse mass matrix times this matrix.
    fn loop_gain(&self, body: &SolverBody) -> [[f32; 6]; 6] {
        std::array::from_fn(|column| {
            to_array(body.velocity_change(match column {
                0..3 => SpatialVector::new(self.linear.col(column), self.mixed.col(column)),
                _ => SpatialVector::new(self.mixed.row(column - 3), self.angular.col(column - 3)),
            }))
        })
    }

    /// Whether the body is so light, compared with the particles on it, that one round may not be enough.
    fn is_light_body(&self, body: &SolverBody) -> bool {
        self.loop_gain(body).iter().enumerate().map(|(axis, column)| column[axis]).sum::<f32>()
            > MAX_HEAVY_BODY_LOOP_GAIN
    }

    /// Returns what is left of a `free` velocity once the particles resist it, or `None` if that is not finite.
    ///
    /// It solves (I + loop gain) v = `free` by Gauss-Jordan elimination with partial pivoting.
    fn solve(&self, body: &SolverBody, free: SpatialVector) -> Option<SpatialVector> {
        let (columns, free) = (self.loop_gain(body), to_array(free));
        let mut rows: [[f64; 7]; 6] = std::array::from_fn(|row| {
            std::array::from_fn(|column| {
                f64::from(columns.get(column).unwrap_or(&free)[row]) + f64::from(u8::from(row == column))
            })
        });
        for pivot in 0..6 {
            let largest = (pivot..6).max_by(|&a, &b| rows[a][pivot].abs().total_cmp(&rows[b][pivot].abs()))?;
            rows.swap(pivot, largest);
            let scale = rows[pivot][pivot].recip();
            let unit = rows[pivot].map(|value| value * scale);
            for row in &mut rows {
                *row = std::array::from_fn(|column| row[column] - row[pivot] * unit[column]);
            }
            rows[pivot] = unit;
        }
        let resisted = rows.map(|row| row[6] as f32);
        Some(SpatialVector::new(Vec3A::from_slice(&resisted), Vec3A::from_slice(&resisted[3..])))
            .filter(|resisted| resisted.is_finite())
    }
}

fn to_array(SpatialVector { linear, angular }: SpatialVector) -> [f32; 6] {
    [linear.x, linear.y, linear.z, angular.x, angular.y, angular.z]
}
