//! Writing files so that a failure, such as a full disk, leaves an older one intact.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

/// A file beside the one that it is to become. It is removed if it is dropped.
pub struct AtomicFile {
    file: NamedTempFile,
    destination: PathBuf,
}

impl AtomicFile {
    pub fn new(path: &Path) -> io::Result<Self> {
        let (destination, permissions) = match fs::metadata(path) {
            Ok(existing) => (fs::canonicalize(path)?, existing.permissions()),
            Err(_) => (std::path::absolute(path)?, Permissions::from_mode(0o666)),
        };
        let mut builder = tempfile::Builder::new();
        builder.prefix("vkflinger-").suffix(".part").permissions(permissions);
        // Its name would only confuse the message.
        let file = builder
            .tempfile_in(destination.parent().unwrap_or(&destination))
            .map_err(|error| error.kind())?;
        Ok(Self { file, destination })
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    pub fn finish(self) -> io::Result<()> {
        // Some file systems find out only now that they have no room.
        self.file().sync_all()?;
        self.file.persist(&self.destination).map(drop).map_err(|failure| failure.error)
    }

    /// Leaves it under its own name, and returns that.
    pub fn keep(self) -> io::Result<PathBuf> {
        Ok(self.file.keep()?.1)
    }
}

/// Writes a file whole or not at all. `-` is standard output.
pub fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if path == Path::new("-") {
        return io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
    } else if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        return fs::write(path, bytes);
    }
    let replacement = AtomicFile::new(path)?;
    replacement.file().write_all(bytes)?;
    replacement.finish()
}
