//! What a gooey particle remembers of its past shapes, and the stress in that.
//!
//! Adding up strains, as Keiser does, leaves them behind when a body turns. So the memory is the elastic
//! stretch b = F·Fᵀ, which each substep's deformation J takes to J·b·Jᵀ. The stress is neo-Hookean.

use serde::{Deserialize, Serialize};

use crate::config::substance::Substance;
use crate::math::mat3::outer;
use crate::math::prelude::*;
use crate::sim::solid::material::lame;

/// Of a near neighbour. It makes the moment of a lattice about the identity.
pub(super) const WEIGHT: f32 = 0.075;
/// Goo takes the liquids' substep, which must outrun its sound, so stiffer goo is softened to this, in m/s.
const MAX_SOUND_SPEED: f32 = 12.0;
/// Sound crosses at most this many spacings in a substep.
const COURANT: f32 = 0.8;
/// Past this strain it slips at once, so it cannot stiffen without end.
const MAX_STRAIN: f32 = 2.0;
/// The most that it can be swollen by tension before it gives, as a share of its volume.
const MAX_SWELLING: f32 = 0.6;
/// A substep that strains it by ε forgets this many times ε² of its stress. Explicit steps gain energy as the neighbours
/// change, and thin goo that was once stirred hard would else boil for ever.
const STRAIN_RATE_RELAXATION: f32 = 12.0;
/// Directions in which the neighbours' moment is below this are not measured.
const MIN_MOMENT: f32 = 0.04;
/// The most that a particle's squared strain answers to its neighbours' moves, in 1/spacings². A lattice has 0.23.
const MOST_SENSITIVITY: f32 = 0.5;
/// A kink's stiffness in units of μ, and its creep as a share of the substance's. With much less, goo
/// snaps where it should draw out into a string.
const KINK_STIFFNESS: f32 = 3.0;
const KINK_CREEP: f32 = 0.3;
/// Kinks also resist a uniform stretch of particles that lie in no order. Measured on a pulled bar.
const KINK_STIFFENING: f32 = 1.1;
/// The kink that a particle starts with at most, and the one at which it gives way, in spacings.
const FIRST_KINK: f32 = 0.4;
const MAX_KINK: f32 = 2.0;
/// Goo whose shear waves are faster than this starts with less of a kink, or it would leap, in m/s.
const FIRST_KINK_SPEED: f32 = 3.1;

/// Being a component, it lasts from tick to tick.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct ElasticStretch {
    /// The tensor b.
    pub tensor: Mat3,
    /// How far the neighbours have moved together in a way that no uniform strain explains, in spacings.
    /// Nothing else resists that, and tension would gather the particles in clumps and tear them apart.
    pub kink: Vec3,
}

impl ElasticStretch {
    /// From three random numbers. The kink shakes up a fresh body, which would cleave between its layers.
    pub fn new(lots: [f32; 3], gel: &ViscoelasticMaterial) -> Self {
        let share = (FIRST_KINK_SPEED / (gel.spacing * (gel.shear / gel.inertia).sqrt())).min(1.0);
        Self { tensor: Mat3::IDENTITY, kink: (Vec3::from(lots) * 2.0 - 1.0) * (FIRST_KINK * share) }
    }
}

/// Sums over a particle's gooey neighbours, with offsets x, relative velocities v and ∇W = w·x.
pub(crate) struct NeighborMoments {
    /// Σ x·∇Wᵀ, called M.
    pub moment: Mat3A,
    /// Σ v·∇Wᵀ.
    pub flow: Mat3A,
    /// Σ w·x.
    pub weighted_offset_sum: Vec3A,
    /// Σ w·v.
    pub drift: Vec3A,
}

/// Each neighbour pulls on the particle with `pull`·∇W + `kink`·w, and is pulled back alike.
pub(crate) struct Response {
    pub pull: Mat3A,
    pub kink: Vec3A,
}

/// A gooey substance's constants for one particle.
#[derive(Clone, Copy)]
pub(crate) struct ViscoelasticMaterial {
    /// Lamé's μ and λ times the volume, in J.
    shear: f32,
    bulk: f32,
    spacing: f32,
    yield_strain: f32,
    /// In 1/s.
    creep: f32,
    /// Its mass times the spacing squared, in kg·m².
    inertia: f32,
    /// The Young's modulus in use, if it is less than was asked for, in Pa.
    pub softened_to: Option<f32>,
}

