//! Contacts between liquid and the triangles of shells.
//!
//! A shell's node may be hundreds of times lighter than a particle of liquid, and is held by forces that the pressure
//! solve knows nothing of. So shells stay out of that solve. The liquid's outer layer meets them in every cycle, and
//! the next solve is shown the force that this took, as the force that holds that layer up. Triangles leave no gaps,
//! however far the shell is stretched.

use rayon::prelude::*;

use super::constraint::{Contact, ContactBodies, ContactTarget, Subcycle};
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::sim::adhesion::AdhesionStrengths;
use crate::sim::clock::StepClock;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::params::SimParams;
use crate::sim::particles::column::Column;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::shell::triangles::nearest_weights;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::REACH;

/// Liquid is watched from this gap on, in spacings, and from further if it is closing.
const WATCH: f32 = 0.3;
/// A further triangle is left out if it lies behind a nearer one, or less than this many spacings in front of its plane,
const EXPOSURE: f32 = 0.15;
/// unless it is within this many spacings of being as near.
const RIVAL: f32 = 0.08;
/// All liquid that can reach a triangle is among its corners' pairs while no edge is longer than this many spacings.
const COMPACT: f32 = 1.5;
/// The true liquid fills the hollows between its particles and must flow aside when the shell moves there, so a node
/// cannot flap freely. This is that drag, in masses of a particle per settling time.
const SQUEEZE_DRAG: f32 = 0.25;
/// Liquid is filled in from 0.9 spacings away, so overlaps of up to this many are left alone.
const SLOP: f32 = 0.1;
/// Wider triangles than this many spacings hold no liquid: only a game's edit of a node can make one.
const WIDEST: f32 = 16.0;

/// One particle of liquid against one triangle.
#[derive(Clone, Copy)]
pub(crate) struct FaceContact {
    pub slot: u32,
    pub casting: usize,
    corners: [u32; 3],
    /// Of the corners, at the point that is nearest to the particle.
    weights: Vec3,
    /// Towards the particle.
    normal: Vec3A,
    /// At the start of the substep, and how much that may shrink in it, in m.
    distance: f32,
    way: f32,
    /// The force for each unit of slip along the triangle and across it in N·s/m, and the most pull in N.
    drags: [f32; 2],
    glue: f32,
    /// For each corner, the wall or pin that it may be pressed against, as an index into the solids' contacts.
    backings: [Option<u32>; 3],
    /// The speed at which the two must part in this cycle, in m/s; negative while there is a gap to close.
    parting: f32,
    /// On the particle along the normal in this cycle, in N·s. The next cycle starts from it.
    pressing: f32,
    /// On the particle in this substep so far, in N·s.
    pub total: Vec3A,
}

/// A slot, a casting and the corners of a triangle.
pub(crate) type FaceKey = (u32, usize, [u32; 3]);

#[derive(Default)]
pub(crate) struct ShellContacts {
    /// In order of their particles' slots.
    pub contacts: Vec<FaceContact>,
    /// The acceleration that shells gave each slot in the last substep, in m/s². It is empty if they gave none.
    pub supports: Column<Vec3A>,
    /// The slots whose support is not zero.
    supported: Vec<u32>,
    /// The contacts that pressed at the end of the last substep, in order of the slots then, with their forces in N.
    pub remembered: Vec<(FaceKey, f32)>,
    /// By chunk, the slots of each node and each particle of liquid that the neighbour search has paired, in order.
    pub pairs: Vec<Vec<[u32; 2]>>,
    /// As each chunk of triangles found them.
    chunks: Vec<Vec<FaceContact>>,
    /// By slot, as in [`FaceContact::backings`].
    backings: Vec<Option<u32>>,
    /// The largest ratio of the masses of a particle and a node that it meets.
    pub mass_ratio: f32,
}

impl ShellContacts {
    /// Follows the last sort.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.supports.is_empty() {
            self.supports.permute(order);
        }
    }
}

/// Gives the liquid what the shells are expected to. The cycles take that back as they find the true force.
pub(crate) fn expect_support(shell_contacts: &mut ShellContacts, particles: &mut ParticleSet, clock: &StepClock) {
    let ShellContacts { supports, supported, .. } = shell_contacts;
    supported.clear();
    for (support, slot) in supports.iter().zip(0..).filter(|it| *it.0 != Vec3A::ZERO) {
        if !particles.metadata[slot as usize].is_solid {
            particles.velocities[slot as usize] += (*support * clock.delta_secs()).extend(0.0);
            supported.push(slot);
        }
    }
}

