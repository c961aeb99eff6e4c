//! Removes the spurious shear stress from the pressure force, by a corrected kernel gradient (Bonet and Lok 1999).
//!
//! A particle's pressure p pushes its neighbours with the stress p·M, where M = Σ offset ⊗ ∇W is ideally the identity.
//! But shear squeezes the neighbours closer along one axis, so M resists it, and the liquid acts as a glass whose yield
//! stress is about 0.6 % of its pressure. That holds a ball in mid-water and halves a wave in each period.
//!
//! The corrected gradient M⁻¹∇W would leave a pure pressure. To first order it adds the stress −p·dev(M), which is
//! found from the last substep's pressure, so the solves' iterations cost no more. The density pass writes it to
//! [`PressureStresses`] in `SubstepSystems::Density`, and it is [applied](super::shear) to the velocities in
//! `SubstepSystems::Forces`, as pair forces that conserve momentum.

use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::FluidState;
use super::surface_distance::SurfaceDistances;
use crate::config::settings::PressureSolver;
use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::symmetric::{LanesSymmetric, WideSymmetric, unpack_deviator};
use crate::math::simd::vector::{Lanes, Lanes3, Wide, Wide3};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::{BoundarySample, boundary_pressure_factor};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::LAYER_WEIGHT;
use crate::sim::tuning::{
    GRADIENT_CORRECTION_BODY_FACTOR, GRADIENT_CORRECTION_BOUNDARY_REDUCTION, GRADIENT_CORRECTION_FADE_SPEED,
    GRADIENT_CORRECTION_MAX_IMPULSE, GRADIENT_CORRECTION_STRENGTH, MIN_BOUNDARY_GRADIENT,
};

/// Each particle's stress from the last substep's pressure, times its volume and this substep.
#[derive(Default)]
pub(crate) struct PressureStresses {
    /// The isotropic part p, in N·s·m.
    pressures: Vec<f32>,
    /// The deviatoric part p·dev(M) that the correction removes, packed, in N·s·m.
    deviators: Vec<Vec4>,
    /// Whether the correction is in use in this substep.
    is_corrected: bool,
}

impl PressureStresses {
    /// Starts a substep, and returns the pressures and the deviators for the density pass to fill in.
    pub fn restart(&mut self, particles: &ParticleSet, params: &SimParams) -> (&mut [f32], &mut [Vec4]) {
        self.is_corrected = is_corrected(particles, params);
        self.deviators.resize(particles.velocities.len(), Vec4::ZERO);
        self.pressures.resize(particles.velocities.len(), 0.0);
        (&mut self.pressures, &mut self.deviators)
    }

    /// Returns the packed deviators, or `None` if the correction is off and all are zero.
    pub fn deviators(&self) -> Option<&[Vec4]> {
        self.is_corrected.then_some(&self.deviators)
    }

    /// Returns the impulse, in N·s, that a particle gives a neighbour or a boundary which adds `gradient` to its
    /// density gradient.
    #[inline]
    pub fn pair_impulse(&self, slot: usize, gradient: Vec3) -> Vec3 {
        gradient * self.pressures[slot] - unpack_deviator(self.deviators[slot]) * gradient
    }
}

/// Whether there is any fluid and the solver is DFSPH. The other solvers find their pressures afresh in each substep,
/// so the last ones are no guide to them.
fn is_corrected(particles: &ParticleSet, params: &SimParams) -> bool {
    particles.solid_count < particles.live_count && params.pressure_solver == PressureSolver::Dfsph
}

/// Applies the correction's reaction to the dynamic bodies, and adds it to the contacts that are being recorded.
pub(crate) fn apply_boundary_reactions(
    fluid: &mut FluidState,
    collision: &mut CollisionState,
    contact_log: &ContactLog,
) {
    let CollisionState { boundaries, body_samples, bodies, .. } = collision;
    let FluidState { stresses, body_pairs, .. } = fluid;
    let Some(deviators) = stresses.deviators() else { return };
    for (body, body_samples) in bodies.iter_mut().zip(body_samples.iter()) {
        // A particle at the edge of the body's support keeps some tangential force. That must not spin a ball.
        let impulses = body_samples.iter().map(|body_sample| {
            let (impulse, normal) = (
                unpack_deviator(deviators[body_sample.slot as usize]) * body_sample.gradient,
                body_sample.gradient.normalize_or_zero(),
            );
            SpatialVector::new(impulse, body_sample.offset.cross(normal * impulse.dot(normal)))
        });
        body.apply_impulse(impulses.fold(SpatialVector::default(), |sum, impulse| sum - impulse));
    }
    if contact_log.is_recording_any() {
        boundaries.update_samples(|sample, slot| sample.impulse += unpack_deviator(deviators[slot]) * sample.gradient);
        body_pairs.add_stress(|slot| unpack_deviator(deviators[slot]));
    }
}

/// Finds the stresses block by block, within the pass that sums the densities.
#[derive(Clone, Copy)]
pub(crate) struct GradientCorrector<'a> {
    pub particles: &'a ParticleSet,
    colliders: &'a ColliderSet,
    surface_distances: &'a SurfaceDistances,
    pub spacing: f32,
    dt: f32,
    /// The fraction of the shear stress that is removed. It is zero while the correction is off.
    strength: f32,
    /// The inverse square of the speed at which the correction starts to fade, in s²/m².
    inverse_fade_speed_squared: f32,
}

/// What a block's correction needs besides the neighbours' part of M.
pub(crate) struct Correction<'a, S: Simd> {
    /// The pressure impulse to correct, in N·s·m.
    impulse: Wide<S>,
    /// The boundary samples of the block's particles.
    samples: &'a [BoundarySample],
}