impl ViscoelasticMaterial {
    pub fn new(substance: &Substance, spacing: f32) -> Self {
        // The pressure solve keeps the volume, so a higher ratio would only shorten the substep.
        let (mu, lambda) = lame(substance.poissons_ratio.min(0.4));
        let modulus = substance.youngs_modulus.min(substance.density * MAX_SOUND_SPEED.powi(2) / (lambda + 2.0 * mu));
        Self {
            shear: mu * modulus * spacing.powi(3) / KINK_STIFFENING,
            bulk: lambda * modulus * spacing.powi(3) / KINK_STIFFENING,
            spacing,
            yield_strain: substance.yield_strain.unwrap_or(0.0),
            creep: substance.creep,
            inertia: substance.density * spacing.powi(5),
            softened_to: (modulus < substance.youngs_modulus).then_some(modulus),
        }
    }

    /// For a particle of this mass in kg. One that is lighter than its substance, as a molten shell's are, is as much
    /// softer, or its sound would outrun the substep.
    pub fn for_mass(self, mass: f32) -> Self {
        let share = (mass * self.spacing.powi(2) / self.inertia).min(1.0);
        Self { shear: self.shear * share, bulk: self.bulk * share, inertia: self.inertia * share, ..self }
    }

    /// In s.
    pub fn stable_step(&self, stretch: &ElasticStretch) -> f32 {
        let longest = (stretch.tensor.diagonal().element_sum() - 2.0).max(1.0);
        COURANT
            * (self.inertia / (self.bulk + 2.0 * self.shear * longest).max(1.2 * KINK_STIFFNESS * self.shear)).sqrt()
    }

    /// Moves the stretch on by `dt`. `is_pressed` says whether the particle has any pressure.
    pub fn advance(
        &self,
        stretch: &mut ElasticStretch,
        around: &NeighborMoments,
        is_pressed: bool,
        dt: f32,
    ) -> Response {
        // A pseudo-inverse with a soft edge, for sheets, strings and spray, sharpened by one of Newton's steps.
        let moment = around.moment;
        let rough = moment * (moment * moment + Mat3A::IDENTITY * (MIN_MOMENT * MIN_MOMENT)).inverse();
        let inverse_moment = rough * (Mat3A::IDENTITY * 2.0 - moment * rough);
        // With few neighbours it would be too stiff for the substep. To scale strain and stress alike adds no energy.
        let sensitivity = WEIGHT * inverse_moment.diagonal().element_sum();
        let felt = (MOST_SENSITIVITY / sensitivity.max(MOST_SENSITIVITY)).sqrt();
        // Cayley's form of the step keeps a rotation from stretching anything.
        let gradient = around.flow * inverse_moment;
        let half = (gradient - (gradient + gradient.transpose()) * (0.5 * (1.0 - felt))) * (0.5 * dt);
        let step = (Mat3A::IDENTITY - half).inverse() * (Mat3A::IDENTITY + half);
        let moved = step * Mat3A::from(stretch.tensor) * step.transpose();
        let volume = moved.determinant().sqrt();
        if !(0.1..10.0).contains(&volume) {
            *stretch = ElasticStretch::default();
            return Response { pull: Mat3A::ZERO, kink: Vec3A::ZERO };
        }
        let shape = (moved + moved.transpose()) * (0.5 / volume.cbrt().powi(2));
        let mean = Mat3A::IDENTITY * (shape.diagonal().element_sum() / 3.0);
        let shear = shape - mean;
        let strain = 0.5 * (shear * shear).diagonal().element_sum().sqrt();
        let (straining, kinking) =
            (half + half.transpose(), (around.drift - gradient * around.weighted_offset_sum) * (self.spacing * dt));
        let churn = (straining * straining).diagonal().element_sum() + kinking.length_squared();
        let kept = (1.0 + STRAIN_RATE_RELAXATION * churn).recip();
        let left =
            kept * (strain + (strain - self.yield_strain).max(0.0) * (-self.creep * dt).exp_m1()).min(MAX_STRAIN);
        let shape = mean + shear * (left / strain.max(f32::MIN_POSITIVE));
        // Pressure bears all compression, and a particle that has any cannot truly be swollen.
        let swelling =
            kept * (volume - 1.0).clamp(0.0, MAX_SWELLING) * if is_pressed { (-self.creep * dt).exp() } else { 1.0 };
        let next = shape * ((1.0 + swelling).powi(2) / shape.determinant()).cbrt();
        let kink = step * Vec3A::from(stretch.kink) + kinking;
        let kink = (kink * (kept * (-KINK_CREEP * self.creep * dt).exp())).clamp_length_max(MAX_KINK);
        *stretch = ElasticStretch { tensor: next.into(), kink: kink.into() };
        let (stress, kink) = (
            (next - Mat3A::IDENTITY) * self.shear + Mat3A::IDENTITY * (swelling * self.bulk),
            kink * (self.shear * self.spacing * KINK_STIFFNESS),
        );
        Response { pull: (stress * felt - outer(kink, around.weighted_offset_sum)) * inverse_moment, kink }
    }
}
