//! Writes output files atomically. The data goes to a temporary file in the target's folder, which replaces the old
//! file only once it is complete.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// A temporary file that is being written beside its target. Dropping it leaves the target as it was.
pub struct AtomicFile {
    pub file: BufWriter<File>,
    /// The paths of the temporary file and of the target. It is `None` for a pipe or a device, which has no old
    /// contents and is written to directly.
    paths: Option<(TempPath, PathBuf)>,
}

impl AtomicFile {
    /// Opens a temporary file for the target at `path`. It takes the permissions of the old file, if there is one.
    pub fn new(path: &Path) -> io::Result<Self> {
        let (target, old) = (canonical_path(path), fs::metadata(path).ok());
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Ok(Self { file: BufWriter::new(File::create(path)?), paths: None });
        }
        let folder = target.parent().unwrap_or(Path::new("."));
        let (file, own) =
            tempfile::Builder::new().prefix(".slush").make_in(folder, |it| File::create_new(it))?.into_parts();
        old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
        Ok(Self { file: BufWriter::new(file), paths: Some((own, target)) })
    }

    /// Flushes the data to disk, and renames the temporary file to the target.
    pub fn commit(mut self) -> io::Result<()> {
        self.file.flush()?;
        let Some((own, target)) = self.paths else { return Ok(()) };
        self.file.get_ref().sync_all()?;
        drop(self.file);
        Ok(own.persist(target)?)
    }
}

/// The canonical path of the file that `path` leads to, whether or not that file exists yet.
pub fn canonical_path(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
        Some(folder.canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.into())
}
