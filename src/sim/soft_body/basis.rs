//! Integrates one cell's shape functions: their means, their mean gradients, and its mass and non-affine stiffness.
//!
//! An XFEM cell (Koschier 2018) has the linear functions of its host tetrahedron, which are integrated exactly. A
//! polyhedral cell has mean value coordinates (Wicke 2007). Its mean gradients are exact, and Wicke's quadrature serves
//! only for the variation about them. A basis is computed whenever a cell is made or changed.

use bevy::math::{DMat3, DVec3};

use super::mean_value;
use super::mesh::PolyhedralMesh;
use super::mesh::moments::Moments;
use crate::config::element_method::ElementMethod;
use crate::sim::tuning::{MIN_NONAFFINE_STIFFNESS, NONAFFINE_MASS_FRACTION};

/// The integrals of a cell's shape functions φᵢ in the rest shape. The lists follow the order of the cell's
/// [`node_vertices`], and the matrices hold an entry for each pair of those.
pub(crate) struct Basis {
    pub moments: Moments,
    /// The distance from the centroid to the furthest corner, in m.
    pub radius: f64,
    /// Twice the volume over the surface area, in m.
    pub thickness: f64,
    /// The mean of each shape function over the cell.
    pub means: Vec<f64>,
    /// The mean gradient of each shape function, in 1/m.
    pub gradients: Vec<DVec3>,
    /// The consistent mass matrix per unit density, ∫ φᵢ·φⱼ, in m³.
    pub mass: Vec<f64>,
    /// The integral of the dot product of two gradients, each less its mean, in m. It is empty if the gradients are
    /// constant.
    pub nonaffine_stiffness: Vec<f64>,
}

/// The vertices that carry a cell's degrees of freedom.
pub(super) fn node_vertices(cells: &PolyhedralMesh, cell: usize, method: ElementMethod) -> Vec<u32> {
    match method {
        ElementMethod::Xfem => cells.cells[cell].host.into(),
        ElementMethod::Polyhedra => cells.corners(cell),
    }
}

impl Basis {
    pub fn new(cells: &PolyhedralMesh, cell: usize, method: ElementMethod) -> Self {
        let (vertices, triangles) = (cells.corners(cell), cells.triangles(cell));
        let corners: Vec<_> = vertices.iter().map(|&vertex| cells.position(vertex)).collect();
        let apex = corners.iter().sum::<DVec3>() / corners.len() as f64;
        let moments = Moments::from_triangles(triangles.iter().map(|it| it.map(|vertex| cells.position(vertex))), apex);
        let mut basis = Self {
            moments,
            radius: corners.iter().map(|corner| corner.distance(moments.centroid)).fold(0.0, f64::max),
            thickness: 2.0 * moments.volume / triangles.iter().map(|&it| cells.area_vector(it).length()).sum::<f64>(),
            means: Vec::new(),
            gradients: Vec::new(),
            mass: Vec::new(),
            nonaffine_stiffness: Vec::new(),
        };
        match (method, &corners[..]) {
            (ElementMethod::Xfem, _) => basis.make_linear(cells.cells[cell].host.map(|vertex| cells.position(vertex))),
            (_, &[a, b, c, d]) => basis.make_linear([a, b, c, d]),
            _ => {
                let local = |vertex: u32| vertices.iter().position(|&it| it == vertex).unwrap_or_default();
                basis.make_polyhedral(&corners, &Vec::from_iter(triangles.iter().map(|it| it.map(local))), apex);
            }
        }
        basis
    }

    /// The shape functions at a rest position if they are linear, or else their best linear fit.
    pub fn values_at(&self, point: DVec3) -> impl Iterator<Item = f64> {
        linear_fit(&self.means, &self.gradients, point - self.moments.centroid)
    }

    /// Uses the linear shape functions of a tetrahedron that contains the cell.
    fn make_linear(&mut self, [a, b, c, d]: [DVec3; 4]) {
        let rows = DMat3::from_cols(b - a, c - a, d - a).inverse().transpose();
        self.gradients = vec![-(rows * DVec3::ONE), rows.x_axis, rows.y_axis, rows.z_axis];
        self.means = linear_fit(&[1.0, 0.0, 0.0, 0.0], &self.gradients, self.moments.centroid - a).collect();
        self.set_linear_mass();
    }

