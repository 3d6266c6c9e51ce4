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
    /// The skew before the last leap of the tags' clock. Audio and video do not leap at the same tag.
    earlier_skew: Millis,
    /// The interval between the last two frames of each kind.
    intervals: PerAvKind<Millis>,
    /// The last fragment's tags and shift, to recognise a repeat.
    last_tags: Vec<FragmentTag>,
    last_shift: Millis,
}

impl Retimer {
    /// Forgets the last frames, because the next fragment will not continue from them.
    pub fn interrupt(&mut self) {
        self.last = PerAvKind::default();
        self.last_tags.clear();
    }

    /// Returns whether a fragment has the same frames, with the same timestamps, as the last one.
    /// If so, it must not be placed, and takes no time on the timeline.
    pub fn skip_repeat(&mut self, shift: Millis, tags: &[FragmentTag]) -> bool {
        fn frames(tags: &[FragmentTag]) -> impl Iterator<Item = (u32, &Bytes)> {
            let frames = tags.iter().filter(|tag| tag.role.is_frame());
            frames.map(|tag| (tag.header.timestamp, &tag.body))
        }
        let is_repeat = frames(tags).next().is_some() && frames(tags).eq(frames(&self.last_tags));
        if is_repeat {
            self.skew = self.skew + self.last_shift - shift;
            self.last_shift = shift;
        }
        is_repeat
    }

    /// Creates a retimer for another rendition of the same content.
    pub fn sibling(&self) -> Self {
        Self {
            skew: self.skew,
            ..Self::default()
        }
    }

    /// Gives each tag its position, and closes leaps of the tags' clock. `shift` turns the
    /// fragment's times into positions.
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

        self.last_tags.clone_from(&raw);
        self.last_shift = shift;
        let mut plausible = PlausibleTimes::new(previous, tolerance(fragment));
        let mut has_leapt = false;
        let mut tags = Vec::with_capacity(raw.len());
        for raw in raw {
            let mut position = locate(raw.header.timestamp, self.skew);
            let mut config = None;
            let mut is_discont = false;
            match raw.role {
                TagRole::Config(kind) => {
                    // Copied, because a slice would keep the whole fragment in memory.
                    let body = Bytes::copy_from_slice(&raw.body);
                    self.configs[kind] = Some(Arc::new(FragmentTag { body, ..raw }));
                    continue;
                }
                TagRole::Frame { kind, .. } => {
                    if has_leapt || !plausible.contains(kind, position) {
                        has_leapt = true;
                        let last = self.last[kind];
                        let expected =
                            last.map_or(previous, |last| previous.max(last + self.intervals[kind]));
                        let on_earlier_clock = locate(raw.header.timestamp, self.earlier_skew);
                        if plausible.contains(kind, on_earlier_clock)
                            && on_earlier_clock.distance(expected) < position.distance(expected)
                        {
                            self.set_skew(self.earlier_skew);
                            position = on_earlier_clock;
                        } else if !plausible.contains(kind, position) {
                            self.set_skew(self.skew + expected - position);
                            position = expected;
                            is_discont = true;
                        }
                        position = last.map_or(position, |last| position.max(last + Millis(1)));
                    }
                    plausible.add(kind, position);
                    if let Some(last) = self.last[kind].replace(position) {
                        self.intervals[kind] = (position - last).min(MAX_INTERLEAVE);
                    }
                    previous = position;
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
                is_discont,
            });
        }
        tags
    }

    fn set_skew(&mut self, skew: Millis) {
        if skew != self.skew {
            self.earlier_skew = std::mem::replace(&mut self.skew, skew);
        }
    }

    /// Trusts the tags' times if they follow on from the last fragment's or agree with the
    /// bootstrap, and otherwise moves them to where the bootstrap has the fragment.
    fn update_skew(&mut self, fragment: &FragmentInfo, shift: Millis, first: u32) {
        let expected = fragment.time + shift;
        let tolerance = tolerance(fragment);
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
            [self.skew, Millis::ZERO, self.earlier_skew]
        } else {
            [Millis::ZERO, self.skew, self.earlier_skew]
        };
        self.set_skew(choices.into_iter().find(fits).unwrap_or_else(|| {
            last.map_or(expected, |last| expected.max(last + Millis(1))) - position(Millis::ZERO)
        }));
    }
}

/// Returns how far a frame may be from where it is expected before its clock counts as another.
fn tolerance(fragment: &FragmentInfo) -> Millis {
    fragment.duration.max(MAX_INTERLEAVE * 2)
}

/// Where a fragment's next frame can lie without a leap of the clock. A pause cannot be longer
/// than the fragment, and the frames of one kind do not go back.
struct PlausibleTimes {
    earliest: PerAvKind<Millis>,
    latest: Millis,
    tolerance: Millis,
}

impl PlausibleTimes {
    fn new(first: Millis, tolerance: Millis) -> Self {
        Self {
            earliest: PerAvKind([first - tolerance; 2]),
            latest: first + tolerance,
            tolerance,
        }
    }

    fn contains(&self, kind: AvKind, position: Millis) -> bool {
        (self.earliest[kind]..=self.latest).contains(&position)
    }

    fn add(&mut self, kind: AvKind, position: Millis) {
        self.earliest[kind] = position - MAX_INTERLEAVE;
        self.latest = self.latest.max(position + self.tolerance);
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
