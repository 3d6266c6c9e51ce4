// SPDX-License-Identifier: MPL-2.0

//! Tags, cover art, XMP and chapters.

use super::*;

/// Remuxes a clip, after calling `prepare` with the muxer.
fn prepared(
    scratch: &Scratch,
    properties: &str,
    tags: &[Tag],
    prepare: impl Fn(&gst::Element),
) -> String {
    let path = scratch.path("out.f4v");
    let pipeline = Pipeline::new(&format!(
        "f4vmux name=m {properties} ! filesink location={path} {}",
        source(scratch, tags)
    ));
    prepare(&pipeline.element("m"));
    pipeline.play().ok();
    path
}

fn parse_tags(text: &str) -> gst::TagList {
    gst::glib::Value::deserialize(text, gst::TagList::static_type())
        .unwrap()
        .get()
        .unwrap()
}

fn set_tags(muxer: &gst::Element, tags: &gst::TagList) {
    muxer
        .dynamic_cast_ref::<gst::TagSetter>()
        .unwrap()
        .merge_tags(tags, gst::TagMergeMode::Replace);
}

fn tags_by_qtdemux(path: &str) -> gst::TagList {
    let merge = |all: gst::TagList, tags: &gst::TagList| all.merge(tags, gst::TagMergeMode::Keep);
    qtdemux(path)["video_0"]
        .tags()
        .iter()
        .fold(gst::TagList::new(), merge)
}

fn chapters(path: &str) -> Vec<(String, f64)> {
    let report = ffmpeg::probe(path, "-show_chapters");
    let chapter = |chapter: &serde_json::Value| {
        let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
        (
            text(&chapter["tags"]["title"]),
            text(&chapter["start_time"]).parse().unwrap(),
        )
    };
    report["chapters"]
        .as_array()
        .unwrap()
        .iter()
        .map(chapter)
        .collect()
}

#[test]
fn tags_reach_the_tag_boxes_the_item_list_and_xmp_in_every_mode() {
    const TAGS: &str = "taglist, title=\"Grüße <&>\", artist=Ann, description=About, copyright=Ours, \
        album=Both, track-number=(uint)3, track-count=(uint)9, datetime=(datetime)2001-02-03T04:05:06Z";
    let scratch = Scratch::new();
    for mode in MODES {
        let path = prepared(&scratch, &format!("mode={mode}"), &flv::small(), |muxer| {
            set_tags(muxer, &parse_tags(TAGS))
        });
        for (kind, text) in [
            ("titl", "Grüße <&>"),
            ("auth", "Ann"),
            ("dscp", "About"),
            ("cprt", "Ours"),
        ] {
            assert_eq!(
                &find(&path, &format!("moov/{kind}"))[0][6..],
                text.as_bytes()
            );
        }
        let read = ffmpeg::probe(&path, "-show_format")["format"]["tags"].take();
        let names = [
            "title",
            "artist",
            "album",
            "track",
            "copyright",
            "creation_time",
        ];
        assert_eq!(
            names.map(|name| read[name].as_str().unwrap()),
            [
                "Grüße <&>",
                "Ann",
                "Both",
                "3/9",
                "Ours",
                "2001-02-03T04:05:06.000000Z"
            ]
        );
        assert_eq!(
            tags_by_qtdemux(&path)
                .get::<gst::tags::Album>()
                .unwrap()
                .get(),
            "Both"
        );
        assert!(top_level(&path).contains("moov uuid"));
        assert!(contains(
            &find(&path, "uuid")[0],
            "Grüße &lt;&amp;&gt;".as_bytes()
        ));
    }
}

#[test]
fn the_applications_tags_win_over_the_inputs() {
    let scratch = Scratch::new();
    let members = [
        ("title", flv::amf::string("Theirs")),
        ("creator", flv::amf::string("Ann")),
    ];
    let tags = [vec![flv::script("onMetaData", 0, &members)], flv::small()].concat();
    let path = prepared(&scratch, "", &tags, |muxer| {
        set_tags(muxer, &parse_tags("taglist, title=Mine"))
    });
    let read = ffmpeg::probe(&path, "-show_format")["format"]["tags"].take();
    assert_eq!(
        (&read["title"], &read["artist"]),
        (&"Mine".into(), &"Ann".into())
    );
}

#[test]
fn cover_art_is_read_back_whole() {
    let scratch = Scratch::new();
    let picture = ffmpeg::run("-f lavfi -i testsrc2=s=64x48 -frames:v 1 -c:v png -f image2pipe -");
    let path = prepared(&scratch, "", &flv::small(), |muxer| {
        let data = buffer(0, &*picture);
        let caps = gst::Caps::new_empty_simple("image/png");
        let mut tags = gst::TagList::new();
        let sample = gst::Sample::builder().buffer(&data).caps(&caps).build();
        tags.make_mut()
            .add::<gst::tags::Image>(&sample, gst::TagMergeMode::Append);
        set_tags(muxer, &tags);
    });
    assert!(ffmpeg::run(&format!("-i {path} -map 0:v:1 -c copy -f image2pipe -")) == picture);
    let read = tags_by_qtdemux(&path)
        .get::<gst::tags::Image>()
        .unwrap()
        .get();
    assert!(*read.buffer().unwrap().map_readable().unwrap() == *picture);
}

#[test]
fn an_xmp_packet_is_stored_as_it_is() {
    let scratch = Scratch::new();
    let path = prepared(&scratch, "", &flv::small(), |muxer| {
        assert!(
            muxer
                .type_()
                .interfaces()
                .iter()
                .any(|interface| interface.name() == "GstTagXmpWriter")
        );
        muxer.set_property("xmp", "<x:xmpmeta/>");
    });
    assert_eq!(
        ffmpeg::probe(&path, "-export_xmp 1 -show_format")["format"]["tags"]["xmp"],
        "<x:xmpmeta/>"
    );
}

#[test]
fn navigation_cue_points_become_chapters() {
    let scratch = Scratch::new();
    let cues = [flv::cue_point("intro", 1000), flv::cue_point("two", 6000)];
    for mode in MODES {
        let path = remux(
            &scratch,
            &format!("mode={mode}"),
            &flv::merged(&flv::small(), &cues),
        );
        let origin = flv::frames(&flv::small())
            .iter()
            .map(Tag::pts)
            .min()
            .unwrap() as f64;
        let read: Vec<_> = chapters(&path)
            .into_iter()
            .map(|(title, start)| (title, (start * 1000.0 + origin).round()))
            .collect();
        assert_eq!(
            read,
            [("intro".into(), 1000.0), ("two".into(), 6000.0)],
            "{mode}"
        );
    }
}

#[test]
fn the_application_can_set_chapters() {
    let scratch = Scratch::new();
    let path = prepared(&scratch, "", &flv::small(), |muxer| {
        let mut edition = gst::TocEntry::new(gst::TocEntryType::Edition, "edition");
        for (uid, seconds) in [("first", 0), ("second", 5)] {
            let mut chapter = gst::TocEntry::new(gst::TocEntryType::Chapter, uid);
            chapter
                .make_mut()
                .set_start_stop_times(seconds * 1_000_000_000, -1);
            edition.make_mut().append_sub_entry(chapter);
        }
        let mut toc = gst::Toc::new(gst::TocScope::Global);
        toc.make_mut().append_entry(edition);
        muxer
            .dynamic_cast_ref::<gst::TocSetter>()
            .unwrap()
            .set_toc(Some(&toc));
    });
    assert_eq!(
        chapters(&path),
        [("first".into(), 0.0), ("second".into(), 5.0)]
    );
}
