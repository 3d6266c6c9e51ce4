// SPDX-License-Identifier: MPL-2.0

//! Reserves disk space for a file that is being written.
//!
//! Finding space for each block as it comes is a fifth of what ext4 spends on a copy. Reserved
//! space also keeps a file in one piece while other jobs write beside it.

use std::fs::File;
use std::io;
use std::path::Path;

/// For a shorter file, reserving costs more than it saves.
const MIN_LEN: u64 = 8 << 20;

/// Gives back the space that the file has not used, when dropped. The writer must be done by then.
pub struct Reservation(File);

impl Reservation {
    /// Reserves `len` bytes without changing the file's length, if the file system can.
    pub fn new(path: &Path, len: u64) -> Option<Self> {
        if len < MIN_LEN {
            return None;
        }
        let file = File::options().write(true).open(path).ok()?;
        // A reservation that fails may still take what is free, which other jobs need.
        if free_space(&file).ok()? < len.saturating_mul(2) {
            return None;
        }
        // The file is written all the same if this fails.
        let _ = allocate(&file, len);
        Some(Self(file))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        // A failure only wastes the space.
        let _ = (self.0.metadata()).and_then(|metadata| self.0.set_len(metadata.len()));
    }
}

fn free_space(file: &File) -> io::Result<u64> {
    let disk = rustix::fs::fstatvfs(file)?;
    Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(target_os = "linux")]
fn allocate(file: &File, len: u64) -> io::Result<()> {
    use rustix::fs::{FallocateFlags, fallocate};
    Ok(fallocate(file, FallocateFlags::KEEP_SIZE, 0, len)?)
}

#[cfg(not(target_os = "linux"))]
fn allocate(_file: &File, _len: u64) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
