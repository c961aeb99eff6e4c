//! Takes the shear stress out of the pressure force, by a corrected kernel gradient (Bonet and Lok 1999).
//!
//! A particle's pressure p pushes its neighbours with the stress p·M, where M = Σ offset ⊗ ∇W. Ideally M is the identity.
//! But shear squeezes the neighbours closer along one axis, so M resists it, and the liquid is a glass whose yield stress
//! is about 0.6 % of its pressure. That holds a ball in mid-water and halves a wave in each period.
//!
//! The corrected gradient M⁻¹∇W would leave a pure pressure. To first order it adds the stress −p·dev(M), which is applied
//! here as pair forces that keep momentum. It uses the last substep's pressure, so the solves' passes cost no more.

use bevy::prelude::*;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::density::{Constraint, Densities};
use super::depth::Depths;
use super::pressure::true_share;
use super::seams::Seams;
use crate::collider::{Blows, Colliders, Couples, FreeBodies, Twist, Walls};
use crate::particles::{Pairs, WorkingSet};
use crate::sph::kernel::LAYER_WEIGHT;
use crate::sph::{
    BLOCKS, CHUNK, LANES, Lanes, Lanes3, LanesSymmetric, PairChunk, Wide, Wide3, WideSymmetric, unpack_deviator,
    vectorised,
};
use crate::step::{PressureSolver, Settings, SubstepClock};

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
#[derive(Resource, Default)]
pub(crate) struct Stresses {
    pressures: Vec<f32>,
    /// p·dev(M), packed.
    deviators: Vec<Vec4>,
}

impl Stresses {
    /// The impulse that the particle in a slot gives a neighbour or a wall, which adds this `gradient` to its density.
    #[inline]
    pub fn push(&self, slot: usize, gradient: Vec3) -> Vec3 {
        gradient * self.pressures[slot] - unpack_deviator(self.deviators[slot]) * gradient
    }
}

/// What one block needs besides its pairs.
#[derive(Clone, Copy, Default)]
struct Inputs {
    /// The pressure to correct, as an impulse in N·s·m.
    impulse: Lanes,
    wall_moment: LanesSymmetric,
    /// Of the walls' density, in 1/spacing.
    wall_gradient: Lanes3,
}

pub(super) fn correct(
    (stresses, set): (ResMut<Stresses>, ResMut<WorkingSet>),
    (mut walls, mut bodies, mut seams): (ResMut<Walls>, ResMut<FreeBodies>, ResMut<Seams>),
    (pairs, densities, couples, colliders): (Res<Pairs>, Res<Densities>, Res<Couples>, Res<Colliders>),
    (blows, depths, settings, clock): (Res<Blows>, Res<Depths>, Res<Settings>, Res<SubstepClock>),
) {
    let (set, Stresses { pressures: impulses, deviators: stresses }, dt) =
        (set.into_inner(), stresses.into_inner(), clock.delta_secs());
    if set.solids == set.present {
        return;
    }
    stresses.resize(set.velocities.len(), Vec4::ZERO);
    impulses.resize(stresses.len(), 0.0);
    let per_squared_speed = (FAST_FLOW * settings.settling_speed()).powi(-2);
    // The other solvers find their pressures afresh in each substep, and the last ones are no guide to them.
    let strength = if settings.pressure_solver == PressureSolver::Dfsph { STRENGTH } else { 0.0 };
    let per_pascal = settings.cell_volume() * dt;
    let particles = (
        set.pressures.par_chunks(CHUNK),
        set.identities.par_chunks(CHUNK),
        impulses.par_chunks_mut(CHUNK),
        set.positions.par_chunks(CHUNK).zip(set.velocities.par_chunks(CHUNK)),
    );
    let chunks =
        (&pairs[..], &walls[..], densities.constraints.par_chunks(BLOCKS), stresses.par_chunks_mut(CHUNK), particles);
    chunks.into_par_iter().for_each(
        |(pairs, walls, constraints, stresses, (pressures, identities, impulses, (positions, velocities)))| {
            let (mut inputs, first) = ([Inputs::default(); BLOCKS], pairs.first_block() * LANES);
            impulses.iter_mut().zip(pressures).for_each(|(impulse, pressure)| *impulse = pressure * per_pascal);
            let mut wall_factors = [1.0f32; CHUNK];
            for touch in &walls.touches {
                let (place, is_free) = (touch.place as usize, colliders[touch.collider as usize].is_dynamic);
                let (block, lane) = (&mut inputs[place / LANES], place % LANES);
                impulses[place] /= true_share(touch);
                wall_factors[place] -= if is_free { 0.0 } else { WALL_REDUCTION / LAYER_WEIGHT * touch.density };
                let lever = touch.distance * if is_free { BODY_LEVER } else { 1.0 };
                block.wall_moment.add_outer_to_lane(lane, touch.gradient, lever / touch.gradient.length().max(1e-9));
                block.wall_gradient.add_to_lane(lane, touch.gradient * settings.spacing);
            }
            // In the wedge between a free body and a wall neither is a flat mirror, so M is unknown.
            for [first, second] in walls.touches.array_windows() {
                let is_free = [first, second].iter().any(|touch| colliders[touch.collider as usize].is_dynamic);
                if first.place == second.place && first.collider != second.collider && is_free {
                    wall_factors[first.place as usize] = 0.0;
                }
            }
            for (place, who) in identities.iter().enumerate() {
                let fade = 2.0 - colliders.squared_flow_speed(positions[place], velocities[place]) * per_squared_speed;
                // Where two sizes meet, M is far from the identity without any shear.
                let is_mixed = set.has_merged && (who.is_merged || depths.is_at_seam(first + place, false));
                let share = if who.is_solid || is_mixed { 0.0 } else { strength * fade.clamp(0.0, 1.0) };
                inputs[place / LANES].impulse[place % LANES] = impulses[place] * share * wall_factors[place].max(0.0);
            }
            vectorised!(settings.path, simd => find_stresses(simd, pairs, constraints, &inputs, dt, stresses));
        },
    );

    let stresses = &stresses[..];
    let chunks = (&pairs[..], densities.constraints.par_chunks(BLOCKS), set.velocities.par_chunks_mut(CHUNK));
    chunks.into_par_iter().for_each(|(pairs, constraints, velocities)| {
        vectorised!(settings.path, simd => apply_stresses(simd, pairs, constraints, stresses, velocities));
    });
    for (body, couples) in bodies.iter_mut().zip(couples.iter()) {
        // A particle at the edge of the body's reach keeps some force along it. That must not spin a ball.
        let pushes = couples.iter().map(|it| {
            let (push, normal) =
                (unpack_deviator(stresses[it.slot as usize]) * it.gradient, it.gradient.normalize_or_zero());
            Twist::new(push, it.lever.cross(normal * push.dot(normal)))
        });
        body.receive(pushes.fold(Twist::default(), |sum, push| sum - push));
    }
    if blows.hears_any() {
        walls.update_touches(|touch, slot| touch.impulse += unpack_deviator(stresses[slot]) * touch.gradient);
        seams.add_stress(|slot| unpack_deviator(stresses[slot]));
    }
}

