// SPDX-License-Identifier: MPL-2.0

//! GStreamer's names for the items of an `ilst` box, for both directions.

/// The items that are text, each with its tag.
pub(crate) const TEXT_ITEMS: [(&[u8; 4], &str); 15] = [
    (b"\xa9nam", "title"),
    (b"\xa9ART", "artist"),
    (b"aART", "album-artist"),
    (b"\xa9alb", "album"),
    (b"\xa9wrt", "composer"),
    (b"\xa9gen", "genre"),
    (b"\xa9cmt", "comment"),
    (b"\xa9grp", "grouping"),
    (b"\xa9lyr", "lyrics"),
    (b"\xa9too", "encoder"),
    (b"desc", "description"),
    (b"cprt", "copyright"),
    (b"keyw", "keywords"),
    (b"tvsh", "show-name"),
    (b"sonm", "title-sortname"),
];
