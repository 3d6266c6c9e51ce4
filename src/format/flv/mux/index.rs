// SPDX-License-Identifier: MPL-2.0

//! The keyframe index that `onMetaData` carries.

use crate::format::amf::Value;
use crate::format::media::time::Nanos;

/// The most entries in an index: 111 hours with a keyframe every 2 s, in 3.6 MB.
pub(crate) const MAX_ENTRIES: usize = 200_000;
/// The bytes in an entry, which is two AMF numbers.
pub(super) const ENTRY_LEN: usize = 18;

/// Estimates how many entries a file needs, from the duration that its input claims.
///
/// A player must download the room before it starts, so only the first ten minutes get enough for
/// the short groups of pictures that FFmpeg defaults to. The rest gets an entry a second.
pub(super) fn estimate_entries(duration: Option<Nanos>) -> usize {
    const WITHOUT_DURATION: usize = 4096;
    const SPARE: usize = 16;
    let believable = Nanos(1)..=Nanos::from_seconds(24 * 3600);
    match duration {
        Some(duration) if believable.contains(&duration) => {
            let seconds = duration.seconds().ceil() as usize;
            SPARE + seconds + 2 * seconds.min(600)
        }
        _ => WITHOUT_DURATION,
    }
}

/// A place where playback can start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct KeyframePosition {
    /// The tag's timestamp in milliseconds.
    pub time: i64,
    pub offset: u64,
}

#[derive(Debug, Default)]
pub(super) struct KeyframeTable {
    /// The offset of the video's first header packet. It is listed ahead of the keyframes, as yamdi
    /// and flvmeta list it, because flv.js skips the first entry.
    pub headers_offset: Option<u64>,
    entries: Vec<KeyframePosition>,
    /// How many entries the file has room for, once that is known.
    room: Option<usize>,
    /// How often every second entry has been dropped to bound the memory.
    halvings: u32,
    /// How many keyframes have been offered.
    offered: u64,
    pub last: Option<KeyframePosition>,
}

impl KeyframeTable {
    /// Bounds the table's memory by the number of entries that the file has room for.
    pub fn set_room(&mut self, entries: usize) {
        self.room = Some(entries);
    }

    /// Gives the length at which the table is halved. It leaves several entries for each that is
    /// listed, so that those can be spread evenly. The room for late tags may hold more entries.
    fn limit(&self) -> usize {
        const SPARE: usize = 256;
        let wanted = self.room.map_or(usize::MAX, |room| 8 * (room + SPARE));
        wanted.min(2 * MAX_ENTRIES)
    }

    /// Counts the entries that can be listed.
    pub fn len(&self) -> usize {
        self.entries.len() + self.opening().iter().len()
    }

    /// Counts the entries that a complete index would have.
    pub fn full_len(&self) -> u64 {
        self.offered + self.opening().iter().len() as u64
    }

    fn opening(&self) -> Option<KeyframePosition> {
        let offset = self.last.and(self.headers_offset)?;
        Some(KeyframePosition { time: 0, offset })
    }

    pub fn add(&mut self, entry: KeyframePosition) {
        if self.entries.len() == self.limit() {
            self.entries = self.entries.iter().copied().step_by(2).collect();
            self.halvings += 1;
        }
        if self.offered.trailing_zeros() >= self.halvings {
            self.entries.push(entry);
        }
        self.offered += 1;
        self.last = Some(entry);
    }

    /// Removes the entries from `time` on.
    pub fn truncate(&mut self, time: i64) {
        while self.entries.pop_if(|entry| entry.time >= time).is_some() {
            self.offered -= 1;
        }
        self.last = self.entries.last().copied();
    }

    /// Makes the `keyframes` object from `count` evenly spread entries, at most [`Self::len`].
    pub fn to_value(&self, count: usize) -> Value {
        let opening = self.opening().into_iter().take(count);
        let rest = (count - opening.len()) as u64;
        let spread =
            (0..rest).map(|nth| self.entries[(nth * self.entries.len() as u64 / rest) as usize]);
        let listed = opening.chain(spread);
        let column = |field: fn(KeyframePosition) -> f64| {
            Value::Array(listed.clone().map(|entry| field(entry).into()).collect())
        };
        Value::object([
            ("times", column(|entry| entry.time as f64 / 1000.0)),
            ("filepositions", column(|entry| entry.offset as f64)),
        ])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_is_never_far_longer_or_any_shorter_than_the_room() {
        let mut table = KeyframeTable::default();
        table.set_room(4096);
        for time in 0..300_000 {
            table.add(KeyframePosition { time, offset: 0 });
            assert!((4096.min(time as usize)..40_000).contains(&table.len()));
        }
    }

    #[test]
    fn an_endless_recording_keeps_a_bounded_and_even_table() {
        let mut table = KeyframeTable::default();
        for time in 0..5 * MAX_ENTRIES as i64 {
            table.add(KeyframePosition { time, offset: 0 });
        }
        assert_eq!(table.len(), 5 * MAX_ENTRIES / 4);
        assert!(
            table
                .entries
                .windows(2)
                .all(|pair| pair[1].time - pair[0].time == 4)
        );
    }
}
