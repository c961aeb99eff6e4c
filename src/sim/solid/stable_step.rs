//! The longest stable step of a casting's elasticity, in s. Thin parts are often stiffer than the bulk.

use bevy::math::{Mat3A, Vec3A};

use super::elastic::bonds::Bonds;
use super::elastic::constitutive::MAX_STIFFENING;
use super::elastic::forces::{Elasticity, ParticleState};
use super::material::SolidMaterial;
use super::particle::SolidParticle;
use crate::math::mat3::outer;
use crate::math::simd::LANES;
use crate::math::simd::vector::SimdLevel;

/// Leaves room for large strains.
const MARGIN: f32 = 0.8;

/// Symplectic Euler is stable while ω²·dt² + 2·γ·dt < 4, for the fastest vibration ω and decay γ.
pub(super) fn step_for(omega_squared: f32, gamma: f32) -> f32 {
    4.0 / (gamma + (gamma * gamma + 4.0 * omega_squared).sqrt())
}

fn stiffening(material: &SolidMaterial) -> f32 {
    if material.has_green_strain() { MAX_STIFFENING } else { 1.0 }
}

/// From power iteration on these very bonds, which takes as long as some thirty cycles.
pub(super) fn measure(material: &SolidMaterial, bonds: &Bonds, members: &[SolidParticle], path: SimdLevel) -> f32 {
    let nudge = 0.01 * material.spacing;
    let fastest = |material: SolidMaterial, as_velocity: bool| {
        let scatter = |index: usize| (Vec3A::new(0.819, 0.671, 0.549) * (index * index % 1009) as f32).fract() - 0.5;
        let mut mode: Vec<Vec3A> = (1..=members.len()).map(scatter).collect();
        let (mut elasticity, mut rate) = (Elasticity::default(), 0.0);
        for _ in 0..if as_velocity { 8 } else { 24 } {
            let largest = mode.iter().map(|part| part.length()).fold(f32::MIN_POSITIVE, f32::max);
            let parts = || mode.iter().map(|&part| part / largest * nudge);
            let size: f32 = parts().map(Vec3A::length_squared).sum();
            let motion = |(member, part): (&SolidParticle, Vec3A)| match as_velocity {
                true => ParticleState { position: member.rest.into(), velocity: part },
                false => ParticleState { position: Vec3A::from(member.rest) + part, velocity: Vec3A::ZERO },
            };
            let motions: Vec<ParticleState> = members.iter().zip(parts()).map(motion).collect();
            let forces = elasticity.find_forces(path, bonds, &material, &motions, 0.0).iter().zip(members);
            mode.clear();
            mode.extend(forces.map(|(&force, member)| Vec3A::from_vec4(force) * member.inverse_mass));
            rate = (mode.iter().map(|part| part.length_squared()).sum::<f32>() / size.max(f32::MIN_POSITIVE)).sqrt();
        }
        rate
    };
    let stiffer = SolidMaterial {
        shear: material.shear * stiffening(material),
        bulk: material.bulk * stiffening(material),
        ..*material
    };
    let dashpots = SolidMaterial { shear: 0.0, bulk: 0.0, hourglass: 0.0, ..*material };
    MARGIN * step_for(fastest(stiffer, false), fastest(dashpots, true))
}

/// A shorter step, found in one pass, for bonds that may change again in the next tick.
///
/// It takes twice the stiffness that any one particle meets if it moves alone. That is exact for a pair.
pub(super) fn estimate(material: &SolidMaterial, bonds: &Bonds, members: &[SolidParticle], sums: &mut Vec<f32>) -> f32 {
    sums.clear();
    sums.resize(members.len(), 0.0);
    let (modulus, mut gamma) = ((2.0 * material.shear + material.bulk) * stiffening(material), 0.0f32);
    for (place, member) in members.iter().enumerate() {
        let (block, lane) = (&bonds.blocks[place / LANES], place % LANES);
        let (inverse_moment, stiffness) = (block.inverse_moment.lane(lane), modulus * block.volumes[lane]);
        let (mut own_gradient, mut dashpots) = (Vec3A::ZERO, Mat3A::ZERO);
        for row in block.rows.iter().filter(|row| row.weights[lane] > 0.0) {
            let (weight, offset) = (row.weights[lane], Vec3A::from(row.offsets.lane(lane)));
            let gradient = inverse_moment * offset * weight;
            sums[row.others[lane] as usize] += stiffness * gradient.length_squared();
            sums[place] += 2.0 * material.hourglass * weight;
            own_gradient += gradient;
            dashpots += outer(offset * (weight / offset.length_squared()), offset);
        }
        sums[place] += stiffness * own_gradient.length_squared();
        let widest_row = (dashpots.abs() * Vec3A::ONE).max_element();
        gamma = gamma.max(2.0 * material.damping * widest_row * member.inverse_mass);
    }
    let omega_squared = sums.iter().zip(members).map(|(sum, member)| 2.0 * sum * member.inverse_mass);
    MARGIN * step_for(omega_squared.fold(0.0, f32::max), gamma)
}
