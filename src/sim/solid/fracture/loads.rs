//! The forces that contacts put on the particles of brittle pieces.

use bevy::math::{Mat3A, Vec3A};

use crate::math::mat3::outer;
use crate::sim::solid::body::SolidBody;
use crate::sim::solid::contact::constraint::{Contact, ContactTarget, PinHolder, Subcycle};
use crate::sim::solid::contact::shell_faces::FaceContact;
use crate::sim::solid::elastic::bonds::turning_inertia;

/// One contact as one of its two sides feels it.
struct Load {
    /// The casting and the rigid cluster, and what tells the thing that it touches from all others.
    patch: ((usize, usize), (u8, usize, usize)),
    place: usize,
    /// From the cluster's centre, in spacings.
    lever: Vec3A,
    force: Vec3A,
}

#[derive(Default)]
pub(crate) struct Loading {
    loads: Vec<Load>,
    forces: Vec<Vec<Vec3A>>,
}

impl Loading {
    /// For each brittle casting, the force on each member in N.
    ///
    /// A blow lasts as long as sound takes to cross the piece, so a bar that is stopped dead bears ρ·c·v.
    pub fn sum(
        &mut self,
        solids: &[SolidBody],
        contacts: &[Contact],
        faces: &[FaceContact],
        cycle: Subcycle,
    ) -> &mut [Vec<Vec3A>] {
        self.loads.clear();
        for contact in contacts.iter().filter(|contact| contact.is_touching()) {
            for ((index, place), sign) in contact.sides().filter(|((index, _), _)| solids[*index].is_brittle()) {
                let Some((cluster, rest)) = solids[index].cluster(place) else { continue };
                let other = match contact.against {
                    ContactTarget::Particle(other) => {
                        let (casting, place) = if sign > 0.0 { other } else { contact.own };
                        (0, casting, solids[casting].cluster(place).map_or(0, |(cluster, _)| cluster))
                    }
                    ContactTarget::Wall { collider, normal, .. } => {
                        let axis = normal.abs().max_position();
                        (1, collider as usize, 2 * axis + usize::from(normal[axis] > 0.0))
                    }
                    ContactTarget::Pin(_, PinHolder::Pin(pin)) => (2, pin as usize, 0),
                    ContactTarget::Pin(_, PinHolder::Collider(collider)) => (3, collider as usize, 0),
                    ContactTarget::Liquid(_) => (4, 0, 0),
                };
                let piece = &solids[index].rigid[cluster];
                let crossing = piece.size / solids[index].material.sound_speed;
                let force = contact
                    .blow(cycle.max_depenetration_speed())
                    .map_or(contact.impulse / cycle.dt, |blow| blow / crossing)
                    * sign;
                self.loads.push(Load {
                    patch: ((index, cluster), other),
                    place,
                    lever: piece.rotation * rest / cycle.spacing,
                    force,
                });
            }
        }
        self.forces.resize_with(solids.len(), Vec::new);
        for (forces, casting) in self.forces.iter_mut().zip(solids) {
            forces.clear();
            forces.resize(if casting.is_brittle() { casting.members.len() } else { 0 }, Vec3A::ZERO);
        }
        self.loads.sort_unstable_by_key(|load| load.patch);
        for patch in self.loads.chunk_by(|a, b| a.patch == b.patch) {
            spread_evenly(patch, &mut self.forces[patch[0].patch.0.0]);
        }
        for contact in faces.iter().filter(|contact| solids[contact.casting].is_brittle()) {
            for (place, weight) in contact.corners() {
                self.forces[contact.casting][place] += contact.load() * (weight / cycle.dt);
            }
        }
        &mut self.forces
    }
}

/// How a rigid patch shares its load among its contacts is an accident of their order. Only their force
/// and torque mean anything, so those are shared out as smoothly as they can be.
fn spread_evenly(patch: &[Load], forces: &mut [Vec3A]) {
    let count = patch.len() as f32;
    let centre = patch.iter().map(|load| load.lever).sum::<Vec3A>() / count;
    let force = patch.iter().map(|load| load.force).sum::<Vec3A>() / count;
    let torque: Vec3A = patch.iter().map(|load| (load.lever - centre).cross(load.force)).sum();
    let spread: Mat3A = patch.iter().map(|load| outer(load.lever - centre, load.lever - centre)).sum();
    let twist = turning_inertia(spread).inverse() * torque;
    patch.iter().for_each(|load| forces[load.place] += force + twist.cross(load.lever - centre));
}
