//! `slush run`: simulates a scene with no window, and prints a summary as text or JSON.
//!
//! It reads a built-in scene, a scene file or a snapshot. As the options ask, it writes particle files, liquid meshes,
//! pictures and a final snapshot.

use std::path::{Path, PathBuf};
use std::time::Instant;

use bevy_slush::SlushSettings;
use bevy_slush::SlushSnapshot;
use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::export::{Exporter, check_folder, check_outputs, has_extension, path_error, save_mesh};
use crate::report::Report;
use crate::simulation::{Simulation, headless_app};
use crate::{Outcome, gallery, picture};

#[derive(Parser)]
pub struct Options {
    /// A built-in name, a scene file or a snapshot
    scene: PathBuf,
    /// Simulated time, rounded to whole ticks; 0 only builds the scene
    #[arg(long, value_name = "S", default_value_t = 2.0, value_parser = parse_seconds, allow_negative_numbers = true)]
    seconds: f64,
    /// Solver threads [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    threads: Option<u16>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    /// Write the final particles as .csv, .ply, .vtk or .vtu
    #[arg(long, value_name = "FILE")]
    particles: Option<PathBuf>,
    /// Write the final surface of the liquid as .obj, .gltf or .glb
    #[arg(long, value_name = "FILE")]
    mesh: Option<PathBuf>,
    /// Also write particles, meshes and pictures at the start and every DT seconds
    #[arg(long, value_name = "DT", value_parser = parse_positive_seconds, allow_negative_numbers = true)]
    every: Option<f64>,
    /// Render the final state
    #[arg(long, value_name = "FILE.png")]
    pub picture: Option<PathBuf>,
    /// Write a snapshot at the end, which can be run or played on from
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    #[command(flatten)]
    looks: picture::Options,
}

impl Options {
    /// The paths of the particle file, the mesh and the picture, for those that are asked for.
    fn exports(&self) -> impl Iterator<Item = &PathBuf> {
        self.particles.iter().chain(&self.mesh).chain(&self.picture)
    }
}

fn is_snapshot(path: &Path) -> bool {
    gallery::read_file(path).is_ok_and(|bytes| SlushSnapshot::is_snapshot(&bytes))
}

/// Parses a time that may be zero, in s.
pub fn parse_seconds(text: &str) -> Outcome<f64> {
    text.parse().ok().filter(|seconds| (0.0..=1e9).contains(seconds)).ok_or("it must be a number from 0 to 1e9".into())
}

/// Parses a time that must be above zero, in s.
pub fn parse_positive_seconds(text: &str) -> Outcome<f64> {
    parse_seconds(text).ok().filter(|&seconds| seconds > 0.0).ok_or("it must be a number above 0 and up to 1e9".into())
}

/// The summary of a run. The names of its fields are the keys in the output of `--json`.
#[derive(Serialize)]
struct Summary {
    particles: usize,
    ticks: u64,
    slowed_ticks: u64,
    steps: u64,
    simulated_seconds: f64,
    setup_seconds: f64,
    wall_per_sim_second: f64,
    main_thread_ms: f64,
    worst_tick_ms: f64,
    mean_compression_percent: f64,
    worst_compression_percent: f32,
    vector_path: &'static str,
    state_hash: String,
    #[serde(flatten)]
    report: Report,
}

