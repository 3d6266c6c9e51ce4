// SPDX-License-Identifier: MPL-2.0

//! Decides whether a tag is intact, from the bytes around it.
//!
//! A trailer (PreviousTagSize) that equals the tag's length is 32 bits of proof. Some writers get
//! every trailer wrong, so a tag without a right one is accepted if another tag follows it and no
//! tag lies inside it.

use std::ops::Range;
use std::sync::LazyLock;

use memchr::memmem::Finder;

use crate::format::flv::tag::{
    FILE_HEADER_LEN, TAG_HEADER_LEN, TRAILER_LEN, Tag, TagHeader, TagType,
};
use crate::format::media::input_window::{Need, Window};

/// The longest body accepted from a header with an unknown type or stream id. Waiting for the
/// trailer of a false header holds up a live stream.
pub(super) const MAX_ODD_BODY_LEN: u32 = 1 << 20;
/// After this many wrong trailers in a row, they are the writer's habit and not damage.
const WRONG_BY_HABIT: u8 = 2;
/// The most bytes after each tag that count as padding. UniFi cameras write 16.
const MAX_PADDING_LEN: u8 = 64;
/// Padding is recognised only if it starts within this many tags of a file header.
const PADDING_TAGS: u8 = 8;
/// The longest body that is read ahead to recognise padding.
const MAX_PADDED_BODY_LEN: u32 = 4 << 20;
/// The value recorded for a tag that has no trailer.
const NO_TRAILER: u32 = u32::MAX;

/// Validates tags, using what earlier tags have shown about their writer.
#[derive(Debug, Clone, Copy)]
pub(super) struct TagValidator {
    stream_id: u32,
    wrong_in_a_row: u8,
    /// Counts the tags since the last file header, up to 255.
    tag_count: u8,

    previous_len: u32,
    previous_trailer: u32,
}

/// The end of an intact tag.
#[derive(Debug, Clone, Copy)]
pub(super) struct TagEnd {
    /// The offset of the next tag.
    pub next: u64,
    pub trailer: u32,
}

impl Default for TagValidator {
    fn default() -> Self {
        Self {
            stream_id: 0,
            wrong_in_a_row: WRONG_BY_HABIT,
            tag_count: 0,
            previous_len: 0,
            previous_trailer: 0,
        }
    }
}

/// Tells whether `data` starts with a file header, as where two files were concatenated.
pub(super) fn is_file_header(data: &[u8]) -> bool {
    matches!(data, [b'F', b'L', b'V', 1, _, 0, 0, 0, 9..=255, ..])
}

fn read_u32(data: &[u8]) -> Option<u32> {
    data.first_chunk().copied().map(u32::from_be_bytes)
}

impl TagValidator {
    /// Notes an accepted tag. Returns true if its trailer is wrong and the previous one was right.
    #[inline]
    pub fn note_accepted(&mut self, header: &TagHeader, trailer: u32) -> bool {
        let wrong = trailer != header.tag_len();
        let were_right = self.wrong_in_a_row == 0;
        self.wrong_in_a_row = if wrong {
            self.wrong_in_a_row.saturating_add(1)
        } else {
            0
        };
        self.tag_count = self.tag_count.saturating_add(1);
        self.stream_id = header.stream_id;
        self.previous_len = header.tag_len();
        self.previous_trailer = trailer;
        wrong && were_right
    }

    pub fn note_file_header(&mut self) {
        self.tag_count = 0;
    }

    fn trailers_are_right(&self) -> bool {
        self.wrong_in_a_row < WRONG_BY_HABIT
    }

    /// Tells whether a trailer is right, or is wrong in the same way as the previous one: off by
    /// the same constant, or a running total of the lengths.
    fn trailer_fits(&self, len: u32, trailer: u32) -> bool {
        let step = trailer.wrapping_sub(self.previous_trailer);
        trailer == len
            || !self.trailers_are_right()
                && step != 0
                && (step == len || step == len.wrapping_sub(self.previous_len))
    }

    fn has_usual_stream(&self, header: &TagHeader) -> bool {
        header.stream_id == 0 || header.stream_id == self.stream_id
    }

    /// Reads the header at the start of `data`, if it has a known type and the usual stream id.
    #[inline(always)]
    pub fn usual_header(&self, data: &[u8]) -> Option<TagHeader> {
        let known = matches!(data.first()? & !0x20, 8 | 9 | 15 | 18);
        known
            .then(|| TagHeader::parse(data))?
            .filter(|header| self.has_usual_stream(header))
    }

    fn starts_with_header(&self, data: &[u8]) -> bool {
        self.usual_header(data).is_some() || is_file_header(data)
    }

