//! Contacts between liquid particles and the triangles of shells, by sequential impulses.
//!
//! A shell's node may be hundreds of times lighter than a liquid particle, and is held by forces that the pressure
//! solve does not see, so shells stay out of that solve. Instead, the liquid's outer layer collides with their
//! triangles, which leave no gaps however far the shell is stretched.
//!
//! The contacts are found in the `Integrate` stage and solved in each of its subcycles. In the next substep's `Forces`
//! stage, [`apply_predicted_support`] applies the force that they took, so that the pressure solve sees that layer held
//! up.

use rayon::prelude::*;

use super::constraint::{Contact, ContactBodies, ContactTarget, Subcycle};
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::sim::adhesion::AdhesionStrengths;
use crate::sim::clock::StepClock;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::params::SimParams;
use crate::sim::particles::column::Column;
use crate::sim::particles::packed::{PackedPosition, PackedVelocity};
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::shell::triangles::closest_point_weights;
use crate::sim::sph::CHUNK;
use crate::sim::sph::kernel::SUPPORT_RADIUS;
use crate::sim::tuning::{
    SHELL_CONTACT_SLOP, SHELL_OCCLUSION_HEIGHT, SHELL_OCCLUSION_TOLERANCE, SHELL_SPECULATIVE_MARGIN,
    SHELL_SQUEEZE_FILM_DRAG,
};

/// The longest edge of a shell's triangle, in spacings, for which all liquid that can reach it is among its corners'
/// neighbours. A wider triangle searches the grid.
const MAX_NEIGHBOR_SEARCH_EDGE: f32 = 1.5;
/// The longest edge of a shell's triangle that still holds liquid, in spacings. Only a game's edit of a node can make a
/// longer one.
const MAX_TRIANGLE_EDGE: f32 = 16.0;

/// A contact between one liquid particle and one triangle of a shell.
#[derive(Clone, Copy)]
pub(crate) struct FaceContact {
    /// The liquid particle's slot.
    pub slot: u32,
    /// The index of the shell's solid body.
    pub solid: usize,
    /// The indices of the triangle's corners in the solid body.
    corners: [u32; 3],
    /// The barycentric weights of the triangle's closest point to the particle.
    weights: Vec3,
    /// The unit normal, which points towards the particle.
    normal: Vec3A,
    /// The distance from the particle to the triangle at the start of the substep, in m.
    distance: f32,
    /// The most by which the distance may shrink in the substep, in m.
    max_approach: f32,
    /// The drag coefficients for relative motion along the triangle and normal to it, in N·s/m.
    drags: [f32; 2],
    /// The greatest tensile force that the contact can bear, in N. Only a particle's nearest triangle has any.
    max_adhesion_force: f32,
    /// For each corner, the boundary or pin that it may be pressed against, as an index into the solids' contacts.
    support_contacts: [Option<u32>; 3],
    /// The least speed at which the two must separate in this subcycle, in m/s. It is negative while there is a gap to
    /// close.
    target_separation_speed: f32,
    /// The accumulated normal impulse on the particle in this subcycle, in N·s. It warm-starts the next subcycle.
    normal_impulse: f32,
    /// The whole impulse on the particle so far in this substep, in N·s.
    pub total_impulse: Vec3A,
}

/// Identifies a contact for warm starting: the liquid particle's slot, the solid body's index and the triangle's
/// corners.
pub(crate) type FaceKey = (u32, usize, [u32; 3]);

/// For each chunk, the slots of each node and liquid particle that the neighbour search has paired, sorted by node.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct NodePairs(Vec<Vec<[u32; 2]>>);

impl NodePairs {
    /// The slots of the liquid particles near the node in this slot.
    #[inline]
    pub fn liquid_near(&self, node: u32) -> impl Iterator<Item = usize> + Clone {
        let pairs = self.get(node as usize / CHUNK).map_or(&[][..], |pairs| pairs);
        pairs[pairs.partition_point(|it| it[0] < node)..]
            .iter()
            .take_while(move |it| it[0] == node)
            .map(|it| it[1] as usize)
    }
}

