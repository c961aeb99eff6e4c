//! Bakes an hp-adaptive signed distance field (Koschier 2018).
//!
//! Each cell is sampled once at the Gauss points, which gives its error at every degree. It then keeps the lowest
//! degree that meets the tolerance, or splits into eight, whichever takes fewer numbers to store. Cells are
//! independent, so they are fitted in parallel. This runs only when a field is baked, and is no part of a tick.

use std::sync::{Arc, OnceLock};

use bevy::math::{UVec3, Vec3};
use bevy::prelude::*;
use rayon::prelude::*;

use super::aabb::Aabb;
use super::scaled_shape::ScaledShape;
use super::sdf::legendre::{MAX_DEGREE, evaluate, project_onto_basis, term_count};
use super::sdf::{Cells, DistanceField, MIN_RELATIVE_TOLERANCE, OctreeNode};
use super::shape::ParticleShape;
use super::{ShapeError, SlushShapeError, marching_cubes};

/// The number of root cells along the longest side of a distance field.
const ROOT_CELLS_PER_SIDE: f32 = 4.0;
/// The most times that a root cell of a distance field may be subdivided.
const MAX_DEPTH: u32 = 7;
/// How far a distance field extends beyond its shape's bounding box, as a fraction of that box's longest side.
const DOMAIN_MARGIN: f32 = 0.1;
/// The error that is allowed in a cell on top of the tolerance, as a fraction of the cell's distance from the surface.
const FAR_FIELD_ERROR: f32 = 0.02;
/// The error that is allowed at a single check point of a cell: the first number times the tolerance, plus the second
/// times the exact distance there.
const MAX_POINT_ERROR: (f32, f32) = (5.0, 0.2);
/// The storage that a cell takes apart from its coefficients, counted in coefficients.
const CELL_OVERHEAD: usize = 2;

/// A fitted cell: either its polynomial's coefficients or its eight children.
enum FittedCell {
    Leaf(Vec<f32>),
    Split(Vec<FittedCell>),
}

impl FittedCell {
    /// The storage that the cell and its descendants take, counted in coefficients.
    fn storage_cost(&self) -> usize {
        CELL_OVERHEAD
            + match self {
                Self::Leaf(coefficients) => coefficients.len(),
                Self::Split(children) => children.iter().map(Self::storage_cost).sum(),
            }
    }
}

/// A function that returns the exact signed distance at a point. As a hint, it may be given a nearby point with that
/// point's distance.
pub(crate) type DistanceFn<'a> = &'a (dyn Fn(Vec3, Option<(Vec3, f32)>) -> f32 + Sync);

/// The signed distance to a shape. For a mesh, the `last` sample bounds the search and often saves the inside test.
fn exact_distance(geometry: &ScaledShape, point: Vec3, last: Option<(Vec3, f32)>) -> f32 {
    let ScaledShape::Mesh(mesh) = geometry else { return geometry.project_signed(point, f32::MAX).distance };
    let reach = last.map_or(f32::MAX, |(last_point, distance)| 1.01 * (distance.abs() + last_point.distance(point)));
    let distance = mesh.project_point(point, reach).map_or(reach, |face| face.distance);
    // The sign cannot change over a step that is too short to reach a face.
    let same_side =
        last.filter(|(last_point, last_distance)| 1.01 * last_point.distance(point) < last_distance.abs() + distance);
    if same_side.map_or_else(|| mesh.contains(point), |(_, last_distance)| last_distance < 0.0) {
        -distance
    } else {
        distance
    }
}

/// The function to approximate, and how closely.
pub(crate) struct Fitter<'a> {
    pub distance: DistanceFn<'a>,
    /// The root mean square error that is allowed near the surface, in m.
    pub tolerance: f32,
    pub max_degree: usize,
}

