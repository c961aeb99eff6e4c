//! `slush bench`: runs the benchmark scenes with no window, and measures their time, compression and memory.
//!
//! It reads the results of peers from the JSON that `--peer` gives, and prints its tables to standard output.

use std::path::PathBuf;
use std::time::Duration;

use bevy::math::DVec2;
use bevy::prelude::*;
use bevy_slush::SplatStats;
use bevy_slush::prelude::*;
use clap::Parser;
use serde::Deserialize;

use crate::bench_scenes::{Case, SPAWN_TICKS};
use crate::export::path_error;
use crate::run::parse_positive_seconds;
use crate::simulation::{Simulation, headless_app};
use crate::{HEAP, Outcome, bench_level, bench_surfaces, picture, print};

#[derive(Parser)]
pub struct Options {
    /// Each with the particles along the cube's edge: dam, honey, jelly, floats (dam with 50 free boxes), far (dam with
    /// 5,000 distant colliders), pcisph and wcsph (dam with those solvers), deep (a sloshing tank), merged (deep with
    /// multiresolution), rest (a pool that has had 10 s to settle), crumbs (200 small jellies), empty (no particles),
    /// spawn (two mesh bodies that come in mid-game), rock (dam with a mesh collider that does), crack (a nicked block
    /// that is pulled apart), tear (a sheet, likewise), shatter (a brittle prop that falls), xfem and polyhedra (SIDE
    /// hundred elements that are sliced), splats (drawing dam), skin (drawing a jelly of 100,000 surfels), mesh
    /// (meshing dam), drops (meshing drops that lie far apart), living (the skin of the gallery's relief, at any SIDE),
    /// brush and bake (painting and baking a scan of SIDE times 10,000 points) or field (a distance field to 10 mm over
    /// SIDE). For whole levels: background (dam, stepped beside the game), domains (a mug beside a pond), jet and
    /// crumb (a pool with a far jet, and ice with a far stiff crumb), drip (a pool under a dripping tap), terrain (a
    /// splash on a height field of 1025²) and level (on a million triangles). For characters: cape (on a
    /// runner), rope (10 m, swinging 40 kg) and character (a jelly on a skeleton)
    #[arg(
        value_name = "SCENE SIDE",
        default_value = "dam 20 background 20 dam 32 floats 20 far 20 honey 20 jelly 20 rest 20 splats 32 skin 10 \
                         domains 20 jet 20 crumb 20 terrain 20"
    )]
    scenes: Vec<String>,
    /// Simulated time of each scene
    #[arg(long, value_name = "S", default_value_t = 3.0, value_parser = parse_positive_seconds)]
    pub seconds: f64,
    /// Solver threads
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..=256))]
    pub threads: u16,
    /// The mean compression that the pressure may leave, in percent
    #[arg(long, value_name = "PERCENT", default_value_t = 0.1)]
    pub compression: f32,
    /// The time that a tick may take, in ms
    #[arg(long, value_name = "MS")]
    pub budget: Option<f32>,
    /// A peer's JSON line, or a file of them, with `peer`, `scene`, `particles` and `wall_per_sim_second`
    #[arg(long, value_name = "JSON")]
    peer: Vec<String>,
    /// A peer for `mesh`: it is given a file of 32-bit positions, the spacing and the cell size, and prints its time in
    /// ms
    #[arg(long, value_name = "COMMAND")]
    pub mesher: Option<String>,
}

/// Another simulator's result for one scene.
#[derive(Deserialize)]
struct Peer {
    peer: String,
    scene: String,
    particles: usize,
    wall_per_sim_second: f64,
}

/// Reads the results of peers from an argument, which is either JSON or the name of a file of it.
fn read_peers(argument: &str) -> Outcome<Vec<Peer>> {
    let (source, text) = match argument.trim_start().starts_with('{') {
        true => (PathBuf::from("--peer"), Ok(argument.to_owned())),
        false => (PathBuf::from(argument), std::fs::read_to_string(argument)),
    };
    let text = text.map_err(path_error(&source))?;
    serde_json::Deserializer::from_str(&text).into_iter().collect::<Result<_, _>>().map_err(path_error(&source))
}

