// SPDX-License-Identifier: MPL-2.0

//! Describes a file of boxes, as a tree in the order in which they are stored.

use super::{Options, Outline, error, flag, flv, integer, joined, list, text, tracks};
use crate::format::boxes::{ChildBox, children};
use crate::format::bytes::Reader;
use crate::format::f4v::afra::FragmentRandomAccess;
use crate::format::f4v::bootstrap::Bootstrap;
use crate::format::f4v::boxes::{self, SampleEntry};

/// The deepest box of the specification is at level 13.
const MAX_DEPTH: usize = 24;

pub(super) fn file(data: &[u8], options: &Options) -> Outline {
    let kinds: Vec<_> = children(data)
        .map_while(Result::ok)
        .map(|child| child.kind.0)
        .collect();
    let has = |kind: &[u8; 4]| kinds.contains(kind);
    let (format, holds_tags) = match (has(b"moov"), has(b"mdat"), has(b"afra")) {
        (true, _, true) => ("F4F segment", true),
        (true, ..) => ("F4V", false),
        (false, true, _) if !has(b"ftyp") => ("HDS fragment", true),
        (false, false, true) => ("F4X index", false),
        _ if has(b"abst") => ("bootstrap", false),
        _ => ("F4V", false),
    };
    let walk = BoxLister {
        holds_tags,
        depth: 0,
        in_descriptions: false,
    };
    let structure = Outline::record([("format", text(format)), ("boxes", walk.boxes(data, 0))]);
    if has(b"moov") {
        joined(structure, tracks::describe(data, options))
    } else {
        structure
    }
}

#[derive(Clone, Copy)]
struct BoxLister {
    /// `mdat` holds FLV tags.
    holds_tags: bool,
    depth: usize,
    /// The boxes are sample entries.
    in_descriptions: bool,
}

impl BoxLister {
    /// Describes the boxes in `data`, which lies at `base` in the file.
    fn boxes(self, data: &[u8], base: usize) -> Option<Outline> {
        if self.depth > MAX_DEPTH {
            return list([error(format!(
                "boxes nest deeper than the limit of {MAX_DEPTH} levels"
            ))]);
        }
        let describe = |child: ChildBox| {
            let head = Outline::record([
                ("type", text(child.kind)),
                ("offset", integer(base + child.offset)),
                ("size", integer(child.header_len + child.body.len())),
            ]);
            joined(
                head,
                self.content(child, base + child.offset + child.header_len),
            )
        };
        list(children(data).map(|child| child.map_or_else(error, describe)))
    }

    fn content(self, child: ChildBox, base: usize) -> Outline {
        let described = match &child.kind.0 {
            b"free" | b"skip" => None,
            b"afra" => {
                return FragmentRandomAccess::parse_body(child.body)
                    .map_or_else(error, random_access);
            }
            b"abst" => return Bootstrap::parse_body(child.body).map_or_else(error, bootstrap),
            b"mdat" if self.holds_tags => {
                return Outline::record([("tags", flv::tags(child.body, base))]);
            }
            _ if self.in_descriptions => {
                let mut reader = Reader::new(child.body);
                let entry = SampleEntry::read(child.kind, &mut reader);
                Some(Ok((
                    entry.outline(),
                    Some(child.body.len() - reader.rest().len()),
                )))
            }
            _ => boxes::describe(child.kind, child.body),
        };
        match described {
            None => Outline::record([]),
            Some(Err(problem)) => error(problem),
            Some(Ok((fields, start))) => {
                let inner = Self {
                    depth: self.depth + 1,
                    in_descriptions: &child.kind.0 == b"stsd",
                    ..self
                };
                let nested =
                    start.and_then(|start| inner.boxes(&child.body[start..], base + start));
                joined(fields, Outline::record([("boxes", nested)]))
            }
        }
    }
}

fn random_access(afra: FragmentRandomAccess) -> Outline {
    let local = afra.local.iter().map(|entry| {
        Outline::record([
            ("time", integer(entry.time)),
            ("offset", integer(entry.offset)),
        ])
    });
    let global = afra.global.iter().map(|entry| {
        Outline::record([
            ("time", integer(entry.time)),
            ("segment", integer(entry.segment)),
            ("fragment", integer(entry.fragment)),
            ("afra_offset", integer(entry.afra_offset)),
            ("offset_from_afra", integer(entry.offset_from_afra)),
        ])
    });
    Outline::record([
        ("timescale", integer(afra.timescale)),
        ("local", list(local)),
        ("global", list(global)),
    ])
}

pub(super) fn bootstrap(abst: Bootstrap) -> Outline {
    let texts = |texts: &[String]| list(texts.iter().filter_map(text));
    let unless_empty = |value: &str| if value.is_empty() { None } else { text(value) };
    let segment_tables = abst.segment_tables.iter().map(|table| {
        let runs = table.runs.iter().map(|run| {
            Outline::record([
                ("first_segment", integer(run.first_segment)),
                ("fragments_per_segment", integer(run.fragments_per_segment)),
            ])
        });
        Outline::record([
            ("update", flag(table.update)),
            ("qualities", texts(&table.qualities)),
            ("runs", list(runs)),
        ])
    });
    let fragment_tables = abst.fragment_tables.iter().map(|table| {
        let runs = table.runs.iter().map(|run| {
            Outline::record([
                ("first_fragment", integer(run.first_fragment)),
                ("timestamp", integer(run.timestamp)),
                ("duration", integer(run.duration)),
                (
                    "discontinuity",
                    run.discontinuity.and_then(|kind| text(format!("{kind:?}"))),
                ),
            ])
        });
        Outline::record([
            ("update", flag(table.update)),
            ("timescale", integer(table.timescale)),
            ("qualities", texts(&table.qualities)),
            ("runs", list(runs)),
        ])
    });
    Outline::record([
        ("version", integer(abst.version)),
        ("profile", integer(abst.profile)),
        ("live", Some(Outline::Flag(abst.live))),
        ("update", flag(abst.update)),
        ("timescale", integer(abst.timescale)),
        ("current_media_time", integer(abst.current_media_time)),
        ("smpte_timecode_offset", integer(abst.smpte_timecode_offset)),
        ("movie_identifier", unless_empty(&abst.movie_identifier)),
        ("servers", texts(&abst.servers)),
        ("qualities", texts(&abst.qualities)),
        ("drm_data", unless_empty(&abst.drm_data)),
        ("metadata", unless_empty(&abst.metadata)),
        ("segment_tables", list(segment_tables)),
        ("fragment_tables", list(fragment_tables)),
    ])
}
