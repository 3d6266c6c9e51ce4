// SPDX-License-Identifier: MPL-2.0

//! The packets that tell a decoder about a track: its sequence header, and Enhanced RTMP's
//! `colorInfo` and MultichannelConfig.

use bytes::{BufMut, Bytes};

use crate::format::amf::{Message, Value};
use crate::format::flv::packet::write::{Envelope, Packetizer};
use crate::format::media::{ColorInfo, TrackFormat};

/// How many speakers a MultichannelConfig's mask has bits for.
const SPEAKERS_IN_MASK: u8 = 24;

#[derive(Debug, Default)]
pub(super) struct TrackHeaders {
    pub packets: Vec<(Envelope, Bytes)>,
    /// A reader keeps a colour description or a layout until it gets another, so a track that has
    /// had one always gets one.
    has_color: bool,
    has_layout: bool,
}

impl TrackHeaders {
    /// Makes the packets for a new format, and tells whether they differ from the last ones.
    pub fn update(&mut self, format: &TrackFormat, packetizer: &Packetizer) -> bool {
        let mut packets = Vec::new();
        // FFmpeg gives a `colorInfo` to the track of the next video packet, so it goes first.
        if packetizer.is_enhanced() && (format.color.is_some() || self.has_color) {
            self.has_color = true;
            let color = format.color.as_deref().cloned().unwrap_or_default();
            packets.push((packetizer.color_info(), color_info(&color).into()));
        }
        if let Some(envelope) = packetizer.config()
            && !format.config().is_empty()
        {
            packets.push((envelope, Bytes::copy_from_slice(format.config())));
        }
        if let Some(sound) = format.sound
            && packetizer.is_enhanced()
            && (format.speakers.is_some() || sound.channels > 2 || self.has_layout)
        {
            self.has_layout = true;
            let layout = channel_layout(sound.channels, format.speakers.as_deref());
            packets.push((packetizer.channel_layout(), layout.into()));
        }
        std::mem::replace(&mut self.packets, packets) != self.packets
    }
}

/// Encodes a `colorInfo`. One with no members resets the description.
fn color_info(color: &ColorInfo) -> Vec<u8> {
    let codes = [
        ("bitDepth", color.bit_depth),
        ("colorPrimaries", color.primaries),
        ("transferCharacteristics", color.transfer),
        ("matrixCoefficients", color.matrix),
    ];
    let codes = codes
        .into_iter()
        .filter_map(|(name, code)| Some((name, f64::from(code?))));
    let levels = color.light_level.into_iter().flatten().map(f64::from);
    let display = color.mastering.iter().flat_map(|display| {
        display
            .points
            .into_iter()
            .flatten()
            .chain(display.luminance)
    });
    let display_names = [
        "redX",
        "redY",
        "greenX",
        "greenY",
        "blueX",
        "blueY",
        "whitePointX",
        "whitePointY",
        "maxLuminance",
        "minLuminance",
    ];
    let groups = [
        ("colorConfig", numbers(codes)),
        (
            "hdrCll",
            numbers(["maxCLL", "maxFall"].into_iter().zip(levels)),
        ),
        ("hdrMdcv", numbers(display_names.into_iter().zip(display))),
    ];
    let groups = groups
        .into_iter()
        .filter(|(_, group)| !group.members().is_empty());
    Message::encode("colorInfo", &Value::object(groups))
}

fn numbers<'a>(members: impl Iterator<Item = (&'a str, f64)>) -> Value {
    Value::object(members.map(|(name, number)| (name, number.into())))
}

/// Encodes a MultichannelConfig, in the shortest of its three orders that fits.
fn channel_layout(channels: u8, speakers: Option<&[u8]>) -> Vec<u8> {
    const UNSPECIFIED: u8 = 0;
    const NATIVE: u8 = 1;
    const CUSTOM: u8 = 2;
    let Some(speakers) = speakers.filter(|speakers| speakers.len() == usize::from(channels)) else {
        return vec![UNSPECIFIED, channels];
    };
    if speakers.is_sorted_by(|a, b| a < b) && speakers.last() < Some(&SPEAKERS_IN_MASK) {
        let mut out = vec![NATIVE, channels];
        out.put_u32(speakers.iter().map(|speaker| 1 << speaker).sum());
        out
    } else {
        [&[CUSTOM, channels], speakers].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::media::{Codec, Sound};

    #[test]
    fn each_channel_order_is_used_where_it_fits() {
        assert_eq!(channel_layout(3, None), [0, 3]);
        assert_eq!(channel_layout(3, Some(&[2, 9, 10])), [1, 3, 0, 0, 6, 4]);
        assert_eq!(channel_layout(2, Some(&[1, 0])), [2, 2, 1, 0]);
        assert_eq!(channel_layout(2, Some(&[0, 0xff])), [2, 2, 0, 0xff]);
    }

    #[test]
    fn a_layout_or_colour_description_that_ends_is_reset() {
        let last_payload = |formats: [&TrackFormat; 2]| {
            let mut headers = TrackHeaders::default();
            for format in formats {
                assert!(headers.update(format, &Packetizer::new(format, 0).unwrap()));
            }
            headers.packets.remove(0).1
        };
        let [surround, stereo] = [6, 2].map(|channels| TrackFormat {
            sound: Some(Sound::new(48_000, channels)),
            ..TrackFormat::new(Codec::Ac3)
        });
        assert_eq!(last_payload([&surround, &stereo])[..], [0, 2]);

        let plain = TrackFormat::new(Codec::Vp9);
        let hdr = TrackFormat {
            color: Some(
                ColorInfo {
                    transfer: Some(16),
                    ..ColorInfo::default()
                }
                .into(),
            ),
            ..plain.clone()
        };
        assert_eq!(
            last_payload([&hdr, &plain])[..],
            *b"\x02\0\x09colorInfo\x03\0\0\x09"
        );
    }
}
