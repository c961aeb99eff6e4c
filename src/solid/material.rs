//! A substance's constants for one solid particle, and the step that they allow.

use bevy::math::Vec3A;

use super::bonds::Bonds;
use super::elasticity::{Elasticity, Motion};
use super::plasticity::Plasticity;
use crate::sph::VectorPath;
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
    pub shear: f32,
    /// Lamé's λ times the volume, in J.
    pub bulk: f32,
    /// In N/m.
    pub hourglass: f32,
    /// In N·s/m.
    pub damping: f32,
    pub spacing: f32,
    pub is_rigid: bool,
    pub plasticity: Option<Plasticity>,
    /// Infinite if it never breaks.
    pub break_strain: f32,
    /// The Young's modulus in use, if it is less than was asked for, in Pa.
    pub softened_to: Option<f32>,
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
            plasticity: substance.yield_strain.map(|yield_strain| Plasticity {
                yield_strain,
                creep: substance.creep,
                limit: substance.plastic_limit,
            }),
            break_strain: substance.break_strain.unwrap_or(f32::INFINITY),
            softened_to: (modulus < substance.youngs_modulus).then_some(modulus),
        }
    }

    pub fn can_be_damaged(self) -> bool {
        !self.is_rigid && (self.plasticity.is_some() || self.break_strain.is_finite())
    }

    /// The longest stable step in s, from the fastest vibration and the fastest decay that power
    /// iteration finds in these very bonds. Thin parts are often stiffer than the bulk.
    pub fn stable_step(self, bonds: &Bonds, inverse_masses: &[f32], path: VectorPath) -> f32 {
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
                let forces = elasticity.find_forces(path, bonds, material, &motions, 0.0).zip(inverse_masses);
                mode.iter_mut().zip(forces).for_each(|(part, (force, inverse_mass))| *part = force * *inverse_mass);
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
