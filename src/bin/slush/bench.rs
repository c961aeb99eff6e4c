//! `slush bench`: a metre cube of liquid or jelly in a tank, at default settings.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use bevy::math::DVec2;
use bevy::prelude::*;
use bevy_slush::SplatStats;
use bevy_slush::prelude::*;
use clap::Parser;
use serde::Deserialize;

use crate::export::blame;
use crate::run::positive_seconds;
use crate::simulation::{Simulation, bare_app};
use crate::{HEAP, Outcome, picture, print};

#[derive(Parser)]
pub struct Options {
    /// Each with the particles along the cube's edge: dam, honey, jelly, floats (dam with 50 free boxes), far (dam with 5,000 distant colliders), pcisph and wcsph (dam with those solvers), deep (a sloshing tank), merged (deep with multiresolution), rest (a pool that has had 10 s to settle), crumbs (200 small jellies), empty (no particles), spawn (two mesh bodies that come in mid-game), rock (dam with a mesh collider that does), splats (drawing dam) or skin (drawing a jelly of 100,000 surfels)
    #[arg(
        value_name = "SCENE SIDE",
        default_value = "dam 20 dam 32 floats 20 far 20 honey 20 jelly 20 rest 20 splats 32 skin 10"
    )]
    scenes: Vec<String>,
    /// Simulated time of each scene
    #[arg(long, value_name = "S", default_value_t = 3.0, value_parser = positive_seconds)]
    seconds: f64,
    /// Solver threads
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..=256))]
    threads: u16,
    /// The mean compression that the pressure may leave, in percent
    #[arg(long, value_name = "PERCENT", default_value_t = 0.1)]
    compression: f32,
    /// The time that a tick may take, in ms
    #[arg(long, value_name = "MS")]
    budget: Option<f32>,
    /// A peer's JSON line, or a file of them, with `peer`, `scene`, `particles` and `wall_per_sim_second`
    #[arg(long, value_name = "JSON")]
    peer: Vec<String>,
}

#[derive(Deserialize)]
struct Peer {
    peer: String,
    scene: String,
    particles: usize,
    wall_per_sim_second: f64,
}

fn read_peers(argument: &str) -> Outcome<Vec<Peer>> {
    let (source, text) = match argument.trim_start().starts_with('{') {
        true => (PathBuf::from("--peer"), Ok(argument.to_owned())),
        false => (PathBuf::from(argument), std::fs::read_to_string(argument)),
    };
    let text = text.map_err(blame(&source))?;
    serde_json::Deserializer::from_str(&text).into_iter().collect::<Result<_, _>>().map_err(blame(&source))
}

const NAMES: [&str; 16] = [
    "dam", "floats", "far", "honey", "jelly", "pcisph", "wcsph", "deep", "merged", "rest", "crumbs", "empty", "spawn",
    "rock", "splats", "skin",
];

/// The ticks at which `spawn` puts a new body in the place of the last.
const FILLS: [(u64, &str); 2] = [(10, "water"), (30, "jelly")];

struct Case {
    name: String,
    side: u32,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{} {}", self.name, self.side))
    }
}

impl Case {
    fn new(words: &[&str]) -> Outcome<Self> {
        let side = words.get(1).and_then(|side| u32::from_str(side).ok()).filter(|side| (1..=200).contains(side));
        match (words[0], side) {
            (name, Some(side)) if NAMES.contains(&name) => Ok(Self { name: name.into(), side }),
            _ => Err(format!(
                "`{}` is no benchmark; give one of {}, and a side from 1 to 200",
                words.join(" "),
                NAMES.join(", ")
            )),
        }
    }

    fn further_colliders(&self) -> Vec<String> {
        let grid = |count: u32, row: u32| (0..count).map(move |index| ((index % row) as f32, (index / row) as f32));
        match self.name.as_str() {
            // They stand on the floor in the way of the wave, which lifts them all.
            "floats" => grid(50, 10)
                .map(|(x, z)| {
                    format!(
                        "(shape: Cuboid(0.12, 0.12, 0.12), at: ({}, 0.06, {}), density: 500)",
                        1.2 + 0.2 * x,
                        0.1 + 0.2 * z
                    )
                })
                .collect(),
            "far" => grid(5000, 100)
                .map(|(x, z)| format!("(shape: Cuboid(0.5, 0.5, 0.5), at: ({}, 0.25, {}))", x - 50.0, 10.0 + z))
                .collect(),
            _ => Vec::new(),
        }
    }

