// SPDX-License-Identifier: MPL-2.0

//! `onMetaData` (FLV 10.1, section E.5, with Enhanced RTMP's per-track maps).

use super::packet::{MAX_TRACKS, TrackId};
use crate::format::amf::{CuePoint, Value};
use crate::format::media::time::Nanos;
use crate::format::media::{Picture, Ratio, Sound, TrackKind};

/// The argument of `onMetaData`. Any of its values may be stale or false.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Metadata<'a>(pub &'a Value);

/// What the metadata says of one track. It is used where the bitstream says nothing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct MetadataHints {
    pub picture: Option<Picture>,
    pub pixel_aspect: Option<Ratio>,
    pub frame_rate: Option<Ratio>,
    pub sound: Option<Sound>,
    /// The sample rate, also where the channel count is missing.
    pub sample_rate: Option<u32>,
}

impl MetadataHints {
    pub const NONE: Self = Self {
        picture: None,
        pixel_aspect: None,
        frame_rate: None,
        sound: None,
        sample_rate: None,
    };
}

/// An entry of the keyframe index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct IndexEntry {
    pub time: Nanos,
    pub offset: u64,
}

fn positive(value: &Value) -> Option<f64> {
    value.as_number().filter(|&number| number > 0.0)
}

impl<'a> Metadata<'a> {
    pub fn duration(self) -> Option<Nanos> {
        positive(self.0.get("duration")?).map(Nanos::from_seconds_f64)
    }

    pub fn file_size(self) -> Option<u64> {
        positive(self.0.get("filesize")?).map(|size| size as u64)
    }

    fn track_map(self, media: TrackKind) -> &'a Value {
        let name = match media {
            TrackKind::Video => "videoTrackIdInfoMap",
            _ => "audioTrackIdInfoMap",
        };
        self.0.get(name).unwrap_or(&Value::Undefined)
    }

    /// Lists the tracks that have an entry in the per-track maps.
    pub fn described_tracks(self) -> impl Iterator<Item = TrackId> {
        [TrackKind::Video, TrackKind::Audio]
            .into_iter()
            .flat_map(move |media| {
                let numbers = self
                    .track_map(media)
                    .members()
                    .iter()
                    .filter_map(|(number, _)| number.parse().ok());
                numbers
                    .take(usize::from(u8::MAX) + 1)
                    .map(move |number| TrackId { media, number })
            })
    }

    /// Lists video track 0 and audio track 0, then the other tracks in the per-track maps.
    pub fn tracks(self) -> impl Iterator<Item = TrackId> {
        let defaults =
            [TrackKind::Video, TrackKind::Audio].map(|media| TrackId { media, number: 0 });
        defaults
            .into_iter()
            .chain(self.described_tracks().filter(|track| track.number > 0))
            .take(MAX_TRACKS)
    }

    /// Returns a track's entry in the per-track maps. It is either complete, or holds only the
    /// values that differ from the top level.
    pub fn own_entry(self, track: TrackId) -> Option<&'a Value> {
        self.track_map(track.media).get(&track.number.to_string())
    }

    /// Looks up the first of `names` in the track's entry, and then at the top level.
    pub fn track_field(self, track: TrackId, names: &[&str]) -> Option<&'a Value> {
        self.own_entry(track)
            .into_iter()
            .chain([self.0])
            .find_map(|object| names.iter().find_map(|name| object.get(name)))
    }

    /// Returns the track's declared bit rate, in bits per second.
    pub fn bitrate(self, track: TrackId) -> Option<u32> {
        let name = match track.media {
            TrackKind::Video => "videodatarate",
            _ => "audiodatarate",
        };
        positive(self.track_field(track, &[name])?).map(|rate| (rate * 1024.0) as u32)
    }

    pub fn hints(self, track: TrackId) -> MetadataHints {
        let number = |names: &[&str]| positive(self.track_field(track, names)?);
        let whole = |names: &[&str]| number(names).map(|number| number as u64);
        let channels = match self.track_field(track, &["channels", "audiochannels", "stereo"]) {
            Some(Value::Boolean(stereo)) => Some(1 + u8::from(*stereo)),
            other => other.and_then(positive).map(|count| count as u8),
        };
        let rate = number(&["samplerate", "audiosamplerate"])
            .map(|rate| rate as u32)
            .filter(|&rate| rate > 0);
        MetadataHints {
            picture: whole(&["width"])
                .zip(whole(&["height"]))
                .and_then(|(width, height)| Picture::new(width, height)),
            pixel_aspect: whole(&["AspectRatioX"])
                .zip(whole(&["AspectRatioY"]))
                .and_then(|(x, y)| Ratio::new(x, y)),
            frame_rate: number(&["framerate", "videoframerate", "fps"]).and_then(frame_rate),
            // Some writers give the code from the tag's flags, 0 to 3, in place of a rate.
            sample_rate: rate.filter(|&rate| rate > 3),
            sound: rate
                .zip(channels)
                .map(|(rate, channels)| Sound::new(rate, channels)),
        }
    }

    /// Returns the keyframe index, without entries that are out of order.
    pub fn index(self) -> Vec<IndexEntry> {
        let holder = self.0.get("keyframes").unwrap_or(self.0);
        let column = |name| {
            holder
                .get(name)
                .unwrap_or(&Value::Undefined)
                .items()
                .map(Value::as_number)
        };
        let mut index = Vec::<IndexEntry>::new();
        for (time, offset) in column("times")
            .zip(column("filepositions"))
            .filter_map(|(time, offset)| time.zip(offset))
        {
            let entry = IndexEntry {
                time: Nanos::from_seconds_f64(time),
                offset: offset as u64,
            };
            if index
                .last()
                .is_none_or(|last| last.time <= entry.time && last.offset < entry.offset)
            {
                index.push(entry);
            }
        }
        index
    }

    /// Lists the cue points. Adobe's encoders write each here, as well as in its own tag.
    pub fn cue_points(self) -> impl Iterator<Item = CuePoint<'a>> {
        self.0
            .get("cuePoints")
            .into_iter()
            .flat_map(Value::items)
            .map(CuePoint)
    }
}

/// Converts a rate to a fraction, recognising rounded NTSC rates such as 29.97.
fn frame_rate(rate: f64) -> Option<Ratio> {
    let ntsc = (rate * 1.001).round();
    if (ntsc / 1.001 - rate).abs() < (rate.round() - rate).abs().min(0.005) {
        return Ratio::frame_rate((ntsc * 1000.0) as u64, 1001);
    }
    Ratio::frame_rate((rate * 1000.0).round() as u64, 1000)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ntsc_rates_are_recognised() {
        let rates = [29.97, 23.976_023_976, 59.94, 25.0, 12.5, 1.0, 1000.0].map(frame_rate);
        let expected = [
            (30_000, 1001),
            (24_000, 1001),
            (60_000, 1001),
            (25, 1),
            (25, 2),
            (1, 1),
            (0, 0),
        ];
        assert_eq!(
            rates,
            expected.map(|(frames, seconds)| Ratio::new(frames, seconds))
        );
    }

    #[test]
    fn a_track_inherits_what_its_entry_leaves_out() {
        let map = Value::object([("1", Value::object([("width", 640.0.into())]))]);
        let value = Value::object([
            ("width", 1280.0.into()),
            ("height", "720".into()),
            ("videoTrackIdInfoMap", map),
        ]);
        let size = |number| {
            Metadata(&value)
                .hints(TrackId {
                    media: TrackKind::Video,
                    number,
                })
                .picture
        };
        assert_eq!(
            [size(0), size(1)],
            [Picture::new(1280, 720), Picture::new(640, 720)]
        );
    }
}
