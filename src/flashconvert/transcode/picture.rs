// SPDX-License-Identifier: MPL-2.0

//! Prepares decoded pictures for an H.264 encoder, without scaling or retiming any.

use gst::prelude::*;
use gst_video::prelude::*;
use gst_video::{VideoFormat, VideoFrameRef, VideoInfo};

use super::stage::StageFilter;
use crate::format::media::Codec;

/// The longest time between keyframes. Encoders count frames, which may be minutes apart.
const KEYFRAME_INTERVAL: gst::ClockTime = gst::ClockTime::from_seconds(4);
/// One macroblock, which is the least that every encoder takes.
const MIN_SIDE: u32 = 16;
const BT601: &str = "bt601";

/// Gives the caps that `videoconvert` is to make.
pub(super) fn wanted_caps(codec: Codec) -> gst::Caps {
    let is_rgb = matches!(
        codec,
        Codec::Screen | Codec::Screen2 | Codec::Png | Codec::Gif
    );
    gst::Caps::builder("video/x-raw")
        .field("format", "I420")
        .field_if("colorimetry", BT601, is_rgb)
        .build()
}

/// Pads pictures to an even size by repeating their edges, and asks for keyframes by time.
pub(super) struct PictureFitter {
    /// Flash's own codecs are BT.601 at any size, where GStreamer guesses BT.709 for large ones.
    is_bt601: bool,
    /// The layouts of the input and the output.
    layouts: Option<(VideoInfo, VideoInfo)>,
    last_keyframe: Option<gst::ClockTime>,
}

impl PictureFitter {
    pub fn new(codec: Codec) -> Self {
        let is_bt601 = matches!(
            codec,
            Codec::Sorenson | Codec::H263 | Codec::Vp6 | Codec::Vp6Alpha
        );
        Self {
            is_bt601,
            layouts: None,
            last_keyframe: None,
        }
    }
}

impl StageFilter for PictureFitter {
    fn handle_caps(&mut self, caps: &gst::CapsRef) -> Option<gst::Caps> {
        let input = VideoInfo::from_caps(caps)
            .ok()
            .filter(|info| info.format() == VideoFormat::I420)?;
        let fit = |side: u32| side.max(MIN_SIDE).next_multiple_of(2) as i32;
        let mut caps = caps.to_owned();
        let fields = caps.make_mut().structure_mut(0)?;
        fields.set("width", fit(input.width()));
        fields.set("height", fit(input.height()));
        fields.set_if("colorimetry", BT601, self.is_bt601);
        self.layouts = Some((input, VideoInfo::from_caps(&caps).ok()?));
        Some(caps)
    }

    fn handle_buffer(
        &mut self,
        buffer: gst::Buffer,
        output: &gst::Pad,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        if let Some(pts) = buffer.pts()
            && pts.saturating_sub(*self.last_keyframe.get_or_insert(pts)) >= KEYFRAME_INTERVAL
        {
            self.last_keyframe = Some(pts);
            output.push_event(gst_video::DownstreamForceKeyUnitEvent::builder().build());
        }
        let (from, to) = self.layouts.as_ref().ok_or(gst::FlowError::NotNegotiated)?;
        if (from.width(), from.height()) == (to.width(), to.height()) {
            return output.push(buffer);
        }
        output.push(pad(&buffer, from, to).map_err(|_| gst::FlowError::Error)?)
    }

    fn handle_end(&mut self) {
        self.last_keyframe = None;
    }
}

fn pad(
    picture: &gst::BufferRef,
    from: &VideoInfo,
    to: &VideoInfo,
) -> Result<gst::Buffer, glib::BoolError> {
    let mut padded = gst::Buffer::from_mut_slice(vec![0; to.size()]);
    let flags = gst::BufferCopyFlags::FLAGS | gst::BufferCopyFlags::TIMESTAMPS;
    picture.copy_into(padded.make_mut(), flags, ..)?;
    let source = VideoFrameRef::from_buffer_ref_readable(picture, from)?;
    let mut target = VideoFrameRef::from_buffer_ref_writable(padded.make_mut(), to)?;
    for plane in 0..3 {
        let width = source.comp_width(plane) as usize;
        let last_row = source.comp_height(plane) as usize - 1;
        let source_stride = source.comp_stride(plane) as usize;
        let target_stride = target.comp_stride(plane) as usize;
        let pixels = source.plane_data(plane)?;
        for (index, row) in target
            .plane_data_mut(plane)?
            .chunks_exact_mut(target_stride)
            .enumerate()
        {
            let original = &pixels[index.min(last_row) * source_stride..][..width];
            row[..width].copy_from_slice(original);
            row[width..].fill(original[width - 1]);
        }
    }
    drop(target);
    Ok(padded)
}
