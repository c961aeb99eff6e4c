//! Files as people save them, and files that are too much.

use std::io::ErrorKind;
use std::path::Path;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;

use crate::harness::*;
use crate::meshes::cube_files;
use crate::random_games::seeded;

const SCENE: &str = r#"(
    version: 1, spacing: 0.1, gravity: (0.0, -5.0, 0.0), pressure_solver: Pcisph,
    materials: {"crème": (base: "wax", density: 900.0, elasticity: Green)},
    bodies: [(name: "gâteau", material: "crème", shape: Mesh(path: "new models/the cube.obj"), skin: (mesh: true))],
    colliders: [(shape: Cuboid(2.0, 2.0, 2.0), container: true)],
    blades: [(shape: Edge(0.5), delay: 2.5)],
)"#;

fn scene(text: &[u8], mesh: (&str, &[u8])) -> Result<String, String> {
    let read = |path: &Path| match path.to_str() {
        Some("a.slush.ron") => Ok(text.to_vec()),
        Some(path) if path == mesh.0 => Ok(mesh.1.to_vec()),
        _ => Err(ErrorKind::NotFound.into()),
    };
    SlushScene::read("a.slush.ron", read).map(|scene| format!("{scene:?}")).map_err(|error| error.to_string())
}

fn with_cube(text: impl AsRef<[u8]>) -> Result<String, String> {
    scene(text.as_ref(), ("new models/the cube.obj", &cube_files()[0].1))
}

