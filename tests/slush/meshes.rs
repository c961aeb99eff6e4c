//! Untidy meshes, and mesh files.

use std::f32::consts::PI;
use std::fs;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn faces(mesh: impl Into<Mesh>) -> Vec<[Vec3; 3]> {
    let ParticleShape::Triangles(faces) = mesh.into().into() else { unreachable!() };
    faces
}

fn moved(faces: &[[Vec3; 3]], by: Vec3) -> Vec<[Vec3; 3]> {
    faces.iter().map(|face| face.map(|corner| corner + by)).collect()
}

fn flipped(faces: &[[Vec3; 3]], every: usize) -> Vec<[Vec3; 3]> {
    faces.iter().enumerate().map(|(index, &[a, b, c])| if index % every == 0 { [b, a, c] } else { [a, b, c] }).collect()
}

#[test]
fn open_flipped_and_overlapping_surfaces_fill_to_their_volume_with_no_strays() {
    let (ball, full) = (faces(Sphere::new(0.5)), PI / 6.0);
    let cases = [
        ("inside out", flipped(&ball, 1), full),
        ("a third flipped", flipped(&ball, 3), full),
        ("open at the top", ball.iter().copied().filter(|face| face[0].y < 0.45).collect(), full),
        ("twice over", [ball.clone(), ball.clone()].concat(), full),
        // Two balls a radius apart share 5/16 of one.
        ("overlapping", [moved(&ball, Vec3::X * -0.5), ball.clone()].concat(), full * 27.0 / 16.0),
        ("hollow", [ball.clone(), flipped(&faces(Sphere::new(0.25)), 1)].concat(), full * 7.0 / 8.0),
    ];
    for (name, faces, volume) in cases {
        let mut game = Game::new(0.04);
        game.body(ParticleShape::Triangles(faces), Substance::water(), Vec3::ZERO);
        game.build();
        let points = game.points();
        assert_near(name, points.len() as f32 * 0.04f32.powi(3), volume, 0.04);
        let from_centres =
            |at: Vec3| at.length().min(if name == "overlapping" { at.distance(Vec3::X * -0.5) } else { 1.0 });
        assert_below("furthest", highest(points.iter().map(|point| from_centres(point.at))), 0.501);
    }
}

#[test]
fn meshes_with_split_seams_give_one_piece() {
    for mesh in [Mesh::from(Cuboid::from_length(0.3)), Sphere::new(0.2).mesh().uv(24, 12)] {
        let mut game = Game::new(0.05);
        let handle = game.world_mut().resource_mut::<Assets<Mesh>>().add(mesh);
        game.body(handle, Substance::jelly(), Vec3::ZERO);
        game.update();
        let pieces: Vec<_> = game.points().iter().map(|point| game.edit::<ParticlePiece>(point.entity).0).collect();
        assert!(pieces.len() > 200 && pieces.iter().all(|&piece| piece == pieces[0]));
    }
}

#[test]
fn a_neck_thinner_than_the_spacing_holds_but_a_gap_stays_open() {
    let ends = [-0.125, 0.125].map(|x| moved(&faces(Cuboid::from_length(0.2)), Vec3::X * x)).concat();
    let neck = moved(&faces(Cuboid::new(0.2, 0.03, 0.03)), Vec3::new(0.0, 0.005, 0.005));
    for (faces, count) in [([ends.clone(), neck].concat(), 1), (ends, 2)] {
        let mut game = Game::new(0.05);
        game.body(ParticleShape::Triangles(faces), Substance::jelly(), Vec3::ZERO);
        game.update();
        assert_eq!(game.pieces().len(), count);
    }
}

