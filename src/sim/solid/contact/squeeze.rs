//! Solves the contacts of a squeezed body all at once.
//!
//! Sequential impulses pass only a light body's own momentum through it in each round, so under a heavy one they need
//! as many rounds as the ratio of the masses. And between walls that leave no room they grow without end, until one
//! side lets go and the other fires the body away. Both show as large impulses that cancel on one body.
//!
//! There each pressing contact becomes a very stiff damper, and the velocities are solved for directly, which the
//! ratio of the masses does not hinder. Dampers only take energy, and they share out what
//! cannot be met by least squares.

use bevy::math::{DMat3, DVec3, Mat3A, Vec3A};

use super::block_pin;
use super::constraint::{BodyAnchor, Contact, ContactBodies, ContactTarget, Subcycle};
use crate::math::skyline::Skyline;
use crate::math::spatial_vector::SpatialVector;
use crate::math::union_find::UnionFind;
use crate::sim::solid::particle::ParticleHandle;

/// A body is squeezed if the impulses that cancel on it would give it this many settling speeds.
const SQUEEZED: f32 = 2.0;
/// Contacts that miss their goals by less than this many settling speeds are left as they are. A miss comes again in
/// every cycle, so it acts as a force.
const TOLERANCE: f32 = 2e-5;
/// A damper's impulse for each unit of speed, in masses of the heaviest body that it is solved with.
const STIFFNESS: f64 = 1e3;
/// Contacts may open in the first half of this many solves. After that they only close, so that none can cycle.
const MAX_SOLVES: u32 = 16;
/// A group is left to sequential impulses if its matrix has more entries than this for each of its contacts.
const MAX_ENTRIES: usize = 128;

/// What a contact moves.
#[derive(Clone, Copy)]
enum Mover {
    Particle(ParticleHandle),
    /// A casting and its rigid cluster.
    Piece(usize, usize),
    Body(usize),
}

/// A mover as one contact meets it.
#[derive(Clone, Copy)]
struct Side {
    mover: Mover,
    /// Tells the mover from all others: a slot, or a free body's index after the slots.
    id: usize,
    /// Of the impulse that it gets.
    sign: f32,
    /// The particle in contact.
    at: ParticleHandle,
}

/// The contacts' impulses on one mover, in N·s.
#[derive(Clone, Copy, Default)]
struct Load {
    net: Vec3A,
    gross: f32,
    is_squeezed: bool,
    /// Its place among the nodes.
    node: Option<u32>,
}

/// A mover in the direct solve. Its unknowns are its change of velocity, scaled so that its mass matrix is the identity.
struct Node {
    mover: Mover,
    id: usize,
    /// In kg.
    mass: f32,
    /// Factors L of its inverse mass and its inverse inertia, L·Lᵀ.
    roots: [DMat3; 2],
    group: usize,
    /// Its first unknown, and the first of any node that it shares a contact with.
    first: usize,
    reach: usize,
    /// What it gets from the dampers, in N·s and N·m·s.
    gain: [DVec3; 2],
}

impl Node {
    fn unknowns(&self) -> usize {
        if matches!(self.mover, Mover::Particle(_)) { 3 } else { 6 }
    }
}

/// A contact in the direct solve.
struct Damper {
    contact: usize,
    /// The node, the sign of its impulse and the lever of that in m.
    ends: [Option<(usize, f64, DVec3)>; 2],
    group: usize,
    /// Shared by the contacts that slide or hold together: those of two nodes, or of one node and one face of a wall.
    patch: ([Option<usize>; 2], Option<(u32, usize)>),
    /// By how much the slip would pass its goal with no impulse, in m/s.
    surplus: DVec3,
    is_closed: bool,
    /// Along the surface, in kg.
    drag: f64,
    /// From the last solve: the surplus that is left, and the impulse in N·s.
    slip: DVec3,
    impulse: DVec3,
}

#[derive(Default)]
pub(crate) struct SqueezeSolver {
    /// The size of each contact's first guess in this cycle, in N·s.
    guesses: Vec<f32>,
    /// By [`Side::id`]. Only those of the `loaded` are in use.
    loads: Vec<Load>,
    loaded: Vec<usize>,
    nodes: Vec<Node>,
    dampers: Vec<Damper>,
    groups: UnionFind,
    /// The nodes of one group.
    order: Vec<usize>,
    matrix: Skyline,
    unknowns: Vec<f64>,
}

