//! Delaunay's tetrahedra, by putting in one point after another (Bowyer 1981; Watson 1981) with exact predicates.

use bevy::math::{DVec3, Vec3};
use robust::{Coord3D, insphere, orient3d};

use crate::geometry::aabb::Aabb;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Tetrahedron {
    /// In the order for which `orient3d` is positive.
    corners: [u32; 4],
    /// Across from each corner.
    neighbours: [u32; 4],
    /// The last point whose cavity it was in.
    doomed_by: u32,
}

struct Builder {
    points: Vec<Coord3D<f64>>,
    all: Vec<Tetrahedron>,
    free: Vec<u32>,
    cavity: Vec<u32>,
    new: Vec<(Tetrahedron, usize, u32)>,
    /// The faces of new tetrahedra that wait for their other side, each by its edge on the cavity.
    unmatched: Vec<([u32; 2], u32, usize)>,
}

/// Four more points, which enclose the others, have the next numbers. It is fastest if each point lies near the last.
pub(super) fn tetrahedra(points: &[Vec3]) -> Vec<[u32; 4]> {
    let (bounds, count) = (Aabb::around(points.iter().copied()), points.len() as u32);
    let far = [[1.0, 1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0]]
        .map(|way| bounds.centre().as_dvec3() + DVec3::from(way) * f64::from(20.0 * bounds.size().length() + 1.0));
    let points = points.iter().map(|point| point.as_dvec3()).chain(far).map(|DVec3 { x, y, z }| Coord3D { x, y, z });
    let first = Tetrahedron { corners: [0, 1, 2, 3].map(|it| count + it), neighbours: [NONE; 4], doomed_by: NONE };
    let mut builder = Builder {
        points: points.collect(),
        all: vec![first],
        free: vec![],
        cavity: vec![],
        new: vec![],
        unmatched: vec![],
    };
    (0..count).fold(0, |start, point| builder.insert(point, start));
    builder.all.iter().filter(|it| it.doomed_by == NONE).map(|it| it.corners).collect()
}

impl Builder {
    fn corners(&self, tetrahedron: u32) -> [Coord3D<f64>; 4] {
        self.all[tetrahedron as usize].corners.map(|corner| self.points[corner as usize])
    }

    /// Walks to the tetrahedron that holds a point. Among Delaunay's, such a walk never goes round in a circle.
    fn find(&self, point: Coord3D<f64>, mut at: u32) -> u32 {
        let is_beyond = |at: u32, face: usize| {
            let mut corners = self.corners(at);
            corners[face] = point;
            orient3d(corners[0], corners[1], corners[2], corners[3]) < 0.0
        };
        while let Some(face) = (0..4).find(|&face| is_beyond(at, face)) {
            at = self.all[at as usize].neighbours[face];
        }
        at
    }

    /// Gives a tetrahedron beside it. A point that is there already is left out.
    fn insert(&mut self, point: u32, start: u32) -> u32 {
        let place = self.points[point as usize];
        let (home, mut next) = (self.find(place, start), 0);
        if self.corners(home).contains(&place) {
            return home;
        }
        self.cavity.splice(.., [home]);
        self.all[home as usize].doomed_by = point;
        while let Some(&doomed) = self.cavity.get(next) {
            let old = self.all[doomed as usize];
            for (face, other) in old.neighbours.into_iter().enumerate() {
                let holds_point = |[a, b, c, d]: [_; 4]| insphere(a, b, c, d, place) > 0.0;
                if other != NONE && self.all[other as usize].doomed_by == point {
                    continue;
                } else if other != NONE && holds_point(self.corners(other)) {
                    self.all[other as usize].doomed_by = point;
                    self.cavity.push(other);
                } else {
                    let mut new = Tetrahedron { doomed_by: NONE, ..old };
                    new.corners[face] = point;
                    self.new.push((new, face, doomed));
                }
            }
            next += 1;
        }
        let mut last = home;
        while let Some((new, base, old)) = self.new.pop() {
            last = self.add(new, base, old);
        }
        self.free.append(&mut self.cavity);
        last
    }

    /// It stands on the face of an `old` one that lies across from its corner `base`.
    fn add(&mut self, mut new: Tetrahedron, base: usize, old: u32) -> u32 {
        let own = self.free.pop().unwrap_or(self.all.len() as u32);
        if let Some(outer) = self.all.get_mut(new.neighbours[base] as usize) {
            outer.neighbours.iter_mut().filter(|it| **it == old).for_each(|it| *it = own);
        }
        for face in (0..4).filter(|&face| face != base) {
            let mut ends = (0..4).filter(|&it| it != face && it != base).map(|it| new.corners[it]);
            let [a, b] = [ends.next(), ends.next()].map(Option::unwrap_or_default);
            let edge = [a.min(b), a.max(b)];
            match self.unmatched.iter().position(|it| it.0 == edge).map(|at| self.unmatched.swap_remove(at)) {
                Some((_, other, side)) => {
                    (new.neighbours[face], self.all[other as usize].neighbours[side]) = (other, own)
                }
                None => self.unmatched.push((edge, own, face)),
            }
        }
        match self.all.get_mut(own as usize) {
            Some(place) => *place = new,
            None => self.all.push(new),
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
        let place = |point: &Vec3| Coord3D { x: point.x, y: point.y, z: point.z };
        let mut volume = 0.0;
        for corners in tetrahedra(&points).into_iter().filter(|corners| corners.iter().all(|&it| it < 150)) {
            let [a, b, c, d] = corners.map(|corner| place(&points[corner as usize]));
            assert!(orient3d(a, b, c, d) > 0.0 && points.iter().all(|point| insphere(a, b, c, d, place(point)) <= 0.0));
            volume += orient3d(a, b, c, d) / 6.0;
        }
        assert!((volume - 64.0).abs() < 1e-9, "{volume}");
    }
}
