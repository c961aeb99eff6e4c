//! Generalised winding numbers (Jacobson et al. 2013), with clusters of distant faces approximated by dipoles (Barill
//! et al. 2018). The number is 1 inside and 0 outside, and varies smoothly across holes.

use std::f32::consts::PI;
use std::ops::Range;

use bevy::math::Vec3;

use crate::geometry::aabb::Aabb;

/// The most triangles in a leaf of the winding tree.
const LEAF_SIZE: usize = 8;
/// The distance beyond which a cluster of faces counts as one dipole, in radii of that cluster.
pub(super) const FAR_FIELD_RATIO: f32 = 2.5;

/// A binary tree of clusters of faces, split at the median along the longest axis.
pub(crate) struct WindingTree {
    triangles: Vec<[Vec3; 3]>,
    /// The nodes of the tree, in depth-first order.
    clusters: Vec<Cluster>,
}

/// A node of the tree, with the dipole that approximates its faces.
struct Cluster {
    /// The area-weighted centroid of the faces.
    center: Vec3,
    /// The squared distance from the centroid beyond which the dipole is used, in m².
    far_distance_squared: f32,
    /// The dipole moment: the sum of the faces' normals, each times its area, in m².
    dipole_moment: Vec3,
    /// The index of the first cluster after this one's subtree.
    subtree_end: usize,
    /// The range of a leaf's triangles. It is empty for an inner node.
    faces: Range<usize>,
}

impl WindingTree {
    pub fn new(triangles: Vec<[Vec3; 3]>) -> Self {
        let count = triangles.len();
        let mut tree = Self { triangles, clusters: Vec::new() };
        tree.add_cluster(0..count);
        tree
    }

    /// Appends the subtree for a range of triangles, which it reorders.
    fn add_cluster(&mut self, faces: Range<usize>) {
        let triangles = &mut self.triangles[faces.clone()];
        let (mut area, mut moment, mut weight) = (Vec3::ZERO, Vec3::ZERO, f32::MIN_POSITIVE);
        for &[a, b, c] in triangles.iter() {
            let normal = (b - a).cross(c - a) / 2.0;
            area += normal;
            moment += normal.length() * (a + b + c) / 3.0;
            weight += normal.length();
        }
        let center = moment / weight;
        let corners = triangles.as_flattened();
        let radius_squared = corners.iter().map(|corner| corner.distance_squared(center)).fold(0.0, f32::max);
        let axis = Aabb::from_points(corners.iter().copied()).size().max_position();
        let index = self.clusters.len();
        self.clusters.push(Cluster {
            center,
            far_distance_squared: FAR_FIELD_RATIO * FAR_FIELD_RATIO * radius_squared,
            dipole_moment: area,
            subtree_end: 0,
            faces: 0..0,
        });
        if faces.len() <= LEAF_SIZE {
            self.clusters[index].faces = faces;
        } else {
            let half = faces.len() / 2;
            let along = |[a, b, c]: &[Vec3; 3]| a[axis] + b[axis] + c[axis];
            triangles.select_nth_unstable_by(half, |a, b| along(a).total_cmp(&along(b)));
            self.add_cluster(faces.start..faces.start + half);
            self.add_cluster(faces.start + half..faces.end);
        }
        self.clusters[index].subtree_end = self.clusters.len();
    }

    pub fn winding_number(&self, point: Vec3) -> f32 {
        let (mut angle, mut next) = (0.0, 0);
        while let Some(cluster) = self.clusters.get(next) {
            let offset = cluster.center - point;
            let distance_squared = offset.length_squared();
            if distance_squared > cluster.far_distance_squared {
                angle += cluster.dipole_moment.dot(offset) / (distance_squared * distance_squared.sqrt());
                next = cluster.subtree_end;
            } else {
                angle += self.triangles[cluster.faces.clone()].iter().map(|face| solid_angle(face, point)).sum::<f32>();
                next += 1;
            }
        }
        angle / (4.0 * PI)
    }
}

/// The signed solid angle that the triangle subtends at the point, in sr (Van Oosterom and Strackee 1983).
pub(crate) fn solid_angle(triangle: &[Vec3; 3], point: Vec3) -> f32 {
    let [a, b, c] = triangle.map(|corner| (corner - point).normalize_or_zero());
    2.0 * a.dot(b.cross(c)).atan2(1.0 + a.dot(b) + b.dot(c) + c.dot(a))
}
