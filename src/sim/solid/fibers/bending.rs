//! The weak resistance of cloth and ropes to bending, by a quadratic energy (Bergou et al. 2006).
//!
//! Each particle has a stencil of weights whose sum over the positions is zero for any flat or straight shape. Real
//! fibres fold more sharply than particles can, so the stiffness is not the material's. It is that which keeps folds
//! about a spacing wide under gravity, and so smooth to draw.

use std::ops::Range;

use crate::math::mat3::outer;
use crate::math::prelude::*;
use crate::sim::params::SimParams;
use crate::sim::solid::elastic::forces::ParticleState;
use crate::sim::solid::particle::SolidParticle;
use crate::sim::tuning::{FIBER_BENDING_DAMPING, FIBER_BENDING_STIFFNESS, MAX_FIBER_BENDING_STEP};

/// The stencil of one particle.
struct Stencil {
    /// Its range in [`Bending::weights`].
    weights: Range<usize>,
    /// The length of its weighted sum in the rest shape, in m.
    rest_length: f32,
    /// The mass of its lightest particle, in kg.
    mass: f32,
}

/// The stencils of one body.
#[derive(Default)]
pub(super) struct Bending {
    stencils: Vec<Stencil>,
    /// Particles' indices with their weights. The squares of a stencil's weights add up to one.
    weights: Vec<(u32, f32)>,
}

/// The rate in which the weak forces are measured, in 1/s. It is that of gravity, unless a substep of `dt` seconds
/// would then be unstable.
pub(super) fn rate(dt: f32, params: &SimParams) -> f32 {
    params.gravity_time_scale().recip().min(MAX_FIBER_BENDING_STEP / dt)
}

impl Bending {
    /// Adds the stencil of a rope's particle between two others.
    pub fn add_on_line(&mut self, [before, own, after]: [u32; 3], particles: &[SolidParticle]) {
        let distance = |other: u32| particles[other as usize].rest.distance(particles[own as usize].rest);
        let fraction = distance(before) / (distance(before) + distance(after));
        self.add(own, [(before, 1.0 - fraction), (after, fraction)].into_iter(), particles);
    }

    /// Adds the stencil of a cloth's particle, with the least weights that interpolate it from its neighbours in the
    /// plane of its `normal`. It gets none if they lie on a line.
    pub fn add_on_plane(
        &mut self,
        own: u32,
        normal: Vec3,
        neighbors: &[u32],
        particles: &[SolidParticle],
        spacing: f32,
    ) {
        let (x, y) = normal.any_orthonormal_pair();
        let basis = |other: u32| {
            let offset = (particles[other as usize].rest - particles[own as usize].rest) / spacing;
            Vec3A::new(1.0, offset.dot(x), offset.dot(y))
        };
        let moment: Mat3A = neighbors.iter().map(|&other| outer(basis(other), basis(other))).sum();
        if moment.determinant() > 0.05 {
            let fit = moment.inverse().x_axis;
            self.add(own, neighbors.iter().map(|&other| (other, fit.dot(basis(other)))), particles);
        }
    }

    /// Adds a stencil from the weights by which its neighbours interpolate a particle.
    fn add(&mut self, own: u32, others: impl Iterator<Item = (u32, f32)>, particles: &[SolidParticle]) {
        let first = self.weights.len();
        self.weights.extend(others.chain([(own, -1.0)]));
        let weights = &mut self.weights[first..];
        let norm = weights.iter().map(|it| it.1 * it.1).sum::<f32>().sqrt();
        weights.iter_mut().for_each(|it| it.1 /= norm);
        let of = |index: u32| particles[index as usize];
        let rest_length =
            weights.iter().map(|&(it, weight)| (of(it).rest - of(own).rest) * weight).sum::<Vec3>().length();
        let mass = weights.iter().map(|it| of(it.0).inverse_mass).fold(0.0, f32::max).recip();
        self.stencils.push(Stencil { weights: first..self.weights.len(), rest_length, mass });
    }

    /// Adds the forces in N, as they will be in the middle of a substep of `dt` seconds, and damps the velocities.
    pub fn add_forces(
        &self,
        particles: &[SolidParticle],
        states: &mut [ParticleState],
        rate: f32,
        dt: f32,
        forces: &mut [Vec4],
    ) {
        for Stencil { weights, rest_length, mass } in &self.stencils {
            let weights = &self.weights[weights.clone()];
            let (origin, mut bend, mut bend_rate) = (states[weights[0].0 as usize].position, Vec3A::ZERO, Vec3A::ZERO);
            for &(index, weight) in weights {
                bend += (states[index as usize].position - origin) * weight;
                bend_rate += states[index as usize].velocity * weight;
            }
            let bend = bend + bend_rate * (0.5 * dt);
            // A curved rest shape is not flattened, but neither is it restored once it has been.
            let excess = bend * (1.0 - rest_length / bend.length().max(1e-12)).max(0.0);
            let force = excess * (FIBER_BENDING_STIFFNESS * rate * rate * mass);
            let impulse = bend_rate * (FIBER_BENDING_DAMPING * rate * mass * dt);
            for (index, weight) in weights.iter().map(|&(index, weight)| (index as usize, weight)) {
                forces[index] -= (force * weight).extend(0.0);
                states[index].velocity -= impulse * (weight * particles[index].inverse_mass);
            }
        }
    }
}
