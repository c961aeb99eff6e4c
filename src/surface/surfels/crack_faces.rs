//! Gives cracks and cuts flat faces, and clips those and the old surface against each other (Wicke 2007).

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

/// A new surfel's radius, in pitches.
const RADIUS: f32 = 1.15;
/// A particle's part of a face reaches at most this many spacings from its foot.
const PATCH: f32 = 1.2;
/// Surfels reach this far past an edge, in pitches, or rounding would open it.
const MARGIN: f32 = 0.04;

/// An outward normal in the rig's frame, and minus its height there.
type Plane = Vec4;

fn height(plane: Plane, point: impl Into<Vec3>) -> f32 {
    plane.dot(point.into().extend(1.0))
}

pub(crate) struct CrackFaces {
    /// None for a shell, which gets no faces.
    soup: Option<TriangleSoup>,
    surface: OnceLock<Option<TriMesh>>,
    /// Between surfels, in m.
    pitch: f32,
    /// The shape's own surfels, before any was clipped.
    unclipped: Vec<Surfel>,
    /// By joint.
    planes: BTreeMap<usize, Vec<Plane>>,
    /// Each joint's new surfels, and how many planes it and its neighbours had when they were laid.
    faces: BTreeMap<usize, (usize, Vec<Surfel>)>,
}

impl CrackFaces {
    pub fn new(soup: Option<TriangleSoup>, pitch: f32) -> Self {
        Self { soup, surface: OnceLock::new(), pitch, unclipped: Vec::new(), planes: default(), faces: default() }
    }

    /// Whether a joint has lost its neighbour at an `offset` in m to a crack, whose face covers it there.
    pub fn covers(&self, rig: &Rig, joint: usize, offset: Vec3A) -> bool {
        self.of(joint).iter().any(|&plane| height(plane, rig.joints[joint].rest + 1.5 * offset) > 0.0)
    }

    fn of(&self, joint: usize) -> &[Plane] {
        self.planes.get(&joint).map_or(&[], Vec::as_slice)
    }

    /// The surfels to wear in place of the `worn` ones, unless nothing has ever cracked.
    pub fn mend(
        &mut self,
        rig: &mut Rig,
        worn: &[Surfel],
        particles: &Query<(&Damage, &RestPosition)>,
    ) -> Option<Vec<Surfel>> {
        self.read(rig, particles);
        if self.unclipped.is_empty() {
            self.planes.first_key_value()?;
            self.unclipped = worn.to_vec();
        }
        self.unclipped.retain_mut(|surfel| rig.rebind(&mut surfel.binding, surfel.centre.into()));
        let mut surfels = self.clip_outside(rig);
        let count = |joint: usize| rig.links(joint).chain([joint]).map(|it| 1 + 32 * self.of(it).len()).sum::<usize>();
        let is_stale = |&&joint: &&usize| self.faces.get(&joint).is_none_or(|face| face.0 != count(joint));
        let stale: Vec<usize> = self.planes.keys().filter(is_stale).copied().collect();
        let laid: Vec<_> =
            stale.into_par_iter().map(|joint| (joint, (count(joint), self.lay_faces(rig, joint)))).collect();
        for (joint, (count, mut face)) in laid {
            face.iter_mut().for_each(|surfel| surfel.binding = rig.bind(joint, surfel.centre.into()));
            self.faces.insert(joint, (count, face));
        }
        self.faces.retain(|joint, _| self.planes.contains_key(joint));
        surfels.extend(self.faces.values().flat_map(|(_, face)| face));
        Some(surfels)
    }

    /// A solid that has been welded since it was filled has another rest frame, and its scars are of no use here.
    fn read(&mut self, rig: &Rig, particles: &Query<(&Damage, &RestPosition)>) {
        let scarred = rig.joints.iter().enumerate().filter(|(_, joint)| !joint.is_lost);
        let scarred = scarred.filter_map(|(index, joint)| Some((index, joint.rest, particles.get(joint.entity).ok()?)));
        let mut origin = None;
        self.planes.clear();
        for (index, rest, (damage, place)) in scarred.filter(|it| it.2.0.scars.iter().any(|scar| scar.is_open())) {
            let own = place.position - rig.rotation * Vec3::from(rest);
            if origin.get_or_insert(own).distance(own) > 0.05 * rig.spacing {
                return self.planes.clear();
            }
            let open = damage.scars.iter().filter(|scar| scar.is_open());
            let planes = open.map(|scar| (rig.rotation.inverse() * scar.normal, scar.distance));
            self.planes
                .insert(index, planes.map(|(normal, way)| normal.extend(-way - normal.dot(rest.into()))).collect());
        }
    }

