//! The viscosity of thick liquids, taken implicitly (Weiler et al. 2018), and how it follows their flow.
//!
//! Each pair resists only the change of its distance, so spinning costs nothing. It is weighted by r² more than
//! in the paper, which makes a fresh lattice as thick along its axes as across them.

use bevy::prelude::*;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::cg::{Unknown, ViscosityCg, ViscosityOperator};
use super::explicit::{Viscosities, WALL_DRAG, least};
use crate::math::simd::vector::{Wide, Wide3, vectorised};
use crate::plugin::colliders::coupled_body::SolverBodies;
use crate::plugin::schedule::problems::Problems;
use crate::plugin::schedule::stats::SlushStats;
use crate::plugin::sources::emitter::Nozzles;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::boundary::{BodySample, BodySamples, Boundaries};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::collision::solver_body::SpatialVector;
use crate::sim::fluid::contact_pairs::BodyPairs;
use crate::sim::fluid::density::Densities;
use crate::sim::fluid::materials::{FluidMaterial, FluidMaterials};
use crate::sim::fluid::pressure::dfsph::{PressureState, guess_impulses};
use crate::sim::fluid::pressure::jacobi::JacobiSystem;
use crate::sim::params::SimParams;
use crate::sim::particles::column::{Column, MIN_CHUNKS_PER_TASK};
use crate::sim::particles::set::{NeighborLists, ParticleSet};
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::{CHUNK, LANES};

/// 2 / Σ x²y² (−dW/dr)/r, which gives a shear flow its true stress. A lattice has 5.7 and a continuum 6.1.
const STRETCH: f32 = 5.9;
/// A particle's drag on its neighbours along one axis, over its couplings.
const DIAGONAL: f32 = 2.8;
/// Single precision resolves no more drag than this many times a particle's inertia.
const MOST_DRAG: f32 = 1e6;
/// Slower shear counts as this, in 1/s. It is how fast a heap creeps just short of its yield stress.
const SLOWEST_SHEAR: f32 = 0.003;
/// Of the force that the solve may leave, as a share of the weight.
const TOLERANCE: f32 = 0.003;
/// For that weight, in m/s².
const LEAST_GRAVITY: f32 = 0.02;
/// A nozzle's drag on a particle in its mouth, in spacings for each Pa·s.
const NOZZLE_DRAG: f32 = 30.0;

#[derive(Resource, Default)]
pub(crate) struct ImplicitViscosity {
    /// Each particle's acceleration by viscosity in the last substep, and its shear rate in 1/s. Empty if none is thick.
    pub memories: Column<Vec4>,
    conjugate: ViscosityCg,
    foresight: PressurePrediction,
}

/// What the pressure is expected to do in this substep. Without it the liquid would seem to fall, walls would drag
/// on that, and a pool would never come to rest.
#[derive(Default)]
struct PressurePrediction {
    impulses: Vec<f32>,
    velocities: Vec<Vec4>,
    /// On each free body.
    pushes: Vec<SpatialVector>,
}

pub(crate) fn predict_pressure(
    (mut thick, mut densities): (ResMut<ImplicitViscosity>, ResMut<Densities>),
    (set, solver, pairs): (Res<ParticleSet>, Res<PressureState>, Res<NeighborLists>),
    (walls, couples, liquids): (Res<Boundaries>, Res<BodySamples>, Res<FluidMaterials>),
    (colliders, settings, clock): (Res<ColliderSet>, Res<SimParams>, Res<SubstepClock>),
) {
    let PressurePrediction { impulses, velocities, pushes } = &mut thick.foresight;
    impulses.clone_from(&set.pressures);
    guess_impulses(impulses, &solver.corrections, &set, (&walls, &colliders), &settings, clock.delta_secs());
    // The share of goo's pressure that answers its elastic forces is left out, or its stress would relax too fast.
    if liquids.any(|liquid| liquid.stiffness_over_viscosity > 0.0) {
        for (impulse, &who) in impulses.iter_mut().zip(&*set.metadata) {
            *impulse /= 1.0 + liquids.of(who).stiffness_over_viscosity * clock.delta_secs();
        }
    }
    velocities.resize(set.velocities.len(), Vec4::ZERO);
    let system =
        JacobiSystem { path: settings.path, pairs: &pairs, constraints: &mut densities.constraints, prediction: None };
    system.push(&set.velocities, impulses, velocities);
    pushes.clear();
    let sum = |couples: &Vec<BodySample>| {
        couples.iter().fold(SpatialVector::default(), |sum, it| sum + it.push() * impulses[it.slot as usize])
    };
    pushes.extend(couples.iter().map(sum));
}

pub(crate) fn follow(mut thick: ResMut<ImplicitViscosity>, set: Res<ParticleSet>, viscosities: Res<Viscosities>) {
    match viscosities.has_implicit {
        true => thick.memories.permute(set.order()),
        false => thick.memories.clear(),
    }
}

/// Herschel and Bulkley 1926, in Pa·s.
#[inline]
fn apparent_viscosity(liquid: &FluidMaterial, consistency: f32, shear_rate: f32) -> f32 {
    let rate = shear_rate.max(SLOWEST_SHEAR);
    if liquid.is_non_newtonian {
        consistency * rate.powf(-liquid.shear_thinning) + liquid.yield_stress / rate
    } else {
        consistency
    }
}

