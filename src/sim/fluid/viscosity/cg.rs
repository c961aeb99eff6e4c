//! Solves for the velocities of thick liquids, and of the free bodies in them, by preconditioned conjugate gradients.
//!
//! A body's unknown is an impulse and not a velocity, since one with a locked axis has no finite mass.

use bevy::math::DVec3;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{SimdLevel, Wide, Wide3, vectorised};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::boundary::{BodySample, Boundaries};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;

/// A force that is left over counts for less on a particle that is held hard, but no less than by this. Else a
/// stiff lump could hang in the air.
const MOST_DISCOUNT: f32 = 100.0;

/// One particle. All of it is zero for one that is not thick.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unknown {
    velocity: Vec3A,
    /// The momentum that it came with.
    momentum: Vec3A,
    /// In N·s, as is the operator's `product` with the direction of search.
    residual: Vec3A,
    product: Vec3A,
    mass: f32,
    /// The part of that which is not its own.
    held: f32,
    viscosity: f32,
    /// The operator's diagonal in kg, and then its inverse.
    diagonal: f32,
    /// Of the squared residual in the error.
    weight: f32,
}

impl Unknown {
    /// Drags it towards a velocity, as a `mass` that moved so would if it joined it.
    pub fn hold(&mut self, velocity: Vec3A, mass: f32) {
        (self.momentum, self.mass, self.diagonal) =
            (self.momentum + velocity * mass, self.mass + mass, self.diagonal + mass);
        self.held = mass;
    }

    /// `drag` is its neighbours' share of the diagonal.
    pub fn new(velocity: Vec4, guessed_change: Vec3A, mass: f32, viscosity: f32, drag: f32) -> Self {
        let velocity = Vec3A::from_vec4(velocity);
        Self {
            velocity: velocity + guessed_change,
            momentum: velocity * mass,
            mass,
            viscosity,
            diagonal: mass + drag,
            ..default()
        }
    }
}

/// A free body. All but its diagonal, which is a pure number, are impulses.
#[derive(Clone, Copy, Default)]
struct BodyUnknown {
    impulse: SpatialVector,
    residual: SpatialVector,
    direction: SpatialVector,
    product: SpatialVector,
    diagonal: f32,
}

#[derive(Clone, Copy)]
pub(crate) struct ViscosityOperator<'a> {
    pub path: SimdLevel,
    pub pairs: &'a [NeighborChunk],
    pub walls: &'a Boundaries,
    pub couples: &'a [Vec<BodySample>],
    /// From a viscosity times the pairs' sum, or times a wall's density, to kg.
    pub stretch: f32,
    pub wall_drag: f32,
}

#[derive(Default)]
pub(crate) struct ViscosityCg {
    pub unknowns: Vec<Unknown>,
    /// The direction of search, or the velocities, with the viscosity as the fourth number.
    records: Vec<Vec4>,
    riders: Vec<BodyUnknown>,
    sums: Vec<Vec2>,
}

impl ViscosityCg {
    /// After a run, the velocities, each with its viscosity.
    pub fn records(&self) -> &[Vec4] {
        &self.records
    }

    /// Gives the bodies their impulses, and counts the iterations. `tolerance` is in m/s.
    pub fn run(
        &mut self,
        friction: ViscosityOperator,
        bodies: &mut [SolverBody],
        colliders: &ColliderSet,
        tolerance: f32,
        most: u32,
    ) -> u32 {
        let enough = tolerance * tolerance * self.start(friction, bodies);
        let (mut iterations, mut step, mut last) = (0, 0.0, f32::INFINITY);
        loop {
            let Vec2 { x: strain, y: error } = self.advance(bodies, step);
            if !(error > enough && strain.is_normal() && iterations < most) {
                break;
            }
            self.turn(strain / std::mem::replace(&mut last, strain));
            step = strain / self.multiply(friction, bodies);
            if !step.is_finite() || step <= 0.0 {
                break;
            }
            iterations += 1;
        }
        self.balance(friction, colliders);
        bodies.iter_mut().zip(&self.riders).for_each(|(body, rider)| body.apply_impulse(rider.impulse));
        iterations
    }

