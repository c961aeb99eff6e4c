//! One backward Euler step for an island of pieces, by preconditioned conjugate gradients.
//!
//! The preconditioner has two levels: each node's diagonal block, which is the scaling by support of Koschier 2018, and
//! each piece's rigid motion. That motion is also solved for directly at the end, so momentum is conserved however
//! early the iteration stops. The dynamic rigid bodies that the pieces touch are unknowns too, or a contact's stiffness
//! would be limited by the body's mass.
//!
//! It runs in the `Density` stage. It reads the assembled matrices and the penalty constraints, and writes the nodes'
//! velocities and positions, the constraints' impulses and each piece's `contact_inertia`.

use bevy::math::{Mat3A, Vec3A};

use super::body::SoftBody;
use super::penalty::{ConstraintPoint, PenaltyConstraint, Spring};
use super::spatial_inertia::SpatialInertia;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::params::MAX_SPEED;
use crate::sim::tuning::{
    SOFT_CG_ABSOLUTE_TOLERANCE, SOFT_CG_RELATIVE_TOLERANCE, SOFT_MAX_CG_ITERATIONS, SOFT_MAX_LINEAR_SOLVES,
};

/// The vectors and the preconditioner of the solve, which are reused from island to island.
#[derive(Default)]
pub(crate) struct ImplicitSolver {
    /// Where each piece's nodes start in the vectors, and last where the rigid bodies start. Each rigid body has two
    /// entries: the changes in its linear and its angular velocity.
    starts: Vec<usize>,
    /// The current linearisation of each constraint.
    springs: Vec<Spring>,
    /// The indices of the constraints that are not separating.
    active: Vec<usize>,
    /// The inverse of each node's diagonal block, including its constraints, in 1/kg.
    inverse_diagonal: Vec<Mat3A>,
    /// The inverse spatial inertia of each piece about its origin, including its constraints.
    inverse_inertias: Vec<SpatialInertia>,
    /// The inverse spatial inertia of each rigid body, including its constraints.
    rigid_inverse_inertias: Vec<SpatialInertia>,
    /// The current solution.
    velocities: Vec<Vec3A>,
    residual: Vec<Vec3A>,
    /// The preconditioned residual.
    preconditioned: Vec<Vec3A>,
    /// The search direction.
    direction: Vec<Vec3A>,
    /// The matrix times the search direction.
    product: Vec<Vec3A>,
}

/// Two measures of a step's initial error, each as twice its energy, in J. The lesser counts, since the preconditioner
/// can overrate a tiny piece's error a thousand times, and the solve would then end too early.
struct InitialError {
    /// The preconditioner's estimate before the first iteration.
    estimated: f32,
    /// The error that the iterations have removed so far.
    removed: f32,
}

/// The unknowns and the constraints of one step. The pieces have been [assembled](SoftBody::assemble).
#[derive(Clone, Copy)]
struct Island<'a> {
    /// The pieces of all islands.
    pieces: &'a [SoftBody],
    /// The indices of this island's pieces.
    members: &'a [usize],
    /// The inertia of each dynamic rigid body that the island touches.
    rigid_inertias: &'a [SpatialInertia],
    constraints: &'a [PenaltyConstraint],
}

impl<'a> Island<'a> {
    fn iter(self) -> impl Iterator<Item = (usize, &'a SoftBody)> {
        self.members.iter().map(|&member| (member, &self.pieces[member]))
    }
}

/// The velocity of a constraint's own point relative to its other end.
fn relative_velocity(constraint: &PenaltyConstraint, starts: &[usize], velocities: &[Vec3A]) -> Vec3A {
    let soft_velocity = constraint
        .signed_points()
        .map(|(point, sign)| point.embedding.interpolate(&velocities[starts[point.piece]..]) * sign)
        .sum();
    constraint.rigid.map_or(soft_velocity, |point| {
        soft_velocity - rigid_entry(starts, velocities, point.body).at_offset(point.offset)
    })
}

