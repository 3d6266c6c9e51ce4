// SPDX-License-Identifier: MPL-2.0

//! Files and streams written into memory, and read back by the demuxer.

mod frames;
mod head;
mod properties;
mod scripts;

use super::*;
use crate::format::amf::{Message, Value};
use crate::format::f4v::mux::fixtures::{KEY, aac, encryption, frame, h264};
use crate::format::flv::{Metadata, Part, Payload, Tag, TagType, fixtures, parts};
use crate::format::media::{Codec, Language, Picture, Sound, TrackFormat, TrackKind};
use crate::format::seeded;

const VIDEO: usize = 0;
const AUDIO: usize = 1;
const STREAM: FlvOptions = FlvOptions {
    streamable: true,
    duration: None,
    index_entries: None,
};

/// A muxer and all that it has put out.
struct MuxerRun {
    muxer: FlvMuxer,
    data: Vec<u8>,
    stream_headers: Vec<Vec<Bytes>>,
    packets: Vec<Frame>,
}

impl MuxerRun {
    fn new(options: FlvOptions, encryption: Option<Encryption>) -> Self {
        Self {
            muxer: FlvMuxer::new(options, encryption),
            data: Vec::new(),
            stream_headers: Vec::new(),
            packets: Vec::new(),
        }
    }

    /// Starts an output with an H.264 and an AAC track.
    fn with_tracks(options: FlvOptions) -> Self {
        let mut run = Self::new(options, None);
        run.add(h264(30), 0);
        run.add(aac(), 0);
        run
    }

    fn add(&mut self, format: TrackFormat, number: u32) -> usize {
        let track = self.muxer.tracks.len();
        self.set(track, format, number);
        track
    }

    fn set(&mut self, track: usize, format: TrackFormat, number: u32) {
        let mut info = TrackInfo::new(format.codec.kind());
        info.format = Some(format);
        self.muxer.handle_track(
            track,
            &info,
            TrackLabels {
                number,
                ..TrackLabels::default()
            },
        );
    }

    fn write(&mut self, track: usize, frame: Frame) {
        self.muxer.handle_frame(track, frame).unwrap();
        self.take_output();
    }

    /// Writes video with a keyframe every second, and audio.
    fn write_clip(&mut self, millis: std::ops::Range<i64>) {
        for time in millis {
            if time % 40 == 0 {
                self.write(VIDEO, picture(time, time % 1000 == 0, 20));
            }
            if time % 32 == 0 {
                self.write(
                    AUDIO,
                    Frame {
                        duration: Some(Nanos::from_millis(32)),
                        ..frame(time, vec![0x21; 128])
                    },
                );
            }
        }
    }

    fn take_output(&mut self) {
        for step in self.muxer.poll_steps() {
            match step {
                WriteStep::Append(data) => self.data.extend_from_slice(&data),
                WriteStep::Overwrite(at, data) => {
                    self.data[at as usize..][..data.len()].copy_from_slice(&data)
                }
                other => panic!("{other:?}"),
            }
        }
        if let Some(header) = self.muxer.poll_stream_header() {
            if self.stream_headers.is_empty() {
                self.data = header.concat();
            }
            self.stream_headers.push(header);
        }
        while let Some(packet) = self.muxer.poll_packet() {
            self.data.extend_from_slice(&packet.data);
            self.packets.push(packet);
        }
    }

    /// Ends the output, and gives the kinds of all notices.
    fn end(&mut self) -> Vec<&'static str> {
        self.muxer.handle_end().unwrap();
        self.take_output();
        self.muxer
            .poll_notices()
            .iter()
            .map(|(_, notice)| notice.kind)
            .collect()
    }

    /// Lists the timestamp and argument of each message of this name.
    fn messages(&self, name: &str) -> Vec<(u32, Value)> {
        let messages = tags(&self.data)
            .filter_map(|tag| Some((tag.header.timestamp, Message::parse(tag.script()?))));
        let named = messages.filter(|(_, message)| message.name == name);
        named
            .map(|(time, message)| (time, message.object().clone()))
            .collect()
    }

    fn texts(&self, name: &str, member: &str) -> Vec<(u32, String)> {
        let text = |value: Value| value.get(member).unwrap().as_str().unwrap().to_owned();
        self.messages(name)
            .into_iter()
            .map(|(time, value)| (time, text(value)))
            .collect()
    }

    fn metadata(&self) -> Value {
        self.messages("onMetaData").remove(0).1
    }

    fn number(&self, name: &str) -> f64 {
        self.metadata().get(name).unwrap().as_number().unwrap()
    }

    /// Gives the keyframes' times in the index, after checking where each entry leads.
    fn index(&self) -> Vec<i64> {
        let mut entries = Metadata(&self.metadata()).index();
        if !entries.is_empty() {
            let first = Tag::parse(&self.data[entries.remove(0).offset as usize..]).unwrap();
            assert!(
                first.body.starts_with(&[0x17, 0]),
                "the sequence header is not listed first"
            );
        }
        for entry in &entries {
            let tag = Tag::parse(&self.data[entry.offset as usize..]).unwrap();
            let packet = tag.packets().next().unwrap().unwrap();
            assert!(packet.keyframe && packet.is_frame());
            assert_eq!(i64::from(tag.header.timestamp), entry.time.millis());
        }
        entries.iter().map(|entry| entry.time.millis()).collect()
    }
}

fn tags(data: &[u8]) -> impl Iterator<Item = Tag<'_>> {
    parts(data).filter_map(|part| match part {
        Part::Header(_) => None,
        Part::Tag(_, tag) => Some(tag),
        other => panic!("{other:?}"),
    })
}

/// Makes an H.264 frame of one slice with `len` bytes after its header.
fn picture(millis: i64, keyframe: bool, len: usize) -> Frame {
    let slice = if keyframe { 0x65 } else { 0x41 };
    let data = [
        &(len as u32 + 1).to_be_bytes()[..],
        &[slice],
        &vec![0x9a; len],
    ]
    .concat();
    Frame {
        keyframe,
        ..frame(millis, data)
    }
}

fn cue(name: &str, seconds: f64) -> Vec<u8> {
    let members = [
        ("name", name.into()),
        ("time", seconds.into()),
        ("type", "navigation".into()),
        ("parameters", Value::object([("k", "v".into())])),
    ];
    Message::encode("onCuePoint", &Value::object(members))
}

fn chapters(list: &[(i64, &str)], is_own: bool) -> ChapterSource {
    let list = list
        .iter()
        .map(|&(millis, name)| (Nanos::from_millis(millis), name.into()));
    ChapterSource {
        list: list.collect(),
        is_own,
    }
}

fn titled(title: &str) -> FlvTags {
    FlvTags {
        texts: vec![("title", title.into())],
        xmp: None,
    }
}

fn owned<const N: usize>(texts: [(u32, &str); N]) -> [(u32, String); N] {
    texts.map(|(time, text)| (time, text.to_owned()))
}
