//! Cracks a rigid piece at the section whose stress passes its strength.
//!
//! A rigid piece has no strain to go by. But whatever loads the part on one side of a plane, and is not
//! spent on moving it, must pass through that plane. Beam theory turns that force and moment into a stress.

use bevy::math::{Mat2, Vec2, Vec3A};
use bevy::platform::collections::HashMap;

use super::loads::Loading;
use crate::geometry::sampling::lattice::HashGrid;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::contact::constraint::{Contact, ContactBodies, FluidView, Subcycle};
use crate::sim::solid::contact::shell_faces::FaceContact;
use crate::sim::solid::damage::CrackPlane;
use crate::sim::solid::elastic::bonds::BOND_REACH;
use crate::sim::solid::rigid::RigidCluster;

/// A fragment has a tenth of the piece, within these numbers of particles. Or each blow would only chip a corner.
const SMALLEST_FRAGMENT: (f32, f32) = (3.0, 27.0);
/// A piece is checked when its load has grown by this factor, and this often otherwise, in s.
const GROWTH: f32 = 1.2;
const LONGEST_WAIT: f32 = 0.1;

/// A plane in a piece's rest frame.
#[derive(Clone, Copy)]
struct Cut {
    normal: Vec3A,
    /// From the centre, in m.
    height: f32,
    /// The highest tension in it, in Pa.
    stress: f32,
}

/// Sums for one plane, with lengths in spacings.
#[derive(Clone, Copy)]
struct Section {
    area: f32,
    first_moment: Vec2,
    second_moment: Mat2,
    /// Of the particles between this plane and the next: their number, load and its moment.
    count: f32,
    force: Vec3A,
    torque: Vec3A,
}

#[derive(Default)]
pub(crate) struct Cracking {
    loading: Loading,
    /// By casting number and cluster: the load at the last check in N, and the time since in s.
    checked: HashMap<(u32, usize), (f32, f32)>,
    sections: Vec<Section>,
}

impl Cracking {
    /// Splits each overloaded piece in two. If there was one, it takes back all contacts and says so.
    pub fn crack(
        &mut self,
        solids: &mut SolidBodies,
        bodies: &mut [SolverBody],
        liquid: &mut FluidView,
        contacts: &mut Vec<Contact>,
        faces: &[FaceContact],
        cycle: Subcycle,
    ) -> bool {
        let loads = self.loading.sum(&solids.bodies, contacts, faces, cycle);
        let mut cuts = Vec::new();
        for (index, (casting, loads)) in solids.bodies.iter().zip(loads).enumerate() {
            for (cluster, piece) in casting.rigid.iter().enumerate().filter(|_| casting.is_brittle()) {
                let load: f32 = piece.members.iter().map(|member| loads[member.0].abs().element_sum()).sum();
                let (last_load, waited) = self.checked.entry((casting.number, cluster)).or_insert((0.0, LONGEST_WAIT));
                *waited += cycle.dt;
                if load <= GROWTH * *last_load && *waited < LONGEST_WAIT {
                    continue;
                }
                (*last_load, *waited) = (load, 0.0);
                let to_rest = piece.rotation.inverse();
                for &(place, mass, _) in &piece.members {
                    loads[place] = to_rest * (loads[place] + casting.external_accelerations[place] * mass);
                }
                piece.take_inertia(loads);
                let cut = weakest_cut(piece, loads, cycle.spacing, &mut self.sections);
                cuts.extend(cut.filter(|cut| cut.stress > casting.material.strength).map(|cut| (index, cluster, cut)));
            }
        }
        self.checked.retain(|(number, _), _| solids.index_of(*number).is_ok());
        if cuts.is_empty() {
            return false;
        }
        for contact in contacts.iter_mut() {
            contact.undo(&mut ContactBodies { castings: &mut solids.bodies, bodies, liquid: liquid.reborrow() });
            if contact.sides().any(|((casting, _), _)| cuts.iter().any(|cut| cut.0 == casting)) {
                contact.impulse = Vec3A::ZERO;
            }
        }
        for (index, cluster, cut) in cuts {
            self.checked.remove(&(solids.bodies[index].number, cluster));
            split(solids, contacts, (index, cluster), cut, cycle.spacing);
        }
        true
    }
}

