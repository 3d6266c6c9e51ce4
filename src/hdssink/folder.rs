// SPDX-License-Identifier: MPL-2.0

//! Publishes and removes a presentation's files.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::common::mux::MuxContext;
use crate::format::hds::packager::FileAction;

const BUFFER_LEN: usize = 256 << 10;

pub(super) struct Folder {
    path: PathBuf,
    /// Every file is written under this name and then renamed, so a kill leaves at most one
    /// behind, which the next run takes over.
    draft: PathBuf,
}

fn failure(verb: &str, path: &Path, error: &io::Error) -> gst::ErrorMessage {
    let kind = match error.kind() {
        io::ErrorKind::StorageFull => gst::ResourceError::NoSpaceLeft,
        _ => gst::ResourceError::Write,
    };
    gst::error_msg!(kind, ("Cannot {verb} {}: {error}", path.display()))
}

impl Folder {
    pub fn new(path: PathBuf, manifest: &str) -> Result<Self, gst::ErrorMessage> {
        fs::create_dir_all(&path).map_err(|error| failure("create the folder", &path, &error))?;
        Ok(Self {
            draft: path.join(format!(".{manifest}.part")),
            path,
        })
    }

    pub fn apply(
        &self,
        action: &FileAction,
        context: &MuxContext,
    ) -> Result<(), gst::ErrorMessage> {
        match action {
            FileAction::Publish(name, pieces) => {
                gst::debug!(context.category, obj = context.element, "Writing {name}");
                let path = self.path.join(name);
                self.publish(&path, pieces).map_err(|error| {
                    // An error from this would hide the one that matters.
                    let _ = fs::remove_file(&self.draft);
                    failure("write", &path, &error)
                })
            }
            FileAction::Remove(name) => {
                gst::debug!(context.category, obj = context.element, "Removing {name}");
                let path = self.path.join(name);
                match fs::remove_file(&path) {
                    Err(error) if error.kind() != io::ErrorKind::NotFound => {
                        Err(failure("remove", &path, &error))
                    }
                    _ => Ok(()),
                }
            }
        }
    }

    fn publish(&self, path: &Path, pieces: &[Bytes]) -> io::Result<()> {
        let mut file = BufWriter::with_capacity(BUFFER_LEN, File::create(&self.draft)?);
        pieces.iter().try_for_each(|piece| file.write_all(piece))?;
        drop(file.into_inner()?);
        fs::rename(&self.draft, path)
    }
}
