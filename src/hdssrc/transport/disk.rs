// SPDX-License-Identifier: MPL-2.0

//! Reads presentations from the disk, whether each fragment is a file or they are in Adobe's
//! origin layout.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

use crate::format::boxes::BoxHeader;
use crate::format::hds::client::origin_layout::{self, FragmentName};
use crate::format::hds::client::{Fault, FaultKind, FetchMode, FetchRequest, FetchResponse};

/// The length of a box header with a 64-bit size.
const MAX_BOX_HEADER_LEN: u64 = 16;

pub(super) fn read(request: &FetchRequest) -> Result<FetchResponse, Fault> {
    let not_local = |()| Fault::new(FaultKind::NotFound, "it is not a path on this machine");
    let path = request.url.to_file_path().map_err(not_local)?;
    let (body, total_size) = match request.mode {
        FetchMode::From(offset) => {
            let (mut file, size) = open(&path)?;
            (
                read_at(&mut file, offset, request.limit as u64)?,
                Some(size),
            )
        }
        FetchMode::Whole | FetchMode::Fresh => match read_whole(&path, request.limit) {
            Err(fault) if fault.kind == FaultKind::NotFound => (
                read_archived(&path, request.limit).unwrap_or(Err(fault))?,
                None,
            ),
            whole => (whole?, None),
        },
    };
    Ok(FetchResponse {
        url: request.url.clone(),
        body: body.into(),
        total_size,
    })
}

fn fault(error: io::Error) -> Fault {
    let kind = match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => FaultKind::NotFound,
        ErrorKind::PermissionDenied => FaultKind::NotAuthorized,
        _ => FaultKind::Refused,
    };
    Fault::new(kind, error)
}

/// Opens a regular file and returns its size. Pipes and devices are refused, as they may block.
fn open(path: &Path) -> Result<(File, u64), Fault> {
    let metadata = path.metadata().map_err(fault)?;
    if !metadata.is_file() {
        return Err(Fault::new(FaultKind::Refused, "it is not a regular file"));
    }
    Ok((File::open(path).map_err(fault)?, metadata.len()))
}

/// Reads `len` bytes at `offset`, or fewer at the end of the file.
fn read_at(file: &mut File, offset: u64, len: u64) -> Result<Vec<u8>, Fault> {
    let mut data = Vec::with_capacity(len as usize);
    file.seek(SeekFrom::Start(offset))
        .and_then(|_| file.take(len).read_to_end(&mut data))
        .map_err(fault)?;
    Ok(data)
}

fn read_whole(path: &Path, limit: usize) -> Result<Vec<u8>, Fault> {
    let (mut file, size) = open(path)?;
    if size > limit as u64 {
        return Err(Fault::too_large(limit));
    }
    read_at(&mut file, 0, size)
}

/// Reads a fragment out of its `.f4f` segment. Returns `None` if there is no such segment file.
fn read_archived(path: &Path, limit: usize) -> Option<Result<Vec<u8>, Fault>> {
    let name = FragmentName::parse(path.file_name()?.to_str()?)?;
    let [segment, index] =
        ["f4f", "f4x"].map(|extension| path.with_file_name(format!("{}.{extension}", name.stem)));
    segment.exists().then(|| {
        let in_index = |fault: Fault| fault.context(format!("its index {}.f4x", name.stem));
        let index = read_whole(&index, origin_layout::MAX_INDEX_SIZE).map_err(in_index)?;
        let start = name
            .offset(&index)
            .ok_or_else(|| in_index(Fault::new(FaultKind::NotFound, "it is not listed there")))?;

        let (mut file, size) = open(&segment)?;
        let mut end = start.min(size);
        while let Ok(header) = BoxHeader::parse(&read_at(&mut file, end, MAX_BOX_HEADER_LEN)?)
            && (end == start || origin_layout::continues_fragment(&header))
        {
            end = header
                .size
                .map_or(size, |len| end.saturating_add(len).min(size));
            if end - start > limit as u64 {
                return Err(Fault::too_large(limit));
            }
        }
        read_at(&mut file, start, end.saturating_sub(start))
    })
}
