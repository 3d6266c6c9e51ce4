// SPDX-License-Identifier: MPL-2.0

//! One picture, audio frame, subtitle or message.

use std::fmt;

use bytes::Bytes;

use super::time::Nanos;

/// The times of all tracks are on one timeline. What lies before its zero is decoded but not shown.
///
/// A muxer may be given a frame without times, and owns its data: those are the defaults. A
/// demuxer knows both times (`Time` is [`Nanos`]), and may only say where in its input the data is.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Frame<Time = Option<Nanos>, Data = Bytes> {
    pub pts: Time,
    pub dts: Time,
    pub duration: Option<Nanos>,
    /// A decoder can start here.
    pub keyframe: bool,
    /// No other frame refers to this one.
    pub disposable: bool,
    /// Something may be missing between the track's previous frame and this one.
    pub discontinuous: bool,
    /// The stream's clock has restarted since the track's previous frame.
    pub resynchronised: bool,
    /// The PTS was missing, and has been worked out from other frames.
    pub inferred: bool,
    /// The frame lies after the part that is wanted, and is there for frames that refer to it.
    pub past_stop: bool,
    /// Decoded audio to discard at the start and at the end: the encoder's priming and padding.
    pub trim: [Nanos; 2],
    pub timecode: Option<Box<SmpteTimecode>>,
    pub data: Data,
}

impl<Time, Data> Frame<Time, Data> {
    /// Makes a keyframe with no duration and no other flag.
    #[inline]
    pub fn new(pts: Time, dts: Time, data: Data) -> Self {
        Self {
            pts,
            dts,
            duration: None,
            keyframe: true,
            disposable: false,
            discontinuous: false,
            resynchronised: false,
            inferred: false,
            past_stop: false,
            trim: [Nanos::ZERO; 2],
            timecode: None,
            data,
        }
    }
}

impl<Data> Frame<Nanos, Data> {
    pub fn end(&self) -> Nanos {
        self.pts + self.duration.unwrap_or_default()
    }
}

impl Default for Frame {
    fn default() -> Self {
        Self::new(None, None, Bytes::new())
    }
}

/// A SMPTE timecode.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct SmpteTimecode {
    /// Hours, minutes, seconds and frames.
    pub parts: [u32; 4],
    /// As `YYYY-MM-DD`, and the zone as `+hh:mm`.
    pub date: Option<(String, String)>,
}

impl fmt::Display for SmpteTimecode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [hours, minutes, seconds, frames] = self.parts;
        write!(f, "{hours:02}:{minutes:02}:{seconds:02}:{frames:02}")
    }
}