    /// A surfel that lies across a crack is given to both sides.
    fn clip_outside(&self, rig: &mut Rig) -> Vec<Surfel> {
        let (scarred, mut places) = (Vec::from_iter(self.planes.keys().copied()), HashGrid::default());
        places.reset(2.0 * rig.spacing);
        scarred.iter().for_each(|&joint| places.insert(rig.joints[joint].rest.into()));
        let mut surfels = Vec::with_capacity(self.unclipped.len());
        for &surfel in &self.unclipped {
            let (mut hosts, mut next) = (vec![], Some(rig.host(&surfel.binding)));
            while let Some(host) = next.take().filter(|_| hosts.len() < 3) {
                let mut own = surfel;
                if !hosts.is_empty() {
                    own.binding = rig.bind(host, own.centre.into());
                }
                surfels.extend(self.clip(&mut own, self.of(host)).then_some(own));
                let crossed =
                    self.of(host).iter().filter(|&&it| height(it, surfel.centre) > -surfel.reach(it.truncate()));
                for &plane in crossed {
                    let faces_it = |&other: &usize| {
                        !hosts.contains(&other)
                            && height(plane, rig.joints[other].rest) > 0.0
                            && self.of(other).iter().any(|it| it.truncate().dot(plane.truncate()) < -0.5)
                    };
                    let near = places.within(surfel.centre, 2.0 * rig.spacing).map(|at| scarred[at]).filter(faces_it);
                    next = next.or(near.min_by_key(|&it| rig.joints[it].rest.distance(surfel.centre.into()).to_bits()));
                }
                hosts.extend(next.map(|_| host));
            }
        }
        surfels
    }

    /// Tells whether any of it is left.
    fn clip<'a>(&self, surfel: &mut Surfel, planes: impl IntoIterator<Item = &'a Plane>) -> bool {
        planes
            .into_iter()
            .all(|&plane| surfel.trim(plane.truncate(), MARGIN * self.pitch - height(plane, surfel.centre)))
    }

    /// On a lattice in each of its planes, where no other joint on its side is nearer.
    fn lay_faces(&self, rig: &Rig, joint: usize) -> Vec<Surfel> {
        let surface = self.surface.get_or_init(|| TriMesh::new(self.soup.clone()?).ok());
        let Some(surface) = surface.as_ref().filter(|surface| surface.is_closed()) else { return Vec::new() };
        let (own, radius, mut surfels) = (Vec3::from(rig.joints[joint].rest), RADIUS * self.pitch, Vec::new());
        for &plane in self.of(joint) {
            let (normal, steps) = (plane.truncate(), (PATCH * rig.spacing / self.pitch).ceil() as i32);
            let is_rival = |&other: &usize| self.of(other).iter().any(|it| it.truncate().dot(normal) > 0.7);
            let rivals: Vec<Vec3> =
                rig.links(joint).filter(is_rival).map(|other| rig.joints[other].rest.into()).collect();
            let (foot, axis) = (own - normal * height(plane, own), normal.abs().max_position());
            let is_deep = surface.nearest(foot, 1.5 * PATCH * rig.spacing + radius).is_none() && surface.contains(own);
            // Seen along its steepest axis, so that the lattices of neighbours agree.
            let [across, up] = [1, 2].map(|step| Vec3::AXES[(axis + step) % 3] * self.pitch);
            for (u, v) in (-steps..=steps).flat_map(|u| (-steps..=steps).map(move |v| (u as f32, v as f32))) {
                let mut point = ((foot / self.pitch).round() + 0.371) * self.pitch + across * u + up * v;
                point[axis] -= height(plane, point) / normal[axis];
                let squared = point.distance_squared(own);
                if point.distance(foot) > PATCH * rig.spacing
                    || rivals.iter().any(|it| it.distance_squared(point) < 0.9 * squared)
                {
                    continue;
                }
                let mut surfel = Surfel::facing(point, normal, radius / normal[axis].abs().sqrt());
                let others = self.of(joint).iter().filter(|&&other| other != plane);
                if self.clip(&mut surfel, others) && (is_deep || self.clip_to(&mut surfel, surface)) {
                    surfels.push(surfel);
                }
            }
        }
        surfels
    }

    /// Tells whether any of it is inside.
    fn clip_to(&self, surfel: &mut Surfel, surface: &TriMesh) -> bool {
        let (centre, [across, up]) = (surfel.centre, surfel.axes);
        let Some(nearest) = surface.nearest(centre, across.length()) else { return surface.contains(centre) };
        if !surface.contains(centre) {
            return false;
        }
        // At a corner, a second face may lie beside the nearest.
        let sideways = across.cross(up).cross(nearest.normal).normalize_or_zero() * across.length();
        let exits = [sideways, -sideways].into_iter().filter_map(|way| {
            surface.crossing(centre, centre + way, 0.0).map(|face| (face.normal, face.distance - face.normal.dot(way)))
        });
        let mut faces = [(nearest.normal, nearest.distance)].into_iter().chain(exits);
        faces.all(|(inward, distance)| surfel.trim(-inward, distance + MARGIN * self.pitch))
    }
}
