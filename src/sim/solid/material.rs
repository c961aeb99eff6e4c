//! A substance's constants for one solid particle.

use super::particle::SolidParticle;
use super::plasticity::Plasticity;
use crate::config::substance::{ElasticModel, Substance};

/// Explicit steps must outrun the solid's sound, so stiffer solids are softened to this, in m/s.
const MAX_SOUND_SPEED: f32 = 200.0;
/// A rigid solid enters its softening range with this speed of sound, in m/s: about 500 kPa for wax.
const SOFT_SOUND_SPEED: f32 = 28.0;
/// Damping is capped at this many times density × sound speed × spacing, or it would set the step.
const MAX_DAMPING: f32 = 0.25;
/// The hourglass stiffness k, in units of μ × spacing.
const HOURGLASS: f32 = 1.0;

/// Of a rigid substance, the elastic constants are those at the start of its softening range.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct SolidMaterial {
    pub model: ElasticModel,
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
    /// The stress at which it cracks where it is rigid, in Pa.
    pub strength: f32,
    /// Along a bar of the true stiffness, in m/s.
    pub sound_speed: f32,
    /// The Young's modulus in use, if it is less than was asked for, in Pa.
    pub softened_to: Option<f32>,
}

/// Lamé's μ and λ for a Young's modulus of one.
pub(crate) fn lame(poissons_ratio: f32) -> (f32, f32) {
    let nu = poissons_ratio;
    (0.5 / (1.0 + nu), nu / ((1.0 + nu) * (1.0 - 2.0 * nu)))
}

/// Lamé's μ and λ in Pa, of a solid that is softened to the fastest sound that is simulated.
pub(crate) fn stiffness(substance: &Substance) -> (f32, f32) {
    let (mu, lambda) = lame(substance.poissons_ratio);
    let modulus = substance.youngs_modulus.min(substance.density * MAX_SOUND_SPEED.powi(2) / (lambda + 2.0 * mu));
    (mu * modulus, lambda * modulus)
}

impl SolidMaterial {
    pub fn new(substance: &Substance, spacing: f32) -> Self {
        let ((mu, lambda), is_rigid) = (lame(substance.poissons_ratio), substance.is_rigid());
        let fastest = if is_rigid { SOFT_SOUND_SPEED } else { MAX_SOUND_SPEED };
        let modulus = substance.youngs_modulus.min(substance.density * fastest * fastest / (lambda + 2.0 * mu));
        let (mu, lambda) = (mu * modulus, lambda * modulus);
        let impedance = ((lambda + 2.0 * mu) * substance.density).sqrt();
        let viscosity = (substance.damping * mu).min(MAX_DAMPING * impedance * spacing);
        let break_strain = substance.break_strain.unwrap_or(f32::INFINITY);
        let strength = break_strain * substance.youngs_modulus;
        Self {
            model: if is_rigid { ElasticModel::Corotated } else { substance.elasticity },
            shear: mu * spacing.powi(3),
            bulk: lambda * spacing.powi(3),
            hourglass: HOURGLASS * mu * spacing,
            // 2 (dimensions + 2) turns a viscosity into dashpots along the bonds (Monaghan 2005).
            damping: 10.0 * viscosity * spacing,
            spacing,
            is_rigid,
            plasticity: substance.yield_strain.map(|yield_strain| Plasticity {
                yield_strain,
                creep: substance.creep,
                limit: substance.plastic_limit,
            }),
            // What is brittle when cold is not when it is soft.
            break_strain: if is_rigid { strength / modulus } else { break_strain },
            strength,
            sound_speed: (substance.youngs_modulus / substance.density).sqrt(),
            softened_to: (!is_rigid && modulus < substance.youngs_modulus).then_some(modulus),
        }
    }

    /// Whether a particle is part of a rigid cluster.
    #[inline]
    pub fn holds_rigid(&self, member: &SolidParticle) -> bool {
        self.is_rigid && !member.is_soft
    }

    #[inline]
    pub fn has_green_strain(&self) -> bool {
        matches!(self.model, ElasticModel::Green | ElasticModel::Mls)
    }
}
