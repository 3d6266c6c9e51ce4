// SPDX-License-Identifier: MPL-2.0

//! Reads `moov` piece by piece, so that it is never in memory as a whole.
//!
//! The rows of the sample tables go into a [`CompactTable`]. All else is copied into a skeleton,
//! in which the tables are empty, for the ordinary box parsers.

use std::ops::Range;

use bytes::BufMut;

use super::DemuxStop;
use super::event::EventQueue;
use super::input::BlockCache;
use super::problem::F4vProblem;
use super::table::{CompactTable, TableKind};
use super::top_level::{BoxPlace, Found, box_at};
use crate::format::boxes::write_box;

pub(super) const MAX_TRACKS: usize = 64;
/// The most that is read of metadata, and of `moov` apart from its sample tables.
pub(super) const MAX_METADATA_LEN: u64 = 64 << 20;
/// The containers on the way from `moov` to the tables.
const PATH: [&[u8; 4]; 4] = [b"trak", b"mdia", b"minf", b"stbl"];
const ROWS_AT_ONCE: u64 = 4096;

/// One `trak`.
#[derive(Debug)]
pub(super) struct TrackParts {
    pub place: Range<u64>,
    /// The body of the box, with empty tables.
    pub skeleton: Vec<u8>,
    pub table: CompactTable,
}

#[derive(Debug)]
struct OpenContainer {
    place: Range<u64>,
    /// Where its header is in the skeleton.
    header: usize,
}

#[derive(Debug)]
pub(super) struct MoovReader {
    pub position: u64,
    end: u64,
    /// The body of `moov` without its tracks, followed by the track that is being read.
    pub skeleton: Vec<u8>,
    pub tracks: Vec<TrackParts>,
    copied_len: u64,
    open: Vec<OpenContainer>,
    table: CompactTable,
    /// The tables that the open track has had. Only the first of each kind counts.
    seen: Vec<TableKind>,
    /// The table that is being read, where its rows end, and where its box does.
    rows: Option<(TableKind, u64, u64)>,
}

impl MoovReader {
    pub fn new(moov: &BoxPlace) -> Self {
        Self {
            position: moov.body.start,
            end: moov.body.end,
            skeleton: Vec::new(),
            tracks: Vec::new(),
            copied_len: 0,
            open: Vec::new(),
            table: CompactTable::default(),
            seen: Vec::new(),
            rows: None,
        }
    }

    /// Reads to the end of the box. A track that the end of the file cuts is left out.
    pub fn read(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        loop {
            self.read_rows(input)?;
            let end = self.open.last().map_or(self.end, |parent| parent.place.end);
            // Some writers close a container with four zero bytes.
            let found = match end.saturating_sub(self.position) {
                ..8 => Found::Garbage,
                _ => box_at(input, self.position)?,
            };
            match found {
                Found::Box(mut child) if child.body.start <= end => {
                    child.body.end = child.body.end.min(end);
                    self.read_child(&child, input, events)?;
                }
                Found::End if self.end == u64::MAX && self.open.is_empty() => return Ok(()),
                Found::Cut | Found::End => {
                    let size = input.size.unwrap_or(self.position);
                    events.report(F4vProblem::CutShort, size..size);
                    if let Some(track) = self.open.first() {
                        self.skeleton.truncate(track.header);
                    }
                    return Ok(());
                }
                Found::Box(_) | Found::Garbage => {
                    if end - self.position.min(end) >= 8 && self.open.is_empty() {
                        events.report(F4vProblem::Garbage, self.position..end);
                    }
                    self.position = end;
                    match self.open.pop() {
                        Some(container) => self.close(container),
                        None => return Ok(()),
                    }
                }
            }
        }
    }

