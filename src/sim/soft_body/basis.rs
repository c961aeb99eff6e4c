//! What one cell's shape functions come to: their means, their mean gradients, and what varies about those.

use bevy::math::{DMat3, DVec3};

use super::mean_value;
use super::mesh::PolyhedralMesh;
use super::mesh::moments::Moments;
use crate::config::element_method::ElementMethod;

/// The inertia of a polyhedron's uneven motion, relative to that of masses at its corners.
const UNEVEN_MASS: f64 = 0.3;
/// Of each corner, relative to the cube root of the volume.
const LEAST_UNEVENNESS: f64 = 0.3;

/// Its lists go by the cell's [`keys`]; its matrices by pairs of them.
pub(crate) struct Basis {
    pub moments: Moments,
    /// From the centre to the furthest corner, and twice its volume over its area, in m.
    pub radius: f64,
    pub thickness: f64,
    pub means: Vec<f64>,
    pub gradients: Vec<DVec3>,
    /// ∫ φᵢ·φⱼ, in m³.
    pub mass: Vec<f64>,
    /// ∫ of the product of two gradients less their means, in m. Empty where those are constant.
    pub unevenness: Vec<f64>,
}

/// The vertices that carry a cell's unknowns.
pub(super) fn keys(cells: &PolyhedralMesh, cell: usize, method: ElementMethod) -> Vec<u32> {
    match method {
        ElementMethod::Xfem => cells.list[cell].host.into(),
        ElementMethod::Polyhedra => cells.corners(cell),
    }
}

impl Basis {
    pub fn new(cells: &PolyhedralMesh, cell: usize, method: ElementMethod) -> Self {
        let (vertices, triangles) = (cells.corners(cell), cells.triangles(cell));
        let corners: Vec<_> = vertices.iter().map(|&vertex| cells.place(vertex)).collect();
        let apex = corners.iter().sum::<DVec3>() / corners.len() as f64;
        let moments = Moments::within(triangles.iter().map(|it| it.map(|vertex| cells.place(vertex))), apex);
        let mut basis = Self {
            moments,
            radius: corners.iter().map(|corner| corner.distance(moments.centre)).fold(0.0, f64::max),
            thickness: 2.0 * moments.volume / triangles.iter().map(|&it| cells.area(it).length()).sum::<f64>(),
            means: Vec::new(),
            gradients: Vec::new(),
            mass: Vec::new(),
            unevenness: Vec::new(),
        };
        match (method, &corners[..]) {
            (ElementMethod::Xfem, _) => basis.make_linear(cells.list[cell].host.map(|vertex| cells.place(vertex))),
            (_, &[a, b, c, d]) => basis.make_linear([a, b, c, d]),
            _ => {
                let local = |vertex: u32| vertices.iter().position(|&it| it == vertex).unwrap_or_default();
                basis.make_polyhedral(&corners, &Vec::from_iter(triangles.iter().map(|it| it.map(local))), apex);
            }
        }
        basis
    }

    /// The shape functions at a point, if they are linear, or else their best linear fit.
    pub fn at(&self, point: DVec3) -> impl Iterator<Item = f64> {
        linear_fit(&self.means, &self.gradients, point - self.moments.centre)
    }

    fn make_linear(&mut self, [a, b, c, d]: [DVec3; 4]) {
        let rows = DMat3::from_cols(b - a, c - a, d - a).inverse().transpose();
        self.gradients = vec![-(rows * DVec3::ONE), rows.x_axis, rows.y_axis, rows.z_axis];
        self.means = linear_fit(&[1.0, 0.0, 0.0, 0.0], &self.gradients, self.moments.centre - a).collect();
        self.weigh();
    }

    fn weigh(&mut self) {
        let (Moments { volume, spread, .. }, functions) = (self.moments, self.means.iter().zip(&self.gradients));
        let row = |(&mean, &gradient): (&f64, &DVec3)| {
            functions.clone().map(move |other| volume * mean * other.0 + (spread * gradient).dot(*other.1))
        };
        self.mass = functions.clone().flat_map(row).collect();
    }

    fn make_polyhedral(&mut self, corners: &[DVec3], triangles: &[[usize; 3]], apex: DVec3) {
        let (Moments { volume, centre, .. }, count) = (self.moments, corners.len());
        (self.means, self.gradients) = (vec![0.25 / count as f64; count], vec![DVec3::ZERO; count]);
        // Wicke's rule has a point near each corner and near each triangle. Each comes with its share of the volume.
        let mut rule: Vec<_> = corners.iter().map(|corner| (corner.lerp(centre, 0.2), 0.0)).collect();
        for triangle in triangles {
            let [a, b, c] = triangle.map(|corner| corners[corner]);
            let area = (b - a).cross(c - a) / 2.0;
            let cone = |tip: DVec3| area.dot(a - tip) / (3.0 * volume);
            for &corner in triangle {
                // From the faces, where the functions are linear. The rule itself would fail the patch test.
                self.gradients[corner] += area / (3.0 * volume);
                self.means[corner] += cone(apex) / 4.0;
                rule[corner].1 += cone(centre) / 6.0;
            }
            rule.push((((a + b + c) / 3.0).lerp(centre, 0.1), cone(centre) / 2.0));
        }
        self.weigh();
        for (index, corner) in corners.iter().enumerate() {
            let miss = misfit(&self.means, &self.gradients, *corner - centre, index);
            add_square(&mut self.mass, &miss, UNEVEN_MASS * volume * self.means[index], |a, b| a * b);
        }
        let (mut found, mut mean) = (vec![(0.0, DVec3::ZERO); count], vec![DVec3::ZERO; count]);
        self.unevenness = vec![0.0; count * count];
        for (point, share) in rule {
            mean_value::coordinates(corners, triangles, point, &mut found);
            mean.iter_mut().zip(&found).for_each(|(mean, it)| *mean += it.1 * share);
            add_square(&mut self.unevenness, &found, volume * share, |a, b| a.1.dot(b.1));
        }
        add_square(&mut self.unevenness, &mean, -volume, DVec3::dot);
        // The rule can miss a corner that has only tiny faces, which would then dangle.
        for (index, corner) in corners.iter().enumerate() {
            let lack = LEAST_UNEVENNESS * volume.cbrt() - self.unevenness[index * count + index];
            if lack > 0.0 {
                let miss = misfit(&self.means, &self.gradients, *corner - centre, index);
                add_square(&mut self.unevenness, &miss, lack, |a, b| a * b);
            }
        }
    }
}

fn linear_fit(means: &[f64], gradients: &[DVec3], offset: DVec3) -> impl Iterator<Item = f64> {
    means.iter().zip(gradients).map(move |(mean, gradient)| mean + gradient.dot(offset))
}

/// How far the node at `offset` from the centre strays from the linear fit, as weights of all the nodes.
pub(super) fn misfit(means: &[f64], gradients: &[DVec3], offset: DVec3, node: usize) -> Vec<f64> {
    linear_fit(means, gradients, offset).enumerate().map(|(index, fit)| f64::from(index == node) - fit).collect()
}

#[inline]
pub(super) fn add_square<T: Copy>(matrix: &mut [f64], vector: &[T], factor: f64, product: impl Fn(T, T) -> f64) {
    for (row, &a) in matrix.chunks_mut(vector.len()).zip(vector) {
        row.iter_mut().zip(vector).for_each(|(entry, &b)| *entry += factor * product(a, b));
    }
}
