//! Tests of the brittle props' grid, stress analysis and cracks, against closed forms and conservation laws.

use std::collections::BTreeMap;

use bevy::math::{DMat3, DVec3};
use bevy::prelude::*;

use super::cracks::{FractureLimits, overloaded_nodes, shatter};
use super::stress::{BrittleMaterial, ImpactLoad, StressAnalysis};
use super::tet_grid::TetGrid;
use crate::geometry::plane_cut::CuttableMesh;

/// A material with the default strength and stiffness of a brittle prop.
const STONE: BrittleMaterial =
    BrittleMaterial { density: 2400.0, youngs_modulus: 3e10, poissons_ratio: 0.25, strength: 5e6 };
/// The limits on each fracture in these tests.
const LIMITS: FractureLimits = FractureLimits { elements: 2000, max_fragments: 20, min_fragment_size: 0.02 };

fn carve(mesh: impl Into<Mesh>) -> CuttableMesh {
    CuttableMesh::new(&mesh.into(), Mat3::IDENTITY).unwrap()
}

/// The solid volume of all elements, in m³.
fn volume(mesh: &TetGrid) -> f64 {
    mesh.elements.iter().map(|element| f64::from(mesh.volume_and_gradients(element).0)).sum()
}

/// Bisects the elements around the grid point (1, 1, 1) this many times.
fn refined_at_a_corner(mesh: &mut TetGrid, rounds: u32) {
    let is_near = |mesh: &TetGrid, node: u32| mesh.nodes[node as usize].distance(Vec3::ONE) < 0.6;
    (0..rounds).for_each(|_| mesh.refine(|mesh, element| element.nodes.iter().any(|&node| is_near(mesh, node))));
}

#[test]
fn tetrahedra_hold_the_volume_of_any_closed_mesh_however_thin() {
    let mut shell = Sphere::new(1.0).mesh().uv(32, 16);
    shell.merge(&Sphere::new(0.97).mesh().uv(32, 16).with_inverted_winding().unwrap()).unwrap();
    for solid in [carve(Cuboid::new(2.0, 1.0, 0.02)), carve(Torus::default()), carve(Cone::default()), carve(shell)] {
        let mesh = TetGrid::new(&solid, 2000);
        let (count, error) = (mesh.elements.len(), volume(&mesh) / solid.mass_properties().volume - 1.0);
        assert!((1300..2400).contains(&count) && error.abs() < 0.02, "{count} elements, error {error}");
    }
}

#[test]
fn refinement_keeps_volume_faces_and_angles_and_is_undone_exactly() {
    let coarse = TetGrid::new(&carve(Cuboid::new(4.0, 3.0, 3.0)), 216);
    let mut mesh = coarse.clone();
    for _ in 0..9 {
        let count = mesh.elements.len();
        refined_at_a_corner(&mut mesh, 1);
        assert!(mesh.elements.len() > count && (volume(&mesh) / 36.0 - 1.0).abs() < 1e-6);
        let mut faces = BTreeMap::<_, u32>::new();
        for element in &mesh.elements {
            let (volume, gradients) = mesh.volume_and_gradients(element);
            let cosines =
                (0..4).flat_map(|a| (0..a).map(move |b| -gradients[a].normalize().dot(gradients[b].normalize())));
            assert!(volume > 0.0 && cosines.fold(0.0, f32::max).acos().to_degrees() > 44.9);
            let mut nodes = element.nodes;
            nodes.sort_unstable();
            nodes.iter().for_each(|left| {
                *faces.entry(Vec::from_iter(nodes.into_iter().filter(|it| it != left))).or_default() += 1
            });
        }
        for (face, count) in faces {
            let middle = face.iter().map(|&node| mesh.nodes[node as usize]).sum::<Vec3>() / 3.0;
            let is_outer = middle.min(Vec3::new(4.0, 3.0, 3.0) - middle).min_element() < 1e-6;
            assert_eq!(count, if is_outer { 1 } else { 2 });
        }
    }
    mesh.coarsen();
    assert!(mesh.elements == coarse.elements && mesh.nodes == coarse.nodes);
}

