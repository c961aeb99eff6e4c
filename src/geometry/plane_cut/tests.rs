//! Tests that plane cuts keep a mesh closed, and conserve its volume and its texture coordinates.

use std::collections::BTreeMap;

use bevy::prelude::*;
use proptest::prelude::*;

use super::CuttableMesh;
use crate::geometry::ShapeError;
use crate::geometry::mesh::triangle_soup::TriangleSoup;

fn carve(mesh: impl Into<Mesh>) -> CuttableMesh {
    CuttableMesh::new(&mesh.into(), Mat3::IDENTITY).unwrap()
}

fn hollow_box() -> Mesh {
    let mut mesh = Mesh::from(Cuboid::from_length(2.0));
    mesh.merge(&Mesh::from(Cuboid::from_length(1.5)).with_inverted_winding().unwrap()).unwrap();
    mesh
}

/// Whether the meshes that are drawn are closed, judged by the exact positions of their vertices.
fn is_closed(cuttable: &CuttableMesh) -> bool {
    let mut windings = BTreeMap::<_, i32>::new();
    for mesh in [false, true].into_iter().filter_map(|is_inner| cuttable.to_mesh(is_inner)) {
        for [a, b, c] in
            TriangleSoup::from_mesh(&mesh).unwrap().corners().map(|it| it.map(|it| it.to_array().map(f32::to_bits)))
        {
            for (from, to) in [(a, b), (b, c), (c, a)] {
                *windings.entry((from.min(to), from.max(to))).or_default() += from.cmp(&to) as i32;
            }
        }
    }
    windings.values().all(|&windings| windings == 0)
}

#[test]
fn a_box_has_the_moments_of_theory() {
    let moments = carve(Mesh::from(Cuboid::new(1.0, 2.0, 3.0)).translated_by(Vec3::X)).mass_properties();
    assert!((moments.volume - 6.0).abs() < 1e-9 && moments.center.as_vec3().abs_diff_eq(Vec3::X, 1e-9));
    assert!(moments.inertia.as_mat3().abs_diff_eq(Mat3::from_diagonal(Vec3::new(6.5, 5.0, 2.5)), 1e-6));
}

#[test]
fn a_cap_has_the_area_of_its_section_and_the_outside_keeps_its_texture() {
    let [half, _] = carve(hollow_box()).split(Vec3::ZERO, Vec3::Y);
    let inner = TriangleSoup::from_mesh(&half.to_mesh(true).unwrap()).unwrap();
    let areas: Vec<_> = inner.corners().map(|[a, b, c]| (b - a).cross(c - a) / 2.0).collect();
    assert!((areas.iter().map(|area| area.length()).sum::<f32>() - 1.75).abs() < 1e-5);
    assert!(areas.iter().all(|area| area.y > -1e-6));

    let mut mesh = Mesh::from(Sphere::new(1.0));
    let positions = TriangleSoup::from_mesh(&mesh).unwrap().vertices;
    mesh.insert_attribute(Mesh::ATTRIBUTE_UV_0, Vec::from_iter(positions.iter().map(|position| position.xz())));
    let [part, _] = carve(mesh).split(Vec3::X * 0.3, Vec3::ONE.normalize());
    for (face, positions) in part.faces.iter().zip(part.triangles()).filter(|(face, _)| !face.is_inner) {
        let uvs = face.attributes.map(|corner| Vec2::from_slice(&part.attributes[corner as usize][3..]));
        assert!(uvs.iter().zip(positions).all(|(uv, position)| uv.abs_diff_eq(position.xz(), 1e-5)));
    }
}

#[test]
fn a_ring_falls_into_two_arcs_and_a_cavity_stays_in_its_solid() {
    let [band, _] = carve(Torus::new(0.8, 1.0)).split(Vec3::X * 0.2, Vec3::X);
    assert_eq!(band.split(Vec3::X * -0.2, Vec3::X).map(|half| half.connected_components().len()), [1, 2]);
    assert_eq!(carve(hollow_box()).split(Vec3::X * 0.9, Vec3::X).map(|half| half.connected_components().len()), [1, 1]);
}

#[test]
fn a_convex_part_is_one_hull_and_a_ring_keeps_its_hole() {
    assert_eq!(
        carve(Cuboid::default()).split(Vec3::ZERO, Vec3::ONE.normalize())[0].convex_decomposition(0.01).len(),
        1
    );
    let hulls = carve(Torus::new(0.8, 1.0)).convex_decomposition(0.01);
    let middle = |hull: &Vec<Vec3>| hull.iter().sum::<Vec3>() / hull.len() as f32;
    assert!(hulls.len() >= 4 && hulls.iter().all(|hull| middle(hull).length() > 0.7));
}

#[test]
fn an_open_or_flat_mesh_is_refused() {
    let sheet = Mesh::from(Plane3d::default());
    assert!(matches!(CuttableMesh::new(&sheet, Mat3::IDENTITY), Err(ShapeError::Open { edges: 4, .. })));
    let flat = Mesh::from(Cuboid::new(1.0, 1e-7, 1.0));
    assert!(matches!(CuttableMesh::new(&flat, Mat3::IDENTITY), Err(ShapeError::NoVolume)));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: prop::test_runner::RngSeed::Fixed(9), failure_persistence: None, ..default() })]

    #[test]
    fn fifty_splits_in_a_row_leave_closed_parts_with_all_the_volume(
        kind in 0usize..4,
        cuts in prop::collection::vec((0..5, any::<prop::sample::Index>(), prop::array::uniform3(-1.0f32..1.0)), 50),
    ) {
        let meshes = [Cuboid::default().into(), Torus::default().into(), hollow_box(), Cylinder::default().into()];
        let mut parts = vec![carve(meshes[kind].clone())];
        let whole = parts[0].mass_properties().volume;
        for (how, choice, way) in cuts {
            let part = parts.swap_remove(choice.index(parts.len()));
            let ([a, b, c], way) = (part.triangles().nth(choice.index(part.faces.len())).unwrap(), Vec3::from(way));
            let (point, normal) = match how {
                0 => (a, way),
                1 => (a, (b - a).cross(c - a)),
                2 => (a, (b - a).cross(way)),
                3 => (way * 9.0, way),
                _ => (part.bounds().center(), way),
            };
            parts.extend(part.split(point, normal.normalize_or(Vec3::Y)).iter().flat_map(CuttableMesh::connected_components));
        }
        prop_assert!(parts.len() > 10 && parts.iter().all(is_closed));
        prop_assert!((parts.iter().map(|part| part.mass_properties().volume).sum::<f64>() / whole - 1.0).abs() < 1e-6);
    }
}
