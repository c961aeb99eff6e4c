//! What all kinds of file share: their error, and how they are written.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};

/// Why a file cannot be read or written. It reads `file:line: cause`.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{}{}: {cause}", path.display(), line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct SlushFileError {
    pub(crate) path: PathBuf,
    pub(crate) line: Option<usize>,
    pub(crate) cause: String,
}

impl SlushFileError {
    pub(crate) fn new(path: &Path, cause: impl Display) -> Self {
        Self { path: path.into(), line: None, cause: cause.to_string() }
    }
}

/// Whatever goes wrong, a crash included, the path holds either its old file or all of the new one.
pub(super) fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), SlushFileError> {
    // Renaming would replace a link, and not the file behind it.
    let target = path.canonicalize().unwrap_or_else(|_| path.into());
    let folder = target.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
    let old = target.metadata().ok();
    if !folder.is_dir() {
        return Err(SlushFileError::new(path, "its folder does not exist"));
    } else if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(SlushFileError::new(path, "it is there already, and is not a plain file"));
    }
    let write = || {
        let mut draft =
            tempfile::Builder::new().prefix(".slush").make_in(folder, |it| std::fs::File::create_new(it))?;
        draft.write_all(bytes)?;
        old.map_or(Ok(()), |old| draft.as_file().set_permissions(old.permissions()))?;
        draft.as_file().sync_all()?;
        draft.persist(&target).map(drop).map_err(|failure| failure.error)
    };
    write().map_err(|cause| SlushFileError::new(path, cause))
}