#[inline(always)]
fn find_stresses<S: Simd>(
    simd: S,
    pairs: &PairChunk,
    constraints: &[Constraint],
    inputs: &[Inputs],
    dt: f32,
    stresses: &mut [Vec4],
) {
    let zero = Wide3::splat(simd, Vec3::ZERO);
    for (block, ((constraint, inputs), stresses)) in
        constraints.iter().zip(inputs).zip(stresses.as_chunks_mut().0).enumerate()
    {
        if inputs.impulse == Lanes::default() {
            *stresses = [Vec4::ZERO; LANES];
            continue;
        }
        let deviator = pairs.moment_sum(simd, block, WideSymmetric::load(simd, &inputs.wall_moment)).deviator();
        // Pressure gives a wall no force along itself, so there is none to correct. Such a force would stir the liquid.
        let gradient = Wide3::load(simd, &inputs.wall_gradient);
        let normal = gradient * (Wide::splat(simd, 1.0) / gradient.dot(gradient).max(MIN_WALL_GRADIENT.powi(2)).sqrt());
        let traction = deviator.apply_add(normal, zero);
        let along = normal * traction.dot(normal) - traction * normal.dot(normal);
        let deviator = deviator.add_outer(normal, along).add_outer(along, normal);
        let most = Wide::load_array_ref(simd, &constraint.compliance) * (MAX_STIFFNESS / dt);
        // The divisor is one in the bulk. It keeps the corrected pressure positive where M is far from the identity.
        let scale = Wide::load_array_ref(simd, &inputs.impulse).min(most) / (deviator.norm_squared() + 1.0);
        deviator.pack_deviator(simd, scale, stresses);
    }
}

#[inline(always)]
fn apply_stresses<S: Simd>(
    simd: S,
    pairs: &PairChunk,
    constraints: &[Constraint],
    stresses: &[Vec4],
    velocities: &mut [Vec4],
) {
    for (block, (constraint, velocities)) in constraints.iter().zip(velocities.as_chunks_mut().0).enumerate() {
        let own = WideSymmetric::unpack_deviator(pairs.own(simd, block, stresses));
        let impulse = own.apply_add(Wide3::load(simd, &constraint.gradient), pairs.deviator_sum(simd, block, stresses));
        let (velocity, fourth) = Wide3::unpack(simd, velocities);
        impulse.mul_add(Wide::load_array_ref(simd, &constraint.inverse_mass), velocity).pack(simd, fourth, velocities);
    }
}
