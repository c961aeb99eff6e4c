//! Model files with the oddities that exporters give them.
//!
//! The fixtures are a cube 0.4 m wide, and a picture whose quarters are red, green, blue and yellow in reading order.
//! Google's Draco encoder, meshoptimizer, Basis Universal, libjpeg and libwebp encoded them, and none of those decodes
//! them here.

use std::path::Path;

use base64::Engine;
use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::harness::*;
use crate::random_games::seeded;
use crate::studio::*;

type Files = Vec<(&'static str, Vec<u8>)>;

pub fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/slush/fixtures").join(name)).unwrap()
}

/// A scene with one body of the first file.
fn read(files: &Files, shape_fields: &str, body_fields: &str) -> Result<SlushScene, String> {
    let scene = format!(
        r#"(version: 1, spacing: 0.05, gravity: (0, 0, 0), materials: {{"grey": (base: "rubber", color: (0.5, 0.5, 0.5))}},
        bodies: [(material: "grey", shape: Mesh(path: "{}", {shape_fields}), {body_fields})])"#,
        files[0].0
    );
    let read = |path: &Path| match files.iter().find(|file| path == file.0) {
        Some((_, bytes)) => Ok(bytes.clone()),
        None if path == "a.slush.ron" => Ok(scene.clone().into()),
        None if ["png", "jpg", "webp", "ktx2"].iter().any(|it| *path == *format!("quarters.{it}")) => {
            Ok(fixture(&path.to_string_lossy()))
        }
        None => Err(std::io::ErrorKind::NotFound.into()),
    };
    SlushScene::read("a.slush.ron", read).map_err(|error| error.to_string())
}

fn spawn(game: &mut Game, scene: SlushScene) -> Entity {
    let scene = game.world_mut().add_asset(scene);
    let root = game.spawn(SlushSceneRoot(scene));
    game.run(0.04);
    root
}

fn filled(files: &Files, shape_fields: &str) -> Game {
    let mut game = Game::new(0.05);
    spawn(&mut game, read(files, shape_fields, "").unwrap());
    game
}

/// Asserts the number of particles and their centre, and that nothing has been reported.
#[track_caller]
fn assert_fills(files: &Files, shape_fields: &str, count: usize, middle: Vec3) {
    let mut game = filled(files, shape_fields);
    assert_eq!((game.stats().particles, game.problems()), (count, vec![]), "{}", files[0].0);
    assert!(centre(&game.points()).abs_diff_eq(middle, 1e-3), "{}", centre(&game.points()));
}

/// The initial of the colour at each of `side` × `side` places on the cube's front, in reading order.
pub fn colors(picture: &Picture, side: u32) -> String {
    let places = (0..side * side).map(|at| (UVec2::new(at % side, at / side).as_vec2() + 0.5) / side as f32 - 0.5);
    let initial = |color: Vec3| b"krgybmcw"[color.cmpgt(Vec3::splat(0.5)).bitmask() as usize] as char;
    places.map(|place| initial(picture.over(0.4 * place.x, -0.4 * place.y))).collect()
}

fn front(studio: &mut Studio, files: &Files, side: u32) -> String {
    studio.splats().view = SplatView::Unlit;
    let root = spawn(studio, read(files, "", "").unwrap());
    let found = colors(&studio.picture(), side);
    studio.world_mut().despawn(root);
    found
}

fn corners() -> [Vec3; 8] {
    std::array::from_fn(|bits| {
        UVec3::new(bits as u32 & 1, bits as u32 >> 1 & 1, bits as u32 >> 2).as_vec3() * 0.4 - 0.2
    })
}

const QUADS: [[usize; 4]; 6] = [[4, 5, 7, 6], [0, 2, 3, 1], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];

/// A glTF file under construction.
#[derive(Clone, Deref, DerefMut)]
pub struct Gltf(Value);

