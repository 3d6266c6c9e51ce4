// SPDX-License-Identifier: MPL-2.0

//! Cuts a byte stream into tags, and finds the next intact tag after damage.

use super::problem::{Error, Problem, ProblemKind};
use super::sniff::{Resemblance, SNIFF_LEN};
use super::tag_validation::{MAX_ODD_BODY_LEN, TagValidator, is_file_header};
use crate::format::flv::tag::{
    FILE_HEADER_LEN, FileHeader, TAG_HEADER_LEN, TRAILER_LEN, Tag, TagHeader,
};
use crate::format::media::input_window::{Need, Window};

/// How far into the input a stream must begin.
pub(crate) const MAX_PREAMBLE: u64 = 1 << 20;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Framed<'a> {
    Header(FileHeader),
    Tag {
        offset: u64,
        tag: Tag<'a>,
        wrong_trailer: bool,
    },
    /// Bytes that belong to no tag. They are no loss if they are padding.
    Damage(Problem),
    Failed(Error),
    End,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum FramerMode {
    Start,
    /// At the boundary between two tags.
    AtBoundary,
    Searching {
        from: u64,
        cause: SearchCause,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum SearchCause {
    NoHeader(Resemblance),
    Damage,
    /// The caller has jumped to an arbitrary offset, so skipped bytes are not damage.
    Jump,
}

/// Call [`poll_item`](Self::poll_item) with input from [`position`](Self::position) on, until it
/// gives `End` or `Failed`. After `Err(Need)`, call it again with more input. `handle_jump` and
/// `handle_resume` may come between any two calls.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Framer {
    position: u64,
    mode: FramerMode,
    validator: TagValidator,
    /// The offset that `has_tag_inside` has searched up to, so that it searches no byte twice.
    searched_ahead: u64,
    /// How many bytes the writer puts after each trailer.
    padding_len: Option<u8>,
    /// The offset of the last tag that was reached by skipping padding.
    padding_end: u64,
}

impl Framer {
    pub fn new() -> Self {
        Self {
            position: 0,
            mode: FramerMode::Start,
            validator: TagValidator::default(),
            searched_ahead: 0,
            padding_len: None,
            padding_end: 0,
        }
    }

    /// Returns the offset of the first byte that is still needed.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Continues with the first tag or file header at or after `offset`.
    pub fn handle_jump(&mut self, offset: u64) {
        self.position = offset;
        self.searched_ahead = 0;
        self.mode = FramerMode::Searching {
            from: offset,
            cause: SearchCause::Jump,
        };
    }

    /// Continues at `offset`, where a tag or a file header is expected.
    pub fn handle_resume(&mut self, offset: u64) {
        self.position = offset;
        self.searched_ahead = 0;
        self.mode = FramerMode::AtBoundary;
    }

    /// Returns the next tag if it is complete and has nothing odd about it, and otherwise changes
    /// nothing. This is a faster path to the same result as [`poll_item`](Self::poll_item).
    #[inline(always)]
    pub fn poll_flawless_tag<'a>(&mut self, window: &Window<'a>) -> Option<Tag<'a>> {
        let FramerMode::AtBoundary = self.mode else {
            return None;
        };
        let tag = self.validator.take_flawless(window.from(self.position))?;
        self.position += u64::from(tag.header.tag_len()) + TRAILER_LEN as u64;
        Some(tag)
    }

    pub fn poll_item<'a>(&mut self, window: &Window<'a>) -> Result<Framed<'a>, Need> {
        loop {
            let item = match self.mode {
                FramerMode::AtBoundary => self.at_boundary(window)?,
                FramerMode::Start => self.start(window)?,
                FramerMode::Searching { from, cause } => self.search(window, from, cause)?,
            };
            if let Some(item) = item {
                return Ok(item);
            }
        }
    }

    fn start_search(&mut self, cause: SearchCause) {
        self.mode = FramerMode::Searching {
            from: self.position,
            cause,
        };
    }

    fn start<'a>(&mut self, window: &Window<'a>) -> Result<Option<Framed<'a>>, Need> {
        const ID3_HEADER_LEN: u64 = 10;
        const ID3_HAS_FOOTER: u8 = 0x10;
        match window.get(self.position, FILE_HEADER_LEN)? {
            [b'F', b'L', b'V', ..0x20, _, _, _, _, _, ..] => {
                return self.file_header(window).map(Some);
            }
            &[b'I', b'D', b'3', _, _, flags, a, b, c, d, ..] if self.position == 0 => {
                let len = [a, b, c, d]
                    .iter()
                    .fold(0, |len, byte| len << 7 | u64::from(byte & 0x7f));
                self.position = len + ID3_HEADER_LEN * (1 + u64::from(flags & ID3_HAS_FOOTER != 0));
            }
            _ => match Resemblance::of(window.get(self.position, SNIFF_LEN)?) {
                other @ (Resemblance::Empty | Resemblance::Container(_)) => {
                    return Ok(Some(Framed::Failed(Error::NotFlv(other))));
                }
                other => self.start_search(SearchCause::NoHeader(other)),
            },
        }
        Ok(None)
    }

    fn file_header<'a>(&mut self, window: &Window<'a>) -> Result<Framed<'a>, Need> {
        const BARE_LEN: usize = FILE_HEADER_LEN - TRAILER_LEN;
        let data = window.get(self.position, FILE_HEADER_LEN + TAG_HEADER_LEN)?;
        let tag_at = |at: usize| {
            data.get(at..)
                .is_some_and(|data| self.validator.usual_header(data).is_some())
        };
        let declared = u64::from(u32::from_be_bytes([data[5], data[6], data[7], data[8]]));
        // Writers disagree on what DataOffset counts, so a tag at the usual offset overrides it.
        self.position += if tag_at(FILE_HEADER_LEN) {
            FILE_HEADER_LEN as u64
        } else if (BARE_LEN as u64 + 1..MAX_PREAMBLE).contains(&declared) {
            declared + TRAILER_LEN as u64
        } else if tag_at(BARE_LEN) {
            BARE_LEN as u64
        } else {
            FILE_HEADER_LEN as u64
        };
        self.mode = FramerMode::AtBoundary;
        self.validator.note_file_header();
        self.padding_len = None;
        Ok(Framed::Header(FileHeader::from_flags(data[4])))
    }

    fn at_boundary<'a>(&mut self, window: &Window<'a>) -> Result<Option<Framed<'a>>, Need> {
        let offset = self.position;
        let start = window.get(offset, TAG_HEADER_LEN)?;
        if start.is_empty() {
            return Ok(Some(Framed::End));
        }
        if is_file_header(start) {
            return self.file_header(window).map(Some);
        }
        if let Some(padding) = self.skip_padding(window)? {
            return Ok(Some(Framed::Damage(padding)));
        }
        if let Some(header) = TagHeader::parse(start)
            && let Some(end) = self.validator.validate(window, offset, &header, true)?
        {
            let body = window.get(offset + TAG_HEADER_LEN as u64, header.body_len as usize)?;
            let wrong_trailer = self.validator.note_accepted(&header, end.trailer);
            self.position = end.next;
            return Ok(Some(Framed::Tag {
                offset,
                tag: Tag { header, body },
                wrong_trailer,
            }));
        }
        self.start_search(SearchCause::Damage);
        self.position += 1;
        Ok(None)
    }

    fn skip_padding(&mut self, window: &Window) -> Result<Option<Problem>, Need> {
        let offset = self.position;
        if offset == self.padding_end || self.validator.usual_header(window.from(offset)).is_some()
        {
            return Ok(None);
        }
        let len = match self.padding_len {
            Some(len) => self
                .validator
                .is_padding(window, offset, len)?
                .then_some(len),
            None => self.validator.find_padding(window, offset)?,
        };
        let Some(len) = len else { return Ok(None) };
        let size = window.get(offset, len.into())?.len() as u64;
        self.padding_len = Some(len);
        self.position += size;
        self.padding_end = self.position;
        Ok(Some(Problem {
            offset,
            size,
            kind: ProblemKind::Padding,
        }))
    }

    fn search<'a>(
        &mut self,
        window: &Window<'a>,
        from: u64,
        cause: SearchCause,
    ) -> Result<Option<Framed<'a>>, Need> {
        let limit = if let SearchCause::NoHeader(_) = cause {
            from + MAX_PREAMBLE
        } else {
            u64::MAX
        };
        let found = self.find_tag(window, limit)?;
        let kind = match cause {
            SearchCause::NoHeader(other) if !found => {
                return Ok(Some(Framed::Failed(Error::NotFlv(other))));
            }
            SearchCause::NoHeader(_) => ProblemKind::Preamble,
            SearchCause::Damage if !found => ProblemKind::CutShort,
            SearchCause::Damage | SearchCause::Jump => ProblemKind::Unreadable,
        };
        self.mode = FramerMode::AtBoundary;
        let size = self.position - from;
        let is_damage = size > 0 && cause != SearchCause::Jump;
        Ok(is_damage.then_some(Framed::Damage(Problem {
            offset: from,
            size,
            kind,
        })))
    }

    /// Moves to the next intact tag or file header and returns true. If there is none, stops at
    /// `limit` or at the end of the input.
    fn find_tag(&mut self, window: &Window, limit: u64) -> Result<bool, Need> {
        while self.position < limit {
            let rest = window.from(self.position);
            let rest = &rest[..(limit - self.position).min(rest.len() as u64) as usize];
            self.position += self.validator.tagless_len(rest) as u64;
            if self.position == limit || window.get(self.position, 1)?.is_empty() {
                break;
            }
            if !self.has_tag_inside(window)? && self.validator.resumes_at(window, self.position)? {
                return Ok(true);
            }
            self.position += 1;
        }
        Ok(false)
    }

    /// Tells whether the header at the position claims a long body that has an intact tag near its
    /// start, which proves the header false. Frame data can resemble a header, and waiting for the
    /// PreviousTagSize that disproves it could take 16 MiB.
    fn has_tag_inside(&mut self, window: &Window) -> Result<bool, Need> {
        if !self
            .validator
            .claims_long_body(window.get(self.position, FILE_HEADER_LEN)?)
        {
            return Ok(false);
        }
        let end = self.position + u64::from(MAX_ODD_BODY_LEN);
        let near = window.until(end);
        self.searched_ahead = self.searched_ahead.max(self.position + 1);
        while self.searched_ahead < end {
            self.searched_ahead +=
                self.validator.tagless_len(near.from(self.searched_ahead)) as u64;
            match self.validator.resumes_at(&near, self.searched_ahead) {
                Ok(true) => return Ok(true),
                Err(need) if need.0 <= end => return Err(need),
                _ => self.searched_ahead += 1,
            }
        }
        Ok(false)
    }
}
