// SPDX-License-Identifier: MPL-2.0

//! Keeps output in a hidden folder beside its final place until it is complete.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use tempfile::{TempDir, TempPath};

use super::reserve::Reservation;
use super::{Format, Output, Result};

pub struct Staging<'a> {
    output: &'a Output,
    /// Where the output goes, once symbolic links are followed.
    target: PathBuf,
    /// Is removed, with all that is in it, when dropped. Without it, the target is written directly.
    hidden: Option<TempDir>,
    /// GStreamer's name for the folder that is written in, and the descriptor that it may rest on.
    folder: String,
    _descriptor: Option<File>,
    /// Declared last, so that they are empty by the time that they are dropped.
    made: MadeFolders,
}

/// Folders that were made for the output, innermost first. They go again if they stay empty.
struct MadeFolders(Vec<PathBuf>);

impl Drop for MadeFolders {
    fn drop(&mut self) {
        self.0.iter().for_each(|folder| _ = fs::remove_dir(folder));
    }
}

fn already_exists(path: &Path) -> String {
    format!(
        "{} exists already: use --overwrite to replace it",
        path.display()
    )
}

impl<'a> Staging<'a> {
    pub fn new(output: &'a Output) -> Result<Self> {
        let path = &output.path;
        let cannot_write = |error| format!("Cannot write {}: {error}", path.display());
        if !output.overwrites && path.symlink_metadata().is_ok() {
            return Err(already_exists(path).into());
        }
        if output.is_several_files() && path.file_name().and_then(|name| name.to_str()).is_none() {
            return Err("The name of a manifest, or of a split output, must be valid UTF-8".into());
        }
        let is_direct = output.is_written_directly();
        let target = path
            .canonicalize()
            .ok()
            .filter(|_| !is_direct)
            .map_or_else(|| std::path::absolute(path), Ok)
            .map_err(cannot_write)?;
        let parent = target.parent().unwrap_or(&target);
        let made = MadeFolders(
            parent
                .ancestors()
                .take_while(|folder| !folder.exists())
                .map(Path::to_owned)
                .collect(),
        );
        let make_hidden = || {
            fs::create_dir_all(parent)
                .and_then(|()| TempDir::with_prefix_in(".flashmedia-", parent))
        };
        // Another job may remove the folder that it made, just after this one has found it there.
        let hidden = (!is_direct)
            .then(|| make_hidden().or_else(|_| make_hidden()))
            .transpose()
            .map_err(cannot_write)?;
        let folder = hidden.as_ref().map_or(parent, TempDir::path);
        // Properties hold UTF-8, so any other path is reached through a descriptor.
        let descriptor = folder
            .to_str()
            .is_none()
            .then(|| File::open(folder))
            .transpose()?;
        let folder = match &descriptor {
            Some(descriptor) => format!("/dev/fd/{}", descriptor.as_raw_fd()),
            None => folder.to_string_lossy().into_owned(),
        };
        Ok(Self {
            output,
            target,
            hidden,
            folder,
            _descriptor: descriptor,
            made,
        })
    }

    /// Gives a folder for temporary files on the output's disk, if there is one.
    pub fn folder(&self) -> Option<&str> {
        self.hidden.as_ref().map(|_| self.folder.as_str())
    }

    pub fn location(&self) -> String {
        match self.target.file_name() {
            Some(name) if self.hidden.is_none() || self.output.is_several_files() => {
                format!("{}/{}", self.folder, name.to_string_lossy())
            }
            _ => format!("{}/output", self.folder),
        }
    }

    /// Reserves disk space for an output of one file, which the sink has opened.
    pub fn reserve(&self, len: u64) -> Option<Reservation> {
        // Before it lets a file replace another, ext4 writes out only what had no reserved space.
        // A power cut could then cost both files.
        if self.target.exists() || self.output.is_several_files() {
            return None;
        }
        Reservation::new(&self.hidden.as_ref()?.path().join("output"), len)
    }

    /// Moves the files to their final names, and lists those that the user opens.
    pub fn publish(mut self) -> Result<Vec<PathBuf>> {
        let mut outputs = vec![self.output.path.clone()];
        let Some(hidden) = &self.hidden else {
            return Ok(outputs);
        };
        let mut moves = vec![(hidden.path().join("output"), self.target.clone())];
        if self.output.is_several_files() {
            let mut names = fs::read_dir(hidden.path())?
                .map(|entry| Ok(entry?.file_name()))
                .collect::<Result<Vec<_>>>()?;
            // A manifest comes last, after all that it lists. Parts come by number.
            names.sort_by_key(|name| {
                (
                    Some(name.as_os_str()) == self.target.file_name(),
                    name.len(),
                    name.clone(),
                )
            });
            moves = names
                .iter()
                .map(|name| (hidden.path().join(name), self.target.with_file_name(name)))
                .collect();
            if self.output.format != Format::Hds {
                outputs = names
                    .iter()
                    .map(|name| self.output.path.with_file_name(name))
                    .collect();
            }
        }
        let overwrites = self.output.overwrites;
        if let Some((_, taken)) = moves
            .iter()
            .find(|(_, to)| !overwrites && to.symlink_metadata().is_ok())
        {
            return Err(already_exists(taken).into());
        }
        for (from, to) in moves {
            let from = TempPath::try_from_path(from)?;
            let moved = if overwrites {
                from.persist(&to)
            } else {
                from.persist_noclobber(&to)
            };
            moved.map_err(|failure| format!("Cannot write {}: {}", to.display(), failure.error))?;
        }
        self.made.0.clear();
        Ok(outputs)
    }
}

impl Output {
    /// Tells whether the output is written under its final name, and not in a hidden folder.
    pub fn is_written_directly(&self) -> bool {
        // A device or a pipe must not be replaced by a file.
        self.keeps_partial
            || self
                .path
                .metadata()
                .is_ok_and(|metadata| !metadata.is_file())
    }

    fn is_several_files(&self) -> bool {
        self.format == Format::Hds || self.splits_on_change
    }
}
