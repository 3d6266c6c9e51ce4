// SPDX-License-Identifier: MPL-2.0

//! Cutting a byte stream into tags, and finding the next intact one after damage.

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
    /// The reader chose to start somewhere in the middle.
    Jump,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Framer {
    position: u64,
    mode: FramerMode,
    validator: TagValidator,
    /// How far ahead [`is_refuted`](Self::is_refuted) has looked, so that it looks nowhere twice.
    searched_ahead: u64,
}

impl Framer {
    pub fn new() -> Self {
        Self {
            position: 0,
            mode: FramerMode::Start,
            validator: TagValidator::default(),
            searched_ahead: 0,
        }
    }

    /// The first byte that is still needed.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Goes on with the first tag or file header at or after `offset`.
    pub fn handle_jump(&mut self, offset: u64) {
        (self.position, self.searched_ahead) = (offset, 0);
        self.mode = FramerMode::Searching {
            from: offset,
            cause: SearchCause::Jump,
        };
    }

    /// Goes on at `offset`, where a tag or a file header is due.
    pub fn handle_resume(&mut self, offset: u64) {
        (self.position, self.searched_ahead, self.mode) = (offset, 0, FramerMode::AtBoundary);
    }

    /// The next item, if it is a tag with nothing wrong: what [`poll_item`](Self::poll_item) would give, for
    /// less work. Otherwise nothing changes.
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
        // Writers disagree on what DataOffset counts, so a tag in the usual place comes first.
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
        let found = self.advance(window, limit)?;
        let kind = match cause {
            SearchCause::NoHeader(other) if !found => {
                return Ok(Some(Framed::Failed(Error::NotFlv(other))));
            }
            SearchCause::NoHeader(_) => Some(ProblemKind::Preamble),
            SearchCause::Damage if found => Some(ProblemKind::Unreadable),
            SearchCause::Damage => Some(ProblemKind::CutShort),
            SearchCause::Jump => None,
        };
        self.mode = FramerMode::AtBoundary;
        let size = self.position - from;
        Ok(kind.filter(|_| size > 0).map(|kind| {
            Framed::Damage(Problem {
                offset: from,
                size,
                kind,
            })
        }))
    }

    /// Moves to the next intact tag or file header, or else to `limit` or the end of the input.
    fn advance(&mut self, window: &Window, limit: u64) -> Result<bool, Need> {
        while self.position < limit {
            let rest = window.from(self.position);
            let rest = &rest[..(limit - self.position).min(rest.len() as u64) as usize];
            self.position += self.validator.tagless_len(rest) as u64;
            if self.position == limit || window.get(self.position, 1)?.is_empty() {
                break;
            }
            if !self.is_refuted(window)? && self.validator.resumes_at(window, self.position)? {
                return Ok(true);
            }
            self.position += 1;
        }
        Ok(false)
    }

    /// Whether the header here claims a long body, early in which lies an intact tag. Frames hold
    /// false headers, and the trailer that disproves one can be 16 MiB of waiting or reading away.
    fn is_refuted(&mut self, window: &Window) -> Result<bool, Need> {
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
