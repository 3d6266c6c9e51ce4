// SPDX-License-Identifier: MPL-2.0

//! The tracks of a file being written: turns their frames into samples, whatever the mode.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use super::bitrate::BitrateMeter;
use super::clock::{SampleTiming, TrackClock};
use super::{
    Brand, Error, MovieMetadata, MovieProblem, MovieWarning, Orientation, frames, markup,
    sample_entry,
};
use crate::format::codec::opus;
use crate::format::crypto::{Encryption, Encryptor};
use crate::format::f4v::boxes::{OpusConfiguration, SampleEntry, SampleFlags, TextSample};
use crate::format::f4v::layout::Field;
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, Language, TrackFormat, TrackInfo, TrackKind};

/// FFmpeg refuses a track with more.
pub(crate) const MAX_DESCRIPTIONS: usize = 1024;
/// Keeps every fragment within the 31 bits of the data offset in `trun`.
pub(crate) const MAX_FRAME_LEN: usize = 1 << 30;

/// A longer name is cut. QuickTime's handlers have one byte for its length.
const MAX_NAME_LEN: usize = 255;

/// A frame as it is stored.
#[derive(Debug, Clone)]
pub(crate) struct MuxSample {
    pub track: usize,
    pub kind: TrackKind,
    pub format: Arc<TrackFormat>,
    /// Numbered from 1.
    pub description: u32,
    pub timing: SampleTiming,
    pub flags: SampleFlags,
    pub data: Bytes,
}

#[derive(Debug)]
pub(crate) struct MuxTrack {
    pub kind: TrackKind,
    pub language: Language,
    pub(super) name: Option<String>,
    pub(super) orientation: Option<Orientation>,
    /// Each distinct format so far with its sample description.
    pub descriptions: Vec<(Arc<TrackFormat>, SampleEntry)>,
    /// The current format, with the number of its description once that has been looked up.
    current: Option<(Arc<TrackFormat>, Option<u32>)>,
    pub(super) clock: Option<TrackClock>,
    /// No more frames will come.
    pub closed: bool,
    /// When an empty sample must end the text that is being shown.
    clear_at: Option<Nanos>,
    /// The text that is being shown has no duration, and lasts until the next text.
    open_ended: bool,
    /// The output has a `moov` with this track's timescale and descriptions that cannot change.
    in_final_moov: bool,
    /// The codec's configuration has changed, so keyframes must carry their parameter sets.
    config_changed: bool,
    /// The part of Opus's pre-skip that the frames so far have not covered.
    pre_skip: Nanos,
    /// The samples in the shortest frame, for audio whose frames can differ in that.
    pub(super) shortest_frame: u32,
    pub(super) bitrates: BitrateMeter,
    /// The ticks that fragments add to each DTS, because the track starts late.
    pub(super) fragment_delay: Option<i64>,
}

impl MuxTrack {
    pub fn format(&self) -> Option<&Arc<TrackFormat>> {
        self.current.as_ref().map(|(format, _)| format)
    }

    pub fn has_samples(&self) -> bool {
        self.clock
            .as_ref()
            .is_some_and(|clock| clock.shown().is_some())
    }

    /// Tells whether the format is known, with the picture size if it is video.
    fn can_be_described(&self) -> bool {
        self.format()
            .is_some_and(|format| self.kind != TrackKind::Video || format.picture.is_some())
    }

    /// Tells whether the track's first description depends on caps or a frame still to come.
    pub(super) fn awaits_description(&self) -> bool {
        if self.closed || !self.descriptions.is_empty() {
            return false;
        }
        let needs_frame = |format: &Arc<TrackFormat>| frames::completes_description(format);
        !self.can_be_described() || self.format().is_some_and(needs_frame)
    }

    /// Marks Opus's pre-skip as priming, unless upstream has. Only the edit list can hide it in MP4.
    fn mark_pre_skip(&mut self, format: &TrackFormat, frame: &mut Frame, samples: u32) {
        if !self.has_samples()
            && frame.trim[0] == Nanos::ZERO
            && let Some(head) = OpusConfiguration::from_head(format.config())
        {
            self.pre_skip = Nanos::from_ticks(head.pre_skip.into(), opus::RATE);
        }
        if self.pre_skip > Nanos::ZERO {
            let duration = Nanos::from_ticks(samples.into(), opus::RATE);
            frame.duration = Some(duration);
            frame.trim[0] = self.pre_skip.min(duration);
            self.pre_skip = self.pre_skip - duration;
        }
    }
}