fn mesh(name: &str, bytes: impl AsRef<[u8]>) -> Result<String, String> {
    scene(
        format!(r#"(version: 1, spacing: 0.1, drains: [(shape: Mesh(path: "{name}"))])"#).as_bytes(),
        (name, bytes.as_ref()),
    )
}

fn encodings(text: &str) -> [Vec<u8>; 6] {
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let latin = windows.chars().map(|letter| letter as u8).collect();
    [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        latin,
        marked.into(),
        windows.into(),
    ]
}

#[test]
fn a_scene_means_the_same_however_it_is_typed_or_saved() {
    let clean = with_cube(SCENE).unwrap();
    let edits = [
        (".0", ""),
        ("\n", "\r"),
        ("\n", " // it's \"odd\", 0,5\n"),
        (", ", ", /* a: b */\u{a0}"),
        ("-5", "−5"),
        ("spacing", "SPACING"),
        ("shape:", "Shape :"),
        ("Mesh(", "mesh("),
        ("Cuboid", "CUBOID"),
        ("Pcisph", "PCISPH"),
        ("true", "True"),
        ("\"wax\"", "\"Wax\""),
        ("material: \"crème\"", "material: \"CRE\u{300}ME\""),
        ("models/the", "models\\the"),
        ("models/the", "models\\\\the"),
        ("\"new models/the cube.obj\"", "r\"new models\\the cube.obj\""),
    ];
    for (good, typed) in edits {
        assert_eq!(with_cube(SCENE.replace(good, typed)).as_ref(), Ok(&clean), "{typed}");
    }
    encodings(SCENE).into_iter().for_each(|bytes| assert_eq!(with_cube(bytes).as_ref(), Ok(&clean)));

    let path = tempfile::tempdir().unwrap();
    let path = path.path().join("my crème.substance.ron");
    for bytes in encodings("( // crème\n Version: 1, BASE: \"Honey\",\n density: 900, elasticity: gooey)") {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(
            Substance::load(&path).unwrap(),
            Substance::honey().with_density(900.0).with_elasticity(ElasticModel::Gooey)
        );
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_its_line() {
    let cases = [
        ("0.1", "0,1", ":2: `0,1` seems to have a decimal comma; write `0.1`"),
        ("2.5", "2,5", ":6: `2,5` seems"),
        ("Cuboid(2.0", "Cuboid(2,5", ":5: `2,5` seems"),
        ("2.5", "-1", ":6: blade"),
        ("{\"crème\"", "{\"Crème\": (), \"crème\"", ":3: material \"crème\": another differs"),
        (SCENE, "\u{feff}\r\n", ": it is empty"),
        ("container: true", "name: “tank”", ":5: it has curly"),
    ];
    for (good, typed, cause) in cases {
        let error = with_cube(SCENE.replace(good, typed)).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_mesh_means_the_same_however_it_is_saved() {
    let files = cube_files();
    for (name, bytes) in &files[..3] {
        let (text, clean) = (str::from_utf8(bytes).unwrap(), mesh(name, bytes).unwrap());
        encodings(text).into_iter().for_each(|bytes| assert_eq!(mesh(name, bytes).as_ref(), Ok(&clean), "{name}"));
        assert_eq!(mesh(&name.to_uppercase(), text).as_ref(), Ok(&clean));
        assert!(mesh(name, text.replace("0.4", "0,4")).unwrap_err().contains("`0,4` seems"), "{name}");
    }
    let [obj, stl] = [0, 2].map(|file| str::from_utf8(&files[file].1).unwrap());
    assert_eq!(mesh("a.stl", stl.to_uppercase()), mesh("a.stl", stl));
    assert_eq!(mesh("a.obj", obj.replace("f ", "f \\\n")), mesh("a.obj", obj));
    let sheet = |faces: &str, list: &str| {
        let header = "ply\nformat ascii 1.0\nelement vertex 4\nproperty double x\nproperty double y\nproperty double z";
        mesh(
            "a.ply",
            format!(
                "{header}\nelement {faces}\nproperty list int int vertex_indices\nend_header\n0 0 0\n1 0 0\n0 1 0\n1 1 0\n{list}\n"
            ),
        )
    };
    assert_eq!(sheet("tristrips 1", "5 0 1 2 3 -1").unwrap(), sheet("face 2", "3 0 1 2\n3 2 1 3").unwrap());
    assert!(
        sheet("face 0", "").unwrap_err().contains("no faces")
            && sheet("face 1", "3 0 1 9").unwrap_err().contains("vertex 9")
    );
}

#[test]
fn names_stay_text_in_a_table() {
    let mut game = Game::new(0.1);
    for (name, x) in ["=1+1", "a,\"b\"\n", "été"].into_iter().zip([0.0, 1.0, 2.0]) {
        game.source((ParticleBody::new(Sphere::new(0.05)), Name::new(name)), Substance::water(), Vec3::X * x);
    }
    game.build();
    let mut table = Vec::new();
    bevy_slush::ParticleExport::take(game.world_mut()).write_csv_rows(&mut table).unwrap();
    let table = String::from_utf8(table).unwrap();
    assert!([",'=1+1,", ",\"a,\"\"b\"\"\n\",", ",été,"].iter().all(|cell| table.contains(cell)), "{table}");
}

#[cfg(all(feature = "player", target_os = "linux"))]
#[test]
fn too_much_is_refused_with_the_figure_within_200_mb() {
    let folder = crate::player::folder_with("");
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("mm.obj", &str::from_utf8(&cube_files()[0].1).unwrap().replace("0.4", "400"));
    write(
        "many.ply",
        "ply\nformat binary_little_endian 1.0\nelement vertex 4000000000\nproperty float x\nend_header\n",
    );
    let nodes = Vec::from_iter((0..1000).map(|node| node.to_string())).join(",");
    let copies = format!(
        r#"{{"asset": {{"version": "2.0"}}, "scenes": [{{"nodes": [{nodes}]}}], "nodes": [{}], "meshes": [{{"primitives": [{{"attributes": {{"POSITION": 0}}}}]}}],
        "accessors": [{{"bufferView": 0, "componentType": 5126, "count": 90000, "type": "VEC3", "min": [0, 0, 0], "max": [0, 0, 0]}}],
        "bufferViews": [{{"buffer": 0, "byteLength": 1080000}}], "buffers": [{{"uri": "zeros.bin", "byteLength": 1080000}}]}}"#,
        [r#"{"mesh": 0}"#; 1000].join(",")
    );
    write("copies.gltf", &copies);
    for (name, length) in [("zeros.bin", 1_080_000), ("vast.stl", 5_000_000_000)] {
        std::fs::File::create(folder.path().join(name)).unwrap().set_len(length).unwrap();
    }
    let body = |rest: &str| format!(r#"spacing: 0.02, bodies: [(material: "jelly", shape: {rest})]"#);
    let cases = [
        (body(r#"Mesh(path: "mm.obj")"#), "8.0e12 particles, and the limit is 8e6; is it in millimetres"),
        (body("Cuboid(5, 5, 5)"), "1.6e7 particles"),
        (body("Sphere(9), shell: 0.01"), "the limit is 3e5"),
        (body("Sphere(1), elements: (count: 1000000)"), "50000"),
        (body(r#"Mesh(path: "many.ply")"#), "4000000000 of `vertex`, and the limit is 20 million"),
        (body(r#"Mesh(path: "copies.gltf")"#), "30000000 triangles"),
        (body(r#"Mesh(path: "vast.stl")"#), "5.0 GB"),
        (body(&"(".repeat(100_000)), "a.slush.ron:1: "),
        ("spacing: 0.1, colliders: [(shape: Sphere(1), brittle: (max_fragments: 99999))]".into(), "1024"),
        (
            r#"spacing: 0.001, emitters: [(material: "water", radius: 0.19, velocity: (90, 0, 0))]"#.into(),
            "the limit is 8000000",
        ),
    ];
    for (entries, cause) in cases {
        write("a.slush.ron", &format!("(version: 1, {entries})"));
        let capped = ["-c", "ulimit -d 200000 && exec \"$0\" run a.slush.ron --threads 2", env!("CARGO_BIN_EXE_slush")];
        let output = std::process::Command::new("sh")
            .args(capped)
            .env("RAYON_NUM_THREADS", "2")
            .current_dir(&folder)
            .output()
            .unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(cause), "{cause}: {message}");
    }
}

/// Overwrites, drops or repeats short runs.
fn mangle(bytes: &mut Vec<u8>, edits: &[(prop::sample::Index, u8, u8)]) {
    for &(at, kind, byte) in edits {
        let at = at.index(bytes.len());
        let end = (at + 1 + usize::from(byte % 16)).min(bytes.len());
        match kind % 8 {
            0 if end < bytes.len() => _ = bytes.drain(at..end),
            1 => _ = bytes.splice(at..at, bytes[at..end].to_vec()),
            2 => bytes[at] ^= 1 << (byte % 8),
            3 => bytes[at] = b"0123456789-e.,\"\\"[usize::from(byte % 16)],
            _ => bytes[at] = byte,
        }
    }
}

/// As another program might write one.
fn reseal(bytes: &[u8], edits: &[(prop::sample::Index, u8, u8)]) -> Vec<u8> {
    let mut body = bytes[24..].to_vec();
    mangle(&mut body, edits);
    [&bytes[..12], &(body.len() as u64).to_le_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat()
}

/// It has a little of everything.
static SNAPSHOT: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(|| {
    let mut game = Game::new(0.1);
    game.tank(Vec3::ONE);
    game.block(Vec3::splat(0.2), Substance::water());
    let block = || Cuboid::from_length(0.2);
    game.source((ParticleBody::new(block()), Paintable::default()), Substance::clay(), Vec3::new(0.3, 0.1, 0.1));
    game.source(ParticleBody::new(Sphere::new(0.08)).with_shell(0.01), Substance::rubber(), Vec3::splat(0.8));
    game.source(ElementBody::new(block()).with_elements(5), Substance::jelly(), Vec3::new(0.6, 0.1, 0.6));
    game.source(ParticleEmitter::new(0.05, Vec3::Y), Substance::honey(), Vec3::splat(0.5));
    game.spawn((ParticlePin::new(block()), at(0.5, 0.2, 0.5)));
    game.spawn((ParticleCollider::new(Plane3d::default()).deforming(), at(0.0, 0.9, 0.0)));
    game.spawn((Blade::edge(2.0), SteadyMotion::new(Vec3::NEG_Y, Vec3::ZERO), at(0.0, 0.25, 0.6)));
    game.run(0.15);
    SlushSnapshot::take(game.world_mut()).to_bytes()
});

static FIELD: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(|| {
    let file = tempfile::NamedTempFile::new().unwrap();
    DistanceField::bake(Cuboid::new(1.0, 0.1, 0.1), 0.005).unwrap().save(&file).unwrap();
    std::fs::read(file).unwrap()
});

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn mangled_text_and_meshes_are_read_or_refused(file in 0..6usize, edits in prop::collection::vec(any::<(prop::sample::Index, u8, u8)>(), 1..5)) {
        let (mut text, (name, mut bytes)) = (SCENE.as_bytes().to_vec(), cube_files().swap_remove(file));
        mangle(&mut text, &edits);
        mangle(&mut bytes, &edits);
        for error in [with_cube(text), mesh(name, bytes)].into_iter().filter_map(Result::err) {
            prop_assert!(error.starts_with("a.slush.ron"), "{error}");
        }
    }

    #[test]
    fn a_mangled_snapshot_or_field_is_refused_or_runs(edits in prop::collection::vec(any::<(prop::sample::Index, u8, u8)>(), 1..3)) {
        let mut game = None;
        if let Ok(snapshot) = SlushSnapshot::from_bytes("a", &reseal(&SNAPSHOT, &edits)) {
            snapshot.restore(game.insert(Game::new(0.1)).world_mut());
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, reseal(&FIELD, &edits)).unwrap();
        if let (Ok(field), Some(game)) = (DistanceField::load(&file), &mut game) {
            game.spawn((ParticleCollider::new(field), at(0.0, 0.25, 0.1)));
        }
        if let Some(mut game) = game {
            game.run(0.05);
            prop_assert!(game.points().iter().all(|point| point.at.is_finite()) || !game.problems().is_empty());
        }
    }
}