/// A liquid particle is no mover here, so its contacts are left out.
#[inline]
fn sides(contact: &Contact, movers: &ContactBodies) -> [Option<Side>; 2] {
    let solid = |at @ (index, place): ParticleHandle, sign: f32| {
        let casting = &movers.castings[index];
        let (mover, place) = match casting.cluster(place) {
            Some((cluster, _)) => (Mover::Piece(index, cluster), casting.rigid[cluster].members[0].0),
            None => (Mover::Particle(at), place),
        };
        Side { mover, id: casting.slots[place] as usize, sign, at }
    };
    let other = match (contact.against, contact.anchor) {
        (ContactTarget::Liquid(_), _) => return [None; 2],
        (ContactTarget::Particle(other), _) => Some(solid(other, -1.0)),
        (_, Some(BodyAnchor { body, .. })) => {
            let id = movers.liquid.positions.len() + body as usize;
            Some(Side { mover: Mover::Body(body as usize), id, sign: -1.0, at: contact.own })
        }
        _ => None,
    };
    [Some(solid(contact.own, 1.0)), other]
}

impl Side {
    /// In 1/kg. It is zero for a body that nothing can push.
    #[inline]
    fn inverse_mass(self, contact: &Contact, movers: &ContactBodies) -> f32 {
        match self.mover {
            Mover::Particle((casting, place)) => movers.castings[casting].members[place].inverse_mass,
            Mover::Piece(casting, cluster) => movers.castings[casting].rigid[cluster].inverse_mass,
            Mover::Body(body) => match movers.bodies[body].most_response(Vec3A::ZERO) {
                0.0 => movers.bodies[body].most_response(self.lever(contact, movers)),
                inverse_mass => inverse_mass,
            },
        }
    }

    fn lever(self, contact: &Contact, movers: &ContactBodies) -> Vec3A {
        match self.mover {
            Mover::Particle(_) => Vec3A::ZERO,
            Mover::Piece(index, cluster) => {
                let casting = &movers.castings[index];
                casting.cluster(self.at.1).map_or(Vec3A::ZERO, |(_, rest)| casting.rigid[cluster].rotation * rest)
            }
            Mover::Body(_) => contact.anchor.map_or(Vec3A::ZERO, |anchor| anchor.lever.into()),
        }
    }

    fn node(self, inverse_mass: f32, movers: &ContactBodies) -> Node {
        let uniform = Mat3A::IDENTITY * inverse_mass;
        let inverses = match self.mover {
            Mover::Particle(_) => [uniform, Mat3A::ZERO],
            Mover::Piece(casting, cluster) => [uniform, movers.castings[casting].rigid[cluster].inverse_inertia],
            Mover::Body(body) => block_pin::inverse_masses(&movers.bodies[body]),
        };
        let (Self { mover, id, .. }, mass) = (self, inverse_mass.recip());
        Node { mover, id, mass, roots: inverses.map(root), group: 0, first: 0, reach: 0, gain: [DVec3::ZERO; 2] }
    }
}

/// A factor L of a positive semi-definite matrix L·Lᵀ, by Cholesky's method with pivoting.
fn root(matrix: Mat3A) -> DMat3 {
    let mut rest = bevy::math::Mat3::from(matrix).as_dmat3();
    let noise = 1e-7 * rest.diagonal().max_element();
    let [x, y, z] = [(); 3].map(|()| {
        let (pivot, size) = (rest.diagonal().max_position(), rest.diagonal().max_element());
        let column = if size > noise { rest.col(pivot) / size.sqrt() } else { DVec3::ZERO };
        rest -= DMat3::from_cols(column * column.x, column * column.y, column * column.z);
        column
    });
    DMat3::from_cols(x, y, z)
}

impl SqueezeSolver {
    /// Call before a cycle's sequential impulses. A guess that they fail to take back is as harmful as a squeeze.
    pub fn note_guesses(&mut self, contacts: &[Contact]) {
        self.guesses.clear();
        self.guesses.extend(contacts.iter().map(|contact| contact.impulse.length()));
    }

    /// Call after them.
    pub fn solve(&mut self, contacts: &mut [Contact], movers: &mut ContactBodies, cycle: Subcycle) {
        if self.find_squeezed(contacts, movers, SQUEEZED * cycle.settling_speed) {
            self.gather(contacts, movers);
            let mut dampers = std::mem::take(&mut self.dampers);
            let tolerance = TOLERANCE * cycle.settling_speed;
            for group in dampers.chunk_by_mut(|a, b| a.group == b.group) {
                if group.iter().any(|it| contacts[it.contact].residual(movers) > tolerance) && self.lay_out(group) {
                    self.solve_group(group, contacts, movers, tolerance.into(), cycle.max_depenetration_speed().into());
                }
            }
            self.dampers = dampers;
        }
        self.loaded.drain(..).for_each(|id| self.loads[id] = Load::default());
    }