    fn scene(&self, options: &Options) -> Outcome<SlushScene> {
        let (material, at, tank, centre) = match self.name.as_str() {
            "dam" | "empty" | "spawn" | "rock" | "floats" | "far" | "splats" | "pcisph" | "wcsph" => {
                ("viscosity: 1", "0.5, 0.5, 0.5", "3.2, 2.4, 1", "1.6, 1.2, 0.5")
            }
            "deep" | "merged" => ("viscosity: 0.001", "0.5, 0.5, 0.5", "1, 2, 1", "0.5, 1, 0.5"),
            "rest" => ("viscosity: 0.001", "0.5, 0.5, 0.5", "1, 2, 1", "0.5, 1, 0.5"),
            "honey" => ("viscosity: 1000", "0.5, 0.5, 0.5", "3.2, 2.4, 1", "1.6, 1.2, 0.5"),
            _ => (
                r#"base: "jelly", youngs_modulus: 1e5, poissons_ratio: 0.3"#,
                "1.6, 1, 1",
                "3.2, 2.4, 2",
                "1.6, 1.2, 1",
            ),
        };
        let settings = match self.name.as_str() {
            "pcisph" => "pressure_solver: Pcisph,",
            "wcsph" => "pressure_solver: Wcsph, max_substeps: 1000,",
            "deep" => "gravity: (1, -9.81, 0),",
            "merged" => "gravity: (1, -9.81, 0), multiresolution: true,",
            _ => "",
        };
        let compression = options.compression / 100.0;
        let bodies = match self.name.as_str() {
            "empty" | "spawn" => String::new(),
            "crumbs" => (0..200)
                .map(|index| Vec3::new((index % 10) as f32, (index / 50) as f32, (index / 10 % 5) as f32) * 0.3 + 0.25)
                .map(|Vec3 { x, y, z }| {
                    format!(r#"(material: "cube", shape: Cuboid(0.15, 0.15, 0.15), at: ({x}, {y}, {z})),"#)
                })
                .collect(),
            _ => format!(
                r#"(material: "cube", shape: Cuboid(1, 1, 1), at: ({at}), skin: (detail: {}))"#,
                (128.0 / self.side as f32).clamp(1.0, 32.0)
            ),
        };
        let budget = options.budget.map(|ms| format!("budget_ms: {ms},")).unwrap_or_default();
        let text = format!(
            r#"(version: 1, {settings} {budget} compression: {compression}, spacing: {}, materials: {{"cube": ({material}, density: 1000)}},
                bodies: [{bodies}],
                colliders: [(shape: Cuboid({tank}), at: ({centre}), container: true), {}])"#,
            1.0 / self.side as f32,
            self.further_colliders().join(", ")
        );
        SlushScene::read(self.to_string(), |_| Ok(text.clone().into())).map_err(|error| error.to_string())
    }
}

pub fn bench(options: &Options) -> Outcome {
    let words: Vec<&str> = options.scenes.iter().flat_map(|text| text.split_whitespace()).collect();
    let cases = words.chunks(2).map(Case::new).collect::<Outcome<Vec<_>>>()?;
    let peers = options.peer.iter().map(|argument| read_peers(argument)).collect::<Outcome<Vec<_>>>()?;
    let (mut stage_names, mut stage_rows) = (String::new(), Vec::new());
    print(
        "scene     particles  wall/sim  tick ms  99 % ms  steps  pressure  divergence  mean %  worst %  bytes each  state hash",
    )?;
    let (drawn, simulated): (Vec<_>, Vec<_>) =
        cases.into_iter().partition(|case| ["splats", "skin"].contains(&&*case.name));
    for case in simulated {
        let before = HEAP.current_usage();
        HEAP.reset_peak_usage();
        let mut simulation =
            Simulation::new(bare_app(), case.to_string(), case.scene(options)?, options.threads.into())?;
        if case.name == "rest" {
            (0..(10.0 / simulation.tick_length()) as u64).try_for_each(|_| simulation.tick())?;
            simulation.start_over();
        }
        for tick in 0..((options.seconds / simulation.tick_length()).round() as u64).max(1) {
            case.intervene(simulation.app.world_mut(), tick);
            simulation.tick()?;
        }
        let (particles, wall, hash) =
            (simulation.stats().particles, simulation.wall_per_sim_second(), simulation.state_hash());
        let totals = &simulation.totals;
        let per_step = |iterations: u64| iterations as f64 / totals.steps.max(1) as f64;
        let mut row = format!(
            "{case:<9} {particles:>9} {wall:>9.3} {:>8.3} {:>8.3} {:>6} {:>9.2} {:>11.2} {:>7.3} {:>8.3} {:>11}  {hash}",
            1e3 * totals.wall.as_secs_f64() / totals.ticks as f64,
            totals.percentile(0.99),
            totals.steps,
            per_step(totals.pressure_iterations),
            per_step(totals.divergence_iterations),
            100.0 * totals.mean_compression(),
            100.0 * totals.worst_compression,
            HEAP.peak_usage().saturating_sub(before) / particles.max(1),
        );
        let is_same_scene = |peer: &&Peer| peer.scene.starts_with(&case.name) && peer.particles == particles;
        if ["deep", "merged"].contains(&&*case.name) {
            row += &format!("  level {:.4} m", level(simulation.app.world_mut()));
        }
        if case.name == "rock" {
            row += &format!("  longest tick {:.1} ms", totals.percentile(1.0));
        }
        for (tick, substance) in FILLS.into_iter().filter(|_| case.name == "spawn") {
            let Some(times) = totals.times.get(tick as usize..tick as usize + 10) else { break };
            let [own, next] = [times[0], times[1..].iter().sum::<Duration>() / 9].map(|it| 1e3 * it.as_secs_f64());
            row += &format!("  {substance} fills in a tick of {own:.0} ms, and the next take {next:.0}");
        }
        for peer in peers.iter().flatten().filter(is_same_scene) {
            row += &format!("  {:.1}x as fast as {}", peer.wall_per_sim_second / wall, peer.peer);
        }
        print(&row)?;
        stage_names = totals.stages.iter().map(|(name, _)| format!("{name:>11}")).collect();
        let times =
            totals.stages.iter().map(|(_, time)| format!("{:>11.1}", 1e3 * time.as_secs_f64() / simulation.seconds()));
        stage_rows.push(format!("{case:<9}{}  {}", times.collect::<String>(), simulation.stats().vector_path));
    }
    print("\npressure, divergence: iterations a step; mean, worst: compression; bytes each: peak heap over particles")?;
    print(&format!("\nms per simulated second\nscene    {stage_names}  vectors\n{}", stage_rows.join("\n")))?;
    if drawn.is_empty() || !picture::has_adapter() {
        return if drawn.is_empty() {
            Ok(())
        } else {
            print(&format!("\nframes are not measured: {}", picture::NO_ADAPTER))
        };
    }
    print("\nms of CPU to prepare a frame\nscene     particles  surfels  median   worst  draw calls")?;
    drawn.iter().try_for_each(|case| print(&measure_frames(case, options)?))
}

