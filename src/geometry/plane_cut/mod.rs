//! A closed mesh that can be split again and again, and keeps its looks.
//!
//! It is closed by its indices: every edge is run as often one way as the other. No rounding can undo that.

mod caps;
mod hulls;
mod meshes;
mod split;
#[cfg(test)]
mod tests;

use std::f32::consts::PI;

use bevy::math::{DMat3, DVec3, Vec3};
use serde::{Deserialize, Serialize};

use super::aabb::Aabb;
use super::mesh::winding_number::solid_angle;
use crate::math::union_find::UnionFind;

/// A normal, texture coordinates, a colour and a tangent.
type Corner = [f32; 13];

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Face {
    points: [u32; 3],
    corners: [u32; 3],
    /// Whether a split laid it bare.
    is_inner: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct CuttableMesh {
    points: Vec<Vec3>,
    corners: Vec<Corner>,
    faces: Vec<Face>,
    has_colors: bool,
    has_tangents: bool,
}

/// Those of a solid of unit density.
#[derive(Clone, Copy)]
pub(crate) struct Moments {
    pub volume: f64,
    pub centre: DVec3,
    /// About the centre.
    pub inertia: DMat3,
}

impl CuttableMesh {
    pub fn triangles(&self) -> impl Iterator<Item = [Vec3; 3]> + Clone {
        self.faces.iter().map(|face| face.points.map(|point| self.points[point as usize]))
    }

    pub fn bounds(&self) -> Aabb {
        Aabb::around(self.points.iter().copied())
    }

    pub fn area(&self) -> f32 {
        self.triangles().map(|[a, b, c]| (b - a).cross(c - a).length() / 2.0).sum()
    }

    pub fn shift(&mut self, by: Vec3) {
        self.points.iter_mut().for_each(|point| *point += by);
    }

    /// For one that comes from a file.
    pub fn is_sound(&self) -> bool {
        let fits = |indices: [u32; 3], count: usize| indices.iter().all(|&index| (index as usize) < count);
        self.faces.iter().all(|face| fits(face.points, self.points.len()) && fits(face.corners, self.corners.len()))
            && self.points.iter().all(|point| point.length() < 1e7)
            && self.moments().volume > 0.0
    }

    pub fn moments(&self) -> Moments {
        let outer = |a: DVec3| DMat3::from_cols(a * a.x, a * a.y, a * a.z);
        let origin = self.bounds().centre().as_dvec3();
        let (mut volume, mut first, mut second) = (0.0, DVec3::ZERO, DMat3::ZERO);
        for triangle in self.triangles() {
            let [a, b, c] = triangle.map(|corner| corner.as_dvec3() - origin);
            let part = a.dot(b.cross(c)) / 6.0;
            volume += part;
            first += (a + b + c) * (part / 4.0);
            second += (outer(a) + outer(b) + outer(c) + outer(a + b + c)) * (part / 20.0);
        }
        let spread = second - outer(first / volume) * volume;
        Moments {
            volume,
            centre: origin + first / volume,
            inertia: DMat3::IDENTITY * spread.diagonal().element_sum() - spread,
        }
    }

    fn contains(&self, point: Vec3) -> bool {
        self.bounds().contains(point) && self.triangles().map(|it| solid_angle(&it, point)).sum::<f32>() > 2.0 * PI
    }

    /// Its connected parts. A cavity, or a shell that sticks in another, stays with that one.
    pub fn parts(&self) -> Vec<Self> {
        const PROBES: usize = 6;
        let (mut groups, mut numbers) = (UnionFind::default(), Vec::new());
        groups.reset(self.points.len());
        for [a, b, c] in self.faces.iter().map(|face| face.points.map(|point| point as usize)) {
            groups.link(a, b);
            groups.link(a, c);
        }
        groups.number(&mut numbers);
        let shells = self.sorted(&numbers);
        if shells.len() < 2 {
            return shells;
        }
        let firsts: Vec<usize> = (0..numbers.len()).filter(|&point| groups.first(point) == point).collect();
        for (shell, &first) in shells.iter().zip(&firsts) {
            for (other, &other_first) in shells.iter().zip(&firsts).filter(|(_, it)| **it != first) {
                let mut probes = shell.points.iter().step_by(shell.points.len().div_ceil(PROBES));
                if shell.bounds().overlaps(other.bounds()) && probes.any(|&point| other.contains(point)) {
                    groups.link(first, other_first);
                }
            }
        }
        groups.number(&mut numbers);
        self.sorted(&numbers)
    }

    /// One for each of the numbers that its points are given.
    fn sorted(&self, numbers: &[u32]) -> Vec<Self> {
        let mut lists = vec![Vec::new(); numbers.iter().max().map_or(0, |&last| last as usize + 1)];
        self.faces.iter().for_each(|&face| lists[numbers[face.points[0] as usize] as usize].push(face));
        lists.into_iter().map(|faces| self.with_faces(faces)).collect()
    }

    /// Keeps only the points and the corners that they use.
    fn with_faces(&self, mut faces: Vec<Face>) -> Self {
        fn renumber<'a, T: Copy>(all: &[T], indices: impl Iterator<Item = &'a mut u32>) -> Vec<T> {
            let (mut places, mut kept) = (vec![u32::MAX; all.len()], Vec::new());
            for index in indices {
                let place = &mut places[*index as usize];
                if *place == u32::MAX {
                    *place = kept.len() as u32;
                    kept.push(all[*index as usize]);
                }
                *index = *place;
            }
            kept
        }
        let points = renumber(&self.points, faces.iter_mut().flat_map(|face| &mut face.points));
        let corners = renumber(&self.corners, faces.iter_mut().flat_map(|face| &mut face.corners));
        Self { points, corners, faces, ..*self }
    }
}