impl<'a> GradientCorrector<'a> {
    pub fn new(
        (particles, colliders, surface_distances): (&'a ParticleSet, &'a ColliderSet, &'a SurfaceDistances),
        params: &SimParams,
        dt: f32,
    ) -> Self {
        let strength = if is_corrected(particles, params) { GRADIENT_CORRECTION_STRENGTH } else { 0.0 };
        let inverse_fade_speed_squared = (GRADIENT_CORRECTION_FADE_SPEED * params.gravity_speed_scale()).powi(-2);
        Self {
            particles,
            colliders,
            surface_distances,
            spacing: params.spacing,
            dt,
            strength,
            inverse_fade_speed_squared,
        }
    }

    /// Writes a block's last pressures to `impulses`, in N·s·m, and returns the part of them to correct, if any.
    #[inline(always)]
    pub fn start<'t, S: Simd>(
        &self,
        simd: S,
        block: usize,
        samples: &'t [BoundarySample],
        impulses: &mut Lanes,
    ) -> Option<Correction<'t, S>> {
        let Self { particles, colliders, spacing, dt, strength, inverse_fade_speed_squared, .. } = *self;
        let mut impulse =
            Wide::load_array_ref(simd, &particles.pressures.as_chunks().0[block]) * (spacing.powi(3) * dt);
        let (mut fraction, lanes) =
            (Wide::load_array(simd, self.correction_mask(block)), u32x8::from_fn(simd, |lane| lane as u32));
        let mut pressure_factors = Wide::splat(simd, 1.0);
        for sample in samples {
            let is_own = lanes.simd_eq(sample.local_index % LANES as u32);
            let reduction = if colliders[sample.collider as usize].is_dynamic {
                0.0
            } else {
                GRADIENT_CORRECTION_BOUNDARY_REDUCTION
            };
            pressure_factors = is_own.select(pressure_factors * boundary_pressure_factor(sample), pressure_factors);
            fraction = is_own.select(fraction - reduction / LAYER_WEIGHT * sample.density, fraction);
        }
        impulse /= pressure_factors;
        *impulses = impulse.to_array();
        let (positions, velocities) =
            (&particles.positions.as_chunks().0[block], &particles.velocities.as_chunks().0[block]);
        let fade = colliders.squared_flow_speeds(simd, positions, velocities).mul_add(-inverse_fade_speed_squared, 2.0);
        impulse *= fade.max(0.0).min(1.0) * fraction.max(0.0) * strength;
        impulse.simd_gt(0.0).any_true().then_some(Correction { impulse, samples })
    }

    /// Returns a block's p·dev(M), given the neighbours' part of M and the inverse diagonals of the pressure system.
    #[inline(always)]
    pub fn finish<S: Simd>(
        &self,
        simd: S,
        correction: Correction<S>,
        moment: WideSymmetric<S>,
        inverse_diagonal: Wide<S>,
    ) -> WideSymmetric<S> {
        let deviator = if correction.samples.is_empty() {
            moment.deviator()
        } else {
            let (boundary_moment, gradient) = self.sum_boundary_moments(correction.samples);
            let deviator = (moment + WideSymmetric::load(simd, &boundary_moment)).deviator();
            without_boundary_shear(simd, deviator, Wide3::load(simd, &gradient))
        };
        // The divisor is one in the bulk. It keeps the corrected pressure positive where M is far from the identity.
        deviator
            * (correction.impulse.min(inverse_diagonal * (GRADIENT_CORRECTION_MAX_IMPULSE / self.dt))
                / (deviator.norm_squared() + 1.0))
    }

    /// Returns one for each particle of a block whose pressure is corrected, and zero for the others.
    #[inline(always)]
    fn correction_mask(&self, block: usize) -> Lanes {
        let particles = self.particles;
        if particles.solid_count == 0 && !particles.has_merged {
            return [1.0; LANES];
        }
        std::array::from_fn(|lane| {
            let (slot, meta) = (block * LANES + lane, particles.metadata[block * LANES + lane]);
            // At a resolution boundary, M is far from the identity without any shear.
            let is_mixed = particles.has_merged
                && (meta.is_merged || self.surface_distances.is_at_resolution_boundary(slot, false));
            f32::from(!meta.is_solid && !is_mixed)
        })
    }

    /// Returns the boundaries' part of a block's M, and their part of its density gradient in 1/spacing.
    #[inline(always)]
    fn sum_boundary_moments(&self, samples: &[BoundarySample]) -> (LanesSymmetric, Lanes3) {
        let (mut moment, mut gradient) = (LanesSymmetric::default(), Lanes3::default());
        for sample in samples {
            let (lane, is_dynamic) =
                (sample.local_index as usize % LANES, self.colliders[sample.collider as usize].is_dynamic);
            let distance = sample.distance * if is_dynamic { GRADIENT_CORRECTION_BODY_FACTOR } else { 1.0 };
            moment.add_outer_to_lane(lane, sample.gradient, distance / sample.gradient.length().max(1e-9));
            gradient.add_to_lane(lane, sample.gradient * self.spacing);
        }
        (moment, gradient)
    }
}

/// Removes the deviator's tangential traction on a boundary that has this density `gradient`.
///
/// Pressure gives a boundary no tangential force, so there is none to correct. Such a force would stir the liquid.
#[inline(always)]
fn without_boundary_shear<S: Simd>(simd: S, deviator: WideSymmetric<S>, gradient: Wide3<S>) -> WideSymmetric<S> {
    let normal = gradient * (Wide::splat(simd, 1.0) / gradient.dot(gradient).max(MIN_BOUNDARY_GRADIENT.powi(2)).sqrt());
    let traction = deviator.apply(normal);
    let tangential = normal * traction.dot(normal) - traction * normal.dot(normal);
    deviator.add_outer(normal, tangential).add_outer(tangential, normal)
}
