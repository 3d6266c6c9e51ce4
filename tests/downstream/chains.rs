// SPDX-License-Identifier: MPL-2.0

//! The chains, in groups that each make one test. [`Chain`] explains the `$` words.
//!
//! A case costs about half a second of processor time, so each chain runs on the clips that can make a difference to
//! it. A pad of `decodebin` is never left unlinked, because GStreamer 1.22 then hangs now and then
//! with any demuxer.

use crate::clips::Clip::{self, *};
use crate::matrix::Chain;

const DEMUX: &str = "filesrc location=in ! $DEMUXER name=d";
const DEMUX_PUSHED: &str = "filesrc location=in blocksize=1500 ! queue ! $DEMUXER name=d";
const DECODE: &str = "filesrc location=in ! decodebin name=d";
const UNLIMITED_QUEUE: &str = "queue max-size-time=0 max-size-buffers=0";
const X264: &str = "video/x-raw,format=I420 ! x264enc speed-preset=ultrafast threads=1";

/// Each video and audio codec at least once.
const CODECS: [Clip; 9] = [
    AvcAac, Sorenson, Nellymoser, Screen, Vp6, Vp6Alpha, Speex, Alaw, VideoLate,
];

/// Copies both tracks into `muxer`. Each `…_input` leads from a queue to a pad of `m`.
fn remux(name: &'static str, muxer: &str, video_input: &str, audio_input: &str) -> Chain {
    Chain::launch(
        name,
        &format!("{DEMUX} {muxer} name=m ! filesink location=out"),
    )
    .video(&format!("$VIDEO ! queue ! {video_input}"))
    .audio(&format!("$AUDIO ! queue ! {audio_input}"))
}

/// Decodes both tracks, and sends each through a filter to a tap.
fn filter(name: &'static str, video_filter: &str, audio_filter: &str) -> Chain {
    Chain::launch(name, DECODE)
        .video(&format!(
            "d. ! queue ! videoconvert ! {video_filter} ! $TAP"
        ))
        .audio(&format!(
            "d. ! queue ! audioconvert ! {audio_filter} ! $TAP"
        ))
}

/// Decodes both tracks, and encodes them into `muxer`.
fn transcode(name: &'static str, muxer: &str, video_encoder: &str, audio_encoder: &str) -> Chain {
    Chain::launch(
        name,
        &format!("{DECODE} {muxer} name=m ! filesink location=out"),
    )
    .video(&format!(
        "d. ! {UNLIMITED_QUEUE} ! videoconvert ! {video_encoder} ! m."
    ))
    .audio(&format!(
        "d. ! {UNLIMITED_QUEUE} ! audioconvert ! {audio_encoder} ! m."
    ))
}

/// Links only the audio pad, with no queue.
fn audio_only(name: &'static str, elements: &str) -> Chain {
    Chain::launch(name, DEMUX).audio(&format!("$AUDIO ! {elements}"))
}

/// Links only the video pad, with no queue.
fn video_only(name: &'static str, elements: &str) -> Chain {
    Chain::launch(name, DEMUX).video(&format!("$VIDEO ! {elements}"))
}

/// Sends both tracks from `source`, which ends in the demuxer, through `queue` to taps.
fn tapped(name: &'static str, source: &str, queue: &str) -> Chain {
    Chain::launch(name, source)
        .video(&format!("$VIDEO ! {queue} ! $TAP"))
        .audio(&format!("$AUDIO ! {queue} ! $TAP"))
}

fn player(name: &'static str, element: &str, scheme: &str) -> Chain {
    Chain::launch(name, &format!("{element} uri={scheme}://$FOLDER/in"))
        .video("video-sink=\"$TAP\"")
        .audio("audio-sink=\"$TAP\"")
}

pub fn muxers() -> Vec<Chain> {
    let parsed = "h264parse ! m.video_0";
    let fragmented = "mp4mux fragment-duration=500";
    vec![
        remux("flvmux", "flvmux", "m.video", "m.audio")
            .on(&CODECS)
            .on(&[LateStart, AudioLate, AudioHole, VariableRate]),
        remux(
            "streamable flvmux",
            "flvmux streamable=true",
            "m.video",
            "m.audio",
        )
        .on(&[Ntsc]),
        remux("mp4mux", "mp4mux", parsed, "m.audio_0").on(&[
            AvcAac,
            AvcMp3,
            Ntsc,
            NoMetadata,
            LateStart,
            AudioLate,
            VariableRate,
        ]),
        remux("fragmented mp4mux", fragmented, parsed, "m.audio_0").on(&[AvcAac]),
        remux("qtmux", "qtmux", parsed, "m.audio_0").on(&[VideoLate]),
        remux("matroskamux", "matroskamux", parsed, "m.audio_0")
            .on(&[AvcAac, LateStart, VideoLate, AudioHole, Scripted, Alaw]),
        remux("mpegtsmux", "mpegtsmux", "h264parse ! m.", "aacparse ! m.")
            .on(&[AvcAac, LateStart, AudioLate]),
        remux(
            "mpegpsmux",
            "mpegpsmux",
            "h264parse ! m.",
            "mpegaudioparse ! m.",
        )
        .on(&[AvcMp3]),
        remux("avimux", "avimux", parsed, "m.audio_0").on(&[AvcMp3]),
        audio_only("wavenc", "wavenc ! filesink location=out").on(&[VideoLate, Alaw]),
        audio_only(
            "id3v2mux",
            "mpegaudioparse ! id3v2mux ! filesink location=out",
        )
        .on(&[AvcMp3]),
        audio_only(
            "ADTS",
            "aacparse ! audio/mpeg,stream-format=adts ! filesink location=out",
        )
        .on(&[AvcAac]),
    ]
}

