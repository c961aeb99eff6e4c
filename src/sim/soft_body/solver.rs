//! One implicit step for pieces that touch each other, by conjugate gradients.
//!
//! Each node is scaled by its own block, which is Koschier's scaling by support. Each piece's rigid motion is solved
//! for directly, so momentum is kept however early the iteration stops. The free rigid bodies that they touch are
//! unknowns too, or a contact could be no stiffer than such a body is heavy.

use bevy::math::{Mat3A, Vec3A};

use super::body::SoftBody;
use super::penalty::{ConstraintPoint, PenaltyConstraint, Spring};
use super::spatial_inertia::SpatialInertia;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::params::MAX_SPEED;

/// Contacts open, close and slip between solves, of which there are at most this many.
const ROUNDS: usize = 3;
const ITERATIONS: usize = 40;
/// A solve ends at this share of the error that it began with, or at this error in m/s.
const RELATIVE: f32 = 0.02;
const ABSOLUTE: f32 = 1e-4;

#[derive(Default)]
pub(crate) struct ImplicitSolver {
    /// Where each piece's nodes start in the vectors, and last where the rigid bodies do. Each of those has two
    /// entries: the velocity and the spin that it gains.
    starts: Vec<usize>,
    springs: Vec<Spring>,
    /// The springs that act, by their indices.
    closed: Vec<usize>,
    scales: Vec<Mat3A>,
    mobilities: Vec<SpatialInertia>,
    rigid_mobilities: Vec<SpatialInertia>,
    velocities: Vec<Vec3A>,
    residual: Vec<Vec3A>,
    smoothed: Vec<Vec3A>,
    direction: Vec<Vec3A>,
    product: Vec<Vec3A>,
}

/// Two measures of a step's first error, as twice its energy. The lesser counts, since the preconditioner can overrate
/// a crumb's error a thousand times, and the solve would then end before it had begun.
struct Progress {
    estimated: f32,
    removed: f32,
}

/// The pieces in one step, which have been [assembled](SoftBody::assemble).
#[derive(Clone, Copy)]
struct Island<'a> {
    pieces: &'a [SoftBody],
    members: &'a [usize],
    bodies: &'a [SpatialInertia],
    links: &'a [PenaltyConstraint],
}

impl<'a> Island<'a> {
    fn iter(self) -> impl Iterator<Item = (usize, &'a SoftBody)> {
        self.members.iter().map(|&member| (member, &self.pieces[member]))
    }
}

fn slip(link: &PenaltyConstraint, starts: &[usize], velocities: &[Vec3A]) -> Vec3A {
    let own = link.sides().map(|(spot, sign)| spot.anchor.read(&velocities[starts[spot.piece]..]) * sign).sum();
    link.rigid.map_or(own, |spot| own - rigid_entry(starts, velocities, spot.body).at(spot.lever))
}

fn rigid_entry(starts: &[usize], vector: &[Vec3A], body: usize) -> SpatialVector {
    let at = starts[starts.len() - 1] + 2 * body;
    SpatialVector::new(vector[at], vector[at + 1])
}

fn set_rigid_entry(starts: &[usize], vector: &mut [Vec3A], body: usize, value: SpatialVector) {
    let at = starts[starts.len() - 1] + 2 * body;
    (vector[at], vector[at + 1]) = (value.linear, value.angular);
}

fn strike(link: &PenaltyConstraint, starts: &[usize], impulses: &mut [Vec3A], impulse: Vec3A) {
    link.sides().for_each(|(spot, sign)| spot.anchor.spread(&mut impulses[starts[spot.piece]..], impulse * sign));
    if let Some(spot) = link.rigid {
        let sum = rigid_entry(starts, impulses, spot.body) - SpatialVector::acting(impulse, spot.lever);
        set_rigid_entry(starts, impulses, spot.body, sum);
    }
}

