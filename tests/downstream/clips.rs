// SPDX-License-Identifier: MPL-2.0

//! The inputs: a short clip for each family of codecs, and for each shape of timeline that real
//! files have. Codecs that the control cannot read have no clip.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

use crate::Contest;
use crate::common::flv::{self, Tag, amf};
use crate::common::{Scratch, ffmpeg};

/// A clip of 4 s. Unless its comment says otherwise, it has H.264 with B-frames at 25 frames a
/// second and a keyframe every second, and AAC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Clip {
    /// The usual file, with a title and a keyframe index.
    AvcAac,
    /// H.264 without B-frames, and MP3.
    AvcMp3,
    /// Sorenson H.263 and MP3.
    Sorenson,
    /// Sorenson H.263 and Nellymoser.
    Nellymoser,
    /// Screen Video and ADPCM.
    Screen,
    /// VP6 and MP3.
    Vp6,
    /// VP6 with alpha, and no audio.
    Vp6Alpha,
    /// Speex, and no video.
    Speex,
    /// G.711 A-law, and no video.
    Alaw,
    /// No audio.
    VideoOnly,
    /// 29.97 frames a second, which whole milliseconds cannot express, and 48 kHz stereo.
    Ntsc,
    /// No onMetaData.
    NoMetadata,
    /// Timestamps that start at 100 s, as in the recording of a broadcast.
    LateStart,
    /// Audio that starts 0.7 s after the video.
    AudioLate,
    /// Video that starts 0.5 s after the audio, which is PCM.
    VideoLate,
    /// No audio from 1.5 s to 2.2 s, as after a dropout.
    AudioHole,
    /// H.264 without B-frames, with pauses of up to 0.4 s between pictures.
    VariableRate,
    /// A single Sorenson H.263 picture, and only 1 s of MP3.
    OnePicture,
    /// Captions and cue points, which the control ignores.
    Scripted,
}

impl Clip {
    pub const ALL: [Self; 19] = [
        Self::AvcAac,
        Self::AvcMp3,
        Self::Sorenson,
        Self::Nellymoser,
        Self::Screen,
        Self::Vp6,
        Self::Vp6Alpha,
        Self::Speex,
        Self::Alaw,
        Self::VideoOnly,
        Self::Ntsc,
        Self::NoMetadata,
        Self::LateStart,
        Self::AudioLate,
        Self::VideoLate,
        Self::AudioHole,
        Self::VariableRate,
        Self::OnePicture,
        Self::Scripted,
    ];

    pub fn has_video(self) -> bool {
        !matches!(self, Self::Speex | Self::Alaw)
    }

    pub fn has_audio(self) -> bool {
        !matches!(self, Self::Vp6Alpha | Self::VideoOnly)
    }

    /// Returns the clip in the contest's format, making it on first use.
    pub fn data(self, contest: &Contest) -> Option<Vec<u8>> {
        type Slot = Arc<OnceLock<Option<Vec<u8>>>>;
        static MADE: Mutex<BTreeMap<(&str, Clip), Slot>> = Mutex::new(BTreeMap::new());
        let key = (contest.ours, self);
        let slot = MADE.lock().unwrap().entry(key).or_default().clone();
        slot.get_or_init(|| (contest.make)(self)).clone()
    }

