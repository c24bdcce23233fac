//! With `std`: files that threads read at once, and that a save replaces whole or not at all.

use super::envelope::Content;
use super::writer::{Writer, write};
use crate::error::{Error, Result, ensure, error};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The cause comes first, since a long path may not fit the message.
fn failure(doing: &str, path: &Path, cause: io::Error) -> Error {
    error!(File, "{cause}, while {doing} {}", path.display())
}

pub(super) struct Opened(File, PathBuf);

impl Opened {
    /// The file, and its length.
    pub fn new(path: &Path) -> Result<(Self, u64)> {
        let failed = |cause| failure("opening", path, cause);
        // Opening a pipe would wait for good.
        ensure!(
            fs::metadata(path).map_err(failed)?.is_file(),
            File,
            "this is no plain file: {}",
            path.display()
        );
        let file = File::open(path).map_err(failed)?;
        let len = file.metadata().map_err(failed)?.len();
        Ok((Self(file, path.into()), len))
    }

    pub fn read(&self, at: u64, to: &mut [u8]) -> Result<()> {
        read_at(&self.0, at, to).map_err(|cause| failure("reading", &self.1, cause))
    }
}

#[cfg(unix)]
fn read_at(file: &File, at: u64, to: &mut [u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, to, at)
}

#[cfg(windows)]
fn read_at(file: &File, at: u64, to: &mut [u8]) -> io::Result<()> {
    let mut done = 0;
    while done < to.len() {
        match std::os::windows::fs::FileExt::seek_read(file, &mut to[done..], at + done as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => done += count,
        }
    }
    Ok(())
}

#[cfg(not(any(unix, windows)))]
fn read_at(_: &File, _: u64, _: &mut [u8]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// A new file beside `target`, under a name that no other writer has.
fn create_beside(target: &Path) -> io::Result<(File, PathBuf)> {
    let mut attempt = 0;
    loop {
        let path =
            target.with_file_name(std::format!(".ti-h2-{}-{attempt}.tmp", std::process::id()));
        match File::create_new(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => attempt += 1,
            created => return created.map(|file| (file, path)),
        }
    }
}

/// Writes what `records` lists to a file of its own, which then takes the place of `path`.
pub(crate) fn save_file(
    path: &Path,
    content: Content,
    records: &dyn Fn(&mut Writer),
) -> Result<()> {
    let failed = |cause| failure("saving to", path, cause);
    // A link keeps pointing to the file.
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let old = fs::metadata(&target).ok();
    ensure!(
        target.file_name().is_some() && old.as_ref().is_none_or(fs::Metadata::is_file),
        File,
        "this is no plain file: {}",
        path.display()
    );
    let (file, temporary) = create_beside(&target).map_err(failed)?;
    let fill = |mut file: File| {
        old.map_or(Ok(()), |old| file.set_permissions(old.permissions())).map_err(failed)?;
        write(content, records, &mut |bytes| file.write_all(bytes).map_err(failed))?;
        file.sync_all().map_err(failed)
    };
    fill(file).and_then(|()| fs::rename(&temporary, &target).map_err(failed)).inspect_err(|_| {
        // The first failure is the one to report.
        let _ = fs::remove_file(&temporary);
    })
}
