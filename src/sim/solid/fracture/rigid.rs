//! Splits a rigid cluster at the cross-section whose tensile stress most exceeds its strength, by beam theory.
//!
//! A rigid cluster has no strain to measure. But the load on one side of a plane, less what accelerates that side, must
//! pass through the plane, and beam theory turns that force and moment into a stress.
//!
//! It runs after the contact solve in each subcycle of the `Integrate` stage, for wholly rigid solids. It reads the
//! contact impulses and the external accelerations, and writes new clusters, pieces, crack planes and contacts.

use bevy::math::{Mat2, Vec2, Vec3A};
use bevy::platform::collections::HashMap;

use super::loads::ContactLoads;
use crate::geometry::sampling::lattice::HashGrid;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::solid::contact::constraint::{Contact, ContactBodies, FluidView, Subcycle};
use crate::sim::solid::contact::shell_faces::FaceContact;
use crate::sim::solid::damage::CrackPlane;
use crate::sim::solid::rigid::RigidCluster;
use crate::sim::tuning::{
    BOND_RADIUS, FRACTURE_RETEST_LOAD_RATIO, MAX_FRACTURE_TEST_INTERVAL, MIN_CLUSTER_FRAGMENT_SIZE,
};

/// A candidate fracture plane, in a cluster's rest frame.
#[derive(Clone, Copy)]
struct FracturePlane {
    normal: Vec3A,
    /// The signed distance from the centre of mass along the normal, in m.
    distance: f32,
    /// The highest tensile stress in the plane, in Pa.
    stress: f32,
}

/// The sums for one cross-section, and for the slab of particles between it and the next. Lengths are in spacings.
#[derive(Clone, Copy)]
struct CrossSection {
    /// The area of the cross-section.
    area: f32,
    /// The first moment of the area.
    first_moment: Vec2,
    /// The second moment of the area.
    second_moment: Mat2,
    /// The number of particles in the slab.
    count: f32,
    /// The load on the slab, in N.
    force: Vec3A,
    /// The moment of the slab's load about the cluster's centre of mass, in N·spacings.
    torque: Vec3A,
}

/// The state and the buffers of rigid fracture.
#[derive(Default)]
pub(crate) struct ClusterFracture {
    contact_loads: ContactLoads,
    /// For each solid body's number and cluster index: the load at the last test in N, and the time since then in s.
    last_tests: HashMap<(u32, usize), (f32, f32)>,
    sections: Vec<CrossSection>,
}

impl ClusterFracture {
    /// Splits each overloaded cluster in two, and returns whether there was any. If so, the impulses of all `contacts`
    /// have been undone, and must be solved again.
    pub fn split_overloaded(
        &mut self,
        solids: &mut SolidBodies,
        bodies: &mut [SolverBody],
        liquid: &mut FluidView,
        contacts: &mut Vec<Contact>,
        faces: &[FaceContact],
        subcycle: Subcycle,
    ) -> bool {
        let loads = self.contact_loads.sum(&solids.bodies, contacts, faces, subcycle);
        let mut planes = Vec::new();
        for (solid_index, (solid, loads)) in solids.bodies.iter().zip(loads).enumerate() {
            for (cluster_index, cluster) in solid.clusters.iter().enumerate().filter(|_| solid.is_brittle()) {
                let load: f32 = cluster.members.iter().map(|member| loads[member.0].abs().element_sum()).sum();
                let (last_load, elapsed) =
                    self.last_tests.entry((solid.number, cluster_index)).or_insert((0.0, MAX_FRACTURE_TEST_INTERVAL));
                *elapsed += subcycle.dt;
                if load <= FRACTURE_RETEST_LOAD_RATIO * *last_load && *elapsed < MAX_FRACTURE_TEST_INTERVAL {
                    continue;
                }
                (*last_load, *elapsed) = (load, 0.0);
                let to_rest = cluster.rotation.inverse();
                for &(index, mass, _) in &cluster.members {
                    loads[index] = to_rest * (loads[index] + solid.external_accelerations[index] * mass);
                }
                cluster.subtract_inertial_forces(loads);
                let plane = most_stressed_plane(cluster, loads, subcycle.spacing, &mut self.sections);
                planes.extend(
                    plane
                        .filter(|plane| plane.stress > solid.material.strength)
                        .map(|plane| (solid_index, cluster_index, plane)),
                );
            }
        }
        self.last_tests.retain(|(number, _), _| solids.index_of(*number).is_ok());
        if planes.is_empty() {
            return false;
        }
        for contact in contacts.iter_mut() {
            contact.undo_impulse(&mut ContactBodies {
                solids: &mut solids.bodies,
                rigid_bodies: bodies,
                liquid: liquid.reborrow(),
            });
            if contact.sides().any(|((solid, _), _)| planes.iter().any(|plane| plane.0 == solid)) {
                contact.impulse = Vec3A::ZERO;
            }
        }
        for (solid_index, cluster_index, plane) in planes {
            self.last_tests.remove(&(solids.bodies[solid_index].number, cluster_index));
            split(solids, contacts, (solid_index, cluster_index), plane, subcycle.spacing);
        }
        true
    }
}

