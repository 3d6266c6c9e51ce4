// SPDX-License-Identifier: MPL-2.0

//! Tells players how to present a track: its name, its rotation, and which tracks it stands in for.

use super::{Brand, MuxTracks};
use crate::format::f4v::boxes::{DisplayMatrix, TrackBox, TrackHeader, TrackName, UserData};
use crate::format::media::TrackKind;

/// How to turn a picture for display: first mirror it left to right, then rotate it clockwise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Orientation {
    pub mirrored: bool,
    pub quarter_turns: u8,
}

impl Orientation {
    fn matrix(self, width: u16, height: u16) -> DisplayMatrix {
        const ONE: i32 = 1 << 16;
        let (cos, sin) = [(1, 0), (0, 1), (-1, 0), (0, -1)][usize::from(self.quarter_turns % 4)];
        let across = if self.mirrored { -1 } else { 1 };
        let [a, b, c, d] = [across * cos, across * sin, -sin, cos];
        // An axis that has been reversed moves the picture to negative coordinates.
        let back = |by_width: i32, by_height: i32| {
            -(by_width.min(0) * i32::from(width) + by_height.min(0) * i32::from(height))
        };
        DisplayMatrix {
            a: a * ONE,
            b: b * ONE,
            c: c * ONE,
            d: d * ONE,
            x: back(a, c).saturating_mul(ONE),
            y: back(b, d).saturating_mul(ONE),
        }
    }
}

/// Completes the `trak` boxes, each of which comes with the number of its track.
pub(super) fn apply(tracks: &MuxTracks, boxes: &mut [(usize, TrackBox)]) {
    for kind in [TrackKind::Video, TrackKind::Audio, TrackKind::Text] {
        group_alternatives(tracks, kind, boxes);
    }
    if tracks.brand == Brand::F4v {
        return;
    }
    // The file's tags include those of its streams, so they count only if no stream has its own.
    let has_own = tracks
        .list()
        .iter()
        .any(|track| track.orientation.is_some());
    let default = if has_own {
        None
    } else {
        tracks.metadata.orientation
    };
    for (index, boxed) in boxes {
        let track = &tracks.list()[*index];
        if let (TrackKind::Video, Some(orientation)) = (track.kind, track.orientation.or(default)) {
            let [width, height] = [boxed.header.width, boxed.header.height].map(|size| size >> 16);
            boxed.header.matrix = orientation.matrix(width as u16, height as u16);
        }
        // Browsers take a track's name from its handler, and QuickTime from its user data.
        if let Some(text) = track.name.clone() {
            boxed.media.handler.name.clone_from(&text);
            boxed.user_data = Some(UserData {
                name: Some(TrackName { text }),
                ..UserData::default()
            });
        }
    }
}

/// Puts the tracks of one kind into an alternate group with only the first enabled, because a
/// player may otherwise mix them. F4V does so only where their languages differ.
fn group_alternatives(tracks: &MuxTracks, kind: TrackKind, boxes: &mut [(usize, TrackBox)]) {
    let of_kind = boxes
        .iter_mut()
        .filter(|(index, _)| tracks.list()[*index].kind == kind);
    let mut group: Vec<_> = of_kind.map(|(_, boxed)| boxed).collect();
    let are_alternatives = group.windows(2).any(|pair| {
        tracks.brand == Brand::Mp4 || pair[0].media.header.language != pair[1].media.header.language
    });
    if are_alternatives {
        for (place, boxed) in group.iter_mut().enumerate() {
            boxed.header.alternate_group = kind as i16 + 1;
            if place > 0 {
                boxed.header.flags &= !TrackHeader::ENABLED;
            }
        }
    }
}
