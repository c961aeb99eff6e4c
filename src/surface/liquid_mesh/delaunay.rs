//! Delaunay tetrahedralisation by incremental insertion (Bowyer 1981; Watson 1981), with exact predicates.

use bevy::math::{DVec3, Vec3};
use robust::{Coord3D, insphere, orient3d};

use crate::geometry::aabb::Aabb;

/// The index that stands for no tetrahedron or no point.
const NONE: u32 = u32::MAX;

/// A tetrahedron, with its adjacency.
#[derive(Clone, Copy)]
struct Tetrahedron {
    /// The indices of its points, in the order for which `orient3d` is positive.
    corners: [u32; 4],
    /// The tetrahedron opposite each corner, or [`NONE`].
    neighbors: [u32; 4],
    /// The point whose cavity removed it, or [`NONE`] while it is part of the mesh.
    removed_by: u32,
}

/// The state of a tetrahedralisation while its points are inserted.
struct Builder {
    points: Vec<Coord3D<f64>>,
    /// Every tetrahedron, including removed ones whose entries wait to be reused.
    tetrahedra: Vec<Tetrahedron>,
    /// The indices of the removed tetrahedra.
    free: Vec<u32>,
    /// The tetrahedra whose circumspheres hold the point that is being inserted.
    cavity: Vec<u32>,
    /// The tetrahedra that will fill the cavity, each with its corner at the new point and the tetrahedron that it
    /// replaces.
    pending: Vec<(Tetrahedron, usize, u32)>,
    /// The faces of new tetrahedra that wait for their other side, each by its edge on the cavity's boundary.
    unmatched_faces: Vec<([u32; 2], u32, usize)>,
}

/// Returns the corners of the Delaunay tetrahedra. Four more points, which enclose the others, have the indices after
/// the last. It is fastest if each point lies near the one before.
pub(super) fn tetrahedra(points: &[Vec3]) -> Vec<[u32; 4]> {
    let (bounds, count) = (Aabb::from_points(points.iter().copied()), points.len() as u32);
    let far = [[1.0, 1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0]].map(|direction| {
        bounds.center().as_dvec3() + DVec3::from(direction) * f64::from(20.0 * bounds.size().length() + 1.0)
    });
    let points = points.iter().map(|point| point.as_dvec3()).chain(far).map(|DVec3 { x, y, z }| Coord3D { x, y, z });
    let first = Tetrahedron { corners: [0, 1, 2, 3].map(|it| count + it), neighbors: [NONE; 4], removed_by: NONE };
    let mut builder = Builder {
        points: points.collect(),
        tetrahedra: vec![first],
        free: vec![],
        cavity: vec![],
        pending: vec![],
        unmatched_faces: vec![],
    };
    (0..count).fold(0, |start, point| builder.insert(point, start));
    builder.tetrahedra.iter().filter(|it| it.removed_by == NONE).map(|it| it.corners).collect()
}

impl Builder {
    fn corners(&self, tetrahedron: u32) -> [Coord3D<f64>; 4] {
        self.tetrahedra[tetrahedron as usize].corners.map(|corner| self.points[corner as usize])
    }

    /// Walks from the tetrahedron `at` to the one that holds a point. In a Delaunay mesh, such a walk never cycles.
    fn locate(&self, point: Coord3D<f64>, mut at: u32) -> u32 {
        let is_beyond = |at: u32, face: usize| {
            let mut corners = self.corners(at);
            corners[face] = point;
            orient3d(corners[0], corners[1], corners[2], corners[3]) < 0.0
        };
        while let Some(face) = (0..4).find(|&face| is_beyond(at, face)) {
            at = self.tetrahedra[at as usize].neighbors[face];
        }
        at
    }

    /// Inserts a point, and returns a tetrahedron that has it as a corner. A duplicate point is left out.
    fn insert(&mut self, point: u32, start: u32) -> u32 {
        let coordinates = self.points[point as usize];
        let (containing, mut next) = (self.locate(coordinates, start), 0);
        if self.corners(containing).contains(&coordinates) {
            return containing;
        }
        self.cavity.splice(.., [containing]);
        self.tetrahedra[containing as usize].removed_by = point;
        while let Some(&removed) = self.cavity.get(next) {
            let old = self.tetrahedra[removed as usize];
            for (face, other) in old.neighbors.into_iter().enumerate() {
                let holds_point = |[a, b, c, d]: [_; 4]| insphere(a, b, c, d, coordinates) > 0.0;
                if other != NONE && self.tetrahedra[other as usize].removed_by == point {
                    continue;
                } else if other != NONE && holds_point(self.corners(other)) {
                    self.tetrahedra[other as usize].removed_by = point;
                    self.cavity.push(other);
                } else {
                    let mut new = Tetrahedron { removed_by: NONE, ..old };
                    new.corners[face] = point;
                    self.pending.push((new, face, removed));
                }
            }
            next += 1;
        }
        let mut last = containing;
        while let Some((new, base, old)) = self.pending.pop() {
            last = self.add_tetrahedron(new, base, old);
        }
        self.free.append(&mut self.cavity);
        last
    }

    /// Adds a tetrahedron and links it to its neighbours. It shares with the `old` one the face opposite its corner
    /// `base`.
    fn add_tetrahedron(&mut self, mut new: Tetrahedron, base: usize, old: u32) -> u32 {
        let own = self.free.pop().unwrap_or(self.tetrahedra.len() as u32);
        if let Some(outer) = self.tetrahedra.get_mut(new.neighbors[base] as usize) {
            outer.neighbors.iter_mut().filter(|it| **it == old).for_each(|it| *it = own);
        }
        for face in (0..4).filter(|&face| face != base) {
            let mut ends = (0..4).filter(|&it| it != face && it != base).map(|it| new.corners[it]);
            let [a, b] = [ends.next(), ends.next()].map(Option::unwrap_or_default);
            let edge = [a.min(b), a.max(b)];
            match self.unmatched_faces.iter().position(|it| it.0 == edge).map(|at| self.unmatched_faces.swap_remove(at))
            {
                Some((_, other, side)) => {
                    (new.neighbors[face], self.tetrahedra[other as usize].neighbors[side]) = (other, own)
                }
                None => self.unmatched_faces.push((edge, own, face)),
            }
        }
        match self.tetrahedra.get_mut(own as usize) {
            Some(entry) => *entry = new,
            None => self.tetrahedra.push(new),
        }
        own
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lattice_with_doubles_is_filled_exactly_and_no_sphere_holds_a_point() {
        let points: Vec<_> =
            (0..150).map(|at| Vec3::new((at % 5) as f32, (at / 5 % 5) as f32, (at / 25 % 5) as f32)).collect();
        let coordinates = |point: &Vec3| Coord3D { x: point.x, y: point.y, z: point.z };
        let mut volume = 0.0;
        for corners in tetrahedra(&points).into_iter().filter(|corners| corners.iter().all(|&it| it < 150)) {
            let [a, b, c, d] = corners.map(|corner| coordinates(&points[corner as usize]));
            assert!(
                orient3d(a, b, c, d) > 0.0
                    && points.iter().all(|point| insphere(a, b, c, d, coordinates(point)) <= 0.0)
            );
            volume += orient3d(a, b, c, d) / 6.0;
        }
        assert!((volume - 64.0).abs() < 1e-9, "{volume}");
    }
}
