//! The `slush` program, run as a user runs it. Pictures need a graphics adapter, if only in software.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use bevy::asset::RenderAssetUsages;
use bevy::image::{CompressedImageFormats, ImageSampler, ImageType};
use bevy::prelude::*;
use serde_json::Value;
use tempfile::TempDir;

const SCENE: &str = r#"(
    version: 1, spacing: 0.1,
    bodies: [
        (name: "a \"wet\", cold pool", material: "water", shape: Cuboid(0.4, 0.2, 0.4), at: (0, 0.1, 0)),
        (name: "toy", material: "jelly", shape: Cuboid(0.2, 0.2, 0.2), at: (2, 0.1, 0)),
    ],
    colliders: [(name: "floor", shape: HalfSpace), (name: "ball", shape: Sphere(0.1), at: (0, 3, 0), velocity: (2, 0, 0))],
)"#;

pub fn folder_with(scene: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.slush.ron"), scene).unwrap();
    folder
}

pub fn slush(folder: &TempDir, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slush"));
    command.args(arguments.split_whitespace()).current_dir(folder).env_remove("DISPLAY").output().unwrap()
}

#[track_caller]
pub fn printed(folder: &TempDir, arguments: &str) -> String {
    let output = slush(folder, arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub fn summary(folder: &TempDir, arguments: &str) -> Value {
    serde_json::from_str(&printed(folder, &format!("run {arguments} --json"))).unwrap()
}

fn picture(path: &Path) -> Image {
    let (bytes, kind) = (fs::read(path).unwrap(), ImageType::Extension("png"));
    Image::from_buffer(
        &bytes,
        kind,
        CompressedImageFormats::NONE,
        true,
        ImageSampler::Default,
        RenderAssetUsages::all(),
    )
    .unwrap()
}

#[test]
fn free_colliders_float_and_swing_and_the_summary_has_sensors_and_events() {
    let folder = folder_with(
        r#"(version: 1, spacing: 0.05,
        bodies: [(name: "pool", material: "water", shape: Cuboid(0.8, 0.3, 0.8), at: (0, 0.15, 0))],
        colliders: [
            (name: "tank", shape: Cuboid(0.8, 1, 0.8), at: (0, 0.5, 0), container: true),
            (name: "raft", shape: Cuboid(0.4, 0.2, 0.4), at: (0, 0.5, 0), density: 500, contacts: true),
            (name: "door", shape: Cuboid(1, 0.1, 0.1), at: (3, 0, 0), density: 500, hinge: (axis: (0, 0, 1), at: (2.5, 0, 0), damping: 8)),
        ],
        sensors: [(name: "low", shape: Cuboid(0.8, 0.1, 0.8), at: (0, 0.05, 0))])"#,
    );
    let report = summary(&folder, "a.slush.ron --seconds 5");
    let place = |name: &str| serde_json::from_value::<Vec3>(report["colliders"][name]["at"].clone()).unwrap();
    // Half under water, with its centre at the level that it has raised.
    assert!((place("raft").y - 0.325).abs() < 0.015, "{report}");
    assert!(place("door").abs_diff_eq(Vec3::new(2.5, -0.5, 0.0), 0.02), "{report}");
    // It is two layers deep, and may cut through one.
    assert!((report["sensors"]["low"]["fullness"].as_f64().unwrap() - 1.0).abs() < 0.25, "{report}");
    let events: Vec<_> =
        report["events"].as_array().unwrap().iter().map(|it| [&it["event"], &it["body"], &it["other"]]).collect();
    assert_eq!(events, [["entered", "pool", "low"], ["started", "pool", "raft"]]);
}

#[test]
fn the_summary_is_one_json_object_and_threads_do_not_change_its_hash() {
    let folder = folder_with(SCENE);
    let [one, two] =
        [1, 2].map(|threads| summary(&folder, &format!("a.slush.ron --seconds 0.504 --threads {threads}")));
    let start = summary(&folder, "a.slush.ron --seconds 0");
    assert_eq!((&one["particles"], &one["ticks"], &one["simulated_seconds"]), (&40.into(), &30.into(), &0.5.into()));
    assert_eq!((&start["particles"], &start["steps"]), (&40.into(), &0.into()));
    assert!(one["state_hash"] == two["state_hash"] && one["state_hash"] != start["state_hash"]);
    for key in
        ["steps", "setup_seconds", "wall_per_sim_second", "mean_compression_percent", "worst_compression_percent"]
    {
        assert!(one[key].as_f64().unwrap() > 0.0, "{key}");
    }
    assert!((one["colliders"]["ball"]["at"][0].as_f64().unwrap() - 1.0).abs() < 1e-4);
    assert_eq!(one["colliders"]["ball"]["velocity"][0], 2.0);
}

#[test]
fn particles_go_to_one_csv_file_or_to_numbered_files() {
    let folder = folder_with(SCENE);
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    for extension in ["csv", "ply", "vtk", "vtu"] {
        printed(&folder, &format!("run a.slush.ron --seconds 0.2 --every 0.1 --particles out.{extension}"));
    }
    let csv = read("out.csv");
    let rows: Vec<_> = csv.lines().collect();
    assert_eq!(rows.len(), 1 + 3 * 40);
    assert!(rows[0].starts_with("time,body,x,y,z,vx,vy,vz,mass,temperature,phase,piece"));
    assert!(
        rows[1].starts_with(r#"0,"a ""wet"", cold pool",-0.15"#) && rows[1].contains(",293.15,liquid,,"),
        "{}",
        rows[1]
    );
    assert!(rows[120].starts_with("0.2,toy,") && rows[120].contains(",solid,0,"), "{}", rows[120]);

    let ply = ply_rs_bw::parser::Parser::<ply_rs_bw::ply::DefaultElement>::new()
        .read_ply(&mut read("out_0000.ply").as_bytes());
    assert_eq!(ply.unwrap().payload["vertex"].len(), 40);
    assert!(read("out_0001.vtk").contains("POINTS 40 float") && read("out_0002.vtu") == read("out.vtu"));
}

#[test]
fn a_failure_is_status_2_and_one_message_that_names_the_file_and_the_cause() {
    let cases = [
        (SCENE.replace("\"jelly\"", "\"jely\""), "run a.slush.ron", "a.slush.ron:5: body \"toy\": unknown material"),
        (SCENE.replace("0.2, 0.2, 0.2", "900, 900, 900"), "run a.slush.ron", "a.slush.ron: \"toy\""),
        (SCENE.into(), "run lost.slush.ron", "lost.slush.ron"),
        (SCENE.into(), "run fountian", "did you mean `fountain`?"),
        (SCENE.into(), "run a.slush.ron --particles out.txt", "out.txt: particle files must end in"),
        (SCENE.into(), "run a.slush.ron --picture lost/out.png", "lost/out.png: its folder"),
        (SCENE.into(), "play a.slush.ron", "no display"),
        (SCENE.into(), "bench lake 20", "`lake 20` is no benchmark"),
    ];
    for (scene, arguments, cause) in cases {
        let output = slush(&folder_with(&scene), arguments);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(2) && message.lines().count() == 1 && message.contains(cause),
            "{arguments}: {message}"
        );
    }
}

#[test]
fn a_scenes_budget_cuts_its_ticks_short() {
    let scene = r#"(version: 1, spacing: 0.05, budget_ms: 0.01, bodies: [(material: "water", shape: Sphere(0.3))])"#;
    let folder = folder_with("");
    fs::write(folder.path().join("tight.slush.ron"), scene).unwrap();
    assert!(summary(&folder, "tight.slush.ron --seconds 0.2")["slowed_ticks"].as_u64().unwrap() > 0);
}

#[test]
fn the_benchmark_gives_a_ratio_beside_a_peers_line() {
    let peer = r#"{"peer":"other","scene":"dam","particles":216,"wall_per_sim_second":1}"#;
    let table = printed(&folder_with(""), &format!("bench dam 6 jelly 6 splats 6 --seconds 0.1 --peer {peer}"));
    assert_eq!(table.matches("as fast as other").count(), 1, "{table}");
    assert!(table.contains("draw calls") && table.contains("jelly 6") && table.contains("neighbors"));
}

#[test]
fn a_scenes_texture_and_a_files_colours_are_drawn_as_surfels_and_as_a_mesh() {
    let folder = folder_with(
        r#"(version: 1, spacing: 0.1, camera: (at: (0, 0, 4), look_at: (0, 0, 0)), bodies: [
            (material: "rubber", shape: Sphere(0.3), at: (-1, 0, 0), skin: (texture: "green.png", detail: 4)),
            (material: "rubber", shape: Sphere(0.3), at: (0, 0, 0), skin: (texture: "green.png", mesh: true)),
            (material: "rubber", shape: Mesh(path: "green.obj", size: 0.8), at: (1, 0, 0)),
        ])"#,
    );
    let mut green = Image::default();
    green.set_color_at(0, 0, Color::srgb(0.0, 1.0, 0.0)).unwrap();
    green.try_into_dynamic().unwrap().save(folder.path().join("green.png")).unwrap();
    let corners = ["1 1 1", "1 -1 -1", "-1 1 -1", "-1 -1 1"].map(|corner| format!("v {corner} 0 1 0\n")).concat();
    fs::write(folder.path().join("green.obj"), corners + "f 1 2 3\nf 1 4 2\nf 1 3 4\nf 2 4 3\n").unwrap();
    printed(&folder, "run a.slush.ron --seconds 0 --picture out.png --size 200x100 --quality low");
    let image = picture(&folder.path().join("out.png"));
    for x in [70, 100, 130] {
        let color = image.get_color_at(x, 50).unwrap().to_srgba();
        assert!(color.green > 2.0 * color.red, "{color:?} at {x}");
    }
}

#[test]
fn with_no_display_the_gallery_says_so_and_takes_a_picture() {
    let folder = folder_with("");
    let output = slush(&folder, "");
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("no display"), "{output:?}");
    let image = picture(&folder.path().join("slush.png"));
    let pixels = image.data.as_ref().unwrap().as_chunks::<4>().0;
    let blue = pixels.iter().filter(|[red, _, blue, _]| u32::from(*blue) > u32::from(*red) + 50).count();
    assert!(blue > pixels.len() / 50, "{blue} pixels of water");
}
