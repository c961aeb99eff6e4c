//! The linear solver of implicit viscosity: matrix-free conjugate gradients with a Jacobi preconditioner.
//!
//! The unknowns are the velocities of the particles with implicit viscosity, and the impulses on the dynamic bodies
//! that they touch. A body's unknown is an impulse because a body with a locked axis has no finite mass.
//!
//! [`implicit`](super::implicit) fills in the particles' unknowns and runs it in `SubstepSystems::Forces`. It applies
//! the impulses to the bodies, and leaves the particles' velocities for the caller to read.

use bevy::math::DVec3;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::math::prelude::*;
use crate::math::simd::LANES;
use crate::math::simd::vector::{SimdLevel, Wide, Wide3, vectorized};
use crate::math::spatial_vector::SpatialVector;
use crate::sim::collision::boundary::{BodySample, Boundaries};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::packed::PackedVelocity;
use crate::sim::sph::CHUNK;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::tuning::MAX_VISCOSITY_RESIDUAL_DISCOUNT;

/// One particle's part of the system. All of it is zero for a particle without implicit viscosity.
#[derive(Clone, Copy, Default)]
pub(crate) struct ParticleUnknown {
    /// The current estimate of the velocity, in m/s.
    velocity: Vec3A,
    /// The momentum before the solve, which is the right-hand side, in kg·m/s.
    momentum: Vec3A,
    /// The residual, in N·s.
    residual: Vec3A,
    /// The product of the operator and the search direction, in N·s.
    product: Vec3A,
    /// The mass, including any that stands for a nozzle's drag, in kg.
    mass: f32,
    /// The part of the mass that stands for a nozzle's drag, in kg.
    nozzle_mass: f32,
    /// The apparent viscosity, in Pa·s.
    viscosity: f32,
    /// The operator's diagonal, in kg. Once the solve has started, it holds the inverse of that.
    diagonal: f32,
    /// The weight of the squared residual in the error, in 1/kg.
    error_weight: f32,
}

impl ParticleUnknown {
    /// Drags the particle towards a `velocity`, as if a `mass` in kg that moves at that velocity were joined to it.
    pub fn add_nozzle_drag(&mut self, velocity: Vec3A, mass: f32) {
        (self.momentum, self.mass, self.diagonal) =
            (self.momentum + velocity * mass, self.mass + mass, self.diagonal + mass);
        self.nozzle_mass = mass;
    }

    /// Starts from `velocity` plus `guessed_change`. `drag` is the neighbours' part of the diagonal, in kg.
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

/// One dynamic body's part of the system. Its vectors are all impulses.
#[derive(Clone, Copy, Default)]
struct BodyUnknown {
    /// The current estimate of the viscous impulse on the body.
    impulse: SpatialVector,
    residual: SpatialVector,
    /// The search direction.
    direction: SpatialVector,
    /// The product of the operator and the search direction.
    product: SpatialVector,
    /// The preconditioner's diagonal, which has no unit.
    diagonal: f32,
}

/// What is needed to multiply by the system's matrix: the mass plus the viscous drag over one substep.
#[derive(Clone, Copy)]
pub(crate) struct ViscosityOperator<'a> {
    pub simd_level: SimdLevel,
    pub neighbors: &'a [NeighborChunk],
    pub boundaries: &'a Boundaries,
    pub body_samples: &'a [Vec<BodySample>],
    /// The factor that turns the viscosity-weighted sum over the neighbours into a mass, in m·s.
    pub pair_scale: f32,
    /// The factor that turns a viscosity times a boundary's density into a mass, in m·s.
    pub boundary_scale: f32,
}

/// The solver's buffers.
#[derive(Default)]
pub(crate) struct ViscosityCg {
    pub unknowns: Vec<ParticleUnknown>,
    /// The search direction during a solve, and the velocities after it. The fourth component is the viscosity.
    records: Vec<Vec4>,
    body_unknowns: Vec<BodyUnknown>,
    /// Each chunk's part of up to two dot products, so that they can be summed in a fixed order.
    chunk_sums: Vec<Vec2>,
}

impl ViscosityCg {
    /// After a solve, returns the velocities in m/s, each with its viscosity in Pa·s as the fourth component.
    pub fn velocities(&self) -> &[Vec4] {
        &self.records
    }

