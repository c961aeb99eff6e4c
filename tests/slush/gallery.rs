//! Every built-in scene, and the player in a real window.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::inspector;
use crate::player::{folder_with, printed, slush, summary};

const SCENES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/scenes");

fn names() -> Vec<String> {
    let list = printed(&folder_with(""), "list");
    assert_eq!(list.lines().count(), fs::read_dir(SCENES).unwrap().count());
    list.lines().map(|line| line.split(' ').next().unwrap().into()).collect()
}

#[test]
fn every_scene_resumes_from_a_snapshot_bit_for_bit_with_no_warning() {
    let folder = folder_with("");
    let differs = |name: &String| {
        let first = slush(&folder, &format!("run {name} --seconds 0.7 --threads 1 --save half"));
        assert!(first.status.success() && first.stderr.is_empty(), "{name}: {first:?}");
        printed(&folder, "run half --seconds 0 --save again");
        let [half, again] = ["half", "again"].map(|file| fs::read(folder.path().join(file)).unwrap());
        let [whole, resumed] = [format!("{name} --seconds 1.2"), "half --seconds 0.5".into()]
            .map(|arguments| summary(&folder, &format!("{arguments} --threads 1")));
        assert!((resumed["simulated_seconds"].as_f64().unwrap() - 0.5).abs() < 1e-3, "{name}");
        half != again || ["state_hash", "particles", "colliders"].iter().any(|key| whole[key] != resumed[key])
    };
    assert_eq!(Vec::from_iter(names().into_iter().filter(differs)), [""; 0]);
}

#[test]
fn a_snapshot_resumes_from_each_tick_around_a_fast_impact() {
    let folder = folder_with("");
    let whole = summary(&folder, "wall --seconds 0.3");
    for tick in 7..14 {
        let seconds = f64::from(tick) / 60.0;
        printed(&folder, &format!("run wall --seconds {seconds} --save half"));
        let resumed = summary(&folder, &format!("half --seconds {}", 0.3 - seconds));
        assert_eq!(
            (&resumed["state_hash"], &resumed["colliders"]),
            (&whole["state_hash"], &whole["colliders"]),
            "{tick}"
        );
    }
}

#[test]
fn every_scene_accounts_for_its_mass_and_stays_finite() {
    for name in names() {
        let scene = SlushScene::read(format!("{SCENES}/{name}.slush.ron"), |path| fs::read(path)).unwrap();
        assert!(!scene.hint().is_empty(), "{name}");
        let engine = (avian3d::PhysicsPlugins::default(), SlushAvianPlugin::default());
        let mut game = Game::with_plugins(0.05, 60.0, (AssetPlugin::default(), engine));
        let scene = game.world_mut().resource_mut::<Assets<SlushScene>>().add(scene);
        game.spawn(SlushSceneRoot(scene));
        let mut masses = bevy::ecs::entity::EntityHashMap::new();
        game.watch(2.0, |game, _| {
            game.messages::<ParticleRemoved>().iter().for_each(|gone| _ = masses.remove(&gone.particle));
            let mut points = game.points();
            assert!(points.iter().all(|point| (point.at + point.velocity + point.pressure).is_finite()), "{name}");
            // Gases come and go by design.
            points.retain(|point| game.world().get(point.entity) != Some(&Phase::Gas));
            if game.settings().multiresolution {
                let whole = points.iter().map(|point| f64::from(point.mass)).sum::<f64>() as f32;
                return assert!(
                    (*masses.entry(Entity::PLACEHOLDER).or_insert(whole) / whole - 1.0).abs() < 1e-6,
                    "{name}"
                );
            }
            for point in &points {
                assert_eq!(*masses.entry(point.entity).or_insert(point.mass), point.mass, "{name}");
            }
            assert_eq!(points.len(), masses.len(), "{name} lost a particle and did not say so");
        });
        let world = game.world_mut();
        assert!(world.query::<&ParticleTemperature>().iter(world).all(|kelvin| kelvin.is_finite()), "{name}");
        let has_matter = !masses.is_empty() || game.pieces().iter().any(|(_, piece)| piece.velocity.is_finite());
        assert!(has_matter && game.problems().is_empty(), "{name}: {:?}", game.problems());
    }
}

