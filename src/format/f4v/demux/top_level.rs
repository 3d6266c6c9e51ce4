// SPDX-License-Identifier: MPL-2.0

//! Steps from one top-level box to the next, and finds the next fragment after damage.

use std::ops::Range;

use memchr::memmem;

use super::DemuxStop;
use super::event::EventQueue;
use super::input::BlockCache;
use super::problem::F4vProblem;
use crate::format::FourCc;
use crate::format::boxes::{BoxError, BoxHeader};

/// A box header with a 64-bit size, or a `moof` header and that of its `mfhd`.
pub(super) const LONG_HEADER_LEN: u64 = 16;
/// How every `moof` goes on after its type.
const FRAGMENT_HEADER: &[u8] = b"\0\0\0\x10mfhd";
const SEARCH_LEN: u64 = 4096;

/// Where a box is.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct BoxPlace {
    pub kind: FourCc,
    pub start: u64,
    /// It ends at `u64::MAX` if the box runs to the end of the file.
    pub body: Range<u64>,
    /// It is a `moof` that a recording had yet to reveal, and is stored as `free`.
    pub hidden: bool,
}

impl BoxPlace {
    pub fn body_len(&self) -> u64 {
        self.body.end - self.body.start
    }
}

/// What stands where a box is due.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Found {
    Box(BoxPlace),
    Garbage,
    /// The file ends inside the header, or before it.
    Cut,
    End,
}

pub(super) fn box_at(input: &BlockCache<impl AsRef<[u8]>>, start: u64) -> Result<Found, DemuxStop> {
    let data = input.read(start..start.saturating_add(LONG_HEADER_LEN))?;
    let header = match BoxHeader::parse(&data) {
        Ok(header) => header,
        Err(BoxError::HeaderCut) if start == u64::MAX || input.size == Some(start) => {
            return Ok(Found::End);
        }
        Err(BoxError::HeaderCut) => return Ok(Found::Cut),
        Err(_) => return Ok(Found::Garbage),
    };
    if !header
        .kind
        .0
        .iter()
        .all(|byte| matches!(byte, b' '..=b'~' | 0xa9))
    {
        return Ok(Found::Garbage);
    }
    if header.size.is_none() && header.kind.0 == *b"moof" {
        return Ok(Found::Garbage);
    }
    let hidden = header.kind.0 == *b"free"
        && header.size > Some(LONG_HEADER_LEN)
        && data[header.len..] == *FRAGMENT_HEADER;
    let end = header
        .size
        .map_or(u64::MAX, |size| start.saturating_add(size));
    Ok(Found::Box(BoxPlace {
        kind: if hidden {
            FourCc(*b"moof")
        } else {
            header.kind
        },
        start,
        body: start + header.len as u64..end,
        hidden,
    }))
}

/// Walks the boxes of a fragmented file.
#[derive(Debug, Clone)]
pub(super) struct TopLevelWalker {
    pub position: u64,
    /// While it searches for a `moof`: where the search began, and what to report if none comes.
    search: Option<(u64, F4vProblem)>,
}

impl TopLevelWalker {
    pub fn at(position: u64) -> Self {
        Self {
            position,
            search: None,
        }
    }

    /// Gives the next box, or `None` at the end of the file.
    pub fn peek(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<Option<BoxPlace>, DemuxStop> {
        loop {
            self.search_for_fragment(input, events)?;
            match box_at(input, self.position)? {
                Found::Box(place) => return Ok(Some(place)),
                Found::Garbage => {
                    self.search = Some((self.position, F4vProblem::Garbage));
                    self.position += 1;
                }
                Found::Cut => {
                    let end = input.size.unwrap_or(self.position);
                    events.report(F4vProblem::CutShort, end..end);
                    return Ok(None);
                }
                Found::End => return Ok(None),
            }
        }
    }

    /// Moves past a box. One that overruns the file is cut short, unless fragments follow in it.
    pub fn pass(&mut self, place: &BoxPlace, file_size: Option<u64>) {
        let runs_to_end = place.body.end == u64::MAX;
        if !runs_to_end && file_size.is_some_and(|size| place.body.end > size) {
            self.search = Some((place.start, F4vProblem::CutShort));
            self.position = place.body.start;
        } else {
            self.position = place.body.end;
        }
    }

    fn search_for_fragment(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        while let Some((from, at_end)) = self.search.clone() {
            let data = input.read(self.position..self.position.saturating_add(SEARCH_LEN))?;
            let mut hits = memmem::find_iter(&data, FRAGMENT_HEADER);
            if let Some(hit) = hits.find(|&hit| hit >= 8 && data[..hit].ends_with(b"moof")) {
                self.position += hit as u64 - 8;
                events.report(F4vProblem::Garbage, from..self.position);
            } else if (data.len() as u64) < SEARCH_LEN {
                self.position += data.len() as u64;
                let start = if at_end == F4vProblem::CutShort {
                    self.position
                } else {
                    from
                };
                events.report(at_end, start..self.position);
            } else {
                self.position += SEARCH_LEN - LONG_HEADER_LEN;
                continue;
            }
            self.search = None;
        }
        Ok(())
    }
}
