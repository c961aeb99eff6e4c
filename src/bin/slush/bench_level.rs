//! The benchmarks of whole levels. Each compares a scene with its parts, or follows the first splash on a vast
//! collider.

use std::path::Path;
use std::time::Duration;

use avian3d::prelude::{Collider, RigidBody};
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::bench::Options;
use crate::bench_scenes::Case;
use crate::simulation::{Simulation, headless_app};
use crate::{HEAP, Outcome};

/// The benchmarks that this module runs.
pub const NAMES: [&str; 6] = ["domains", "jet", "crumb", "drip", "terrain", "level"];
/// The time for which a scene settles before it is timed, in s.
const SETTLING_TIME: f64 = 1.0;

/// Runs a benchmark, and returns its line of results.
pub fn measure(case: &Case, options: &Options) -> Outcome<String> {
    let spacing = 1.0 / case.side as f32;
    let pool = r#"(material: "water", shape: Cuboid(2, 0.5, 1), at: (0, 0.25, 0))"#;
    let tank = "(shape: Cuboid(2, 2, 1), at: (0, 1, 0), container: true)";
    let ice = r#"(material: "ice", shape: Cuboid(1, 1, 1), at: (0, 0.5, 0))"#;
    let (alone, addition) = match case.name.as_str() {
        "domains" => return mug_beside_pond(case, options),
        "terrain" | "level" => return first_splash(case, options),
        "jet" => (
            format!("sleep: false, bodies: [{pool}], colliders: [{tank}]"),
            format!(
                r#"sleep: false, bodies: [{pool}], colliders: [{tank}, (shape: Cuboid(0.2, 4, 4), at: (32, 1, 0))],
                emitters: [(material: "water", at: (30, 1, 0), velocity: (20, 0, 0), radius: {spacing})],
                drains: [(shape: Cuboid(0.5, 4, 4), at: (31.5, 1, 0))]"#
            ),
        ),
        "drip" => {
            let pond = r#"bodies: [(material: "water", shape: Cuboid(4, 0.4, 2), at: (0, 0.2, 0))],
                colliders: [(shape: Cuboid(4, 2, 2), at: (0, 1, 0), container: true)]"#;
            let drip = format!(
                r#"emitters: [(material: "water", at: (1.5, 0.7, 0.5), velocity: (0, -0.2, 0), radius: {})]"#,
                0.4 * spacing
            );
            (format!("sleep: false, {pond}"), format!("{pond}, {drip}"))
        }
        _ => (
            format!("sleep: false, bodies: [{ice}], colliders: [(shape: HalfSpace)]"),
            format!(
                r#"sleep: false, materials: {{"stiff": (base: "rubber", youngs_modulus: 5e6)}}, colliders: [(shape: HalfSpace)],
                bodies: [{ice}, (material: "stiff", shape: Cuboid({0}, {0}, {0}), at: (30, {1}, 0))]"#,
                3.0 * spacing,
                1.5 * spacing
            ),
        ),
    };
    let settling = if case.name == "drip" { 10.0 } else { SETTLING_TIME };
    let [alone, both] =
        run_in_turns(case, [alone, addition].map(|text| format!("spacing: {spacing}, {text}")), settling, options)?;
    Ok(format!(
        "{case}: {:.2} times the {:.3} ms a tick without it, with {} more particles; {}",
        both.wall_per_sim_second() / alone.wall_per_sim_second(),
        alone.totals.main_thread_ms(),
        both.stats().particles - alone.stats().particles,
        describe_ticks(&both)
    ))
}

/// Builds a simulation from the fields of a scene file.
fn build(app: App, case: &Case, fields: &str, options: &Options) -> Outcome<Simulation> {
    let read = |_: &Path| Ok(format!("(version: 1, {fields})").into());
    let scene = SlushScene::read(case.to_string(), read).map_err(|error| error.to_string())?;
    Simulation::new(app, case.to_string(), scene, options.threads.into())
}

/// Lets scenes settle for some seconds, and then times them. They take turns, so that a change in the machine's speed
/// affects all alike.
fn run_in_turns<const N: usize>(
    case: &Case,
    scenes: [String; N],
    settling: f64,
    options: &Options,
) -> Outcome<[Simulation; N]> {
    let all = scenes.iter().map(|fields| build(headless_app(), case, fields, options)).collect::<Outcome<Vec<_>>>()?;
    let mut all: [Simulation; N] = all.try_into().map_err(|_| "a scene is missing")?;
    for seconds in [settling, options.seconds] {
        all.iter_mut().for_each(Simulation::reset_totals);
        for _ in 0..(4.0 * seconds).ceil() as u64 {
            for simulation in &mut all {
                (0..(0.25 / simulation.tick_length()).round() as u64).try_for_each(|_| simulation.tick())?;
            }
        }
    }
    Ok(all)
}

/// The mean and the worst tick, and the share of the game's thread.
fn describe_ticks(simulation: &Simulation) -> String {
    let totals = &simulation.totals;
    let mean = 1e3 * totals.wall_time.as_secs_f64() / totals.ticks as f64;
    format!(
        "{mean:.2} ms a tick, {:.1} at worst, {:.0} % on the game's thread",
        totals.percentile_ms(1.0),
        100.0 * totals.main_thread_ms() / mean
    )
}

