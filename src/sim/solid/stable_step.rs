//! Finds the longest stable time step of a bonded solid's explicit elastic forces.
//!
//! The step comes from the actual bonds and not from the speed of sound, because thin parts are often stiffer than the
//! bulk. [`estimate`] runs whenever the bonds are rebuilt, and [`measure`] replaces its result once they have lasted.
//! Both run between ticks.

use bevy::math::{Mat3A, Vec3A};

use super::elastic::bonds::Bonds;
use super::elastic::forces::{Elasticity, ParticleState};
use super::material::{ConstitutiveLaw, SolidMaterial};
use super::particle::SolidParticle;
use crate::math::mat3::outer;
use crate::math::simd::LANES;
use crate::math::simd::vector::SimdLevel;
use crate::sim::tuning::{MAX_GREEN_STIFFENING, SOLID_STEP_SAFETY_FACTOR};

/// The stability limit of symplectic Euler, in s. It is stable while ω²·dt² + 2·γ·dt < 4, for the highest angular
/// frequency ω and the highest damping rate γ, both in 1/s.
pub(super) fn stability_limit(omega_squared: f32, gamma: f32) -> f32 {
    4.0 / (gamma + (gamma * gamma + 4.0 * omega_squared).sqrt())
}

/// The largest factor by which strain can raise the material's stiffness.
fn max_stiffening(material: &SolidMaterial) -> f32 {
    match material.constitutive_law() {
        ConstitutiveLaw::Corotated => 1.0,
        ConstitutiveLaw::StVenantKirchhoff => MAX_GREEN_STIFFENING,
    }
}

/// The stable step in s, by power iteration on the elastic forces and on the damping forces. It costs about as much as
/// thirty subcycles.
pub(super) fn measure(
    material: &SolidMaterial,
    bonds: &Bonds,
    particles: &[SolidParticle],
    simd_level: SimdLevel,
) -> f32 {
    let amplitude = 0.01 * material.spacing;
    let largest_eigenvalue = |material: SolidMaterial, as_velocity: bool| {
        let pseudo_random =
            |index: usize| (Vec3A::new(0.819, 0.671, 0.549) * (index * index % 1009) as f32).fract() - 0.5;
        let mut mode: Vec<Vec3A> = (1..=particles.len()).map(pseudo_random).collect();
        let (mut elasticity, mut eigenvalue) = (Elasticity::default(), 0.0);
        for _ in 0..if as_velocity { 8 } else { 24 } {
            let largest = mode.iter().map(|part| part.length()).fold(f32::MIN_POSITIVE, f32::max);
            let parts = || mode.iter().map(|&part| part / largest * amplitude);
            let squared_norm: f32 = parts().map(Vec3A::length_squared).sum();
            let state = |(particle, part): (&SolidParticle, Vec3A)| match as_velocity {
                true => ParticleState { position: particle.rest.into(), velocity: part },
                false => ParticleState { position: Vec3A::from(particle.rest) + part, velocity: Vec3A::ZERO },
            };
            let states: Vec<ParticleState> = particles.iter().zip(parts()).map(state).collect();
            let forces = elasticity.find_forces(simd_level, bonds, &material, &states, 0.0).iter().zip(particles);
            mode.clear();
            mode.extend(forces.map(|(&force, particle)| Vec3A::from_vec4(force) * particle.inverse_mass));
            eigenvalue = (mode.iter().map(|part| part.length_squared()).sum::<f32>()
                / squared_norm.max(f32::MIN_POSITIVE))
            .sqrt();
        }
        eigenvalue
    };
    let stiffer = SolidMaterial {
        mu: material.mu * max_stiffening(material),
        lambda: material.lambda * max_stiffening(material),
        ..*material
    };
    let dashpots = SolidMaterial { mu: 0.0, lambda: 0.0, hourglass: 0.0, ..*material };
    SOLID_STEP_SAFETY_FACTOR * stability_limit(largest_eigenvalue(stiffer, false), largest_eigenvalue(dashpots, true))
}

/// A shorter stable step in s, found in one pass, for bonds that may change again in the next tick.
///
/// It bounds ω² by twice the stiffness that any one particle meets if it moves alone, over its mass. That is exact for
/// a pair. `stiffnesses` is a scratch buffer.
pub(super) fn estimate(
    material: &SolidMaterial,
    bonds: &Bonds,
    particles: &[SolidParticle],
    stiffnesses: &mut Vec<f32>,
) -> f32 {
    stiffnesses.clear();
    stiffnesses.resize(particles.len(), 0.0);
    let (modulus, mut gamma) = ((2.0 * material.mu + material.lambda) * max_stiffening(material), 0.0f32);
    for (index, particle) in particles.iter().enumerate() {
        let (block, lane) = (&bonds.blocks[index / LANES], index % LANES);
        let (inverse_moment, stiffness) = (block.inverse_moment.lane(lane), modulus * block.volumes[lane]);
        let (mut own_gradient, mut dashpots) = (Vec3A::ZERO, Mat3A::ZERO);
        for row in block.rows.iter().filter(|row| row.weights[lane] > 0.0) {
            let (weight, offset) = (row.weights[lane], Vec3A::from(row.offsets.lane(lane)));
            let gradient = inverse_moment * offset * weight;
            stiffnesses[row.others[lane] as usize] += stiffness * gradient.length_squared();
            stiffnesses[index] += 2.0 * material.hourglass * weight;
            own_gradient += gradient;
            dashpots += outer(offset * (weight / offset.length_squared()), offset);
        }
        stiffnesses[index] += stiffness * own_gradient.length_squared();
        let max_row_sum = (dashpots.abs() * Vec3A::ONE).max_element();
        gamma = gamma.max(2.0 * material.damping * max_row_sum * particle.inverse_mass);
    }
    let omega_squared = stiffnesses.iter().zip(particles).map(|(sum, particle)| 2.0 * sum * particle.inverse_mass);
    SOLID_STEP_SAFETY_FACTOR * stability_limit(omega_squared.fold(0.0, f32::max), gamma)
}