    fn read_child(
        &mut self,
        child: &BoxPlace,
        input: &BlockCache<impl AsRef<[u8]>>,
        events: &mut EventQueue,
    ) -> Result<(), DemuxStop> {
        let place = child.start..child.body.end;
        let is_container = PATH.get(self.open.len()) == Some(&&child.kind.0);
        if is_container && self.tracks.len() == MAX_TRACKS {
            events.report(F4vProblem::TooManyTracks, place);
        } else if is_container {
            let header = self.skeleton.len();
            self.open.push(OpenContainer { place, header });
            self.skeleton.put_u32(0);
            self.skeleton.put_slice(&child.kind.0);
            self.position = child.body.start;
            return Ok(());
        } else if let Some(kind) = TableKind::of(child.kind)
            && self.open.len() == PATH.len()
        {
            return self.begin_table(kind, child, input);
        } else if matches!(&child.kind.0, b"free" | b"skip" | b"sdtp" | b"sbgp") {
            // These may be large, and nothing here needs them.
        } else if child.body_len() > MAX_METADATA_LEN.saturating_sub(self.copied_len) {
            events.report(
                F4vProblem::TooLarge("a box in 'moov'", MAX_METADATA_LEN >> 20),
                place,
            );
        } else {
            let body = input.read(child.body.clone())?;
            self.copied_len += place.end - place.start;
            write_box(&mut self.skeleton, &child.kind.0, |out| {
                out.put_slice(&body)
            });
        }
        self.position = child.body.end;
        Ok(())
    }

    fn begin_table(
        &mut self,
        kind: TableKind,
        child: &BoxPlace,
        input: &BlockCache<impl AsRef<[u8]>>,
    ) -> Result<(), DemuxStop> {
        // The version and flags, the constant size if this is `stsz`, and the number of rows.
        let fields_len = if kind == TableKind::Sizes { 12 } else { 8 };
        let first_row = child
            .body
            .end
            .min(child.body.start.saturating_add(fields_len));
        let fields = input.read(child.body.start..first_row)?;
        self.position = child.body.end;
        if self.seen.contains(&kind) {
            return Ok(());
        }
        self.seen.push(kind);
        write_box(&mut self.skeleton, &child.kind.0, |out| {
            out.put_bytes(0, 12)
        });
        let count = match (kind, fields.as_chunks().0) {
            (TableKind::Sizes, &[_, [0, 0, 0, 0], count]) => count,
            (TableKind::Sizes, &[_, size, count]) => {
                self.table.constant_size =
                    Some((u32::from_be_bytes(size), u32::from_be_bytes(count)));
                return Ok(());
            }
            (TableKind::Sizes, _) => return Ok(()),
            (_, &[_, count]) => count,
            _ => return Ok(()),
        };
        let rows_len = u64::from(u32::from_be_bytes(count)) * kind.row_len() as u64;
        let rows_end = child.body.end.min(first_row.saturating_add(rows_len));
        self.rows = Some((kind, rows_end, child.body.end));
        self.position = first_row;
        Ok(())
    }

    fn read_rows(&mut self, input: &BlockCache<impl AsRef<[u8]>>) -> Result<(), DemuxStop> {
        while let Some((kind, rows_end, box_end)) = self.rows {
            let len = (rows_end - self.position).min(ROWS_AT_ONCE * kind.row_len() as u64);
            let rows = input.read(self.position..self.position + len)?;
            self.table.push_rows(kind, &rows);
            self.position += len;
            if rows.is_empty() {
                self.position = box_end;
                self.rows = None;
            }
        }
        Ok(())
    }

    fn close(&mut self, OpenContainer { place, header }: OpenContainer) {
        if !self.open.is_empty() {
            let size = (self.skeleton.len() - header) as u32;
            self.skeleton[header..][..4].copy_from_slice(&size.to_be_bytes());
            return;
        }
        self.tracks.push(TrackParts {
            place,
            skeleton: self.skeleton.split_off(header + 8),
            table: std::mem::take(&mut self.table),
        });
        self.skeleton.truncate(header);
        self.seen.clear();
    }
}
