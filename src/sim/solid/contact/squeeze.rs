//! Solves the contacts of a squeezed body directly, after the sequential impulses of each subcycle in `Integrate`.
//!
//! Each iteration of sequential impulses passes only a light body's own momentum through it, so under a heavy body they
//! need as many iterations as the mass ratio. Between boundaries that leave no room they grow without bound, until one
//! side lets go and the other ejects the body. Both cases show as large impulses that cancel on one body.
//!
//! For such a body, each closed contact becomes a very stiff damper, and the velocities come from a skyline Cholesky
//! solve inside an active-set loop, which the mass ratio does not hinder. Dampers only dissipate energy, and they
//! resolve conflicting constraints by least squares. The result replaces those contacts' impulses.

use bevy::math::{DMat3, DVec3, Mat3A, Vec3A};

use super::block_pin;
use super::constraint::{BodyAnchor, Contact, ContactBodies, ContactTarget, Subcycle};
use crate::math::skyline::Skyline;
use crate::math::spatial_vector::SpatialVector;
use crate::math::union_find::UnionFind;
use crate::sim::solid::particle::ParticleHandle;
use crate::sim::tuning::{
    MAX_SQUEEZE_ENTRIES_PER_CONTACT, MAX_SQUEEZE_ITERATIONS, SQUEEZE_SPEED_THRESHOLD, SQUEEZE_STIFFNESS,
    SQUEEZE_TOLERANCE,
};

/// Something that a contact moves as a whole.
#[derive(Clone, Copy)]
enum Participant {
    /// An elastic particle.
    Particle(ParticleHandle),
    /// A rigid cluster, by the index of its solid body and its own index there.
    Cluster(usize, usize),
    /// A coupled rigid body, by its index.
    Body(usize),
}

/// One side of a contact.
#[derive(Clone, Copy)]
struct Side {
    participant: Participant,
    /// A unique number for the participant: the slot of its first particle, or a rigid body's index counted on from the
    /// last slot.
    id: usize,
    /// The sign with which this side gets the contact's impulse.
    sign: f32,
    /// The solid particle at the point of contact.
    particle: ParticleHandle,
}

/// The sums of the contacts' impulses on one participant.
#[derive(Clone, Copy, Default)]
struct ImpulseBalance {
    /// The vector sum of the impulses, in N·s.
    net: Vec3A,
    /// The sum of the impulses' magnitudes, in N·s. A contact counts with its warm start if that was larger.
    gross: f32,
    is_squeezed: bool,
    /// The participant's index among the nodes, if it is in the direct solve.
    node: Option<u32>,
}

/// A participant in the direct solve. Its unknowns are its change of velocity, scaled so that its mass matrix is the
/// identity.
struct Node {
    participant: Participant,
    /// The participant's [`Side::id`].
    id: usize,
    /// The mass, in kg.
    mass: f32,
    /// The factors L of the inverse mass matrix and of the inverse inertia tensor, each of which is L·Lᵀ.
    inverse_mass_factors: [DMat3; 2],
    /// The connected group of nodes that this one is solved with.
    group: usize,
    /// The index of the node's first unknown.
    first_unknown: usize,
    /// The first column in the node's rows of the matrix: the lowest unknown of itself or any node in contact with it.
    first_column: usize,
    /// The impulse in N·s and the angular impulse in N·m·s that the direct solve adds to those already applied.
    delta_impulse: [DVec3; 2],
}

impl Node {
    /// The number of degrees of freedom.
    fn degrees_of_freedom(&self) -> usize {
        if matches!(self.participant, Participant::Particle(_)) { 3 } else { 6 }
    }
}

/// A contact in the direct solve.
struct Damper {
    /// The index of the contact.
    contact: usize,
    /// For each side that can move: its node, the sign of its impulse, and the offset from its centre of mass in m.
    ends: [Option<(usize, f64, DVec3)>; 2],
    /// The connected group of nodes that the damper acts on.
    group: usize,
    /// The contact patch, whose contacts slide or stick together: those between two nodes, or between one node and one
    /// face of a collider.
    patch: ([Option<usize>; 2], Option<(u32, usize)>),
    /// The relative velocity less its target that the contact would have if the group had no impulses, in m/s.
    free_velocity_error: DVec3,
    /// Whether the contact is in the active set.
    is_closed: bool,
    /// The tangential impulse per unit of sliding speed, in kg.
    drag: f64,
    /// The relative velocity less its target after the last solve, in m/s.
    velocity_error: DVec3,
    /// The impulse from the last solve, in N·s.
    impulse: DVec3,
}

