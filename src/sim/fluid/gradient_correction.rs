//! Takes the shear stress out of the pressure force, by a corrected kernel gradient (Bonet and Lok 1999).
//!
//! A particle's pressure p pushes its neighbours with the stress p·M, where M = Σ offset ⊗ ∇W. Ideally M is the identity.
//! But shear squeezes the neighbours closer along one axis, so M resists it, and the liquid is a glass whose yield stress
//! is about 0.6 % of its pressure. That holds a ball in mid-water and halves a wave in each period.
//!
//! The corrected gradient M⁻¹∇W would leave a pure pressure. To first order it adds the stress −p·dev(M), which is found
//! along with the densities and [applied](super::shear) as pair forces that keep momentum. It uses the last substep's pressure, so the solves' passes cost no more.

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
use crate::sim::collision::boundary::{BoundarySample, wall_pressure_factor};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::kernel::LAYER_WEIGHT;

/// The share of the shear stress that is taken out. With all of it gone nothing would take up the work that the density
/// solve does on the arrangement, and a slow flow could keep itself going.
const STRENGTH: f32 = 0.93;
/// A wall's part of M is that of a flat mirror. Where that is wrong, the error is a stress that grows with depth and so
/// pumps the first layer along the wall, which would keep a pool on bumpy ground astir. So that layer gets this much less.
const WALL_REDUCTION: f32 = 0.2;
/// Around a free body the same error would be a lift. Its part of M is this many times a flat mirror's, which was
/// fitted so that balls and boxes five spacings wide sink as readily as they rise.
const BODY_LEVER: f32 = 1.06;
/// The force is explicit, so the impulse that it corrects is at most this many compliances over the substep. Only a
/// violent impact, or a gas among heavy liquid, has more.
const MAX_STIFFNESS: f32 = 0.15;
/// Flow that is faster than this, in settling speeds, has inertia far above the yield stress. The correction fades out
/// there, which saves its cost.
const FAST_FLOW: f32 = 1.2;
/// A wall whose density has less of a gradient than this, in 1/spacing, is at the edge of its reach and counts in part.
const MIN_WALL_GRADIENT: f32 = 0.1;

/// Each slot's stress by the last substep's pressure, times its volume and this substep, in N·s·m.
#[derive(Default)]
pub(crate) struct PressureStresses {
    pressures: Vec<f32>,
    /// p·dev(M), packed.
    deviators: Vec<Vec4>,
    is_corrected: bool,
}

impl PressureStresses {
    /// Starts a substep, and gives the pressures and the deviators to fill in.
    pub fn restart(&mut self, particles: &ParticleSet, params: &SimParams) -> (&mut [f32], &mut [Vec4]) {
        self.is_corrected = is_corrected(particles, params);
        self.deviators.resize(particles.velocities.len(), Vec4::ZERO);
        self.pressures.resize(particles.velocities.len(), 0.0);
        (&mut self.pressures, &mut self.deviators)
    }

    /// None if all are zero.
    pub fn deviators(&self) -> Option<&[Vec4]> {
        self.is_corrected.then_some(&self.deviators)
    }

    /// The impulse that the particle in a slot gives a neighbour or a wall, which adds this `gradient` to its density.
    #[inline]
    pub fn push(&self, slot: usize, gradient: Vec3) -> Vec3 {
        gradient * self.pressures[slot] - unpack_deviator(self.deviators[slot]) * gradient
    }
}

/// The other solvers find their pressures afresh in each substep, and the last ones are no guide to them.
fn is_corrected(particles: &ParticleSet, params: &SimParams) -> bool {
    particles.solids < particles.present && params.pressure_solver == PressureSolver::Dfsph
}

/// Gives free bodies, and those who listen for blows, their part of the correction.
pub(crate) fn push_walls(fluid: &mut FluidState, collision: &mut CollisionState, contact_log: &ContactLog) {
    let CollisionState { boundaries, body_samples, bodies, .. } = collision;
    let FluidState { stresses, body_pairs, .. } = fluid;
    let Some(deviators) = stresses.deviators() else { return };
    for (body, body_samples) in bodies.iter_mut().zip(body_samples.iter()) {
        // A particle at the edge of the body's reach keeps some force along it. That must not spin a ball.
        let pushes = body_samples.iter().map(|it| {
            let (push, normal) =
                (unpack_deviator(deviators[it.slot as usize]) * it.gradient, it.gradient.normalize_or_zero());
            SpatialVector::new(push, it.lever.cross(normal * push.dot(normal)))
        });
        body.apply_impulse(pushes.fold(SpatialVector::default(), |sum, push| sum - push));
    }
    if contact_log.is_recording_any() {
        boundaries.update_samples(|touch, slot| touch.impulse += unpack_deviator(deviators[slot]) * touch.gradient);
        body_pairs.add_stress(|slot| unpack_deviator(deviators[slot]));
    }
}

/// Finds the stresses block by block, within the pass that sums the densities.
#[derive(Clone, Copy)]
pub(crate) struct GradientCorrector<'a> {
    pub set: &'a ParticleSet,
    colliders: &'a ColliderSet,
    depths: &'a SurfaceDistances,
    pub spacing: f32,
    dt: f32,
    /// The share of the shear stress that is taken out.
    strength: f32,
    /// The inverse square of the speed at which that starts to fade, in s²/m².
    per_squared_speed: f32,
}