/// Reads a rigid body's two entries from one of the solver's vectors.
fn rigid_entry(starts: &[usize], vector: &[Vec3A], body: usize) -> SpatialVector {
    let at = starts[starts.len() - 1] + 2 * body;
    SpatialVector::new(vector[at], vector[at + 1])
}

/// Writes a rigid body's two entries in one of the solver's vectors.
fn set_rigid_entry(starts: &[usize], vector: &mut [Vec3A], body: usize, value: SpatialVector) {
    let at = starts[starts.len() - 1] + 2 * body;
    (vector[at], vector[at + 1]) = (value.linear, value.angular);
}

/// Adds an impulse at a constraint's own point to `impulses`, and the opposite at its other end.
fn apply_impulse(constraint: &PenaltyConstraint, starts: &[usize], impulses: &mut [Vec3A], impulse: Vec3A) {
    constraint
        .signed_points()
        .for_each(|(point, sign)| point.embedding.scatter(&mut impulses[starts[point.piece]..], impulse * sign));
    if let Some(point) = constraint.rigid {
        let sum = rigid_entry(starts, impulses, point.body) - SpatialVector::from_impulse(impulse, point.offset);
        set_rigid_entry(starts, impulses, point.body, sum);
    }
}

fn dot(a: &[Vec3A], b: &[Vec3A]) -> f32 {
    a.iter().zip(b).map(|(a, b)| *a * *b).sum::<Vec3A>().element_sum()
}

impl ImplicitSolver {
    /// Advances the `members` of `pieces` by `dt` seconds, and stores each constraint's impulse in it. Returns the
    /// number of iterations. If the solution is not finite, the pieces are stopped.
    pub fn step(
        &mut self,
        pieces: &mut [SoftBody],
        members: &[usize],
        bodies: &[SpatialInertia],
        constraints: &mut [PenaltyConstraint],
        dt: f32,
    ) -> usize {
        let island = Island { pieces, members, rigid_inertias: bodies, constraints };
        self.starts.resize(pieces.len() + 1, 0);
        self.velocities.clear();
        for (index, piece) in island.iter() {
            self.starts[index] = self.velocities.len();
            self.velocities.extend(&piece.velocities);
        }
        self.starts[pieces.len()] = self.velocities.len();
        self.velocities.resize(self.velocities.len() + 2 * bodies.len(), Vec3A::ZERO);
        for vector in [&mut self.residual, &mut self.preconditioned, &mut self.direction, &mut self.product] {
            vector.resize(self.velocities.len(), Vec3A::ZERO);
        }
        self.springs.clear();
        let (mut progress, mut iterations) = (None, 0);
        for _ in 0..SOFT_MAX_LINEAR_SOLVES {
            if self.linearize(constraints) || progress.is_none() {
                self.build_preconditioner(island);
                iterations += self.solve(island, &mut progress);
            }
        }
        members.iter().for_each(|&member| pieces[member].contact_inertia = SpatialInertia::ZERO);
        for &constraint in self.active.iter().filter(|&&constraint| constraints[constraint].other.is_none()) {
            let (ConstraintPoint { piece, embedding: embedded }, fraction) =
                (constraints[constraint].own, constraints[constraint].rigid.map_or(1.0, |it| it.stiffness_fraction));
            let SoftBody { contact_inertia, positions, center, .. } = &mut pieces[piece];
            contact_inertia.add_point_mass(
                self.springs[constraint].stiffness * fraction,
                embedded.interpolate(positions) - *center,
            );
        }
        let island = Island { pieces, members, rigid_inertias: bodies, constraints };
        members.chunks(1).filter(|_| members.len() > 1).for_each(|one| self.correct_momentum(island, one, dt));
        self.correct_momentum(island, members, dt);
        if !bodies.is_empty() {
            self.solve_rigid_bodies(island);
            self.correct_momentum(island, members, dt);
        }
        let is_finite = dot(&self.velocities, &self.velocities).is_finite();
        for (constraint, spring) in constraints.iter_mut().zip(&self.springs) {
            let impulse =
                spring.bias_impulse - spring.stiffness * relative_velocity(constraint, &self.starts, &self.velocities);
            constraint.impulse = if is_finite { impulse } else { Vec3A::ZERO };
        }
        for &member in members {
            let SoftBody { velocities, positions, .. } = &mut pieces[member];
            for ((velocity, position), solved) in
                velocities.iter_mut().zip(positions).zip(&self.velocities[self.starts[member]..])
            {
                *velocity = if is_finite { solved.clamp_length_max(MAX_SPEED) } else { Vec3A::ZERO };
                *position += *velocity * dt;
            }
        }
        iterations
    }

