//! Converts a subcycle's contact impulses to forces on the particles of brittle solids, for the fracture test.
//!
//! An impact's impulse is spread over the time that sound takes to cross the cluster. The forces of each contact patch
//! are then redistributed smoothly, keeping their sum and their torque.

use bevy::math::{Mat3A, Vec3A};

use crate::math::mat3::outer;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::contact::constraint::{Contact, ContactTarget, PinHolder, Subcycle};
use crate::sim::solid::contact::shell_faces::FaceContact;
use crate::sim::solid::elastic::bonds::regularized_inertia;

/// The force of one contact on one of its sides.
struct Load {
    /// The contact patch: the indices of the solid body and the rigid cluster, and a key for the thing that it touches.
    patch: ((usize, usize), (u8, usize, usize)),
    /// The particle's index in its solid body.
    index: usize,
    /// The particle's offset from the cluster's centre of mass, in spacings.
    offset: Vec3A,
    /// The force, in N.
    force: Vec3A,
}

/// The buffers for summing the contact forces on brittle solids.
#[derive(Default)]
pub(crate) struct ContactLoads {
    loads: Vec<Load>,
    /// The force on each particle of each solid body, in N. The list of a body that is not brittle is empty.
    forces: Vec<Vec<Vec3A>>,
}

impl ContactLoads {
    /// Returns for each brittle solid body the contact force on each of its particles, in N.
    ///
    /// An impact lasts as long as sound takes to cross the cluster, so a bar that is stopped dead bears the stress
    /// ρ·c·v.
    pub fn sum(
        &mut self,
        solids: &[SolidBody],
        contacts: &[Contact],
        faces: &[FaceContact],
        subcycle: Subcycle,
    ) -> &mut [Vec<Vec3A>] {
        self.loads.clear();
        for contact in contacts.iter().filter(|contact| contact.is_touching()) {
            for ((solid_index, index), sign) in
                contact.sides().filter(|((solid_index, _), _)| solids[*solid_index].is_brittle())
            {
                let Some((cluster_index, rest)) = solids[solid_index].cluster(index) else { continue };
                let other = match contact.target {
                    ContactTarget::Particle(other) => {
                        let (solid, index) = if sign > 0.0 { other } else { contact.own };
                        (0, solid, solids[solid].cluster(index).map_or(0, |(cluster_index, _)| cluster_index))
                    }
                    ContactTarget::Boundary { collider, normal, .. } => {
                        let axis = normal.abs().max_position();
                        (1, collider as usize, 2 * axis + usize::from(normal[axis] > 0.0))
                    }
                    ContactTarget::Pin(_, PinHolder::Pin(pin)) => (2, pin as usize, 0),
                    ContactTarget::Pin(_, PinHolder::Collider(collider)) => (3, collider as usize, 0),
                    ContactTarget::Liquid(_) => (4, 0, 0),
                };
                let cluster = &solids[solid_index].clusters[cluster_index];
                let crossing_time = cluster.size / solids[solid_index].material.sound_speed;
                let force = contact
                    .impact_impulse(subcycle.max_depenetration_speed())
                    .map_or(contact.impulse / subcycle.dt, |impulse| impulse / crossing_time)
                    * sign;
                self.loads.push(Load {
                    patch: ((solid_index, cluster_index), other),
                    index,
                    offset: cluster.rotation * rest / subcycle.spacing,
                    force,
                });
            }
        }
        self.forces.resize_with(solids.len(), Vec::new);
        for (forces, solid) in self.forces.iter_mut().zip(solids) {
            forces.clear();
            forces.resize(if solid.is_brittle() { solid.members.len() } else { 0 }, Vec3A::ZERO);
        }
        self.loads.sort_unstable_by_key(|load| load.patch);
        for patch in self.loads.chunk_by(|a, b| a.patch == b.patch) {
            distribute_patch_load(patch, &mut self.forces[patch[0].patch.0.0]);
        }
        for contact in faces.iter().filter(|contact| solids[contact.solid].is_brittle()) {
            for (index, weight) in contact.weighted_corners() {
                self.forces[contact.solid][index] += contact.impulse_on_shell() * (weight / subcycle.dt);
            }
        }
        &mut self.forces
    }
}

/// Adds a patch's loads to `forces` as a uniform force plus a linear field with the same torque.
///
/// How the solver divides a rigid patch's load among its contacts depends on their order, so only the total force and
/// torque are meaningful.
fn distribute_patch_load(patch: &[Load], forces: &mut [Vec3A]) {
    let count = patch.len() as f32;
    let center = patch.iter().map(|load| load.offset).sum::<Vec3A>() / count;
    let force = patch.iter().map(|load| load.force).sum::<Vec3A>() / count;
    let torque: Vec3A = patch.iter().map(|load| (load.offset - center).cross(load.force)).sum();
    let second_moment: Mat3A = patch.iter().map(|load| outer(load.offset - center, load.offset - center)).sum();
    let couple = regularized_inertia(second_moment).inverse() * torque;
    patch.iter().for_each(|load| forces[load.index] += force + couple.cross(load.offset - center));
}