/// The contacts between liquid and all shells, and what they carry from one substep to the next.
#[derive(Default)]
pub(crate) struct ShellContacts {
    /// The contacts of this substep, sorted by their particles' slots and then by distance.
    pub contacts: Vec<FaceContact>,
    /// The acceleration that shells gave each slot in the last substep, in m/s². It is empty if there were no contacts.
    pub support_accelerations: Column<Vec3A>,
    /// The slots that were given their expected acceleration in this substep.
    supported_slots: Vec<u32>,
    /// The contacts that bore a force at the end of the last substep, with that force in N. They have that substep's
    /// slots, and are sorted by them.
    pub warm_start_forces: Vec<(FaceKey, f32)>,
    pub pairs: NodePairs,
    /// The contacts that each chunk of triangles has found, before they are joined.
    chunks: Vec<Vec<FaceContact>>,
    /// For each slot, the boundary or pin that it may be pressed against, as an index into the solids' contacts.
    support_contacts: Vec<Option<u32>>,
    /// The largest ratio of a liquid particle's mass to the effective mass of a node that it is in contact with.
    pub mass_ratio: f32,
}

impl ShellContacts {
    /// Reorders the per-slot accelerations to match the last sort.
    pub fn permute(&mut self, order: &[u32]) {
        if !self.support_accelerations.is_empty() {
            self.support_accelerations.permute(order);
        }
    }
}

/// Applies to the liquid the acceleration that shells gave it in the last substep. The subcycles take it back as they
/// find the true force.
pub(crate) fn apply_predicted_support(
    shell_contacts: &mut ShellContacts,
    particles: &mut ParticleSet,
    clock: &StepClock,
) {
    let ShellContacts { support_accelerations, supported_slots, .. } = shell_contacts;
    supported_slots.clear();
    for (support, slot) in support_accelerations.iter().zip(0..).filter(|it| *it.0 != Vec3A::ZERO) {
        if !particles.metadata[slot as usize].is_solid {
            particles.velocities[slot as usize] += (*support * clock.delta_secs()).extend(0.0);
            supported_slots.push(slot);
        }
    }
}

/// Finds the substep's contacts, with their drag, adhesion and warm start. It must run once the liquid has its
/// velocities for the substep, and before it moves.
pub(crate) fn find_contacts(
    shell_contacts: &mut ShellContacts,
    solids: &SolidBodies,
    materials: &FluidMaterials,
    adhesion: &AdhesionStrengths,
    particles: &ParticleSet,
    params: &SimParams,
    clock: &StepClock,
) {
    let ShellContacts { contacts, chunks, warm_start_forces, pairs, mass_ratio, .. } = shell_contacts;
    let (spacing, dt) = (params.spacing, clock.delta_secs());
    contacts.clear();
    let shells =
        solids.bodies.iter().enumerate().filter(|(_, it)| it.is_shell && particles.solid_count < particles.count);
    for (solid_index, solid) in shells {
        let count = solid.triangles.len().div_ceil(CHUNK);
        chunks.resize_with(chunks.len().max(count), Vec::new);
        let search = FaceSearch { solid_index, solid, particles, pairs, materials, spacing, dt };
        (solid.triangles.par_chunks(CHUNK), &mut chunks[..count]).into_par_iter().for_each(|(triangles, found)| {
            found.clear();
            triangles.iter().for_each(|&corners| search.run(corners, found));
        });
        contacts.extend(chunks[..count].iter().flatten());
    }
    contacts.sort_unstable_by_key(|it| (it.slot, it.distance.to_bits(), it.solid, it.corners));
    remove_occluded(contacts, spacing);
    *mass_ratio = 0.0;
    let proximity = |contact: &FaceContact| {
        ((1.0 + SHELL_SPECULATIVE_MARGIN - contact.distance / spacing) / SHELL_SPECULATIVE_MARGIN).clamp(0.0, 1.0)
    };
    for contacts in contacts.chunk_by_mut(|a, b| a.slot == b.slot) {
        let slot = contacts[0].slot as usize;
        let (inverse_mass, old_slot) = (particles.positions[slot].inverse_mass(), particles.order()[slot]);
        let old = &warm_start_forces[warm_start_forces.partition_point(|it| it.0.0 < old_slot)..];
        // The particle wets an area of one spacing squared, which is divided among its triangles.
        let area = proximity(&contacts[0]) / contacts.iter().map(proximity).sum::<f32>().max(f32::MIN_POSITIVE);
        contacts[0].max_adhesion_force =
            adhesion.get(slot).map_or(0.0, |it| it * spacing * spacing * proximity(&contacts[0]));
        // As at a boundary, the liquid is sheared over half a spacing.
        let viscous = 2.0 * particles.velocities[slot].viscosity() * spacing;
        let drags = [viscous, viscous + SHELL_SQUEEZE_FILM_DRAG / (inverse_mass * params.gravity_time_scale())];
        for contact in contacts {
            let (key, area_fraction) = ((old_slot, contact.solid, contact.corners), area * proximity(contact));
            let old = old.iter().take_while(|it| it.0.0 == old_slot).find(|it| it.0 == key);
            (contact.normal_impulse, contact.drags) =
                (old.map_or(0.0, |it| it.1 * dt), drags.map(|drag| drag * area_fraction));
            let node_inverse_mass =
                solids.bodies[contact.solid].inverse_effective_mass(contact.corners[0] as usize, contact.normal);
            *mass_ratio = mass_ratio.max(node_inverse_mass / inverse_mass);
        }
    }
}

