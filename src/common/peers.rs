// SPDX-License-Identifier: MPL-2.0

//! Workarounds for particular peer elements, each with the peer's version and the reason.
//!
//! Those for qtdemux 1.22 shape the file itself, and so are in the F4V muxer:
//! `cover_last_sync_samples`, `extend_short_media` and `max_wait`. So is `is_metadata`, for
//! flacparse 1.22, which the FLV muxer has in `is_content`.

use std::fs::{self, File, Metadata};
use std::io;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use bytes::Bytes;
use gst::prelude::*;
use gst_base::prelude::*;

use crate::format::media::Codec;

// The converter

/// Tells whether the converter must decode a codec itself.
///
/// gst-libav (1.22) does not tell FFmpeg which packets are keyframes. Screen Video 2 marks them
/// nowhere else, so `avdec_flashsv2` keeps no keyframe, and fails on each block that refers to one.
/// It and `avdec_flashsv` also refuse a picture whose size differs from the first one's.
pub(crate) fn has_faulty_decoder(codec: Codec) -> bool {
    matches!(codec, Codec::Screen | Codec::Screen2)
}

/// The AAC encoders from best to worst, each with the samples of priming that it puts first.
///
/// They (1.22) give their first frame the time of the first sample that went in, and do not mark
/// the priming, so all sound would be late by it.
pub(crate) const AAC_ENCODERS: [(&str, u64); 4] = [
    ("fdkaacenc", 2048),
    ("avenc_aac", 1024),
    ("faac", 1024),
    ("voaacenc", 1600),
];

// Sources

/// Keeps an HTTP source's buffers small.
///
/// `souphttpsrc` (1.22) doubles its `blocksize` for as long as the socket fills its reads. From a
/// server that is ahead, the buffers so grow without end, and all that holds them grows too.
pub(crate) fn limit_block_size(source: &gst::Element) {
    const MAX_LEN: u32 = 64 << 10;
    let Some(pad) = source.static_pad("src") else {
        return;
    };
    pad.add_probe(gst::PadProbeType::BUFFER, |pad, _| {
        if let Some(source) = pad.parent().and_downcast::<gst_base::BaseSrc>() {
            source.set_blocksize(source.blocksize().min(MAX_LEN));
        }
        gst::PadProbeReturn::Ok
    });
}

/// Tells whether a buffering message claims that `queue2` is full before it has buffered anything.
/// `has_buffered` starts as false, and is set at the first level under 100%.
///
/// `queue2` (1.26) posts that when it starts. A player then goes to PLAYING, back to PAUSED and on
/// again while it still prerolls, which can leave it paused for good.
pub(crate) fn is_premature_buffering(percent: i32, has_buffered: &mut bool) -> bool {
    *has_buffered |= percent < 100;
    !*has_buffered
}

// Muxers

/// A walk through more pads than this is taken to be in a loop.
const MAX_PADS_WALKED: usize = 256;

/// Tells whether every sink downstream of a source pad can go back and overwrite its output.
///
/// The seeking query alone does not tell. `tee` (1.22) answers with its first branch, and sinks
/// that append say that they can seek.
pub(crate) fn can_overwrite(srcpad: &gst::Pad) -> bool {
    let can_seek = |pad: &gst::Pad| {
        let mut query = gst::query::Seeking::new(gst::Format::Bytes);
        pad.peer_query(&mut query) && query.result().0
    };
    let mut pads = vec![srcpad.clone()];
    for _ in 0..MAX_PADS_WALKED {
        let Some(pad) = pads.pop() else {
            return can_seek(srcpad);
        };
        let Some(peer) = pad.peer() else {
            continue;
        };
        let next = crate::common::internal_links(&peer);
        let has_pipe = next.len() > 1 && next.iter().any(|pad| pad.is_linked() && !can_seek(pad));
        if has_pipe || (next.is_empty() && peer.parent_element().is_some_and(|sink| appends(&sink)))
        {
            return false;
        }
        pads.extend(next);
    }
    false
}

/// Leaves the output's `first_byte` out of an overwrite that does not change it.
///
/// `filesink` (1.22, 1.26) empties its file after a flush only if it is not at offset 0. A flush just
/// after a segment with that offset would leave the old output's tail behind the new output.
pub(crate) fn skip_first_byte(offset: u64, data: Bytes, first_byte: Option<u8>) -> (u64, Bytes) {
    if offset == 0 && first_byte.is_some_and(|byte| data.starts_with(&[byte])) {
        (1, data.slice(1..))
    } else {
        (offset, data)
    }
}

