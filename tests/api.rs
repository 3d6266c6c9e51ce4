// SPDX-License-Identifier: MPL-2.0

//! The public Rust API, used as another crate would, on files that FFmpeg writes.

#[path = "common/ffmpeg.rs"]
#[allow(dead_code, reason = "other tests use the rest")]
mod ffmpeg;

use std::borrow::Cow;

use gstflashmedia::format::amf::{Message, Value};
use gstflashmedia::format::f4v::File;
use gstflashmedia::format::flv::{Clip, Part, parts};

/// Encodes a second of H.264 with B-frames and mono AAC, in the container that `name` ends in.
fn encode(name: &str) -> (Vec<u8>, Vec<ffmpeg::Packet>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name).display().to_string();
    ffmpeg::run(&format!(
        "-f lavfi -i testsrc2=s=96x64:r=25:d=1 -f lavfi -i sine=r=32000:d=1 -pix_fmt yuv420p \
         -c:v libx264 -threads 1 -g 10 -sc_threshold 0 -c:a aac -metadata title=Clip {path}"
    ));
    (std::fs::read(&path).unwrap(), ffmpeg::packets(&path, "v"))
}

#[test]
fn flv_and_f4v_tracks_give_the_same_frames_and_configuration() {
    let (flv, packets) = encode("clip.flv");
    let (f4v, _) = encode("clip.f4v");
    let clip = Clip::parse(&flv).unwrap();
    let file = File::parse(&f4v).unwrap();
    assert_eq!(clip.problems(), []);
    assert_eq!(clip.tracks().len(), 2);
    for (track, other) in clip.tracks().iter().zip(file.tracks()) {
        assert_eq!(track.frames().len(), other.samples().len());
        for (frame, sample) in track.frames().iter().zip(other.samples()) {
            assert!(matches!(frame.data, Cow::Borrowed(_)));
            assert_eq!(frame.data, file.payload(other, sample).unwrap());
            assert_eq!(frame.keyframe, sample.sync);
            assert_eq!(*frame.config(), other.config(sample).unwrap());
        }
    }

    let [video, audio] = clip.tracks() else {
        unreachable!()
    };
    assert!(video.is_video() && !audio.is_video() && video.number() == 0);
    let times: Vec<_> = video
        .frames()
        .iter()
        .map(|frame| frame.pts.as_millis() as f64)
        .collect();
    assert_eq!(
        times,
        packets
            .iter()
            .map(|packet| packet.pts.round())
            .collect::<Vec<_>>()
    );
    let picture = &video.frames()[0];
    assert_eq!(
        (picture.codec(), picture.config().size),
        ("H.264", Some((96, 64)))
    );
    let sound = &audio.frames()[0];
    assert_eq!(
        (sound.codec(), sound.duration.unwrap().as_millis()),
        ("AAC", 32)
    );
    assert_eq!(
        (sound.config().sample_rate, sound.config().channels),
        (Some(32_000), Some(1))
    );
}

#[test]
fn metadata_is_read_through_accessors() {
    let (flv, _) = encode("clip.flv");
    let script = parts(&flv).find_map(|part| match part {
        Part::Tag(_, tag) => tag.script(),
        _ => None,
    });
    let message = Message::parse(script.unwrap());
    let field = |name| message.object().get(name).unwrap();
    assert_eq!(field("title").as_str(), Some("Clip"));
    assert_eq!(field("width").as_number(), Some(96.0));
    assert_eq!(field("stereo").as_bool(), Some(false));
    assert_eq!(field("title").as_number(), None);
    let list = Value::Array(vec![1.0.into(), "2".into()]);
    assert_eq!(list.items().filter_map(Value::as_number).sum::<f64>(), 3.0);
}

#[test]
fn damage_is_listed_and_only_an_unreadable_file_is_an_error() {
    let (flv, _) = encode("clip.flv");
    let data = [&flv[..], &[0x77; 99], &flv].concat();
    let clip = Clip::parse(&data).unwrap();
    assert_eq!(clip.tracks()[0].frames().len(), 50);
    let problems: Vec<_> = clip.problems().iter().map(|p| (p.kind, p.lost)).collect();
    assert_eq!(problems, [("garbage", true), ("clock-restart", false)]);
    assert_eq!(clip.problems()[0].offset, flv.len() as u64);

    assert!(
        Clip::parse(b"OggS")
            .unwrap_err()
            .to_string()
            .contains("Ogg")
    );
    assert!(Clip::parse_with_key(&flv, "secret").is_err());
    assert!(Clip::parse_with_key(&flv, &"0".repeat(32)).is_ok());
}
