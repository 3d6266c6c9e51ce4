// SPDX-License-Identifier: MPL-2.0

//! Which fragment comes next, including those that no bootstrap lists but that are worth asking
//! for (best-effort fetch, F4M 3.0 section 11.3).

use super::fragments::FragmentInfo;
use crate::format::hds::client::Millis;
use crate::format::hds::client::manifest::RenditionListing;

/// How many guesses in a row may fail before a gap is given up.
pub(crate) const MAX_MISSES: u32 = 2;
/// Servers keep a few fragments after they have left the window; FFmpeg keeps five.
const KEPT_BEYOND_WINDOW: u64 = 5;
/// Boundaries in two renditions that are this close are the same.
const ALIGNMENT_TOLERANCE: Millis = Millis(20);

/// The durations from which a packager that allows best-effort fetch derives its numbers.
#[derive(Debug, Clone, Copy)]
pub(crate) struct IdealDurations {
    pub fragment: Millis,
    /// `None` for one endless segment.
    pub segment: Option<Millis>,
}

impl IdealDurations {
    fn number_at(&self, time: Millis) -> u64 {
        (time.0.max(0) / self.fragment.0) as u64 + 1
    }

    /// Describes the unlisted fragment `number` at `position`, on the same clock as `neighbour`.
    fn guess(&self, neighbour: &FragmentInfo, number: u64, position: Millis) -> FragmentInfo {
        let end = (self.fragment.0 as u64).saturating_mul(number);
        FragmentInfo {
            segment: self
                .segment
                .map_or(neighbour.segment, |segment| end.div_ceil(segment.0 as u64)),
            number,
            time: position - neighbour.shift(),
            position,
            duration: self.fragment,
            follows_jump: false,
            is_guess: true,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FragmentCursor {
    /// Nothing is wanted yet.
    Hold,
    /// The first fragment, or if live the one `edge_distance` fragments from the edge.
    Start {
        edge_distance: u32,
    },
    /// The fragment that holds a position.
    At(Millis),
    /// The first fragment that starts at or after a position.
    From(Millis),
    After(FragmentInfo),
    Before(FragmentInfo),
    End,
}

pub(crate) enum NextFragment {
    Fetch(FragmentInfo),
    /// The live edge is reached. The best-effort guess, if any, is requested once it is overdue.
    Edge(Option<FragmentInfo>),
    End,
}

impl FragmentCursor {
    /// Finds the next fragment. `misses` counts the guesses from this cursor that have failed.
    pub fn next(self, listing: &RenditionListing, misses: u32) -> NextFragment {
        let table = &listing.table;
        let listed = match self {
            Self::Hold => return NextFragment::Edge(None),
            Self::End => return NextFragment::End,
            Self::Before(fragment) => {
                return table
                    .before(&fragment)
                    .map_or(NextFragment::End, NextFragment::Fetch);
            }
            Self::Start { edge_distance } if table.is_live() => live_start(listing, edge_distance),
            Self::Start { .. } => table.first(),
            Self::At(position) => table.at(position),
            Self::From(position) => table
                .at(position + ALIGNMENT_TOLERANCE)
                .and_then(|fragment| {
                    if fragment.position + ALIGNMENT_TOLERANCE < position {
                        table.after(&fragment)
                    } else {
                        Some(fragment)
                    }
                }),
            Self::After(fragment) => table.after(&fragment),
        };
        let guess = match self {
            Self::After(previous) => guess_after(listing, &previous, listed.as_ref(), misses),
            Self::At(position) => {
                listed.and_then(|next| guess_in_gap(listing, position, &next, misses))
            }
            _ => None,
        };
        match listed {
            Some(listed) => NextFragment::Fetch(guess.unwrap_or(listed)),
            None if table.is_live() => NextFragment::Edge(guess),
            None => NextFragment::End,
        }
    }
}

/// Finds the fragment at `edge_distance` from the live edge, within the DVR window.
pub(crate) fn live_start(listing: &RenditionListing, edge_distance: u32) -> Option<FragmentInfo> {
    let table = &listing.table;
    let window_start = listing.playable_range().start;
    let earlier = |fragment: &FragmentInfo| {
        table
            .before(fragment)
            .filter(|before| before.end() > window_start)
    };
    std::iter::successors(table.last(), earlier)
        .take(edge_distance.max(1) as usize)
        .last()
}

fn guess_after(
    listing: &RenditionListing,
    previous: &FragmentInfo,
    next: Option<&FragmentInfo>,
    misses: u32,
) -> Option<FragmentInfo> {
    let step = u64::from(misses) + 1;
    let is_gap = |next: &FragmentInfo| next.position > previous.end() + previous.duration / 2;
    if next.is_some_and(|next| !is_gap(next)) {
        return None;
    }
    let guess = match listing.ideal {
        Some(ideal) if misses < MAX_MISSES => {
            let by_time = ideal.number_at(previous.time + previous.duration + ideal.fragment / 2);
            let number = by_time.max(previous.number + 1) + step - 1;
            ideal.guess(
                previous,
                number,
                previous.end() + ideal.fragment * misses.into(),
            )
        }
        Some(_) => return None,
        None => {
            // The window has slid past the cursor, so the missing fragments fill the gap evenly.
            let next = next.filter(|next| listing.table.first() == Some(**next))?;
            let missing = next
                .number
                .checked_sub(previous.number + 1)
                .filter(|n| (1..=KEPT_BEYOND_WINDOW).contains(n))?;
            let ideal = IdealDurations {
                fragment: (next.position - previous.end()) / missing as i64,
                segment: None,
            };
            ideal.guess(
                previous,
                previous.number + step,
                previous.end() + ideal.fragment * misses.into(),
            )
        }
    };
    next.is_none_or(|next| guess.number < next.number)
        .then_some(guess)
}

/// Guesses, for a seek into a gap, the fragment that should hold `position`, then two earlier ones.
fn guess_in_gap(
    listing: &RenditionListing,
    position: Millis,
    next: &FragmentInfo,
    misses: u32,
) -> Option<FragmentInfo> {
    if position >= next.position || misses > MAX_MISSES {
        return None;
    }
    let ideal = listing.ideal?;
    let previous = listing.table.before(next)?;
    let number = ideal
        .number_at(position - previous.shift())
        .checked_sub(misses.into())?;
    let start = ideal.fragment * (number as i64 - 1) + previous.shift();
    (previous.number < number && number < next.number)
        .then(|| ideal.guess(&previous, number, start))
}