/// Finds the plane with the highest tensile stress, among planes a spacing apart that are normal to the 13 axes and
/// diagonals of a cube. `loads` are in N and in the rest frame, with the inertial forces taken out.
fn most_stressed_plane(
    cluster: &RigidCluster,
    loads: &[Vec3A],
    spacing: f32,
    sections: &mut Vec<CrossSection>,
) -> Option<FracturePlane> {
    let (total, mut weakest) = (cluster.members.len() as f32, None::<FracturePlane>);
    let min_fragment = (0.1 * total).clamp(MIN_CLUSTER_FRAGMENT_SIZE.0, MIN_CLUSTER_FRAGMENT_SIZE.1);
    for direction in (14..27).filter(|_| total >= 2.0 * min_fragment) {
        let normal =
            (Vec3A::new((direction % 3) as f32, (direction / 3 % 3) as f32, (direction / 9) as f32) - 1.0).normalize();
        let (across, up) = normal.any_orthonormal_pair();
        let lowest = cluster.members.iter().map(|member| member.2.dot(normal)).fold(0.0, f32::min) / spacing - 0.5;
        sections.clear();
        sections.resize((cluster.size / spacing) as usize + 3, CrossSection::EMPTY);
        for &(index, _, rest) in &cluster.members {
            let (rest, load) = (rest / spacing, loads[index]);
            let (height, point) = (rest.dot(normal) - lowest, Vec2::new(rest.dot(across), rest.dot(up)));
            let below = &mut sections[height as usize];
            (below.count, below.force, below.torque) =
                (below.count + 1.0, below.force + load, below.torque + rest.cross(load));
            below.add_area(point, 1.0 - height.fract());
            sections[height as usize + 1].add_area(point, height.fract());
        }
        let (mut count, mut force, mut torque) = (0.0, Vec3A::ZERO, Vec3A::ZERO);
        for (section_index, section) in sections.iter().enumerate() {
            if count >= min_fragment && total - count >= min_fragment && section.area > 0.3 {
                let (height, centroid) = (lowest + section_index as f32, section.first_moment / section.area);
                let moment = torque - (normal * height + across * centroid.x + up * centroid.y).cross(force);
                let local = |vector: Vec3A| Vec3A::new(vector.dot(across), vector.dot(up), vector.dot(normal));
                let stress = section.max_principal_stress(local(-force), local(moment)) / (spacing * spacing);
                if weakest.is_none_or(|plane| stress > plane.stress) {
                    weakest = Some(FracturePlane { normal, distance: height * spacing, stress });
                }
            }
            (count, force, torque) = (count + section.count, force + section.force, torque + section.torque);
        }
    }
    weakest
}

impl CrossSection {
    const EMPTY: Self = Self {
        area: 0.0,
        first_moment: Vec2::ZERO,
        second_moment: Mat2::ZERO,
        count: 0.0,
        force: Vec3A::ZERO,
        torque: Vec3A::ZERO,
    };

    /// Adds a `fraction` of a particle's unit square at `point` to the cross-section.
    fn add_area(&mut self, point: Vec2, fraction: f32) {
        self.area += fraction;
        self.first_moment += point * fraction;
        self.second_moment += (Mat2::from_cols(point * point.x, point * point.y) + Mat2::IDENTITY / 12.0) * fraction;
    }

    /// The largest principal stress in N per spacing squared, for a force and a moment whose z is along the normal.
    /// Bending is exact for a rectangle, and torsion for a disc.
    fn max_principal_stress(&self, force: Vec3A, moment: Vec3A) -> f32 {
        let centroid = self.first_moment / self.area;
        let central_moment =
            self.second_moment - Mat2::from_cols(centroid * centroid.x, centroid * centroid.y) * self.area;
        let bending = moment.truncate().perp();
        let normal_stress =
            (force.z / self.area + (3.0 * bending.dot(central_moment.inverse() * bending) / self.area).sqrt()).max(0.0);
        let torsion_stress =
            moment.z.abs() * (2.0 / (self.area * (central_moment.x_axis.x + central_moment.y_axis.y))).sqrt();
        0.5 * normal_stress + (0.5 * normal_stress).hypot(force.truncate().length() / self.area + torsion_stress)
    }
}

/// Splits a cluster along a plane. Both fragments keep its motion, and get contacts with each other across the crack.
fn split(
    solids: &mut SolidBodies,
    contacts: &mut Vec<Contact>,
    (solid_index, cluster_index): (usize, usize),
    plane: FracturePlane,
    spacing: f32,
) {
    let solid = &mut solids.bodies[solid_index];
    solid.write_clusters();
    let members = solid.clusters[cluster_index].members.iter();
    let crack_planes = members
        .clone()
        .map(|it| (it.0, CrackPlane::new(plane.normal.into(), plane.distance - it.2.dot(plane.normal), 0.0)));
    solid.new_crack_planes.extend(crack_planes.filter(|(_, crack_plane)| crack_plane.distance < BOND_RADIUS * spacing));
    let (low, high): (Vec<_>, Vec<_>) = members.partition(|member| member.2.dot(plane.normal) < plane.distance);
    let [low, high] =
        [low, high].map(|side| side.iter().map(|member: &&(usize, f32, Vec3A)| member.0).collect::<Vec<_>>());
    if low.is_empty() || high.is_empty() {
        return;
    }
    solid.make_cluster(cluster_index, &low);
    solid.make_cluster(solid.clusters.len(), &high);
    solid.read_clusters();
    solid.is_cracked = true;
    high.iter().for_each(|&index| solids.slots[solid.slots[index] as usize].piece = solids.piece_count);
    solids.piece_count += 1;
    let (members, mut points) = (&solids.bodies[solid_index].members, HashGrid::default());
    points.reset(BOND_RADIUS * spacing);
    low.iter().for_each(|&index| points.insert(members[index].rest));
    for own in high {
        let near = points.within(members[own].rest, BOND_RADIUS * spacing);
        contacts
            .extend(near.map(|other| Contact::between((solid_index, own), (solid_index, low[other]), &solids.bodies)));
    }
}
