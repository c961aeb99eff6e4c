//! Makes the free bodies unknowns of the pressure solves.
//!
//! A body joins all the particles that touch it: what one pushes, the others feel. A Jacobi pass knows
//! nothing of that, and would fling a light body. So after each pass, the impulses that act on a body are
//! corrected for the velocity that they give it, by one 6 × 6 solve (the Woodbury identity).

use bevy::math::{Mat3A, Vec3A};

use crate::math::mat3::outer;
use crate::math::simd::LANES;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::boundary::BodySample;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::fluid::density::DensityConstraint;

/// Particles that let go of a body are left out and it is solved again, at most this often.
const ROUNDS: u32 = 4;
/// One round will do for a body that yields less than this, relative to the particles on it.
const HEAVY: f32 = 2.0;

/// A body's state in the solves of one substep.
#[derive(Clone, Copy, Default)]
pub(crate) struct RigidCouplingState {
    /// The part of its gain in velocity that the constraints have been told of.
    seen: SpatialVector,
    /// From the impulses as they are now.
    push: SpatialVector,
}

pub(crate) struct RigidCoupling<'a> {
    pub bodies: &'a mut [SolverBody],
    pub couples: &'a [Vec<BodySample>],
    pub floats: &'a mut [RigidCouplingState],
}

impl RigidCoupling<'_> {
    /// Corrects the impulses after a pass of this `weight`, and tells the constraints how the bodies move.
    pub fn answer(
        &mut self,
        constraints: &mut [DensityConstraint],
        weight: f32,
        trial: &mut [f32],
        settled: &mut [f32],
    ) {
        for ((body, couples), float) in self.bodies.iter().zip(self.couples).zip(&*self.floats) {
            let mut seen = float.seen;
            for _ in 0..if couples.is_empty() { 0 } else { ROUNDS } {
                let Some(unseen) = correct(body, couples, seen, constraints, weight, trial, settled) else { break };
                seen = seen + unseen;
            }
        }
        // Apart, since a particle may touch two bodies.
        for ((body, couples), float) in self.bodies.iter().zip(self.couples).zip(&mut *self.floats) {
            float.push =
                couples.iter().fold(SpatialVector::default(), |sum, it| sum + it.push() * trial[it.slot as usize]);
            let gain = body.delta_velocity() + body.velocity_change(float.push);
            let news = gain - std::mem::replace(&mut float.seen, gain);
            for couple in couples {
                let slot = couple.slot as usize;
                constraints[slot / LANES].wall_flux[slot % LANES] += couple.gradient.dot(news.at(couple.lever));
            }
        }
    }

    /// Gives the bodies the impulses that the solve ended with.
    pub fn finish(self) {
        self.bodies.iter_mut().zip(self.floats).for_each(|(body, float)| body.apply_impulse(float.push));
    }
}

/// If some particle let go, gives the velocity that the others have now been corrected for.
fn correct(
    body: &SolverBody,
    couples: &[BodySample],
    seen: SpatialVector,
    constraints: &[DensityConstraint],
    weight: f32,
    trial: &mut [f32],
    settled: &mut [f32],
) -> Option<SpatialVector> {
    let reach = |slot: usize| weight * constraints[slot / LANES].compliance[slot % LANES];
    let (mut push, mut grip) = (SpatialVector::default(), CouplingMatrix::default());
    for couple in couples.iter().filter(|couple| trial[couple.slot as usize] > 0.0) {
        push = push + couple.push() * trial[couple.slot as usize];
        grip.add(couple.push(), reach(couple.slot as usize));
    }
    // A body that nothing presses on has nothing to correct.
    if push == SpatialVector::default() {
        return None;
    }
    let unseen = grip.hold(body, body.delta_velocity() + body.velocity_change(push) - seen)?;
    let mut has_let_go = false;
    for (couple, slot) in couples.iter().map(|couple| (couple, couple.slot as usize)) {
        if trial[slot] > 0.0 {
            let change = (-reach(slot) * couple.push().dot(unseen)).max(-trial[slot]);
            (trial[slot], settled[slot]) = (trial[slot] + change, (settled[slot] + change).max(0.0));
            has_let_go |= trial[slot] == 0.0;
        }
    }
    (has_let_go && grip.is_firm(body)).then_some(unseen)
}

/// The impulse with which the particles resist a body's velocity in one pass: a symmetric 6 × 6 matrix.
struct CouplingMatrix {
    linear: Mat3A,
    /// From a velocity to an angular impulse.
    mixed: Mat3A,
    angular: Mat3A,
}

impl Default for CouplingMatrix {
    fn default() -> Self {
        Self { linear: Mat3A::ZERO, mixed: Mat3A::ZERO, angular: Mat3A::ZERO }
    }
}

impl CouplingMatrix {
    #[inline]
    fn add(&mut self, push: SpatialVector, reach: f32) {
        let scaled = push * reach;
        self.linear += outer(scaled.linear, push.linear);
        self.mixed += outer(scaled.angular, push.linear);
        self.angular += outer(scaled.angular, push.angular);
    }

    /// The columns of the body's mobility times this matrix.
    fn loop_gain(&self, body: &SolverBody) -> [[f32; 6]; 6] {
        std::array::from_fn(|column| {
            to_array(body.velocity_change(match column {
                0..3 => SpatialVector::new(self.linear.col(column), self.mixed.col(column)),
                _ => SpatialVector::new(self.mixed.row(column - 3), self.angular.col(column - 3)),
            }))
        })
    }

    fn is_firm(&self, body: &SolverBody) -> bool {
        self.loop_gain(body).iter().enumerate().map(|(axis, column)| column[axis]).sum::<f32>() > HEAVY
    }

    /// What is left of a `free` velocity once the particles resist it.
    fn hold(&self, body: &SolverBody, free: SpatialVector) -> Option<SpatialVector> {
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
        let held = rows.map(|row| row[6] as f32);
        Some(SpatialVector::new(Vec3A::from_slice(&held), Vec3A::from_slice(&held[3..])))
            .filter(|held| held.is_finite())
    }
}

fn to_array(SpatialVector { linear, angular }: SpatialVector) -> [f32; 6] {
    [linear.x, linear.y, linear.z, angular.x, angular.y, angular.z]
}