/// Times a mug at 1 cm and a pond at 15 cm, apart and together. The pond is `side` particles wide.
fn mug_beside_pond(case: &Case, options: &Options) -> Outcome<String> {
    let (width, depths) = (0.15 * case.side as f32, [0.1, 0.9]);
    let mug =
        |domain: &str| format!(r#"(material: "water", shape: Cuboid(0.1, 0.1, 0.1), at: (-1, 0.05, 0), {domain})"#);
    let pond = format!(r#"(material: "water", shape: Cuboid({width}, 0.9, {width}), at: ({}, 0.45, 0))"#, width / 2.0);
    let rest = format!(
        "sleep: false, colliders: [(shape: Cuboid(0.1, 0.2, 0.1), at: (-1, 0.1, 0), container: true),
        (shape: Cuboid({width}, 2, {width}), at: ({}, 1, 0), container: true)]",
        width / 2.0
    );
    let scenes = [
        format!("spacing: 0.01, bodies: [{}], {rest}", mug("")),
        format!("spacing: 0.15, bodies: [{pond}], {rest}"),
        format!(
            r#"spacing: 0.15, domains: [(name: "mug", spacing: 0.01)], bodies: [{pond}, {}], {rest}"#,
            mug(r#"domain: "mug""#)
        ),
    ];
    let [mug, pond, mut both] = run_in_turns(case, scenes, SETTLING_TIME, options)?;
    let world = both.app.world_mut();
    let positions: Vec<Vec3> = world.query::<&ParticlePosition>().iter(world).map(|position| position.0).collect();
    let [mug_error, pond_error] = [0, 1].map(|index| {
        let own = positions.iter().filter(|position| (position.x > -0.5) == (index == 1));
        100.0 * (2.0 * own.clone().map(|position| position.y).sum::<f32>() / own.count() as f32 / depths[index] - 1.0)
    });
    Ok(format!(
        "{case}: {:.2} times the sum of their costs apart; the mug's level is off by {mug_error:.1} %, and the pond's by {pond_error:.1} %; {}",
        both.wall_per_sim_second() / (mug.wall_per_sim_second() + pond.wall_per_sim_second()),
        describe_ticks(&both)
    ))
}

/// Drops a 1 m cube of water on an engine's height field or triangle mesh of rolling hills, and then takes it away.
fn first_splash(case: &Case, options: &Options) -> Outcome<String> {
    let mut app = headless_app();
    app.add_plugins((avian3d::PhysicsPlugins::default(), SlushAvianPlugin::default()));
    let mut simulation = build(app, case, &format!("spacing: {}", 1.0 / case.side as f32), options)?;
    let height = |x: usize, z: usize| 0.3 * (0.2 * x as f32).sin() * (0.17 * z as f32).cos();
    let ground = if case.name == "terrain" {
        Collider::heightfield(
            (0..1025).map(|x| (0..1025).map(|z| height(x, z)).collect()).collect(),
            Vec3::new(256.0, 1.0, 256.0),
        )
    } else {
        const SIDE: u32 = 709;
        let vertex = |index: u32| {
            Vec3::new(
                (index / SIDE) as f32 / 4.0 - 88.0,
                height((index / SIDE) as usize, (index % SIDE) as usize),
                (index % SIDE) as f32 / 4.0 - 88.0,
            )
        };
        let cells = (0..SIDE * (SIDE - 1)).filter(|index| index % SIDE != SIDE - 1);
        let faces = cells.flat_map(|it| [[it, it + 1, it + SIDE], [it + 1, it + SIDE + 1, it + SIDE]]);
        Collider::trimesh((0..SIDE * SIDE).map(vertex).collect(), faces.collect())
    };
    simulation.app.world_mut().spawn((RigidBody::Static, ground));
    let (empty, megabytes) =
        (HEAP.current_usage(), |bytes: usize, before: usize| bytes.saturating_sub(before) as f64 / 1e6);
    run_in_real_time(&mut simulation, 1.0)?;
    let (loading_ms, loaded) = (simulation.totals.percentile_ms(1.0), HEAP.current_usage());

    simulation.reset_totals();
    HEAP.reset_peak_usage();
    let world = simulation.app.world_mut();
    let water = MadeOf(world.resource_mut::<Assets<Substance>>().add(Substance::water()));
    let body =
        world.spawn((ParticleBody::new(Cuboid::from_length(1.0)), water, Transform::from_xyz(0.0, 1.5, 0.0))).id();
    run_in_real_time(&mut simulation, options.seconds)?;
    let (ticks, peak) = (describe_ticks(&simulation), HEAP.peak_usage());
    simulation.app.world_mut().despawn(body);
    (0..200).try_for_each(|_| simulation.tick())?;
    Ok(format!(
        "{case}: loads in a tick of {loading_ms:.0} ms and keeps {:.0} MB; the splash takes {ticks}, and adds {:.0} MB with its particles, of which {:.0} stay",
        megabytes(loaded, empty),
        megabytes(peak, loaded),
        megabytes(HEAP.current_usage(), loaded)
    ))
}

/// Runs ticks no faster than a game would, which leaves background work its usual time.
fn run_in_real_time(simulation: &mut Simulation, seconds: f64) -> Outcome {
    let length = Duration::from_secs_f64(simulation.tick_length());
    for _ in 0..((seconds / length.as_secs_f64()).round() as u64).max(1) {
        simulation.tick()?;
        std::thread::sleep(length.saturating_sub(simulation.totals.tick_times.last().copied().unwrap_or_default()));
    }
    Ok(())
}