pub fn segmenters() -> Vec<Chain> {
    let segment = |name, sink: &str, audio_pad: &str| {
        Chain::launch(name, &format!("{DEMUX} {sink} name=m"))
            .without_preemption()
            .video("$VIDEO ! queue ! h264parse ! m.video")
            .audio(&format!("$AUDIO ! queue ! aacparse ! m.{audio_pad}"))
    };
    let splitmuxsink = "splitmuxsink location=out%d max-size-time=2500000000";
    let hlssink2 = "hlssink2 location=out%d target-duration=3";
    let tee = "tee name=t ! queue ! multifilesink location=frame%d";
    vec![
        segment("splitmuxsink", splitmuxsink, "audio_0").on(&[AvcAac, LateStart, AudioLate]),
        segment("hlssink2", hlssink2, "audio").on(&[Ntsc, AudioLate]),
        video_only("multifilesink", &format!("{tee} t. ! queue ! $TAP")).on(&[AvcAac, Sorenson]),
    ]
}

pub fn payloaders() -> Vec<Chain> {
    let h264 = "h264parse ! rtph264pay ! rtph264depay ! avdec_h264 ! $TAP";
    vec![
        video_only("rtph264pay", h264).on(&[AvcAac, VideoLate, LateStart]),
        video_only("rtpgstpay", "rtpgstpay ! rtpgstdepay ! $TAP").on(&[AvcAac, Vp6]),
        video_only("gdppay", "gdppay ! gdpdepay ! $TAP").on(&[AvcAac, Sorenson]),
        audio_only("rtpmp4gpay", "rtpmp4gpay ! rtpmp4gdepay ! $TAP").on(&[AvcAac, AudioLate]),
        audio_only("rtpmp4apay", "rtpmp4apay ! $TAP").on(&[Ntsc]),
        audio_only(
            "rtpmpapay",
            "rtpmpapay ! rtpmpadepay ! mpegaudioparse ! $TAP",
        )
        .on(&[AvcMp3]),
        audio_only("rtppcmapay", "rtppcmapay ! $TAP").on(&[Alaw]),
        audio_only("rtpL16pay", "audioconvert ! rtpL16pay ! $TAP").on(&[VideoLate]),
    ]
}

pub fn filters() -> Vec<Chain> {
    let ten_a_second = "videorate ! video/x-raw,framerate=10/1";
    let single_segment = "identity single-segment=true";
    vec![
        filter("retimers", "videorate", "audiorate").on(&[
            AvcAac,
            Nellymoser,
            Ntsc,
            NoMetadata,
            AudioLate,
            VideoLate,
            VariableRate,
        ]),
        filter(
            "new rates",
            ten_a_second,
            "audioresample ! audio/x-raw,rate=8000",
        )
        .on(&[AvcAac, Screen, LateStart]),
        filter("mixers", "compositor", "audiomixer").on(&[
            AvcAac,
            Vp6,
            LateStart,
            AudioLate,
            VideoLate,
            VariableRate,
        ]),
        filter(
            "retimed mixers",
            "videorate ! compositor",
            "audiorate ! audiomixer",
        )
        .on(&[AvcAac, Sorenson]),
        filter("deinterlace", "deinterlace mode=interlaced", "scaletempo").on(&[AvcAac]),
        filter("timecodestamper", "timecodestamper", "audiobuffersplit").on(&[Ntsc, AudioLate]),
        filter("single segment", single_segment, single_segment).on(&[AvcAac, LateStart]),
    ]
}

pub fn encoders() -> Vec<Chain> {
    let retimed_x264 = format!("videorate ! {X264}");
    let opus = "audioresample ! opusenc complexity=0";
    vec![
        transcode("x264enc", "mp4mux", X264, "avenc_aac").on(&[Vp6, Screen, AudioLate, VideoLate]),
        transcode(
            "retimed x264enc",
            "mp4mux",
            &retimed_x264,
            "audiorate ! lamemp3enc",
        )
        .on(&[AvcAac, VariableRate]),
        transcode("vp8enc", "webmmux", "vp8enc deadline=1", opus).on(&[AvcAac, LateStart, Speex]),
        transcode("theoraenc", "oggmux", "theoraenc", opus)
            .on(&[AvcAac, AudioLate, VideoLate, AudioHole]),
        transcode("jpegenc", "matroskamux", "jpegenc", "flacenc").on(&[Nellymoser, Scripted]),
    ]
}