/// Prints the mean of each column, and the count.
const READER: &str = "
import sys, meshio, numpy
mesh = meshio.read(sys.argv[1])
data = mesh.point_data
velocity = data['velocity'] if 'velocity' in data else numpy.stack([data[name] for name in ('vx', 'vy', 'vz')], 1)
others = [data[name].reshape(-1, 1) for name in ('mass', 'temperature', 'piece')]
print(len(mesh.points), *numpy.hstack([mesh.points, velocity, *others]).astype(float).mean(0))
";

#[test]
fn meshio_reads_the_exports() {
    let folder = folder_with(
        r#"(version: 1, spacing: 0.1, bodies: [
            (material: "water", shape: Cuboid(0.2, 0.2, 0.3), at: (1, 2, 3), velocity: (4, 5, 6), temperature: 300),
            (material: "ice", shape: Cuboid(0.3, 0.2, 0.2), at: (3, 2, 1), temperature: 200)])"#,
    );
    let python = std::env::var("SLUSH_PYTHON").unwrap_or("python3".into());
    for name in ["a.ply", "a.vtk", "a.vtu"] {
        printed(&folder, &format!("run a.slush.ron --seconds 0 --particles {name}"));
        let output = Command::new(&python).args(["-c", READER, name]).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "`.ci/test` installs meshio: {}", String::from_utf8_lossy(&output.stderr));
        let found: Vec<f32> = String::from_utf8_lossy(&output.stdout).split_whitespace().flat_map(str::parse).collect();
        let expected = [24.0, 2.0, 2.0, 2.0, 2.0, 2.5, 3.0, (1.0 + 0.917) / 2.0, 250.0, -0.5];
        assert!(
            found.len() == 10 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4),
            "{name}: {found:?}"
        );
    }
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}

/// The player on a virtual screen that it fills.
struct Desktop {
    _player: Running,
    _server: Running,
    display: String,
}

impl Desktop {
    fn play(folder: &Path, file: &str) -> Self {
        // A server that resets when a click ends would turn away the next client.
        let arguments = ["-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp", "-noreset"];
        let server = Command::new("Xvfb").args(arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let mut server = Running(server.expect("`.ci/test` installs Xvfb"));
        let number = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let display = format!(":{number}");
        let mut player = Command::new(env!("CARGO_BIN_EXE_slush"));
        player.args(["play", file]).current_dir(folder).env("DISPLAY", &display).env("WINIT_X11_SCALE_FACTOR", "1");
        Self { _player: Running(player.spawn().unwrap()), _server: server, display }
    }

    fn click(&self, at: Vec2) {
        let script = format!("mousemove {} {} sleep 0.5 click 1 sleep 0.5", at.x.round(), at.y.round());
        assert!(
            Command::new("xdotool").args(script.split(' ')).env("DISPLAY", &self.display).status().unwrap().success()
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn clicks_in_a_real_window_erase_particles_and_save_a_snapshot() {
    let folder = folder_with(
        r#"(version: 1, spacing: 0.1, gravity: (0, 0, 0), camera: (at: (0, 0, 9), look_at: (0, 0, 0)),
            bodies: [(material: "water", shape: Cuboid(1, 1, 0.1))])"#,
    );
    let mut twin = inspector::open(inspector::game(0.1));
    let [files, erase] = ["Files", "Erase"].map(|label| inspector::middle(&twin, label));
    inspector::click(&mut twin, "Files");
    let save = inspector::middle(&twin, "Save");

    let (desktop, path) = (Desktop::play(folder.path(), "a.slush.ron"), folder.path().join("snapshot.slush"));
    // Clicks are lost until the window is up, however long that takes.
    let click_until = |clicks: &[Vec2], holds: fn(usize) -> bool| {
        let start = Instant::now();
        while !SlushSnapshot::load(&path).is_ok_and(|snapshot| holds(snapshot.particles())) {
            assert!(start.elapsed() < Duration::from_secs(240), "{:?}", SlushSnapshot::load(&path));
            clicks.iter().for_each(|&at| desktop.click(at));
            thread::sleep(Duration::from_millis(500));
        }
    };
    click_until(&[files, save], |particles| particles == 100);
    // The scene lies in the middle of what the inspector leaves. The tool's circle holds 38 particles.
    click_until(&[erase, Vec2::new(447.0, 360.0), save], |particles| (50..75).contains(&particles));
}