/// A cube from the origin to 0.4 m, in every format that is read.
pub fn cube_files() -> Vec<(&'static str, Vec<u8>)> {
    let corners: String = (0..8)
        .map(|bits| {
            format!("{} {} {}\n", (bits & 1) as f32 * 0.4, (bits >> 1 & 1) as f32 * 0.4, (bits >> 2) as f32 * 0.4)
        })
        .collect();
    let quads = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];
    let list = |prefix: &str, shift: i32| {
        quads.map(|quad| format!("{prefix} {}\n", quad.map(|index| (index + shift).to_string()).join(" "))).concat()
    };
    let obj = format!(
        "mtllib lost.mtl\n{}{}",
        corners.lines().map(|line| format!("v {line}\n")).collect::<String>(),
        list("f", -8)
    );
    let ply = format!(
        "ply\nformat ascii 1.0\nelement vertex 8\nproperty float x\nproperty float y\nproperty float z\n\
         element face 6\nproperty list uchar int vertex_indices\nend_header\n{corners}{}",
        list("4", 0)
    );

    let triangles = moved(&faces(Cuboid::from_length(0.4)), Vec3::splat(0.2));
    let bytes =
        |points: &[Vec3]| points.iter().flat_map(Vec3::to_array).flat_map(f32::to_le_bytes).collect::<Vec<u8>>();
    let facet = |face: &[Vec3; 3]| {
        let vertices = face.map(|corner| format!("vertex {} {} {}\n", corner.x, corner.y, corner.z)).concat();
        format!("facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
    };
    let solid = |faces: &[[Vec3; 3]]| format!("solid\n{}endsolid\n", faces.iter().map(facet).collect::<String>());
    let mut binary_stl = [format!("{:80}", "solid, yet binary").as_bytes(), &12u32.to_le_bytes()].concat();
    triangles.iter().for_each(|face| binary_stl.extend([&[0; 12][..], &bytes(face), &[0; 2]].concat()));

    let unit = bytes(faces(Cuboid::from_length(1.0)).as_flattened());
    let gltf = |uri: &str| {
        format!(
            r#"{{"asset": {{"version": "2.0"}}, "scenes": [{{"nodes": [0]}}], "meshes": [{{"primitives": [{{"attributes": {{"POSITION": 0}}}}]}}],
            "nodes": [{{"translation": [0.2, 0.2, 0.2], "children": [1]}}, {{"scale": [0.4, -0.4, 0.4], "mesh": 0}}],
            "accessors": [{{"bufferView": 0, "componentType": 5126, "count": 36, "type": "VEC3", "min": [-0.5, -0.5, -0.5], "max": [0.5, 0.5, 0.5]}}],
            "bufferViews": [{{"buffer": 0, "byteLength": 432}}], "buffers": [{{{uri}"byteLength": 432}}]}}"#
        )
    };
    let json = format!("{:1000}", gltf(""));
    let word = |number: u32| number.to_le_bytes();
    let glb = [
        b"glTF",
        &word(2)[..],
        &word(28 + 1000 + 432),
        &word(1000),
        b"JSON",
        json.as_bytes(),
        &word(432),
        b"BIN\0",
        &unit,
    ]
    .concat();
    vec![
        ("cube.obj", obj.into()),
        ("cube.ply", ply.into()),
        ("text.stl", (solid(&triangles[..5]) + &solid(&triangles[5..])).into()),
        ("BINARY.STL", binary_stl),
        ("cube.glb", glb),
        ("cube.gltf", gltf(r#""uri": "the%20data.bin", "#).into()),
        ("the data.bin", unit),
    ]
}

#[test]
fn every_format_loads_as_a_mesh_asset() {
    let folder = tempfile::tempdir().unwrap();
    cube_files().iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    for (name, _) in &cube_files()[..6] {
        let mut game = Game::reading(folder.path()).weightless();
        let mesh: Handle<Mesh> = game.world().resource::<AssetServer>().load(*name);
        game.body(mesh, Substance::jelly(), Vec3::ZERO);
        game.wait_until(|game| game.stats().particles + game.problems().len() > 0);
        assert_eq!((game.stats().particles, game.problems()), (512, vec![]), "{name}");
        assert!(centre(&game.points()).abs_diff_eq(Vec3::splat(0.2), 1e-4), "{name}");
    }
}

#[test]
fn a_skinned_mesh_is_where_its_joints_put_it_and_not_its_node() {
    let floats = |values: &[f32]| Vec::from_iter(values.iter().flat_map(|it| it.to_le_bytes()));
    let unbind = Mat4::from_scale(Vec3::splat(40.0)).to_cols_array();
    let data =
        [cube_files()[6].1.clone(), [1, 0, 0, 0].repeat(36), [255, 0, 0, 0].repeat(36), floats(&unbind).repeat(2)];
    let text = r#"{"asset": {"version": "2.0"}, "scenes": [{"nodes": [0]}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0, "JOINTS_0": 1, "WEIGHTS_0": 2}}]}],
        "nodes": [{"scale": [0.01, 0.01, 0.01], "children": [1, 2, 3]}, {"mesh": 0, "skin": 0}, {}, {"translation": [20, 20, 20]}],
        "skins": [{"joints": [2, 3], "inverseBindMatrices": 3}], "textures": [{"extensions": {"EXT_texture_webp": {"source": 0}}}],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 36, "type": "VEC3", "min": [-0.5, -0.5, -0.5], "max": [0.5, 0.5, 0.5]},
            {"bufferView": 0, "byteOffset": 432, "componentType": 5121, "count": 36, "type": "VEC4"},
            {"bufferView": 0, "byteOffset": 576, "componentType": 5121, "normalized": true, "count": 36, "type": "VEC4"},
            {"bufferView": 0, "byteOffset": 720, "componentType": 5126, "count": 2, "type": "MAT4"}],
        "bufferViews": [{"buffer": 0, "byteLength": 848}], "buffers": [{"uri": "rig.bin", "byteLength": 848}]}"#;
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("rig.bin"), data.concat()).unwrap();
    fs::write(folder.path().join("rig.gltf"), text).unwrap();
    let mut game = Game::reading(folder.path()).weightless();
    let mesh: Handle<Mesh> = game.world().resource::<AssetServer>().load("rig.gltf");
    game.body(mesh, Substance::jelly(), Vec3::ZERO);
    game.wait_until(|game| game.stats().particles + game.problems().len() > 0);
    assert_eq!((game.stats().particles, game.problems()), (512, vec![]));
    assert!(centre(&game.points()).abs_diff_eq(Vec3::splat(0.2), 1e-4));
}

