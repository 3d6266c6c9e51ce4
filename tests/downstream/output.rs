// SPDX-License-Identifier: MPL-2.0

//! Reading what a run produced, and judging it against the control's.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

/// The debug categories that log each buffer and event that reaches a pad. `gst-launch-1.0 -v`
/// would be simpler to read, but it drops and repeats lines when two threads report at once.
pub const TAP_DEBUG: &str = "GST_SCHEDULING:5,GST_EVENT:5";

/// How far a track's start or end may be from the control's, in ms. The control starts its segment
/// at the first buffer, and so clips up to a reordering delay of a track that starts earlier.
const EDGE_TOLERANCE: f64 = 130.0;
/// How far one track may move against another, in ms. This is less than a video frame.
const SYNC_TOLERANCE: f64 = 30.0;
/// How far one picture may move against the others, in ms. FLV rounds times to 1 ms.
const JITTER_TOLERANCE: f64 = 2.0;

#[derive(Debug, Clone, Copy)]
struct Frame {
    /// In ms: the PTS in a file, and the running time at a tap.
    time: Option<f64>,
    keyframe: bool,
}

#[derive(Debug, Default)]
struct Track {
    is_video: bool,
    frames: Vec<Frame>,
}

/// What a successful run produced.
#[derive(Debug, Default)]
pub struct Output {
    /// The audio and video that passed each tap, or is in each file whose name starts with `out`.
    tracks: BTreeMap<String, Track>,
    file_count: usize,
    /// GLib's criticals and warnings.
    criticals: Vec<String>,
    /// What FFmpeg complained of while it decoded the files.
    decoding_errors: Vec<String>,
}

impl Output {
    /// Reads a run's log and the files in its folder.
    pub fn read(log: &str, folder: &Path) -> Self {
        let is_critical =
            |line: &&str| line.contains("-CRITICAL **") || line.contains("-WARNING **");
        let mut output = Self {
            criticals: log.lines().filter(is_critical).map(Into::into).collect(),
            ..Self::default()
        };
        output.read_tap(log, "video");
        output.read_tap(log, "audio");
        for entry in folder.read_dir().unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            output.file_count += 1;
            if name.starts_with("out") {
                output.read_file(folder, &name);
            }
        }
        output
    }

    /// Collects the buffers that reached the element named `video-tap` or `audio-tap`.
    fn read_tap(&mut self, log: &str, kind: &str) {
        let pad = format!("<{kind}-tap:sink> ");
        // The PTS at which the running time is zero, in ms.
        let mut origin = 0.0;
        for (_, message) in log.lines().filter_map(|line| line.split_once(&pad)) {
            if message.starts_with("have event type segment ") {
                let message = message.replace('\\', "");
                let field = |name| {
                    let nanos = word_after(&message, &format!(" {name}=(guint64)"));
                    nanos.parse::<f64>().unwrap() / 1e6
                };
                origin = field("start") + field("offset") - field("base");
            } else if message.starts_with("calling chainfunction") {
                let flags = u32::from_str_radix(word_after(message, "flags 0x"), 16).unwrap();
                let frame = Frame {
                    time: parse_clock_time(word_after(message, "pts ")).map(|pts| pts - origin),
                    keyframe: flags & gst::BufferFlags::DELTA_UNIT.bits() == 0,
                };
                self.add(format!("the {kind} tap"), kind, frame);
            }
        }
    }

    /// Has FFmpeg list and decode the packets of a file.
    fn read_file(&mut self, folder: &Path, name: &str) {
        let probe = Command::new("ffprobe")
            .args("-v error -threads 1 -count_frames -of json -show_entries".split(' '))
            .args([
                "packet=codec_type,pts_time,flags:stream=nb_read_frames",
                name,
            ])
            .current_dir(folder)
            .output()
            .expect("cannot run ffprobe");
        let errors = String::from_utf8_lossy(&probe.stderr);
        self.decoding_errors.extend(errors.lines().map(Into::into));
        let report: serde_json::Value = serde_json::from_slice(&probe.stdout).unwrap_or_default();
        for packet in report["packets"].as_array().into_iter().flatten() {
            let seconds = packet["pts_time"].as_str();
            let frame = Frame {
                time: seconds.map(|seconds| seconds.parse::<f64>().unwrap() * 1000.0),
                keyframe: packet["flags"].as_str().unwrap().starts_with('K'),
            };
            if let Some(kind @ ("video" | "audio")) = packet["codec_type"].as_str() {
                self.add(format!("the {kind} of {name}"), kind, frame);
            }
        }
    }

    fn add(&mut self, name: String, kind: &str, frame: Frame) {
        let track = self.tracks.entry(name).or_default();
        track.is_video = kind == "video";
        track.frames.push(frame);
    }

    pub fn has_frames(&self) -> bool {
        !self.tracks.is_empty()
    }

    /// Lists the ways in which this output is worse than the control's.
    pub fn shortfalls(&self, control: &Self) -> Vec<String> {
        let mut found = Vec::new();
        if control.criticals.is_empty() {
            found.extend(self.criticals.first().cloned());
        }
        if control.decoding_errors.is_empty() {
            found.extend(self.decoding_errors.first().cloned());
        }
        if self.file_count != control.file_count {
            let (ours, theirs) = (self.file_count, control.file_count);
            found.push(format!("{ours} files, not {theirs}"));
        }
        let mut shifts = Vec::new();
        for (name, theirs) in &control.tracks {
            let Some(ours) = self.tracks.get(name) else {
                found.push(format!("{name} is missing"));
                continue;
            };
            found.extend(ours.shortfall(theirs).map(|how| format!("{name} {how}")));
            shifts.extend(ours.shifts(theirs).last());
        }
        if spread(&shifts) > SYNC_TOLERANCE {
            found.push(format!("the tracks move out of sync, by {shifts:.0?} ms"));
        }
        found
    }
}