impl Gltf {
    /// The cube, with the picture's coordinates on its front and a material that has no texture yet.
    pub fn cube() -> Self {
        let mut file = Self(json!({
            "asset": {"version": "2.0"}, "scene": 0, "scenes": [{"nodes": [0]}], "nodes": [{"mesh": 0}],
            "accessors": [], "bufferViews": [], "buffers": [], "materials": [{}],
            "images": [{"uri": "quarters.png"}], "textures": [{"source": 0}],
        }));
        let corners = Vec::from_iter(QUADS.iter().flat_map(|quad| [0, 1, 2, 0, 2, 3].map(|at| corners()[quad[at]])));
        let positions = file.floats("VEC3", corners.iter().flat_map(Vec3::to_array));
        (file["accessors"][0]["min"], file["accessors"][0]["max"]) =
            (json!([-0.2, -0.2, -0.2]), json!([0.2, 0.2, 0.2]));
        let uvs = file.floats("VEC2", corners.iter().flat_map(|it| [0.5 + it.x / 0.4, 0.5 - it.y / 0.4]));
        file["meshes"] =
            json!([{"primitives": [{"attributes": {"POSITION": positions, "TEXCOORD_0": uvs}, "material": 0}]}]);
        file
    }

    fn push(&mut self, list: &str, value: Value) -> usize {
        let list = self[list].as_array_mut().unwrap();
        list.push(value);
        list.len() - 1
    }

    fn view(&mut self, bytes: &[u8]) -> usize {
        let uri = format!("data:application/octet-stream;base64,{}", base64::prelude::BASE64_STANDARD.encode(bytes));
        let buffer = self.push("buffers", json!({"uri": uri, "byteLength": bytes.len()}));
        self.push("bufferViews", json!({"buffer": buffer, "byteLength": bytes.len()}))
    }

    fn floats(&mut self, kind: &str, numbers: impl IntoIterator<Item = f32>) -> usize {
        let bytes = Vec::from_iter(numbers.into_iter().flat_map(f32::to_le_bytes));
        let (view, count) = (self.view(&bytes), bytes.len() / 4 / kind[3..].parse::<usize>().unwrap());
        self.push("accessors", json!({"bufferView": view, "componentType": 5126, "count": count, "type": kind}))
    }

    fn primitive(&mut self) -> &mut Value {
        &mut self["meshes"][0]["primitives"][0]
    }

    pub fn with_texture(mut self, texture: Value) -> Self {
        self["materials"][0]["pbrMetallicRoughness"]["baseColorTexture"] = texture;
        self
    }

    /// Four narrower copies in the corners: plain white, plain magenta, and the lower halves of two images.
    pub fn four_materials() -> Self {
        let mut file = Self::cube();
        let quarter = |texture: usize, x: f32| {
            let transform = json!({"KHR_texture_transform": {"offset": [x, 0.6], "scale": [0.3, 0.3]}});
            json!({"pbrMetallicRoughness": {"baseColorTexture": {"index": texture, "extensions": transform}}})
        };
        let magenta = json!({"pbrMetallicRoughness": {"baseColorFactor": [1, 0, 1, 1]}});
        file["materials"] = json!([{}, magenta, quarter(0, 0.1), quarter(1, 0.6)]);
        file["images"] = json!([{"uri": "quarters.png"}, {"uri": "quarters.png"}]);
        file["textures"] = json!([{"source": 0}, {"source": 1}]);
        let attributes = file.primitive()["attributes"].clone();
        file["meshes"] = (0..4).map(|at| json!({"primitives": [{"attributes": attributes, "material": at}]})).collect();
        let node = |at: i32| {
            let translation = [0.2 * (at % 2) as f32 - 0.1, 0.1 - 0.2 * (at / 2) as f32, 0.0];
            json!({"mesh": at, "translation": translation, "scale": [0.5, 0.5, 1]})
        };
        (file["nodes"], file["scenes"][0]["nodes"]) = ((0..4).map(node).collect(), json!([0, 1, 2, 3]));
        file
    }

    pub fn files(&self) -> Files {
        vec![("a.gltf", self.to_string().into())]
    }
}

/// The cube as an OBJ file. `vertex` writes each vertex's line, and `front` comes before its first face.
fn obj(vertex: impl Fn(usize, Vec3) -> String, front: &str, rest: &str) -> Vec<u8> {
    let vertices = String::from_iter(corners().into_iter().enumerate().map(|(at, it)| vertex(at, it) + "\n"));
    let faces = QUADS.map(|quad| format!("f {}\n", quad.map(|at| format!("{}/{}", at + 1, at % 4 + 1)).join(" ")));
    format!("{vertices}vt 0\nvt 1 0 0\nvt 0 1\nvt 1 1\n{front}\n{}{rest}\n{}", faces[0], faces[1..].concat()).into()
}

fn plain_vertex(_: usize, at: Vec3) -> String {
    format!("v {} {} {}", at.x, at.y, at.z)
}

