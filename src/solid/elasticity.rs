//! Corotated SPH elasticity (Becker et al. 2009), with corrected gradients (Peer et al. 2018) and
//! hourglass control (after Ganzenmüller 2015).
//!
//! A particle's deformation F is the weighted least-squares fit of its bonds, x ≈ F·X. Its energy is
//! V·(μ·|S − I|² + λ/2·tr²(S − I)) for F = R·S, plus k/2·Σ weight·|x − F·X|² for what the fit misses.
//! The forces are that energy's exact gradient, so they keep momentum and angular momentum.

use bevy::math::{Mat3A, Quat, Vec3, Vec3A};
use rayon::prelude::*;

use super::bonds::{Bonds, outer};
use super::rotation::nearest_rotation;
use crate::sph::CHUNK;
use crate::substance::Substance;

/// From this Young's modulus on a solid is rigid, in Pa. A metre of it would sag by half a millimetre.
const RIGID: f32 = 1e7;
/// Explicit steps must outrun the solid's sound, so stiffer solids are softened to this, in m/s.
const MAX_SOUND_SPEED: f32 = 200.0;
/// Damping is capped at this many times density × sound speed × spacing, or it would set the step.
const MAX_DAMPING: f32 = 0.25;
/// The hourglass stiffness k, in units of μ × spacing.
const HOURGLASS: f32 = 1.0;

/// A substance's constants for one particle.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Material {
    /// Lamé's μ times the volume, in J.
    shear: f32,
    /// Lamé's λ times the volume, in J.
    bulk: f32,
    /// In N/m.
    hourglass: f32,
    /// In N·s/m.
    damping: f32,
    spacing: f32,
    pub is_rigid: bool,
    /// The Young's modulus in use, if it is less than was asked for, in Pa.
    pub softened_to: Option<f32>,
}

#[derive(Clone, Copy)]
pub(super) struct Motion {
    pub position: Vec3A,
    pub velocity: Vec3A,
}

impl Material {
    pub fn new(substance: &Substance, spacing: f32) -> Self {
        if substance.youngs_modulus >= RIGID {
            return Self { is_rigid: true, spacing, ..Self::default() };
        }
        let nu = substance.poissons_ratio;
        let (mu, lambda) = (0.5 / (1.0 + nu), nu / ((1.0 + nu) * (1.0 - 2.0 * nu)));
        let stiffest = substance.density * MAX_SOUND_SPEED.powi(2) / (lambda + 2.0 * mu);
        let modulus = substance.youngs_modulus.min(stiffest);
        let (mu, lambda) = (mu * modulus, lambda * modulus);
        let impedance = ((lambda + 2.0 * mu) * substance.density).sqrt();
        let viscosity = (substance.damping * mu).min(MAX_DAMPING * impedance * spacing);
        Self {
            shear: mu * spacing.powi(3),
            bulk: lambda * spacing.powi(3),
            hourglass: HOURGLASS * mu * spacing,
            // 2 (dimensions + 2) turns a viscosity into dashpots along the bonds (Monaghan 2005).
            damping: 10.0 * viscosity * spacing,
            spacing,
            is_rigid: false,
            softened_to: (modulus < substance.youngs_modulus).then_some(modulus),
        }
    }

    /// The longest stable substep in s, from the fastest vibration and the fastest decay that power
    /// iteration finds in these very bonds. Thin parts are often stiffer than the bulk.
    pub fn stable_step(self, bonds: &Bonds, inverse_masses: &[f32]) -> f32 {
        let nudge = 0.01 * self.spacing;
        let fastest = |as_velocity: bool| {
            let scatter =
                |index: usize| (Vec3A::new(0.819, 0.671, 0.549) * (index * index % 1009) as f32).fract() - 0.5;
            let mut mode: Vec<Vec3A> = (1..=bonds.rest.len()).map(scatter).collect();
            let (mut elasticity, mut rate) = (Elasticity::default(), 0.0);
            for _ in 0..if as_velocity { 8 } else { 24 } {
                let largest = mode.iter().map(|part| part.length()).fold(f32::MIN_POSITIVE, f32::max);
                let parts = || mode.iter().map(|&part| part / largest * nudge);
                let size: f32 = parts().map(Vec3A::length_squared).sum();
                let motion = |(&rest, part): (&Vec3A, Vec3A)| match as_velocity {
                    true => Motion { position: rest, velocity: part },
                    false => Motion { position: rest + part, velocity: Vec3A::ZERO },
                };
                let motions: Vec<Motion> = bonds.rest.iter().zip(parts()).map(motion).collect();
                let material = if as_velocity { Self { shear: 0.0, bulk: 0.0, hourglass: 0.0, ..self } } else { self };
                mode.copy_from_slice(elasticity.find_forces(bonds, material, &motions));
                mode.iter_mut().zip(inverse_masses).for_each(|(force, inverse_mass)| *force *= *inverse_mass);
                rate =
                    (mode.iter().map(|part| part.length_squared()).sum::<f32>() / size.max(f32::MIN_POSITIVE)).sqrt();
            }
            rate
        };
        // Symplectic Euler is stable while ω²·dt² + 2·γ·dt < 4. The margin is for large strains.
        let (omega_squared, gamma) = (fastest(false), fastest(true));
        0.8 * 4.0 / (gamma + (gamma * gamma + 4.0 * omega_squared).sqrt())
    }
}