    /// Tells whether any is. Elastic particles are alike in mass, so one counts only where a rigid body presses on it.
    fn find_squeezed(&mut self, contacts: &[Contact], movers: &ContactBodies, least_speed: f32) -> bool {
        self.loads.resize(movers.liquid.positions.len() + movers.bodies.len(), Load::default());
        let pressing = || contacts.iter().zip(&self.guesses).filter(|it| *it.1 > 0.0 || it.0.impulse != Vec3A::ZERO);
        for (contact, guess) in pressing() {
            let size = guess.max(contact.impulse.length());
            for side in sides(contact, movers).into_iter().flatten() {
                let load = &mut self.loads[side.id];
                self.loaded.extend((load.gross == 0.0).then_some(side.id));
                (load.net, load.gross) = (load.net + contact.impulse * side.sign, load.gross + size);
            }
        }
        let mut any = false;
        for (contact, _) in pressing() {
            let sides = sides(contact, movers).into_iter().flatten();
            if sides.clone().any(|side| !matches!(side.mover, Mover::Particle(_))) {
                for side in sides {
                    let load = &mut self.loads[side.id];
                    let cancelled = load.gross - load.net.length();
                    // Several pins on one rigid piece converge slowly too, and a free body's engine would feed the error back.
                    let is_joint =
                        contact.is_pin() && contact.anchor.is_some() && matches!(side.mover, Mover::Piece(..));
                    load.is_squeezed |= is_joint || cancelled * side.inverse_mass(contact, movers) > least_speed;
                    any |= load.is_squeezed;
                }
            }
        }
        any
    }

    /// Takes all contacts of the squeezed movers, and sorts them by the groups of movers that they connect.
    fn gather(&mut self, contacts: &[Contact], movers: &ContactBodies) {
        self.nodes.clear();
        self.dampers.clear();
        for (index, contact) in contacts.iter().enumerate() {
            let sides = sides(contact, movers);
            if !sides.iter().flatten().any(|side| self.loads[side.id].is_squeezed) {
                continue;
            }
            let ends = sides.map(|side| {
                let (side, inverse_mass) =
                    side.map(|it| (it, it.inverse_mass(contact, movers))).filter(|it| it.1 > 0.0)?;
                let node = *self.loads[side.id].node.get_or_insert_with(|| {
                    self.loaded.push(side.id);
                    self.nodes.push(side.node(inverse_mass, movers));
                    self.nodes.len() as u32 - 1
                });
                Some((node as usize, side.sign.into(), side.lever(contact, movers).as_dvec3()))
            });
            let wall = match contact.against {
                ContactTarget::Wall { collider, normal, .. } => Some((collider, normal.abs().max_position())),
                _ => None,
            };
            let (surplus, slip, impulse) = (DVec3::ZERO, DVec3::ZERO, DVec3::ZERO);
            self.dampers.push(Damper {
                contact: index,
                ends,
                group: 0,
                patch: (ends.map(|end| end.map(|it| it.0)), wall),
                surplus,
                is_closed: false,
                drag: 0.0,
                slip,
                impulse,
            });
        }
        self.groups.reset(self.nodes.len());
        for damper in &self.dampers {
            if let [Some(a), Some(b)] = damper.ends {
                self.groups.link(a.0, b.0);
            }
        }
        self.nodes.iter_mut().enumerate().for_each(|(index, node)| node.group = self.groups.first(index));
        for damper in &mut self.dampers {
            damper.group = damper.ends[0].map_or(0, |(node, ..)| self.nodes[node].group);
        }
        self.dampers.sort_unstable_by_key(|damper| (damper.group, damper.patch, damper.contact));
    }