    /// Encodes the clip with FFmpeg, whose output `options` name the container. FFmpeg has no VP6
    /// encoder, so those clips come out as audio alone.
    pub fn encode(self, options: &str) -> Vec<u8> {
        let video = "-f lavfi -i testsrc2=s=96x64:r=25";
        let audio = "-f lavfi -i sine=r=44100";
        let avc = "-c:v libx264 -preset veryfast -threads 1 -g 25 -sc_threshold 0 -bf 2";
        let sorenson = "-c:v flv -g 25";
        let mp3 = "-c:a libmp3lame";
        let tracks = match self {
            Self::AvcAac => format!("{video} {audio} {avc} -c:a aac -metadata title=Bars"),
            Self::NoMetadata | Self::Scripted => format!("{video} {audio} {avc} -c:a aac"),
            Self::AvcMp3 => format!("{video} {audio} {avc} -bf 0 {mp3}"),
            Self::Sorenson => format!("{video} {audio} {sorenson} {mp3} -ar 22050"),
            Self::Nellymoser => format!("{video} {audio} {sorenson} -c:a nellymoser -ar 22050"),
            Self::Screen => format!("{video} {audio} -c:v flashsv -g 25 -c:a adpcm_swf"),
            Self::Vp6 | Self::Vp6Alpha => format!("{audio} {mp3}"),
            Self::Speex => format!("{audio} -c:a libspeex -ar 16000"),
            Self::Alaw => format!("{audio} -c:a pcm_alaw -ar 8000"),
            Self::VideoOnly => format!("{video} {avc}"),
            Self::Ntsc => format!("{video} {audio} {avc} -r 30000/1001 -c:a aac -ar 48000 -ac 2"),
            Self::LateStart => format!("{video} {audio} {avc} -c:a aac -output_ts_offset 100"),
            Self::AudioLate => format!("{video} -itsoffset 0.7 {audio} {avc} -c:a aac"),
            Self::VideoLate => format!(
                "-itsoffset 0.52 {video} {audio} {avc} -fps_mode passthrough -c:a pcm_s16le -ar 11025"
            ),
            Self::AudioHole => {
                format!("{video} {audio} {avc} -c:a aac -bsf:a noise=drop='between(n,65,94)'")
            }
            Self::VariableRate => format!(
                "{video} {audio} -vf select='lt(mod(n,25),8)+eq(mod(n,25),17)' -fps_mode vfr \
                 {avc} -bf 0 -g 9 -c:a aac"
            ),
            Self::OnePicture => format!("{video}:d=0.04 {audio}:d=1 {sorenson} {mp3}"),
        };
        // FFmpeg writes the duration and the index only into an output that it can seek in.
        let scratch = Scratch::new();
        let path = scratch.path("clip");
        ffmpeg::run(&format!("{tracks} -t 4 {options} {path}"));
        std::fs::read(path).unwrap()
    }
}

/// Makes a clip as FLV.
pub fn flv(clip: Clip) -> Vec<u8> {
    let bare_tags = || flv::read(&clip.encode("-f flv -flvflags no_metadata"));
    match clip {
        Clip::AvcAac => clip.encode("-f flv -flvflags add_keyframe_index"),
        Clip::NoMetadata => flv::file(&bare_tags()),
        Clip::Vp6 => flv::file(&flv::merged(&vp6_tags(false), &bare_tags())),
        Clip::Vp6Alpha => flv::file(&vp6_tags(true)),
        Clip::Scripted => {
            let caption = |time| flv::script("onTextData", time, &[("text", amf::string("Hello"))]);
            let scripts = [caption(500), flv::cue_point("middle", 2000), caption(3000)];
            flv::file(&flv::merged(&flv::read(&clip.encode("-f flv")), &scripts))
        }
        _ => clip.encode("-f flv"),
    }
}

/// Makes a clip as F4V or MP4, in one layout or another.
pub fn f4v(clip: Clip) -> Option<Vec<u8>> {
    let options = match clip {
        Clip::AvcAac | Clip::AudioLate => "-f f4v -movflags +faststart",
        Clip::Ntsc | Clip::VideoOnly => "-f f4v",
        // Without the sidx, qtdemux takes the start of the last fragment for the duration.
        Clip::AvcMp3 => "-f mp4 -movflags +frag_keyframe+delay_moov+global_sidx",
        _ => return None,
    };
    Some(clip.encode(options))
}

/// Builds onMetaData and 100 VP6 frames of 96x64. Each frame is a header followed by zeros, which
/// the range decoder reads as a valid, flat picture.
fn vp6_tags(alpha: bool) -> Vec<Tag> {
    const KEYFRAME_HEADER: &[u8] = &[0x78, 0x46, 4, 6, 4, 6];
    const INTER_FRAME_HEADER: &[u8] = &[0xf8];
    let frame = |n: i64| {
        let (frame_type, header) = match n % 25 {
            0 => (0x10, KEYFRAME_HEADER),
            _ => (0x20, INTER_FRAME_HEADER),
        };
        let picture = [header, &[0; 600]].concat();
        let body = if alpha {
            let alpha_offset = &(picture.len() as u32).to_be_bytes()[1..];
            [&[frame_type | 5, 0], alpha_offset, &picture, &picture].concat()
        } else {
            [&[frame_type | 4, 0], &picture[..]].concat()
        };
        Tag::new(flv::VIDEO, n * 40, body)
    };
    let members = [
        ("duration", 4.0),
        ("width", 96.0),
        ("height", 64.0),
        ("framerate", 25.0),
    ]
    .map(|(name, value)| (name, amf::number(value)));
    let metadata = flv::script("onMetaData", 0, &members);
    [metadata].into_iter().chain((0..100).map(frame)).collect()
}