/// Runs once the liquid has its velocities for the substep, and before it moves.
pub(crate) fn find_contacts(
    shell_contacts: &mut ShellContacts,
    solids: &SolidBodies,
    materials: &FluidMaterials,
    adhesion: &AdhesionStrengths,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let ShellContacts { contacts, chunks, remembered, pairs, mass_ratio, .. } = shell_contacts;
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    contacts.clear();
    let shells = solids.bodies.iter().enumerate().filter(|(_, it)| it.is_shell && particles.solids < particles.count);
    for (index, casting) in shells {
        let count = casting.triangles.len().div_ceil(CHUNK);
        chunks.resize_with(chunks.len().max(count), Vec::new);
        let search = FaceSearch { index, casting, set: particles, pairs, liquids: materials, spacing, dt };
        (casting.triangles.par_chunks(CHUNK), &mut chunks[..count]).into_par_iter().for_each(|(triangles, found)| {
            found.clear();
            triangles.iter().for_each(|&corners| search.run(corners, found));
        });
        contacts.extend(chunks[..count].iter().flatten());
    }
    contacts.sort_unstable_by_key(|it| (it.slot, it.distance.to_bits(), it.casting, it.corners));
    drop_hidden(contacts, spacing);
    *mass_ratio = 0.0;
    let nearness = |contact: &FaceContact| ((1.0 + WATCH - contact.distance / spacing) / WATCH).clamp(0.0, 1.0);
    for contacts in contacts.chunk_by_mut(|a, b| a.slot == b.slot) {
        let slot = contacts[0].slot as usize;
        let (inverse_mass, old_slot) = (particles.positions[slot].w, particles.order()[slot]);
        let old = &remembered[remembered.partition_point(|it| it.0.0 < old_slot)..];
        // The particle wets the area of one cell, which its triangles share.
        let area = nearness(&contacts[0]) / contacts.iter().map(nearness).sum::<f32>().max(f32::MIN_POSITIVE);
        contacts[0].glue = adhesion.get(slot).map_or(0.0, |it| it * spacing * spacing * nearness(&contacts[0]));
        // As at a wall, the layer is sheared over half a spacing.
        let viscous = 2.0 * particles.velocities[slot].w.abs() * spacing;
        let drags = [viscous, viscous + SQUEEZE_DRAG / (inverse_mass * params.gravity_time_scale())];
        for contact in contacts {
            let (key, share) = ((old_slot, contact.casting, contact.corners), area * nearness(contact));
            let old = old.iter().take_while(|it| it.0.0 == old_slot).find(|it| it.0 == key);
            (contact.pressing, contact.drags) = (old.map_or(0.0, |it| it.1 * dt), drags.map(|drag| drag * share));
            let response = solids.bodies[contact.casting].response(contact.corners[0] as usize, contact.normal);
            *mass_ratio = mass_ratio.max(response / inverse_mass);
        }
    }
}

/// Looks for the liquid near one shell's triangles.
struct FaceSearch<'a> {
    index: usize,
    casting: &'a SolidBody,
    set: &'a ParticleSet,
    pairs: &'a [Vec<[u32; 2]>],
    liquids: &'a FluidMaterials,
    spacing: f32,
    dt: f32,
}

impl FaceSearch<'_> {
    fn run(&self, corners: [u32; 3], found: &mut Vec<FaceContact>) {
        let Self { casting, set, spacing, dt, .. } = *self;
        let motions = corners.map(|place| casting.motions[place as usize]);
        let points @ [a, b, c] = motions.map(|motion| motion.position);
        let mut watch = |slot: usize| {
            let (point, velocity) = (Vec3A::from_vec4(set.positions[slot]), Vec3A::from_vec4(set.velocities[slot]));
            let speeds = motions.map(|motion| motion.velocity.distance_squared(velocity));
            let way = speeds.into_iter().fold(0.0, f32::max).sqrt() * dt;
            let (weights, normal, distance) = nearest(points, point);
            if distance < (1.0 + WATCH) * spacing + way {
                found.push(FaceContact {
                    slot: slot as u32,
                    casting: self.index,
                    corners,
                    weights,
                    normal,
                    distance,
                    way,
                    drags: [0.0; 2],
                    glue: 0.0,
                    backings: [None; 3],
                    parting: 0.0,
                    pressing: 0.0,
                    total: Vec3A::ZERO,
                });
            }
        };
        let width = a.distance_squared(b).max(b.distance_squared(c)).max(c.distance_squared(a)).sqrt() / spacing;
        let slots = corners.map(|place| casting.slots[place as usize]);
        if width < COMPACT {
            for (corner, node) in slots.into_iter().enumerate() {
                let pairs = &self.pairs[node as usize / CHUNK];
                let pairs = pairs[pairs.partition_point(|it| it[0] < node)..].iter().take_while(|it| it[0] == node);
                // Each particle is taken up by the corner that is nearest to it.
                let is_own = |&slot: &usize| {
                    let point = Vec3A::from_vec4(set.positions[slot]);
                    Vec3::from(points.map(|it| it.distance_squared(point))).min_position() == corner
                };
                pairs.map(|it| it[1] as usize).filter(is_own).for_each(&mut watch);
            }
        } else if width < WIDEST {
            let bounds = Aabb::around(points.map(Vec3::from)).grown(REACH * spacing);
            let layers = set.source(slots[0] as usize).layers;
            set.for_each_near(bounds, false, |slot| {
                let who = set.metadata[slot];
                let is_liquid = !who.is_solid && !self.liquids.is_gas(who);
                if is_liquid && bounds.contains(set.positions[slot].truncate()) && set.meets(slot, layers) {
                    watch(slot);
                }
            });
        }
    }
}

