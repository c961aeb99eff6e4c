//! The constitutive model of a viscoelastic particle: a neo-Hookean stress from an elastic stretch that relaxes.
//!
//! Summed strains, as in Keiser 2006, do not turn with the body. So the state is the elastic left Cauchy-Green tensor b
//! = F·Fᵀ, which each substep's deformation J takes to J·b·Jᵀ. Strain beyond the yield strain creeps away. Each
//! particle also stores a non-affine displacement, whose stiffness keeps tension from clumping the particles.
//!
//! [`forces`](super::forces) calls it for each particle in `SubstepSystems::Forces`. It reads sums over the neighbours,
//! updates the [`ElasticStretch`], and returns the terms of the pair forces.

use crate::config::substance::Substance;
use crate::math::mat3::outer;
use crate::math::prelude::*;
use crate::sim::solid::material::unit_lame_parameters;
use crate::sim::tuning::{
    INITIAL_NONAFFINE_DISPLACEMENT, INITIAL_NONAFFINE_WAVE_SPEED, MAX_NONAFFINE_DISPLACEMENT, MAX_STRAIN_SENSITIVITY,
    NONAFFINE_CREEP, NONAFFINE_STIFFENING, NONAFFINE_STIFFNESS, STRAIN_RATE_RELAXATION, VISCOELASTIC_CFL,
    VISCOELASTIC_MAX_DILATION, VISCOELASTIC_MAX_SOUND_SPEED, VISCOELASTIC_MAX_STRAIN, VISCOELASTIC_MIN_MOMENT,
};

/// The viscoelastic kernel's weight for a near neighbour, in 1/spacing². It makes the moment matrix of a lattice about
/// the identity.
pub(super) const KERNEL_WEIGHT: f32 = 0.075;

/// The elastic state of a viscoelastic particle.
///
/// The plugin keeps it as a component, so it lasts from tick to tick.
#[derive(Clone, Copy, Default)]
pub(crate) struct ElasticStretch {
    /// The elastic left Cauchy-Green tensor b.
    pub left_cauchy_green: Mat3,
    /// The non-affine displacement: how far the neighbours have moved together in a way that no uniform strain
    /// explains, in spacings. Nothing else resists that, and tension would gather the particles in clumps and tear them
    /// apart.
    pub nonaffine_displacement: Vec3,
}

impl ElasticStretch {
    /// Returns an unstrained state, given three random numbers from 0 to 1.
    ///
    /// They set a non-affine displacement that disorders a fresh body, which would otherwise cleave between its layers.
    pub fn new(random: [f32; 3], material: &ViscoelasticMaterial) -> Self {
        let scale = (INITIAL_NONAFFINE_WAVE_SPEED
            / (material.spacing * (material.mu_volume / material.inertia).sqrt()))
        .min(1.0);
        Self {
            left_cauchy_green: Mat3::IDENTITY,
            nonaffine_displacement: (Vec3::from(random) * 2.0 - 1.0) * (INITIAL_NONAFFINE_DISPLACEMENT * scale),
        }
    }
}

/// Sums over a particle's viscoelastic neighbours, with offsets x, relative velocities v and ∇W = w·x.
pub(crate) struct NeighborMoments {
    /// The moment matrix M = Σ x·∇Wᵀ.
    pub moment: Mat3A,
    /// The uncorrected velocity gradient Σ v·∇Wᵀ, in 1/s.
    pub velocity_moment: Mat3A,
    /// The weighted sum of the offsets Σ w·x, in 1/m.
    pub weighted_offset_sum: Vec3A,
    /// The weighted sum of the relative velocities Σ w·v, in 1/(m·s).
    pub weighted_velocity_sum: Vec3A,
}

/// The terms of one particle's pair forces.
///
/// Each neighbour pulls on the particle with the matrix times ∇W plus the vector times w, and is pulled back alike.
pub(crate) struct ForceTerms {
    /// The matrix that multiplies ∇W, in J. It is mainly the stress times the volume and M⁻¹.
    pub stress: Mat3A,
    /// The vector that multiplies w, in J·m. It resists the non-affine displacement.
    pub nonaffine: Vec3A,
}

/// The constants of a viscoelastic substance, scaled to one particle.
#[derive(Clone, Copy)]
pub(crate) struct ViscoelasticMaterial {
    /// Lamé's μ times the particle's volume, in J.
    mu_volume: f32,
    /// Lamé's λ times the particle's volume, in J.
    lambda_volume: f32,
    /// The particle spacing, in m.
    spacing: f32,
    /// The shear strain beyond which the stretch relaxes.
    yield_strain: f32,
    /// The rate at which strain beyond the yield strain relaxes, in 1/s.
    creep: f32,
    /// The particle's mass times the spacing squared, in kg·m².
    inertia: f32,
    /// The Young's modulus in use, if it is less than was asked for, in Pa.
    pub softened_modulus: Option<f32>,
}

impl ViscoelasticMaterial {
    pub fn new(substance: &Substance, spacing: f32) -> Self {
        // The pressure solve keeps the volume, so a higher Poisson's ratio would only shorten the substep.
        let (mu, lambda) = unit_lame_parameters(substance.poissons_ratio.min(0.4));
        let modulus = substance
            .youngs_modulus
            .min(substance.density * VISCOELASTIC_MAX_SOUND_SPEED.powi(2) / (lambda + 2.0 * mu));
        Self {
            mu_volume: mu * modulus * spacing.powi(3) / NONAFFINE_STIFFENING,
            lambda_volume: lambda * modulus * spacing.powi(3) / NONAFFINE_STIFFENING,
            spacing,
            yield_strain: substance.yield_strain.unwrap_or(0.0),
            creep: substance.creep,
            inertia: substance.density * spacing.powi(5),
            softened_modulus: (modulus < substance.youngs_modulus).then_some(modulus),
        }
    }