/// The inputs to the search for liquid particles near one shell's triangles.
struct FaceSearch<'a> {
    /// The index of the shell's solid body.
    solid_index: usize,
    solid: &'a SolidBody,
    particles: &'a ParticleSet,
    pairs: &'a NodePairs,
    materials: &'a FluidMaterials,
    spacing: f32,
    dt: f32,
}

impl FaceSearch<'_> {
    /// Appends a contact for each liquid particle that may reach one triangle in this substep.
    fn run(&self, corners: [u32; 3], found: &mut Vec<FaceContact>) {
        let Self { solid, particles, spacing, dt, .. } = *self;
        let states = corners.map(|index| solid.states[index as usize]);
        let points @ [a, b, c] = states.map(|state| state.position);
        let mut add_if_near = |slot: usize| {
            let (point, velocity) =
                (Vec3A::from_vec4(particles.positions[slot]), Vec3A::from_vec4(particles.velocities[slot]));
            let speeds = states.map(|state| state.velocity.distance_squared(velocity));
            let max_approach = speeds.into_iter().fold(0.0, f32::max).sqrt() * dt;
            let (weights, normal, distance) = closest_point(points, point);
            if distance < (1.0 + SHELL_SPECULATIVE_MARGIN) * spacing + max_approach
                && !solid.is_soaked_by(particles.positions[slot].inverse_mass())
            {
                found.push(FaceContact {
                    slot: slot as u32,
                    solid: self.solid_index,
                    corners,
                    weights,
                    normal,
                    distance,
                    max_approach,
                    drags: [0.0; 2],
                    max_adhesion_force: 0.0,
                    support_contacts: [None; 3],
                    target_separation_speed: 0.0,
                    normal_impulse: 0.0,
                    total_impulse: Vec3A::ZERO,
                });
            }
        };
        let width = a.distance_squared(b).max(b.distance_squared(c)).max(c.distance_squared(a)).sqrt() / spacing;
        let slots = corners.map(|index| solid.slots[index as usize]);
        if width < MAX_NEIGHBOR_SEARCH_EDGE {
            for (corner, node) in slots.into_iter().enumerate() {
                // Only the nearest corner adds a particle, so that it gets one contact with the triangle.
                let is_own = |&slot: &usize| {
                    let point = Vec3A::from_vec4(particles.positions[slot]);
                    Vec3::from(points.map(|it| it.distance_squared(point))).min_position() == corner
                };
                self.pairs.liquid_near(node).filter(is_own).for_each(&mut add_if_near);
            }
        } else if width < MAX_TRIANGLE_EDGE {
            let bounds = Aabb::from_points(points.map(Vec3::from)).grown(SUPPORT_RADIUS * spacing);
            let layers = particles.source(slots[0] as usize).layers;
            particles.for_each_near(bounds, false, |slot| {
                let meta = particles.metadata[slot];
                let is_liquid = !meta.is_solid && !self.materials.is_gas(meta);
                if is_liquid
                    && bounds.contains(particles.positions[slot].truncate())
                    && particles.interacts_with(slot, layers)
                {
                    add_if_near(slot);
                }
            });
        }
    }
}

/// The barycentric weights of a triangle's closest point to `point`, and the direction and distance from there to
/// `point`.
#[inline]
fn closest_point(corners: [Vec3A; 3], point: Vec3A) -> (Vec3, Vec3A, f32) {
    let offsets @ [a, b, c] = corners.map(|corner| point - corner);
    let weights = closest_point_weights(offsets);
    let (normal, distance) = (a * weights.x + b * weights.y + c * weights.z).normalize_and_length();
    (weights, normal, distance)
}