/// The buffers of the direct solve.
#[derive(Default)]
pub(crate) struct SqueezeSolver {
    /// The magnitude of each contact's warm-start impulse in this subcycle, in N·s.
    warm_start_impulses: Vec<f32>,
    /// The sums of the impulses on each participant, indexed by [`Side::id`].
    balances: Vec<ImpulseBalance>,
    /// The ids whose sums are in use, and must be reset after the solve.
    active_ids: Vec<usize>,
    nodes: Vec<Node>,
    dampers: Vec<Damper>,
    groups: UnionFind,
    /// The nodes of the group that is being solved, lightest first.
    order: Vec<usize>,
    matrix: Skyline,
    /// The right-hand side before a solve, and the solution after it.
    unknowns: Vec<f64>,
}

/// The sides of a contact that can move. Liquid takes no part in the direct solve, so a contact with it has none.
#[inline]
fn sides(contact: &Contact, bodies: &ContactBodies) -> [Option<Side>; 2] {
    let solid_side = |particle @ (solid_index, index): ParticleHandle, sign: f32| {
        let solid = &bodies.solids[solid_index];
        let (participant, index) = match solid.cluster(index) {
            Some((cluster, _)) => (Participant::Cluster(solid_index, cluster), solid.clusters[cluster].members[0].0),
            None => (Participant::Particle(particle), index),
        };
        Side { participant, id: solid.slots[index] as usize, sign, particle }
    };
    let other = match (contact.target, contact.anchor) {
        (ContactTarget::Liquid(_), _) => return [None; 2],
        (ContactTarget::Particle(other), _) => Some(solid_side(other, -1.0)),
        (_, Some(BodyAnchor { body, .. })) => {
            let id = bodies.liquid.positions.len() + body as usize;
            Some(Side { participant: Participant::Body(body as usize), id, sign: -1.0, particle: contact.own })
        }
        _ => None,
    };
    [Some(solid_side(contact.own, 1.0)), other]
}

impl Side {
    /// The participant's inverse mass, in 1/kg. A rigid body that can only rotate counts with a bound on its inverse
    /// effective mass at the contact, and one that cannot move at all has zero.
    #[inline]
    fn inverse_mass(self, contact: &Contact, bodies: &ContactBodies) -> f32 {
        match self.participant {
            Participant::Particle((solid, index)) => bodies.solids[solid].members[index].inverse_mass,
            Participant::Cluster(solid, cluster) => bodies.solids[solid].clusters[cluster].inverse_mass,
            Participant::Body(body) => match bodies.rigid_bodies[body].inverse_mass_bound(Vec3A::ZERO) {
                0.0 => bodies.rigid_bodies[body].inverse_mass_bound(self.offset(contact, bodies)),
                inverse_mass => inverse_mass,
            },
        }
    }

    /// The offset from the participant's centre of mass to the contact, in m.
    fn offset(self, contact: &Contact, bodies: &ContactBodies) -> Vec3A {
        match self.participant {
            Participant::Particle(_) => Vec3A::ZERO,
            Participant::Cluster(solid_index, cluster) => {
                let solid = &bodies.solids[solid_index];
                solid.cluster(self.particle.1).map_or(Vec3A::ZERO, |(_, rest)| solid.clusters[cluster].rotation * rest)
            }
            Participant::Body(_) => contact.anchor.map_or(Vec3A::ZERO, |anchor| anchor.offset.into()),
        }
    }

    /// A node for the participant, with no group or unknowns yet.
    fn node(self, inverse_mass: f32, bodies: &ContactBodies) -> Node {
        let uniform = Mat3A::IDENTITY * inverse_mass;
        let inverses = match self.participant {
            Participant::Particle(_) => [uniform, Mat3A::ZERO],
            Participant::Cluster(solid, cluster) => [uniform, bodies.solids[solid].clusters[cluster].inverse_inertia],
            Participant::Body(body) => block_pin::inverse_masses(&bodies.rigid_bodies[body]),
        };
        let (Self { participant, id, .. }, mass) = (self, inverse_mass.recip());
        Node {
            participant,
            id,
            mass,
            inverse_mass_factors: inverses.map(cholesky_factor),
            group: 0,
            first_unknown: 0,
            first_column: 0,
            delta_impulse: [DVec3::ZERO; 2],
        }
    }
}