    /// Linearises the constraints again at the current velocities, if any has changed much. Returns whether the system
    /// has changed.
    fn linearize(&mut self, constraints: &[PenaltyConstraint]) -> bool {
        let spring = |constraint: &PenaltyConstraint| {
            constraint.linearize(relative_velocity(constraint, &self.starts, &self.velocities))
        };
        let differs = |(constraint, old): (&PenaltyConstraint, &Spring)| {
            let new = spring(constraint).tangent_fraction;
            (new - old.tangent_fraction).abs() > 0.2 * new.max(old.tangent_fraction)
        };
        let has_changed = self.springs.is_empty() || constraints.iter().zip(&self.springs).any(differs);
        if has_changed {
            self.springs.clear();
            self.springs.extend(constraints.iter().map(spring));
            self.active.clear();
            self.active.reserve(constraints.len());
            self.active
                .extend((0..constraints.len()).filter(|&constraint| self.springs[constraint].tangent_fraction > 0.0));
        }
        has_changed && !constraints.is_empty()
    }

    /// Builds both levels of the preconditioner for the active constraints.
    fn build_preconditioner(&mut self, island: Island) {
        self.inverse_diagonal.clear();
        self.inverse_inertias.resize(island.pieces.len(), SpatialInertia::ZERO);
        for (index, piece) in island.iter() {
            self.inverse_diagonal
                .extend(piece.elements.row_starts[..piece.positions.len()].iter().map(|&entry| piece.blocks[entry]));
            self.inverse_inertias[index] = SpatialInertia::ZERO;
            let second_moment = piece.second_moment * piece.elasticity.density + Mat3A::IDENTITY * piece.strain_inertia;
            self.inverse_inertias[index].add_body(piece.mass(), piece.center, second_moment);
        }
        self.rigid_inverse_inertias.clear();
        self.rigid_inverse_inertias.extend(island.rigid_inertias);
        for &constraint in &self.active {
            let stiffness = self.springs[constraint].stiffness;
            if let Some(point) = island.constraints[constraint].rigid {
                self.rigid_inverse_inertias[point.body].add_point_mass(stiffness, point.offset);
            }
            for (ConstraintPoint { piece, embedding: embedded }, _) in island.constraints[constraint].signed_points() {
                self.inverse_inertias[piece]
                    .add_point_mass(stiffness, embedded.interpolate(&island.pieces[piece].positions));
                embedded.for_each_node(|node, weight| {
                    self.inverse_diagonal[self.starts[piece] + node] += stiffness * (weight * weight)
                });
            }
        }
        island
            .members
            .iter()
            .for_each(|&member| self.inverse_inertias[member] = self.inverse_inertias[member].inverse());
        self.rigid_inverse_inertias.iter_mut().for_each(|inverse_inertia| *inverse_inertia = inverse_inertia.inverse());
        for block in &mut self.inverse_diagonal {
            // The block is normalised first, since its determinant would underflow for a tiny piece.
            let normalization = block.diagonal().max_element().max(1e-30).recip();
            *block = Some((*block * normalization).inverse() * normalization)
                .filter(Mat3A::is_finite)
                .unwrap_or(Mat3A::ZERO);
        }
    }

