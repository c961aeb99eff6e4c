//! Viscosity (Morris et al. 1997), with drag on walls.
//!
//! Thick liquids would need many explicit steps. Runge–Kutta–Legendre stages (Meyer et al. 2014)
//! cover n(n + 1)/2 of those with n passes, and water needs just one.

use bevy::prelude::*;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::density::Densities;
use super::seams::Seams;
use crate::collider::{Blows, Couple, Couples, FreeBodies, FreeBody, Touch, Twist, Walls};
use crate::particles::{Column, LIGHT_JOB, Pairs, WorkingSet};
use crate::sph::kernel::LAYER_WEIGHT;
use crate::sph::{BLOCKS, CHUNK, LANES, PairChunk, Wide, Wide3, vectorised};
use crate::step::{Problems, Settings, SubstepClock};

/// Bounds the cost of a substep; a liquid that needs more is simulated thinner than it is.
const MAX_STAGES: f32 = 48.0;
/// No slip: the first layer is sheared over half a spacing.
const WALL_DRAG: f32 = 2.0 / LAYER_WEIGHT;
/// The least kinematic viscosity, which quiets the particles' jitter, in spacings² per settling time.
const LEAST: f32 = 0.018;
/// That of a solid's surface to whatever rubs it, in the same unit.
const SOLID_GRIP: f32 = 0.5;
/// Pressure goes on shuffling particles into closer packings long after the flow has died. Liquid at
/// rest damps that with a kinematic viscosity of this many times spacing × √(pressure/density).
const STILLING: f32 = 0.2;
/// The speed at which half of that damping is left, in settling speeds.
const STILL: f32 = 0.05;

#[derive(Resource, Default)]
pub(super) struct Viscosities {
    /// Each particle's true viscosity, in Pa·s.
    on_walls: Column<f32>,
    /// The impulse on each free body from the last stage and from the one before.
    drags: Vec<[Twist; 2]>,
}

/// Raises thin liquids to the viscosity that the method needs. That shrinks with the spacing, and
/// walls do not feel it.
pub(super) fn prepare(mut viscosities: ResMut<Viscosities>, set: ResMut<WorkingSet>, settings: Res<Settings>) {
    let set = set.into_inner();
    viscosities.on_walls.clear();
    viscosities.on_walls.extend(set.velocities.iter().map(|velocity| velocity.w));
    let (per_kilogram, per_speed) =
        (1.0 / (settings.spacing * settings.settling_time()), 1.0 / (STILL * settings.settling_speed()));
    let particles = set.velocities.iter_mut().zip(&*set.positions).zip(&*set.pressures).zip(&*set.identities);
    for (((velocity, position), pressure), who) in particles {
        let least = if who.is_solid { SOLID_GRIP } else { LEAST } * per_kilogram / position.w;
        let stilling = STILLING * (pressure / (position.w * settings.spacing)).sqrt();
        let motion = (Vec3A::from_vec4(*velocity) * per_speed).length_squared();
        velocity.w = velocity.w.max(least).max(stilling / (1.0 + motion));
    }
}

pub(super) fn follow(mut viscosities: ResMut<Viscosities>, set: Res<WorkingSet>) {
    viscosities.on_walls.follow(set.order());
}

/// One pass: next = `current`·velocity + `previous`·(the one before) + `force`·force/mass.
#[derive(Clone, Copy)]
struct Stage {
    current: f32,
    previous: f32,
    /// In s, times the particles' volume.
    force: f32,
}

impl Stage {
    /// The `j`th of so many stages, counted from one.
    fn new(j: u32, stages: u32, exposure: f32) -> Self {
        let (j, stages) = (j as f32, stages as f32);
        let current = (2.0 * j - 1.0) / j;
        Self { current, previous: 1.0 - current, force: current * exposure * 2.0 / (stages * (stages + 1.0)) }
    }

    /// The factor by which the later stages multiply the force of the `j`th.
    fn echo(j: u32, stages: u32) -> f32 {
        let later = (j + 1..=stages).map(|later| Self::new(later, stages, 0.0));
        later.fold((1.0, 0.0), |(last, before), stage| (stage.current * last + stage.previous * before, last)).0
    }
}

