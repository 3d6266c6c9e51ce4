// SPDX-License-Identifier: MPL-2.0

//! Builds `onMetaData` (FLV 10.1, section E.5, with Enhanced RTMP's per-track maps).

use super::index::KeyframeTable;
use super::problem::{FlvWarning, MuxReport};
use super::scripts::{ChapterMark, cue_point};
use super::track::MuxedTrack;
use crate::format::amf::Value;
use crate::format::media::TrackKind;
use crate::format::media::time::Nanos;

// With `index::MAX_ENTRIES`, these limits keep all that opens a file within the 16 MiB of one tag.
// `onMetaData` can then take over any room that the XMP gives up.
pub(super) const MAX_CHAPTERS: usize = 10_000;
pub(super) const MAX_TITLE_LEN: usize = 255;
const MAX_XMP_LEN: usize = 8 << 20;
/// `flvdemux` cannot read AMF's long strings.
const MAX_TEXT_LEN: usize = 0xffff;

pub(super) type MetadataMembers = Vec<(&'static str, Value)>;

/// What describes the whole output.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct FlvTags {
    /// Members of `onMetaData`, such as `title`. There are at most 16.
    pub texts: Vec<(&'static str, String)>,
    pub xmp: Option<String>,
}

impl FlvTags {
    /// Cuts what is past a limit, with a warning.
    pub(super) fn limit(&mut self, report: &mut MuxReport) {
        for (_, text) in self
            .texts
            .iter_mut()
            .filter(|(_, text)| text.len() > MAX_TEXT_LEN)
        {
            *text = cut(text, MAX_TEXT_LEN).into();
            report.warn(FlvWarning::MetadataTooLarge(
                "more than 65535 bytes of a tag",
            ));
        }
        if self.xmp.take_if(|xmp| xmp.len() > MAX_XMP_LEN).is_some() {
            report.warn(FlvWarning::MetadataTooLarge(
                "an XMP packet of more than 8 MiB",
            ));
        }
    }
}

/// Gives at most `len` bytes of the text.
pub(super) fn cut(text: &str, len: usize) -> &str {
    &text[..text.floor_char_boundary(len)]
}

/// What is known only once a file is complete.
#[derive(Debug, Clone, Copy)]
pub(super) struct FileTotals<'a> {
    pub duration: Nanos,
    pub len: u64,
    /// In milliseconds.
    pub last_timestamp: i64,
    pub index: &'a KeyframeTable,
}

/// All that goes into an `onMetaData`.
#[derive(Debug, Clone, Copy)]
pub(super) struct MetadataSource<'a> {
    pub tracks: &'a [MuxedTrack],
    pub tags: &'a FlvTags,
    pub chapters: &'a [ChapterMark],
    pub has_track_maps: bool,
    /// `None` in a stream, and in a file that is still being written. Readers then measure it.
    pub totals: Option<FileTotals<'a>>,
}