/// Tries planes a spacing apart, across the 13 axes and diagonals of a cube.
fn weakest_cut(piece: &RigidCluster, loads: &[Vec3A], spacing: f32, sections: &mut Vec<Section>) -> Option<Cut> {
    let (total, mut weakest) = (piece.members.len() as f32, None::<Cut>);
    let smallest = (0.1 * total).clamp(SMALLEST_FRAGMENT.0, SMALLEST_FRAGMENT.1);
    for at in (14..27).filter(|_| total >= 2.0 * smallest) {
        let normal = (Vec3A::new((at % 3) as f32, (at / 3 % 3) as f32, (at / 9) as f32) - 1.0).normalize();
        let (across, up) = normal.any_orthonormal_pair();
        let lowest = piece.members.iter().map(|member| member.2.dot(normal)).fold(0.0, f32::min) / spacing - 0.5;
        sections.clear();
        sections.resize((piece.size / spacing) as usize + 3, Section::EMPTY);
        for &(place, _, rest) in &piece.members {
            let (rest, load) = (rest / spacing, loads[place]);
            let (height, point) = (rest.dot(normal) - lowest, Vec2::new(rest.dot(across), rest.dot(up)));
            let below = &mut sections[height as usize];
            (below.count, below.force, below.torque) =
                (below.count + 1.0, below.force + load, below.torque + rest.cross(load));
            below.cover(point, 1.0 - height.fract());
            sections[height as usize + 1].cover(point, height.fract());
        }
        let (mut count, mut force, mut torque) = (0.0, Vec3A::ZERO, Vec3A::ZERO);
        for (index, section) in sections.iter().enumerate() {
            if count >= smallest && total - count >= smallest && section.area > 0.3 {
                let (height, middle) = (lowest + index as f32, section.first_moment / section.area);
                let moment = torque - (normal * height + across * middle.x + up * middle.y).cross(force);
                let local = |vector: Vec3A| Vec3A::new(vector.dot(across), vector.dot(up), vector.dot(normal));
                let stress = section.tension(local(-force), local(moment)) / (spacing * spacing);
                if weakest.is_none_or(|cut| stress > cut.stress) {
                    weakest = Some(Cut { normal, height: height * spacing, stress });
                }
            }
            (count, force, torque) = (count + section.count, force + section.force, torque + section.torque);
        }
    }
    weakest
}

impl Section {
    const EMPTY: Self = Self {
        area: 0.0,
        first_moment: Vec2::ZERO,
        second_moment: Mat2::ZERO,
        count: 0.0,
        force: Vec3A::ZERO,
        torque: Vec3A::ZERO,
    };

    /// Adds a share of a particle's square.
    fn cover(&mut self, point: Vec2, share: f32) {
        self.area += share;
        self.first_moment += point * share;
        self.second_moment += (Mat2::from_cols(point * point.x, point * point.y) + Mat2::IDENTITY / 12.0) * share;
    }

    /// The largest principal stress, for a force and a moment whose z is along the normal. Bending is
    /// exact for a rectangle and torsion for a disc.
    fn tension(&self, force: Vec3A, moment: Vec3A) -> f32 {
        let middle = self.first_moment / self.area;
        let spread = self.second_moment - Mat2::from_cols(middle * middle.x, middle * middle.y) * self.area;
        let bending = moment.truncate().perp();
        let pull = (force.z / self.area + (3.0 * bending.dot(spread.inverse() * bending) / self.area).sqrt()).max(0.0);
        let twist = moment.z.abs() * (2.0 / (self.area * (spread.x_axis.x + spread.y_axis.y))).sqrt();
        0.5 * pull + (0.5 * pull).hypot(force.truncate().length() / self.area + twist)
    }
}

/// Both fragments go on as the piece moved, and meet each other through new contacts.
fn split(
    solids: &mut SolidBodies,
    contacts: &mut Vec<Contact>,
    (index, cluster): (usize, usize),
    cut: Cut,
    spacing: f32,
) {
    let casting = &mut solids.bodies[index];
    casting.finish_cycles();
    let members = casting.rigid[cluster].members.iter();
    let scars =
        members.clone().map(|it| (it.0, CrackPlane::new(cut.normal.into(), cut.height - it.2.dot(cut.normal), 0.0)));
    casting.new_scars.extend(scars.filter(|(_, scar)| scar.distance < BOND_REACH * spacing));
    let (low, high): (Vec<_>, Vec<_>) = members.partition(|member| member.2.dot(cut.normal) < cut.height);
    let [low, high] =
        [low, high].map(|side| side.iter().map(|member: &&(usize, f32, Vec3A)| member.0).collect::<Vec<_>>());
    if low.is_empty() || high.is_empty() {
        return;
    }
    casting.make_cluster(cluster, &low);
    casting.make_cluster(casting.rigid.len(), &high);
    casting.start_cycles();
    casting.is_cracked = true;
    high.iter().for_each(|&place| solids.slots[casting.slots[place] as usize].piece = solids.piece_count);
    solids.piece_count += 1;
    let (members, mut points) = (&solids.bodies[index].members, HashGrid::default());
    points.reset(BOND_REACH * spacing);
    low.iter().for_each(|&place| points.insert(members[place].rest));
    for own in high {
        let near = points.within(members[own].rest, BOND_REACH * spacing);
        contacts.extend(near.map(|other| Contact::between((index, own), (index, low[other]), &solids.bodies)));
    }
}