/// A factor L of a positive semi-definite matrix L·Lᵀ, by Cholesky factorisation with pivoting.
fn cholesky_factor(matrix: Mat3A) -> DMat3 {
    let mut remainder = bevy::math::Mat3::from(matrix).as_dmat3();
    let noise = 1e-7 * remainder.diagonal().max_element();
    let [x, y, z] = [(); 3].map(|()| {
        let (pivot, size) = (remainder.diagonal().max_position(), remainder.diagonal().max_element());
        let column = if size > noise { remainder.col(pivot) / size.sqrt() } else { DVec3::ZERO };
        remainder -= DMat3::from_cols(column * column.x, column * column.y, column * column.z);
        column
    });
    DMat3::from_cols(x, y, z)
}

impl SqueezeSolver {
    /// Records the warm-start impulses. Call it before a subcycle's sequential impulses. A warm start that they fail to
    /// take back is as harmful as a squeeze.
    pub fn record_warm_start(&mut self, contacts: &[Contact]) {
        self.warm_start_impulses.clear();
        self.warm_start_impulses.extend(contacts.iter().map(|contact| contact.impulse.length()));
    }

    /// Finds the squeezed bodies, and solves each group of them whose contacts have not converged. Call it after a
    /// subcycle's sequential impulses.
    pub fn solve(&mut self, contacts: &mut [Contact], bodies: &mut ContactBodies, subcycle: Subcycle) {
        if self.find_squeezed(contacts, bodies, SQUEEZE_SPEED_THRESHOLD * subcycle.gravity_speed_scale) {
            self.build_dampers(contacts, bodies);
            let mut dampers = std::mem::take(&mut self.dampers);
            let tolerance = SQUEEZE_TOLERANCE * subcycle.gravity_speed_scale;
            for group in dampers.chunk_by_mut(|a, b| a.group == b.group) {
                if group.iter().any(|it| contacts[it.contact].residual(bodies) > tolerance) && self.lay_out(group) {
                    self.solve_group(
                        group,
                        contacts,
                        bodies,
                        tolerance.into(),
                        subcycle.max_depenetration_speed().into(),
                    );
                }
            }
            self.dampers = dampers;
        }
        self.active_ids.drain(..).for_each(|id| self.balances[id] = ImpulseBalance::default());
    }

    /// Marks the participants that are squeezed, and returns whether there are any.
    ///
    /// Elastic particles have similar masses, so one counts only where a rigid cluster or a rigid body presses on it.
    fn find_squeezed(&mut self, contacts: &[Contact], bodies: &ContactBodies, min_speed: f32) -> bool {
        self.balances.resize(bodies.liquid.positions.len() + bodies.rigid_bodies.len(), ImpulseBalance::default());
        let active =
            || contacts.iter().zip(&self.warm_start_impulses).filter(|it| *it.1 > 0.0 || it.0.impulse != Vec3A::ZERO);
        for (contact, warm_start) in active() {
            let size = warm_start.max(contact.impulse.length());
            for side in sides(contact, bodies).into_iter().flatten() {
                let balance = &mut self.balances[side.id];
                self.active_ids.extend((balance.gross == 0.0).then_some(side.id));
                (balance.net, balance.gross) = (balance.net + contact.impulse * side.sign, balance.gross + size);
            }
        }
        let mut any = false;
        for (contact, _) in active() {
            let sides = sides(contact, bodies).into_iter().flatten();
            if sides.clone().any(|side| !matches!(side.participant, Participant::Particle(_))) {
                for side in sides {
                    let balance = &mut self.balances[side.id];
                    let cancelled = balance.gross - balance.net.length();
                    // Several pins on one rigid cluster also converge slowly, and the physics engine of the rigid body
                    // that carries them would feed the error back.
                    let is_joint = contact.is_pin()
                        && contact.anchor.is_some()
                        && matches!(side.participant, Participant::Cluster(..));
                    balance.is_squeezed |= is_joint || cancelled * side.inverse_mass(contact, bodies) > min_speed;
                    any |= balance.is_squeezed;
                }
            }
        }
        any
    }

