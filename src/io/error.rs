//! The error type of all file formats, and the atomic write that every `save` function uses.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The reason why a file cannot be read or written. It is displayed as `file:line: cause`.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{}{}: {cause}", path.display(), line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct SlushFileError {
    pub(crate) path: PathBuf,
    /// The line of the error in a text file, counted from 1, if it is known.
    pub(crate) line: Option<usize>,
    pub(crate) cause: String,
}

impl SlushFileError {
    /// Creates an error that has no line number.
    pub(crate) fn new(path: &Path, cause: impl Display) -> Self {
        Self { path: path.into(), line: None, cause: cause.to_string() }
    }
}

/// Writes a temporary file beside `path`, and renames it over `path` with the old file's permissions.
///
/// After any failure, even a crash, the path holds either its old file or all of the new one.
pub(super) fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), SlushFileError> {
    // Symbolic links are resolved first, since renaming would replace the link and not the file behind it.
    let target = path.canonicalize().unwrap_or_else(|_| path.into());
    let folder = target.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
    let old = target.metadata().ok();
    if !folder.is_dir() {
        return Err(SlushFileError::new(path, "its folder does not exist"));
    } else if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(SlushFileError::new(path, "it is there already, and is not a plain file"));
    }
    let write = || {
        let mut temporary =
            tempfile::Builder::new().prefix(".slush").make_in(folder, |it| std::fs::File::create_new(it))?;
        temporary.write_all(bytes)?;
        old.map_or(Ok(()), |old| temporary.as_file().set_permissions(old.permissions()))?;
        temporary.as_file().sync_all()?;
        temporary.persist(&target).map(drop).map_err(|failure| failure.error)
    };
    write().map_err(|cause| SlushFileError::new(path, cause))
}