pub(super) fn diffuse(
    set: ResMut<WorkingSet>,
    viscosities: ResMut<Viscosities>,
    mut problems: ResMut<Problems>,
    (mut walls, mut bodies, mut seams): (ResMut<Walls>, ResMut<FreeBodies>, ResMut<Seams>),
    (pairs, densities, couples, blows): (Res<Pairs>, Res<Densities>, Res<Couples>, Res<Blows>),
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
) {
    let (set, Viscosities { on_walls, drags }) = (set.into_inner(), viscosities.into_inner());
    let (exposure, wall_drag) = (settings.cell_volume() * clock.delta_secs(), WALL_DRAG / settings.spacing.powi(2));
    // Explicit steps needed for each Pa·s, by Gershgorin's bound; walls add at most half a density.
    let steps_per_viscosity =
        |coupling: f32, inverse_mass: f32| (2.0 * coupling + 0.25 * wall_drag) * inverse_mass * exposure;
    let most_steps = MAX_STAGES * (MAX_STAGES + 1.0) / 2.0;
    let chunks = (
        set.velocities.par_chunks_mut(CHUNK),
        on_walls.par_chunks_mut(CHUNK),
        set.positions.par_chunks(CHUNK),
        densities.couplings.as_flattened().par_chunks(CHUNK),
    );
    let steps = chunks.into_par_iter().with_min_len(LIGHT_JOB).map(|(velocities, on_walls, positions, couplings)| {
        let mut most = 0.0;
        for (((velocity, on_walls), position), &coupling) in
            velocities.iter_mut().zip(on_walls).zip(positions).zip(couplings)
        {
            let each = steps_per_viscosity(coupling, position.w);
            let steps = each * velocity.w;
            if steps > most_steps {
                velocity.w = most_steps / each;
                *on_walls = on_walls.min(velocity.w);
            }
            most = if steps > most { steps } else { most };
        }
        most
    });
    let steps = steps.reduce(|| 0.0, f32::max);
    if steps > most_steps {
        problems.warning(None, "viscosity", || {
            format!(
                "a liquid is too thick for this spacing, and flows as if it were {:.1} times thinner",
                steps / most_steps
            )
        });
    }

    let mut steps_for_bodies = 0.0f32;
    for (body, couples) in bodies.iter().zip(couples.iter()) {
        let most = limit_drag(body, couples, &mut walls, on_walls, wall_drag * exposure, 0.5 * most_steps);
        steps_for_bodies = steps_for_bodies.max(most);
    }

    let stages = ((2.0 * (steps.min(most_steps) + steps_for_bodies) + 0.25).sqrt() - 0.5).ceil().max(1.0) as u32;
    drags.clear();
    drags.resize(bodies.len(), default());
    for j in 1..=stages {
        let stage = Stage::new(j, stages, exposure);
        let drag =
            |touch: &Touch, slot: usize| slip(touch, set.velocities[slot]) * (on_walls[slot] * wall_drag * stage.force);
        for ((body, couples), [last, before]) in bodies.iter_mut().zip(couples.iter()).zip(&mut *drags) {
            walls.follow(body, couples);
            let pull = |it: &Couple| Twist::acting(drag(walls.touch(it), it.slot as usize).into(), it.lever);
            let next =
                couples.iter().map(pull).fold(*last * stage.current + *before * stage.previous, |sum, it| sum + it);
            body.receive(next - *last);
            (*last, *before) = (next, *last);
        }
        if blows.hears_any() {
            let echo = Stage::echo(j, stages);
            walls.update_touches(|touch, slot| touch.impulse -= drag(touch, slot) * echo);
            seams.add_viscosity(&set.velocities, stage.force * echo);
        }
        let (velocities, next) = set.velocities.with_spare();
        let chunks = (&pairs[..], &walls[..], next.par_chunks_mut(CHUNK), densities.constraints.par_chunks(BLOCKS));
        chunks.into_par_iter().for_each(|(pairs, walls, next, constraints)| {
            vectorised!(settings.path, simd => diffuse_chunk(simd, stage, pairs, constraints, velocities, next));
            for touch in &walls.touches {
                let (place, slot) = (touch.place as usize, pairs.first_block() * LANES + touch.place as usize);
                let inverse_mass = constraints[place / LANES].inverse_mass[place % LANES];
                next[place] -= (slip(touch, velocities[slot])
                    * (on_walls[slot] * wall_drag * stage.force * inverse_mass))
                    .extend(0.0);
            }
        });
        set.velocities.swap();
    }
}

/// The explicit steps that the drag on a free body needs. Where they would be too many, the drag is lessened.
fn limit_drag(
    body: &FreeBody,
    couples: &[Couple],
    walls: &mut Walls,
    on_walls: &mut [f32],
    scale: f32,
    most: f32,
) -> f32 {
    let each = |it: &Couple| walls.touch(it).density * on_walls[it.slot as usize] * body.most_response(it.lever);
    let steps = couples.iter().map(each).sum::<f32>() * scale;
    if steps > most {
        couples.iter().for_each(|couple| on_walls[couple.slot as usize] *= most / steps);
    }
    steps.min(most)
}

/// A particle's velocity past a wall, weighted by how much of it the wall covers.
#[inline]
fn slip(touch: &Touch, velocity: Vec4) -> Vec3 {
    (velocity.truncate() - touch.velocity) * touch.density
}

/// `next` comes in holding the velocities of the stage before the last.
#[inline(always)]
fn diffuse_chunk<S: Simd>(
    simd: S,
    stage: Stage,
    pairs: &PairChunk,
    constraints: &[super::density::Constraint],
    velocities: &[Vec4],
    next: &mut [Vec4],
) {
    for (block, (constraint, next)) in constraints.iter().zip(next.as_chunks_mut().0).enumerate() {
        let (mut velocity, viscosity) = Wide3::unpack(simd, &velocities.as_chunks().0[pairs.first_block() + block]);
        if stage.previous != 0.0 {
            let before = Wide3::unpack(simd, next).0 * Wide::splat(simd, stage.previous);
            velocity = velocity.mul_add(Wide::splat(simd, stage.current), before);
        }
        let scale = Wide::load_array_ref(simd, &constraint.inverse_mass) * (2.0 * stage.force);
        pairs.diffusion_sum(simd, block, velocities).mul_add(scale, velocity).pack(simd, viscosity, next);
    }
}