    /// Numbers a group's unknowns, and tells whether their matrix is small enough.
    fn lay_out(&mut self, dampers: &[Damper]) -> bool {
        let Self { nodes, order, .. } = self;
        order.clear();
        order.extend(dampers.iter().flat_map(|damper| damper.ends.into_iter().flatten().map(|end| end.0)));
        // The heaviest touch the most others, and so have the longest rows, which cost least at the end.
        order.sort_unstable_by_key(|&node| (nodes[node].mass.to_bits(), nodes[node].id));
        order.dedup();
        let mut count = 0;
        for &node in &*order {
            (nodes[node].first, nodes[node].reach) = (count, count);
            count += nodes[node].unknowns();
        }
        for damper in dampers {
            if let [Some((a, ..)), Some((b, ..))] = damper.ends {
                let first = nodes[a].first.min(nodes[b].first);
                [a, b].into_iter().for_each(|node| nodes[node].reach = nodes[node].reach.min(first));
            }
        }
        self.unknowns.resize(count, 0.0);
        let rows = order.iter().flat_map(|&node| std::iter::repeat_n(nodes[node].reach, nodes[node].unknowns()));
        self.matrix.lay_out(rows) <= MAX_ENTRIES * dampers.len()
    }

    fn solve_group(
        &mut self,
        dampers: &mut [Damper],
        contacts: &mut [Contact],
        movers: &mut ContactBodies,
        tolerance: f64,
        easing: f64,
    ) {
        let heaviest = f64::from(self.order.last().map_or(0.0, |&node| self.nodes[node].mass));
        let stiffness = STIFFNESS * heaviest;
        for damper in &mut *dampers {
            let contact = &contacts[damper.contact];
            let surplus = contact.surplus(movers);
            damper.is_closed = contact.is_pin() || contact.impulse != Vec3A::ZERO || surplus.dot(contact.normal) < 0.0;
            (damper.surplus, damper.impulse) = (surplus.as_dvec3(), contact.impulse.as_dvec3());
            damper.drag =
                if contact.is_pin() || contact.friction + contact.max_adhesion_impulse > 0.0 { stiffness } else { 0.0 };
        }
        // The impulses so far are taken back in double precision, as they can be huge and yet all but cancel.
        self.sum_impulses(dampers, -1.0);
        for damper in &mut *dampers {
            for (node, sign, lever) in damper.ends.into_iter().flatten() {
                let Node { roots, gain, .. } = &self.nodes[node];
                let [linear, angular] = [0, 1].map(|part| roots[part] * (roots[part].transpose() * gain[part]));
                damper.surplus += (linear + angular.cross(lever)) * sign;
            }
        }
        self.solve_active_set(dampers, contacts, heaviest, tolerance);
        // Undoing an overlap against a great force would take work without bound, and a wedge would turn that into speed.
        let push_out = |damper: &Damper| contacts[damper.contact].push_out().as_dvec3();
        if dampers.iter().map(|it| it.impulse.dot(push_out(it))).sum::<f64>() > heaviest * easing * easing {
            dampers.iter_mut().for_each(|damper| damper.surplus += push_out(damper));
            self.solve_active_set(dampers, contacts, heaviest, tolerance);
        }
        if !dampers.iter().all(|damper| damper.impulse.as_vec3a().is_finite()) {
            return;
        }
        self.sum_impulses(dampers, 1.0);
        dampers.iter().for_each(|damper| contacts[damper.contact].impulse = damper.impulse.as_vec3a());
        for node in self.order.iter().map(|&node| &self.nodes[node]) {
            let [linear, angular] = node.gain.map(|part| part.as_vec3a());
            match node.mover {
                Mover::Particle((casting, place)) => movers.castings[casting].apply_impulse(place, linear),
                Mover::Piece(casting, cluster) => movers.castings[casting].rigid[cluster].receive(linear, angular),
                Mover::Body(body) => movers.bodies[body].apply_impulse(SpatialVector::new(linear, angular)),
            }
        }
    }

    fn solve_active_set(&mut self, dampers: &mut [Damper], contacts: &[Contact], heaviest: f64, tolerance: f64) {
        for solves in 1..=MAX_SOLVES {
            self.solve_dampers(dampers, contacts, STIFFNESS * heaviest);
            let may_open = 2 * solves <= MAX_SOLVES;
            let patches = dampers.chunk_by_mut(|a, b| a.patch == b.patch);
            if patches.map(|patch| revise(patch, contacts, heaviest, tolerance, may_open)).filter(|&it| it).count() == 0
            {
                break;
            }
        }
    }

    fn sum_impulses(&mut self, dampers: &[Damper], factor: f64) {
        for damper in dampers {
            for (node, sign, lever) in damper.ends.into_iter().flatten() {
                let ([linear, angular], impulse) = (&mut self.nodes[node].gain, damper.impulse * (sign * factor));
                (*linear, *angular) = (*linear + impulse, *angular + lever.cross(impulse));
            }
        }
    }

