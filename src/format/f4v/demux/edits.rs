// SPDX-License-Identifier: MPL-2.0

//! Edit lists: which parts of a track's media are shown, and when (section 2.6.1).

use crate::format::f4v::boxes::Edit;
use crate::format::media::time::Nanos;
use crate::format::media::{EditWindow, TrackKind};

/// The most edits that a track is played with.
const MAX_EDITS: usize = 10_000;

/// One stretch of media on the movie's timeline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct PlacedEdit {
    pub start: Nanos,
    /// Open at the start of the movie and at the end of the media, unless it hides frames there.
    pub window: EditWindow,
    /// In the track's ticks.
    pub media_start: i64,
    pub media_end: i64,
    /// The frame at `media_start` stays for the whole edit.
    pub dwells: bool,
}

impl PlacedEdit {
    /// Shows all media from `media_start` on, beginning at `start`.
    pub fn open(start: Nanos, media_start: i64) -> Self {
        Self {
            start,
            window: EditWindow::ALL,
            media_start,
            media_end: i64::MAX,
            dwells: false,
        }
    }

    #[inline]
    pub fn movie_time(&self, ticks: i64, timescale: u32) -> Nanos {
        self.start + Nanos::from_ticks(ticks.saturating_sub(self.media_start), timescale)
    }

    /// Gives the last tick that is not after `time`.
    pub fn media_time(&self, time: Nanos, timescale: u32) -> i64 {
        let nearest = self
            .media_start
            .saturating_add((time - self.start).ticks(timescale));
        nearest.saturating_sub((self.movie_time(nearest, timescale) > time).into())
    }
}

/// What an edit list is read against.
#[derive(Debug, Clone, Copy)]
pub(super) struct EditContext {
    pub movie_timescale: u32,
    pub timescale: u32,
    pub kind: TrackKind,
    /// When the first sample is shown, in ticks.
    pub first_pts: Option<i64>,
    /// When the last sample ends. Unknown in a fragmented file.
    pub media_end: Option<i64>,
}

/// Places the edits, of which there is at least one, and says why any part was ignored.
pub(super) fn place(
    list: &[Edit],
    context: EditContext,
) -> (Vec<PlacedEdit>, Option<&'static str>) {
    let EditContext {
        movie_timescale,
        timescale,
        ..
    } = context;
    let mut edits: Vec<PlacedEdit> = Vec::new();
    let mut ignored = None;
    let mut elapsed = 0_i64;
    for (index, edit) in list.iter().enumerate() {
        let start = Nanos::from_ticks(elapsed, movie_timescale);
        elapsed = elapsed.saturating_add_unsigned(edit.segment_duration);
        let end = Nanos::from_ticks(elapsed, movie_timescale);
        let is_last = index + 1 == list.len();
        if edit.media_time < 0 || start == end && !is_last {
            continue;
        }
        if edits.len() == MAX_EDITS {
            ignored = Some("it has more than 10,000 edits");
            break;
        } else if !edits.is_empty() && context.media_end.is_none() {
            ignored = Some("a fragmented file is played from its first edit to its end");
            break;
        } else if !matches!(edit.media_rate, 0 | 1) {
            ignored = Some("an edit changes the speed");
        }
        let mut placed = PlacedEdit::open(start, edit.media_time);
        placed.window.start = start;
        // An edit of no length, at the end of the list, lasts as long as the media does.
        if start < end && context.media_end.is_some() {
            placed.dwells = edit.media_rate == 0;
            let len = if placed.dwells {
                1
            } else {
                (end - start).ticks(timescale)
            };
            placed.media_end = edit.media_time.saturating_add(len);
            placed.window.end = end;
        }
        if let Some(previous) = edits.last_mut() {
            previous.window.has_successor = true;
        }
        edits.push(placed);
    }
    if edits.is_empty() {
        edits.push(PlacedEdit::open(
            Nanos::from_ticks(elapsed, movie_timescale),
            0,
        ));
    }
    // Audio or video that starts late gets a segment that starts then, as from qtdemux, so that
    // `audiorate` and `videorate` make nothing up ahead of it.
    if let Some(first) = edits.first_mut()
        && (first.start == Nanos::ZERO || context.kind.is_sparse())
        && context.first_pts.is_none_or(|pts| pts >= first.media_start)
    {
        first.window.start = Nanos::MIN;
    }
    // Writers round an edit's length to the movie's ticks, which must not cost the last frame.
    let rounding = i64::from(timescale / movie_timescale.max(1)) + 1;
    if let Some(last) = edits.last_mut()
        && !last.dwells
        && context.media_end <= Some(last.media_end.saturating_add(rounding))
    {
        last.media_end = i64::MAX;
        last.window.end = Nanos::MAX;
    }
    (edits, ignored)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Places edits of milliseconds on ten seconds of media, and gives their windows.
    fn windows(list: &[(u64, i64)], media_end: Option<i64>) -> (Vec<[Option<i64>; 2]>, bool) {
        let edit = |&(segment_duration, media_time)| Edit {
            segment_duration,
            media_time,
            media_rate: 1,
        };
        let context = EditContext {
            movie_timescale: 1000,
            timescale: 1000,
            kind: TrackKind::Audio,
            first_pts: Some(0),
            media_end,
        };
        let (edits, ignored) = place(&list.iter().map(edit).collect::<Vec<_>>(), context);
        let bound = |time: Nanos| (time != Nanos::MIN && time != Nanos::MAX).then(|| time.millis());
        let windows = edits
            .iter()
            .map(|edit| [edit.window.start, edit.window.end].map(bound));
        (windows.collect(), ignored.is_some())
    }

    #[test]
    fn a_window_is_open_where_it_hides_nothing() {
        let end = Some(10_000);
        assert_eq!(windows(&[], end).0, [[None, None]]);
        assert_eq!(
            windows(&[(500, -1), (9_999, 0)], end).0,
            [[Some(500), None]]
        );
        assert_eq!(
            windows(&[(500, -1), (9_000, 23)], end).0,
            [[Some(500), Some(9_500)]]
        );
        assert_eq!(windows(&[(0, 23)], end).0, [[Some(0), None]]);
    }

    #[test]
    fn edits_follow_each_other_but_not_in_a_fragmented_file() {
        let list = [(1000, 5000), (500, -1), (2000, 0)];
        let plain = vec![[Some(0), Some(1000)], [Some(1500), Some(3500)]];
        assert_eq!(windows(&list, Some(10_000)), (plain, false));
        assert_eq!(windows(&list, None), (vec![[Some(0), None]], true));
    }
}
