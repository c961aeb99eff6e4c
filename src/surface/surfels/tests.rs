//! Tests of skinning, splitting, surface particles, point refinement and mesh subdivision.

use bevy::math::Affine3A;
use bevy::prelude::*;

use super::colors::MeshColors;
use super::refinement::{SurfacePoint, refine};
use super::sampling::sample_mesh;
use super::shape_skin::NearestJoint;
use super::skin::Skin;
use super::skinning::Rig;
use super::subdivision::subdivide;
use super::surface_particles::{FACES, is_on_surface, seed_point};
use super::surfel::Surfel;
use crate::geometry::mesh::shading_normals;
use crate::geometry::mesh::triangle_soup::TriangleSoup;
use crate::math::simd::vector::SimdLevel;
use crate::sim::sph::point_search::PointSearch;

/// A rig of particles that are a unit apart, centred on the origin.
fn block(size: UVec3) -> Rig {
    let cells =
        (0..size.element_product()).map(|at| UVec3::new(at % size.x, at / size.x % size.y, at / (size.x * size.y)));
    let members: Vec<_> =
        cells.map(|cell| (Entity::PLACEHOLDER, cell.as_vec3() - (size - 1).as_vec3() / 2.0)).collect();
    Rig::new(&members, (1.0, Quat::IDENTITY), (&mut PointSearch::default(), SimdLevel::best()), |_, _| true)
}

/// A block of particles with the surfels of its cuboid.
fn skinned(size: UVec3) -> Skin {
    let (mut rig, soup) = (block(size), TriangleSoup::from_mesh(&Cuboid::from_size(size.as_vec3()).into()).unwrap());
    let (mut surfels, mut nearest_joint) =
        (sample_mesh(&soup, None, &MeshColors::default(), 0.25), NearestJoint::new(&rig));
    surfels.iter_mut().for_each(|surfel| surfel.binding = nearest_joint.bind(&mut rig, surfel.centre));
    let mut skin = Skin::new(Entity::PLACEHOLDER, rig);
    skin.set_surfels(surfels);
    skin
}

/// Moves the joints from their rest positions by an affine map, and updates the skin.
fn deform(skin: &mut Skin, map: Affine3A) {
    skin.rig.joints.iter_mut().for_each(|joint| joint.position = map.transform_point3a(joint.rest));
    skin.rig.pose();
    skin.update_splits();
}

#[test]
fn a_skin_follows_any_affine_motion_and_a_sheet_any_rigid_one() {
    let rigid = Affine3A::from_rotation_translation(
        Quat::from_scaled_axis(Vec3::new(0.4, -0.9, 0.3)),
        Vec3::new(1.0, 2.0, -1.0),
    );
    let sheared = rigid * Affine3A::from_mat3(Mat3::from_cols_array(&[1.2, 0.3, 0.0, 0.0, 0.8, 0.1, -0.2, 0.0, 1.1]));
    for (size, map) in [(UVec3::new(5, 4, 3), sheared), (UVec3::new(5, 4, 1), rigid)] {
        let mut skin = skinned(size);
        deform(&mut skin, map);
        for surfel in skin.surfels() {
            let blend = skin.rig.blend(&surfel.binding);
            assert!(blend.transform_point3(surfel.centre).distance(map.transform_point3(surfel.centre)) < 5e-5);
            assert!(surfel.axes.iter().all(|&axis| (blend.matrix3 * axis).distance(map.matrix3 * axis) < 1e-5));
        }
    }
}

#[test]
fn a_threefold_stretch_splits_surfels_and_undoing_it_restores_them() {
    let stretch = Affine3A::from_scale(Vec3::new(3.0, 1.0, 1.0));
    let (longest, shortest, _) = Surfel::two_sided(Vec3::ZERO, Vec3::Y, 1.0).principal_axes(stretch.matrix3);
    assert!((longest / shortest - 9.0).abs() < 1e-4);
    let mut skin = skinned(UVec3::splat(4));
    let before = skin.surfels().to_vec();
    deform(&mut skin, stretch);
    // Four of the six faces are stretched, and each of their surfels splits twice.
    assert_eq!(skin.surfels().len(), before.len() * (4 * 4 + 2) / 6);
    deform(&mut skin, Affine3A::IDENTITY);
    assert!(skin.surfels() == before);
}

#[test]
fn a_block_of_a_thousand_has_488_particles_on_its_surface_and_a_sheet_has_all() {
    for (size, expected) in [(UVec3::splat(10), 488), (UVec3::new(10, 10, 1), 100)] {
        let rig = block(size);
        for was_before in [false, true] {
            assert_eq!((0..rig.joints.len()).filter(|&joint| is_on_surface(&rig, joint, was_before)).count(), expected);
        }
    }
}

#[test]
fn seeds_lie_half_a_spacing_off_each_bare_face() {
    let rig = block(UVec3::splat(5));
    let seeds: Vec<_> = (0..125).flat_map(|joint| FACES.map(|face| seed_point(&rig, joint, face))).flatten().collect();
    assert_eq!(seeds.len(), 6 * 25);
    assert!(seeds.iter().all(|seed| (seed.position.abs().max_element() - 2.5).abs() < 0.12), "{seeds:?}");
}

#[test]
fn an_octahedron_refines_onto_its_sphere_whichever_way_its_normals_point() {
    for side in [1.0, -1.0] {
        let mut points = FACES.map(|face| SurfacePoint::seed(face.into(), Vec3::from(face) * side, 0)).to_vec();
        refine(&mut points, 1.415);
        assert_eq!(points.len(), 18);
        assert!(points.iter().all(|point| (point.position.length() - 1.0).abs() < 1e-5), "{points:?}");
    }
}

#[test]
fn a_plane_refines_within_itself_and_without_crowding() {
    let jitter = |at: u32| (at.wrapping_mul(at * 7919) % 101) as f32 / 300.0;
    let position = |at: u32| Vec3::new((at % 20) as f32 + jitter(at), 0.0, (at / 20) as f32 + jitter(at + 400));
    let mut points: Vec<_> = (0..400).map(|at| SurfacePoint::seed(position(at), Vec3::Y, 0)).collect();
    let reach = refine(&mut points, 1.6);
    refine(&mut points, reach);
    assert!(points.len() > 4000 && points.iter().all(|point| point.position.y.abs() < 1e-6));
    let is_crowded = |point: &&SurfacePoint| {
        points.iter().filter(|it| it.position.distance(point.position) < 0.1 * reach).count() > 1
    };
    assert!(points.iter().filter(is_crowded).count() < points.len() / 100);
}

#[test]
fn a_subdivided_mesh_keeps_its_area_and_stays_closed() {
    let mesh = Mesh::from(Cuboid::new(1.0, 0.3, 0.7));
    let fine = TriangleSoup::from_mesh(&subdivide(&mesh, TriangleSoup::from_mesh(&mesh).unwrap(), 0.1)).unwrap();
    let area: f32 = fine.corners().map(|[a, b, c]| (b - a).cross(c - a).length() / 2.0).sum();
    assert!((area - 2.42).abs() < 1e-3 && shading_normals::shaded_facets(&fine).1.is_closed);
    assert!(fine.corners().all(|[a, b, c]| a.distance(b).max(b.distance(c)).max(c.distance(a)) <= 0.1));
}