/// All tracks of one file, numbered from zero in the order in which they were added.
///
/// The order of calls: [`add`](Self::add) a track and give it a format, then call
/// [`handle_frame`](Self::handle_frame) in order of time, and [`handle_end`](Self::handle_end)
/// once. After each of those two, even one that fails, drain [`poll_sample`](Self::poll_sample)
/// and [`poll_warnings`](Self::poll_warnings).
#[derive(Debug)]
pub(crate) struct MuxTracks {
    list: Vec<MuxTrack>,
    pub(super) brand: Brand,
    pub(super) metadata: MovieMetadata,
    pub(super) cipher: Option<Encryptor>,
    /// Samples will be wrapped in FLV tags. Those do their own encryption, and none of text or data.
    as_flv: bool,
    has_text: bool,
    /// The latest decoding time of any track.
    now: Option<Nanos>,
    /// Counts the changes that make a `moov` ahead of fragments out of date.
    pub(super) revision: u64,
    ready: VecDeque<MuxSample>,
    warnings: Vec<MovieWarning>,
    /// How many of the warnings have been polled.
    reported: usize,
}

impl MuxTracks {
    pub fn new(encryption: Option<Encryption>, as_flv: bool) -> Self {
        Self {
            list: Vec::new(),
            brand: Brand::F4v,
            metadata: MovieMetadata::default(),
            cipher: encryption.map(Encryptor::new),
            as_flv,
            has_text: false,
            now: None,
            revision: 0,
            ready: VecDeque::new(),
            warnings: Vec::new(),
            reported: 0,
        }
    }

    pub fn list(&self) -> &[MuxTrack] {
        &self.list
    }

    pub fn add(&mut self, kind: TrackKind) -> usize {
        self.list.push(MuxTrack {
            kind,
            language: Language::default(),
            descriptions: Vec::new(),
            current: None,
            clock: None,
            closed: false,
            clear_at: None,
            open_ended: false,
            in_final_moov: false,
            name: None,
            orientation: None,
            config_changed: false,
            pre_skip: Nanos::ZERO,
            shortest_frame: u32::MAX,
            bitrates: BitrateMeter::default(),
            fragment_delay: None,
        });
        let track = self.list.len() - 1;
        // All text has the same description, so `moov` need not wait for this track's caps.
        if kind == TrackKind::Text {
            self.has_text = true;
            self.set_format(track, &TrackFormat::new(Codec::Text));
        }
        track
    }

    /// Updates the format, language and state of a track that has been added.
    pub fn handle_track(&mut self, track: usize, info: &TrackInfo) {
        if let Some(format) = &info.format {
            self.set_format(track, format);
        }
        let track = &mut self.list[track];
        let language = info.language.unwrap_or_default();
        let name = info.label.as_deref();
        let name = name.map(|name| name[..name.floor_char_boundary(MAX_NAME_LEN)].to_owned());
        self.revision += u64::from(track.language != language || track.name != name);
        track.language = language;
        track.name = name;
        track.closed |= info.ended;
    }

    pub fn set_orientation(&mut self, track: usize, orientation: Option<Orientation>) {
        let old = std::mem::replace(&mut self.list[track].orientation, orientation);
        self.revision += u64::from(old != orientation);
    }

    pub fn set_format(&mut self, track: usize, format: &TrackFormat) {
        let track = &mut self.list[track];
        if track.format().is_some_and(|current| **current == *format) {
            return;
        }
        // After a GAP a parser can send made-up caps, and the true ones before its first frame.
        if !track.has_samples() && !track.in_final_moov {
            track.clock = None;
            track.descriptions.clear();
        }
        track.current = Some((Arc::new(format.clone()), None));
        let clock = track
            .clock
            .get_or_insert_with(|| TrackClock::new(track.kind, format.timescale()));
        clock.set_frame_rate(format.frame_rate());
    }

    pub fn set_metadata(&mut self, mut metadata: MovieMetadata) {
        for warning in metadata.limit() {
            self.warn(warning);
        }
        self.revision += u64::from(self.metadata != metadata);
        self.metadata = metadata;
    }

    /// Queues a warning, unless the same one has been given before.
    pub fn warn(&mut self, warning: MovieWarning) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn poll_warnings(&mut self) -> &[MovieWarning] {
        &self.warnings[std::mem::replace(&mut self.reported, self.warnings.len())..]
    }

    #[inline]
    pub fn poll_sample(&mut self) -> Option<MuxSample> {
        self.ready.pop_front()
    }

