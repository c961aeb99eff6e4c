//! The particle files of `slush run`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use bevy_slush::ParticleExport;

use crate::Outcome;
use crate::run::frame_paths;
use crate::simulation::Simulation;

pub struct Exporter {
    path: PathBuf,
    /// All frames go to the one file if it is CSV.
    table: Option<BufWriter<File>>,
}

impl Exporter {
    /// Fails at once on a file that cannot be written, and not after a long run.
    pub fn new(path: &Path) -> Outcome<Self> {
        let table = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("csv") => {
                let mut table = BufWriter::new(File::create(path).map_err(blame(path))?);
                writeln!(table, "{}", ParticleExport::CSV_HEADER).map_err(blame(path))?;
                Some(table)
            }
            Some("ply" | "vtk" | "vtu") => None,
            _ => return Err(blame(path)("particle files must end in .csv, .ply, .vtk or .vtu")),
        };
        check_folder(path).map(|()| Self { path: path.into(), table })
    }

    pub fn write(&mut self, simulation: &mut Simulation, frame: Option<u32>, is_last: bool) -> Outcome {
        let mut export = ParticleExport::take(simulation.app.world_mut());
        export.time = simulation.clock();
        match &mut self.table {
            Some(table) => export.write_csv_rows(table).map_err(blame(&self.path)),
            None => (frame_paths(&self.path, frame, is_last).iter().try_for_each(|path| export.save(path)))
                .map_err(|error| error.to_string()),
        }
    }
}

/// Puts a file's name before a cause.
pub fn blame<E: std::fmt::Display>(path: &Path) -> impl Fn(E) -> String + '_ {
    move |cause| format!("{}: {cause}", path.display())
}

pub fn check_folder(file: &Path) -> Outcome {
    let exists = file.parent().is_none_or(|folder| folder == "" || folder.is_dir());
    if exists { Ok(()) } else { Err(blame(file)("its folder does not exist")) }
}