    /// Makes a damper of every contact of a squeezed participant, and sorts the dampers by connected group and by
    /// patch.
    fn build_dampers(&mut self, contacts: &[Contact], bodies: &ContactBodies) {
        self.nodes.clear();
        self.dampers.clear();
        for (index, contact) in contacts.iter().enumerate() {
            let sides = sides(contact, bodies);
            if !sides.iter().flatten().any(|side| self.balances[side.id].is_squeezed) {
                continue;
            }
            let ends = sides.map(|side| {
                let (side, inverse_mass) =
                    side.map(|it| (it, it.inverse_mass(contact, bodies))).filter(|it| it.1 > 0.0)?;
                let node = *self.balances[side.id].node.get_or_insert_with(|| {
                    self.active_ids.push(side.id);
                    self.nodes.push(side.node(inverse_mass, bodies));
                    self.nodes.len() as u32 - 1
                });
                Some((node as usize, side.sign.into(), side.offset(contact, bodies).as_dvec3()))
            });
            let face = match contact.target {
                ContactTarget::Boundary { collider, normal, .. } => Some((collider, normal.abs().max_position())),
                _ => None,
            };
            let (free_velocity_error, velocity_error, impulse) = (DVec3::ZERO, DVec3::ZERO, DVec3::ZERO);
            self.dampers.push(Damper {
                contact: index,
                ends,
                group: 0,
                patch: (ends.map(|end| end.map(|it| it.0)), face),
                free_velocity_error,
                is_closed: false,
                drag: 0.0,
                velocity_error,
                impulse,
            });
        }
        self.groups.reset(self.nodes.len());
        for damper in &self.dampers {
            if let [Some(a), Some(b)] = damper.ends {
                self.groups.union(a.0, b.0);
            }
        }
        self.nodes.iter_mut().enumerate().for_each(|(index, node)| node.group = self.groups.find(index));
        for damper in &mut self.dampers {
            damper.group = damper.ends[0].map_or(0, |(node, ..)| self.nodes[node].group);
        }
        self.dampers.sort_unstable_by_key(|damper| (damper.group, damper.patch, damper.contact));
    }

    /// Numbers a group's unknowns and lays out their skyline matrix. Returns whether it is small enough to solve.
    fn lay_out(&mut self, dampers: &[Damper]) -> bool {
        let Self { nodes, order, .. } = self;
        order.clear();
        order.extend(dampers.iter().flat_map(|damper| damper.ends.into_iter().flatten().map(|end| end.0)));
        // The heaviest nodes touch the most others and so have the longest rows, which cost least at the end.
        order.sort_unstable_by_key(|&node| (nodes[node].mass.to_bits(), nodes[node].id));
        order.dedup();
        let mut count = 0;
        for &node in &*order {
            (nodes[node].first_unknown, nodes[node].first_column) = (count, count);
            count += nodes[node].degrees_of_freedom();
        }
        for damper in dampers {
            if let [Some((a, ..)), Some((b, ..))] = damper.ends {
                let first = nodes[a].first_unknown.min(nodes[b].first_unknown);
                [a, b].into_iter().for_each(|node| nodes[node].first_column = nodes[node].first_column.min(first));
            }
        }
        self.unknowns.resize(count, 0.0);
        let rows = order
            .iter()
            .flat_map(|&node| std::iter::repeat_n(nodes[node].first_column, nodes[node].degrees_of_freedom()));
        self.matrix.set_profile(rows) <= MAX_SQUEEZE_ENTRIES_PER_CONTACT * dampers.len()
    }