pub(crate) fn solve(
    (set, thick): (ResMut<ParticleSet>, ResMut<ImplicitViscosity>),
    (mut stats, mut problems): (ResMut<SlushStats>, ResMut<Problems>),
    (mut walls, mut bodies, mut seams): (ResMut<Boundaries>, ResMut<SolverBodies>, ResMut<BodyPairs>),
    (pairs, densities, couples, colliders): (Res<NeighborLists>, Res<Densities>, Res<BodySamples>, Res<ColliderSet>),
    (viscosities, liquids, blows, nozzles): (Res<Viscosities>, Res<FluidMaterials>, Res<ContactLog>, Res<Nozzles>),
    (settings, clock): (Res<SimParams>, Res<SubstepClock>),
) {
    let (set, ImplicitViscosity { memories, conjugate, foresight }) = (set.into_inner(), thick.into_inner());
    let (dt, exposure) = (clock.delta_secs(), settings.cell_volume() * clock.delta_secs());
    let (stretch, wall_drag) = (STRETCH * settings.spacing * dt, WALL_DRAG * settings.spacing * dt);
    let least_per_kilogram = least(&settings);
    conjugate.unknowns.resize(set.positions.len(), Unknown::default());
    let thinnings = conjugate.unknowns.par_iter_mut().enumerate().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).map(
        |(slot, unknown)| {
            let (velocity, memory, mass) = (foresight.velocities[slot], memories[slot], set.positions[slot].w.recip());
            if velocity.w >= 0.0 {
                *unknown = Unknown::default();
                return 0.0;
            }
            let (own, most) = (viscosities.own[slot], MOST_DRAG * mass / stretch);
            let viscosity = apparent_viscosity(liquids.of(set.metadata[slot]), own, memory.w)
                .max(least_per_kilogram * mass)
                .min(most);
            let drag = DIAGONAL * densities.couplings[slot / LANES][slot % LANES] * viscosity * exposure;
            *unknown = Unknown::new(velocity, Vec3A::from_vec4(memory) * dt, mass, viscosity, drag);
            // Else the thread's weight would draw it out faster than it is poured, and thinner than the particles.
            if let Some(velocity) = nozzles.velocity_at(set.source(slot).entity, set.positions[slot].truncate()) {
                unknown.hold(velocity.into(), NOZZLE_DRAG * settings.spacing * viscosity * dt);
            }
            own / most
        },
    );
    let thinning = thinnings.reduce(|| 0.0, f32::max);
    if thinning > 1.0 {
        let cause =
            || format!("a liquid is too thick for this spacing, and flows as if it were {thinning:.1} times thinner");
        problems.warning(None, "viscosity", cause);
    }

    bodies.iter_mut().zip(&foresight.pushes).for_each(|(body, &push)| body.apply_impulse(push));
    bodies.iter().zip(couples.iter()).for_each(|(body, couples)| walls.update_body_velocities(body, couples));
    let friction =
        ViscosityOperator { path: settings.path, pairs: &pairs, walls: &walls, couples: &couples, stretch, wall_drag };
    let tolerance = TOLERANCE * settings.gravity.length().max(LEAST_GRAVITY) * dt;
    stats.viscosity_iterations +=
        conjugate.run(friction, &mut bodies, &colliders, tolerance, 2 * settings.max_iterations);

    let records = conjugate.records();
    for (slot, record) in records.iter().enumerate().filter(|(_, record)| record.w > 0.0) {
        let change = (*record - foresight.velocities[slot]).with_w(0.0);
        memories[slot] = change / dt;
        set.velocities[slot] += change;
    }
    bodies.iter().zip(couples.iter()).for_each(|(body, couples)| walls.update_body_velocities(body, couples));
    bodies.iter_mut().zip(&foresight.pushes).for_each(|(body, &push)| body.apply_impulse(push * -1.0));
    if blows.is_recording_any() {
        walls.update_samples(|touch, slot| {
            touch.impulse -=
                (records[slot].truncate() - touch.velocity) * (touch.density * records[slot].w * wall_drag);
        });
        seams.add_stretch(records, stretch);
    }
    if liquids.any(|liquid| liquid.is_non_newtonian) {
        let per_area = settings.spacing.powi(-2);
        (&pairs[..], &walls[..], memories.par_chunks_mut(CHUNK)).into_par_iter().for_each(
            |(pairs, walls, memories)| {
                vectorised!(settings.path, simd => sum_shear(simd, pairs, records, 0.5 * STRETCH * per_area, memories));
                for touch in &walls.samples {
                    let slip = records[pairs.first_block() * LANES + touch.place as usize].truncate() - touch.velocity;
                    memories[touch.place as usize].w += touch.density * WALL_DRAG * per_area * slip.length_squared();
                }
                memories.iter_mut().for_each(|memory| memory.w = memory.w.sqrt());
            },
        );
    }
}

/// The squared shear rate is the power that a unit viscosity would take, half of each pair's.
#[inline(always)]
fn sum_shear<S: Simd>(simd: S, pairs: &NeighborChunk, records: &[Vec4], scale: f32, memories: &mut [Vec4]) {
    let zero = Wide::splat(simd, 0.0);
    for (block, memories) in memories.as_chunks_mut().0.iter_mut().enumerate() {
        let ((own, _), mut sum) = (pairs.own(simd, block, records), zero);
        for (row, gradient, coupling) in pairs.links(simd, block) {
            let (other, viscosity) = Wide3::gather(simd, row, records);
            let stretch = (other - own).dot(gradient);
            sum += viscosity.simd_gt(0.0).select(stretch * stretch / coupling.max(1e-20), zero);
        }
        Wide3::unpack(simd, memories).0.pack(simd, sum * scale, memories);
    }
}
