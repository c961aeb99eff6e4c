//! Tests of the soft bodies' meshing, shape functions, solver and cuts, against closed forms and conservation laws.

use std::collections::BTreeMap;

use bevy::math::DVec3;
use bevy::prelude::*;
use proptest::prelude::*;

use super::basis::Basis;
use super::body::SoftBody;
use super::material::Elasticity;
use super::mean_value;
use super::mesh::PolyhedralMesh;
use super::mesh::splitting::{Plane, SplitMap};
use super::progressive_cut::ProgressiveCut;
use super::solver::ImplicitSolver;
use super::split::{SplitLimits, Splitter};
use crate::config::element_method::ElementMethod;
use crate::geometry::blade_sweep::Sweep;
use crate::geometry::scaled_shape::ScaledShape;
use crate::geometry::shape::ParticleShape;
use crate::math::spatial_vector::SpatialVector;

const METHODS: [ElementMethod; 2] = [ElementMethod::Xfem, ElementMethod::Polyhedra];
/// Limits that no cut in these tests reaches.
const LOOSE_LIMITS: SplitLimits = SplitLimits { max_new_pieces: 1000, min_volume: 0.0 };

fn form(shape: impl Into<ParticleShape>) -> ScaledShape {
    shape.into().to_scaled_shape(Mat3::IDENTITY, None).unwrap()
}

/// A material with this Young's modulus in Pa, a Poisson's ratio of 0.3 and the density of water.
fn elasticity(modulus: f32) -> Elasticity {
    Elasticity { density: 1000.0, mu: modulus / 2.6, lambda: modulus * 0.3 / (1.3 * 0.4), ..default() }
}

/// The first connected part of a mesh as a piece at rest, with this Young's modulus in Pa.
fn whole(cells: &PolyhedralMesh, method: ElementMethod, modulus: f32) -> SoftBody {
    SoftBody {
        elasticity: elasticity(modulus),
        ..SoftBody::from_connected_parts(cells, method, Isometry3d::IDENTITY).remove(0)
    }
}

/// A cube of about `count` tetrahedra.
fn cube(side: f32, count: u32) -> PolyhedralMesh {
    PolyhedralMesh::from_shape(&form(Cuboid::from_length(side)), count).unwrap()
}

/// Splits every cell that a plane crosses, without opening any face.
fn split_all(cells: &mut PolyhedralMesh, normal: DVec3, offset: f64) -> Vec<(u32, bool)> {
    let (all, plane) = (Vec::from_iter(0..cells.len() as u32), Plane { normal: normal.normalize(), offset });
    cells.split(&all, plane, &mut SplitMap::new(all.len()))
}

/// The pieces that one sweep leaves.
fn cut(soft: SoftBody, sweep: Sweep) -> Vec<SoftBody> {
    let mut splitter = Splitter::new(&soft);
    splitter.sweep(sweep, &mut default(), 0.0);
    match splitter.finish(LOOSE_LIMITS) {
        Some((new_pieces, _)) => new_pieces.into_iter().map(|new_piece| new_piece.soft).collect(),
        None => vec![soft],
    }
}

/// A disc that is wide enough to cut right through.
fn disc(center: Vec3, normal: Vec3) -> Sweep {
    Sweep::Disc { center, normal: normal.normalize(), radius: 100.0 }
}

/// The elastic force on each node of a piece at rest, in N.
fn forces(soft: &mut SoftBody) -> Vec<Vec3A> {
    soft.assemble(1.0, 0.0);
    soft.rhs.clone()
}

/// A point of a low-discrepancy sequence in the unit cube around the origin.
fn scatter(index: usize) -> DVec3 {
    (DVec3::new(0.819_172_5, 0.671_043_6, 0.549_700_5) * (index + 1) as f64).fract() - 0.5
}

/// Whether each edge of the surface is traversed equally often in both directions.
fn is_closed(soft: &SoftBody) -> bool {
    let mut edge_counts = BTreeMap::<_, i32>::new();
    for [a, b, c] in soft.surface.triangles.iter().map(|triangle| triangle.points) {
        [(a, b), (b, c), (c, a)]
            .into_iter()
            .for_each(|(a, b)| *edge_counts.entry((a.min(b), a.max(b))).or_default() += a.cmp(&b) as i32);
    }
    edge_counts.values().all(|&edge_counts| edge_counts == 0)
}

/// The total mass, momenta about the world's origin, and kinetic energy.
fn totals(soft_bodies: &[SoftBody]) -> (f32, SpatialVector, f32) {
    soft_bodies.iter().fold(default(), |(mass, momenta, energy), soft| {
        let own = soft.momenta(soft.velocities.iter().copied(), soft.origin);
        (mass + soft.mass(), momenta + own, energy + soft.kinetic_energy())
    })
}