#[test]
fn a_scans_colours_are_read_however_they_are_stored() {
    let rgb = ["red", "green", "blue"];
    let forms = [
        ("uchar", rgb, "255 51 0"),
        ("int", rgb, "255 51 0"),
        ("float", rgb, "1 0.2 0"),
        ("float", rgb, "255 51 0"),
        ("float", ["f_dc_0", "f_dc_1", "f_dc_2"], "1.7725 -1.0635 -3"),
    ];
    for (kind, names, color) in forms {
        let header =
            "ply\nformat ascii 1.0\nelement vertex 100\nproperty float x\nproperty float y\nproperty float z\n";
        let properties = names.map(|name| format!("property {kind} {name}\n")).concat();
        let rows = String::from_iter((0..100).map(|at| format!("{} {} 0 {color}\n", at / 10, at % 10)));
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("a.ply"), format!("{header}{properties}end_header\n{rows}")).unwrap();
        let mut game = Game::reading(folder.path());
        let cloud: Handle<PointCloud> = game.world().resource::<AssetServer>().load("a.ply");
        game.wait_until(|game| game.world().resource::<Assets<PointCloud>>().contains(&cloud));
        let hit = game.world().resource::<Assets<PointCloud>>().get(&cloud).unwrap().project(Vec3::new(4.0, 4.0, 0.1));
        let found = hit.unwrap().color.to_srgba().to_vec3();
        assert!(found.abs_diff_eq(Vec3::new(1.0, 0.2, 0.0), 0.01), "{kind} {names:?}: {found}");
    }
}

#[test]
fn a_missing_mesh_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let mut game = Game::reading(folder.path());
    let mesh: Handle<Mesh> = game.world().resource::<AssetServer>().load("lost.obj");
    game.body(mesh, Substance::jelly(), Vec3::ZERO);
    game.wait_until(|game| !game.problems().is_empty());
    assert_reported(&game, &["lost.obj"]);
}