impl Track {
    /// Returns the distinct times of the frames, in order.
    fn times(&self) -> Vec<f64> {
        let mut times: Vec<_> = self.frames.iter().filter_map(|frame| frame.time).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        times
    }

    /// Returns how much later each frame is than the control's. Returns nothing if the numbers of
    /// frames differ, because the frames then cannot be paired.
    fn shifts(&self, control: &Self) -> Vec<f64> {
        let ours = self.times();
        let theirs = control.times();
        if ours.len() != theirs.len() {
            return Vec::new();
        }
        ours.iter().zip(theirs).map(|(a, b)| a - b).collect()
    }

    /// Describes the first way in which this track is worse than the control's.
    fn shortfall(&self, control: &Self) -> Option<String> {
        let count = |track: &Self| track.frames.len();
        let distinct_times = |track: &Self| track.times().len();
        let keyframes = |track: &Self| track.frames.iter().filter(|frame| frame.keyframe).count();
        type Measure = fn(&Track) -> usize;
        let measures: [(_, Measure); 3] = [
            ("frames", count),
            ("distinct times", distinct_times),
            ("keyframes", keyframes),
        ];
        for (what, measure) in measures {
            let ours = measure(self);
            let theirs = measure(control);
            // Audio encoders and mixers cut the same sound into slightly different packets.
            let slack = if self.is_video { 0 } else { 1 + theirs / 50 };
            if ours + slack < theirs {
                return Some(format!("has {ours} {what}, not {theirs}"));
            }
        }
        if count(self) > count(control) * 11 / 10 + 3 {
            return Some(format!(
                "has {} frames, not {}",
                count(self),
                count(control)
            ));
        }
        if control.frames[0].keyframe && !self.frames[0].keyframe {
            return Some("does not start with a keyframe".into());
        }
        let range = |track: &Self| {
            let times = track.times();
            Some([*times.first()?, *times.last()?])
        };
        let (ours, theirs) = range(self).zip(range(control))?;
        // A sink or muxer drops what comes before running time zero.
        let is_clipped = self.is_video && ours[0] < theirs[0].min(0.0) - JITTER_TOLERANCE;
        if is_clipped || (0..2).any(|edge| (ours[edge] - theirs[edge]).abs() > EDGE_TOLERANCE) {
            return Some(format!("covers {ours:.0?} ms, not {theirs:.0?}"));
        }
        // flvdemux 1.26 gives the frames ahead of the first audio a segment of their own, which
        // moves them. With B-frames, they are among the first eight that are shown.
        let moved_by_control = if gst::version().1 > 22 { 8 } else { 0 };
        let jitter = spread(
            self.shifts(control)
                .get(moved_by_control..)
                .unwrap_or_default(),
        );
        (self.is_video && jitter > JITTER_TOLERANCE)
            .then(|| format!("has pictures that move by {jitter:.0} ms against the others"))
    }
}

