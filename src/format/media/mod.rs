// SPDX-License-Identifier: MPL-2.0

//! The one model of codecs, tracks, frames and time. It knows no container.

mod bitstream;
mod codec;
mod edit_window;
mod frame;
pub(crate) mod infer_timestamps;
pub(crate) mod input_window;
pub(crate) mod interleave;
mod notice;
pub(crate) mod seek_range;
pub(crate) mod time;
mod track;
mod write_step;
pub(crate) mod xmp;

pub(crate) use codec::{Codec, TrackKind};
pub(crate) use edit_window::EditWindow;
pub(crate) use frame::{Frame, SmpteTimecode};
pub(crate) use notice::{Notice, Severity};
pub(crate) use track::{
    ColorInfo, Language, MasteringDisplay, Picture, Ratio, Sound, TrackFormat, TrackId, TrackInfo,
    UNKNOWN_SPEAKER,
};
pub(crate) use write_step::WriteStep;