    /// Queues the frame's sample, after any empty text samples that are due before it.
    #[inline]
    pub fn handle_frame(&mut self, track: usize, mut frame: Frame) -> Result<(), Error> {
        if frame.data.len() > MAX_FRAME_LEN {
            return Err(Error::FrameTooLarge {
                track,
                limit: MAX_FRAME_LEN,
            });
        }
        let format = self.list[track].format();
        if format.is_some_and(|format| frames::is_metadata(format.codec, &frame.data)) {
            return Ok(());
        }
        if self.now.is_none() {
            self.open_text_tracks(frame.pts);
        }
        if self.has_text
            && let Some(time) = frame.dts.or(frame.pts)
        {
            self.clear_text_before(time)?;
        }
        let is_text = self.list[track].kind == TrackKind::Text;
        if is_text {
            frame.data = self.text_sample(track, &frame.data);
        }
        let duration = frame.duration;
        let time = self.queue_sample(track, &mut frame)?;
        if is_text {
            self.list[track].clear_at = duration.map(|duration| time + duration);
            self.list[track].open_ended = duration.is_none();
        }
        Ok(())
    }

    /// Ends each text that has no duration just before the movie ends, and warns of empty tracks.
    pub fn handle_end(&mut self) -> Result<(), Error> {
        let clocks = self.list.iter().filter_map(|track| track.clock.as_ref());
        let end = clocks
            .filter_map(|clock| Some(clock.time_of(clock.shown()?.end)))
            .max();
        for track in &mut self.list {
            track.clear_at = match end {
                Some(end) if track.open_ended => Some(end - Nanos::from_millis(1)),
                _ => None,
            };
        }
        for track in 0..self.list.len() {
            if !self.list[track].kind.is_sparse() && !self.list[track].has_samples() {
                self.warn(MovieProblem::NoFrames.of(track));
            }
        }
        end.map_or(Ok(()), |end| self.clear_text_before(end))
    }

    /// Schedules an empty sample at the start of each text track, to last until its first text.
    fn open_text_tracks(&mut self, start: Option<Nanos>) {
        let only_sparse = self.list.iter().all(|track| track.kind.is_sparse());
        for track in self
            .list
            .iter_mut()
            .filter(|track| track.kind == TrackKind::Text)
        {
            track.clear_at = start.map(|start| if only_sparse { Nanos::ZERO } else { start });
        }
    }

    /// Queues the empty text samples that are due before `time`.
    fn clear_text_before(&mut self, time: Nanos) -> Result<(), Error> {
        for track in 0..self.list.len() {
            if let Some(due) = self.list[track].clear_at.take_if(|due| *due < time) {
                let mut empty = Frame {
                    pts: Some(due),
                    data: Bytes::from_static(&[0, 0]),
                    ..Frame::default()
                };
                self.queue_sample(track, &mut empty)?;
            }
        }
        Ok(())
    }

    fn text_sample(&mut self, track: usize, data: &[u8]) -> Bytes {
        let text = String::from_utf8_lossy(data);
        let text = text.trim_end_matches('\0');
        let codec = self.list[track].format().map(|format| format.codec);
        let mut sample = if codec == Some(Codec::Markup) {
            markup::text_sample(text)
        } else {
            TextSample {
                text: text.to_owned(),
                ..TextSample::default()
            }
        };
        let too_long = sample.text.len() > TextSample::MAX_TEXT_LEN;
        if too_long {
            self.warn(MovieProblem::TextTooLong.of(track));
        }
        if too_long || self.as_flv {
            sample.styles = None;
        }
        let mut out = Vec::new();
        sample.write(&mut out, 0);
        out.into()
    }

    /// Makes a sample, which takes the frame's data. Returns its DTS on the common timeline.
    fn queue_sample(&mut self, index: usize, frame: &mut Frame) -> Result<Nanos, Error> {
        let opens_format = matches!(self.list[index].current, Some((_, None)));
        let (format, description) = match &self.list[index].current {
            Some((format, Some(number))) => (format.clone(), *number),
            _ => self.describe(index, &frame.data)?,
        };
        let track = &mut self.list[index];
        let kind = track.kind;
        let length = frames::sample_count(format.codec, &frame.data);
        if let Some(samples) = length {
            track.shortest_frame = track.shortest_frame.min(samples);
            track.mark_pre_skip(&format, frame, samples);
        }
        // Chromium reads only the first description, and so does FFmpeg in fragments. FLV tags have
        // their own way to change the configuration, and no browser plays encrypted frames.
        if track.config_changed
            && (frame.keyframe || opens_format)
            && !self.as_flv
            && self.cipher.is_none()
            && let Some(data) = frames::with_parameter_sets(&format, &frame.data)
        {
            frame.data = data;
        }
        self.revision += u64::from(!track.has_samples());
        let clock = track
            .clock
            .as_mut()
            .ok_or(Error::NoFormat { track: index })?;
        let (timing, problem) = clock.place(frame, self.now.unwrap_or_default(), length);
        if !kind.is_sparse() {
            track
                .bitrates
                .add(&timing, frame.data.len() as u32, clock.timescale);
        }
        self.now = self.now.max(Some(timing.time));
        if let Some(problem) = problem {
            self.warn(problem.of(index));
        }

        let delta = !frame.keyframe && format.codec.has_delta_frames();
        let disposable = delta && (frame.disposable || format.is_unreferenced(&frame.data));
        let flags = SampleFlags::new(!delta, disposable);
        if let Some(cipher) = &mut self.cipher
            && !self.as_flv
        {
            let encrypt = cipher.encrypts(kind, !delta);
            frame.data = cipher
                .seal(&frame.data, encrypt)
                .map_err(Error::NoEntropy)?;
        }
        self.ready.push_back(MuxSample {
            track: index,
            kind,
            format,
            description,
            timing,
            flags,
            data: std::mem::take(&mut frame.data),
        });
        Ok(timing.time)
    }