/// The weights of a triangle's corners where it is nearest to a point, and the direction and distance from there.
#[inline]
fn nearest(corners: [Vec3A; 3], point: Vec3A) -> (Vec3, Vec3A, f32) {
    let offsets @ [a, b, c] = corners.map(|corner| point - corner);
    let weights = nearest_weights(offsets);
    let (normal, distance) = (a * weights.x + b * weights.y + c * weights.z).normalize_and_length();
    (weights, normal, distance)
}

/// Drops the triangles that a particle cannot reach for nearer ones. `contacts` are sorted by their particles, and then
/// by distance.
fn drop_hidden(contacts: &mut Vec<FaceContact>, spacing: f32) {
    let mut kept = 0;
    for index in 0..contacts.len() {
        let own = contacts[index];
        let mut nearer = contacts[..kept].iter().rev().take_while(|it| it.slot == own.slot);
        let hides = |it: &FaceContact| {
            own.distance - it.distance > RIVAL * spacing + own.way.min(WATCH * spacing)
                && it.distance - own.distance * own.normal.dot(it.normal) < EXPOSURE * spacing
        };
        if !nearer.any(hides) {
            (contacts[kept], kept) = (own, kept + 1);
        }
    }
    contacts.truncate(kept);
}

impl ShellContacts {
    /// Call before the first of `cycles`, with all the solids' own contacts.
    pub fn start_substep(&mut self, others: &[Contact], solids: &[SolidBody], slots: usize, cycles: u32) {
        if self.contacts.is_empty() {
            return;
        }
        self.backings.clear();
        self.backings.resize(slots, None);
        for (contact, index) in others.iter().zip(0..) {
            let backing = &mut self.backings[solids[contact.own.0].slots[contact.own.1] as usize];
            match contact.against {
                // The nearest wall comes first.
                ContactTarget::Wall { .. } => *backing = backing.or(Some(index)),
                ContactTarget::Pin(..) => *backing = Some(index),
                _ => {}
            }
        }
        for contact in &mut self.contacts {
            let casting = &solids[contact.casting];
            let backing = |place: usize| {
                self.backings[casting.slots[place] as usize].filter(|_| casting.cluster(place).is_none())
            };
            contact.backings = contact.corners.map(|place| backing(place as usize));
            contact.pressing /= cycles as f32;
        }
    }

    /// Takes back one cycle's share of the expected support, and applies each contact's drag and first guess.
    pub fn start_cycle(&mut self, movers: &mut ContactBodies, cycle: Subcycle) {
        for &slot in &self.supported {
            movers.liquid.kick(slot, self.supports[slot as usize] * -cycle.dt);
        }
        self.contacts.iter_mut().for_each(|contact| contact.start(movers, cycle));
    }

    pub fn improve(&mut self, others: &mut [Contact], movers: &mut ContactBodies, cycle: Subcycle) {
        self.contacts.iter_mut().for_each(|contact| contact.improve(others, movers, cycle));
    }

    /// Keeps what the contacts have done, for the next substep. The times are in s.
    pub fn finish_substep(&mut self, particles: &ParticleSet, substep: f32, cycle: f32) {
        let pressed = self.contacts.iter().filter(|it| it.pressing != 0.0);
        self.remembered.clear();
        self.remembered.extend(pressed.map(|it| ((it.slot, it.casting, it.corners), it.pressing / cycle)));
        self.supports.clear();
        self.supports.resize(if self.contacts.is_empty() { 0 } else { particles.count }, Vec3A::ZERO);
        for contact in &self.contacts {
            let slot = contact.slot as usize;
            self.supports[slot] += contact.total * (particles.positions[slot].w / substep);
        }
    }
}

