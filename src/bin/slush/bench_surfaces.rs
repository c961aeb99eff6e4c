//! The benchmarks of meshing, skins, painting and baking. Each returns one line of text for `slush bench` to print.
//!
//! Their inputs are generated or built in. The only file that is written is a temporary one of particle positions, for
//! the program that `--mesher` names.

use std::process::Command;
use std::time::Instant;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{BakedMesh, SplatStats};
use clap::Parser;

use crate::bench::Options;
use crate::bench_scenes::Case;
use crate::simulation::{Simulation, headless_app};
use crate::{Outcome, gallery, picture};

/// The names of the benchmarks in this module.
pub const NAMES: [&str; 6] = ["mesh", "drops", "living", "brush", "bake", "field"];

/// Runs one of these benchmarks, and returns its line.
pub fn measure(case: &Case, options: &Options) -> Outcome<String> {
    let line = match case.name.as_str() {
        "mesh" => bench_meshing(case, options),
        "drops" => bench_sparse_meshing(case, options),
        "living" => bench_living_skin(case, options),
        "brush" => bench_brush(case, options),
        "bake" => bench_bake(case),
        _ => bench_distance_field(case),
    };
    Ok(format!("{case:<9} {}", line?))
}

/// Runs `work`, and returns its result with the time that it took, in ms.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), 1e3 * start.elapsed().as_secs_f64())
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// Times the meshing of the dam break, twice in each simulated second. Each time, a peer meshes the same particles
/// straight afterwards, if one is given.
fn bench_meshing(case: &Case, options: &Options) -> Outcome<String> {
    let mut simulation =
        Simulation::new(headless_app(), case.to_string(), case.scene(options)?, options.threads.into())?;
    let (mut sums, looks) = ([0.0; 4], (2.0 * options.seconds).ceil());
    for _ in 0..looks as u32 {
        (0..(0.5 / simulation.tick_length()).round() as u32).try_for_each(|_| simulation.tick())?;
        let world = simulation.app.world_mut();
        sums[0] += median((0..5).map(|_| timed(|| LiquidMesh::default().take(world)).1).collect());
        sums[1] += LiquidMesh::default().take(world).indices().map_or(0, |indices| indices.len() / 3) as f64;
        sums[2] += timed(|| LiquidMesh::default().with_method(MeshingMethod::Delaunay).take(world)).1;
        sums[3] += options.mesher.as_ref().map_or(Ok(0.0), |command| time_peer_mesher(command, world, options))?;
    }
    let [smooth, triangles, delaunay, peer] = sums.map(|sum| sum / looks);
    let peer = if peer > 0.0 {
        format!("; the peer takes {peer:.1} ms, or {:.1} times as long", peer / smooth)
    } else {
        String::new()
    };
    Ok(format!("{smooth:.1} ms for {triangles:.0} triangles, or {delaunay:.0} ms by Delaunay{peer}"))
}

/// Has another program mesh the particles, and returns the time that it reports, in ms.
fn time_peer_mesher(command: &str, world: &mut World, options: &Options) -> Outcome<f64> {
    let fault = |cause: &dyn std::fmt::Display| format!("--mesher: {cause}");
    let bytes = Vec::from_iter(
        world.query::<&ParticlePosition>().iter(world).flat_map(|it| it.to_array()).flat_map(f32::to_le_bytes),
    );
    let file = tempfile::NamedTempFile::new()
        .and_then(|file| std::fs::write(&file, bytes).map(|()| file))
        .map_err(|it| fault(&it))?;
    let (mut words, spacing) = (command.split_whitespace(), world.resource::<SlushSettings>().spacing);
    let mut peer = Command::new(words.next().unwrap_or_default());
    peer.args(words).arg(file.path()).args([spacing, 0.5 * spacing].map(|it| it.to_string()));
    let output = peer.env("RAYON_NUM_THREADS", options.threads.to_string()).output().map_err(|it| fault(&it))?;
    String::from_utf8_lossy(&output.stdout).trim().parse().map_err(|_| fault(&String::from_utf8_lossy(&output.stderr)))
}

/// Times Delaunay meshing of the same number of particles as one block, and as single drops 2 m apart.
fn bench_sparse_meshing(case: &Case, options: &Options) -> Outcome<String> {
    let spacing = 1.0 / case.side as f32;
    let time = |pitch: f32| -> Outcome<f64> {
        let mut simulation =
            Simulation::new(headless_app(), case.to_string(), case.scene(options)?, options.threads.into())?;
        let world = simulation.app.world_mut();
        let water = world.add_asset(Substance::water());
        for index in 0..case.side.pow(3) {
            let site = UVec3::splat(index) / UVec3::new(1, case.side, case.side.pow(2)) % case.side;
            let place = Transform::from_translation(site.as_vec3() * pitch);
            world.spawn((ParticleBody::new(Cuboid::from_length(spacing)), MadeOf(water.clone()), place));
        }
        simulation.tick()?;
        let (world, mesher) = (simulation.app.world_mut(), LiquidMesh::default().with_method(MeshingMethod::Delaunay));
        Ok(median((0..9).map(|_| timed(|| mesher.take(world)).1).collect()))
    };
    Ok(format!("{:.2} ms as a block, and {:.2} ms far apart", time(spacing)?, time(2.0)?))
}