    /// Finds the slip and the impulse of each damper as it is set.
    fn solve_dampers(&mut self, dampers: &mut [Damper], contacts: &[Contact], stiffness: f64) {
        let Self { nodes, matrix, unknowns, .. } = self;
        // Each unknown that a damper depends on, with the slip that a unit of it makes.
        let columns = |damper: &Damper| {
            let (mut columns, mut count) = ([(0, DVec3::ZERO); 12], 0);
            for (node, sign, lever) in damper.ends.into_iter().flatten() {
                let node @ Node { roots: [linear, angular], first, .. } = &nodes[node];
                for axis in 0..node.unknowns() {
                    let slip = if axis < 3 { linear.col(axis) } else { angular.col(axis - 3).cross(lever) };
                    (columns[count], count) = ((first + axis, slip * sign), count + 1);
                }
            }
            (columns, count)
        };
        let resistance = |damper: &Damper, slip: DVec3| {
            let normal = contacts[damper.contact].normal.as_dvec3();
            slip * damper.drag + normal * (slip.dot(normal) * (stiffness - damper.drag))
        };
        // A sticky contact that has come open pulls with all that it can bear.
        let pull = |damper: &Damper| {
            (contacts[damper.contact].normal * -contacts[damper.contact].max_adhesion_impulse).as_dvec3()
        };
        matrix.set_identity();
        unknowns.fill(0.0);
        for damper in dampers.iter().filter(|it| it.is_closed || contacts[it.contact].max_adhesion_impulse > 0.0) {
            let (columns, count) = columns(damper);
            let impulse = if damper.is_closed { -resistance(damper, damper.surplus) } else { pull(damper) };
            for &(row, slip) in &columns[..count] {
                unknowns[row] += slip.dot(impulse);
                let resisted = resistance(damper, slip);
                for &(column, other) in columns[..count].iter().filter(|it| damper.is_closed && it.0 <= row) {
                    matrix.add(row, column, resisted.dot(other));
                }
            }
        }
        matrix.solve(unknowns);
        for damper in dampers {
            let (columns, count) = columns(damper);
            damper.slip = columns[..count].iter().fold(damper.surplus, |sum, &(row, slip)| sum + slip * unknowns[row]);
            damper.impulse = if damper.is_closed { -resistance(damper, damper.slip) } else { pull(damper) };
        }
    }
}

/// Opens the dampers of a patch that pull, closes those that would be passed, and sets each drag so that it gives Coulomb's
/// friction at the last slip. Tells whether another solve is needed.
fn revise(dampers: &mut [Damper], contacts: &[Contact], heaviest: f64, tolerance: f64, may_open: bool) -> bool {
    // The friction that a contact has, and the most that it may.
    let friction = |damper: &Damper| {
        let contact = &contacts[damper.contact];
        let (pressing, glue) = (damper.impulse.dot(contact.normal.as_dvec3()), f64::from(contact.max_adhesion_impulse));
        let rubbing = damper.impulse - contact.normal.as_dvec3() * pressing;
        (rubbing.length(), f64::from(contact.friction) * pressing.max(0.0) + glue)
    };
    let frictions = dampers.iter().filter(|it| !contacts[it.contact].is_pin()).map(friction);
    let (rubbing, most) = frictions.fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    // A damper that holds hardly slips, so its drag would take many solves to fall if all have to give way.
    let breakaway = (rubbing - most).max(0.0) / heaviest;
    let mut is_unsettled = rubbing - most > (0.02 * most).max(heaviest * tolerance);
    for damper in dampers.iter_mut().filter(|it| !contacts[it.contact].is_pin()) {
        let (normal, glue) =
            (contacts[damper.contact].normal.as_dvec3(), f64::from(contacts[damper.contact].max_adhesion_impulse));
        let (parting, most) = (damper.slip.dot(normal), friction(damper).1);
        let sliding = (damper.slip - normal * parting).length();
        damper.drag = (most / sliding.max(breakaway).max(f64::MIN_POSITIVE)).min(STIFFNESS * heaviest);
        let is_closed = match damper.is_closed {
            true => !may_open || damper.impulse.dot(normal) >= -glue,
            false => parting < -0.1 * tolerance,
        };
        is_unsettled |= is_closed != damper.is_closed;
        damper.is_closed = is_closed;
    }
    is_unsettled
}
