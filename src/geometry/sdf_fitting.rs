//! Chooses, for each cell, between a higher degree and eight smaller cells: whichever takes fewer numbers.

use std::sync::{Arc, OnceLock};

use bevy::math::{UVec3, Vec3};
use bevy::prelude::*;
use rayon::prelude::*;

use super::aabb::Aabb;
use super::scaled_shape::ScaledShape;
use super::sdf::legendre::{MAX_DEGREE, evaluate, expand, term_count};
use super::sdf::{Cells, DistanceField, FINEST, Node};
use super::shape::ParticleShape;
use super::{ShapeError, SlushShapeError, marching_cubes};

/// Cells along the longest side, before any is split, and how often one may be.
const ROOTS: f32 = 4.0;
const MAX_DEPTH: u32 = 7;
/// The field reaches this share of the longest side beyond the shape.
const MARGIN: f32 = 0.1;
/// A cell that the surface does not pass may err by this share of its distance from it, too.
const FAR_ERROR: f32 = 0.02;
/// At a point of its hull it may err by this many tolerances, and this share of the distance there.
const WORST: (f32, f32) = (5.0, 0.2);
/// What a cell costs apart from its coefficients.
const OVERHEAD: usize = 2;

enum Fit {
    Leaf(Vec<f32>),
    Split(Vec<Fit>),
}

impl Fit {
    fn cost(&self) -> usize {
        OVERHEAD
            + match self {
                Self::Leaf(coefficients) => coefficients.len(),
                Self::Split(children) => children.iter().map(Self::cost).sum(),
            }
    }
}

/// The signed distance of a point, which may be given another point that is near, with its own.
pub(crate) type Distance<'a> = &'a (dyn Fn(Vec3, Option<(Vec3, f32)>) -> f32 + Sync);

fn exact_distance(form: &ScaledShape, point: Vec3, last: Option<(Vec3, f32)>) -> f32 {
    let ScaledShape::Mesh(surface) = form else { return form.signed(point, f32::MAX).distance };
    let reach = last.map_or(f32::MAX, |(before, distance)| 1.01 * (distance.abs() + before.distance(point)));
    let distance = surface.nearest(point, reach).map_or(reach, |face| face.distance);
    // The side cannot change on a way that is too short to reach a face.
    let same_side = last.filter(|(before, was)| 1.01 * before.distance(point) < was.abs() + distance);
    if same_side.map_or_else(|| surface.contains(point), |(_, was)| was < 0.0) { -distance } else { distance }
}

pub(crate) struct Fitter<'a> {
    pub distance: Distance<'a>,
    /// In m.
    pub tolerance: f32,
    pub max_degree: usize,
}