/// The cube as a PLY file, with more lines in its header, and more properties and values on each face.
fn ply(header: &str, offset: f64, face_properties: &str, face: impl Fn([usize; 4]) -> String) -> Vec<u8> {
    let vertices =
        corners().map(|it| it.as_dvec3() + offset).map(|it| format!("{} {} {}\n", it.x, it.y, it.z)).concat();
    let faces = QUADS.map(|quad| format!("4 {} {}\n", quad.map(|it| it.to_string()).join(" "), face(quad))).concat();
    let start = "element vertex 8\nproperty double x\nproperty double y\nproperty double z\nelement face 6";
    let text =
        format!("{start}\nproperty list uchar int vertex_indices\n{face_properties}end_header\n{vertices}{faces}");
    format!("ply\nformat ascii 1.0\n{header}\n{text}").into()
}

#[test]
fn compressed_and_quantized_files_have_their_shape_and_their_texture() {
    let mut studio = Studio::new(0.05);
    for name in ["draco.glb", "meshopt.glb", "quantized.glb"] {
        let files = vec![(name, fixture(name))];
        assert_fills(&files, "", 512, Vec3::ZERO);
        assert_eq!(front(&mut studio, &files, 2), "rgby", "{name}");
    }
}

#[test]
fn each_instance_is_placed_within_its_node() {
    let mut file = Gltf::cube();
    let translations = file.floats("VEC3", [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 2.0, 0.0, 0.0]);
    let scales = file.floats("VEC3", [1.0, 1.0, 1.0, -1.0, 1.0, 1.0, 1.0, 2.0, 1.0]);
    let instancing = json!({"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": translations, "SCALE": scales}}});
    // A quarter turn about z takes x to y.
    file["nodes"][0] = json!({"mesh": 0, "rotation": [0, 0, 0.5f64.sqrt(), 0.5f64.sqrt()], "extensions": instancing});
    assert_fills(&file.files(), "", 4 * 512, Vec3::Y * 1.25);
}

#[test]
fn morph_weights_apply_and_a_node_overrides_them() {
    let mut file = Gltf::cube();
    // The target is sparse, and has no view of its own.
    let (indices, values) =
        (file.view(&Vec::from_iter(0..36)), file.view(&[2f32, 0.0, 0.0].map(f32::to_le_bytes).concat().repeat(36)));
    let sparse = json!({"count": 36, "indices": {"bufferView": indices, "componentType": 5121}, "values": {"bufferView": values}});
    let target = file.push("accessors", json!({"componentType": 5126, "count": 36, "type": "VEC3", "sparse": sparse}));
    file.primitive()["targets"] = json!([{"POSITION": target}]);
    file["meshes"][0]["weights"] = json!([0.5]);
    assert_fills(&file.files(), "", 512, Vec3::X);
    file["nodes"][0]["weights"] = json!([-1]);
    assert_fills(&file.files(), "", 512, Vec3::X * -2.0);
}

#[test]
fn a_vertex_follows_more_than_four_joints() {
    let mut file = Gltf::cube();
    for (set, joint, weight) in [(0, 0, 0.75), (1, 1, 0.25)] {
        let view = file.view(&[joint, 0, 0, 0].repeat(36));
        let joints =
            file.push("accessors", json!({"bufferView": view, "componentType": 5121, "count": 36, "type": "VEC4"}));
        let weights = file.floats("VEC4", [weight, 0.0, 0.0, 0.0].repeat(36));
        file.primitive()["attributes"][format!("JOINTS_{set}")] = joints.into();
        file.primitive()["attributes"][format!("WEIGHTS_{set}")] = weights.into();
    }
    file["nodes"] = json!([{"mesh": 0, "skin": 0, "children": [1, 2]}, {}, {"translation": [0, 0, 4]}]);
    file["skins"] = json!([{"joints": [1, 2]}]);
    assert_fills(&file.files(), "", 512, Vec3::Z);
}

#[test]
fn what_does_not_bear_on_the_shape_does_not_stop_it() {
    let mut file = Gltf::cube();
    file["animations"] = json!([{"channels": [{"sampler": 0, "target": {"path": "pointer"}}]}]);
    file["extensionsRequired"] = json!(["KHR_animation_pointer", "KHR_materials_unlit"]);
    file["meshes"][0]["primitives"].as_array_mut().unwrap().push(json!({"attributes": {}}));
    assert_fills(&file.files(), "", 512, Vec3::ZERO);
    assert_fills(&vec![("a.obj", obj(plain_vertex, "usemtl\ng\no ", "usemtl  \ns off"))], "", 512, Vec3::ZERO);
    let header = "Created by an old exporter\n\nobj_info é\ncomment";
    assert_fills(&vec![("a.ply", ply(header, 0.0, "", |_| String::new()))], "", 512, Vec3::ZERO);
}