/// Runs each benchmark that the options name, and prints the results.
pub fn bench(options: &Options) -> Outcome {
    let words: Vec<&str> = options.scenes.iter().flat_map(|text| text.split_whitespace()).collect();
    let cases = words.chunks(2).map(Case::new).collect::<Outcome<Vec<_>>>()?;
    let peers = options.peer.iter().map(|argument| read_peers(argument)).collect::<Outcome<Vec<_>>>()?;
    let (tools, cases): (Vec<_>, Vec<_>) =
        cases.into_iter().partition(|case| bench_surfaces::NAMES.contains(&&*case.name));
    tools.iter().try_for_each(|case| print(&bench_surfaces::measure(case, options)?))?;
    let (levels, cases): (Vec<_>, Vec<_>) =
        cases.into_iter().partition(|case| bench_level::NAMES.contains(&&*case.name));
    levels.iter().try_for_each(|case| print(&bench_level::measure(case, options)?))?;
    if cases.is_empty() {
        return Ok(());
    }
    let (mut stage_names, mut stage_rows) = (String::new(), Vec::new());
    print(
        "scene         particles  wall/sim  tick ms  99 % ms  worst ms  game ms  steps  pressure  divergence  mean %  worst %  bytes each  state hash",
    )?;
    let (drawn, simulated): (Vec<_>, Vec<_>) =
        cases.into_iter().partition(|case| ["splats", "skin"].contains(&&*case.name));
    for case in simulated {
        let before = HEAP.current_usage();
        HEAP.reset_peak_usage();
        let mut simulation =
            Simulation::new(headless_app(), case.to_string(), case.scene(options)?, options.threads.into())?;
        if case.name == "rest" {
            (0..(10.0 / simulation.tick_length()) as u64).try_for_each(|_| simulation.tick())?;
            simulation.reset_totals();
        }
        for tick in 0..((options.seconds / simulation.tick_length()).round() as u64).max(1) {
            case.apply_events(simulation.app.world_mut(), tick);
            simulation.tick()?;
            // Sleeping through the rest of the tick gives background work the time that a game's frames would leave it.
            if let Some(&spent) = simulation.totals.tick_times.last().filter(|_| case.name == "spawn") {
                std::thread::sleep(Duration::from_secs_f64(simulation.tick_length()).saturating_sub(spent));
            }
        }
        simulation.finish_steps();
        let (particles, wall, hash) =
            (simulation.stats().particles, simulation.wall_per_sim_second(), simulation.state_hash());
        let totals = &simulation.totals;
        let per_step = |iterations: u64| iterations as f64 / totals.steps.max(1) as f64;
        let mut row = format!(
            "{case:<13} {particles:>9} {wall:>9.3} {:>8.3} {:>8.3} {:>9.2} {:>8.3} {:>6} {:>9.2} {:>11.2} {:>7.3} {:>8.3} {:>11}  {hash}",
            1e3 * totals.wall_time.as_secs_f64() / totals.ticks as f64,
            totals.percentile_ms(0.99),
            totals.percentile_ms(1.0),
            totals.main_thread_ms(),
            totals.steps,
            per_step(totals.pressure_iterations),
            per_step(totals.divergence_iterations),
            100.0 * totals.mean_compression(),
            100.0 * totals.worst_compression,
            HEAP.peak_usage().saturating_sub(before) / particles.max(1),
        );
        let is_same_scene = |peer: &&Peer| peer.scene.starts_with(&case.name) && peer.particles == particles;
        if ["deep", "merged"].contains(&&*case.name) {
            row += &format!("  level {:.4} m", liquid_level(simulation.app.world_mut()));
        }

        if ["xfem", "polyhedra"].contains(&&*case.name) {
            let later = totals.tick_times.iter().skip(1).max().copied().unwrap_or_default();
            let [first, later] = [totals.tick_times[0], later].map(|time| 1e3 * time.as_secs_f64());
            row += &format!("  built in {first:.0} ms, longest tick after that {later:.1} ms");
        }
        let world = simulation.app.world_mut();
        let pieces = world.query_filtered::<(), Or<(With<SolidPiece>, With<FragmentOf>)>>().iter(world).count();
        let totals = &simulation.totals;
        if ["crack", "tear", "shatter", "xfem", "polyhedra"].contains(&&*case.name) {
            row += &format!("  {pieces} pieces");
        }
        for (tick, substance) in SPAWN_TICKS.into_iter().filter(|_| case.name == "spawn") {
            let Some(times) = totals.tick_times.get(tick as usize..tick as usize + 16) else { break };
            let longest = times.iter().max().copied().unwrap_or_default();
            let [own, next] = [longest, times[8..].iter().sum::<Duration>() / 8].map(|it| 1e3 * it.as_secs_f64());
            row += &format!("  {substance} fills in a tick of {own:.0} ms, and the next take {next:.0}");
        }
        for peer in peers.iter().flatten().filter(is_same_scene) {
            row += &format!("  {:.1}x as fast as {}", peer.wall_per_sim_second / wall, peer.peer);
        }
        print(&row)?;
        stage_names = totals.stage_times.iter().map(|(name, _)| format!("{name:>11}")).collect();
        let times = totals
            .stage_times
            .iter()
            .map(|(_, time)| format!("{:>11.1}", 1e3 * time.as_secs_f64() / simulation.simulated_seconds()));
        stage_rows.push(format!("{case:<13}{}  {}", times.collect::<String>(), simulation.stats().vector_path));
    }
    print(
        "\ngame: a tick's time on the game's thread; pressure, divergence: iterations a step\nmean, worst %: compression; bytes each: peak heap over particles",
    )?;
    print(&format!("\nms per simulated second\nscene        {stage_names}  vectors\n{}", stage_rows.join("\n")))?;
    if drawn.is_empty() || !picture::has_adapter() {
        return if drawn.is_empty() {
            Ok(())
        } else {
            print(&format!("\nframes are not measured: {}", picture::NO_ADAPTER))
        };
    }
    print("\nms of CPU to prepare a frame\nscene         particles  surfels  median   worst  draw calls")?;
    drawn.iter().try_for_each(|case| print(&measure_frames(case, options)?))
}