/// Drops a particle's contacts with the triangles that nearer ones hide from it. `contacts` must be sorted by slot, and
/// then by distance.
fn remove_occluded(contacts: &mut Vec<FaceContact>, spacing: f32) {
    let mut kept = 0;
    for index in 0..contacts.len() {
        let own = contacts[index];
        let mut nearer = contacts[..kept].iter().rev().take_while(|it| it.slot == own.slot);
        let hides = |it: &FaceContact| {
            own.distance - it.distance
                > SHELL_OCCLUSION_TOLERANCE * spacing + own.max_approach.min(SHELL_SPECULATIVE_MARGIN * spacing)
                && it.distance - own.distance * own.normal.dot(it.normal) < SHELL_OCCLUSION_HEIGHT * spacing
        };
        if !nearer.any(hides) {
            (contacts[kept], kept) = (own, kept + 1);
        }
    }
    contacts.truncate(kept);
}

impl ShellContacts {
    /// Finds the boundary or pin behind each corner, and scales the warm start to one subcycle. Call it before the
    /// first subcycle, with all of the solids' own contacts.
    pub fn start_substep(
        &mut self,
        solid_contacts: &[Contact],
        solids: &[SolidBody],
        slot_count: usize,
        subcycles: u32,
    ) {
        if self.contacts.is_empty() {
            return;
        }
        self.support_contacts.clear();
        self.support_contacts.resize(slot_count, None);
        for (contact, contact_index) in solid_contacts.iter().zip(0..) {
            let support = &mut self.support_contacts[solids[contact.own.0].slots[contact.own.1] as usize];
            match contact.target {
                // Keep the first boundary, which is the nearest.
                ContactTarget::Boundary { .. } => *support = support.or(Some(contact_index)),
                ContactTarget::Pin(..) => *support = Some(contact_index),
                _ => {}
            }
        }
        for contact in &mut self.contacts {
            let solid = &solids[contact.solid];
            let support = |index: usize| {
                self.support_contacts[solid.slots[index] as usize].filter(|_| solid.cluster(index).is_none())
            };
            contact.support_contacts = contact.corners.map(|index| support(index as usize));
            contact.normal_impulse /= subcycles as f32;
        }
    }

    /// Takes back one subcycle's part of the expected acceleration, and applies each contact's drag and warm start.
    pub fn start_subcycle(&mut self, bodies: &mut ContactBodies, subcycle: Subcycle) {
        for &slot in &self.supported_slots {
            bodies.liquid.add_velocity(slot, self.support_accelerations[slot as usize] * -subcycle.dt);
        }
        self.contacts.iter_mut().for_each(|contact| contact.prepare(bodies, subcycle));
    }

    /// Runs one Gauss–Seidel iteration over the contacts.
    pub fn solve_velocities(&mut self, solid_contacts: &mut [Contact], bodies: &mut ContactBodies, subcycle: Subcycle) {
        self.contacts.iter_mut().for_each(|contact| contact.solve_velocity(solid_contacts, bodies, subcycle));
    }

    /// Stores the contacts' forces and the liquid's accelerations for the next substep. The times are in s.
    pub fn finish_substep(&mut self, particles: &ParticleSet, substep: f32, subcycle: f32) {
        let active = self.contacts.iter().filter(|it| it.normal_impulse != 0.0);
        self.warm_start_forces.clear();
        self.warm_start_forces.extend(active.map(|it| ((it.slot, it.solid, it.corners), it.normal_impulse / subcycle)));
        self.support_accelerations.clear();
        self.support_accelerations.resize(if self.contacts.is_empty() { 0 } else { particles.count }, Vec3A::ZERO);
        for contact in &self.contacts {
            let slot = contact.slot as usize;
            self.support_accelerations[slot] +=
                contact.total_impulse * (particles.positions[slot].inverse_mass() / substep);
        }
    }
}

impl FaceContact {
    /// Each corner's index in the solid body, with its barycentric weight.
    #[inline]
    pub fn weighted_corners(&self) -> [(usize, f32); 3] {
        [0, 1, 2].map(|corner| (self.corners[corner] as usize, self.weights[corner]))
    }

    /// The normal impulse on the shell in this subcycle, in N·s.
    pub fn impulse_on_shell(&self) -> Vec3A {
        self.normal * -self.normal_impulse
    }