#[test]
fn a_model_far_from_its_origin_keeps_its_shape_at_a_size() {
    let mut file = Gltf::cube();
    file["nodes"][0]["translation"] = json!([5e6, 4e6, -3e6]);
    let far = |_, at: Vec3| format!("v {} {} {}", f64::from(at.x) + 5e6, f64::from(at.y) - 4e6, at.z);
    for files in [file.files(), vec![("a.obj", obj(far, "", ""))], vec![("a.ply", ply("", 5e6, "", |_| String::new()))]]
    {
        assert_fills(&files, "size: 0.4", 512, Vec3::ZERO);
        assert!(filled(&files, "").problems().iter().any(|it| it.contains("from its origin")), "{}", files[0].0);
    }
}

#[test]
fn textures_of_every_format_are_read() {
    let mut studio = Studio::new(0.05);
    let sources = [
        ("quarters.jpg", json!({"source": 0})),
        ("quarters.webp", json!({"extensions": {"EXT_texture_webp": {"source": 0}}})),
        ("quarters.ktx2", json!({"extensions": {"KHR_texture_basisu": {"source": 0}}})),
    ];
    for (name, texture) in sources {
        let mut file = Gltf::cube().with_texture(json!({"index": 0}));
        (file["images"][0]["uri"], file["textures"][0]) = (name.into(), texture);
        assert_eq!(front(&mut studio, &file.files(), 2), "rgby", "{name}");
    }
    assert_eq!(studio.problems(), [""; 0]);
}

#[test]
fn samplers_and_texture_transforms_apply() {
    let mut studio = Studio::new(0.05);
    let transformed = |transform: Value| {
        Gltf::cube().with_texture(json!({"index": 0, "extensions": {"KHR_texture_transform": transform}}))
    };
    for (wrap, expected) in [(10497, "rgrgbybyrgrgbyby"), (33648, "rggrbyybbyybrggr"), (33071, "rgggbyyybyyybyyy")] {
        let mut file = transformed(json!({"scale": [2, 2]}));
        (file["samplers"], file["textures"][0]["sampler"]) = (json!([{"wrapS": wrap, "wrapT": wrap}]), json!(0));
        assert_eq!(front(&mut studio, &file.files(), 4), expected);
    }
    // The extension's own example: this offset and a quarter turn take (u, v) to (v, 1 − u).
    let turned = transformed(json!({"offset": [0, 1], "rotation": std::f32::consts::FRAC_PI_2}));
    assert_eq!(front(&mut studio, &turned.files(), 2), "bryg");
}

#[test]
fn each_of_several_materials_keeps_its_own_look() {
    assert_eq!(front(&mut Studio::new(0.05), &Gltf::four_materials().files(), 2), "wmby");
}

#[test]
fn obj_and_ply_files_wear_their_colours_and_textures() {
    let mut studio = Studio::new(0.05);
    let library =
        "newmtl my paint\nKd 0 1 1\nnewmtl picture\nKd 0.8 0.8 0.8\nmap_Kd -bm 1 -o 0.5 0 0 C:\\Art\\quarters.png";
    for (material, expected) in [("my paint", "cccc"), ("picture", "gryb")] {
        let model = obj(plain_vertex, &format!("mtllib my looks.mtl\nusemtl {material}"), "usemtl my paint");
        assert_eq!(front(&mut studio, &vec![("a.obj", model), ("my looks.mtl", library.into())], 2), expected);
    }
    // Only the front's vertices have colours, and those have an alpha.
    let partly = |index, at| plain_vertex(index, at) + if index >= 4 { " 1 0 1 1" } else { " 1.0" };
    assert_eq!(front(&mut studio, &vec![("a.obj", obj(partly, "", ""))], 2), "mmmm");
    let face_colors =
        ply("", 0.0, "property uchar red\nproperty uchar green\nproperty uchar blue\n", |_| "0 255 0".into());
    assert_eq!(front(&mut studio, &vec![("a.ply", face_colors)], 2), "gggg");
    let uvs = |quad: [usize; 4]| format!("8 {}", quad.map(|at| format!("{} {}", at & 1, at >> 1 & 1)).join(" "));
    let textured = ply("comment TextureFile quarters.jpg", 0.0, "property list uchar float texcoord\n", uvs);
    assert_eq!(front(&mut studio, &vec![("a.ply", textured)], 2), "rgby");
    assert_eq!(studio.problems(), [""; 0]);
}

