// SPDX-License-Identifier: MPL-2.0

//! The fuzz target for the box parsers and the sample reader.

use std::time::Duration;

use super::File;
use super::mux::MovieMetadata;
use super::mux::fixtures::{self, KEY, MODES};
use crate::format::inspect::{self, Options};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, TrackFormat, TrackKind};

pub(crate) fn exercise(data: &[u8]) {
    inspect::describe(
        data,
        &Options {
            samples: true,
            at: None,
            key: Some(KEY.into()),
        },
    );
    for track in File::parse(data).iter().flat_map(File::tracks) {
        for time in [
            Duration::ZERO,
            Duration::from_millis(150),
            Duration::from_secs(1 << 32),
        ] {
            assert!(
                track
                    .sample_at(time)
                    .is_none_or(|index| index < track.samples().len())
            );
        }
    }
}

/// Makes a short file in each mode, clear and encrypted, with every kind of track and metadata.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seed = |mode, encryption| {
        let options = fixtures::options(mode);
        let options = super::mux::MovieOptions {
            fragment_duration: Nanos::from_millis(100),
            seekable: mode == MODES[1],
            ..options
        };
        let mut muxer = fixtures::muxer(options, encryption);
        let mut frames = fixtures::clip(900..1100);
        for (kind, codec, data) in [
            (TrackKind::Text, Codec::Markup, &b"<b>a</b>"[..]),
            (TrackKind::Data, Codec::Amf0, b"\x02\0\x01a"),
        ] {
            let track = muxer.tracks.add(kind);
            muxer.tracks.set_format(track, &TrackFormat::new(codec));
            frames.push((track, fixtures::frame(1100, data)));
        }
        muxer.tracks.set_metadata(MovieMetadata {
            title: Some("title".into()),
            xmp: Some("<x/>".into()),
            chapters: vec![(Nanos::ZERO, "one".into())],
            ..MovieMetadata::default()
        });
        fixtures::write(&mut muxer, frames)
            .expect("the input is valid")
            .file
    };
    MODES
        .into_iter()
        .flat_map(|mode| {
            [
                seed(mode, None),
                seed(mode, Some(fixtures::encryption(true))),
            ]
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_seed_has_samples_in_all_its_tracks() {
        for seed in seeds() {
            let file = File::parse(&seed).unwrap();
            assert!(
                file.tracks().len() >= 4
                    && file
                        .tracks()
                        .iter()
                        .all(|track| !track.samples().is_empty())
            );
        }
    }

    proptest! {
        #![proptest_config(crate::format::seeded(1000))]

        #[test]
        fn no_damage_causes_a_panic(seed in 0..8_usize, damage in prop::collection::vec((0..4000_usize, any::<u8>()), 1..8)) {
            let mut data = seeds().swap_remove(seed);
            let len = data.len();
            damage.into_iter().for_each(|(at, byte)| data[at % len] = byte);
            exercise(&data);
        }
    }
}