#[test]
fn tetrahedra_fill_shapes_to_their_volumes_with_closed_surfaces() {
    let shapes = [
        (form(Cuboid::new(0.6, 0.3, 0.2)), 0.036, 1e-4),
        (form(Cuboid::new(1.0, 0.01, 1.0)), 0.01, 1e-4),
        (form(Sphere::new(1.0)), 4.189, 0.04),
        (form(Cylinder::new(0.5, 2.0)), 1.571, 0.04),
        (form(Torus::new(0.5, 1.5)), 4.935, 0.1),
    ];
    for (form, volume, tolerance) in shapes {
        let soft = whole(&PolyhedralMesh::from_shape(&form, 2000).unwrap(), ElementMethod::Xfem, 1.0);
        println!("{} elements hold {} of {volume}", soft.element_count(), soft.volume);
        assert!((soft.volume / volume - 1.0).abs() < tolerance && (1400..2800).contains(&soft.element_count()));
        assert!(is_closed(&soft) && soft.mesh.is_valid());
    }
}

#[test]
fn integrals_over_a_cut_tetrahedron_are_exact() {
    let mut cells =
        PolyhedralMesh::from_tetrahedra(vec![DVec3::ZERO, DVec3::X, DVec3::Y, DVec3::Z], &[[0, 1, 2, 3]], 1.0);
    split_all(&mut cells, DVec3::ONE, 0.5 / 3f64.sqrt());
    // The last three shape functions are x, y and z.
    let mass = Basis::new(&cells, 0, ElementMethod::Xfem).mass;
    let sum =
        |counts: fn(usize, usize) -> bool| (0..16).filter(|at| counts(at / 4, at % 4)).map(|at| mass[at]).sum::<f64>();
    let found = [sum(|_, _| true), sum(|i, _| i > 0), sum(|i, j| 0 < i && i < j), sum(|i, j| 0 < i && i == j)];
    for (found, inverse) in found.into_iter().zip([48.0, 128.0, 1280.0, 640.0]) {
        assert!((found * inverse - 1.0).abs() < 1e-12, "{found} is not 1/{inverse}");
    }
    // A second cut makes a kink. By symmetry it halves the volume, and ∫ (x + y).
    split_all(&mut cells, DVec3::new(1.0, -1.0, 1e-9), 0.0);
    let basis = Basis::new(&cells, 0, ElementMethod::Xfem);
    assert!((basis.moments.volume * 96.0 - 1.0).abs() < 2e-5);
    assert!((basis.moments.volume * (basis.means[1] + basis.means[2]) * 384.0 - 1.0).abs() < 2e-5);
}

#[test]
fn mean_value_coordinates_are_positive_and_reproduce_linear_fields() {
    let mut cells = cube(1.0, 5);
    (0..4).for_each(|plane| _ = split_all(&mut cells, scatter(plane), 0.03 * plane as f64));
    for cell in 0..cells.len() {
        let (vertices, center) = (cells.corners(cell), Basis::new(&cells, cell, ElementMethod::Xfem).moments.centroid);
        let corners: Vec<_> = vertices.iter().map(|&vertex| cells.position(vertex)).collect();
        let local = |vertex| vertices.iter().position(|&it| it == vertex).unwrap();
        let triangles: Vec<_> = cells.triangles(cell).iter().map(|it| it.map(local)).collect();
        let at = |point| {
            let mut found = vec![(0.0, DVec3::ZERO); corners.len()];
            mean_value::coordinates(&corners, &triangles, point, &mut found);
            found
        };
        let (point, step) = (center.lerp(corners[0], 0.4), scatter(cell) * 1e-7);
        let (found, ahead, behind) = (at(point), at(point + step), at(point - step));
        assert!(found.iter().all(|it| it.0 > 0.0) && (found.iter().map(|it| it.0).sum::<f64>() - 1.0).abs() < 1e-10);
        assert!(found.iter().zip(&corners).map(|(it, corner)| *corner * it.0).sum::<DVec3>().distance(point) < 1e-10);
        for corner in 0..corners.len() {
            let (difference, gradient) = ((ahead[corner].0 - behind[corner].0) / 2.0, found[corner].1);
            assert!((difference - gradient.dot(step)).abs() < 1e-4 * (1.0 + gradient.length()) * step.length());
        }
    }
}