pub fn autopluggers() -> Vec<Chain> {
    let decodebin3 = |name, source: &str| {
        Chain::launch(name, &format!("{source} name=d"))
            .video("d.video_0 ! queue ! $TAP")
            .audio("d.audio_0 ! queue ! $TAP")
    };
    vec![
        filter("decodebin", "identity", "identity")
            .on(&CODECS)
            .on(&[Scripted]),
        decodebin3("decodebin3", "filesrc location=in ! decodebin3")
            .on(&CODECS)
            .on(&[AudioLate, Scripted]),
        decodebin3("uridecodebin3", "uridecodebin3 uri=file://$FOLDER/in").on(&[AvcMp3, Vp6]),
        Chain::launch("parsebin", "filesrc location=in ! parsebin name=d")
            .video("d. ! video/x-h264 ! queue ! $TAP")
            .audio("d. ! audio/mpeg ! queue ! $TAP")
            .on(&[AvcAac, AvcMp3]),
        player("playbin", "playbin", "file").on(&[
            AvcAac, Vp6, Speex, LateStart, AudioLate, OnePicture, Scripted,
        ]),
        player("pushed playbin", "playbin", "pushfile").on(&[NoMetadata, VideoLate, Screen]),
        player("playbin3", "playbin3", "file")
            .on(&[AvcAac, Screen, Vp6Alpha, Alaw, VideoLate, Scripted]),
        player("playbin3", "playbin3", "file")
            .on(&[OnePicture])
            .repeated(10),
    ]
}

pub fn plumbing() -> Vec<Chain> {
    let ring_buffer = "filesrc location=in ! queue2 ring-buffer-max-size=1000000 ! $DEMUXER name=d";
    let cut_short = "filesrc location=in num-buffers=10 ! queue ! $DEMUXER name=d";
    let twice = format!("{DEMUX} filesrc location=in ! $DEMUXER name=e concat name=c");
    let tee = "tee name=t ! queue ! h264parse ! matroskamux ! filesink location=out";
    vec![
        tapped("push mode", DEMUX_PUSHED, "queue").on(&[AvcAac, Vp6, Speex, LateStart, VideoLate]),
        tapped("short queues", DEMUX, "queue max-size-buffers=8").on(&[AvcAac, Sorenson]),
        tapped("ring buffer", ring_buffer, "queue").on(&[AvcAac]),
        tapped("input cut short", cut_short, "queue").on(&[AvcAac]),
        Chain::launch("no queues", DEMUX)
            .video("$VIDEO ! $TAP async=false")
            .audio("$AUDIO ! $TAP async=false")
            .on(&[AvcAac, AudioLate]),
        Chain::launch("multiqueue", &format!("{DEMUX} multiqueue name=q"))
            .video("$VIDEO ! q.sink_0 q.src_0 ! $TAP")
            .audio("$AUDIO ! q.sink_1 q.src_1 ! $TAP")
            .on(&[AvcAac]),
        Chain::launch("concat", &twice)
            .video("$VIDEO ! queue ! c. e. ! queue ! c. c. ! h264parse ! avdec_h264 ! $TAP")
            .on(&[VideoOnly]),
        video_only("tee", &format!("{tee} t. ! queue ! $TAP")).on(&[AvcAac]),
        video_only("early EOS", "identity eos-after=30 ! $TAP").on(&[Sorenson]),
    ]
}

pub fn applications() -> Vec<Chain> {
    let output = "file://$FOLDER/out.mkv";
    let profile = "video/x-matroska:image/jpeg:audio/x-flac";
    let transcoder = format!("gst-transcoder-1.0 file://$FOLDER/in {output}");
    let ges = |name, timeline: &str| {
        Chain::program(
            name,
            &format!("ges-launch-1.0 {timeline} -o {output} -f {profile}"),
        )
    };
    vec![
        // With flvdemux 1.22, the transcoder hangs on a file that has two tracks.
        Chain::program("transcoder", &format!("{transcoder} {profile}"))
            .on(&[VideoOnly, Vp6Alpha, Speex, Alaw]),
        Chain::program("transcoder that copies", &transcoder).on(&[VideoOnly]),
        ges("GES cut", "+clip in inpoint=1.2 duration=1.6").on(&[AvcAac, Sorenson, Scripted]),
        ges(
            "GES join",
            "+clip in duration=1.0 +clip in inpoint=2.4 duration=1.0",
        )
        .on(&[AvcMp3, VideoOnly]),
    ]
}
