//! A closed mesh that can be split by planes again and again, and keeps its vertex attributes.
//!
//! It is closed topologically: by their indices, the faces run along every edge as often in one direction as in the
//! other, so no rounding can open it. Brittle props are converted to it in `PrepareSystems::Props`, and are split along
//! their cracks when they shatter.

mod caps;
mod hulls;
mod meshes;
mod split;
#[cfg(test)]
mod tests;

use std::f32::consts::PI;

use bevy::math::{DMat3, DVec3, Vec3};

use super::aabb::Aabb;
use super::mesh::winding_number::solid_angle;
use crate::math::union_find::UnionFind;

/// The attributes of a vertex: its normal (3 floats), texture coordinates (2), colour (4) and tangent (4).
type VertexAttributes = [f32; 13];

/// A triangle. Positions and attributes are indexed separately, so that a seam in the attributes does not open the
/// mesh.
#[derive(Clone, Copy)]
pub(crate) struct Face {
    /// Indices into the mesh's positions.
    pub points: [u32; 3],
    /// Indices into the mesh's vertex attributes.
    pub attributes: [u32; 3],
    /// Whether a cut exposed this face.
    pub is_inner: bool,
}

/// A closed triangle mesh with vertex attributes.
#[derive(Clone, Default)]
pub(crate) struct CuttableMesh {
    /// The welded vertex positions.
    pub points: Vec<Vec3>,
    /// The vertex attributes.
    pub attributes: Vec<VertexAttributes>,
    pub faces: Vec<Face>,
    pub has_colors: bool,
    pub has_tangents: bool,
}

/// The mass properties of a solid of unit density.
#[derive(Clone, Copy)]
pub(crate) struct MassProperties {
    /// The volume, in m³.
    pub volume: f64,
    /// The centre of mass.
    pub center: DVec3,
    /// The inertia tensor about the centre of mass, divided by the density, in m⁵.
    pub inertia: DMat3,
}

impl CuttableMesh {
    pub fn triangles(&self) -> impl Iterator<Item = [Vec3; 3]> + Clone {
        self.faces.iter().map(|face| face.points.map(|point| self.points[point as usize]))
    }

    pub fn bounds(&self) -> Aabb {
        Aabb::from_points(self.points.iter().copied())
    }

    pub fn area(&self) -> f32 {
        self.triangles().map(|[a, b, c]| (b - a).cross(c - a).length() / 2.0).sum()
    }

    pub fn translate(&mut self, by: Vec3) {
        self.points.iter_mut().for_each(|point| *point += by);
    }

    /// Validates a mesh that was read from a file: its indices, its coordinates and the sign of its volume.
    pub fn is_valid(&self) -> bool {
        let fits = |indices: [u32; 3], count: usize| indices.iter().all(|&index| (index as usize) < count);
        self.faces
            .iter()
            .all(|face| fits(face.points, self.points.len()) && fits(face.attributes, self.attributes.len()))
            && self.points.iter().all(|point| point.length() < 1e7)
            && self.mass_properties().volume > 0.0
    }

    /// Sums the mass properties over the signed tetrahedra between each face and the centre of the bounding box.
    pub fn mass_properties(&self) -> MassProperties {
        let outer = |a: DVec3| DMat3::from_cols(a * a.x, a * a.y, a * a.z);
        let origin = self.bounds().center().as_dvec3();
        let (mut volume, mut first, mut second) = (0.0, DVec3::ZERO, DMat3::ZERO);
        for triangle in self.triangles() {
            let [a, b, c] = triangle.map(|corner| corner.as_dvec3() - origin);
            let part = a.dot(b.cross(c)) / 6.0;
            volume += part;
            first += (a + b + c) * (part / 4.0);
            second += (outer(a) + outer(b) + outer(c) + outer(a + b + c)) * (part / 20.0);
        }
        let covariance = second - outer(first / volume) * volume;
        MassProperties {
            volume,
            center: origin + first / volume,
            inertia: DMat3::IDENTITY * covariance.diagonal().element_sum() - covariance,
        }
    }

    /// Whether the point is inside, by its exact winding number.
    fn contains(&self, point: Vec3) -> bool {
        self.bounds().contains(point) && self.triangles().map(|it| solid_angle(&it, point)).sum::<f32>() > 2.0 * PI
    }

    /// Splits the mesh into its connected components. A cavity, or a component that reaches into another, stays with
    /// that other one.
    pub fn connected_components(&self) -> Vec<Self> {
        /// The most vertices of one component that are tested for lying inside another.
        const PROBES: usize = 6;
        let (mut groups, mut labels) = (UnionFind::default(), Vec::new());
        groups.reset(self.points.len());
        for [a, b, c] in self.faces.iter().map(|face| face.points.map(|point| point as usize)) {
            groups.union(a, b);
            groups.union(a, c);
        }
        groups.label_sets(&mut labels);
        let components = self.split_by_label(&labels);
        if components.len() < 2 {
            return components;
        }
        let roots: Vec<usize> = (0..labels.len()).filter(|&point| groups.find(point) == point).collect();
        for (component, &root) in components.iter().zip(&roots) {
            for (other, &other_root) in components.iter().zip(&roots).filter(|(_, it)| **it != root) {
                let mut probes = component.points.iter().step_by(component.points.len().div_ceil(PROBES));
                if component.bounds().overlaps(other.bounds()) && probes.any(|&point| other.contains(point)) {
                    groups.union(root, other_root);
                }
            }
        }
        groups.label_sets(&mut labels);
        self.split_by_label(&labels)
    }

    /// Splits the mesh into one mesh for each label, given a label for each point.
    fn split_by_label(&self, labels: &[u32]) -> Vec<Self> {
        let mut lists = vec![Vec::new(); labels.iter().max().map_or(0, |&last| last as usize + 1)];
        self.faces.iter().for_each(|&face| lists[labels[face.points[0] as usize] as usize].push(face));
        lists.into_iter().map(|faces| self.with_faces(faces)).collect()
    }

    /// A mesh of these faces, with only the points and the attributes that they use.
    fn with_faces(&self, mut faces: Vec<Face>) -> Self {
        fn renumber<'a, T: Copy>(all: &[T], indices: impl Iterator<Item = &'a mut u32>) -> Vec<T> {
            let (mut new_indices, mut kept) = (vec![u32::MAX; all.len()], Vec::new());
            for index in indices {
                let new_index = &mut new_indices[*index as usize];
                if *new_index == u32::MAX {
                    *new_index = kept.len() as u32;
                    kept.push(all[*index as usize]);
                }
                *index = *new_index;
            }
            kept
        }
        let points = renumber(&self.points, faces.iter_mut().flat_map(|face| &mut face.points));
        let corners = renumber(&self.attributes, faces.iter_mut().flat_map(|face| &mut face.attributes));
        Self { points, attributes: corners, faces, ..*self }
    }
}
