// SPDX-License-Identifier: MPL-2.0

//! Questions about a track that only its codec's configuration or frames can answer.

use super::{Codec, TrackFormat};

use crate::format::codec::{aac, h264, nal};

impl TrackFormat {
    /// Gives the size of the length prefix ahead of each NAL unit, for H.264.
    fn nal_length_size(&self) -> Option<usize> {
        if self.codec != Codec::H264 {
            return None;
        }
        Some(usize::from(self.config().get(4)? & 3) + 1)
    }

    /// Tells whether the frame is H.264 that no other frame refers to.
    pub fn is_unreferenced(&self, frame: &[u8]) -> bool {
        self.nal_length_size().is_some_and(|length_size| {
            let units = nal::units(frame, length_size).map_while(Result::ok);
            let mut headers = units.filter_map(|unit| unit.first());
            let slice = headers.find(|&header| matches!(header & 0x1f, 1..=5));
            slice.is_some_and(|header| header & 0x60 == 0)
        })
    }

    /// Names the codec and its profile by RFC 6381, for the codecs that HDS manifests name.
    pub fn codec_string(&self) -> Option<String> {
        match self.codec {
            Codec::H264 => {
                let [profile, constraints, level] =
                    h264::AvcConfig::parse(self.config())?.profile_level;
                Some(format!("avc1.{profile:02x}{constraints:02x}{level:02x}"))
            }
            Codec::Aac => {
                let config = aac::AacConfig::parse(self.config())?;
                Some(format!("mp4a.40.{}", config.object_type))
            }
            Codec::Mp3 => Some("mp4a.40.34".into()),
            _ => None,
        }
    }
}