#[test]
fn nothing_is_left_out_in_silence() {
    let textured = |uri: &str| {
        let mut file = Gltf::cube().with_texture(json!({"index": 0}));
        file["images"][0]["uri"] = uri.into();
        file.files()
    };
    let mut lines = Gltf::cube();
    lines["meshes"][0]["primitives"].as_array_mut().unwrap().push(json!({"attributes": {"POSITION": 0}, "mode": 1}));
    for (files, cause) in [
        (textured("lost.png"), "a.gltf: its texture lost.png is left out"),
        (textured("data:image/gif;base64,R0lGODlh"), "not a PNG, JPEG, WebP or KTX2"),
        (lines.files(), "points and lines"),
        (vec![("a.obj", obj(plain_vertex, "mtllib lost.mtl\nusemtl oak", ""))], "lost.mtl cannot be read"),
        (vec![("a.obj", obj(plain_vertex, "l 1 2", ""))], "lines"),
    ] {
        let game = filled(&files, "");
        assert_eq!(game.stats().particles, 512);
        assert_reported(&game, &[cause]);
    }
}

#[test]
fn the_limits_hold_for_what_a_small_file_would_expand_to() {
    let (mut instanced, mut packed, mut unknown) = (Gltf::cube(), Gltf::cube(), Gltf::cube());
    let many = instanced.push("accessors", json!({"componentType": 5126, "count": 2_000_000, "type": "VEC3"}));
    instanced["nodes"][0]["extensions"] = json!({"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": many}}});
    let stream = json!({"buffer": 0, "byteLength": 100, "byteStride": 256, "count": 100_000_000, "mode": "ATTRIBUTES"});
    packed["bufferViews"][0]["extensions"] = json!({"EXT_meshopt_compression": stream});
    unknown["extensionsRequired"] = json!(["ACME_mesh_compression"]);
    for (file, cause) in [(instanced, "24000000 triangles"), (packed, "2 GB"), (unknown, "ACME_mesh_compression")] {
        let error = read(&file.files(), "", "").unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

/// A file of each kind. The one that is to be mangled comes last.
fn fuzzing_seeds() -> Vec<Files> {
    let picture = |name: &'static str| {
        let mut file = Gltf::cube().with_texture(json!({"index": 0}));
        file["images"][0]["uri"] = name.into();
        [file.files(), vec![(name, fixture(name))]].concat()
    };
    let model = obj(plain_vertex, "mtllib a.mtl\nusemtl a", "usemtl b");
    let library = b"newmtl a\nKd 0 1 1\nnewmtl b\nmap_Kd -clamp on -s 2 3 1 quarters.png".to_vec();
    let mut seeds = vec![
        Gltf::four_materials().files(),
        vec![("a.obj", model.clone())],
        vec![("a.obj", model), ("a.mtl", library)],
        vec![(
            "a.ply",
            ply("comment TextureFile quarters.png", 0.0, "property list uchar float texcoord\n", |_| "2 0 1".into()),
        )],
    ];
    seeds.extend(["draco.glb", "meshopt.glb", "quantized.glb"].map(|name| vec![(name, fixture(name))]));
    seeds.extend(["quarters.png", "quarters.jpg", "quarters.webp", "quarters.ktx2"].map(picture));
    seeds
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_mangled_model_is_read_or_refused_without_a_panic(
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>(), 0..4u8), 1..4),
    ) {
        for mut files in fuzzing_seeds() {
            let bytes = &mut files.last_mut().unwrap().1;
            for &(place, byte, kind) in &edits {
                let at = place.index(bytes.len());
                // A change to a digit leaves the syntax whole, and so reaches the checks behind it.
                match (kind, bytes[at..].iter().position(u8::is_ascii_digit)) {
                    (0, Some(digit)) => bytes[at + digit] = b'0' + byte % 10,
                    (1, Some(digit)) => _ = bytes.splice(at + digit..at + digit, [b'9'].repeat(usize::from(byte % 20))),
                    (2, _) => bytes.truncate(at + 1),
                    _ => bytes[at] = byte,
                }
            }
            if let Err(error) = read(&files, "size: 1", "") {
                prop_assert!(error.contains(files[0].0), "{}", error);
            }
        }
    }
}
