//! Gives cracks and cuts flat faces, and clips those and the shape's surface against each other (Wicke 2007).
//!
//! Each open crack plane of a particle gets a lattice of surfels, which ends at the particle's other planes and at the
//! shape's mesh. A shape skin calls this in `FindSurfaces` when its particles have come apart. It reads their `Damage`
//! and `RestPosition`, and returns the skin's new surfels.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use bevy::prelude::*;
use rayon::prelude::*;

use super::skinning::Rig;
use super::surfel::Surfel;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::geometry::mesh::trimesh::TriMesh;
use crate::geometry::sampling::lattice::HashGrid;
use crate::plugin::solids::RestPosition;
use crate::sim::solid::damage::Damage;

/// The radius of a surfel on a crack face, in multiples of the distance between surfels.
const SURFEL_RADIUS: f32 = 1.15;
/// How far a particle's part of a crack face reaches from the particle's projection onto it, in spacings.
const FACE_RADIUS: f32 = 1.2;
/// How far surfels reach past the edge of a crack, in multiples of the distance between surfels. Without it, rounding
/// would open a gap.
const CLIP_MARGIN: f32 = 0.04;

/// A plane in the rig's frame: its outward normal n, and the w for which n·x + w = 0 on it.
type Plane = Vec4;

/// The distance of a point outside a plane, in m. It is negative inside.
fn plane_distance(plane: Plane, point: impl Into<Vec3>) -> f32 {
    plane.dot(point.into().extend(1.0))
}

/// The crack faces of one shape skin.
pub(crate) struct CrackFaces {
    /// The shape's triangles. It is `None` for a shell, which gets no faces.
    soup: Option<TriangleSoup>,
    /// The shape as a mesh for inside tests and distances. It is built when the first face is sampled.
    surface: OnceLock<Option<TriMesh>>,
    /// The distance between surfels, in m.
    pitch: f32,
    /// The shape's own surfels, before any was clipped.
    unclipped: Vec<Surfel>,
    /// The open crack planes of each joint that has any.
    planes: BTreeMap<usize, Vec<Plane>>,
    /// Each joint's face surfels, with a signature of the numbers of links and planes around it when they were sampled.
    faces: BTreeMap<usize, (usize, Vec<Surfel>)>,
}

impl CrackFaces {
    pub fn new(soup: Option<TriangleSoup>, pitch: f32) -> Self {
        Self { soup, surface: OnceLock::new(), pitch, unclipped: Vec::new(), planes: default(), faces: default() }
    }

    /// Whether a joint has lost its neighbour at an `offset` in m to a crack, whose face then covers that side.
    pub fn covers(&self, rig: &Rig, joint: usize, offset: Vec3A) -> bool {
        self.planes_of(joint).iter().any(|&plane| plane_distance(plane, rig.joints[joint].rest + 1.5 * offset) > 0.0)
    }

    /// The open crack planes of a joint.
    fn planes_of(&self, joint: usize) -> &[Plane] {
        self.planes.get(&joint).map_or(&[], Vec::as_slice)
    }

    /// Returns the clipped surface and the crack faces, to replace the `current` surfels. It returns `None` if nothing
    /// has ever cracked.
    pub fn rebuild(
        &mut self,
        rig: &mut Rig,
        current: &[Surfel],
        particles: &Query<(&Damage, &RestPosition)>,
    ) -> Option<Vec<Surfel>> {
        self.read_planes(rig, particles);
        if self.unclipped.is_empty() {
            self.planes.first_key_value()?;
            self.unclipped = current.to_vec();
        }
        self.unclipped.retain_mut(|surfel| rig.rebind(&mut surfel.binding, surfel.centre.into()));
        let mut surfels = self.clip_shape_surfels(rig);
        let signature =
            |joint: usize| rig.links(joint).chain([joint]).map(|it| 1 + 32 * self.planes_of(it).len()).sum::<usize>();
        let is_stale = |&&joint: &&usize| self.faces.get(&joint).is_none_or(|face| face.0 != signature(joint));
        let stale: Vec<usize> = self.planes.keys().filter(is_stale).copied().collect();
        let sampled: Vec<_> =
            stale.into_par_iter().map(|joint| (joint, (signature(joint), self.sample_faces(rig, joint)))).collect();
        for (joint, (signature, mut face)) in sampled {
            face.iter_mut().for_each(|surfel| surfel.binding = rig.bind(joint, surfel.centre.into()));
            self.faces.insert(joint, (signature, face));
        }
        self.faces.retain(|joint, _| self.planes.contains_key(joint));
        surfels.extend(self.faces.values().flat_map(|(_, face)| face));
        Some(surfels)
    }

    /// Reads the particles' open crack planes into the rig's frame.
    ///
    /// A solid that has been welded since it was filled has another rest frame. Its planes are of no use here, and are
    /// all left out.
    fn read_planes(&mut self, rig: &Rig, particles: &Query<(&Damage, &RestPosition)>) {
        let cracked = rig.joints.iter().enumerate().filter(|(_, joint)| !joint.is_lost);
        let cracked = cracked.filter_map(|(index, joint)| Some((index, joint.rest, particles.get(joint.entity).ok()?)));
        let mut origin = None;
        self.planes.clear();
        for (index, rest, (damage, rest_position)) in
            cracked.filter(|it| it.2.0.crack_planes.iter().any(|crack| crack.is_open()))
        {
            let own_origin = rest_position.position - rig.rotation * Vec3::from(rest);
            if origin.get_or_insert(own_origin).distance(own_origin) > 0.05 * rig.spacing {
                return self.planes.clear();
            }
            let open = damage.crack_planes.iter().filter(|crack| crack.is_open());
            let planes = open.map(|crack| (rig.rotation.inverse() * crack.normal, crack.distance));
            self.planes.insert(
                index,
                planes.map(|(normal, distance)| normal.extend(-distance - normal.dot(rest.into()))).collect(),
            );
        }
    }