impl Fitter<'_> {
    /// Fits a field to a shape within `bounds`, and flattens its octrees in breadth-first order.
    pub fn fit_field(&self, bounds: Aabb) -> Cells {
        let domain = bounds.grown(DOMAIN_MARGIN * bounds.size().max_element());
        let counts = (domain.size() * (ROOT_CELLS_PER_SIDE / domain.size().max_element())).round().max(Vec3::ONE);
        let (size, counts) = (domain.size() / counts, counts.as_uvec3());
        let root = |index: u32| domain.min + (UVec3::splat(index) / Cells::strides(counts) % counts).as_vec3() * size;
        let mut queue: std::collections::VecDeque<_> =
            (0..counts.element_product()).into_par_iter().map(|index| self.fit_cell(root(index), size, 0)).collect();
        let (mut nodes, mut coefficients) = (Vec::new(), Vec::new());
        while let Some(fit) = queue.pop_front() {
            match fit {
                FittedCell::Leaf(leaf_coefficients) => {
                    nodes.push(OctreeNode(coefficients.len() as u32, leaf_coefficients.len() as u8));
                    coefficients.extend(leaf_coefficients);
                }
                FittedCell::Split(children) => {
                    nodes.push(OctreeNode((nodes.len() + 1 + queue.len()) as u32, 0));
                    queue.extend(children);
                }
            }
        }
        Cells {
            shape_bounds: [bounds.min, bounds.max],
            origin: domain.min,
            root_size: size,
            root_counts: counts,
            nodes,
            coefficients,
        }
    }

    /// Fits the cell with this lowest `corner` and `size`, and subdivides it if that is needed or is cheaper.
    fn fit_cell(&self, corner: Vec3, size: Vec3, depth: u32) -> FittedCell {
        let (mut last, mut min_distance) = (None, f32::MAX);
        let mut sample = |at: Vec3| {
            let point = corner + (at + 1.0) * size / 2.0;
            let distance = (self.distance)(point, last);
            last = Some((point, distance));
            distance
        };
        let coefficients = project_onto_basis(|at| {
            let distance = sample(at.as_vec3());
            min_distance = min_distance.min(distance.abs());
            distance.into()
        });
        // The corners and the midpoints of the edges, faces and cell are checked too. A feature that only clips the
        // cell would be lost in the mean error, and leave a hole in a wall.
        let check_points: [_; 27] = std::array::from_fn(|number| {
            let at = (UVec3::splat(number as u32) / UVec3::new(1, 3, 9) % 3).as_vec3() - 1.0;
            (at, sample(at))
        });
        // A face can be nearer to the cell than to any sample, by about 0.15 of the cell's diagonal.
        let clearance = (min_distance - 0.15 * size.length()).max(0.0);
        let allowed = f64::from(self.tolerance + FAR_FIELD_ERROR * clearance).powi(2);
        let rounded = Vec::from_iter(coefficients[..term_count(self.max_degree)].iter().map(|&it| it as f32));
        let is_enough = |&degree: &usize| {
            let count = term_count(degree);
            let is_accurate = |&(at, exact): &(Vec3, f32)| {
                (evaluate(&rounded[..count], at).0 - exact).abs()
                    <= MAX_POINT_ERROR.0 * self.tolerance + MAX_POINT_ERROR.1 * exact.abs()
            };
            coefficients[count..].iter().map(|it| it * it).sum::<f64>() <= allowed
                && check_points.iter().all(is_accurate)
        };
        let leaf = |degree: usize| FittedCell::Leaf(rounded[..term_count(degree)].to_vec());
        let unsplit = (1..=self.max_degree).find(is_enough).map(leaf);
        match unsplit {
            Some(unsplit)
                if depth == MAX_DEPTH
                    || unsplit.storage_cost() <= 8 * (CELL_OVERHEAD + term_count(1)) + term_count(3) =>
            {
                unsplit
            }
            None if depth == MAX_DEPTH => leaf(self.max_degree),
            _ => {
                let child = |at: u8| {
                    self.fit_cell(
                        corner + marching_cubes::corner_offset(at).as_vec3() * size / 2.0,
                        size / 2.0,
                        depth + 1,
                    )
                };
                let split = FittedCell::Split((0..8).into_par_iter().map(child).collect());
                unsplit.filter(|unsplit| unsplit.storage_cost() <= split.storage_cost()).unwrap_or(split)
            }
        }
    }
}

impl DistanceField {
    /// Bakes the field of a closed shape. Give a mesh by value, and not by its handle.
    ///
    /// Near the surface, the root mean square of the error is within `tolerance`, in m. A tolerance of a thousandth of
    /// the shape's size takes seconds to bake.
    pub fn bake(shape: impl Into<ParticleShape>, tolerance: f32) -> Result<Self, SlushShapeError> {
        let geometry = shape.into().to_scaled_shape(Mat3::IDENTITY, None)?;
        let bounds = geometry.bounds().ok_or(ShapeError::Unbounded)?;
        if let ScaledShape::Mesh(mesh) = &geometry
            && let Some(&[at, _]) = mesh.boundary_edges().first()
        {
            return Err(ShapeError::Open { edges: mesh.boundary_edges().len(), at }.into());
        }
        let size = bounds.size().max_element();
        if !(MIN_RELATIVE_TOLERANCE * size..size).contains(&tolerance) {
            return Err(ShapeError::BadTolerance { tolerance, least: MIN_RELATIVE_TOLERANCE * size, size }.into());
        }
        let distance = |point, last| exact_distance(&geometry, point, last);
        let cells = Fitter { distance: &distance, tolerance, max_degree: MAX_DEGREE }.fit_field(bounds);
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
            let cells = Fitter { distance: &|point, _| torus(point), tolerance: 1e-4, max_degree }.fit_field(bounds);
            let near = bounds.grid_cells(40).1.filter(|&point| torus(point).abs() < 0.02);
            let squares: Vec<_> =
                near.map(|point| (cells.project_point(point).distance - torus(point)).powi(2)).collect();
            assert!((squares.iter().sum::<f32>() / squares.len() as f32).sqrt() < 1.2e-4);
            cells.coefficients.len()
        });
        assert!(free < quadratic && quadratic < linear, "{free} {quadratic} {linear}");
    }
}