    /// Solves the system, applies the impulses to the bodies, and returns the number of iterations.
    ///
    /// `tolerance` is the root-mean-square error of velocity that may be left, in m/s.
    pub fn run(
        &mut self,
        operator: ViscosityOperator,
        bodies: &mut [SolverBody],
        colliders: &ColliderSet,
        tolerance: f32,
        max_iterations: u32,
    ) -> u32 {
        let max_error = tolerance * tolerance * self.start(operator, bodies);
        let (mut iterations, mut step, mut last) = (0, 0.0, f32::INFINITY);
        loop {
            let Vec2 { x: squared_residual, y: error } = self.advance(bodies, step);
            if !(error > max_error && squared_residual.is_normal() && iterations < max_iterations) {
                break;
            }
            self.update_direction(squared_residual / std::mem::replace(&mut last, squared_residual));
            step = squared_residual / self.multiply(operator, bodies);
            if !step.is_finite() || step <= 0.0 {
                break;
            }
            iterations += 1;
        }
        self.conserve_momentum(operator, colliders);
        bodies
            .iter_mut()
            .zip(&self.body_unknowns)
            .for_each(|(body, body_unknown)| body.apply_impulse(body_unknown.impulse));
        iterations
    }

    /// Fills the records with the current velocities plus `shift`.
    fn record_velocities(&mut self, shift: Vec3A) {
        let unknowns = self.unknowns.par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK);
        unknowns.map(|it| (it.velocity + shift).extend(it.viscosity)).collect_into_vec(&mut self.records);
    }

    /// Finds the residuals of the initial guess and the preconditioner, and returns the particles' total mass in kg.
    fn start(&mut self, operator: ViscosityOperator, bodies: &[SolverBody]) -> f32 {
        self.record_velocities(Vec3A::ZERO);
        self.body_unknowns.clear();
        self.body_unknowns.resize(bodies.len(), BodyUnknown { diagonal: 1.0, ..default() });
        self.multiply_particles(operator);
        operator.boundaries.for_each_sample(|sample, slot| {
            let unknown = &mut self.unknowns[slot];
            let drag = sample.density * unknown.viscosity * operator.boundary_scale;
            (unknown.residual, unknown.diagonal) =
                (unknown.residual + Vec3A::from(sample.velocity) * drag, unknown.diagonal + drag);
        });
        for ((body_unknown, body), body_samples) in self.body_unknowns.iter_mut().zip(bodies).zip(operator.body_samples)
        {
            for body_sample in body_samples {
                let (sample, unknown) =
                    (operator.boundaries.sample_of(body_sample), &self.unknowns[body_sample.slot as usize]);
                let drag = sample.density * unknown.viscosity * operator.boundary_scale;
                body_unknown.residual = body_unknown.residual
                    + SpatialVector::from_impulse(
                        (unknown.velocity - Vec3A::from(sample.velocity)) * drag,
                        body_sample.offset,
                    );
                body_unknown.diagonal += drag * body.inverse_mass_bound(body_sample.offset) / 3.0;
            }
        }
        let masses = self.unknowns.par_chunks_mut(CHUNK).with_min_len(MIN_CHUNKS_PER_TASK).map(|unknowns| {
            let mut mass = 0.0;
            for it in unknowns.iter_mut().filter(|it| it.viscosity > 0.0) {
                it.residual += it.momentum - it.product;
                (it.error_weight, it.diagonal) =
                    (it.diagonal.min(MAX_VISCOSITY_RESIDUAL_DISCOUNT * it.mass).recip(), it.diagonal.recip());
                mass += it.mass - it.nozzle_mass;
            }
            Vec2::splat(mass)
        });
        masses.collect_into_vec(&mut self.chunk_sums);
        self.chunk_sums.iter().map(|sum| sum.x).sum()
    }

    /// Takes a step along the search direction. Returns the preconditioned square of the residual, and the error.
    fn advance(&mut self, bodies: &[SolverBody], step: f32) -> Vec2 {
        let chunks = (self.unknowns.par_chunks_mut(CHUNK), self.records.par_chunks(CHUNK)).into_par_iter();
        let sums = chunks.with_min_len(MIN_CHUNKS_PER_TASK).map(|(unknowns, directions)| {
            let (mut squared_residual, mut error) = (Vec3A::ZERO, Vec3A::ZERO);
            for (it, direction) in unknowns.iter_mut().zip(directions) {
                it.velocity += Vec3A::from_vec4(*direction) * step;
                it.residual -= it.product * step;
                let squares = it.residual * it.residual;
                (squared_residual, error) =
                    (squared_residual + squares * it.diagonal, error + squares * it.error_weight);
            }
            Vec2::new(squared_residual.element_sum(), error.element_sum())
        });
        sums.collect_into_vec(&mut self.chunk_sums);
        let body_sums = self.body_unknowns.iter_mut().zip(bodies).map(|(it, body)| {
            (it.impulse, it.residual) = (it.impulse + it.direction * step, it.residual - it.product * step);
            it.residual.dot(body.velocity_change(it.residual))
                / Vec2::new(it.diagonal, it.diagonal.min(MAX_VISCOSITY_RESIDUAL_DISCOUNT))
        });
        self.chunk_sums.iter().copied().chain(body_sums).sum()
    }

    /// Sets the search direction to the preconditioned residual plus `beta` times the last direction.
    fn update_direction(&mut self, beta: f32) {
        (&mut self.records[..], &self.unknowns[..]).into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(
            |(direction, it)| {
                *direction = (it.residual * it.diagonal + Vec3A::from_vec4(*direction) * beta).extend(it.viscosity);
            },
        );
        self.body_unknowns
            .iter_mut()
            .for_each(|it| it.direction = it.residual * it.diagonal.recip() + it.direction * beta);
    }

    /// Multiplies the search direction by the operator, and returns the dot product of the direction and the result.
    fn multiply(&mut self, operator: ViscosityOperator, bodies: &[SolverBody]) -> f32 {
        let mut sum = self.multiply_particles(operator);
        for ((body_unknown, body), body_samples) in self.body_unknowns.iter_mut().zip(bodies).zip(operator.body_samples)
        {
            let velocity = body.velocity_change(body_unknown.direction);
            body_unknown.product = body_unknown.direction;
            for body_sample in body_samples {
                let (unknown, direction) =
                    (&mut self.unknowns[body_sample.slot as usize], self.records[body_sample.slot as usize]);
                let drag =
                    operator.boundaries.sample_of(body_sample).density * unknown.viscosity * operator.boundary_scale;
                let (body_drag, own) = (velocity.at_offset(body_sample.offset) * drag, Vec3A::from_vec4(direction));
                unknown.product -= body_drag;
                body_unknown.product =
                    body_unknown.product + SpatialVector::from_impulse(body_drag - own * drag, body_sample.offset);
                sum -= own.dot(body_drag);
            }
            sum += velocity.dot(body_unknown.product);
        }
        sum
    }

    /// Multiplies the particles' records by the operator as if all boundaries stood still, and returns the dot product
    /// of the records and the result.
    fn multiply_particles(&mut self, operator: ViscosityOperator) -> f32 {
        let records = &self.records[..];
        let chunks = (
            operator.neighbors,
            &operator.boundaries[..],
            self.unknowns.par_chunks_mut(CHUNK),
            records.par_chunks(CHUNK),
        );
        let sums = chunks.into_par_iter().map(|(neighbors, boundaries, unknowns, own)| {
            vectorized!(operator.simd_level, simd => multiply_chunk(simd, neighbors, records, operator.pair_scale, unknowns));
            for sample in &boundaries.samples {
                let record = own[sample.local_index as usize];
                unknowns[sample.local_index as usize].product +=
                    Vec3A::from_vec4(record) * (sample.density * record.viscosity() * operator.boundary_scale);
            }
            let products = unknowns.iter().zip(own).map(|(it, record)| it.product * Vec3A::from_vec4(*record));
            Vec2::splat(products.sum::<Vec3A>().element_sum())
        });
        sums.collect_into_vec(&mut self.chunk_sums);
        self.chunk_sums.iter().map(|sum| sum.x).sum()
    }

    /// Shifts all the velocities alike, so that the remaining residual does not change the total momentum.
    fn conserve_momentum(&mut self, operator: ViscosityOperator, colliders: &ColliderSet) {
        let mut momentum_change: DVec3 =
            self.body_unknowns.iter().map(|body_unknown| body_unknown.impulse.linear.as_dvec3()).sum();
        let mut mass = 0.0;
        for it in &self.unknowns {
            (momentum_change, mass) =
                (momentum_change + (it.velocity * it.mass - it.momentum).as_dvec3(), mass + f64::from(it.mass));
        }
        operator.boundaries.for_each_sample(|sample, slot| {
            if colliders[sample.collider as usize].body.is_none() {
                let it = &self.unknowns[slot];
                let drag = f64::from(sample.density * it.viscosity * operator.boundary_scale);
                (momentum_change, mass) =
                    (momentum_change + (it.velocity - Vec3A::from(sample.velocity)).as_dvec3() * drag, mass + drag);
            }
        });
        self.record_velocities(if mass > 0.0 { (-momentum_change / mass).as_vec3a() } else { Vec3A::ZERO });
    }
}

/// Multiplies one chunk's records by the operator's terms of mass and of drag between particles.
#[inline(always)]
fn multiply_chunk<S: Simd>(
    simd: S,
    neighbors: &NeighborChunk,
    records: &[Vec4],
    pair_scale: f32,
    unknowns: &mut [ParticleUnknown],
) {
    let scale = Wide::splat(simd, pair_scale);
    for (block, unknowns) in unknowns.chunks_mut(LANES).enumerate() {
        let (own, mut drags) = (&records.as_chunks::<LANES>().0[neighbors.first_block() + block], [Vec4::ZERO; LANES]);
        if own.iter().any(|record| record.viscosity() > 0.0) {
            let sum: Wide3<S> = neighbors.central_diffusion_sum(simd, block, records);
            (sum * scale).pack(simd, scale, &mut drags);
        }
        for ((unknown, record), drag) in unknowns.iter_mut().zip(own).zip(drags) {
            unknown.product = Vec3A::from_vec4(*record * unknown.mass - drag);
        }
    }
}
