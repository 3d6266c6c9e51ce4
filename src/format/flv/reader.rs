// SPDX-License-Identifier: MPL-2.0

//! Lists the tags of a file in memory, for programs that want its structure and not its frames.

use super::demux::framer::{Framed, Framer};
use super::tag::{FileHeader, Tag};
use crate::format::media::input_window::Window;

/// A piece of an FLV file.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Part<'a> {
    /// The file's header, or the header of another file that was appended.
    Header(FileHeader),
    /// An intact tag and its offset.
    Tag(u64, Tag<'a>),
    /// The offsets of bytes that belong to no intact tag.
    Damage(std::ops::Range<u64>),
}

/// Lists the parts of an FLV file in order. Data that is not FLV has none.
pub fn parts(data: &[u8]) -> impl Iterator<Item = Part<'_>> {
    let mut framer = Framer::new();
    std::iter::from_fn(move || match framer.poll_item(&Window::whole(data)).ok()? {
        Framed::Header(header) => Some(Part::Header(header)),
        Framed::Tag { offset, tag, .. } => Some(Part::Tag(offset, tag)),
        Framed::Damage(problem) => {
            Some(Part::Damage(problem.offset..problem.offset + problem.size))
        }
        Framed::Failed(_) | Framed::End => None,
    })
}