/// What a block's correction needs besides its neighbours' part of M.
pub(crate) struct Correction<'a, S: Simd> {
    /// The pressure to correct, in N·s·m.
    impulse: Wide<S>,
    touches: &'a [BoundarySample],
}

impl<'a> GradientCorrector<'a> {
    pub fn new(
        (particles, colliders, surface_distances): (&'a ParticleSet, &'a ColliderSet, &'a SurfaceDistances),
        params: &SimParams,
        dt: f32,
    ) -> Self {
        let strength = if is_corrected(particles, params) { STRENGTH } else { 0.0 };
        let per_squared_speed = (FAST_FLOW * params.gravity_speed_scale()).powi(-2);
        Self {
            set: particles,
            colliders,
            depths: surface_distances,
            spacing: params.spacing,
            dt,
            strength,
            per_squared_speed,
        }
    }

    /// Writes a block's pressures as `impulses`. Gives nothing if none of them is to be corrected.
    #[inline(always)]
    pub fn start<'t, S: Simd>(
        &self,
        simd: S,
        block: usize,
        touches: &'t [BoundarySample],
        impulses: &mut Lanes,
    ) -> Option<Correction<'t, S>> {
        let Self { set, colliders, spacing, dt, strength, per_squared_speed, .. } = *self;
        let mut impulse = Wide::load_array_ref(simd, &set.pressures.as_chunks().0[block]) * (spacing.powi(3) * dt);
        let (mut share, lanes) = (Wide::load_array(simd, self.shares(block)), u32x8::from_fn(simd, |lane| lane as u32));
        let mut true_shares = Wide::splat(simd, 1.0);
        for touch in touches {
            let is_own = lanes.simd_eq(touch.place % LANES as u32);
            let reduction = if colliders[touch.collider as usize].is_dynamic { 0.0 } else { WALL_REDUCTION };
            true_shares = is_own.select(true_shares * wall_pressure_factor(touch), true_shares);
            share = is_own.select(share - reduction / LAYER_WEIGHT * touch.density, share);
        }
        impulse /= true_shares;
        *impulses = impulse.to_array();
        let (positions, velocities) = (&set.positions.as_chunks().0[block], &set.velocities.as_chunks().0[block]);
        let fade = colliders.squared_flow_speeds(simd, positions, velocities).mul_add(-per_squared_speed, 2.0);
        impulse *= fade.max(0.0).min(1.0) * share.max(0.0) * strength;
        impulse.simd_gt(0.0).any_true().then_some(Correction { impulse, touches })
    }

    /// Gives a block's p·dev(M), from its neighbours' part of M and its compliance.
    #[inline(always)]
    pub fn finish<S: Simd>(
        &self,
        simd: S,
        correction: Correction<S>,
        moment: WideSymmetric<S>,
        compliance: Wide<S>,
    ) -> WideSymmetric<S> {
        let deviator = if correction.touches.is_empty() {
            moment.deviator()
        } else {
            let (wall_moment, gradient) = self.sum_walls(correction.touches);
            let deviator = (moment + WideSymmetric::load(simd, &wall_moment)).deviator();
            without_wall_shear(simd, deviator, Wide3::load(simd, &gradient))
        };
        // The divisor is one in the bulk. It keeps the corrected pressure positive where M is far from the identity.
        deviator * (correction.impulse.min(compliance * (MAX_STIFFNESS / self.dt)) / (deviator.norm_squared() + 1.0))
    }

    /// One for each particle of a block whose pressure is corrected, and else zero.
    #[inline(always)]
    fn shares(&self, block: usize) -> Lanes {
        let set = self.set;
        if set.solids == 0 && !set.has_merged {
            return [1.0; LANES];
        }
        std::array::from_fn(|lane| {
            let (slot, who) = (block * LANES + lane, set.metadata[block * LANES + lane]);
            // Where two sizes meet, M is far from the identity without any shear.
            let is_mixed = set.has_merged && (who.is_merged || self.depths.is_at_seam(slot, false));
            f32::from(!who.is_solid && !is_mixed)
        })
    }

    /// The walls' part of a block's M, and of its density's gradient in 1/spacing.
    #[inline(always)]
    fn sum_walls(&self, touches: &[BoundarySample]) -> (LanesSymmetric, Lanes3) {
        let (mut moment, mut gradient) = (LanesSymmetric::default(), Lanes3::default());
        for touch in touches {
            let (lane, is_free) = (touch.place as usize % LANES, self.colliders[touch.collider as usize].is_dynamic);
            let lever = touch.distance * if is_free { BODY_LEVER } else { 1.0 };
            moment.add_outer_to_lane(lane, touch.gradient, lever / touch.gradient.length().max(1e-9));
            gradient.add_to_lane(lane, touch.gradient * self.spacing);
        }
        (moment, gradient)
    }
}

/// Pressure gives a wall no force along itself, so there is none to correct. Such a force would stir the liquid.
#[inline(always)]
fn without_wall_shear<S: Simd>(simd: S, deviator: WideSymmetric<S>, gradient: Wide3<S>) -> WideSymmetric<S> {
    let normal = gradient * (Wide::splat(simd, 1.0) / gradient.dot(gradient).max(MIN_WALL_GRADIENT.powi(2)).sqrt());
    let traction = deviator.apply(normal);
    let along = normal * traction.dot(normal) - traction * normal.dot(normal);
    deviator.add_outer(normal, along).add_outer(along, normal)
}
