//! `slush bake`: turns splats into a textured mesh, or a mesh into a signed distance field.
//!
//! For a textured mesh it reads a PLY scan, a scene or a snapshot, and writes a `.glb` or `.gltf` file. For a distance
//! field it reads a mesh file, and writes a `.field` file.

use std::path::{Path, PathBuf};

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{BakeSettings, BakedMesh};
use clap::Parser;
use indicatif::ProgressBar;

use crate::export::{check_folder, check_outputs, has_extension, path_error};
use crate::run::progress_bar;
use crate::simulation::{Simulation, headless_app};
use crate::{Outcome, gallery, print};

#[derive(Parser)]
pub struct Options {
    /// A PLY scan, a scene or a snapshot; for a distance field, any mesh file
    input: PathBuf,
    /// A .glb or .gltf file for a mesh with colour and normal maps, or a .field file for a distance field
    output: PathBuf,
    /// The name of the scene's entry to bake [default: all that has surfels]
    #[arg(long, value_name = "NAME")]
    object: Option<String>,
    /// Simulated time to let the scene run first
    #[arg(long, value_name = "S", default_value_t = 0.0, value_parser = crate::run::parse_seconds, allow_negative_numbers = true)]
    seconds: f64,
    /// How far the shape may stray, as a share of its longest side
    #[arg(long, value_name = "SHARE", default_value_t = BakeSettings::default().shape_error)]
    shape_error: f32,
    /// The error of the colours, from 0 to 1
    #[arg(long, value_name = "ERROR", default_value_t = BakeSettings::default().texture_error)]
    texture_error: f32,
}

/// Bakes what the output's extension asks for, and prints a summary.
pub fn bake(options: &Options) -> Outcome {
    check_folder(&options.output)?;
    let summary = match () {
        () if has_extension(&options.output, &["field"]) => bake_field(options),
        () if has_extension(&options.output, &["glb", "gltf"]) => bake_mesh(options),
        () => Err(path_error(&options.output)("what is baked must end in .glb, .gltf or .field")),
    };
    print(&format!("{}\nwrote {}", summary?, options.output.display()))
}

/// Loads a file as the only entry of a scene would. `entry` is that entry's text, with `PATH` in place of the file's
/// name.
fn single_entry_scene(entry: &str, file: &Path) -> Outcome<Simulation> {
    let name = file.to_str().ok_or_else(|| path_error(file)("its name is not Unicode"))?;
    let text = format!("(version: 1, spacing: 1, {})", entry.replace("PATH", &format!("{name:?}")));
    let scene =
        SlushScene::read(
            "bake",
            |path| if path == "bake" { Ok(text.clone().into()) } else { gallery::read_file(path) },
        );
    let scene = scene
        .map_err(|error| error.to_string().split_once("\": ").map_or_else(|| error.to_string(), |it| it.1.into()))?;
    Simulation::new(headless_app(), name.into(), scene, 0)
}

/// Bakes and saves the distance field of a mesh file, and returns the summary.
fn bake_field(options: &Options) -> Outcome<String> {
    let mut simulation = single_entry_scene("drains: [(shape: Mesh(path: PATH))]", &options.input)?;
    let world = simulation.app.world_mut();
    let shape = world.query::<&ParticleDrain>().single(world).map_err(path_error(&options.input))?.shape.clone();
    let ParticleShape::Triangles(triangles) = &shape else { return Err(path_error(&options.input)("it is no mesh")) };
    let (min, max) =
        triangles.as_flattened().iter().fold((Vec3::MAX, Vec3::MIN), |(min, max), &it| (min.min(it), max.max(it)));
    let (tolerance, spinner) = (options.shape_error * (max - min).max_element(), ProgressBar::new_spinner());
    spinner.enable_steady_tick(std::time::Duration::from_millis(100));
    let field = DistanceField::bake(shape, tolerance);
    spinner.finish_and_clear();
    let field = field.map_err(path_error(&options.input))?;
    field.save(&options.output).map_err(|error| error.to_string())?;
    Ok(format!("{} bytes, to within {tolerance} m", field.size_in_bytes()))
}

/// Runs the input for the time that was asked for, bakes and saves its splats as a mesh, and returns the summary.
fn bake_mesh(options: &Options) -> Outcome<String> {
    let mut simulation = match has_extension(&options.input, &["ply"]) {
        true => single_entry_scene("clouds: [(path: PATH)]", &options.input)?,
        false => {
            let mut inputs = Vec::new();
            let scene = gallery::load(&options.input, &mut inputs)?;
            check_outputs([&options.output], &inputs)?;
            Simulation::new(headless_app(), options.input.display().to_string(), scene, 0)?
        }
    };
    let ticks = (options.seconds / simulation.tick_length()).round() as u64;
    let bar = progress_bar(ticks);
    (0..ticks).try_for_each(|_| simulation.tick().inspect(|()| bar.inc(1)))?;
    bar.finish_and_clear();
    let world = simulation.app.world_mut();
    let mut named = world.query::<(Entity, &Name, Option<&ChildOf>)>();
    let entity = match &options.object {
        Some(wanted) => {
            named.iter(world).find(|it| it.1.as_str() == wanted).map(|it| it.0).ok_or(format!("it has no \"{wanted}\""))
        }
        None => named.iter(world).find_map(|it| it.2.map(ChildOf::parent)).ok_or("it is empty".into()),
    };
    let cloud = PointCloud::from_splats(world, entity.map_err(path_error(&options.input))?)
        .map_err(path_error(&options.input))?;
    let (bar, mut settings) = (progress_bar(1000), BakeSettings::default());
    (settings.shape_error, settings.texture_error) = (options.shape_error, options.texture_error);
    let baked = BakedMesh::new(&cloud, settings, |share| bar.set_position((1000.0 * share) as u64));
    bar.finish_and_clear();
    let baked = baked.map_err(path_error(&options.input))?;
    baked.save(&options.output).map_err(|error| error.to_string())?;
    Ok(describe(&cloud, &baked))
}

/// Summarises a baked mesh in one line.
pub fn describe(cloud: &PointCloud, baked: &BakedMesh) -> String {
    let (points, triangles, UVec2 { x, y }) =
        (cloud.points().len(), baked.mesh.count_vertices() / 3, baked.colors.size());
    format!(
        "{points} points became {triangles} triangles, with maps of {x}x{y} that are {:.1} % used",
        100.0 * baked.atlas_use
    )
}
