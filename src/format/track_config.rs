// SPDX-License-Identifier: MPL-2.0

//! A track's configuration in the public API.

use super::media::TrackFormat;

/// What a decoder needs to know about a track's frames. It can change within a track.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TrackConfig {
    /// The codec's own configuration, such as an AVCDecoderConfigurationRecord or an
    /// AudioSpecificConfig. It is empty if the codec has none.
    pub data: Vec<u8>,
    /// The width and height of video, in pixels.
    pub size: Option<(u16, u16)>,
    /// The sample rate of audio, in hertz.
    pub sample_rate: Option<u32>,
    /// The number of audio channels.
    pub channels: Option<u16>,
}

impl TrackConfig {
    pub(crate) fn new(format: &TrackFormat) -> Self {
        Self {
            data: format.config().to_vec(),
            size: format
                .picture
                .map(|picture| (picture.width, picture.height)),
            sample_rate: format.sound.map(|sound| sound.rate),
            channels: format.sound.map(|sound| sound.channels.into()),
        }
    }
}