impl FaceContact {
    /// Each corner's place in the casting, with its weight.
    #[inline]
    pub fn corners(&self) -> [(usize, f32); 3] {
        [0, 1, 2].map(|corner| (self.corners[corner] as usize, self.weights[corner]))
    }

    /// On the shell in this cycle, in N·s.
    pub fn load(&self) -> Vec3A {
        self.normal * -self.pressing
    }

    /// Finds the nearest point anew. Kept for a substep, a corner could swing into the particle, and undoing that overlap
    /// under load would add energy.
    fn start(&mut self, movers: &mut ContactBodies, cycle: Subcycle) {
        let casting = &movers.castings[self.casting];
        let points = self.corners.map(|place| casting.motion(place as usize).position);
        let (weights, normal, distance) = nearest(points, movers.liquid.position(self.slot));
        // A particle that has been driven through goes back the way it came.
        let side = normal.dot(self.normal).signum();
        (self.weights, self.normal) = (weights, normal * side);
        let gap = distance * side - cycle.spacing;
        let overlap = (-gap - SLOP * cycle.spacing).max(0.0);
        self.parting = (0.2 * overlap / cycle.dt).min(cycle.max_depenetration_speed());
        if self.glue == 0.0 {
            self.parting -= gap.max(0.0) / cycle.dt;
        }
        // One implicit step of the drag, which cannot overshoot however light the shell is.
        let slip = self.slip(movers);
        let parts = [slip.reject_from_normalized(self.normal), slip.project_onto_normalized(self.normal)];
        let responses =
            self.corners().map(|(place, weight)| response(casting, place, weight, slip.normalize_or_zero()));
        let response = movers.liquid.inverse_mass(self.slot) + responses.iter().sum::<f32>();
        let drag =
            |part: usize| parts[part] * (self.drags[part] * cycle.dt / (1.0 + self.drags[part] * cycle.dt * response));
        let impulse = self.normal * self.pressing - drag(0) - drag(1);
        self.apply_impulse(movers, impulse);
    }

    /// A corner that lies on a wall or in a pin passes the impulse on to that at once. In turns, the two contacts would
    /// need as many rounds as the liquid is heavier than the node.
    fn improve(&mut self, others: &mut [Contact], movers: &mut ContactBodies, cycle: Subcycle) {
        let shortfall = self.parting - self.slip(movers).dot(self.normal);
        let (least, inverse_mass) = (-self.glue * cycle.dt, movers.liquid.inverse_mass(self.slot));
        if shortfall <= 0.0 && self.pressing <= least {
            return;
        }
        let (most_release, mut sum) = ((-shortfall / inverse_mass).min(self.pressing - least), inverse_mass);
        let mut backings = self.backings;
        for ((place, weight), backing) in self.corners().into_iter().zip(&mut backings) {
            let free = response(&movers.castings[self.casting], place, weight, self.normal);
            let held =
                backing.and_then(|it| others[it as usize].held_share(movers, -self.normal, most_release * weight));
            (sum, *backing) = (sum + free * (1.0 - held.unwrap_or(0.0)), backing.filter(|_| held.is_some()));
        }
        let pressing = (self.pressing + shortfall / sum).max(least);
        self.apply_impulse(movers, self.normal * (pressing - self.pressing));
        self.pressing = pressing;
        backings.into_iter().flatten().for_each(|backing| others[backing as usize].solve_velocity(movers));
    }

    /// The velocity of the particle relative to the triangle.
    #[inline]
    fn slip(&self, movers: &ContactBodies) -> Vec3A {
        let casting = &movers.castings[self.casting];
        let velocities = self.corners().map(|(place, weight)| casting.motion(place).velocity * weight);
        movers.liquid.velocity(self.slot) - velocities.iter().sum::<Vec3A>()
    }

    #[inline]
    fn apply_impulse(&mut self, movers: &mut ContactBodies, impulse: Vec3A) {
        self.total += impulse;
        movers.liquid.apply_impulse(self.slot, impulse);
        for (place, weight) in self.corners() {
            movers.castings[self.casting].apply_impulse(place, impulse * -weight);
        }
    }
}

/// One corner's share of the speed that a unit impulse gives a point of its triangle, in 1/kg. The corners of a rigid
/// one move together, and for them it is an upper bound.
#[inline]
fn response(solid: &SolidBody, place: usize, weight: f32, direction: Vec3A) -> f32 {
    solid.response(place, direction) * weight * if solid.cluster(place).is_some() { 1.0 } else { weight }
}
