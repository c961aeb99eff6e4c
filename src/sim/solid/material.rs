//! Converts a substance to the material constants of one solid particle at a given spacing.
//!
//! Stiffness and damping are capped here, so that explicit integration keeps a usable time step.

use super::particle::SolidParticle;
use super::plasticity::Plasticity;
use crate::config::substance::{ElasticModel, Substance};
use crate::sim::tuning::{
    MAX_SOLID_DAMPING, MAX_SOLID_SOUND_SPEED, SOFTENED_SOLID_SOUND_SPEED, SOLID_HOURGLASS_STIFFNESS,
};

/// The material constants of a solid body.
///
/// For a rigid substance, the elastic constants are those at the start of its softening range.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct SolidMaterial {
    pub model: ElasticModel,
    /// Lamé's μ times the spacing cubed, in J.
    pub mu: f32,
    /// Lamé's λ times the spacing cubed, in J.
    pub lambda: f32,
    /// The stiffness k of hourglass control, in N/m.
    pub hourglass: f32,
    /// The coefficient of the dashpots along the bonds, in N·s/m.
    pub damping: f32,
    /// The particle spacing, in m.
    pub spacing: f32,
    /// Whether the particles are rigid below the softening range.
    pub is_rigid: bool,
    pub plasticity: Option<Plasticity>,
    /// The strain at which elastic particles crack. It is infinite if they never do.
    pub break_strain: f32,
    /// The tensile stress at which a rigid cluster cracks, in Pa.
    pub strength: f32,
    /// The speed of sound along a bar with the substance's uncapped Young's modulus, in m/s.
    pub sound_speed: f32,
    /// The substance's density as a solid, in kg/m³.
    pub density: f32,
    /// The substance's own Young's modulus, in Pa.
    pub youngs_modulus: f32,
    /// The Young's modulus in use, in Pa, if an elastic substance asked for more.
    pub capped_modulus: Option<f32>,
}

/// Lamé's μ and λ for a Young's modulus of one.
pub(crate) fn unit_lame_parameters(poissons_ratio: f32) -> (f32, f32) {
    let nu = poissons_ratio;
    (0.5 / (1.0 + nu), nu / ((1.0 + nu) * (1.0 - 2.0 * nu)))
}

/// Lamé's μ and λ in Pa, with Young's modulus capped so that no wave is faster than `MAX_SOLID_SOUND_SPEED`.
pub(crate) fn capped_lame_parameters(substance: &Substance) -> (f32, f32) {
    let (mu, lambda) = unit_lame_parameters(substance.poissons_ratio);
    let modulus = substance.youngs_modulus.min(substance.density * MAX_SOLID_SOUND_SPEED.powi(2) / (lambda + 2.0 * mu));
    (mu * modulus, lambda * modulus)
}

/// A law of stress for bonded particles. Each has a function in `elastic::constitutive`.
#[derive(Clone, Copy)]
pub(crate) enum ConstitutiveLaw {
    Corotated,
    StVenantKirchhoff,
}

impl SolidMaterial {
    pub fn new(substance: &Substance, spacing: f32) -> Self {
        let ((mu, lambda), is_rigid) = (unit_lame_parameters(substance.poissons_ratio), substance.is_rigid());
        let max_sound_speed = if is_rigid { SOFTENED_SOLID_SOUND_SPEED } else { MAX_SOLID_SOUND_SPEED };
        let modulus =
            substance.youngs_modulus.min(substance.density * max_sound_speed * max_sound_speed / (lambda + 2.0 * mu));
        let (mu, lambda) = (mu * modulus, lambda * modulus);
        let impedance = ((lambda + 2.0 * mu) * substance.density).sqrt();
        let viscosity = (substance.damping * mu).min(MAX_SOLID_DAMPING * impedance * spacing);
        let break_strain = substance.break_strain.unwrap_or(f32::INFINITY);
        let strength = break_strain * substance.youngs_modulus;
        Self {
            model: if is_rigid { ElasticModel::Corotated } else { substance.elasticity },
            mu: mu * spacing.powi(3),
            lambda: lambda * spacing.powi(3),
            hourglass: SOLID_HOURGLASS_STIFFNESS * mu * spacing,
            // The factor 2·(dimensions + 2) converts a viscosity to dashpots along the bonds (Monaghan 2005).
            damping: 10.0 * viscosity * spacing,
            spacing,
            is_rigid,
            plasticity: substance.yield_strain.map(|yield_strain| Plasticity {
                yield_strain,
                creep: substance.creep,
                limit: substance.plastic_limit,
            }),
            // A rigid substance keeps its strength as it softens, so what is brittle when cold can stretch when warm.
            break_strain: if is_rigid { strength / modulus } else { break_strain },
            strength,
            sound_speed: (substance.youngs_modulus / substance.density).sqrt(),
            youngs_modulus: substance.youngs_modulus,
            density: substance.solid_density.unwrap_or(substance.density),
            capped_modulus: (!is_rigid && modulus < substance.youngs_modulus).then_some(modulus),
        }
    }

    /// Whether a particle of this material belongs to a rigid cluster.
    #[inline]
    pub fn is_rigid_particle(&self, particle: &SolidParticle) -> bool {
        self.is_rigid && !particle.is_soft
    }

    /// The law that gives the stress of bonded particles.
    #[inline]
    pub fn constitutive_law(&self) -> ConstitutiveLaw {
        match self.model {
            ElasticModel::Green | ElasticModel::Mls => ConstitutiveLaw::StVenantKirchhoff,
            // A lattice has no bonds to apply it to, a viscoelastic liquid has them only once it has frozen, and fibres
            // only in bulk.
            ElasticModel::Corotated | ElasticModel::Lattice | ElasticModel::Gooey | ElasticModel::Fibers => {
                ConstitutiveLaw::Corotated
            }
        }
    }
}
