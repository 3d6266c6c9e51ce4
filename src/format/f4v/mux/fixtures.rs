// SPDX-License-Identifier: MPL-2.0

//! Made-up streams, and an output in memory, for tests and for the fuzzer's seeds.

use super::*;
use crate::format::media::{Codec, Picture, Ratio, Sound, TrackFormat, TrackKind};

pub(crate) const KEY: &str = "000102030405060708090a0b0c0d0e0f";

pub(crate) const VIDEO: usize = 0;
pub(crate) const AUDIO: usize = 1;

/// Makes a format of 25 frames a second. Each `level` is a different configuration.
pub(crate) fn h264(level: u8) -> TrackFormat {
    TrackFormat {
        config: Some(
            [
                1, 66, 0, level, 0xff, 0xe1, 0, 2, 0x67, level, 1, 0, 1, 0x68,
            ]
            .into(),
        ),
        picture: Picture::new(160, 120).map(|picture| Picture {
            frame_rate: Ratio::new(25, 1),
            ..picture
        }),
        ..TrackFormat::new(Codec::H264)
    }
}

/// Makes a format of 32 kHz, so that a frame is 32 ms.
pub(crate) fn aac() -> TrackFormat {
    TrackFormat {
        config: Some([0x12, 0x88].into()),
        sound: Some(Sound::new(32_000, 1)),
        frame_samples: Some(1024),
        ..TrackFormat::new(Codec::Aac)
    }
}

pub(crate) fn frame(millis: i64, data: impl Into<Bytes>) -> Frame {
    let time = Some(Nanos::from_millis(millis));
    Frame {
        pts: time,
        dts: time,
        data: data.into(),
        ..Frame::default()
    }
}

/// Makes video with a keyframe every second and audio, in order. Each frame's data is its time.
pub(crate) fn clip(millis: std::ops::Range<i64>) -> Vec<(usize, Frame)> {
    let at = |time: i64| {
        let data = time.to_be_bytes().to_vec();
        let video = (
            VIDEO,
            Frame {
                keyframe: time % 1000 == 0,
                ..frame(time, data.clone())
            },
        );
        [
            (time % 40 == 0).then_some(video),
            (time % 32 == 0).then(|| (AUDIO, frame(time, data))),
        ]
    };
    millis.flat_map(at).flatten().collect()
}

/// Makes encryption settings with predictable IVs.
pub(crate) fn encryption(selective: bool) -> Encryption {
    Encryption {
        key: KEY.parse().expect("the key is well-formed"),
        selective,
        drm_metadata: b"licence".to_vec(),
        entropy: |bytes| {
            bytes
                .iter_mut()
                .zip(0_u32..)
                .for_each(|(byte, index)| *byte = (index / 16) as u8);
            Ok(())
        },
    }
}

pub(crate) const MODES: [MovieMode; 4] = [
    MovieMode::Progressive,
    MovieMode::Recording,
    MovieMode::Fragmented,
    MovieMode::Hds,
];

pub(crate) fn options(mode: MovieMode) -> MovieOptions {
    MovieOptions {
        brand: Brand::F4v,
        mode,
        fragment_duration: Nanos::from_millis(1000),
        seekable: true,
        live: false,
        duration: None,
    }
}

/// Makes a muxer with the two tracks of a [`clip`].
pub(crate) fn muxer(options: MovieOptions, encryption: Option<Encryption>) -> MovieMuxer {
    let mut muxer = MovieMuxer::new(options, encryption);
    for (kind, format) in [(TrackKind::Video, h264(30)), (TrackKind::Audio, aac())] {
        let track = muxer.tracks.add(kind);
        muxer.tracks.set_format(track, &format);
    }
    muxer
}

#[derive(Debug, Default)]
pub(crate) struct MemoryOutput {
    pub file: Vec<u8>,
    pub spool: Vec<u8>,
}

impl MemoryOutput {
    pub fn carry_out(&mut self, step: WriteStep) {
        match step {
            WriteStep::Append(data) => self.file.extend_from_slice(&data),
            WriteStep::Overwrite(offset, data) => {
                self.file[offset as usize..][..data.len()].copy_from_slice(&data)
            }
            WriteStep::Spool(data) => self.spool.extend_from_slice(&data),
            WriteStep::Unspool => self.file.extend_from_slice(&self.spool),
        }
    }
}

/// Writes the frames and finishes the file.
pub(crate) fn write(
    muxer: &mut MovieMuxer,
    frames: Vec<(usize, Frame)>,
) -> Result<MemoryOutput, Error> {
    frames
        .into_iter()
        .try_for_each(|(track, frame)| muxer.handle_frame(track, frame))?;
    muxer.handle_end()?;
    let mut disk = MemoryOutput::default();
    muxer.poll_steps().for_each(|step| disk.carry_out(step));
    Ok(disk)
}
