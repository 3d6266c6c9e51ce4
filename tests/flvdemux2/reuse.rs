// SPDX-License-Identifier: MPL-2.0

//! Files of many blocks, for which buffers are recycled.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::common::flv::{self, AUDIO, VIDEO, body, file, looped, small};
use crate::common::pipeline::Pipeline;
use crate::common::{Random, Scratch};
use crate::harness::{MODES, demux_in};

/// Makes a file of many blocks, in which some frames have to be rewritten and some follow damage.
fn long_file() -> Vec<u8> {
    let mut tags = looped(&small(), 20);
    let is_one_unit = |tag: &flv::Tag| {
        tag.kind == VIDEO
            && tag.is_frame()
            && tag.payload()[..4] == (tag.payload().len() as u32 - 4).to_be_bytes()
    };
    for tag in tags.iter_mut().filter(|tag| is_one_unit(tag)).step_by(17) {
        tag.body[5..9].copy_from_slice(&[0, 0, 0, 1]);
    }
    let mut data = file(&[]);
    for stretch in tags.chunks(1000) {
        data.extend([body(stretch), vec![0x77; 37]].concat());
    }
    data
}

fn fields(buffer: &gst::BufferRef) -> impl PartialEq + Send + use<> {
    (
        [buffer.pts(), buffer.dts(), buffer.duration()],
        [buffer.offset(), buffer.offset_end()],
        buffer.flags() - gst::BufferFlags::TAG_MEMORY,
    )
}

/// Holds on to a frame in one of the ways that elements do, or not at all. Returns a function that reads the frame.
fn keep(buffer: &gst::Buffer, way: u64) -> Box<dyn FnOnce() -> Vec<u8> + Send> {
    let read_later =
        |buffer: gst::Buffer| Box::new(move || buffer.map_readable().unwrap().to_vec());
    match way {
        0 => read_later(buffer.clone()),
        1 => read_later(buffer.copy()),
        2 => {
            let part = |range| {
                buffer
                    .copy_region(gst::BufferCopyFlags::MEMORY, range)
                    .unwrap()
            };
            let mut joined = part(0..1);
            joined.append(part(1..buffer.size()));
            read_later(joined)
        }
        3 => {
            let map = buffer
                .memory(0)
                .unwrap()
                .into_mapped_memory_readable()
                .unwrap();
            Box::new(move || map.to_vec())
        }
        _ => read_later(buffer.copy_deep().unwrap()),
    }
}

#[test]
fn every_frame_is_right_whatever_downstream_keeps_of_earlier_ones() {
    let scratch = Scratch::new();
    let data = long_file();
    let path = scratch.save("in.flv", &data);
    // This run keeps every buffer, so none is recycled.
    let expected = demux_in(MODES[1], &data, "");
    for (pad, link) in [("video", ""), ("audio", ""), ("video", "! queue")] {
        let pipeline = Pipeline::new(&format!(
            "filesrc location={path} ! flvdemux2 name=d d.{pad} {link} ! fakesink name=out"
        ));
        let seen = Arc::new(Mutex::new((Vec::new(), Random(1))));
        let sink = pipeline.element("out").static_pad("sink").unwrap();
        let shared = seen.clone();
        sink.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            let (frames, random) = &mut *shared.lock().unwrap();
            let buffer = info.buffer().unwrap();
            frames.push((fields(buffer), keep(buffer, random.below(20))));
            gst::PadProbeReturn::Ok
        });
        pipeline.play().ok();

        let (found, read): (Vec<_>, Vec<_>) = seen.lock().unwrap().0.drain(..).unzip();
        let expected = &expected.pads[pad];
        assert!(
            expected
                .buffers()
                .iter()
                .map(|buffer| fields(buffer))
                .eq(found),
            "{pad} {link}"
        );
        assert!(
            read.into_iter().map(|read| read()).eq(expected.payloads()),
            "{pad} {link}"
        );
    }
}

#[test]
fn no_frame_is_lost_while_the_blocks_grow_and_shrink_with_the_bit_rate() {
    let mut tags = looped(&small(), 30);
    let audio = tags
        .iter_mut()
        .filter(|tag| tag.kind == AUDIO && tag.is_frame());
    for (index, tag) in audio.skip(2000).take(200).enumerate() {
        tag.body.resize(
            [20_000, 700_000][usize::from(index % 50 == 49)],
            index as u8,
        );
    }
    demux_in(MODES[0], &file(&tags), "").assert_frames(&tags);
}