    /// Clips the shape's own surfels at the crack planes. A surfel that lies across a crack is given to both sides.
    fn clip_shape_surfels(&self, rig: &mut Rig) -> Vec<Surfel> {
        let (cracked, mut grid) = (Vec::from_iter(self.planes.keys().copied()), HashGrid::default());
        grid.reset(2.0 * rig.spacing);
        cracked.iter().for_each(|&joint| grid.insert(rig.joints[joint].rest.into()));
        let mut surfels = Vec::with_capacity(self.unclipped.len());
        for &surfel in &self.unclipped {
            let (mut hosts, mut next) = (vec![], Some(rig.host(&surfel.binding)));
            while let Some(host) = next.take().filter(|_| hosts.len() < 3) {
                let mut own = surfel;
                if !hosts.is_empty() {
                    own.binding = rig.bind(host, own.centre.into());
                }
                surfels.extend(self.clip_to_planes(&mut own, self.planes_of(host)).then_some(own));
                let crossed = self
                    .planes_of(host)
                    .iter()
                    .filter(|&&it| plane_distance(it, surfel.centre) > -surfel.extent_along(it.truncate()));
                for &plane in crossed {
                    let faces_it = |&other: &usize| {
                        !hosts.contains(&other)
                            && plane_distance(plane, rig.joints[other].rest) > 0.0
                            && self.planes_of(other).iter().any(|it| it.truncate().dot(plane.truncate()) < -0.5)
                    };
                    let near = grid.within(surfel.centre, 2.0 * rig.spacing).map(|at| cracked[at]).filter(faces_it);
                    next = next.or(near.min_by_key(|&it| rig.joints[it].rest.distance(surfel.centre.into()).to_bits()));
                }
                hosts.extend(next.map(|_| host));
            }
        }
        surfels
    }

    /// Clips a surfel at some planes, and returns whether any of it is left.
    fn clip_to_planes<'a>(&self, surfel: &mut Surfel, planes: impl IntoIterator<Item = &'a Plane>) -> bool {
        planes.into_iter().all(|&plane| {
            surfel.trim(plane.truncate(), CLIP_MARGIN * self.pitch - plane_distance(plane, surfel.centre))
        })
    }

    /// Samples a joint's faces on a lattice in each of its planes, where no other joint on its side is nearer.
    fn sample_faces(&self, rig: &Rig, joint: usize) -> Vec<Surfel> {
        let surface = self.surface.get_or_init(|| TriMesh::new(self.soup.clone()?).ok());
        let Some(surface) = surface.as_ref().filter(|surface| surface.is_closed()) else { return Vec::new() };
        let (own, radius, mut surfels) = (Vec3::from(rig.joints[joint].rest), SURFEL_RADIUS * self.pitch, Vec::new());
        for &plane in self.planes_of(joint) {
            let (normal, steps) = (plane.truncate(), (FACE_RADIUS * rig.spacing / self.pitch).ceil() as i32);
            let shares_face = |&other: &usize| self.planes_of(other).iter().any(|it| it.truncate().dot(normal) > 0.7);
            let competitors: Vec<Vec3> =
                rig.links(joint).filter(shares_face).map(|other| rig.joints[other].rest.into()).collect();
            let (projection, axis) = (own - normal * plane_distance(plane, own), normal.abs().max_position());
            let is_deep = surface.project_point(projection, 1.5 * FACE_RADIUS * rig.spacing + radius).is_none()
                && surface.contains(own);
            // The lattice is projected along the axis nearest to the normal, so that the lattices of neighbours agree.
            let [across, up] = [1, 2].map(|step| Vec3::AXES[(axis + step) % 3] * self.pitch);
            for (u, v) in (-steps..=steps).flat_map(|u| (-steps..=steps).map(move |v| (u as f32, v as f32))) {
                let mut point = ((projection / self.pitch).round() + 0.371) * self.pitch + across * u + up * v;
                point[axis] -= plane_distance(plane, point) / normal[axis];
                let squared = point.distance_squared(own);
                if point.distance(projection) > FACE_RADIUS * rig.spacing
                    || competitors.iter().any(|it| it.distance_squared(point) < 0.9 * squared)
                {
                    continue;
                }
                let mut surfel = Surfel::one_sided(point, normal, radius / normal[axis].abs().sqrt());
                let others = self.planes_of(joint).iter().filter(|&&other| other != plane);
                if self.clip_to_planes(&mut surfel, others) && (is_deep || self.clip_to_surface(&mut surfel, surface)) {
                    surfels.push(surfel);
                }
            }
        }
        surfels
    }

    /// Clips a face's surfel at the shape's surface, and returns whether it lies inside.
    fn clip_to_surface(&self, surfel: &mut Surfel, surface: &TriMesh) -> bool {
        let (centre, [across, up]) = (surfel.centre, surfel.axes);
        let Some(nearest) = surface.project_point(centre, across.length()) else { return surface.contains(centre) };
        if !surface.contains(centre) {
            return false;
        }
        // At a corner, a second face may lie beside the nearest.
        let sideways = across.cross(up).cross(nearest.normal).normalize_or_zero() * across.length();
        let exits = [sideways, -sideways].into_iter().filter_map(|offset| {
            surface
                .cast_segment(centre, centre + offset, 0.0)
                .map(|face| (face.normal, face.distance - face.normal.dot(offset)))
        });
        let mut faces = [(nearest.normal, nearest.distance)].into_iter().chain(exits);
        faces.all(|(inward, distance)| surfel.trim(-inward, distance + CLIP_MARGIN * self.pitch))
    }
}