    /// Solves one group, and replaces its contacts' impulses with the result unless that is not finite. `tolerance` and
    /// the depenetration limit `max_speed` are in m/s.
    fn solve_group(
        &mut self,
        dampers: &mut [Damper],
        contacts: &mut [Contact],
        bodies: &mut ContactBodies,
        tolerance: f64,
        max_speed: f64,
    ) {
        let max_mass = f64::from(self.order.last().map_or(0.0, |&node| self.nodes[node].mass));
        let stiffness = SQUEEZE_STIFFNESS * max_mass;
        for damper in &mut *dampers {
            let contact = &contacts[damper.contact];
            let velocity_error = contact.velocity_error(bodies);
            damper.is_closed =
                contact.is_pin() || contact.impulse != Vec3A::ZERO || velocity_error.dot(contact.normal) < 0.0;
            (damper.free_velocity_error, damper.impulse) = (velocity_error.as_dvec3(), contact.impulse.as_dvec3());
            damper.drag =
                if contact.is_pin() || contact.friction + contact.max_adhesion_impulse > 0.0 { stiffness } else { 0.0 };
        }
        // The impulses so far are taken back in double precision, since they can be huge and yet almost cancel.
        self.sum_impulses(dampers, -1.0);
        for damper in &mut *dampers {
            for (node, sign, offset) in damper.ends.into_iter().flatten() {
                let Node { inverse_mass_factors: factors, delta_impulse: impulse_change, .. } = &self.nodes[node];
                let [linear, angular] =
                    [0, 1].map(|part| factors[part] * (factors[part].transpose() * impulse_change[part]));
                damper.free_velocity_error += (linear + angular.cross(offset)) * sign;
            }
        }
        self.solve_active_set(dampers, contacts, max_mass, tolerance);
        // Undoing an overlap against a great force would take unbounded work, which a wedge would turn into speed. If
        // the work is too great, solve again without depenetration.
        let depenetration_velocity = |damper: &Damper| contacts[damper.contact].depenetration_velocity().as_dvec3();
        if dampers.iter().map(|it| it.impulse.dot(depenetration_velocity(it))).sum::<f64>()
            > max_mass * max_speed * max_speed
        {
            dampers.iter_mut().for_each(|damper| damper.free_velocity_error += depenetration_velocity(damper));
            self.solve_active_set(dampers, contacts, max_mass, tolerance);
        }
        if !dampers.iter().all(|damper| damper.impulse.as_vec3a().is_finite()) {
            return;
        }
        self.sum_impulses(dampers, 1.0);
        dampers.iter().for_each(|damper| contacts[damper.contact].impulse = damper.impulse.as_vec3a());
        for node in self.order.iter().map(|&node| &self.nodes[node]) {
            let [linear, angular] = node.delta_impulse.map(|part| part.as_vec3a());
            match node.participant {
                Participant::Particle((solid, index)) => bodies.solids[solid].apply_impulse(index, linear),
                Participant::Cluster(solid, cluster) => {
                    bodies.solids[solid].clusters[cluster].apply_spatial_impulse(linear, angular)
                }
                Participant::Body(body) => bodies.rigid_bodies[body].apply_impulse(SpatialVector::new(linear, angular)),
            }
        }
    }

    /// Alternates linear solves with updates of the active set and the friction, until those stop changing.
    fn solve_active_set(&mut self, dampers: &mut [Damper], contacts: &[Contact], max_mass: f64, tolerance: f64) {
        for solves in 1..=MAX_SQUEEZE_ITERATIONS {
            self.solve_dampers(dampers, contacts, SQUEEZE_STIFFNESS * max_mass);
            let may_open = 2 * solves <= MAX_SQUEEZE_ITERATIONS;
            let patches = dampers.chunk_by_mut(|a, b| a.patch == b.patch);
            if patches
                .map(|patch| update_active_set(patch, contacts, max_mass, tolerance, may_open))
                .filter(|&it| it)
                .count()
                == 0
            {
                break;
            }
        }
    }

    /// Adds `factor` times each damper's impulse to its nodes.
    fn sum_impulses(&mut self, dampers: &[Damper], factor: f64) {
        for damper in dampers {
            for (node, sign, offset) in damper.ends.into_iter().flatten() {
                let ([linear, angular], impulse) =
                    (&mut self.nodes[node].delta_impulse, damper.impulse * (sign * factor));
                (*linear, *angular) = (*linear + impulse, *angular + offset.cross(impulse));
            }
        }
    }