/// Times the living skin of the `relief` scene. It measures all but the GPU's part of each frame in which any of the
/// chocolate is molten.
fn bench_living_skin(case: &Case, options: &Options) -> Outcome<String> {
    if !picture::has_adapter() {
        return Ok(format!("not measured: {}", picture::NO_ADAPTER));
    }
    let app = picture::rendering_app(&picture::Options::parse_from(["", "--size", "16x9", "--quality", "low"]));
    let scene = gallery::load("relief".as_ref(), &mut Vec::new())?;
    let mut simulation = Simulation::new(app, case.to_string(), scene, options.threads.into())?;
    let (mut times, mut surfels) = (Vec::new(), 0);
    for _ in 0..((options.seconds / simulation.tick_length()).round() as u32).max(2) {
        simulation.tick()?;
        if simulation.stats().solid_particles == simulation.stats().particles {
            break;
        }
        // A living skin is moved in the tick's own frame, whether or not that is drawn. It is uploaded to the GPU in
        // the frame that is drawn, so the times of both frames count.
        let moving = simulation.app.world().resource::<SplatStats>().prepare_time;
        picture::set_rendering(simulation.app.world_mut(), true);
        picture::render_frame(&mut simulation.app)?;
        let stats = simulation.app.world().resource::<SplatStats>();
        times.push(1e3 * (moving + stats.prepare_time).as_secs_f64());
        surfels = surfels.max(stats.surfels);
        picture::set_rendering(simulation.app.world_mut(), false);
        simulation.app.world_mut().resource_mut::<Time<Virtual>>().unpause();
    }
    // The first frame is left out, since it also samples the skin.
    let later = times.split_off(1);
    let (count, worst) = (later.len(), later.iter().copied().fold(0.0, f64::max));
    let mean = later.iter().sum::<f64>() / count as f64;
    Ok(format!(
        "{:.1} ms a frame as a median, {mean:.1} as a mean and {worst:.1} at worst, over {count} frames of up to {surfels} surfels",
        median(later)
    ))
}

/// The point in a unit direction on the test rock, which is a knobbly ball about 1 m wide.
fn rock_point(way: Vec3) -> Vec3 {
    let waves = |count: f32| (way * count).map(f32::sin).element_product();
    way * (0.45 + 0.06 * waves(5.0) + 0.008 * waves(23.0))
}

/// A synthetic scan of the test rock. Its points are spread evenly, and have striped colours and no normals.
fn synthetic_scan(count: u32) -> Outcome<PointCloud> {
    let way = |at: u32| {
        let (height, turn) =
            (2.0 * (at as f32 + 0.5) / count as f32 - 1.0, (f64::from(at) * 0.381_966_011_250_105).fract() as f32);
        (Vec2::from_angle(std::f32::consts::TAU * turn) * (1.0 - height * height).sqrt()).extend(height)
    };
    let points = Vec::from_iter((0..count).map(way).map(rock_point));
    let stripe = |point: &Vec3| {
        if (40.0 * point.y + 3.0 * (9.0 * point.x).sin()).sin() > 0.0 {
            Color::srgb(0.8, 0.3, 0.1)
        } else {
            Color::WHITE
        }
    };
    PointCloud::new(&points, &[], &Vec::from_iter(points.iter().map(stripe))).map_err(|cause| cause.to_string())
}