    /// Gives a description to the tracks that have a format but no samples yet. One that a frame
    /// would complete is left for later, unless this is the `last_chance`.
    pub(super) fn describe_all(&mut self, last_chance: bool) -> Result<(), Error> {
        for index in 0..self.list.len() {
            let track = &self.list[index];
            let is_due = last_chance || !track.awaits_description();
            if is_due && track.descriptions.is_empty() && track.can_be_described() {
                self.describe(index, &[])?;
            }
        }
        Ok(())
    }

    /// Settles how late each track that has samples starts after `origin`, unless that is settled.
    ///
    /// Fragments state that in their DTS, because Media Source Extensions ignore empty edits.
    pub(super) fn fix_fragment_delays(&mut self, origin: Nanos) {
        for track in self.list.iter_mut().filter(|track| track.has_samples()) {
            let late = |clock: &TrackClock| clock.tick_of(origin).saturating_neg().max(0);
            track.fragment_delay = track.fragment_delay.or(track.clock.as_ref().map(late));
        }
    }

    pub(super) fn fragment_delays(&self) -> Vec<i64> {
        let delays = self.list.iter().map(|track| track.fragment_delay);
        delays.map(Option::unwrap_or_default).collect()
    }

    /// Notes that the output's `moov` can no longer be rewritten.
    pub(super) fn freeze_described(&mut self) {
        for track in &mut self.list {
            track.in_final_moov |= !track.descriptions.is_empty();
        }
    }

    pub(super) fn duration_of(&self, sample: &MuxSample) -> Nanos {
        let timescale = self.list[sample.track]
            .clock
            .as_ref()
            .map_or(1, |clock| clock.timescale);
        Nanos::from_ticks(sample.timing.duration.into(), timescale)
    }

    /// Looks up the description of the track's new format, or adds one. Returns the format and the
    /// description's number.
    #[cold]
    fn describe(&mut self, index: usize, frame: &[u8]) -> Result<(Arc<TrackFormat>, u32), Error> {
        let track = &mut self.list[index];
        let (format, number) = track
            .current
            .as_mut()
            .ok_or(Error::NoFormat { track: index })?;
        if track.kind == TrackKind::Video && format.picture.is_none() {
            return Err(Error::NoPictureSize { track: index });
        }
        let mut entry =
            sample_entry::describe(self.brand, format, frame).ok_or(Error::UnsupportedCodec {
                track: index,
                codec: format.codec,
            })?;
        if let Some(cipher) = &self.cipher
            && !(self.as_flv && track.kind.is_sparse())
        {
            entry = entry.protected(&cipher.drm_metadata());
        }
        let mut known = track.descriptions.iter();
        let position = match known.position(|(_, known)| *known == entry) {
            Some(position) => position,
            None if track.kind == TrackKind::Data && !track.descriptions.is_empty() => {
                return Err(Error::DataFormatChanged { track: index });
            }
            None if track.descriptions.len() == MAX_DESCRIPTIONS => {
                return Err(Error::TooManyFormats { track: index });
            }
            None => {
                let mut earlier = track.descriptions.iter();
                track.config_changed |= earlier.any(|(known, _)| known.config != format.config);
                track.descriptions.push((format.clone(), entry));
                self.revision += 1;
                track.descriptions.len() - 1
            }
        };
        Ok((format.clone(), *number.insert(position as u32 + 1)))
    }

    /// Gives the movie's start on the common timeline: the earliest PTS that any track shows.
    pub(super) fn origin(&self) -> Nanos {
        let clocks = self.list.iter().filter_map(|track| track.clock.as_ref());
        let starts = clocks.filter_map(|clock| Some(clock.time_of(clock.shown()?.start)));
        starts.min().unwrap_or_default().max(Nanos::ZERO)
    }
}
