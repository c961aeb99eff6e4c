//! A liquid's surface by marching cubes on the scalar field of Solenthaler et al. 2007.
//!
//! The field is the distance to the particles' local centre of mass, less a radius that shrinks in concave regions.
//! Those are found by the largest eigenvalue of that centre's Jacobian. The field is sampled on sparse blocks of 8³
//! nodes. This is `MeshingMethod::Smooth`. Lengths are in spacings.

use std::ops::Range;

use bevy::math::{IVec3, Mat3A, Vec3, Vec3A};
use bevy::platform::collections::HashMap;
use fearless_simd::prelude::*;
use rayon::prelude::*;

use crate::geometry::aabb::Aabb;
use crate::geometry::marching_cubes::blocks;
use crate::geometry::marching_cubes::blocks::{BLOCK_SIDE, BlockValues};
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::math::mat3::outer;
use crate::math::simd::vector::{SimdLevel, Wide, vectorized};

/// The support radius h of the scalar field's weight (h² − r²)³, in spacings.
const SUPPORT_RADIUS: f32 = 2.0;
/// The distance of the surface from the local centre of mass, in spacings. With this, a ball has the volume of its
/// particles.
const SURFACE_OFFSET: f32 = 0.73;
/// The eigenvalue at which the surface's offset starts to shrink. It is the rate at which the local centre of mass
/// moves with the point where it is evaluated.
const LOW_EIGENVALUE: f32 = 0.4;
/// The eigenvalue, of the Jacobian of the local centre of mass, at which the surface's offset has shrunk to nothing.
const HIGH_EIGENVALUE: f32 = 2.0;

/// Sums over the particles' offsets d, with the weight w = (h² − r²)³ and g = (h² − r²)²: Σw, Σw·d, Σg·d, and Σg·d·dᵀ
/// as its diagonal and then xy, yz and zx. Each has a number for each node of a row.
type Sums = [[f32; 8]; 13];

/// Meshes the surface of the points, and sorts them. `cell` is the grid's cell size, a quarter of a spacing or more.
pub(super) fn extract(points: &mut [Vec3], cell: f32, path: SimdLevel) -> TriangleSoup {
    let block = cell * BLOCK_SIDE as f32;
    let key = |point: Vec3| (point / block).floor().as_ivec3();
    points.par_sort_unstable_by_key(|&point| (key(point).to_array(), point.to_array().map(f32::to_bits)));
    let (mut bins, mut keys, mut first) = (HashMap::<IVec3, Range<usize>>::new(), Vec::new(), 0);
    for bin in points.chunk_by(|a, b| key(*a) == key(*b)) {
        bins.insert(key(bin[0]), first..first + bin.len());
        first += bin.len();
        // No node beyond the kernel's radius is inside, so the blocks within that and one more cell hold all the
        // surface.
        let Aabb { min, max } = Aabb::from_points(bin.iter().copied()).grown(SUPPORT_RADIUS);
        keys.extend(block_range(key(min - cell), key(max)));
    }
    keys.par_sort_unstable_by_key(IVec3::to_array);
    keys.dedup();
    let mut soup = blocks::mesh_isosurface(&keys, |own| {
        let (corner, mut sums) = (own.as_vec3() * block, [[[0.0; 8]; 13]; 64]);
        let nodes = Aabb { min: corner, max: corner + block - cell };
        for bin in block_range(key(nodes.min - SUPPORT_RADIUS), key(nodes.max + SUPPORT_RADIUS))
            .filter_map(|key| bins.get(&key))
        {
            vectorized!(path, simd => {
                for &point in points[bin.clone()].iter().filter(|&&point| nodes.distance(point) < SUPPORT_RADIUS) {
                    add_particle(simd, point - corner, cell, &mut sums);
                }
            });
        }
        field_values(&sums)
    });
    soup.vertices.iter_mut().for_each(|vertex| *vertex *= cell);
    soup
}

/// All the block coordinates from `low` to `high`, inclusive.
fn block_range(low: IVec3, high: IVec3) -> impl Iterator<Item = IVec3> {
    (low.x..=high.x)
        .flat_map(move |x| (low.y..=high.y).flat_map(move |y| (low.z..=high.z).map(move |z| IVec3::new(x, y, z))))
}