/// Times painting with a brush 5 cm wide that goes round the test rock at 1 m/s. It measures all but the GPU's part of
/// each frame.
fn bench_brush(case: &Case, options: &Options) -> Outcome<String> {
    if !picture::has_adapter() {
        return Ok(format!("not measured: {}", picture::NO_ADAPTER));
    }
    let app = picture::rendering_app(&picture::Options::parse_from(["", "--size", "16x9", "--quality", "low"]));
    let mut simulation = Simulation::new(app, case.to_string(), case.scene(options)?, options.threads.into())?;
    let world = simulation.app.world_mut();
    let cloud = SplatCloud(world.add_asset(synthetic_scan(10_000 * case.side)?));
    // The cloud is hidden, since a software driver would take seconds to draw it. Hidden splats are still updated and
    // uploaded.
    world.spawn((cloud, Paintable::default(), Visibility::Hidden));
    let brush = world.spawn(PaintBrush::new(Color::srgb(0.1, 0.2, 0.9), 0.025)).id();
    world.query::<&mut Camera>().iter_mut(world).for_each(|mut camera| camera.is_active = true);
    let (mut times, mut surfels) = (Vec::new(), Vec::new());
    for frame in 0..(options.seconds.min(1.5) * 60.0) as u32 + 12 {
        let way = Vec2::from_angle(frame as f32 / 28.0).extend(0.3 * (frame as f32 / 9.0).sin()).normalize();
        let place = Transform::from_translation(rock_point(way) + way * 0.075)
            .with_rotation(Quat::from_rotation_arc(Vec3::Y, way));
        simulation.app.world_mut().entity_mut(brush).insert(place);
        picture::render_frame(&mut simulation.app)?;
        let stats = simulation.app.world().resource::<SplatStats>();
        times.push(1e3 * stats.prepare_time.as_secs_f64());
        surfels.push(stats.surfels);
    }
    let (first, later) = times.split_at(6);
    let (first, worst) = (first.iter().sum::<f64>(), later.iter().copied().fold(0.0, f64::max));
    let added = surfels[surfels.len() - 1] - 10_000 * case.side as usize;
    Ok(format!(
        "{:.2} ms a frame, and {worst:.1} at worst, after {first:.0} ms to start; {added} surfels added",
        median(later.to_vec())
    ))
}

/// Times making a point cloud of the test rock and baking it into a textured mesh.
fn bench_bake(case: &Case) -> Outcome<String> {
    let (baked, time) = timed(|| -> Outcome<_> {
        let cloud = synthetic_scan(10_000 * case.side)?;
        Ok(crate::bake::describe(
            &cloud,
            &BakedMesh::new(&cloud, default(), |_| {}).map_err(|cause| cause.to_string())?,
        ))
    });
    Ok(format!("{:.1} s: {}", time / 1e3, baked?))
}

/// Times the baking of the test rock's distance field, and compares its memory with that of a uniform grid. The grid is
/// the coarsest one of 32-bit distances that, with trilinear interpolation, has no greater error within 1 cm of the
/// surface.
fn bench_distance_field(case: &Case) -> Outcome<String> {
    use parry3d::query::PointQuery;
    let mut mesh = Sphere::new(1.0).mesh().ico(60).map_err(|cause| cause.to_string())?;
    let corners = mesh.attribute(Mesh::ATTRIBUTE_POSITION).and_then(|it| it.as_float3()).unwrap_or_default();
    let corners = Vec::from_iter(corners.iter().map(|&corner| rock_point(corner.into())));
    let indices = Vec::from_iter(mesh.indices().into_iter().flat_map(|it| it.iter()).map(|it| it as u32));
    mesh.insert_attribute(Mesh::ATTRIBUTE_POSITION, corners.clone());
    let (field, time) = timed(|| DistanceField::bake(mesh, 0.01 / case.side as f32));
    let field = field.map_err(|cause| cause.to_string())?;

    let truth =
        parry3d::shape::TriMesh::new(corners, indices.as_chunks().0.to_vec()).map_err(|cause| cause.to_string())?;
    let exact = |point: Vec3| {
        // All of the rock's faces point away from its centre, which gives the distance its sign.
        let foot = truth.project_local_point(point, false).point;
        point.distance(foot).copysign((point - foot).dot(foot))
    };
    let probes = Vec::from_iter(
        synthetic_scan(2000)?
            .points()
            .iter()
            .zip(0..)
            .map(|(&point, at)| point + point.normalize() * (0.01 * (at as f32).sin())),
    );
    let error = |distance: &dyn Fn(Vec3) -> f32| {
        (probes.iter().map(|&it| (distance(it) - exact(it)).powi(2)).sum::<f32>() / probes.len() as f32).sqrt()
    };
    let trilinear = |point: Vec3, cell: f32| {
        let (low, within) = ((point / cell).floor(), (point / cell).fract_gl());
        let corners = (0..8).map(|bits| BVec3::new(bits & 1 > 0, bits & 2 > 0, bits & 4 > 0));
        corners
            .map(|is_high| {
                exact((low + Vec3::from(is_high)) * cell)
                    * Vec3::select(is_high, within, 1.0 - within).element_product()
            })
            .sum()
    };
    let (own, size) = (error(&|point| field.distance(point)), truth.local_aabb().extents());
    let cell = (0..200)
        .map(|step| 0.1 * 0.96f32.powi(step))
        .find(|&cell| error(&|point| trilinear(point, cell)) <= own)
        .unwrap_or(f32::NAN);
    let grid = 4.0 * ((size + 0.2 * size.max_element()) / cell + 1.0).ceil().element_product();
    let bytes = field.size_in_bytes() as f32;
    Ok(format!(
        "{:.0} kB with an error of {:.3} mm, baked in {:.1} s; a grid takes {:.0} kB, or {:.1} times as much",
        bytes / 1e3,
        1e3 * own,
        time / 1e3,
        grid / 1e3,
        grid / bytes
    ))
}