#[test]
fn a_polyhedron_has_just_six_motions_that_cost_nothing() {
    let mut cells =
        PolyhedralMesh::from_tetrahedra(vec![DVec3::ZERO, DVec3::X, DVec3::Y, DVec3::Z], &[[0, 1, 2, 3]], 1.0);
    split_all(&mut cells, DVec3::X, 0.5);
    split_all(&mut cells, DVec3::Y, 0.3);
    let inner = Vec::from_iter((0..cells.faces.len()).filter(|&face| cells.faces[face].joined_cells().is_some()));
    inner.into_iter().for_each(|face| cells.open_face(face, Vec3::X));
    let mut soft = whole(&cells, ElementMethod::Polyhedra, 1.0);
    soft.elasticity.density = 0.0;
    soft.assemble(1.0, 0.0);
    let count = soft.positions.len();
    let column = |index: usize| {
        let (mut unit, mut product) = (vec![Vec3A::ZERO; count], vec![Vec3A::ZERO; count]);
        unit[index / 3][index % 3] = 1.0;
        soft.multiply(&unit, &mut product);
        Vec::from_iter(product.iter().flat_map(|it| it.to_array()))
    };
    let (mut matrix, mut rank): (Vec<_>, _) = ((0..3 * count).map(column).collect(), 0);
    while let Some(pivot) =
        (0..3 * count).max_by(|&a, &b| matrix[a][a].total_cmp(&matrix[b][b])).filter(|&it| matrix[it][it] > 1e-4)
    {
        let row = matrix[pivot].clone();
        for (other, factor) in matrix.iter_mut().zip(&row) {
            other.iter_mut().zip(&row).for_each(|(entry, value)| *entry -= factor * value / row[pivot]);
        }
        rank += 1;
    }
    assert_eq!((count, 3 * count - rank), (8, 6));
}

#[test]
fn a_cube_split_by_thirty_planes_passes_the_patch_test() {
    let mut cells = cube(1.0, 5);
    for index in 0..30 {
        let (cell, normal) = (index * 7 % cells.len(), scatter(index).normalize());
        let offset = normal.dot(Basis::new(&cells, cell, ElementMethod::Xfem).moments.centroid);
        cells.split(&[cell as u32], Plane { normal, offset }, &mut SplitMap::new(cells.len()));
    }
    assert_eq!(cells.len(), 35);
    for method in METHODS {
        let mut soft = whole(&cells, method, 50.0);
        let is_inner: Vec<_> = soft.positions.iter().map(|it| it.abs().max_element() < 0.499).collect();
        soft.positions.iter_mut().for_each(|position| position.x *= 1.01);
        assert!((soft.elastic_energy() / 3.3654e-3 - 1.0).abs() < 1e-3, "{}", soft.elastic_energy());
        let forces = forces(&mut soft);
        let max_force = |inner: bool| {
            forces.iter().zip(&is_inner).filter(|it| *it.1 == inner).map(|it| it.0.length()).fold(0.0, f32::max)
        };
        // Single precision is the limit.
        assert!(max_force(true) < 2e-4 * max_force(false), "{} against {}", max_force(true), max_force(false));
        assert_eq!(is_inner.contains(&true), method == ElementMethod::Polyhedra);
    }
}

#[test]
fn slices_have_their_true_masses_and_do_not_pull_on_each_other() {
    for (method, s) in METHODS.into_iter().flat_map(|method| [0.0, 0.3, 0.9, 0.97].map(|s| (method, s))) {
        let mut slices = cut(whole(&cube(2.0, 5), method, 1e6), disc(Vec3::X * s, Vec3::X));
        assert_eq!(slices.len(), 2);
        for (slice, sign) in slices.iter_mut().zip([1.0, -1.0]) {
            assert!((slice.mass() / (4000.0 * (1.0 + sign * s)) - 1.0).abs() < 1e-3, "{} kg at {s}", slice.mass());
            assert!((slice.origin.x.abs() - (1.0 - sign * s) / 2.0).abs() < 1e-4);
            slice.positions.iter_mut().for_each(|it| *it = Quat::from_rotation_y(sign) * *it + sign);
            assert!(forces(slice).iter().all(|force| force.length() < 1e-4 * 1e6));
        }
    }
}

#[test]
fn slivers_do_not_slow_the_solve() {
    let iterations = |method: ElementMethod, offset: f64| {
        let mut cells = cube(2.0, 320);
        split_all(&mut cells, DVec3::X, offset);
        let mut soft_bodies = [whole(&cells, method, 1e6)];
        let has_lost_slivers = soft_bodies[0].element_count() < cells.len();
        assert!(has_lost_slivers == (method == ElementMethod::Polyhedra) || offset > 0.1);
        let SoftBody { velocities, positions, .. } = &mut soft_bodies[0];
        velocities.iter_mut().zip(positions).for_each(|(it, position)| *it = (position.yzx() * 3.0).map(f32::sin));
        soft_bodies[0].assemble(0.02, 0.0);
        ImplicitSolver::default().step(&mut soft_bodies, &[0], &[], &mut [], 0.02)
    };
    for method in METHODS {
        let [even, thin] = [0.25, 0.006].map(|offset| iterations(method, offset));
        println!("{method:?}: {even} iterations when halved, {thin} with slivers");
        assert!(even > 2 && thin <= even + 3);
    }
}