/// Adds one particle to the sums of a block's nodes. The point is relative to the block's first node.
#[inline(always)]
fn add_particle<S: Simd>(simd: S, point: Vec3, cell: f32, rows: &mut [Sums; 64]) {
    let x = Wide::simd_from(simd, std::array::from_fn::<_, 8, _>(|node| point.x - node as f32 * cell));
    let (remaining_yz, distance_x) =
        (Wide::splat(simd, SUPPORT_RADIUS * SUPPORT_RADIUS) - x * x, point.x - point.x.clamp(0.0, 7.0 * cell));
    let reached = |center: f32, squared: f32| {
        ((center - squared.sqrt()) / cell + 1.0) as usize..(((center + squared.sqrt()) / cell + 1.0) as usize).min(8)
    };
    let remaining = SUPPORT_RADIUS * SUPPORT_RADIUS - distance_x * distance_x;
    for layer in reached(point.z, remaining) {
        let z = point.z - layer as f32 * cell;
        for row in reached(point.y, remaining - z * z) {
            let y = point.y - row as f32 * cell;
            let gap = (remaining_yz - (y * y + z * z)).max(0.0);
            let falloff = gap * gap;
            let (weight, along) = (falloff * gap, falloff * x);
            let terms = [
                weight,
                weight * x,
                weight * y,
                weight * z,
                along,
                falloff * y,
                falloff * z,
                along * x,
                falloff * (y * y),
                falloff * (z * z),
                along * y,
                falloff * (y * z),
                along * z,
            ];
            for (sum, term) in rows[8 * layer + row].iter_mut().zip(terms) {
                *sum = (Wide::simd_from(simd, *sum) + term).into();
            }
        }
    }
}

/// The field at each node of a block, from its sums. It is negative inside.
fn field_values(rows: &[Sums; 64]) -> BlockValues {
    std::array::from_fn(|node| {
        let sum = |term: usize| rows[node / 8][term][node % 8];
        if sum(0) < 1e-4 {
            return SUPPORT_RADIUS;
        }
        let vector = |first: usize| Vec3A::new(sum(first), sum(first + 1), sum(first + 2)) / sum(0);
        let (centroid, distance) = (vector(1), vector(1).length());
        // Deep inside there is no concavity, and far outside none matters.
        if distance > 1.7 || distance < 0.1 && sum(0) > 0.9 * BULK_WEIGHT {
            return distance - SURFACE_OFFSET;
        }
        let (gradient_sum, diagonal, off_diagonal) = (vector(4), vector(7), vector(10));
        let moment = Mat3A::from_cols_array(&[
            diagonal.x,
            off_diagonal.x,
            off_diagonal.z,
            off_diagonal.x,
            diagonal.y,
            off_diagonal.y,
            off_diagonal.z,
            off_diagonal.y,
            diagonal.z,
        ]);
        let shift = outer(centroid, gradient_sum);
        let eigenvalue = largest_eigenvalue((moment - (shift + shift.transpose()) * 0.5) * 6.0);
        distance
            - SURFACE_OFFSET
                * (1.0 - ((eigenvalue - LOW_EIGENVALUE) / (HIGH_EIGENVALUE - LOW_EIGENVALUE)).clamp(0.0, 1.0).powi(3))
    })
}

/// The sum of the scalar field's weights in the bulk of a liquid, in spacings⁶.
const BULK_WEIGHT: f32 = 326.8;

/// The largest eigenvalue of a symmetric matrix, by Newton steps from above on the characteristic polynomial. That is
/// many times as fast as a full eigendecomposition.
fn largest_eigenvalue(matrix: Mat3A) -> f32 {
    let mean = matrix.diagonal().element_sum() / 3.0;
    let rest = matrix - Mat3A::IDENTITY * mean;
    let (half, product) = ((rest * rest).diagonal().element_sum() / 2.0, rest.determinant());
    let step = |x: f32, _| x - ((x * x - half) * x - product) / (3.0 * x * x - half + 1e-20);
    mean + (0..4).fold((4.0 / 3.0 * half).sqrt(), step)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(points: &[Vec3]) -> BlockValues {
        let mut sums = [[[0.0; 8]; 13]; 64];
        vectorized!(SimdLevel::best(), simd => points.iter().for_each(|&point| add_particle(simd, point, 0.25, &mut sums)));
        field_values(&sums)
    }

    #[test]
    fn one_particle_is_a_ball_and_two_make_no_blob_between_them() {
        let point = Vec3::new(0.8, 0.9, 0.7);
        for (node, value) in field(&[point]).into_iter().enumerate() {
            let position = Vec3::new((node % 8) as f32, (node / 8 % 8) as f32, (node / 64) as f32) * 0.25;
            assert!((value - (position.distance(point) - SURFACE_OFFSET)).abs() < 1e-5, "{position} {value}");
        }
        // Halfway between two particles at ±a, the centre of mass moves at the rate 6a² / (h² − a²).
        let halfway = |a: f32| field(&[Vec3::X * a, Vec3::X * -a])[0];
        assert!(halfway(0.75 * SUPPORT_RADIUS) >= 0.0);
        let rate: f32 = 6.0 * 0.64 / (4.0 - 0.64);
        assert!((halfway(0.8) + SURFACE_OFFSET * (1.0 - ((rate - 0.4) / 1.6).powi(3))).abs() < 1e-4);
    }
}
