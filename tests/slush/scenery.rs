//! The looks and the lights of scene files.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::studio::*;

/// A texture whose left half is white and whose right half is black.
fn halves() -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = png::Encoder::new(&mut bytes, 64, 1).write_header().unwrap();
    writer.write_image_data(&[[255; 32], [0; 32]].concat()).unwrap();
    writer.finish().unwrap();
    bytes
}

fn read(fields: &str) -> Result<SlushScene, String> {
    let read = |path: &std::path::Path| match path.to_str() {
        Some("a.slush.ron") => Ok(format!("(version: 1, spacing: 0.1,\n{fields})").into_bytes()),
        Some("halves.png") => Ok(halves()),
        Some("broken.png") => Ok(halves()[..40].to_vec()),
        _ => Err(std::io::ErrorKind::NotFound.into()),
    };
    SlushScene::read("a.slush.ron", read).map_err(|error| error.to_string())
}

fn staged(fields: &str) -> Studio {
    let mut studio = Studio::new(0.1);
    studio.insert_resource(GlobalAmbientLight::NONE);
    let scene = studio.world_mut().add_asset(read(fields).unwrap());
    studio.spawn(SlushSceneRoot(scene));
    studio.run(0.05);
    studio
}

const WALL: &str = r#"
    looks: {"Stripes": (texture: "halves.png", texture_size: 0.5, color: (1, 0, 0), roughness: 1), "none": (opacity: 0)},
    lights: [(direction: (0, 0, -1), intensity: 2000, shadows: false)],
    colliders: [(shape: Cuboid(4, 4, 0.1), look: "stripes"), (shape: Sphere(0.3), at: (0, 0, 1), look: "none")]"#;

#[test]
fn a_look_repeats_its_texture_in_the_scenes_own_light() {
    let picture = staged(WALL).picture();
    // A white matt wall has a luminance of its illuminance over π, and the default exposure is 1/1000.
    for x in [-0.375, 0.125] {
        assert_near("a white stripe", picture.over(x, 0.1).x, 2000.0 / PI / 1000.0, 0.08);
        assert!(is_red(picture.over(x, 0.1)));
        assert_below("a black stripe", picture.over(x + 0.25, 0.1).x, 0.02);
    }
}

#[test]
fn a_bump_faces_away_from_the_white() {
    let picture = staged(
        r#"looks: {"ridges": (texture: "halves.png", bump: 0.1, color: (0, 0, 0), roughness: 0.5)},
        lights: [(direction: (-1, 0, -0.05), intensity: 30000, shadows: false)],
        colliders: [(shape: Cuboid(4, 4, 0.1), at: (0.25, 0, 0), look: "ridges")]"#,
    )
    .picture();
    // The white runs from x = −0.75 to −0.25 and from 0.25 on, so only the step at −0.25 faces the light.
    let gleam = |x: f32| highest(picture.pixels().filter(|it| (it.0.x - x).abs() < 0.05).map(|it| it.1.x));
    assert!(gleam(-0.25) > 2.0 * gleam(0.25), "{} {}", gleam(-0.25), gleam(0.25));
}

#[test]
fn a_snapshot_brings_its_looks_and_lights_along_once() {
    let mut studio = staged(WALL);
    let (before, snapshot) = (studio.picture(), SlushSnapshot::take(studio.world_mut()));
    let mut other = Studio::new(0.1);
    other.insert_resource(GlobalAmbientLight::NONE);
    for studio in [&mut studio, &mut other] {
        for _ in 0..2 {
            SlushSnapshot::from_bytes("a.slush", &snapshot.to_bytes()).unwrap().restore(studio.world_mut());
        }
        assert!(studio.picture().data == before.data);
    }
}

#[test]
fn a_broken_texture_is_reported_and_left_out() {
    let mut studio = staged(&WALL.replace("halves.png", "broken.png"));
    assert!(is_red(studio.picture().over(0.375, 0.1)));
    assert_reported(&studio, &["texture of its look"]);
}

#[test]
fn faults_name_their_line_and_their_cause() {
    for (fields, cause) in [
        (r#"looks: {"a": (roughness: 2)}"#, "look \"a\": `roughness`"),
        (r#"looks: {"a": (texture: "lost.png")}"#, "lost.png"),
        (r#"looks: {"a": (bump: 0.1)}"#, "needs a texture"),
        (r#"looks: {"a": (colour: (1, 1, 1))}"#, "did you mean `color`"),
        (r#"looks: {"oak": ()}, colliders: [(shape: HalfSpace, look: "oka")]"#, "did you mean `oak`"),
        ("lights: [(intensity: 1)]", "either a `direction`"),
        ("lights: [(direction: (0, 0, 0), intensity: 1)]", "not zero"),
        ("lights: [(at: (0, 0, 0), intensity: -1)]", "`intensity`"),
        ("ropes: [(points: [])]", "rope"),
    ] {
        let error = read(fields).unwrap_err();
        assert!(error.starts_with("a.slush.ron:2:") && error.contains(cause), "{error}");
    }
}

#[test]
fn wetness_that_cannot_show_is_reported() {
    let mut game = Game::new(0.1);
    let jelly = game.block(Vec3::splat(0.3), Substance::jelly());
    game.insert(jelly, Wettable::default());
    game.run(0.05);
    assert_reported(&game, &["`Wettable` has no effect", "Paintable"]);
}

#[test]
fn a_container_is_lit_from_within() {
    for bump in ["", r#"texture: "halves.png", texture_size: 2, bump: 0.001"#] {
        let picture = staged(&format!(
            r#"looks: {{"wall": (roughness: 1, {bump})}}, lights: [(at: (0.25, 0, 0.5), intensity: 20000)],
            colliders: [(shape: Cuboid(4, 4, 2), at: (0, 0, 0.5), container: true, look: "wall")]"#
        ))
        .picture();
        // The lamp gives 20000 / 4π lux at the far wall, a metre away.
        assert_near("the wall", picture.over(0.25, 0.0).x, 20000.0 / (4.0 * PI) / PI / 1000.0, 0.1);
    }
}