/// Checks the output paths, simulates the scene, writes the outputs and prints the summary.
pub fn run(options: &Options) -> Outcome {
    let start = Instant::now();
    let mut inputs = Vec::new();
    let scene = gallery::load(&options.scene, &mut inputs)?;
    // A snapshot may be saved over itself, so that the next run resumes from there.
    let is_resumed = matches!(scene, gallery::InitialState::Snapshot(_));
    check_outputs(options.exports(), &inputs)?;
    check_outputs(options.exports().chain(&options.save), if is_resumed { &[] } else { &inputs })?;
    if let Some(path) =
        options.save.as_deref().filter(|path| has_extension(path, &["ron"]) && path.exists() && !is_snapshot(path))
    {
        return Err(path_error(path)("a snapshot will not replace a .ron file; end its name in .slush"));
    }
    let mut exporter = options.particles.as_deref().map(Exporter::new).transpose()?;
    options.save.iter().chain(&options.mesh).try_for_each(|path| check_folder(path))?;
    if let Some(path) = options.mesh.as_deref().filter(|path| !has_extension(path, &["obj", "gltf", "glb"])) {
        return Err(path_error(path)("meshes must end in .obj, .gltf or .glb"));
    }
    let app =
        options.picture.as_deref().map_or_else(|| Ok(headless_app()), |path| picture::app(path, &options.looks))?;
    let threads = options.threads.map_or(0, usize::from);
    let mut simulation = Simulation::new(app, options.scene.display().to_string(), scene, threads)?;
    let setup_seconds = start.elapsed().as_secs_f64();

    let scale = f64::from(simulation.app.world().resource::<SlushSettings>().time_scale);
    let tick = simulation.tick_length() * if scale > 0.0 { scale } else { 1.0 };
    let ticks = (options.seconds / tick).round() as u64;
    let progress = progress_bar(ticks);
    let mut frames = 0;
    for done in 0..=ticks {
        let is_due = options.every.is_some_and(|every| done >= (f64::from(frames) * every / tick).round() as u64);
        if is_due || done == ticks {
            simulation.finish_steps();
            let frame = options.every.map(|_| frames);
            if let Some(exporter) = &mut exporter {
                exporter.write(&mut simulation, frame, done == ticks)?;
            }
            if let Some(path) = &options.mesh {
                save_mesh(simulation.app.world_mut(), &frame_paths(path, frame, done == ticks))?;
            }
            if let Some(path) = &options.picture {
                picture::save(&mut simulation.app, &frame_paths(path, frame, done == ticks))?;
            }
            frames += 1;
        }
        if done < ticks {
            simulation.tick()?;
            progress.inc(1);
        }
    }
    progress.finish_and_clear();
    if let Some(path) = &options.save {
        SlushSnapshot::take(simulation.app.world_mut()).save(path).map_err(|error| error.to_string())?;
    }

    let summary = Summary::new(&mut simulation, setup_seconds);
    crate::print(&match options.json {
        true => serde_json::to_string(&summary).map_err(|error| error.to_string())?,
        false => summary.text(options),
    })
}

pub fn progress_bar(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent} %, {eta} left");
    ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// The paths to write one frame to: the numbered one if `frame` is given, and also the plain one for the last frame.
pub fn frame_paths(path: &Path, frame: Option<u32>, is_last: bool) -> Vec<PathBuf> {
    let (stem, extension) =
        (path.file_stem().unwrap_or_default().display(), path.extension().unwrap_or_default().display());
    let numbered = frame.map(|frame| path.with_file_name(format!("{stem}_{frame:04}.{extension}")));
    numbered.into_iter().chain(is_last.then(|| path.into())).collect()
}

impl Summary {
    fn new(simulation: &mut Simulation, setup_seconds: f64) -> Self {
        Self {
            report: Report::take(simulation.app.world_mut()),
            state_hash: simulation.state_hash(),
            // A snapshot that has taken no tick has no statistics yet.
            particles: match simulation.stats().particles {
                0 => simulation.app.world_mut().query::<&bevy_slush::Particle>().iter(simulation.app.world()).count(),
                count => count,
            },
            ticks: simulation.totals.ticks,
            slowed_ticks: simulation.totals.slowed_ticks,
            steps: simulation.totals.steps,
            simulated_seconds: simulation.simulated_seconds(),
            setup_seconds,
            wall_per_sim_second: simulation.wall_per_sim_second(),
            main_thread_ms: simulation.totals.main_thread_ms(),
            worst_tick_ms: simulation.totals.percentile_ms(1.0),
            mean_compression_percent: 100.0 * simulation.totals.mean_compression(),
            worst_compression_percent: 100.0 * simulation.totals.worst_compression,
            vector_path: simulation.stats().vector_path,
        }
    }

    fn text(&self, options: &Options) -> String {
        let Self {
            particles, ticks, steps, simulated_seconds, setup_seconds, wall_per_sim_second, vector_path, ..
        } = self;
        let (mean, worst) = (self.mean_compression_percent, self.worst_compression_percent);
        let mut lines = vec![
            format!("particles    {particles}"),
            format!("simulated    {simulated_seconds:.3} s in {ticks} ticks and {steps} steps"),
            format!(
                "speed        {wall_per_sim_second:.3} s per simulated second ({vector_path}), after {setup_seconds:.2} s of set-up"
            ),
            format!(
                "ticks        {:.2} ms on the game's thread, and {:.2} ms at worst",
                self.main_thread_ms, self.worst_tick_ms
            ),
            format!("compression  {mean:.3} % on average, {worst:.3} % at worst"),
            format!("state hash   {}", self.state_hash),
        ];
        lines.extend(self.report.lines());
        lines.extend(options.exports().chain(&options.save).map(|path| format!("wrote        {}", path.display())));
        lines.join("\n")
    }
}