    /// Reads the header at the start of `data`, if the first byte of the body also fits its type. A
    /// search for the next intact tag validates only such headers.
    #[inline]
    fn likely_header(&self, data: &[u8]) -> Option<TagHeader> {
        let header = self
            .usual_header(data)
            .filter(|header| header.body_len > 0)?;
        let first = *data.get(TAG_HEADER_LEN)?;
        let likely = match header.kind {
            TagType::Audio => header.body_len <= MAX_ODD_BODY_LEN,
            TagType::Video => matches!(first >> 4 & 7, 1..=5),
            _ => first <= 2,
        };
        likely.then_some(header)
    }

    /// Accepts and returns the tag at the start of `data`, if it is complete, has a usual header
    /// and has the right trailer.
    #[inline(always)]
    pub fn take_flawless<'a>(&mut self, data: &'a [u8]) -> Option<Tag<'a>> {
        let header = self.usual_header(data)?;
        let (tag, rest) = data.split_at_checked(header.tag_len() as usize)?;
        let trailer = read_u32(rest).filter(|&trailer| trailer == header.tag_len())?;
        self.note_accepted(&header, trailer);
        Some(Tag {
            header,
            body: &tag[TAG_HEADER_LEN..],
        })
    }

    /// Returns the end of the tag at `offset` if the tag is intact. `expected` is true if the
    /// previous tag ended there, and false if a search found the header.
    #[inline]
    pub fn validate(
        &self,
        window: &Window,
        offset: u64,
        header: &TagHeader,
        expected: bool,
    ) -> Result<Option<TagEnd>, Need> {
        let usual = self.usual_header(window.from(offset)).is_some();
        let partly_usual =
            self.has_usual_stream(header) || !matches!(header.kind, TagType::Other(_));
        if !(usual || partly_usual && header.body_len <= MAX_ODD_BODY_LEN) {
            return Ok(None);
        }
        let end = offset + u64::from(header.tag_len());
        match read_u32(window.get(end, TRAILER_LEN)?) {
            Some(trailer) if self.trailer_fits(header.tag_len(), trailer) => Ok(Some(TagEnd {
                next: end + TRAILER_LEN as u64,
                trailer,
            })),
            Some(_) if !expected && self.trailers_are_right() => Ok(None),
            _ if !usual || end > window.end() => Ok(None),
            _ => self.validate_by_neighbours(window, offset, header.tag_len(), expected),
        }
    }

    #[cold]
    fn validate_by_neighbours(
        &self,
        window: &Window,
        offset: u64,
        len: u32,
        expected: bool,
    ) -> Result<Option<TagEnd>, Need> {
        let end = offset + u64::from(len);
        let after = window.get(end, TRAILER_LEN + TAG_HEADER_LEN)?;
        let (trailer_bytes, beyond) = after.split_at(after.len().min(TRAILER_LEN));
        let mut trailer = read_u32(trailer_bytes).unwrap_or(len);
        let mut next = end + trailer_bytes.len() as u64;
        let input_ends = beyond.len() < TAG_HEADER_LEN;
        let fits_neighbours = if self.starts_with_header(after) {
            next = end;
            trailer = NO_TRAILER;
            true
        } else if trailer_bytes.len() < TRAILER_LEN {
            !self.trailers_are_right() || len.to_be_bytes().starts_with(trailer_bytes)
        } else {
            self.starts_with_header(beyond)
                || beyond.is_empty()
                || input_ends && !self.trailers_are_right()
        };
        let body = offset + TAG_HEADER_LEN as u64..end;
        // If four bytes are missing from a body, its last four are its own trailer.
        let fits_neighbours = fits_neighbours
            && read_u32(window.from(end - TRAILER_LEN as u64)) != Some(len)
            && !self.contains_tag(&window.until(next), body.clone());
        let repeats_trailer =
            !self.trailers_are_right() && self.previous_len > 0 && trailer == self.previous_trailer;
        // A fitting neighbour or a repeated trailer alone can be chance. With only one of them, the
        // tag is accepted only if that does not swallow an intact tag.
        let intact = match expected {
            true if fits_neighbours && repeats_trailer => true,
            true => {
                (repeats_trailer || fits_neighbours && self.next_tag_fits(window, next)?)
                    && !self.overlaps_a_tag(window, body)?
            }
            false => fits_neighbours,
        };
        Ok(intact.then_some(TagEnd { next, trailer }))
    }

    /// Tells whether the tag at `offset` is followed by its trailer, a header or the end of the
    /// input. Returns true if no tag header is at `offset`.
    fn next_tag_fits(&self, window: &Window, offset: u64) -> Result<bool, Need> {
        let Some(header) = self.usual_header(window.from(offset)) else {
            return Ok(true);
        };
        let after = window.get(
            offset + u64::from(header.tag_len()),
            TRAILER_LEN + TAG_HEADER_LEN,
        )?;
        let beyond = after.get(TRAILER_LEN..).unwrap_or_default();
        let ends_there = beyond.is_empty() && offset + u64::from(header.tag_len()) <= window.end();
        Ok(ends_there
            || read_u32(after) == Some(header.tag_len())
            || self.starts_with_header(after)
            || self.starts_with_header(beyond))
    }

    /// Tells whether a tag lies inside `body`. `window` must end where the next tag starts. Frame
    /// data can resemble a header, so a tag counts only if it ends at a header or at the end of
    /// `window`.
    fn contains_tag(&self, window: &Window, mut body: Range<u64>) -> bool {
        let is_boundary = |at: u64| at == window.end() || self.starts_with_header(window.from(at));
        body.any(|at| match self.likely_header(window.from(at)) {
            Some(header) => [0, TRAILER_LEN as u64]
                .iter()
                .any(|trailer| is_boundary(at + u64::from(header.tag_len()) + trailer)),
            None => is_file_header(window.from(at)),
        })
    }

    /// Tells whether an intact tag starts inside `body`.
    fn overlaps_a_tag(&self, window: &Window, body: Range<u64>) -> Result<bool, Need> {
        for at in body {
            if self.resumes_at(window, at)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Tells whether `len` bytes of padding are at `offset`: no tag starts there, but a header or
    /// the end of the input follows them.
    pub fn is_padding(&self, window: &Window, offset: u64, len: u8) -> Result<bool, Need> {
        let data = window.get(offset, usize::from(len) + TAG_HEADER_LEN)?;
        Ok(match data.get(len.into()..) {
            Some(after) if after.len() == TAG_HEADER_LEN => self.starts_with_header(after),
            _ => !data.is_empty() && !self.starts_with_header(data),
        })
    }

    /// Returns the length of the bytes at `offset`, where a tag should start, if the next two tags
    /// are followed by as many.
    #[cold]
    pub fn find_padding(&self, window: &Window, offset: u64) -> Result<Option<u8>, Need> {
        if !(1..=PADDING_TAGS).contains(&self.tag_count)
            || self.previous_trailer != self.previous_len
            || self.starts_with_header(window.from(offset))
        {
            return Ok(None);
        }
        'lengths: for len in 1..=MAX_PADDING_LEN {
            let mut next = offset;
            for _ in 0..2 {
                next += u64::from(len);
                let header = self.usual_header(window.get(next, TAG_HEADER_LEN)?);
                let Some(header) = header.filter(|header| header.body_len <= MAX_PADDED_BODY_LEN)
                else {
                    continue 'lengths;
                };
                next += u64::from(header.tag_len());
                let trailer = read_u32(window.get(next, TRAILER_LEN)?);
                next += TRAILER_LEN as u64;
                if trailer != Some(header.tag_len()) || !self.is_padding(window, next, len)? {
                    continue 'lengths;
                }
            }
            return Ok(Some(len));
        }
        Ok(None)
    }

    /// Counts the bytes at the start of `data` at which no tag header or file header can begin.
    pub fn tagless_len(&self, data: &[u8]) -> usize {
        // Both headers have three zeros in a row in their first eleven bytes. Coded video has none.
        static ZEROS: LazyLock<Finder> = LazyLock::new(|| Finder::new(&[0; 3]));
        let zeros_end = if self.stream_id == 0 {
            ZEROS.find(data).map_or(data.len(), |at| at + 3)
        } else {
            0
        };
        let from = zeros_end.saturating_sub(TAG_HEADER_LEN);
        let may_start_header = |byte: &u8| matches!(byte & !0x20, 8 | 9 | 15 | 18 | b'F');
        data[from..]
            .iter()
            .position(may_start_header)
            .map_or(data.len(), |at| from + at)
    }

    /// Tells whether `data` starts with a likely header of a very long tag, in a stream whose
    /// trailers are reliable enough to disprove it by a shorter tag inside.
    pub fn claims_long_body(&self, data: &[u8]) -> bool {
        let header = self.likely_header(data);
        self.trailers_are_right() && header.is_some_and(|header| header.body_len > MAX_ODD_BODY_LEN)
    }

    /// Tells whether an intact tag or a file header is at `offset`, during a search.
    pub fn resumes_at(&self, window: &Window, offset: u64) -> Result<bool, Need> {
        let start = window.get(offset, FILE_HEADER_LEN)?;
        match self.likely_header(start) {
            Some(header) => Ok(self.validate(window, offset, &header, false)?.is_some()),
            None => Ok(is_file_header(start)),
        }
    }
}