fn dot(a: &[Vec3A], b: &[Vec3A]) -> f32 {
    a.iter().zip(b).map(|(a, b)| *a * *b).sum::<Vec3A>().element_sum()
}

impl ImplicitSolver {
    /// Moves the `members` of the `pieces`, and leaves each link's impulse in it. Counts the iterations.
    pub fn step(
        &mut self,
        pieces: &mut [SoftBody],
        members: &[usize],
        bodies: &[SpatialInertia],
        links: &mut [PenaltyConstraint],
        dt: f32,
    ) -> usize {
        let island = Island { pieces, members, bodies, links };
        self.starts.resize(pieces.len() + 1, 0);
        self.velocities.clear();
        for (index, piece) in island.iter() {
            self.starts[index] = self.velocities.len();
            self.velocities.extend(&piece.velocities);
        }
        self.starts[pieces.len()] = self.velocities.len();
        self.velocities.resize(self.velocities.len() + 2 * bodies.len(), Vec3A::ZERO);
        for vector in [&mut self.residual, &mut self.smoothed, &mut self.direction, &mut self.product] {
            vector.resize(self.velocities.len(), Vec3A::ZERO);
        }
        self.springs.clear();
        let (mut progress, mut iterations) = (None, 0);
        for _ in 0..ROUNDS {
            if self.linearise(links) || progress.is_none() {
                self.precondition(island);
                iterations += self.solve(island, &mut progress);
            }
        }
        members.iter().for_each(|&member| pieces[member].contact_inertia = SpatialInertia::ZERO);
        for &link in self.closed.iter().filter(|&&link| links[link].other.is_none()) {
            let (ConstraintPoint { piece, anchor }, share) =
                (links[link].own, links[link].rigid.map_or(1.0, |it| it.contact_inertia));
            let SoftBody { contact_inertia: backing, positions, centre, .. } = &mut pieces[piece];
            backing.add(self.springs[link].resistance * share, anchor.read(positions) - *centre);
        }
        let island = Island { pieces, members, bodies, links };
        members.chunks(1).filter(|_| members.len() > 1).for_each(|one| self.balance(island, one, dt));
        self.balance(island, members, dt);
        if !bodies.is_empty() {
            self.settle_bodies(island);
            self.balance(island, members, dt);
        }
        let is_finite = dot(&self.velocities, &self.velocities).is_finite();
        for (link, spring) in links.iter_mut().zip(&self.springs) {
            let impulse = spring.push - spring.resistance * slip(link, &self.starts, &self.velocities);
            link.impulse = if is_finite { impulse } else { Vec3A::ZERO };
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

    /// Renews the springs, and says so, if any has changed much.
    fn linearise(&mut self, links: &[PenaltyConstraint]) -> bool {
        let spring = |link: &PenaltyConstraint| link.spring(slip(link, &self.starts, &self.velocities));
        let differs = |(link, old): (&PenaltyConstraint, &Spring)| {
            let new = spring(link).grip;
            (new - old.grip).abs() > 0.2 * new.max(old.grip)
        };
        let has_changed = self.springs.is_empty() || links.iter().zip(&self.springs).any(differs);
        if has_changed {
            self.springs.clear();
            self.springs.extend(links.iter().map(spring));
            self.closed.clear();
            self.closed.reserve(links.len());
            self.closed.extend((0..links.len()).filter(|&link| self.springs[link].grip > 0.0));
        }
        has_changed && !links.is_empty()
    }

    fn precondition(&mut self, island: Island) {
        self.scales.clear();
        self.mobilities.resize(island.pieces.len(), SpatialInertia::ZERO);
        for (index, piece) in island.iter() {
            self.scales.extend(piece.elements.rows[..piece.positions.len()].iter().map(|&entry| piece.blocks[entry]));
            self.mobilities[index] = SpatialInertia::ZERO;
            let spread = piece.spread * piece.elasticity.density + Mat3A::IDENTITY * piece.strain_inertia;
            self.mobilities[index].add_body(piece.mass(), piece.centre, spread);
        }
        self.rigid_mobilities.clear();
        self.rigid_mobilities.extend(island.bodies);
        for &link in &self.closed {
            let resistance = self.springs[link].resistance;
            if let Some(spot) = island.links[link].rigid {
                self.rigid_mobilities[spot.body].add(resistance, spot.lever);
            }
            for (ConstraintPoint { piece, anchor }, _) in island.links[link].sides() {
                self.mobilities[piece].add(resistance, anchor.read(&island.pieces[piece].positions));
                anchor.each(|node, weight| self.scales[self.starts[piece] + node] += resistance * (weight * weight));
            }
        }
        island.members.iter().for_each(|&member| self.mobilities[member] = self.mobilities[member].inverse());
        self.rigid_mobilities.iter_mut().for_each(|mobility| *mobility = mobility.inverse());
        for scale in &mut self.scales {
            // The determinant of a crumb's block would underflow.
            let unit = scale.diagonal().max_element().max(1e-30).recip();
            *scale = Some((*scale * unit).inverse() * unit).filter(Mat3A::is_finite).unwrap_or(Mat3A::ZERO);
        }
    }

    /// The matrix times the direction.
    fn multiply(&mut self, island: Island) {
        for (index, piece) in island.iter() {
            piece.multiply(&self.direction[self.starts[index]..], &mut self.product[self.starts[index]..]);
        }
        for (body, inertia) in island.bodies.iter().enumerate() {
            let momentum = inertia.times(rigid_entry(&self.starts, &self.direction, body));
            set_rigid_entry(&self.starts, &mut self.product, body, momentum);
        }
        for &index in &self.closed {
            let link = &island.links[index];
            let impulse = self.springs[index].resistance * slip(link, &self.starts, &self.direction);
            strike(link, &self.starts, &mut self.product, impulse);
        }
    }

    /// Gives twice the energy of the error, as far as the preconditioner knows it.
    fn smooth(&mut self, island: Island) -> f32 {
        for (index, piece) in island.iter() {
            let nodes = piece.positions.iter().zip(&self.residual[self.starts[index]..]);
            let total = nodes
                .clone()
                .fold(SpatialVector::default(), |sum, (&lever, &it)| sum + SpatialVector::acting(it, lever));
            let (whole, start) = (self.mobilities[index].times(total), self.starts[index]);
            for (((&lever, &residual), scale), smoothed) in
                nodes.zip(&self.scales[start..]).zip(&mut self.smoothed[start..])
            {
                *smoothed = *scale * residual + whole.at(lever);
            }
        }
        for (body, mobility) in self.rigid_mobilities.iter().enumerate() {
            let velocity = mobility.times(rigid_entry(&self.starts, &self.residual, body));
            set_rigid_entry(&self.starts, &mut self.smoothed, body, velocity);
        }
        dot(&self.residual, &self.smoothed)
    }

    fn solve(&mut self, island: Island, progress: &mut Option<Progress>) -> usize {
        self.direction.copy_from_slice(&self.velocities);
        self.multiply(island);
        let impulses = island.iter().flat_map(|(_, piece)| &piece.impulses).chain(std::iter::repeat(&Vec3A::ZERO));
        self.residual.iter_mut().zip(impulses.zip(&self.product)).for_each(|(it, (given, met))| *it = given - met);
        for &link in &self.closed {
            strike(&island.links[link], &self.starts, &mut self.residual, self.springs[link].push);
        }
        let mut error = self.smooth(island);
        let mass: f32 = island.iter().map(|(_, piece)| piece.mass()).sum();
        let Progress { estimated, removed } = progress.get_or_insert(Progress { estimated: error, removed: 0.0 });
        self.direction.copy_from_slice(&self.smoothed);
        for iteration in 0..ITERATIONS {
            if error <= (RELATIVE.powi(2) * estimated.min(*removed)).max(ABSOLUTE.powi(2) * mass) {
                return iteration;
            }
            self.multiply(island);
            let stride = error / dot(&self.direction, &self.product);
            if !(stride > 0.0 && stride.is_finite()) {
                return iteration;
            }
            *removed += stride * error;
            self.velocities.iter_mut().zip(&self.direction).for_each(|(it, way)| *it += way * stride);
            self.residual.iter_mut().zip(&self.product).for_each(|(it, met)| *it -= met * stride);
            let last = std::mem::replace(&mut error, self.smooth(island));
            self.direction.iter_mut().zip(&self.smoothed).for_each(|(it, new)| *it = new + *it * (error / last));
        }
        ITERATIONS
    }

    /// Solves each rigid body exactly against the pieces as they now move, and fixes its links' impulses there. What
    /// error the iteration has left would else fling a light body, since its contacts are far stiffer than it is heavy.
    fn settle_bodies(&mut self, island: Island) {
        for (body, inertia) in island.bodies.iter().enumerate() {
            let links = self.closed.iter().filter_map(|&link| Some((link, island.links[link].rigid?)));
            let links = links.filter(|(_, spot)| spot.body == body);
            let impulse = |link: usize, spring: Spring, velocities: &[Vec3A]| {
                spring.push - spring.resistance * slip(&island.links[link], &self.starts, velocities)
            };
            let gain = rigid_entry(&self.starts, &self.velocities, body);
            let excess = links.clone().fold(inertia.times(gain), |sum, (link, spot)| {
                sum + SpatialVector::acting(impulse(link, self.springs[link], &self.velocities), spot.lever)
            });
            set_rigid_entry(&self.starts, &mut self.velocities, body, gain - self.rigid_mobilities[body].times(excess));
            for (link, _) in links {
                let spring = &mut self.springs[link];
                (spring.push, spring.resistance) = (impulse(link, *spring, &self.velocities), Mat3A::ZERO);
            }
        }
    }

    /// Moves a group as one, so that it gains just the momenta that gravity and the links from outside it give.
    fn balance(&mut self, island: Island, group: &[usize], dt: f32) {
        let (mut inertia, mut owed) = (SpatialInertia::ZERO, SpatialVector::default());
        let offset = |piece: usize| island.pieces[piece].origin - island.pieces[group[0]].origin;
        for &index in group {
            let piece = &island.pieces[index];
            inertia.add_body(piece.mass(), piece.centre + offset(index), piece.spread * piece.elasticity.density);
            let fall = Vec3A::from(piece.elasticity.gravity) * dt;
            let solved = piece.velocities.iter().zip(&self.velocities[self.starts[index]..]);
            owed = owed + piece.momenta(solved.map(|(before, solved)| before - solved + fall), offset(index));
            owed = owed
                + piece.absorbed_load
                + SpatialVector::new(Vec3A::ZERO, offset(index).cross(piece.absorbed_load.linear));
        }
        let is_whole = group.len() == island.members.len();
        for (link, spring) in self.closed.iter().map(|&link| (&island.links[link], self.springs[link])) {
            let is_inside = |spot: ConstraintPoint| is_whole || spot.piece == group[0];
            for (spot, sign) in link.sides().filter(|&(spot, _)| is_inside(spot)) {
                if !link.other.is_some_and(|other| is_inside(other) && is_inside(link.own)) {
                    let lever = spot.anchor.read(&island.pieces[spot.piece].positions) + offset(spot.piece);
                    let impulse = spring.push - spring.resistance * slip(link, &self.starts, &self.velocities);
                    inertia.add(spring.resistance, lever);
                    owed = owed + SpatialVector::acting(impulse * sign, lever);
                }
            }
        }
        let motion = inertia.inverse().times(owed);
        for &index in group {
            let nodes = island.pieces[index].positions.iter().zip(&mut self.velocities[self.starts[index]..]);
            nodes.for_each(|(position, velocity)| *velocity += motion.at(position + offset(index)));
        }
    }
}