    /// Runs one linear solve with the present active set and drags, and writes each damper's velocity error and
    /// impulse.
    fn solve_dampers(&mut self, dampers: &mut [Damper], contacts: &[Contact], stiffness: f64) {
        let Self { nodes, matrix, unknowns, .. } = self;
        // The damper's Jacobian: each unknown that it depends on, with the relative velocity that a unit of it causes.
        let columns = |damper: &Damper| {
            let (mut columns, mut count) = ([(0, DVec3::ZERO); 12], 0);
            for (node, sign, offset) in damper.ends.into_iter().flatten() {
                let node @ Node { inverse_mass_factors: [linear, angular], first_unknown: first, .. } = &nodes[node];
                for axis in 0..node.degrees_of_freedom() {
                    let velocity = if axis < 3 { linear.col(axis) } else { angular.col(axis - 3).cross(offset) };
                    (columns[count], count) = ((first + axis, velocity * sign), count + 1);
                }
            }
            (columns, count)
        };
        let resistance = |damper: &Damper, velocity: DVec3| {
            let normal = contacts[damper.contact].normal.as_dvec3();
            velocity * damper.drag + normal * (velocity.dot(normal) * (stiffness - damper.drag))
        };
        // An adhesive contact that has opened pulls with the greatest impulse that it can bear.
        let adhesion_impulse = |damper: &Damper| {
            (contacts[damper.contact].normal * -contacts[damper.contact].max_adhesion_impulse).as_dvec3()
        };
        matrix.set_identity();
        unknowns.fill(0.0);
        for damper in dampers.iter().filter(|it| it.is_closed || contacts[it.contact].max_adhesion_impulse > 0.0) {
            let (columns, count) = columns(damper);
            let impulse = if damper.is_closed {
                -resistance(damper, damper.free_velocity_error)
            } else {
                adhesion_impulse(damper)
            };
            for &(row, velocity) in &columns[..count] {
                unknowns[row] += velocity.dot(impulse);
                let resisted = resistance(damper, velocity);
                for &(column, other) in columns[..count].iter().filter(|it| damper.is_closed && it.0 <= row) {
                    matrix.add(row, column, resisted.dot(other));
                }
            }
        }
        matrix.solve(unknowns);
        for damper in dampers {
            let (columns, count) = columns(damper);
            damper.velocity_error = columns[..count]
                .iter()
                .fold(damper.free_velocity_error, |sum, &(row, velocity)| sum + velocity * unknowns[row]);
            damper.impulse =
                if damper.is_closed { -resistance(damper, damper.velocity_error) } else { adhesion_impulse(damper) };
        }
    }
}

/// Updates one patch after a solve, and returns whether another solve is needed.
///
/// It opens the dampers that pull harder than adhesion allows, closes those that would be penetrated, and sets each
/// drag to give Coulomb friction at the last sliding speed.
fn update_active_set(
    dampers: &mut [Damper],
    contacts: &[Contact],
    max_mass: f64,
    tolerance: f64,
    may_open: bool,
) -> bool {
    // A contact's friction impulse, and the greatest that Coulomb's law and adhesion allow.
    let friction = |damper: &Damper| {
        let contact = &contacts[damper.contact];
        let (normal_impulse, max_adhesion) =
            (damper.impulse.dot(contact.normal.as_dvec3()), f64::from(contact.max_adhesion_impulse));
        let friction_impulse = damper.impulse - contact.normal.as_dvec3() * normal_impulse;
        (friction_impulse.length(), f64::from(contact.friction) * normal_impulse.max(0.0) + max_adhesion)
    };
    let frictions = dampers.iter().filter(|it| !contacts[it.contact].is_pin()).map(friction);
    let (friction_impulse, max_friction) = frictions.fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    // A damper that sticks hardly slides, so its drag would take many solves to fall when the whole patch must slide.
    let breakaway_speed = (friction_impulse - max_friction).max(0.0) / max_mass;
    let mut needs_solve = friction_impulse - max_friction > (0.02 * max_friction).max(max_mass * tolerance);
    for damper in dampers.iter_mut().filter(|it| !contacts[it.contact].is_pin()) {
        let (normal, max_adhesion) =
            (contacts[damper.contact].normal.as_dvec3(), f64::from(contacts[damper.contact].max_adhesion_impulse));
        let (separation_speed, max_friction) = (damper.velocity_error.dot(normal), friction(damper).1);
        let sliding_speed = (damper.velocity_error - normal * separation_speed).length();
        damper.drag = (max_friction / sliding_speed.max(breakaway_speed).max(f64::MIN_POSITIVE))
            .min(SQUEEZE_STIFFNESS * max_mass);
        let is_closed = match damper.is_closed {
            true => !may_open || damper.impulse.dot(normal) >= -max_adhesion,
            false => separation_speed < -0.1 * tolerance,
        };
        needs_solve |= is_closed != damper.is_closed;
        damper.is_closed = is_closed;
    }
    needs_solve
}