impl MetadataSource<'_> {
    /// Lists the tracks of a kind that the output has, or is expected to have.
    pub fn tracks(&self, kind: TrackKind) -> impl Iterator<Item = &MuxedTrack> {
        self.tracks.iter().filter(move |track| {
            track.kind == kind
                && if self.totals.is_some() {
                    track.has_frames()
                } else {
                    track.is_expected()
                }
        })
    }

    /// Lists the members, with `index_entries` entries in the index.
    pub fn members(&self, index_entries: usize) -> MetadataMembers {
        let mut out = MetadataMembers::new();
        if let Some(totals) = self.totals {
            out.push(("duration", totals.duration.seconds().into()));
            out.push(("filesize", (totals.len as f64).into()));
        }
        for (kind, flag, map_name) in [
            (TrackKind::Video, "hasVideo", "videoTrackIdInfoMap"),
            (TrackKind::Audio, "hasAudio", "audioTrackIdInfoMap"),
        ] {
            let first = self.tracks(kind).min_by_key(|track| track.labels.number);
            out.push((flag, first.is_some().into()));
            out.extend(
                first
                    .into_iter()
                    .flat_map(|track| self.describe(track, false)),
            );
            let map = self.track_map(kind);
            if self.has_track_maps && !map.is_empty() {
                out.push((map_name, Value::Object(map)));
            }
        }
        if let Some(totals) = self.totals {
            self.add_index(&mut out, totals, index_entries);
        }
        if !self.chapters.is_empty() {
            out.push((
                "cuePoints",
                Value::Array(self.chapters.iter().map(cue_point).collect()),
            ));
        }
        // FFmpeg stops reading at a string of 1024 bytes or more, so those come last.
        let mut texts: Vec<_> = self.tags.texts.iter().collect();
        texts.sort_by_key(|(_, text)| text.len() >= 1024);
        out.extend(
            texts
                .into_iter()
                .map(|(name, text)| (*name, text.as_str().into())),
        );
        out
    }

    fn add_index(&self, out: &mut MetadataMembers, totals: FileTotals, entries: usize) {
        let seconds = |millis: i64| Value::Number(millis as f64 / 1000.0);
        let video = self
            .tracks(TrackKind::Video)
            .min_by_key(|track| track.labels.number);
        let can_seek_to_end = video.is_none_or(|track| track.totals.ends_with_keyframe);
        out.push(("canSeekToEnd", can_seek_to_end.into()));
        out.push(("lasttimestamp", seconds(totals.last_timestamp)));
        out.push(("hasKeyframes", totals.index.last.is_some().into()));
        if let Some(last) = totals.index.last {
            out.push(("lastkeyframetimestamp", seconds(last.time)));
            out.push(("lastkeyframelocation", (last.offset as f64).into()));
            out.push(("keyframes", totals.index.to_value(entries)));
        }
    }

    /// Gives an entry to each track that the top level does not describe in full.
    fn track_map(&self, kind: TrackKind) -> Vec<(String, Value)> {
        let entry = |track: &MuxedTrack| {
            let mut members = Vec::new();
            if track.labels.number > 0 {
                members = self.describe(track, true);
            }
            let language = track
                .language
                .map(|language| Value::String(language.code()));
            let title = track
                .labels
                .title
                .as_ref()
                .map(|title| cut(title, MAX_TITLE_LEN).into());
            members.extend(language.map(|language| ("language", language)));
            members.extend(title.map(|title| ("title", title)));
            (!members.is_empty()).then(|| (track.labels.number.to_string(), Value::object(members)))
        };
        self.tracks(kind).filter_map(entry).collect()
    }

    /// Lists what is known of a track, for the top level or for its entry in a map.
    fn describe(&self, track: &MuxedTrack, in_map: bool) -> MetadataMembers {
        let Some((format, codec_id)) = &track.described else {
            return Vec::new();
        };
        let measured = self.totals.map(|_| &track.totals);
        let bitrate = measured.and_then(|totals| totals.bitrate());
        let bitrate = bitrate.or(track.labels.nominal_bitrate.map(f64::from));
        // Readers take a kilobit to be 1024 bits.
        let data_rate = bitrate.map(|bits| bits / 1024.0);
        let mut numbers = Vec::new();
        let mut stereo = None;
        if track.kind == TrackKind::Video {
            let declared = format
                .frame_rate()
                .map(|rate| f64::from(rate.numerator) / f64::from(rate.denominator));
            let frame_rate = measured.and_then(|totals| totals.measured_frame_rate());
            let picture = format.picture;
            numbers.extend([
                ("videocodecid", *codec_id),
                ("width", picture.map(|picture| picture.width.into())),
                ("height", picture.map(|picture| picture.height.into())),
                ("framerate", frame_rate.or(declared)),
                ("videodatarate", data_rate),
            ]);
            let aspect = picture.and_then(|picture| picture.pixel_aspect);
            let (across, down) =
                aspect.map_or((1, 1), |ratio| (ratio.numerator, ratio.denominator));
            // An entry inherits what it leaves out, so it states square pixels too.
            if across != down || in_map {
                numbers.push(("AspectRatioX", Some(across.into())));
                numbers.push(("AspectRatioY", Some(down.into())));
            }
        } else if let Some(sound) = format.sound {
            let [rate, channels] = if in_map {
                ["samplerate", "channels"]
            } else {
                ["audiosamplerate", "audiochannels"]
            };
            numbers.extend([
                ("audiocodecid", *codec_id),
                (rate, Some(sound.rate.into())),
                (channels, Some(sound.channels.into())),
                ("audiosamplesize", Some(sound.bits.into())),
                ("audiodatarate", data_rate),
            ]);
            stereo = Some(("stereo", (sound.channels > 1).into()));
        }
        let numbers = numbers
            .into_iter()
            .filter_map(|(name, number)| Some((name, Value::Number(number?))));
        numbers.chain(stereo).collect()
    }
}
