//! Checks the neighbour search against brute force, the vectorised sums against scalar ones, and the kernel's
//! identities.

use bevy::math::{DVec3, Vec3, Vec4};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::CHUNK;
use super::grid::Grid;
use super::kernel::{MAX_LAPLACIAN_WEIGHT, SELF_WEIGHT, SUPPORT_RADIUS, boundary_density_and_slope, weight_and_slope};
use super::neighbor_list::{BlockGeometry, NeighborChunk};
use super::neighbor_search::find_neighbors;
use crate::math::retained_vec::RetainedVec;
use crate::math::simd::LANES;
use crate::math::simd::vector::{SimdLevel, vectorized};

/// The particle spacing of these tests, in m.
const SPACING: f32 = 0.05;

/// Generates two clumps about as dense as liquid, the second up to a kilometre away, with inverse masses as `w`.
fn clouds() -> impl Strategy<Value = Vec<Vec4>> {
    let points = prop::collection::vec((prop::array::uniform4(0.0f32..1.0), any::<bool>()), 1..1500);
    (points, prop::array::uniform3(-1.0f32..1.0), 0..4).prop_map(|(points, direction, decades)| {
        let side = SPACING * (points.len() as f32 / 2.0).cbrt();
        let far = Vec3::from(direction) * 10f32.powi(decades);
        let to_point = |([x, y, z, w], is_far): ([f32; 4], bool)| {
            ((Vec3::new(x, y, z) - 0.5) * side + if is_far { far } else { Vec3::ZERO }).extend(0.5 + w)
        };
        points.into_iter().map(to_point).collect()
    })
}

/// Sorts the points and finds their neighbours. The points are returned in the grid's order.
fn search(simd_level: SimdLevel, grid: &mut Grid, points: &[Vec4]) -> (Vec<Vec4>, RetainedVec<NeighborChunk>) {
    grid.sort(points, SUPPORT_RADIUS * SPACING);
    let mut chunks = RetainedVec::default();
    find_neighbors(simd_level, grid, &mut chunks);
    (grid.order().iter().map(|&from| points[from as usize]).collect(), chunks)
}

fn offset(points: &[Vec4], from: usize, to: usize) -> DVec3 {
    points[to].truncate().as_dvec3() - points[from].truncate().as_dvec3()
}

/// Checks every neighbour list against a test of all pairs.
fn assert_brute_force_agrees(points: &[Vec4], chunks: &[NeighborChunk]) {
    let radius = f64::from(SUPPORT_RADIUS * SPACING);
    for own in 0..points.len() {
        // Rounding may put a pair at the very radius on either side.
        let is_clear = |&other: &usize| (offset(points, own, other).length() / radius - 1.0).abs() > 1e-6;
        let mut found: Vec<_> = chunks[own / CHUNK].neighbors(own % CHUNK).filter(is_clear).collect();
        found.sort_unstable();
        let near = (0..points.len()).filter(|&other| other != own && offset(points, own, other).length() < radius);
        assert_eq!(found, near.filter(is_clear).collect::<Vec<_>>());
    }
}

/// The kernel weight and its negated slope at a distance in spacings, widened to `f64`.
fn kernel(distance: f64) -> (f64, f64) {
    let (weight, slope) = weight_and_slope(distance as f32);
    (weight.into(), slope.into())
}

/// The density, mobility, Laplacian coefficient and flux sums, and then the three components each of Σ ∇W, Σ p′ ∇W and
/// the diffusion sum. Lengths are in spacings.
type Sums = [f64; 13];

fn sums(scalars: [f64; 4], vectors: [DVec3; 3]) -> Sums {
    let all: Vec<f64> = scalars.into_iter().chain(vectors.into_iter().flat_map(|vector| vector.to_array())).collect();
    all.try_into().unwrap()
}

/// The reference sums for the particle `own`, taken pair by pair in double precision.
fn scalar_sums(points: &[Vec4], field: &[Vec4], own: usize, others: impl Iterator<Item = usize>) -> Sums {
    let spacing = f64::from(SPACING);
    let (mut scalars, mut vectors) = ([SELF_WEIGHT.into(), 0.0, 0.0, 0.0], [DVec3::ZERO; 3]);
    for other in others {
        let offset = offset(points, own, other);
        let (weight, slope) = kernel(offset.length() / spacing);
        let coupling = slope / spacing / offset.length();
        let (gradient, value) = (offset * coupling, field[other].as_dvec4());
        let coupling = coupling.min(f64::from(MAX_LAPLACIAN_WEIGHT) / (spacing * spacing));
        scalars[0] += weight;
        scalars[1] += gradient.length_squared() * f64::from(points[other].w) * spacing * spacing;
        scalars[2] += coupling * spacing * spacing;
        scalars[3] += value.truncate().dot(gradient) * spacing;
        vectors[0] += gradient * spacing;
        vectors[1] += gradient * value.w * spacing;
        let difference = value.truncate() - field[own].truncate().as_dvec3();
        vectors[2] += difference * coupling * value.w.min(field[own].w.into()) * spacing * spacing;
    }
    sums(scalars, vectors)
}