    /// Sets `product` to the matrix times `direction`.
    fn multiply(&mut self, island: Island) {
        for (index, piece) in island.iter() {
            piece.multiply(&self.direction[self.starts[index]..], &mut self.product[self.starts[index]..]);
        }
        for (body, inertia) in island.rigid_inertias.iter().enumerate() {
            let momentum = inertia.times(rigid_entry(&self.starts, &self.direction, body));
            set_rigid_entry(&self.starts, &mut self.product, body, momentum);
        }
        for &index in &self.active {
            let constraint = &island.constraints[index];
            let impulse = self.springs[index].stiffness * relative_velocity(constraint, &self.starts, &self.direction);
            apply_impulse(constraint, &self.starts, &mut self.product, impulse);
        }
    }

    /// Applies the preconditioner to the residual. Returns its estimate of twice the error's energy, in J.
    fn apply_preconditioner(&mut self, island: Island) -> f32 {
        for (index, piece) in island.iter() {
            let nodes = piece.positions.iter().zip(&self.residual[self.starts[index]..]);
            let total = nodes
                .clone()
                .fold(SpatialVector::default(), |sum, (&offset, &it)| sum + SpatialVector::from_impulse(it, offset));
            let (rigid_velocity, start) = (self.inverse_inertias[index].times(total), self.starts[index]);
            for (((&offset, &residual), inverse_block), preconditioned) in
                nodes.zip(&self.inverse_diagonal[start..]).zip(&mut self.preconditioned[start..])
            {
                *preconditioned = *inverse_block * residual + rigid_velocity.at_offset(offset);
            }
        }
        for (body, inverse_inertia) in self.rigid_inverse_inertias.iter().enumerate() {
            let velocity = inverse_inertia.times(rigid_entry(&self.starts, &self.residual, body));
            set_rigid_entry(&self.starts, &mut self.preconditioned, body, velocity);
        }
        dot(&self.residual, &self.preconditioned)
    }

    /// Runs conjugate gradients from the current velocities, and returns the number of iterations.
    fn solve(&mut self, island: Island, progress: &mut Option<InitialError>) -> usize {
        self.direction.copy_from_slice(&self.velocities);
        self.multiply(island);
        let impulses = island.iter().flat_map(|(_, piece)| &piece.rhs).chain(std::iter::repeat(&Vec3A::ZERO));
        self.residual
            .iter_mut()
            .zip(impulses.zip(&self.product))
            .for_each(|(it, (right, product))| *it = right - product);
        for &constraint in &self.active {
            apply_impulse(
                &island.constraints[constraint],
                &self.starts,
                &mut self.residual,
                self.springs[constraint].bias_impulse,
            );
        }
        let mut error = self.apply_preconditioner(island);
        let mass: f32 = island.iter().map(|(_, piece)| piece.mass()).sum();
        let InitialError { estimated, removed } =
            progress.get_or_insert(InitialError { estimated: error, removed: 0.0 });
        self.direction.copy_from_slice(&self.preconditioned);
        for iteration in 0..SOFT_MAX_CG_ITERATIONS {
            if error
                <= (SOFT_CG_RELATIVE_TOLERANCE.powi(2) * estimated.min(*removed))
                    .max(SOFT_CG_ABSOLUTE_TOLERANCE.powi(2) * mass)
            {
                return iteration;
            }
            self.multiply(island);
            let step_length = error / dot(&self.direction, &self.product);
            if !(step_length > 0.0 && step_length.is_finite()) {
                return iteration;
            }
            *removed += step_length * error;
            self.velocities.iter_mut().zip(&self.direction).for_each(|(it, direction)| *it += direction * step_length);
            self.residual.iter_mut().zip(&self.product).for_each(|(it, product)| *it -= product * step_length);
            let last = std::mem::replace(&mut error, self.apply_preconditioner(island));
            self.direction.iter_mut().zip(&self.preconditioned).for_each(|(it, new)| *it = new + *it * (error / last));
        }
        SOFT_MAX_CG_ITERATIONS
    }

