// SPDX-License-Identifier: MPL-2.0

//! Keeps decoded audio in step with its timestamps, since an AAC track is played without pauses.

use gst::prelude::*;

use super::stage::StageFilter;
use crate::flashconvert::{CAT, Messenger};
use crate::format::media::time::Nanos;
use crate::format::media::{Notice, Severity};

/// Audio that is later than this gets silence ahead of it.
const MAX_LAG: Nanos = Nanos::from_millis(30);
/// Audio that is earlier than this is cut. It is more than the jitter of a live recording, since
/// cutting loses sound.
const MAX_LEAD: Nanos = Nanos::from_millis(250);
/// A longer hole stays a hole, because encoding silence takes time.
const MAX_SILENCE: Nanos = Nanos::from_seconds(600);
/// FLV's "5.5 kHz" is 5512.5 Hz, which caps cannot say. Doubling it gives a whole number.
const HALF_RATE: u32 = 5512;
const DOUBLED_RATE: u32 = 11_025;
const SAMPLE_LEN: usize = size_of::<f32>();

/// Gives the caps that `audioconvert` is to make.
pub(super) fn wanted_caps() -> gst::Caps {
    gst::Caps::builder("audio/x-raw")
        .field("format", "F32LE")
        .field("layout", "interleaved")
        .build()
}

/// What the encoder gets, whatever the track changes to later.
#[derive(Debug, Clone, Copy)]
pub(super) struct Target {
    pub rate: u32,
    pub channels: u32,
}

impl Target {
    /// Chooses one of the two rates that every device plays.
    pub fn of(caps: &gst::CapsRef) -> Self {
        let number = |field| caps.structure(0)?.get::<i32>(field).ok();
        let is_of_48k = number("rate").is_some_and(|rate| rate % 4000 == 0);
        Self {
            rate: if is_of_48k { 48_000 } else { 44_100 },
            channels: number("channels").unwrap_or(2).clamp(1, 6) as u32,
        }
    }

    pub fn caps(self) -> gst::Caps {
        gst::Caps::builder("audio/x-raw")
            .field("rate", self.rate as i32)
            .field("channels", self.channels as i32)
            .build()
    }
}

/// Fills holes with silence and cuts overlaps, so that its output has no jitter.
pub(super) struct SoundAligner {
    messenger: Messenger,
    track: String,
    rate: u32,
    /// The bytes in one sample of all channels.
    frame_len: usize,
    doubles: bool,
    /// The last sample of each channel, from which doubling interpolates.
    previous: Vec<f32>,
    /// Where the present run of samples began, and how many it has had.
    origin: Option<Nanos>,
    count: i64,
    /// How much was cut, and where first.
    cut: Option<(Nanos, Nanos)>,
}

impl SoundAligner {
    pub fn new(messenger: Messenger, track: String) -> Self {
        Self {
            messenger,
            track,
            rate: 1,
            frame_len: SAMPLE_LEN,
            doubles: false,
            previous: Vec::new(),
            origin: None,
            count: 0,
            cut: None,
        }
    }

    /// Gives the time of the next sample to go out.
    fn position(&self) -> Option<Nanos> {
        Some(self.origin? + Nanos::from_ticks(self.count, self.rate))
    }

    fn restart_at(&mut self, time: Option<Nanos>) {
        self.origin = time;
        self.count = 0;
    }

    fn push(
        &mut self,
        samples: Vec<u8>,
        output: &gst::Pad,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        if samples.is_empty() {
            return Ok(gst::FlowSuccess::Ok);
        }
        let start = self.position().unwrap_or_default();
        self.count += (samples.len() / self.frame_len) as i64;
        let mut buffer = gst::Buffer::from_mut_slice(samples);
        buffer.make_mut().set_pts(gst::ClockTime::from(start));
        buffer
            .make_mut()
            .set_duration(self.position().map(|end| gst::ClockTime::from(end - start)));
        output.push(buffer)
    }

    fn push_silence(&mut self, duration: Nanos, output: &gst::Pad) -> Result<(), gst::FlowError> {
        const PIECE: i64 = 1 << 14;
        let mut left = duration.ticks(self.rate);
        while left > 0 {
            self.push(vec![0; left.min(PIECE) as usize * self.frame_len], output)?;
            left -= PIECE;
        }
        Ok(())
    }

    /// Puts a sample halfway ahead of each, as Flash Player does.
    fn double(&mut self, samples: &[u8]) -> Vec<u8> {
        let mut doubled = Vec::with_capacity(2 * samples.len());
        for frame in samples.chunks_exact(self.frame_len) {
            for (&sample, previous) in frame.as_chunks().0.iter().zip(&mut self.previous) {
                let sample = f32::from_le_bytes(sample);
                doubled.extend(previous.midpoint(sample).to_le_bytes());
                *previous = sample;
            }
            doubled.extend_from_slice(frame);
        }
        doubled
    }
}

impl StageFilter for SoundAligner {
    fn handle_caps(&mut self, caps: &gst::CapsRef) -> Option<gst::Caps> {
        let info = gst_audio::AudioInfo::from_caps(caps).ok()?;
        self.restart_at(self.position());
        self.doubles = info.rate() == HALF_RATE;
        self.rate = if self.doubles {
            DOUBLED_RATE
        } else {
            info.rate()
        };
        self.frame_len = info.channels() as usize * SAMPLE_LEN;
        self.previous = vec![0.0; info.channels() as usize];
        let mut caps = caps.to_owned();
        caps.make_mut().set("rate", self.rate as i32);
        Some(caps)
    }

    fn handle_buffer(
        &mut self,
        buffer: gst::Buffer,
        output: &gst::Pad,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let map = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
        let mut samples = if self.doubles {
            self.double(&map)
        } else {
            map.to_vec()
        };
        let time = buffer
            .pts()
            .map(Nanos::from)
            .or(self.position())
            .unwrap_or_default();
        match self.position().map(|position| time - position) {
            Some(lag) if lag > MAX_LAG && lag <= MAX_SILENCE => {
                gst::debug!(
                    CAT,
                    obj = output,
                    "Filling {:.3} s with silence at {:.3} s",
                    lag.seconds(),
                    time.seconds()
                );
                self.push_silence(lag, output)?;
            }
            Some(lag) if Nanos::ZERO - lag > MAX_LEAD => {
                let excess = (Nanos::ZERO - lag - MAX_LEAD).ticks(self.rate) as usize;
                let excess = excess.min(samples.len() / self.frame_len);
                samples.drain(..excess * self.frame_len);
                let (amount, _) = self.cut.get_or_insert((Nanos::ZERO, time));
                *amount = *amount + Nanos::from_ticks(excess as i64, self.rate);
            }
            Some(lag) if lag <= MAX_LAG => {}
            _ => self.restart_at(Some(time)),
        }
        self.push(samples, output)
    }

    fn handle_end(&mut self) {
        self.restart_at(None);
        if let Some((amount, time)) = self.cut.take() {
            let text = format!(
                "The {} track has more sound than time, so {:.2} s were cut to keep it in sync, from {:.1} s on",
                self.track,
                amount.seconds(),
                time.seconds()
            );
            let notice = Notice {
                time: Some(time),
                ..Notice::new("sound-overlaps", Severity::Loss, text)
            };
            // With fail-on-loss, the message is the error.
            let _ = self.messenger.notify(&notice);
        }
    }
}
