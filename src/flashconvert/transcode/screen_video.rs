// SPDX-License-Identifier: MPL-2.0

//! Runs the Screen Video decoder as a stage. `common::peers` says why libav's is not used.

use gst::prelude::*;

use super::stage::StageFilter;
use crate::flashconvert::CAT;
use crate::format::codec::screen::ScreenDecoder;
use crate::format::media::Codec;

pub(super) struct ScreenVideoFilter {
    decoder: ScreenDecoder,
    /// The output's caps.
    fields: gst::Structure,
}

impl ScreenVideoFilter {
    pub fn new(codec: Codec) -> Self {
        let fields = gst::Structure::builder("video/x-raw")
            .field("format", "BGR")
            .field("width", 16)
            .field("height", 16)
            .field("framerate", gst::Fraction::new(0, 1))
            .build();
        Self {
            decoder: ScreenDecoder::new(codec == Codec::Screen2),
            fields,
        }
    }
}

impl StageFilter for ScreenVideoFilter {
    fn handle_caps(&mut self, caps: &gst::CapsRef) -> Option<gst::Caps> {
        for name in ["width", "height", "framerate", "pixel-aspect-ratio"] {
            if let Ok(value) = caps.structure(0)?.value(name) {
                self.fields.set_value(name, value.clone());
            }
        }
        Some(self.fields.clone().into())
    }

    fn handle_buffer(
        &mut self,
        buffer: gst::Buffer,
        output: &gst::Pad,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let data = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
        let is_keyframe = !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
        let image = match self.decoder.decode(&data, is_keyframe) {
            Ok(image) => image,
            // `losses` counts the picture as missing, and tells the user.
            Err(error) => {
                gst::warning!(
                    CAT,
                    obj = output,
                    "Skipping the picture at {}: {error}",
                    buffer.pts().display()
                );
                return Ok(gst::FlowSuccess::Ok);
            }
        };
        let width = image.width as i32;
        let height = image.height as i32;
        if self.fields.get("width") != Ok(width) || self.fields.get("height") != Ok(height) {
            self.fields.set("width", width);
            self.fields.set("height", height);
            output.push_event(gst::event::Caps::new(&self.fields.clone().into()));
        }
        let mut picture = gst::Buffer::from_mut_slice(image.pixels.clone());
        picture.make_mut().set_pts(buffer.pts());
        picture.make_mut().set_duration(buffer.duration());
        output.push(picture)
    }
}
