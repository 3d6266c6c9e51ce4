// SPDX-License-Identifier: MPL-2.0

//! Opus's identification header (RFC 7845, section 5.1) and packet durations (RFC 6716, 3.1).

use super::Sound;

pub(crate) const RATE: u32 = 48_000;
const MAGIC: &[u8] = b"OpusHead";
const SHORT_HEAD_LEN: usize = 19;

/// Checks an identification header and returns its rate and channel count.
pub(crate) fn parse_head(head: &[u8]) -> Option<Sound> {
    let &[version, channels, .., family] = head.strip_prefix(MAGIC)?.first_chunk::<11>()?;
    let complete = match head[SHORT_HEAD_LEN..] {
        _ if family == 0 => channels <= 2,
        [streams, coupled, ref mapping @ ..] => {
            streams > 0 && coupled <= streams && mapping.len() >= usize::from(channels)
        }
        _ => false,
    };
    (version < 16 && channels > 0 && complete).then_some(Sound::new(RATE, channels))
}

/// Returns a header's mapping family and, unless that is 0, its two stream counts and channel
/// mapping.
pub(crate) fn mapping(head: &[u8]) -> (u8, &[u8]) {
    match (head.get(SHORT_HEAD_LEN - 1..), parse_head(head)) {
        (Some([family @ 1..=255, table @ ..]), Some(sound)) => {
            (*family, &table[..2 + usize::from(sound.channels)])
        }
        _ => (0, &[]),
    }
}

/// Makes a header for a stream that has none, with libopus's layout for that many channels.
pub(crate) fn default_head(channels: u8) -> Vec<u8> {
    // Mapping family, streams, coupled streams and the mapping.
    let layout: Vec<u8> = match channels {
        0..=2 => vec![0],
        3 => vec![1, 2, 1, 0, 2, 1],
        4 => vec![1, 2, 2, 0, 1, 2, 3],
        5 => vec![1, 3, 2, 0, 4, 1, 2, 3],
        6 => vec![1, 4, 2, 0, 4, 1, 2, 3, 5],
        7 => vec![1, 4, 3, 0, 4, 1, 2, 3, 5, 6],
        8 => vec![1, 5, 3, 0, 6, 1, 2, 3, 4, 5, 7],
        _ => [255, channels, 0].into_iter().chain(0..channels).collect(),
    };
    head(channels, &layout)
}

/// Makes a header with no pre-skip. `layout` is the mapping family and its table.
pub(crate) fn head(channels: u8, layout: &[u8]) -> Vec<u8> {
    [
        MAGIC,
        &[1, channels.max(1), 0, 0],
        &RATE.to_le_bytes(),
        &[0, 0],
        layout,
    ]
    .concat()
}

pub(crate) fn comment_header() -> Vec<u8> {
    [&b"OpusTags"[..], &super::empty_comment()].concat()
}

/// Counts the samples in a packet, at 48 kHz.
pub(crate) fn samples(packet: &[u8]) -> Option<u32> {
    let toc = *packet.first()?;
    let frame = match usize::from(toc >> 3) {
        silk @ 0..12 => [480, 960, 1920, 2880][silk % 4],
        hybrid @ 12..16 => 480 << (hybrid % 2),
        celt => 120 << (celt % 4),
    };
    let frames = match toc & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => packet.get(1)? & 0x3f,
    };
    Some(frame * u32::from(frames))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_default_head_is_valid_for_any_count() {
        for channels in 1..=255 {
            assert_eq!(
                parse_head(&default_head(channels)),
                Some(Sound::new(RATE, channels))
            );
        }
        assert_eq!(parse_head(&default_head(6)[..24]), None);
    }

    #[test]
    fn the_toc_gives_the_duration() {
        assert_eq!(
            [&[0xfc][..], &[0x19], &[0x83, 0x05]].map(samples),
            [Some(960), Some(5760), Some(600)]
        );
    }
}