    fn record_velocities(&mut self, shift: Vec3A) {
        self.records.clear();
        self.records.extend(self.unknowns.iter().map(|it| (it.velocity + shift).extend(it.viscosity)));
    }

    /// Finds the residuals of the guess, and gives the whole mass.
    fn start(&mut self, friction: ViscosityOperator, bodies: &[SolverBody]) -> f32 {
        self.record_velocities(Vec3A::ZERO);
        self.riders.clear();
        self.riders.resize(bodies.len(), BodyUnknown { diagonal: 1.0, ..default() });
        self.multiply_particles(friction);
        friction.walls.for_each_sample(|touch, slot| {
            let unknown = &mut self.unknowns[slot];
            let grip = touch.density * unknown.viscosity * friction.wall_drag;
            (unknown.residual, unknown.diagonal) =
                (unknown.residual + Vec3A::from(touch.velocity) * grip, unknown.diagonal + grip);
        });
        for ((rider, body), couples) in self.riders.iter_mut().zip(bodies).zip(friction.couples) {
            for couple in couples {
                let (touch, unknown) = (friction.walls.sample_of(couple), &self.unknowns[couple.slot as usize]);
                let grip = touch.density * unknown.viscosity * friction.wall_drag;
                rider.residual = rider.residual
                    + SpatialVector::acting((unknown.velocity - Vec3A::from(touch.velocity)) * grip, couple.lever);
                rider.diagonal += grip * body.most_response(couple.lever) / 3.0;
            }
        }
        let mut mass = 0.0;
        for it in self.unknowns.iter_mut().filter(|it| it.viscosity > 0.0) {
            it.residual += it.momentum - it.product;
            (it.weight, it.diagonal) = (it.diagonal.min(MOST_DISCOUNT * it.mass).recip(), it.diagonal.recip());
            mass += it.mass - it.held;
        }
        mass
    }

    /// Takes a step along the direction. Gives the preconditioned square of the residual, and the error.
    fn advance(&mut self, bodies: &[SolverBody], step: f32) -> Vec2 {
        let chunks = (self.unknowns.par_chunks_mut(CHUNK), self.records.par_chunks(CHUNK)).into_par_iter();
        let sums = chunks.with_min_len(MIN_CHUNKS_PER_TASK).map(|(unknowns, directions)| {
            let (mut strain, mut error) = (Vec3A::ZERO, Vec3A::ZERO);
            for (it, direction) in unknowns.iter_mut().zip(directions) {
                it.velocity += Vec3A::from_vec4(*direction) * step;
                it.residual -= it.product * step;
                let squares = it.residual * it.residual;
                (strain, error) = (strain + squares * it.diagonal, error + squares * it.weight);
            }
            Vec2::new(strain.element_sum(), error.element_sum())
        });
        sums.collect_into_vec(&mut self.sums);
        let riders = self.riders.iter_mut().zip(bodies).map(|(it, body)| {
            (it.impulse, it.residual) = (it.impulse + it.direction * step, it.residual - it.product * step);
            it.residual.dot(body.velocity_change(it.residual)) / Vec2::new(it.diagonal, it.diagonal.min(MOST_DISCOUNT))
        });
        self.sums.iter().copied().chain(riders).sum()
    }

    /// The next direction keeps this share of the last.
    fn turn(&mut self, kept: f32) {
        (&mut self.records[..], &self.unknowns[..]).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(
            |(direction, it)| {
                *direction = (it.residual * it.diagonal + Vec3A::from_vec4(*direction) * kept).extend(it.viscosity);
            },
        );
        self.riders.iter_mut().for_each(|it| it.direction = it.residual * it.diagonal.recip() + it.direction * kept);
    }

