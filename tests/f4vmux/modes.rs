// SPDX-License-Identifier: MPL-2.0

//! The layout of each mode, with outputs that can seek and that cannot.

use super::*;

/// Makes a clip that is much longer than what the progressive mode keeps in memory.
fn long_clip() -> Vec<Tag> {
    flv::looped(&flv::small(), 15)
}

/// Does what `mux` does, into a sink that cannot seek.
fn mux_to_pipe(scratch: &Scratch, properties: &str, tags: &[Tag]) -> (String, Outcome) {
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m {properties} ! fakesink name=pipe {}",
        source(scratch, tags)
    ));
    let pipe = Recording::of(&pipeline.element("pipe").static_pad("sink").unwrap());
    let outcome = pipeline.play();
    assert!(
        pipe.events(|event| matches!(event, gst::EventView::Segment(_)).then_some(()))
            .len()
            <= 1
    );
    (scratch.save("out.f4v", pipe.payloads().concat()), outcome)
}

#[test]
fn progressive_needs_no_spool_when_the_output_can_seek() {
    let scratch = Scratch::new();
    let path = remux(
        &scratch,
        &format!("spool-directory={}", scratch.path("missing")),
        &long_clip(),
    );
    assert_eq!(top_level(&path), "ftyp pdin moov mdat");
    assert_eq!(find(&path, "ftyp")[0][..4], *b"f4v ");
    assert_holds(&path, &long_clip());
}

#[test]
fn progressive_spools_for_a_pipe_and_leaves_nothing_behind() {
    let scratch = Scratch::new();
    let spool = Scratch::new();
    let (path, _) = mux_to_pipe(
        &scratch,
        &format!("spool-directory={}", spool.path("")),
        &long_clip(),
    );
    assert_eq!(top_level(&path), "ftyp pdin moov mdat");
    assert_holds(&path, &long_clip());
    assert_eq!(spool.dir().read_dir().unwrap().count(), 0);
}

#[test]
fn a_spool_that_cannot_be_made_is_an_error_at_the_start() {
    let scratch = Scratch::new();
    let (path, outcome) = mux_to_pipe(
        &scratch,
        &format!("spool-directory={}", scratch.path("missing")),
        &flv::small(),
    );
    assert!(outcome.error.unwrap().contains("spool-directory"));
    assert_eq!(top_level(&path), "");
}

#[test]
fn a_duration_that_was_far_too_short_puts_moov_last() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let tags = flv::looped(&flv::small(), 40);
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m ! filesink location={path} {}",
        source(&scratch, &tags)
    ));
    for pad in pipeline.element("m").sink_pads() {
        pad.add_probe(gst::PadProbeType::QUERY_UPSTREAM, |_, info| {
            match info.query_mut().unwrap().view_mut() {
                gst::QueryViewMut::Duration(query) => {
                    query.set(gst::ClockTime::SECOND);
                    gst::PadProbeReturn::Handled
                }
                _ => gst::PadProbeReturn::Ok,
            }
        });
    }
    assert!(pipeline.play().ok().warnings[0].contains("moov follows the media"));
    drop(pipeline);
    assert_eq!(top_level(&path), "ftyp mdat moov");
    assert_holds(&path, &tags);
}

#[test]
fn fragments_work_into_a_pipe_even_with_a_late_track() {
    let scratch = Scratch::new();
    let tags = flv::filter(&flv::small(), |tag| {
        tag.kind == flv::VIDEO || tag.is_config() || tag.time > 5000
    });
    let (path, _) = mux_to_pipe(&scratch, "mode=fragmented fragment-duration=4000", &tags);
    assert_eq!(
        top_level(&path),
        format!("ftyp moov{} mfra", " moof mdat".repeat(3))
    );
    assert_eq!(
        (
            find(&path, "moov/mvex/mehd").len(),
            find(&path, "mfra/tfra").len()
        ),
        (1, 2)
    );
    assert_holds(&path, &tags);
}

