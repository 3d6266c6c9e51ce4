// SPDX-License-Identifier: MPL-2.0

//! Puts the tags of one rendition's fragments on the presentation's timeline.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use bytes::Bytes;

use crate::format::hds::client::Millis;
use crate::format::hds::client::bootstrap::FragmentInfo;
use crate::format::hds::client::fetch::{AvKind, FragmentTag, TagRole};

/// Tag times wrap at 2^32 ms, and FFmpeg masks some of them to 31 bits.
const WRAP_PERIOD: i64 = 1 << 31;
/// How far apart audio and video may be at the edge of a fragment.
const MAX_INTERLEAVE: Millis = Millis(1000);

/// One value for audio and one for video.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PerAvKind<T>(pub [T; 2]);

impl<T> Index<AvKind> for PerAvKind<T> {
    type Output = T;

    fn index(&self, kind: AvKind) -> &T {
        &self.0[kind as usize]
    }
}

impl<T> IndexMut<AvKind> for PerAvKind<T> {
    fn index_mut(&mut self, kind: AvKind) -> &mut T {
        &mut self.0[kind as usize]
    }
}

/// Any tag but a codec configuration. Each frame carries its configuration instead, so that
/// frames can be dropped, mixed and reordered freely.
#[derive(Debug, Clone)]
pub(crate) struct TimedTag {
    pub raw: FragmentTag,
    pub position: Millis,
    pub config: Option<Arc<FragmentTag>>,
    /// Whether there is a discontinuity before this tag.
    pub is_discont: bool,
}

impl TimedTag {
    pub fn is_frame_of(&self, wanted: AvKind) -> bool {
        matches!(self.raw.role, TagRole::Frame { kind, .. } if kind == wanted)
    }

    pub fn is_keyframe_of(&self, wanted: AvKind) -> bool {
        matches!(self.raw.role, TagRole::Frame { kind, is_key: true, .. } if kind == wanted)
    }

    /// Returns a frame's presentation time. `position` is its DTS.
    pub fn pts(&self) -> Millis {
        match self.raw.role {
            TagRole::Frame { composition, .. } => self.position + composition,
            _ => self.position,
        }
    }
}

/// Returns the kind whose keyframes decide where decoding can start: video, if there is any.
pub(crate) fn leading_kind(tags: &[TimedTag]) -> AvKind {
    if tags.iter().any(|tag| tag.is_frame_of(AvKind::Video)) {
        AvKind::Video
    } else {
        AvKind::Audio
    }
}

#[derive(Debug, Default)]
pub(crate) struct Retimer {
    /// Added to tags whose clock is not the bootstrap's.
    pub skew: Millis,
    /// The position of the last frame of each kind, if the next fragment continues from them.
    last: PerAvKind<Option<Millis>>,
    configs: PerAvKind<Option<Arc<FragmentTag>>>,
}

impl Retimer {
    /// Forgets the last frames, because the next fragment will not continue from them.
    pub fn interrupt(&mut self) {
        self.last = PerAvKind::default();
    }

    /// Creates a retimer for another rendition of the same content.
    pub fn sibling(&self) -> Self {
        Self {
            skew: self.skew,
            ..Self::default()
        }
    }

    /// Gives each tag its position. `shift` turns the fragment's times into positions.
    pub fn place(
        &mut self,
        fragment: &FragmentInfo,
        shift: Millis,
        raw: Vec<FragmentTag>,
    ) -> Vec<TimedTag> {
        let start = fragment.time + shift;
        let first = raw
            .iter()
            .find(|tag| tag.role.is_frame())
            .map(|tag| tag.header.timestamp);
        if let Some(first) = first {
            self.update_skew(fragment, shift, first);
        }
        let locate =
            |timestamp, skew| unwrap_timestamp(timestamp, fragment.time - skew) + shift + skew;
        let mut previous = first.map_or(start, |first| locate(first, self.skew));
        if fragment.follows_jump {
            // Rounded durations may close a jump a little too far.
            let overlap = [AvKind::Audio, AvKind::Video].map(|kind| {
                let next = raw
                    .iter()
                    .find(|tag| tag.role.is_frame() && tag.role.kind() == Some(kind))?;
                Some(self.last[kind]? + Millis(1) - locate(next.header.timestamp, self.skew))
            });
            let overlap = overlap
                .into_iter()
                .flatten()
                .fold(Millis::ZERO, Millis::max);
            self.skew = self.skew + overlap;
            previous = previous + overlap;
        }

        let mut tags = Vec::with_capacity(raw.len());
        for raw in raw {
            let mut position = locate(raw.header.timestamp, self.skew);
            let mut config = None;
            match raw.role {
                TagRole::Config(kind) => {
                    // Copied, because a slice would keep the whole fragment in memory.
                    let body = Bytes::copy_from_slice(&raw.body);
                    self.configs[kind] = Some(Arc::new(FragmentTag { body, ..raw }));
                    continue;
                }
                TagRole::Frame { kind, .. } => {
                    (previous, self.last[kind]) = (position, Some(position));
                    config = self.configs[kind].clone();
                }
                // Servers repeat such tags with the time they first had.
                _ if position.distance(previous) > fragment.duration => position = previous,
                _ => {}
            }
            tags.push(TimedTag {
                raw,
                position,
                config,
                is_discont: false,
            });
        }
        tags
    }

    /// Trusts the tags' times if they follow on from the last fragment's or agree with the
    /// bootstrap, and otherwise moves them to where the bootstrap has the fragment.
    fn update_skew(&mut self, fragment: &FragmentInfo, shift: Millis, first: u32) {
        let expected = fragment.time + shift;
        let tolerance = fragment.duration.max(MAX_INTERLEAVE * 2);
        let last = if fragment.follows_jump {
            None
        } else {
            self.last.0.into_iter().flatten().max()
        };
        let position = |skew| unwrap_timestamp(first, fragment.time - skew) + shift + skew;
        let fits = |&skew: &Millis| match last {
            Some(last) => {
                (last - MAX_INTERLEAVE..last.max(expected) + tolerance).contains(&position(skew))
                    || position(skew).distance(expected) <= tolerance / 2
            }
            None => position(skew).distance(expected) <= tolerance,
        };
        let choices = if last.is_some() {
            [self.skew, Millis::ZERO]
        } else {
            [Millis::ZERO, self.skew]
        };
        self.skew = choices.into_iter().find(fits).unwrap_or_else(|| {
            last.map_or(expected, |last| expected.max(last + Millis(1))) - position(Millis::ZERO)
        });
    }
}

/// Returns the time nearest to `near` that a wrapped tag timestamp can stand for.
fn unwrap_timestamp(timestamp: u32, near: Millis) -> Millis {
    let ahead = i64::from(timestamp)
        .wrapping_sub(near.0)
        .rem_euclid(WRAP_PERIOD);
    near + Millis(if ahead < WRAP_PERIOD / 2 {
        ahead
    } else {
        ahead - WRAP_PERIOD
    })
}