#[derive(Default)]
pub(super) struct Elasticity {
    rotations: Vec<Quat>,
    /// V·P·M⁻¹ − k·F, which turns a bond's rest offset into this particle's share of its force.
    pulls: Vec<Mat3A>,
    forces: Vec<Vec3A>,
    /// Whether any particle's neighbourhood is inside out.
    pub is_inverted: bool,
}

impl Elasticity {
    /// The force on each particle, in N.
    pub fn find_forces(&mut self, bonds: &Bonds, material: Material, motions: &[Motion]) -> &[Vec3A] {
        self.rotations.resize(motions.len(), Quat::IDENTITY);
        self.pulls.resize(motions.len(), Mat3A::ZERO);
        let particles = (&mut self.pulls, &mut self.rotations).into_par_iter().enumerate().with_min_len(CHUNK);
        let volumes = particles.map(|(own, (pull, rotation))| find_pull(bonds, material, motions, own, rotation, pull));
        self.is_inverted = volumes.reduce(|| 1.0, f32::min) < 0.0;
        let particles = (0..motions.len()).into_par_iter().with_min_len(CHUNK);
        particles.map(|own| sum_force(bonds, material, motions, &self.pulls, own)).collect_into_vec(&mut self.forces);
        &self.forces
    }
}

/// Returns the particle's volume relative to rest.
#[inline]
fn find_pull(
    bonds: &Bonds,
    material: Material,
    motions: &[Motion],
    own: usize,
    rotation: &mut Quat,
    pull: &mut Mat3A,
) -> f32 {
    let (position, rest, correction) = (motions[own].position, bonds.rest[own], &bonds.corrections[own]);
    let mut sum = Mat3A::ZERO;
    for bond in bonds.of(own) {
        let other = bond.other as usize;
        sum += outer((motions[other].position - position) * bond.weight, bonds.rest[other] - rest);
    }
    let fitted = sum * correction.inverse_moment;
    *rotation = nearest_rotation(fitted, *rotation);
    let turned = Mat3A::from_quat(*rotation);
    // Across a sheet or a rod nothing is measured, so nothing counts as strained.
    let deformation = fitted + turned * correction.unspanned;
    let stretch = turned.transpose() * deformation;
    let strain = (stretch + stretch.transpose()) * 0.5 - Mat3A::IDENTITY;
    let swelling = strain.x_axis.x + strain.y_axis.y + strain.z_axis.z;
    let stress = strain * (2.0 * material.shear) + Mat3A::from_diagonal(Vec3::splat(material.bulk * swelling));
    *pull = turned * stress * correction.inverse_moment - deformation * material.hourglass;
    deformation.determinant()
}

#[inline]
fn sum_force(bonds: &Bonds, material: Material, motions: &[Motion], pulls: &[Mat3A], own: usize) -> Vec3A {
    let (motion, rest, pull) = (motions[own], bonds.rest[own], pulls[own]);
    let least_squared = (0.01 * material.spacing).powi(2);
    let mut force = Vec3A::ZERO;
    for bond in bonds.of(own) {
        let other = bond.other as usize;
        let offset = motions[other].position - motion.position;
        // Along the bond only, so that rigid rotation is not damped.
        let stretching =
            (motions[other].velocity - motion.velocity).dot(offset) / (offset.length_squared() + least_squared);
        let central = 2.0 * material.hourglass + material.damping * stretching;
        force += ((pull + pulls[other]) * (bonds.rest[other] - rest) + offset * central) * bond.weight;
    }
    force
}