impl Case {
    /// Each mesh has 20,000 triangles.
    fn intervene(&self, world: &mut World, tick: u64) {
        let ball = |radius: f32| Sphere::new(radius).mesh().uv(100, 100);
        if self.name == "rock" && tick == 10 {
            world.spawn((ParticleCollider::new(ball(0.3)), Transform::from_xyz(2.2, 0.15, 0.5)));
        }
        for (_, name) in FILLS.into_iter().filter(|fill| self.name == "spawn" && fill.0 == tick) {
            let old = world.query_filtered::<Entity, With<MadeOf>>().single(world);
            _ = old.map(|old| world.despawn(old));
            let substance = world.resource_mut::<Assets<Substance>>().add(Substance::preset(name).unwrap_or_default());
            let place = Transform::from_xyz(1.6, 0.55, 0.5).with_scale(Vec3::new(2.0, 1.0, 1.0));
            world.spawn((ParticleBody::new(ball(0.48)), MadeOf(substance), place));
        }
    }
}

/// Twice the height of the centre of mass.
fn level(world: &mut World) -> f64 {
    let mut particles = world.query::<(&ParticlePosition, &ParticleMass)>();
    let sum: DVec2 =
        particles.iter(world).map(|(position, mass)| DVec2::new(position.y.into(), 1.0) * f64::from(mass.0)).sum();
    2.0 * sum.x / sum.y
}

/// Draws a frame after each tick of the last half of the first second, and times all but the GPU's part.
fn measure_frames(case: &Case, options: &Options) -> Outcome<String> {
    let app = picture::rendering_app(&picture::Options::parse_from(["", "--size", "64x36", "--quality", "medium"]));
    let mut simulation = Simulation::new(app, case.to_string(), case.scene(options)?, options.threads.into())?;
    let ticks = ((options.seconds.min(1.0) / simulation.tick_length()).round() as usize).max(4);
    let (mut times, mut stats) = (Vec::new(), SplatStats::default());
    for tick in 0..ticks {
        simulation.tick()?;
        if tick >= ticks / 2 {
            picture::set_rendering(simulation.app.world_mut(), true);
            picture::frame(&mut simulation.app)?;
            stats = simulation.app.world().resource::<SplatStats>().clone();
            times.push(1e3 * stats.prepare_time.as_secs_f64());
            picture::set_rendering(simulation.app.world_mut(), false);
            simulation.app.world_mut().resource_mut::<Time<Virtual>>().unpause();
        }
    }
    simulation.tick()?;
    // The first frame also samples the skin.
    times.remove(0);
    times.sort_by(f64::total_cmp);
    let (median, worst, particles) = (times[times.len() / 2], times[times.len() - 1], simulation.stats().particles);
    let calls = simulation.app.world().resource::<SplatStats>().draw_calls;
    Ok(format!("{case:<9} {particles:>9} {:>8} {median:>7.2} {worst:>7.2} {calls:>11}", stats.surfels))
}