    /// Returns the constants for a particle of this mass, in kg.
    ///
    /// A particle that is lighter than its substance, as those of a molten shell are, is softer in proportion, or its
    /// sound would outrun the substep.
    pub fn for_mass(self, mass: f32) -> Self {
        let scale = (mass * self.spacing.powi(2) / self.inertia).min(1.0);
        Self {
            mu_volume: self.mu_volume * scale,
            lambda_volume: self.lambda_volume * scale,
            inertia: self.inertia * scale,
            ..self
        }
    }

    /// Returns the longest stable substep for a particle with this stretch, in s.
    pub fn max_stable_dt(&self, stretch: &ElasticStretch) -> f32 {
        let max_squared_stretch = (stretch.left_cauchy_green.diagonal().element_sum() - 2.0).max(1.0);
        VISCOELASTIC_CFL
            * (self.inertia
                / (self.lambda_volume + 2.0 * self.mu_volume * max_squared_stretch)
                    .max(1.2 * NONAFFINE_STIFFNESS * self.mu_volume))
            .sqrt()
    }

    /// Advances the stretch by `dt` seconds, relaxes it, and returns the terms of the particle's pair forces.
    ///
    /// The state is reset if its volume ratio leaves the range from 0.1 to 10.
    pub fn advance(
        &self,
        stretch: &mut ElasticStretch,
        moments: &NeighborMoments,
        has_pressure: bool,
        dt: f32,
    ) -> ForceTerms {
        // A regularised pseudo-inverse copes with sheets, strings and spray. One Newton step sharpens it.
        let moment = moments.moment;
        let rough_inverse = moment
            * (moment * moment + Mat3A::IDENTITY * (VISCOELASTIC_MIN_MOMENT * VISCOELASTIC_MIN_MOMENT)).inverse();
        let inverse_moment = rough_inverse * (Mat3A::IDENTITY * 2.0 - moment * rough_inverse);
        // A particle with few neighbours would be too stiff for the substep. Scaling its strain and its stress alike
        // softens it and adds no energy.
        let sensitivity = KERNEL_WEIGHT * inverse_moment.diagonal().element_sum();
        let softening = (MAX_STRAIN_SENSITIVITY / sensitivity.max(MAX_STRAIN_SENSITIVITY)).sqrt();
        // The Cayley form of the step keeps a rotation from stretching anything.
        let velocity_gradient = moments.velocity_moment * inverse_moment;
        let half_step = (velocity_gradient
            - (velocity_gradient + velocity_gradient.transpose()) * (0.5 * (1.0 - softening)))
            * (0.5 * dt);
        let step = (Mat3A::IDENTITY - half_step).inverse() * (Mat3A::IDENTITY + half_step);
        let deformed = step * Mat3A::from(stretch.left_cauchy_green) * step.transpose();
        let volume_ratio = deformed.determinant().sqrt();
        if !(0.1..10.0).contains(&volume_ratio) {
            *stretch = ElasticStretch::default();
            return ForceTerms { stress: Mat3A::ZERO, nonaffine: Vec3A::ZERO };
        }
        let isochoric = (deformed + deformed.transpose()) * (0.5 / volume_ratio.cbrt().powi(2));
        let mean = Mat3A::IDENTITY * (isochoric.diagonal().element_sum() / 3.0);
        let deviator = isochoric - mean;
        let strain = 0.5 * (deviator * deviator).diagonal().element_sum().sqrt();
        let (strain_step, nonaffine_step) = (
            half_step + half_step.transpose(),
            (moments.weighted_velocity_sum - velocity_gradient * moments.weighted_offset_sum) * (self.spacing * dt),
        );
        let squared_step = (strain_step * strain_step).diagonal().element_sum() + nonaffine_step.length_squared();
        let retained = (1.0 + STRAIN_RATE_RELAXATION * squared_step).recip();
        let relaxed_strain = retained
            * (strain + (strain - self.yield_strain).max(0.0) * (-self.creep * dt).exp_m1())
                .min(VISCOELASTIC_MAX_STRAIN);
        let isochoric = mean + deviator * (relaxed_strain / strain.max(f32::MIN_POSITIVE));
        // Pressure bears all compression, and a particle that has any pressure cannot really be dilated.
        let dilation = retained
            * (volume_ratio - 1.0).clamp(0.0, VISCOELASTIC_MAX_DILATION)
            * if has_pressure { (-self.creep * dt).exp() } else { 1.0 };
        let next = isochoric * ((1.0 + dilation).powi(2) / isochoric.determinant()).cbrt();
        let nonaffine = step * Vec3A::from(stretch.nonaffine_displacement) + nonaffine_step;
        let nonaffine = (nonaffine * (retained * (-NONAFFINE_CREEP * self.creep * dt).exp()))
            .clamp_length_max(MAX_NONAFFINE_DISPLACEMENT);
        *stretch = ElasticStretch { left_cauchy_green: next.into(), nonaffine_displacement: nonaffine.into() };
        let (stress, nonaffine) = (
            (next - Mat3A::IDENTITY) * self.mu_volume + Mat3A::IDENTITY * (dilation * self.lambda_volume),
            nonaffine * (self.mu_volume * self.spacing * NONAFFINE_STIFFNESS),
        );
        ForceTerms {
            stress: (stress * softening - outer(nonaffine, moments.weighted_offset_sum)) * inverse_moment,
            nonaffine,
        }
    }
}