impl Fitter<'_> {
    /// For a shape within these bounds.
    pub fn cells(&self, bounds: Aabb) -> Cells {
        let domain = bounds.grown(MARGIN * bounds.size().max_element());
        let counts = (domain.size() * (ROOTS / domain.size().max_element())).round().max(Vec3::ONE);
        let (size, counts) = (domain.size() / counts, counts.as_uvec3());
        let root = |at: u32| domain.min + (UVec3::splat(at) / Cells::strides(counts) % counts).as_vec3() * size;
        let mut open: std::collections::VecDeque<_> =
            (0..counts.element_product()).into_par_iter().map(|at| self.fit(root(at), size, 0)).collect();
        let (mut nodes, mut coefficients) = (Vec::new(), Vec::new());
        while let Some(fit) = open.pop_front() {
            match fit {
                Fit::Leaf(own) => {
                    nodes.push(Node(coefficients.len() as u32, own.len() as u8));
                    coefficients.extend(own);
                }
                Fit::Split(children) => {
                    nodes.push(Node((nodes.len() + 1 + open.len()) as u32, 0));
                    open.extend(children);
                }
            }
        }
        Cells { shape: [bounds.min, bounds.max], corner: domain.min, size, counts, nodes, coefficients }
    }

    fn fit(&self, corner: Vec3, size: Vec3, depth: u32) -> Fit {
        let (mut last, mut least) = (None, f32::MAX);
        let mut sample = |at: Vec3| {
            let point = corner + (at + 1.0) * size / 2.0;
            let distance = (self.distance)(point, last);
            last = Some((point, distance));
            distance
        };
        let all = expand(|at| {
            let distance = sample(at.as_vec3());
            least = least.min(distance.abs());
            distance.into()
        });
        // An edge that only clips the cell would be lost in the mean, and leave a hole in a wall.
        let hull: [_; 27] = std::array::from_fn(|number| {
            let at = (UVec3::splat(number as u32) / UVec3::new(1, 3, 9) % 3).as_vec3() - 1.0;
            (at, sample(at))
        });
        // The samples can miss a face by about this much.
        let clearance = (least - 0.15 * size.length()).max(0.0);
        let allowed = f64::from(self.tolerance + FAR_ERROR * clearance).powi(2);
        let rounded = Vec::from_iter(all[..term_count(self.max_degree)].iter().map(|&it| it as f32));
        let is_enough = |&degree: &usize| {
            let count = term_count(degree);
            let is_near = |&(at, exact): &(Vec3, f32)| {
                (evaluate(&rounded[..count], at).0 - exact).abs() <= WORST.0 * self.tolerance + WORST.1 * exact.abs()
            };
            all[count..].iter().map(|it| it * it).sum::<f64>() <= allowed && hull.iter().all(is_near)
        };
        let leaf = |degree: usize| Fit::Leaf(rounded[..term_count(degree)].to_vec());
        let whole = (1..=self.max_degree).find(is_enough).map(leaf);
        match whole {
            Some(whole) if depth == MAX_DEPTH || whole.cost() <= 8 * (OVERHEAD + term_count(1)) + term_count(3) => {
                whole
            }
            None if depth == MAX_DEPTH => leaf(self.max_degree),
            _ => {
                let child = |at: u8| {
                    self.fit(corner + marching_cubes::corner(at).as_vec3() * size / 2.0, size / 2.0, depth + 1)
                };
                let split = Fit::Split((0..8).into_par_iter().map(child).collect());
                whole.filter(|whole| whole.cost() <= split.cost()).unwrap_or(split)
            }
        }
    }
}

impl DistanceField {
    /// Near the surface, the root mean square of its error is within `tolerance` m. A thousandth of the shape's
    /// size takes seconds. Give a mesh by value, and not by its handle.
    pub fn bake(shape: impl Into<ParticleShape>, tolerance: f32) -> Result<Self, SlushShapeError> {
        let form = shape.into().form(Mat3::IDENTITY, None)?;
        let bounds = form.bounds().ok_or(ShapeError::Unbounded)?;
        if let ScaledShape::Mesh(surface) = &form
            && let Some(&[at, _]) = surface.rim().first()
        {
            return Err(ShapeError::Open { edges: surface.rim().len(), at }.into());
        }
        let size = bounds.size().max_element();
        if !(FINEST * size..size).contains(&tolerance) {
            return Err(ShapeError::BadTolerance { tolerance, least: FINEST * size, size }.into());
        }
        let distance = |point, last| exact_distance(&form, point, last);
        let cells = Fitter { distance: &distance, tolerance, max_degree: MAX_DEGREE }.cells(bounds);
        Ok(Self(Arc::new((cells, OnceLock::new()))))
    }
}

#[cfg(test)]
mod tests {
    use bevy::math::{Vec2, Vec3Swizzles};

    use super::*;
    use crate::geometry::sdf::legendre::MAX_DEGREE;

    #[test]
    fn a_torus_takes_fewer_numbers_than_an_octree_of_a_fixed_degree() {
        let torus = |point: Vec3| Vec2::new(point.xz().length() - 0.7, point.y).length() - 0.3;
        let bounds = Aabb { min: -Vec3::new(1.0, 0.3, 1.0), max: Vec3::new(1.0, 0.3, 1.0) };
        let [linear, quadratic, free] = [1, 2, MAX_DEGREE].map(|max_degree| {
            let cells = Fitter { distance: &|point, _| torus(point), tolerance: 1e-4, max_degree }.cells(bounds);
            let near = bounds.cells(40).1.filter(|&point| torus(point).abs() < 0.02);
            let squares: Vec<_> = near.map(|point| (cells.nearest(point).distance - torus(point)).powi(2)).collect();
            assert!((squares.iter().sum::<f32>() / squares.len() as f32).sqrt() < 1.2e-4);
            cells.coefficients.len()
        });
        assert!(free < quadratic && quadratic < linear, "{free} {quadratic} {linear}");
    }
}