#[test]
fn a_wire_that_turns_a_corner_frees_just_that_corner() {
    for method in METHODS {
        let (mut soft_bodies, mut wire_cut) = (vec![whole(&cube(1.0, 2500), method, 1e5)], ProgressiveCut::default());
        let wire = |step: i32| {
            let at = Vec2::new(0.07 + 0.02 * (step - 35).max(0) as f32, 0.73 - 0.02 * step.min(35) as f32);
            [-1.0, 1.0].map(|z| at.extend(z))
        };
        for step in 0..70 {
            let mut splitter = Splitter::new(&soft_bodies[0]);
            splitter.sweep(Sweep::Edge { from: wire(step), to: wire(step + 1) }, &mut wire_cut, 0.0);
            if let Some((new_pieces, _)) = splitter.finish(SplitLimits { min_volume: 1e-3, ..LOOSE_LIMITS }) {
                wire_cut = wire_cut.inherit(&new_pieces[0].cells);
                soft_bodies.splice(..1, new_pieces.into_iter().map(|new_piece| new_piece.soft));
            }
            assert!(soft_bodies.len() == 1 || step > 50, "it came off with the wire at {}", wire(step)[0]);
        }
        assert_eq!(soft_bodies.len(), 2);
        assert!((soft_bodies[1].volume / (0.43 * 0.47) - 1.0).abs() < 0.1, "{}", soft_bodies[1].volume);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 6, rng_seed: proptest::test_runner::RngSeed::Fixed(9), failure_persistence: None, ..default() })]

    #[test]
    fn fifty_cuts_in_a_row_leave_closed_pieces_with_the_same_mass_and_momenta(
        cuts in prop::collection::vec((0..6, prop::array::uniform3(-1f32..1.0), prop::array::uniform3(-0.5f32..0.5), 0..9999usize), 50),
        is_round: bool,
    ) {
        for method in METHODS {
            let cells = if is_round { PolyhedralMesh::from_shape(&form(Sphere::new(0.5)), 150).unwrap() } else { cube(1.0, 135) };
            let mut softs = vec![whole(&cells, method, 1e5)];
            let SoftBody { velocities, positions, .. } = &mut softs[0];
            velocities.iter_mut().zip(&*positions).for_each(|(it, place)| *it = Vec3A::Y + (place.yzx() * 3.0).map(f32::sin));
            positions.iter_mut().for_each(|it| it.x += 0.2 * it.y * it.y * f32::from(is_round));
            softs[0].update_geometry();
            let (mass, momenta, mut energy) = totals(&softs);
            for &(kind, normal, point, pick) in &cuts {
                let soft = softs.swap_remove(pick % softs.len().min(3));
                let (normal, point) = (Vec3::from(normal).normalize_or(Vec3::X), Vec3::from(point));
                let corners = soft.surface.corners((pick % soft.surface.triangles.len()) as u32).map(|it| Vec3::from(it + soft.origin));
                let facing = (corners[1] - corners[0]).cross(corners[2] - corners[0]).normalize_or(Vec3::Y);
                let sweep = match kind {
                    0 => disc(corners[0], normal),
                    1 => disc(corners[0], facing),
                    2 => disc(corners[0], facing + normal * 0.02),
                    3 => Sweep::Disc { center: point * 2.0, normal, radius: 0.4 },
                    4 => Sweep::Edge { from: [point - normal, point + normal], to: [corners[0] - normal, corners[0] + facing] },
                    _ => disc(Vec3::from(soft.origin) + point * 0.1, normal),
                };
                softs.extend(cut(soft, sweep));
                softs.sort_by(|a, b| b.volume.total_cmp(&a.volume));
                let now = totals(&softs);
                prop_assert!((now.0 / mass - 1.0).abs() < 1e-5);
                let change = now.1 - momenta;
                prop_assert!(change.dot(change).sqrt() < 2e-4 * momenta.dot(momenta).sqrt());
                prop_assert!(now.2 < std::mem::replace(&mut energy, now.2) * 1.00001);
            }
            prop_assert!(softs.len() > 8);
            for index in 0..softs.len() {
                prop_assert!(is_closed(&softs[index]) && softs[index].mesh.is_valid());
                for _ in 0..20 {
                    softs[index].assemble(0.01, 0.0);
                    ImplicitSolver::default().step(&mut softs, &[index], &[], &mut [], 0.01);
                }
                prop_assert!(softs[index].max_speed() < 8.0, "{} m/s in {} m³", softs[index].max_speed(), softs[index].volume);
            }
        }
    }
}