/// Estimates the liquid's level as twice the height of its centre of mass, in m.
fn liquid_level(world: &mut World) -> f64 {
    let mut particles = world.query::<(&ParticlePosition, &ParticleMass)>();
    let sum: DVec2 =
        particles.iter(world).map(|(position, mass)| DVec2::new(position.y.into(), 1.0) * f64::from(mass.0)).sum();
    2.0 * sum.x / sum.y
}

/// Times the CPU's part in preparing a frame, and returns a row of the table. It simulates up to one second, and draws
/// a frame after each tick of the last half of that.
fn measure_frames(case: &Case, options: &Options) -> Outcome<String> {
    let app = picture::rendering_app(&picture::Options::parse_from(["", "--size", "64x36", "--quality", "medium"]));
    let mut simulation = Simulation::new(app, case.to_string(), case.scene(options)?, options.threads.into())?;
    let ticks = ((options.seconds.min(1.0) / simulation.tick_length()).round() as usize).max(4);
    let (mut times, mut stats) = (Vec::new(), SplatStats::default());
    for tick in 0..ticks {
        simulation.tick()?;
        if tick >= ticks / 2 {
            picture::set_rendering(simulation.app.world_mut(), true);
            picture::render_frame(&mut simulation.app)?;
            stats = simulation.app.world().resource::<SplatStats>().clone();
            times.push(1e3 * stats.prepare_time.as_secs_f64());
            picture::set_rendering(simulation.app.world_mut(), false);
            simulation.app.world_mut().resource_mut::<Time<Virtual>>().unpause();
        }
    }
    simulation.tick()?;
    // The first frame is left out, since it also samples the skin.
    times.remove(0);
    times.sort_by(f64::total_cmp);
    let (median, worst, particles) = (times[times.len() / 2], times[times.len() - 1], simulation.stats().particles);
    let calls = simulation.app.world().resource::<SplatStats>().draw_calls;
    Ok(format!("{case:<13} {particles:>9} {:>8} {median:>7.2} {worst:>7.2} {calls:>11}", stats.surfels))
}
