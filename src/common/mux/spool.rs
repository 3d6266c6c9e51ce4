// SPDX-License-Identifier: MPL-2.0

//! Keeps the media until its index has been written, in a file that has no name, and so cannot be
//! left behind.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use bytes::Bytes;

const BLOCK_LEN: usize = 1 << 20;

pub(super) struct Spool {
    directory: PathBuf,
    file: File,
    /// The bytes that are safely in the file.
    stored: u64,
    /// The bytes after those. When the disk is full they stay here, so that nothing is lost.
    tail: Vec<u8>,
    failed: bool,
    read: u64,
}

impl Spool {
    pub fn new(directory: PathBuf) -> Result<Self, gst::ErrorMessage> {
        let file = tempfile::tempfile_in(&directory).map_err(|error| {
            gst::error_msg!(
                gst::ResourceError::OpenWrite,
                (
                    "Cannot spool in {} ({}); set spool-directory to another place",
                    directory.display(),
                    error.kind()
                )
            )
        })?;
        Ok(Self {
            directory,
            file,
            stored: 0,
            tail: Vec::new(),
            failed: false,
            read: 0,
        })
    }

    /// Adds data. After the first error, which is the only one, all further data stays in memory.
    pub fn write(&mut self, data: &[u8]) -> Result<(), gst::ErrorMessage> {
        self.tail.extend_from_slice(data);
        if self.tail.len() >= BLOCK_LEN && !self.failed {
            if let Err(error) = self.file.write_all(&self.tail) {
                self.failed = true;
                let kind = match error.kind() {
                    io::ErrorKind::StorageFull => gst::ResourceError::NoSpaceLeft,
                    _ => gst::ResourceError::Write,
                };
                return Err(gst::error_msg!(
                    kind,
                    (
                        "Cannot write to the spool in {}: {error}",
                        self.directory.display()
                    )
                ));
            }
            self.stored += self.tail.len() as u64;
            self.tail.clear();
        }
        Ok(())
    }

    pub fn len(&self) -> u64 {
        self.stored + self.tail.len() as u64
    }

    /// Reads the next block, which is empty at the end.
    pub fn read(&mut self) -> Result<Bytes, gst::ErrorMessage> {
        let len = (self.stored - self.read).min(BLOCK_LEN as u64);
        if len == 0 {
            return Ok(std::mem::take(&mut self.tail).into());
        }
        let block = self.read_stored(len).map_err(|error| {
            let directory = self.directory.display();
            gst::error_msg!(
                gst::ResourceError::Read,
                ("Cannot read the spool in {directory}: {error}")
            )
        })?;
        self.read += len;
        Ok(block.into())
    }

    fn read_stored(&mut self, len: u64) -> io::Result<Vec<u8>> {
        let mut block = Vec::with_capacity(len as usize);
        self.file.seek(SeekFrom::Start(self.read))?;
        if (&self.file).take(len).read_to_end(&mut block)? < len as usize {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(block)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spool_that_cannot_be_written_loses_nothing() {
        gst::init().unwrap();
        let backing = tempfile::NamedTempFile::new().unwrap();
        let mut spool = Spool::new(std::env::temp_dir()).unwrap();
        spool.file = backing.reopen().unwrap();
        spool.write(&[1; BLOCK_LEN]).unwrap();
        spool.file = File::open(backing.path()).unwrap();
        assert!(spool.write(&[2; BLOCK_LEN]).is_err());
        spool.write(&[3]).unwrap();

        let blocks = std::iter::repeat_with(|| spool.read().unwrap());
        let blocks: Vec<_> = blocks.take_while(|block| !block.is_empty()).collect();
        assert!(blocks.concat() == [&[1; BLOCK_LEN][..], &[2; BLOCK_LEN], &[3]].concat());
    }
}