    /// Sets the mass matrix to that of the shape functions' linear parts.
    fn set_linear_mass(&mut self) {
        let (Moments { volume, second_moment, .. }, functions) = (self.moments, self.means.iter().zip(&self.gradients));
        let row = |(&mean, &gradient): (&f64, &DVec3)| {
            functions.clone().map(move |other| volume * mean * other.0 + (second_moment * gradient).dot(*other.1))
        };
        self.mass = functions.clone().flat_map(row).collect();
    }

    /// Uses mean value coordinates. The triangles index `corners` and face outwards, and `apex` is the mean of the
    /// corners.
    fn make_polyhedral(&mut self, corners: &[DVec3], triangles: &[[usize; 3]], apex: DVec3) {
        let (Moments { volume, centroid: center, .. }, count) = (self.moments, corners.len());
        (self.means, self.gradients) = (vec![0.25 / count as f64; count], vec![DVec3::ZERO; count]);
        // Wicke's rule has a point near each corner and near each triangle, weighted by its fraction of the volume.
        let mut rule: Vec<_> = corners.iter().map(|corner| (corner.lerp(center, 0.2), 0.0)).collect();
        for triangle in triangles {
            let [a, b, c] = triangle.map(|corner| corners[corner]);
            let area = (b - a).cross(c - a) / 2.0;
            let cone_fraction = |tip: DVec3| area.dot(a - tip) / (3.0 * volume);
            for &corner in triangle {
                // The gradients are integrated over the faces, where the functions are linear. The quadrature rule
                // would fail the patch test.
                self.gradients[corner] += area / (3.0 * volume);
                self.means[corner] += cone_fraction(apex) / 4.0;
                rule[corner].1 += cone_fraction(center) / 6.0;
            }
            rule.push((((a + b + c) / 3.0).lerp(center, 0.1), cone_fraction(center) / 2.0));
        }
        self.set_linear_mass();
        for (index, corner) in corners.iter().enumerate() {
            let deviation = nonaffine_weights(&self.means, &self.gradients, *corner - center, index);
            add_outer_product(
                &mut self.mass,
                &deviation,
                NONAFFINE_MASS_FRACTION * volume * self.means[index],
                |a, b| a * b,
            );
        }
        let (mut coordinates, mut mean) = (vec![(0.0, DVec3::ZERO); count], vec![DVec3::ZERO; count]);
        self.nonaffine_stiffness = vec![0.0; count * count];
        for (point, weight) in rule {
            mean_value::coordinates(corners, triangles, point, &mut coordinates);
            mean.iter_mut().zip(&coordinates).for_each(|(mean, it)| *mean += it.1 * weight);
            add_outer_product(&mut self.nonaffine_stiffness, &coordinates, volume * weight, |a, b| a.1.dot(b.1));
        }
        add_outer_product(&mut self.nonaffine_stiffness, &mean, -volume, DVec3::dot);
        // The rule can miss a corner that has only tiny faces, which would then be unconstrained.
        for (index, corner) in corners.iter().enumerate() {
            let deficit = MIN_NONAFFINE_STIFFNESS * volume.cbrt() - self.nonaffine_stiffness[index * count + index];
            if deficit > 0.0 {
                let deviation = nonaffine_weights(&self.means, &self.gradients, *corner - center, index);
                add_outer_product(&mut self.nonaffine_stiffness, &deviation, deficit, |a, b| a * b);
            }
        }
    }
}

/// The linear fit of each shape function at an `offset` from the centroid.
fn linear_fit(means: &[f64], gradients: &[DVec3], offset: DVec3) -> impl Iterator<Item = f64> {
    means.iter().zip(gradients).map(move |(mean, gradient)| mean + gradient.dot(offset))
}

/// The weights of all nodes that give one node's deviation from the linear fit. That node lies at `offset` from the
/// centroid.
pub(super) fn nonaffine_weights(means: &[f64], gradients: &[DVec3], offset: DVec3, node: usize) -> Vec<f64> {
    linear_fit(means, gradients, offset).enumerate().map(|(index, fit)| f64::from(index == node) - fit).collect()
}

/// Adds `factor` times the outer product of a vector with itself to a square matrix. `product` multiplies two of its
/// entries.
#[inline]
pub(super) fn add_outer_product<T: Copy>(matrix: &mut [f64], vector: &[T], factor: f64, product: impl Fn(T, T) -> f64) {
    for (row, &a) in matrix.chunks_mut(vector.len()).zip(vector) {
        row.iter_mut().zip(vector).for_each(|(entry, &b)| *entry += factor * product(a, b));
    }
}