#[test]
fn a_uniform_strain_gives_hookes_stress_at_every_node_of_a_refined_mesh() {
    let mut mesh = TetGrid::new(&carve(Sphere::new(1.0)), 600);
    refined_at_a_corner(&mut mesh, 4);
    let displacement_gradient = Mat3A::from_cols_array(&[1.0, 0.2, 0.0, 0.4, -0.5, 0.0, 0.0, 0.0, 0.3]);
    let displacements: Vec<_> = (0..mesh.nodes.len()).map(|node| displacement_gradient * mesh.position(node)).collect();
    // Both of Lamé's constants are 0.4 of the modulus.
    let expected = (displacement_gradient + displacement_gradient.transpose() + Mat3A::IDENTITY * 0.8) * 0.4;
    assert!(
        StressAnalysis::new(&mesh, STONE)
            .stresses(&displacements)
            .iter()
            .all(|stress| stress.abs_diff_eq(expected, 1e-4))
    );
}

/// A load that pulls on these `ends` of a bar 1 m long with a `stress` in Pa, spread over each end. It lasts about 30
/// times as long as sound takes along the bar.
fn pull(ends: &[f32], stress: f32) -> ImpactLoad {
    let across = || (0..25).map(|at| Vec3A::new(0.0, (at % 5 - 2) as f32, (at / 5 - 2) as f32) * 0.02);
    let forces = ends
        .iter()
        .flat_map(|&end| across().map(move |it| (it.with_x(0.5 * end), Vec3A::X * end * stress * 0.01 / 25.0)));
    ImpactLoad { forces: forces.collect(), duration: 0.01 }
}

#[test]
fn a_free_bar_that_is_pulled_at_one_end_bears_half_the_force_in_its_middle() {
    let mesh = TetGrid::new(&carve(Cuboid::new(1.0, 0.1, 0.1)), 2000);
    let (analysis, mut steps) = (StressAnalysis::new(&mesh, STONE), Vec::new());
    analysis.run(&pull(&[1.0], 1e6), &mut steps);
    let stresses = analysis.stresses(steps.last().unwrap());
    let middle: Vec<_> = (0..mesh.nodes.len()).filter(|&node| mesh.position(node).x.abs() < 0.03).collect();
    let mean = middle.iter().map(|&node| stresses[node].x_axis.x).sum::<f32>() / middle.len() as f32;
    assert!((mean / 0.5e6 - 1.0).abs() < 0.05, "{mean}");
}

#[test]
fn a_bar_holds_below_its_strength_and_cracks_across_the_pull_above_it() {
    let bar = carve(Cuboid::new(1.0, 0.1, 0.1));
    assert!(shatter(&bar, STONE, &pull(&[-1.0, 1.0], 0.8 * STONE.strength), LIMITS).is_empty());
    let load = pull(&[-1.0, 1.0], 1.05 * STONE.strength);
    assert!(shatter(&bar, STONE, &load, LIMITS).len() > 1);
    let overloads = overloaded_nodes(&mut TetGrid::new(&bar, 2000), STONE, &load);
    let inner: Vec<_> = overloads.iter().filter(|(position, _)| position.x.abs() < 0.4).collect();
    assert!(inner.len() > 100 && inner.iter().all(|(_, (_, normal))| normal.x.abs() > 5f32.to_radians().cos()));
}

#[test]
fn fragments_add_up_to_their_parent_and_keep_to_the_limits() {
    let ring = carve(Torus::new(0.15, 0.25));
    let impact = |force: f32| ImpactLoad {
        forces: vec![(Vec3A::X * 0.25, Vec3A::new(-force, force / 3.0, 0.0))],
        duration: 3e-4,
    };
    let [light, hard] = [4e4, 4e6].map(|force| shatter(&ring, STONE, &impact(force), LIMITS));
    assert!(
        light.len() > 1 && hard.len() > light.len() && hard.len() <= LIMITS.max_fragments,
        "{} {}",
        light.len(),
        hard.len()
    );
    assert!(hard.iter().all(|it| it.area() >= 6.0 * LIMITS.min_fragment_size.powi(2)));
    // If the volume, the first moment and the inertia add up, any rigid motion has the same momenta and energy.
    let sums = |solids: &[CuttableMesh]| {
        solids.iter().map(CuttableMesh::mass_properties).fold((0.0, DVec3::ZERO, DMat3::ZERO), |sum, it| {
            let (at, volume) = (it.center, it.volume);
            let shift = DMat3::IDENTITY * at.length_squared() - DMat3::from_cols(at * at.x, at * at.y, at * at.z);
            (sum.0 + volume, sum.1 + at * volume, sum.2 + it.inertia + shift * volume)
        })
    };
    let (whole, parts) = (sums(&[ring]), sums(&hard));
    assert!((parts.0 / whole.0 - 1.0).abs() < 1e-6 && parts.1.abs_diff_eq(whole.1, 1e-6 * whole.0));
    assert!(parts.2.abs_diff_eq(whole.2, 1e-6 * whole.2.x_axis.x));
}