    /// Applies the operator to the direction, and gives the dot product of the two.
    fn multiply(&mut self, friction: ViscosityOperator, bodies: &[SolverBody]) -> f32 {
        let mut sum = self.multiply_particles(friction);
        for ((rider, body), couples) in self.riders.iter_mut().zip(bodies).zip(friction.couples) {
            let velocity = body.velocity_change(rider.direction);
            rider.product = rider.direction;
            for couple in couples {
                let (unknown, direction) =
                    (&mut self.unknowns[couple.slot as usize], self.records[couple.slot as usize]);
                let grip = friction.walls.sample_of(couple).density * unknown.viscosity * friction.wall_drag;
                let (wall, own) = (velocity.at(couple.lever) * grip, Vec3A::from_vec4(direction));
                unknown.product -= wall;
                rider.product = rider.product + SpatialVector::acting(wall - own * grip, couple.lever);
                sum -= own.dot(wall);
            }
            sum += velocity.dot(rider.product);
        }
        sum
    }

    /// The same as if all walls stood still.
    fn multiply_particles(&mut self, friction: ViscosityOperator) -> f32 {
        let records = &self.records[..];
        let chunks =
            (friction.pairs, &friction.walls[..], self.unknowns.par_chunks_mut(CHUNK), records.par_chunks(CHUNK));
        let sums = chunks.into_par_iter().map(|(pairs, walls, unknowns, own)| {
            vectorised!(friction.path, simd => multiply_chunk(simd, pairs, records, friction.stretch, unknowns));
            for touch in &walls.samples {
                let record = own[touch.place as usize];
                unknowns[touch.place as usize].product +=
                    Vec3A::from_vec4(record) * (touch.density * record.w * friction.wall_drag);
            }
            let products = unknowns.iter().zip(own).map(|(it, record)| it.product * Vec3A::from_vec4(*record));
            Vec2::splat(products.sum::<Vec3A>().element_sum())
        });
        sums.collect_into_vec(&mut self.sums);
        self.sums.iter().map(|sum| sum.x).sum()
    }

    /// Shifts all the velocities alike, so that what is left of the residual loses no momentum.
    fn balance(&mut self, friction: ViscosityOperator, colliders: &ColliderSet) {
        let mut gain: DVec3 = self.riders.iter().map(|rider| rider.impulse.linear.as_dvec3()).sum();
        let mut mass = 0.0;
        for it in &self.unknowns {
            (gain, mass) = (gain + (it.velocity * it.mass - it.momentum).as_dvec3(), mass + f64::from(it.mass));
        }
        friction.walls.for_each_sample(|touch, slot| {
            if colliders[touch.collider as usize].body.is_none() {
                let it = &self.unknowns[slot];
                let grip = f64::from(touch.density * it.viscosity * friction.wall_drag);
                (gain, mass) = (gain + (it.velocity - Vec3A::from(touch.velocity)).as_dvec3() * grip, mass + grip);
            }
        });
        self.record_velocities(if mass > 0.0 { (-gain / mass).as_vec3a() } else { Vec3A::ZERO });
    }
}

#[inline(always)]
fn multiply_chunk<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    records: &[Vec4],
    stretch: f32,
    unknowns: &mut [Unknown],
) {
    let scale = Wide::splat(simd, stretch);
    for (block, unknowns) in unknowns.chunks_mut(LANES).enumerate() {
        let (own, mut pulls) = (&records.as_chunks::<LANES>().0[neighbors.first_block() + block], [Vec4::ZERO; LANES]);
        if own.iter().any(|record| record.w > 0.0) {
            let sum: Wide3<S> = neighbors.stretch_sum(simd, block, records);
            (sum * scale).pack(simd, scale, &mut pulls);
        }
        for ((unknown, record), pull) in unknowns.iter_mut().zip(own).zip(pulls) {
            unknown.product = Vec3A::from_vec4(*record * unknown.mass - pull);
        }
    }
}
