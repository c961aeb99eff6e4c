//! The `slush` program, which plays, runs, bakes and measures scenes through the plugin's public API alone.
//!
//! This file reads the command line and runs the command. The exit status is 0, or 2 with one message on standard
//! error.

mod backdrop;
mod bake;
mod bench;
mod bench_level;
mod bench_scenes;
mod bench_surfaces;
mod draft;
mod dropping;
mod export;
mod gallery;
mod orbit;
mod picture;
mod report;
mod run;
mod simulation;
mod stage;
mod window;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// The allocator, which tracks the heap's peak size so that the benchmarks can report memory.
#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// A result whose error is one message for the user.
type Outcome<T = ()> = Result<T, String>;

/// Liquids and soft solids for Bevy games. With no command it opens the gallery.
#[derive(Parser)]
#[command(name = "slush", version)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Prints the built-in scenes
    List,
    /// Plays a scene in a window, and reloads it when its file changes
    Play {
        /// A built-in name, a scene file, a snapshot, or a mesh file to drop into the opening scene
        scene: PathBuf,
    },
    /// Simulates a scene with no window and prints a summary
    Run(run::Options),
    /// Makes a light, textured mesh of a scan or of what is splatted in a scene, or a distance field of a mesh
    Bake(bake::Options),
    /// Measures the benchmark scenes and prints a table
    Bench(bench::Options),
}

fn main() -> ExitCode {
    // Bevy panics when a display or a graphics driver fails to start, so a panic is reported like any other error.
    std::panic::set_hook(Box::new(|failure| {
        eprintln!("slush: cannot go on: {}", failure.payload_as_str().unwrap_or("an unknown failure"));
        std::process::exit(2);
    }));
    let outcome = match Arguments::parse().command {
        None => open_gallery(),
        Some(Command::List) => gallery::list().and_then(|list| print(&list)),
        Some(Command::Play { scene }) => window::play(scene),
        Some(Command::Run(options)) => run::run(&options),
        Some(Command::Bake(options)) => bake::bake(&options),
        Some(Command::Bench(options)) => bench::bench(&options),
    };
    outcome.inspect_err(|message| eprintln!("slush: {message}")).map_or(ExitCode::from(2), |()| ExitCode::SUCCESS)
}

/// Plays the opening scene. With no display it runs that scene instead, and writes `slush.png` if it can render.
fn open_gallery() -> Outcome {
    if window::has_display() {
        return window::play(gallery::DEFAULT_SCENE.into());
    }
    eprintln!("slush: there is no display, so this is `slush run {}`", gallery::DEFAULT_SCENE);
    let mut options = run::Options::parse_from(["run", gallery::DEFAULT_SCENE]);
    options.picture = picture::has_adapter().then(|| "slush.png".into());
    run::run(&options)
}

/// Prints a line to standard output. A broken pipe, from a reader such as `head` that has had enough, is not an error.
fn print(text: &str) -> Outcome {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(format!("standard output: {error}")),
        _ => Ok(()),
    }
}