    /// Finds the closest point and the target separation speed for a subcycle, and applies the drag and the warm start.
    ///
    /// If the closest point were kept for a whole substep, a corner could swing into the particle, and undoing that
    /// overlap under load would add energy.
    fn prepare(&mut self, bodies: &mut ContactBodies, subcycle: Subcycle) {
        let solid = &bodies.solids[self.solid];
        let points = self.corners.map(|index| solid.state(index as usize).position);
        let (weights, normal, distance) = closest_point(points, bodies.liquid.position(self.slot));
        // A particle that has been driven through the triangle is pushed back to the side that it came from.
        let side = normal.dot(self.normal).signum();
        (self.weights, self.normal) = (weights, normal * side);
        let gap = distance * side - subcycle.spacing;
        let overlap = (-gap - SHELL_CONTACT_SLOP * subcycle.spacing).max(0.0);
        self.target_separation_speed = (0.2 * overlap / subcycle.dt).min(subcycle.max_depenetration_speed());
        if self.max_adhesion_force == 0.0 {
            self.target_separation_speed -= gap.max(0.0) / subcycle.dt;
        }
        // The drag takes one implicit step, which cannot overshoot however light the shell is.
        let relative_velocity = self.relative_velocity(bodies);
        let parts = [
            relative_velocity.reject_from_normalized(self.normal),
            relative_velocity.project_onto_normalized(self.normal),
        ];
        let corner_inverse_masses = self
            .weighted_corners()
            .map(|(index, weight)| corner_inverse_mass(solid, index, weight, relative_velocity.normalize_or_zero()));
        let inverse_mass_sum = bodies.liquid.inverse_mass(self.slot) + corner_inverse_masses.iter().sum::<f32>();
        let drag = |part: usize| {
            parts[part] * (self.drags[part] * subcycle.dt / (1.0 + self.drags[part] * subcycle.dt * inverse_mass_sum))
        };
        let impulse = self.normal * self.normal_impulse - drag(0) - drag(1);
        self.apply_impulse(bodies, impulse);
    }

    /// Corrects the accumulated normal impulse for the present velocities.
    ///
    /// A corner that rests on a boundary or is pinned passes the impulse on to that contact at once. Solved in turn,
    /// the two contacts would need as many iterations as the ratio of the liquid particle's mass to the node's.
    fn solve_velocity(&mut self, solid_contacts: &mut [Contact], bodies: &mut ContactBodies, subcycle: Subcycle) {
        let speed_error = self.target_separation_speed - self.relative_velocity(bodies).dot(self.normal);
        let (min_impulse, inverse_mass) =
            (-self.max_adhesion_force * subcycle.dt, bodies.liquid.inverse_mass(self.slot));
        if speed_error <= 0.0 && self.normal_impulse <= min_impulse {
            return;
        }
        let (max_release, mut inverse_mass_sum) =
            ((-speed_error / inverse_mass).min(self.normal_impulse - min_impulse), inverse_mass);
        let mut supports = self.support_contacts;
        for ((index, weight), support) in self.weighted_corners().into_iter().zip(&mut supports) {
            let free = corner_inverse_mass(&bodies.solids[self.solid], index, weight, self.normal);
            let supported_fraction = support.and_then(|it| {
                solid_contacts[it as usize].supported_fraction(bodies, -self.normal, max_release * weight)
            });
            (inverse_mass_sum, *support) = (
                inverse_mass_sum + free * (1.0 - supported_fraction.unwrap_or(0.0)),
                support.filter(|_| supported_fraction.is_some()),
            );
        }
        let normal_impulse = (self.normal_impulse + speed_error / inverse_mass_sum).max(min_impulse);
        self.apply_impulse(bodies, self.normal * (normal_impulse - self.normal_impulse));
        self.normal_impulse = normal_impulse;
        supports.into_iter().flatten().for_each(|support| solid_contacts[support as usize].solve_velocity(bodies));
    }

    /// The velocity of the particle relative to the closest point of the triangle, in m/s.
    #[inline]
    fn relative_velocity(&self, bodies: &ContactBodies) -> Vec3A {
        let solid = &bodies.solids[self.solid];
        let velocities = self.weighted_corners().map(|(index, weight)| solid.state(index).velocity * weight);
        bodies.liquid.velocity(self.slot) - velocities.iter().sum::<Vec3A>()
    }

    /// Applies an impulse in N·s to the particle, and its reaction to the corners by their weights.
    #[inline]
    fn apply_impulse(&mut self, bodies: &mut ContactBodies, impulse: Vec3A) {
        self.total_impulse += impulse;
        bodies.liquid.apply_impulse(self.slot, impulse);
        for (index, weight) in self.weighted_corners() {
            bodies.solids[self.solid].apply_impulse(index, impulse * -weight);
        }
    }
}

/// One corner's part of the inverse effective mass of a point on its triangle, in 1/kg. The corners of a rigid triangle
/// move together, and for them it is an upper bound.
#[inline]
fn corner_inverse_mass(solid: &SolidBody, index: usize, weight: f32, direction: Vec3A) -> f32 {
    solid.inverse_effective_mass(index, direction) * weight * if solid.cluster(index).is_some() { 1.0 } else { weight }
}