#[test]
fn fragments_have_a_duration_and_an_index_and_can_be_seeked_in() {
    let scratch = Scratch::new();
    let path = remux(&scratch, "mode=fragmented", &flv::small());
    let file = std::fs::read(&path).unwrap();
    let index = find(&path, "mfra/tfra").remove(0);
    let number = |bytes: &[u8]| u32::from_be_bytes(bytes[..4].try_into().unwrap()) as usize;
    let indexed: Vec<_> = index[16..]
        .chunks(20)
        .map(|entry| &file[number(&entry[4..]) + 4..][..4])
        .collect();
    assert_eq!(indexed, [b"moof"; 6]);
    assert_eq!(
        &file[file.len() - number(&file[file.len() - 4..]) + 4..][..4],
        b"mfra"
    );

    let picture = |options: String| ffmpeg::run(&format!("{options} -frames:v 1 -f rawvideo -"));
    assert!(picture(format!("-ss 7 -i {path}")) == picture(format!("-i {path} -ss 7")));
    let duration: f64 = ffmpeg::probe(&path, "-show_format")["format"]["duration"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    assert!((duration - 12.0).abs() < 0.1, "{duration}");
}

#[test]
fn a_recording_into_a_pipe_stays_fragmented_and_says_so() {
    let scratch = Scratch::new();
    let (path, outcome) = mux_to_pipe(&scratch, "mode=recording", &flv::small());
    assert!(outcome.ok().warnings[0].contains("stays fragmented"));
    assert_holds(&path, &flv::small());
}

#[test]
fn a_recording_plays_at_every_write() {
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let tags = flv::filter(&flv::small(), |tag| tag.time < 6000);
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m mode=recording ! filesink location={path} {}",
        source(&scratch, &tags)
    ));
    let snapshots = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
    let taken = snapshots.clone();
    let file = path.clone();
    pipeline.element("m").static_pad("src").unwrap().add_probe(
        gst::PadProbeType::BUFFER_LIST,
        move |_, _| {
            taken.lock().unwrap().push(std::fs::read(&file).unwrap());
            gst::PadProbeReturn::Ok
        },
    );
    pipeline.play().ok();
    drop(pipeline);
    assert_eq!(top_level(&path), "ftyp mdat moov");

    let mut counts = Vec::new();
    for snapshot in snapshots
        .lock()
        .unwrap()
        .iter()
        .filter(|snapshot| contains(snapshot, b"moof"))
    {
        let killed = scratch.save("killed.f4v", snapshot);
        ffmpeg::assert_decodes_cleanly(&killed);
        counts.push(ffmpeg::packets(&killed, "v").len());
        assert_eq!(
            qtdemux(&killed)["video_0"].buffers().len(),
            counts[counts.len() - 1]
        );
    }
    counts.dedup();
    assert!(
        counts.len() >= 6 && counts.windows(2).all(|pair| pair[1] - pair[0] <= 26),
        "{counts:?}"
    );
}

#[test]
fn an_hds_segment_holds_the_flv_tags() {
    let scratch = Scratch::new();
    let tags = [flv::small(), flv::shift(&flv::large(), flv::CLIP_LEN)].concat();
    let path = remux(&scratch, "mode=hds fragment-duration=4000", &tags);
    assert_eq!(
        top_level(&path),
        format!("ftyp moov{}", " afra abst moof mdat".repeat(6))
    );
    let hint = find(&path, "moov/trak/mdia/minf/stbl/stsd").pop().unwrap();
    assert!(
        [b"rtmp", b"amhp", b"amto"]
            .iter()
            .all(|kind| contains(&hint, *kind))
    );

    let stored = flv::read(&find(&path, "mdat").concat());
    for kind in [flv::VIDEO, flv::AUDIO] {
        let frames = |tags: &[Tag]| flv::frames(&flv::only(kind, tags));
        let summary = |tag: &Tag| (tag.time, tag.pts(), tag.payload().to_vec());
        assert!(
            frames(&stored)
                .iter()
                .map(summary)
                .eq(frames(&tags).iter().map(summary))
        );
    }
    ffmpeg::assert_decodes_cleanly(
        &scratch.save("joined.flv", flv::file(&flv::only(flv::VIDEO, &stored))),
    );
}

#[test]
fn hds_refuses_what_flv_cannot_carry() {
    let scratch = Scratch::new();
    let audio = "audiotestsrc num-buffers=20 ! avenc_aac ! m. ";
    assert!(
        mux(&scratch, "mode=hds", &audio.repeat(2))
            .1
            .error
            .unwrap()
            .contains("only one")
    );
    assert!(
        mux(
            &scratch,
            "mode=hds",
            "videotestsrc num-buffers=1 ! jpegenc ! m."
        )
        .1
        .error
        .unwrap()
        .contains("still pictures")
    );
}