    /// Solves each rigid body exactly against the pieces' current velocities, and freezes its constraints' impulses
    /// there. Otherwise the error that the iteration leaves would fling a light body, whose contacts' stiffness far
    /// exceeds its mass.
    fn solve_rigid_bodies(&mut self, island: Island) {
        for (body, inertia) in island.rigid_inertias.iter().enumerate() {
            let constraints =
                self.active.iter().filter_map(|&constraint| Some((constraint, island.constraints[constraint].rigid?)));
            let constraints = constraints.filter(|(_, point)| point.body == body);
            let impulse = |constraint: usize, spring: Spring, velocities: &[Vec3A]| {
                spring.bias_impulse
                    - spring.stiffness * relative_velocity(&island.constraints[constraint], &self.starts, velocities)
            };
            let delta_velocity = rigid_entry(&self.starts, &self.velocities, body);
            let residual = constraints.clone().fold(inertia.times(delta_velocity), |sum, (constraint, point)| {
                sum + SpatialVector::from_impulse(
                    impulse(constraint, self.springs[constraint], &self.velocities),
                    point.offset,
                )
            });
            set_rigid_entry(
                &self.starts,
                &mut self.velocities,
                body,
                delta_velocity - self.rigid_inverse_inertias[body].times(residual),
            );
            for (constraint, _) in constraints {
                let spring = &mut self.springs[constraint];
                (spring.bias_impulse, spring.stiffness) = (impulse(constraint, *spring, &self.velocities), Mat3A::ZERO);
            }
        }
    }

    /// Adds one rigid motion to a group of pieces, so that it gains exactly the momentum that gravity, the absorbed
    /// loads and the constraints from outside it give. The group is either one piece or the whole island.
    fn correct_momentum(&mut self, island: Island, group: &[usize], dt: f32) {
        let (mut inertia, mut missing_momentum) = (SpatialInertia::ZERO, SpatialVector::default());
        let offset = |piece: usize| island.pieces[piece].origin - island.pieces[group[0]].origin;
        for &index in group {
            let piece = &island.pieces[index];
            inertia.add_body(
                piece.mass(),
                piece.center + offset(index),
                piece.second_moment * piece.elasticity.density,
            );
            let gravity_velocity = Vec3A::from(piece.elasticity.gravity) * dt;
            let solved = piece.velocities.iter().zip(&self.velocities[self.starts[index]..]);
            missing_momentum = missing_momentum
                + piece.momenta(solved.map(|(before, solved)| before - solved + gravity_velocity), offset(index));
            missing_momentum = missing_momentum
                + piece.absorbed_load
                + SpatialVector::new(Vec3A::ZERO, offset(index).cross(piece.absorbed_load.linear));
        }
        let is_whole = group.len() == island.members.len();
        for (constraint, spring) in
            self.active.iter().map(|&constraint| (&island.constraints[constraint], self.springs[constraint]))
        {
            let is_inside = |point: ConstraintPoint| is_whole || point.piece == group[0];
            for (point, sign) in constraint.signed_points().filter(|&(point, _)| is_inside(point)) {
                if !constraint.other.is_some_and(|other| is_inside(other) && is_inside(constraint.own)) {
                    let arm = point.embedding.interpolate(&island.pieces[point.piece].positions) + offset(point.piece);
                    let impulse = spring.bias_impulse
                        - spring.stiffness * relative_velocity(constraint, &self.starts, &self.velocities);
                    inertia.add_point_mass(spring.stiffness, arm);
                    missing_momentum = missing_momentum + SpatialVector::from_impulse(impulse * sign, arm);
                }
            }
        }
        let correction = inertia.inverse().times(missing_momentum);
        for &index in group {
            let nodes = island.pieces[index].positions.iter().zip(&mut self.velocities[self.starts[index]..]);
            nodes.for_each(|(position, velocity)| *velocity += correction.at_offset(position + offset(index)));
        }
    }
}