/// Returns the largest value minus the smallest, or 0 if there are none.
fn spread(values: &[f64]) -> f64 {
    let extreme = |pick| values.iter().copied().reduce(pick).unwrap_or_default();
    extreme(f64::max as fn(f64, f64) -> f64) - extreme(f64::min)
}

/// Returns the text between `label` and the next comma.
fn word_after<'a>(text: &'a str, label: &str) -> &'a str {
    let (_, rest) = text
        .split_once(label)
        .unwrap_or_else(|| panic!("GStreamer's log has no `{label}` in: {text}"));
    rest.split(',').next().unwrap().trim()
}

/// Converts `H:MM:SS.fraction` to ms. GStreamer prints a missing time as `99:99:99.999999999`.
pub fn parse_clock_time(text: &str) -> Option<f64> {
    let parts = text.split(':').map(|part| part.parse::<f64>().unwrap());
    let seconds = parts.fold(0.0, |sum, part| sum * 60.0 + part);
    (!text.starts_with("99:99")).then_some(seconds * 1000.0)
}

#[test]
fn each_kind_of_harm_is_noticed() {
    let good = || -> Vec<Frame> {
        let frame = |n: u32| Frame {
            time: Some(f64::from(n) * 40.0),
            keyframe: n.is_multiple_of(25),
        };
        (0..100).map(frame).collect()
    };
    let with_video = |frames: Vec<Frame>| {
        let mut output = Output::default();
        for (kind, frames) in [("video", frames), ("audio", good())] {
            for frame in frames {
                output.add(kind.into(), kind, frame);
            }
        }
        output
    };
    fn delay(frames: &mut [Frame], millis: f64) {
        for frame in frames {
            frame.time = frame.time.map(|time| time + millis);
        }
    }
    type Harm = fn(&mut Vec<Frame>);
    let harms: [(&str, Harm); 10] = [
        ("is missing", |frames| frames.clear()),
        ("99 frames", |frames| frames.truncate(99)),
        ("200 frames", |frames| frames.extend(frames.clone())),
        ("99 distinct", |frames| frames[1].time = frames[2].time),
        ("3 keyframes", |frames| frames[25].keyframe = false),
        ("start with a keyframe", |frames| frames.swap(0, 1)),
        ("covers", |frames| delay(frames, 200.0)),
        ("covers", |frames| delay(frames, -10.0)),
        ("out of sync", |frames| delay(frames, 40.0)),
        ("against the others", |frames| delay(&mut frames[50..], 9.0)),
    ];
    let control = with_video(good());
    assert_eq!(control.shortfalls(&control), [""; 0]);
    for (expected, harm) in harms {
        let mut frames = good();
        harm(&mut frames);
        let found = with_video(frames).shortfalls(&control).join("; ");
        assert!(found.contains(expected), "`{expected}` is not in: {found}");
    }
}
