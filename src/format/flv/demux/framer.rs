// SPDX-License-Identifier: MPL-2.0

//! Cutting a byte stream into tags, and finding the next intact one after damage.

use super::problem::{Error, Problem, ProblemKind};
use super::sniff::{Resemblance, SNIFF_LEN};
use super::tag_validation::{Habits, MAX_ODD_BODY_LEN, is_file_header};
use crate::format::flv::tag::{
    FILE_HEADER_LEN, FileHeader, TAG_HEADER_LEN, TRAILER_LEN, Tag, TagHeader,
};
use crate::format::media::input_window::{Need, Window};

/// How far into the input a stream must begin.
pub(crate) const MAX_PREAMBLE: u64 = 1 << 20;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Item<'a> {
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
enum Mode {
    Start,
    /// At the boundary between two tags.
    InStep,
    Searching {
        from: u64,
        cause: Cause,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Cause {
    NoHeader(Resemblance),
    Damage,
    /// The reader chose to start somewhere in the middle.
    Jump,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Framer {
    position: u64,
    mode: Mode,
    habits: Habits,
    /// How far ahead [`is_refuted`](Self::is_refuted) has looked, so that it looks nowhere twice.
    scouted: u64,
}

impl Framer {
    pub fn new() -> Self {
        Self {
            position: 0,
            mode: Mode::Start,
            habits: Habits::default(),
            scouted: 0,
        }
    }

    /// The first byte that is still needed.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Goes on with the first tag or file header at or after `offset`.
    pub fn jump(&mut self, offset: u64) {
        (self.position, self.scouted) = (offset, 0);
        self.mode = Mode::Searching {
            from: offset,
            cause: Cause::Jump,
        };
    }

    /// Goes on at `offset`, where a tag or a file header is due.
    pub fn resume(&mut self, offset: u64) {
        (self.position, self.scouted, self.mode) = (offset, 0, Mode::InStep);
    }

    /// The next item, if it is a tag with nothing wrong: what [`next`](Self::next) would give, for
    /// less work. Otherwise nothing changes.
    #[inline(always)]
    pub fn next_if_flawless<'a>(&mut self, window: &Window<'a>) -> Option<Tag<'a>> {
        let Mode::InStep = self.mode else { return None };
        let tag = self.habits.take_flawless(window.from(self.position))?;
        self.position += u64::from(tag.header.tag_len()) + TRAILER_LEN as u64;
        Some(tag)
    }

    pub fn next<'a>(&mut self, window: &Window<'a>) -> Result<Item<'a>, Need> {
        loop {
            let item = match self.mode {
                Mode::InStep => self.in_step(window)?,
                Mode::Start => self.start(window)?,
                Mode::Searching { from, cause } => self.search(window, from, cause)?,
            };
            if let Some(item) = item {
                return Ok(item);
            }
        }
    }

    fn lose(&mut self, cause: Cause) {
        self.mode = Mode::Searching {
            from: self.position,
            cause,
        };
    }

    fn start<'a>(&mut self, window: &Window<'a>) -> Result<Option<Item<'a>>, Need> {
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
                    return Ok(Some(Item::Failed(Error::NotFlv(other))));
                }
                other => self.lose(Cause::NoHeader(other)),
            },
        }
        Ok(None)
    }

    fn file_header<'a>(&mut self, window: &Window<'a>) -> Result<Item<'a>, Need> {
        const BARE_LEN: usize = FILE_HEADER_LEN - TRAILER_LEN;
        let data = window.get(self.position, FILE_HEADER_LEN + TAG_HEADER_LEN)?;
        let tag_at = |at: usize| {
            data.get(at..)
                .is_some_and(|data| self.habits.usual_header(data).is_some())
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
        self.mode = Mode::InStep;
        Ok(Item::Header(FileHeader::from_flags(data[4])))
    }

    fn in_step<'a>(&mut self, window: &Window<'a>) -> Result<Option<Item<'a>>, Need> {
        let offset = self.position;
        let start = window.get(offset, TAG_HEADER_LEN)?;
        if start.is_empty() {
            return Ok(Some(Item::End));
        }
        if is_file_header(start) {
            return self.file_header(window).map(Some);
        }
        if let Some(header) = TagHeader::parse(start)
            && let Some(verdict) = self.habits.judge(window, offset, &header, true)?
        {
            let body = window.get(offset + TAG_HEADER_LEN as u64, header.body_len as usize)?;
            let wrong_trailer = self.habits.learn(&header, verdict.trailer);
            self.position = verdict.next;
            return Ok(Some(Item::Tag {
                offset,
                tag: Tag { header, body },
                wrong_trailer,
            }));
        }
        self.lose(Cause::Damage);
        self.position += 1;
        Ok(None)
    }

    fn search<'a>(
        &mut self,
        window: &Window<'a>,
        from: u64,
        cause: Cause,
    ) -> Result<Option<Item<'a>>, Need> {
        let limit = if let Cause::NoHeader(_) = cause {
            from + MAX_PREAMBLE
        } else {
            u64::MAX
        };
        let found = self.advance(window, limit)?;
        let kind = match cause {
            Cause::NoHeader(other) if !found => {
                return Ok(Some(Item::Failed(Error::NotFlv(other))));
            }
            Cause::NoHeader(_) => Some(ProblemKind::Preamble),
            Cause::Damage if found => Some(ProblemKind::Unreadable),
            Cause::Damage => Some(ProblemKind::CutShort),
            Cause::Jump => None,
        };
        self.mode = Mode::InStep;
        let size = self.position - from;
        Ok(kind.filter(|_| size > 0).map(|kind| {
            Item::Damage(Problem {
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
            self.position += self.habits.barren_len(rest) as u64;
            if self.position == limit || window.get(self.position, 1)?.is_empty() {
                break;
            }
            if !self.is_refuted(window)? && self.habits.resumes_at(window, self.position)? {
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
            .habits
            .reaches_far(window.get(self.position, FILE_HEADER_LEN)?)
        {
            return Ok(false);
        }
        let end = self.position + u64::from(MAX_ODD_BODY_LEN);
        let near = window.until(end);
        self.scouted = self.scouted.max(self.position + 1);
        while self.scouted < end {
            self.scouted += self.habits.barren_len(near.from(self.scouted)) as u64;
            match self.habits.resumes_at(&near, self.scouted) {
                Ok(true) => return Ok(true),
                Err(need) if need.0 <= end => return Err(need),
                _ => self.scouted += 1,
            }
        }
        Ok(false)
    }
}
