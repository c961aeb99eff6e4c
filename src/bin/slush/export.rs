//! Writes the particle files and liquid meshes of `slush run`, from the state of the simulation. It also has the checks
//! on output paths that the commands share.

use std::io::Write;
use std::path::{Path, PathBuf};

use bevy::prelude::World;
use bevy_slush::{LiquidMesh, MeshExport, ParticleExport};

use crate::Outcome;
use crate::draft::{AtomicFile, canonical_path};
use crate::run::frame_paths;
use crate::simulation::Simulation;

/// Writes the particles of each exported frame, in the format that the path's extension names.
pub struct Exporter {
    path: PathBuf,
    /// The open file if the format is CSV, in which all the frames go to one file.
    csv_file: Option<AtomicFile>,
}

impl Exporter {
    /// Checks the path, so that a file that cannot be written fails at once and not after a long run.
    pub fn new(path: &Path) -> Outcome<Self> {
        check_folder(path)?;
        let table = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("csv") => {
                let mut table = AtomicFile::new(path).map_err(path_error(path))?;
                writeln!(table.file, "{}", ParticleExport::CSV_HEADER).map_err(path_error(path))?;
                Some(table)
            }
            Some("ply" | "vtk" | "vtu") => None,
            _ => return Err(path_error(path)("particle files must end in .csv, .ply, .vtk or .vtu")),
        };
        Ok(Self { path: path.into(), csv_file: table })
    }

    /// Writes the particles as they are now. `frame` numbers the file, and `is_last` marks the final state.
    pub fn write(&mut self, simulation: &mut Simulation, frame: Option<u32>, is_last: bool) -> Outcome {
        let mut export = ParticleExport::take(simulation.app.world_mut());
        export.time = simulation.clock_seconds();
        match &mut self.csv_file {
            Some(table) => {
                let written = export.write_csv_rows(&mut table.file);
                written
                    .and_then(|()| self.csv_file.take_if(|_| is_last).map_or(Ok(()), AtomicFile::commit))
                    .map_err(path_error(&self.path))
            }
            None => (frame_paths(&self.path, frame, is_last).iter().try_for_each(|path| export.save(path)))
                .map_err(|error| error.to_string()),
        }
    }
}

/// Returns a function that makes an error message by putting the file's path before a cause.
pub fn path_error<E: std::fmt::Display>(path: &Path) -> impl Fn(E) -> String + '_ {
    move |cause| format!("{}: {cause}", path.display())
}

/// Fails if the folder that would hold the file does not exist.
pub fn check_folder(file: &Path) -> Outcome {
    let exists = file.parent().is_none_or(|folder| folder == "" || folder.is_dir());
    if exists { Ok(()) } else { Err(path_error(file)("its folder does not exist")) }
}

/// Refuses outputs that would replace one of the `inputs`, or each other.
pub fn check_outputs<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>, inputs: &[PathBuf]) -> Outcome {
    let mut targets = Vec::new();
    for (output, target) in outputs.into_iter().map(|output| (output, canonical_path(output))) {
        if target.is_file() && inputs.iter().any(|input| canonical_path(input) == target) {
            return Err(path_error(output)("this command reads that file, and will not write over it"));
        } else if targets.contains(&target) {
            return Err(path_error(output)("it is named twice, and one output would replace the other"));
        }
        targets.push(target);
    }
    Ok(())
}

/// Whether the path has one of these extensions, ignoring case.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|it| own.eq_ignore_ascii_case(it)))
}

/// Meshes the liquid, and writes the mesh to each of `paths`. It uses the meshing method of the scene's own
/// `LiquidMesh`, if there is one.
pub fn save_mesh(world: &mut World, paths: &[PathBuf]) -> Outcome {
    let method = world.query::<&LiquidMesh>().iter(world).next().map(|mesh| mesh.method).unwrap_or_default();
    let export = MeshExport::new(LiquidMesh::default().with_method(method).take(world));
    paths.iter().try_for_each(|path| export.save(path)).map_err(|error| error.to_string())
}