/// The sums that the vector loops give for one particle, by its index within the chunk.
fn vector_sums(
    simd_level: SimdLevel,
    chunk: &mut NeighborChunk,
    points: &[Vec4],
    field: &[Vec4],
    local_index: usize,
) -> Sums {
    let (block, lane, s) = (local_index / LANES, local_index % LANES, SPACING);
    let values: Vec<f32> = field.iter().map(|record| record.w).collect();
    vectorized!(simd_level, simd => {
        let kernel = chunk.evaluate(simd, &mut BlockGeometry::new(simd), block, points, s);
        let scalars = [kernel.density, kernel.diagonal * (s * s), kernel.laplacian_weight * (s * s), chunk.flux_sum(simd, block, field) * s];
        let vectors = [(kernel.gradient, s), (chunk.gradient_sum(simd, block, &values), s), (chunk.diffusion_sum::<false, _>(simd, block, field), s * s)];
        sums(scalars.map(|wide| wide[lane].into()), vectors.map(|(wide, scale)| (wide.to_lanes().lane(lane) * scale).as_dvec3()))
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn neighbours_equal_brute_force_also_after_moves_and_removals(points in clouds()) {
        for path in SimdLevel::all() {
            let mut grid = Grid::default();
            let (mut sorted, chunks) = search(path, &mut grid, &points);
            assert_eq!(sorted.len(), points.len());
            assert_brute_force_agrees(&sorted, &chunks);

            sorted.iter_mut().step_by(3).for_each(|point| *point += Vec4::new(0.7, -0.4, 0.2, 0.0) * SPACING);
            sorted.iter_mut().skip(1).step_by(7).for_each(|point| point.x = f32::NAN);
            let (moved, chunks) = search(path, &mut grid, &sorted);
            assert_eq!(moved.len(), sorted.iter().filter(|point| point.is_finite()).count());
            assert_brute_force_agrees(&moved, &chunks);
        }
    }

    #[test]
    fn every_vector_path_equals_the_scalar_sums(points in clouds()) {
        for path in SimdLevel::all() {
            let (mut sorted, mut chunks) = search(path, &mut Grid::default(), &points);
            sorted.resize(points.len().next_multiple_of(LANES), Vec4::ZERO);
            let wave = |index: usize| Vec3::new(1.3, 2.1, 0.7).map(|rate| (rate * index as f32).sin()).extend(1.0 + (index % 5) as f32);
            let field: Vec<Vec4> = (0..sorted.len()).map(wave).collect();
            for own in 0..points.len() {
                let (chunk, place) = (&mut chunks[own / CHUNK], own % CHUNK);
                let expected = scalar_sums(&sorted, &field, own, chunk.neighbors(place));
                let found = vector_sums(path, chunk, &sorted, &field, place);
                // Each sum has some thirty terms of order one. The slope of a very close pair loses two digits. In the
                // last three sums, each term is up to ten times a coefficient that has been rounded by up to 1.2e-5.
                let limits = std::iter::repeat_n(3e-4, 10).chain([2e-3; 3]);
                let agrees = expected.iter().zip(found).zip(limits).all(|((expected, found), limit)| (expected - found).abs() < limit);
                assert!(agrees, "{}: {found:?} is not {expected:?}", path.name());
            }
        }
    }
}

#[test]
fn the_kernel_integrates_to_one() {
    let shell = |step: u32| {
        let radius = (step as f32 + 0.5) * SUPPORT_RADIUS / 1000.0;
        4.0 * std::f32::consts::PI * radius * radius * weight_and_slope(radius).0 * SUPPORT_RADIUS / 1000.0
    };
    // The kernel is normalised for a lattice, whose sum is only near the integral.
    assert!(((0..1000).map(shell).sum::<f32>() - 1.0).abs() < 0.01);
}

#[test]
fn a_wall_half_a_spacing_away_completes_the_first_layer() {
    let sites = (0..75).map(|site| Vec3::new((site % 5 - 2) as f32, (site / 5 % 5 - 2) as f32, (site / 25) as f32));
    let sites = sites.filter(|site| site.length() < SUPPORT_RADIUS);
    let liquid: f32 =
        sites.map(|site| if site == Vec3::ZERO { SELF_WEIGHT } else { weight_and_slope(site.length()).0 }).sum();
    assert!((liquid + boundary_density_and_slope(0.5).0 - 1.0).abs() < 1e-3);
}

#[test]
fn each_fall_is_the_slope_of_its_density() {
    for curve in [weight_and_slope, boundary_density_and_slope] {
        for distance in [0.1, 0.4, 0.5, 0.8, 1.0, 1.4, 1.9] {
            let slope = (curve(distance - 0.01).0 - curve(distance + 0.01).0) / 0.02;
            assert!((slope - curve(distance).1).abs() < 2e-3, "at {distance}");
        }
    }
}