/// Tells whether a sink writes at the end of its file wherever it has seeked to.
///
/// That is so for `filesink` with `append` (1.20) or the appending `file-mode`, whose nick is
/// `output` in 1.26, and for `fdsink` (1.22) on a descriptor opened for appending. `giostreamsink`
/// (1.22) does not show how its file was opened, so it is taken to append.
fn appends(sink: &gst::Element) -> bool {
    let property = |name| {
        let is_readable = sink
            .find_property(name)?
            .flags()
            .contains(glib::ParamFlags::READABLE);
        is_readable.then(|| sink.property_value(name))
    };
    let is_append_mode = |mode: glib::Value| {
        glib::EnumValue::from_value(&mode)
            .is_some_and(|(_, mode)| matches!(mode.nick(), "append" | "output"))
    };
    let is_file_stream = |stream: glib::Value| {
        let stream = stream.get::<glib::Object>();
        stream.is_ok_and(|stream| stream.type_().name() == "GLocalFileOutputStream")
    };
    property("append").is_some_and(|append| append.get() == Ok(true))
        || property("file-mode").is_some_and(is_append_mode)
        || property("fd").is_some_and(|fd| fd.get().is_ok_and(is_open_for_appending))
        || property("stream").is_some_and(is_file_stream)
}

#[cfg(unix)]
fn is_open_for_appending(fd: i32) -> bool {
    // SAFETY: F_GETFL touches no memory, and fails for a descriptor that is not open.
    let flags = unsafe { libc::fcntl(fd, libc::F_GETFL) };
    flags < 0 || flags & libc::O_APPEND != 0
}

/// Assumes so, because the system cannot be asked.
#[cfg(not(unix))]
fn is_open_for_appending(_fd: i32) -> bool {
    true
}

/// The file that a `filesink` has opened, held by a descriptor and not by its name.
///
/// A pipeline stops its sinks first, so a muxer that is stopped without EOS cannot push the end of
/// its file, and writes it here instead. When `filesink` (1.22) closes the file, it writes out what
/// it has buffered, over the muxer's bytes, or drops that if it was interrupted. So the muxer turns
/// the buffer off with [`WriteThrough`]. With `buffer-mode=full` that has no effect. The muxer must
/// then send a segment with another offset after each push, which empties the buffer, and must
/// write its last push again.
#[derive(Debug)]
pub(crate) struct SinkFile {
    sink_pad: gst::Pad,
    location: String,
    path: PathBuf,
    /// Read-only, because programs that watch a folder take the closing of a writer for the end.
    file: File,
    initial_len: u64,
    /// The sink has `buffer-mode=full`.
    pub is_always_buffered: bool,
}

impl SinkFile {
    /// Finds the file of the `filesink` that a source pad leads to, through nothing but ghost pads.
    pub fn behind(srcpad: &gst::Pad) -> Option<Self> {
        let sink_pad = peer_beyond_ghosts(srcpad)?;
        let sink = sink_pad.parent_element()?;
        if sink.factory()?.name() != "filesink" || appends(&sink) {
            return None;
        }
        let location = sink.property::<Option<String>>("location")?;
        let path = fs::canonicalize(&location).ok()?;
        let named = fs::metadata(&path).ok()?;
        // Another file may have taken the name since the sink opened its own.
        let written = sink_pad.query_position::<gst::format::Bytes>()?;
        let is_open = !cfg!(target_os = "linux") || descriptor_of(&named).is_some();
        if !named.is_file() || named.len() > *written || !is_open {
            return None;
        }
        let file = File::open(&path).ok()?;
        let mode = sink.property_value("buffer-mode");
        let is_always_buffered =
            glib::EnumValue::from_value(&mode).is_none_or(|(_, mode)| mode.nick() == "full");
        is_same_file(&named, &file.metadata().ok()?).then_some(Self {
            sink_pad,
            location,
            path,
            file,
            initial_len: named.len(),
            is_always_buffered,
        })
    }

    /// Makes the sink write each buffer as it arrives, until the result is dropped.
    pub fn write_through(&self) -> Option<WriteThrough> {
        let sink = self.sink_pad.parent_element()?;
        let buffer_size = sink.property("buffer-size");
        sink.set_property("buffer-size", 0u32);
        Some(WriteThrough { sink, buffer_size })
    }

