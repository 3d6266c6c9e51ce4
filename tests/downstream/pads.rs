// SPDX-License-Identifier: MPL-2.0

//! What an application sees on the demuxer's own pads.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::common::Scratch;
use crate::common::pipeline::{Pipeline, Recording};
use crate::{Clip, Contest};

/// What goes between `filesrc` and the demuxer for pull mode, and for push mode.
const MODES: [&str; 2] = ["", "! queue"];

/// A demuxer that has played a file to its end.
struct Played {
    /// In the order in which they appeared.
    pads: Vec<(gst::Pad, Recording)>,
    _pipeline: Pipeline,
}

fn play(demuxer: &str, path: &str, mode: &str) -> Played {
    let pipeline = Pipeline::new(&format!(
        "filesrc location={path} {mode} ! {demuxer} name=d"
    ));
    let recordings = pipeline.record_pads("d");
    let added = Arc::new(Mutex::new(Vec::new()));
    pipeline.element("d").connect_pad_added({
        let added = added.clone();
        move |_, pad| added.lock().unwrap().push(pad.clone())
    });
    pipeline.play().ok();
    let recordings = recordings.lock().unwrap();
    let pads = std::mem::take(&mut *added.lock().unwrap()).into_iter();
    let with_recording = |pad: gst::Pad| {
        let recording = recordings[pad.name().as_str()].clone();
        (pad, recording)
    };
    Played {
        pads: pads.map(with_recording).collect(),
        _pipeline: pipeline,
    }
}

/// Plays each clip in each mode, and calls `check` with the case's name, our pad and the control's.
fn compare_pads(
    contest: &Contest,
    clips: &[Clip],
    check: impl Fn(&str, &(gst::Pad, Recording), &(gst::Pad, Recording)),
) {
    for clip in clips {
        let Some(data) = clip.data(contest) else {
            continue;
        };
        let scratch = Scratch::new();
        let path = scratch.save("in", data);
        for mode in MODES {
            let ours = play(contest.ours, &path, mode);
            let control = play(contest.control, &path, mode);
            let tracks = usize::from(clip.has_video()) + usize::from(clip.has_audio());
            assert!(control.pads.len() >= tracks && ours.pads.len() >= control.pads.len());
            // The order matters, because `demuxer ! sink` links whichever pad comes first.
            for (ours, theirs) in ours.pads.iter().zip(&control.pads) {
                let case = format!("{clip:?} {mode}, pad {}", theirs.0.name());
                assert_eq!(ours.0.name(), theirs.0.name(), "{case}");
                check(&case, ours, theirs);
            }
        }
    }
}

fn all_tags(recording: &Recording) -> gst::TagList {
    let lists = recording.tags().into_iter();
    lists.fold(gst::TagList::new(), |all, list| {
        all.merge(&list, gst::TagMergeMode::Replace)
    })
}

pub fn pads_caps_and_tags_are_kept(contest: &Contest) {
    compare_pads(contest, &Clip::ALL, |case, (_, ours), (_, theirs)| {
        let our_caps = ours.caps().pop().unwrap();
        let mut their_caps = theirs.caps().pop().unwrap();
        // Each demuxer makes up its own Speex headers.
        let their_structure = their_caps.make_mut().structure_mut(0).unwrap();
        their_structure.remove_field("streamheader");
        their_structure.remove_fields(contest.own_values.iter().copied());
        assert!(
            our_caps.is_subset(&their_caps),
            "{case}: {our_caps} does not pass a filter of {their_caps}"
        );

        let our_tags = all_tags(ours);
        for (name, value) in all_tags(theirs).iter() {
            // flvdemux passes on a bitrate of 0, which means that it is unknown.
            if value.get::<u32>() == Ok(0) {
                continue;
            }
            let ours = our_tags.generic(name);
            let ours = ours.unwrap_or_else(|| panic!("{case}: no {name} in {our_tags}"));
            // Ours names a codec's profile too, and rounds the duration differently.
            if !name.ends_with("-codec")
                && name != "duration"
                && !contest.own_values.contains(&name.as_str())
            {
                assert_eq!(
                    ours.serialize().ok(),
                    value.serialize().ok(),
                    "{case}: {name}"
                );
            }
        }
    });
}

pub fn the_same_queries_are_answered(contest: &Contest) {
    use gst::Format::{Bytes, Percent, Time};
    use gst::query;
    let queries = || -> [gst::Query; 12] {
        [
            query::Duration::new(Time).into(),
            query::Duration::new(Bytes).into(),
            query::Position::new(Time).into(),
            query::Seeking::new(Time).into(),
            query::Seeking::new(Bytes).into(),
            query::Segment::new(Time).into(),
            query::Convert::new(gst::ClockTime::SECOND, Time).into(),
            query::Buffering::new(Percent).into(),
            query::Formats::new().into(),
            query::Latency::new().into(),
            query::Uri::new().into(),
            query::Caps::new(None).into(),
        ]
    };
    let clips = [Clip::AvcAac, Clip::NoMetadata, Clip::Speex];
    compare_pads(contest, &clips, |case, (ours, _), (theirs, _)| {
        for (mut our_query, mut their_query) in queries().into_iter().zip(queries()) {
            if !theirs.query(their_query.make_mut()) {
                continue;
            }
            assert!(ours.query(our_query.make_mut()), "{case}: {their_query:?}");
            use gst::QueryView::{Latency, Seeking, Uri};
            match (our_query.view(), their_query.view()) {
                (Seeking(a), Seeking(b)) => assert!(a.result().0 || !b.result().0, "{case}"),
                (Latency(a), Latency(b)) => assert_eq!(a.result(), b.result(), "{case}"),
                (Uri(a), Uri(b)) => assert_eq!(a.uri(), b.uri(), "{case}"),
                _ => {}
            }
        }
    });
}