    /// Tells whether the pad still leads to the same sink, with the same location.
    pub fn is_behind(&self, srcpad: &gst::Pad) -> bool {
        let sink = self.sink_pad.parent_element();
        let location = sink.and_then(|sink| sink.property::<Option<String>>("location"));
        location.as_ref() == Some(&self.location)
            && peer_beyond_ghosts(srcpad).as_ref() == Some(&self.sink_pad)
    }

    /// Opens the file for writing, if its length shows that it holds what the sink has `written`.
    pub fn open(&self, written: RangeInclusive<u64>) -> io::Result<File> {
        let held = self.file.metadata()?;
        let longest = self.initial_len.max(*written.end());
        // Without a list of descriptors, only its growth shows that this is the sink's file.
        let is_proven = cfg!(target_os = "linux") || held.len() > self.initial_len;
        if is_proven && (*written.start()..=longest).contains(&held.len()) {
            let path = descriptor_of(&held).unwrap_or_else(|| self.path.clone());
            let file = File::options().write(true).open(path)?;
            if is_same_file(&held, &file.metadata()?) {
                return Ok(file);
            }
        }
        Err(io::Error::other(
            "something else has replaced or changed it",
        ))
    }
}

/// Keeps a `filesink`'s buffer empty, and gives the sink its own `buffer-size` back when dropped.
///
/// `filesink` (1.22, 1.26) writes out its buffer when it gets a segment or EOS. If a flush or a stop
/// interrupts that, it posts an I/O error. A buffer that it writes on arrival causes no such error.
pub(crate) struct WriteThrough {
    sink: gst::Element,
    buffer_size: u32,
}

impl Drop for WriteThrough {
    fn drop(&mut self) {
        self.sink.set_property("buffer-size", self.buffer_size);
    }
}

fn peer_beyond_ghosts(srcpad: &gst::Pad) -> Option<gst::Pad> {
    let next = |pad: &gst::Pad| pad.downcast_ref::<gst::ProxyPad>()?.internal()?.peer();
    std::iter::successors(srcpad.peer(), next).last()
}

/// Finds a path that leads to a file which this process has open, even after a rename. Linux only.
fn descriptor_of(file: &Metadata) -> Option<PathBuf> {
    let mut paths = fs::read_dir("/proc/self/fd")
        .ok()?
        .flatten()
        .map(|entry| entry.path());
    paths.find(|path| fs::metadata(path).is_ok_and(|open| is_same_file(file, &open)))
}

#[cfg(unix)]
fn is_same_file(first: &Metadata, second: &Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    first.dev() == second.dev() && first.ino() == second.ino()
}

#[cfg(not(unix))]
fn is_same_file(first: &Metadata, second: &Metadata) -> bool {
    first
        .created()
        .is_ok_and(|time| second.created().ok() == Some(time))
}

// Demuxers

fn is_in_decodebin(demuxer: &gst::Element) -> bool {
    let parent = demuxer.parent().and_downcast::<gst::Element>();
    let factory = parent.and_then(|parent| parent.factory());
    factory.is_some_and(|factory| factory.name() == "decodebin")
}

/// Tells whether a pad that is added after `no-more-pads` would stall the demuxer. `decodebin`
/// (1.22) blocks such a pad until the others have ended.
pub(crate) fn blocks_on_late_pads(demuxer: &gst::Element) -> bool {
    is_in_decodebin(demuxer)
}

/// Tells whether the demuxer's pads feed queues that grow while one of them is empty, as in
/// `decodebin` (1.22). GAP events are then rarely needed, and they can do harm: one ahead of a
/// track's first frame makes `oggmux` (1.22) write an unreadable file.
pub(crate) fn adds_deep_queues(demuxer: &gst::Element) -> bool {
    is_in_decodebin(demuxer)
}

/// Tells whether each pad must carry its own copy of the stream collection.
///
/// `decodebin3` (1.22) sets up all inputs that share one collection object when any of them gets its
/// first buffer, and removes those that have had EOS. So it loses a short track, such as a single
/// picture, and `playbin3` hangs. This is untested from 1.24 on, so there the pads share one.
pub(crate) fn needs_a_collection_per_pad() -> bool {
    let (major, minor, ..) = gst::version();
    (major, minor) < (1, 24)
}
