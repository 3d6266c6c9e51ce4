// SPDX-License-Identifier: MPL-2.0

//! Running a pipeline, and recording what passes its pads.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gst::prelude::*;

use super::{Scratch, flv};

/// How long to wait before calling a pipeline hung. It is generous, for busy machines.
pub const PATIENCE: gst::ClockTime = gst::ClockTime::from_seconds(60);

/// Polls until `condition` holds, and fails the test after [`PATIENCE`].
#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from(PATIENCE);
    while !condition() {
        assert!(
            Instant::now() < deadline,
            "timed out waiting for a condition"
        );
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A pipeline that is shut down when dropped.
pub struct Pipeline(gst::Pipeline);

impl Deref for Pipeline {
    type Target = gst::Pipeline;

    fn deref(&self) -> &gst::Pipeline {
        &self.0
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        let _ = self.0.set_state(gst::State::Null);
    }
}

/// The messages that a pipeline posted while it played.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The error's text as a user sees it, without the debug details.
    pub error: Option<String>,
    pub warnings: Vec<String>,
    /// Every other message.
    pub messages: Vec<gst::Message>,
}

impl Outcome {
    /// Fails the test if there was an error.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.error, None);
        self
    }

    /// Returns the structures of the messages that have this name.
    pub fn named(&self, name: &str) -> Vec<gst::Structure> {
        let structures = self
            .messages
            .iter()
            .filter_map(|message| message.structure());
        structures
            .filter(|structure| structure.has_name(name))
            .map(ToOwned::to_owned)
            .collect()
    }
}

impl Pipeline {
    pub fn new(description: &str) -> Self {
        super::init();
        Self(gst::parse::launch(description).unwrap().downcast().unwrap())
    }

    pub fn element(&self, name: &str) -> gst::Element {
        self.by_name(name).unwrap()
    }

    /// Goes to PAUSED, or waits to be back there after a flushing seek.
    #[track_caller]
    pub fn preroll(&self) {
        self.set_state(gst::State::Paused).unwrap();
        assert_eq!(
            self.state(PATIENCE).0,
            Ok(gst::StateChangeSuccess::Success),
            "no preroll"
        );
    }

    /// Plays until EOS, the end of a segment seek or an error, and leaves the pipeline in PLAYING.
    #[track_caller]
    pub fn play(&self) -> Outcome {
        // SAFETY: the element is alive, and only a request from this thread writes the field.
        let target = unsafe { (*self.upcast_ref::<gst::Element>().as_ptr()).target_state };
        // Asking for PLAYING again just as a bin prerolls cancels the first request, and leaves
        // the bin paused.
        if target != gst::ffi::GST_STATE_PLAYING {
            // A failure shows on the bus.
            let _ = self.set_state(gst::State::Playing);
        }
        let mut outcome = Outcome::default();
        loop {
            let message = self
                .bus()
                .unwrap()
                .timed_pop(PATIENCE)
                .expect("the pipeline hangs");
            match message.view() {
                gst::MessageView::Eos(_) | gst::MessageView::SegmentDone(_) => return outcome,
                gst::MessageView::Error(error) => {
                    outcome.error = Some(error.error().to_string());
                    return outcome;
                }
                gst::MessageView::Warning(warning) => {
                    outcome.warnings.push(warning.error().to_string())
                }
                _ => outcome.messages.push(message),
            }
        }
    }

    /// Links a `fakesink` to each pad that the element `name` adds, and returns the recordings by
    /// pad name.
    pub fn record_pads(&self, name: &str) -> Arc<Mutex<BTreeMap<String, Recording>>> {
        let recordings = Arc::new(Mutex::new(BTreeMap::new()));
        let pipeline = self.downgrade();
        let found = recordings.clone();
        self.element(name).connect_pad_added(move |_, pad| {
            let sink = gst::ElementFactory::make("fakesink")
                .property("async", false)
                .build()
                .unwrap();
            let pipeline = pipeline.upgrade().unwrap();
            pipeline.add(&sink).unwrap();
            // The pipeline may move on meanwhile, and the sink would then be set back for good.
            let states = || (pipeline.current_state(), pipeline.pending_state());
            loop {
                let before = states();
                sink.sync_state_with_parent().unwrap();
                if states() == before {
                    break;
                }
            }
            let sink_pad = sink.static_pad("sink").unwrap();
            found
                .lock()
                .unwrap()
                .insert(pad.name().into(), Recording::of(&sink_pad));
            pad.link(&sink_pad).unwrap();
        });
        recordings
    }
}

/// Runs a pipeline to its end and shuts it down.
#[track_caller]
pub fn run(description: &str) -> Outcome {
    Pipeline::new(description).play()
}

/// The buffers and events that have passed a pad since its last flush.
#[derive(Debug, Clone, Default)]
pub struct Recording(Arc<Mutex<(Vec<gst::Buffer>, Vec<gst::Event>)>>);

impl Recording {
    pub fn of(pad: &gst::Pad) -> Self {
        let recording = Self::default();
        let seen = recording.0.clone();
        pad.add_probe(
            gst::PadProbeType::DATA_DOWNSTREAM | gst::PadProbeType::EVENT_FLUSH,
            move |_, info| {
                let (buffers, events) = &mut *seen.lock().unwrap();
                match &info.data {
                    Some(gst::PadProbeData::Buffer(buffer)) => buffers.push(buffer.clone()),
                    Some(gst::PadProbeData::BufferList(list)) => buffers.extend(list.iter_owned()),
                    Some(gst::PadProbeData::Event(event))
                        if event.type_() == gst::EventType::FlushStop =>
                    {
                        buffers.clear();
                        events.clear();
                    }
                    Some(gst::PadProbeData::Event(event)) => events.push(event.clone()),
                    _ => {}
                }
                gst::PadProbeReturn::Ok
            },
        );
        recording
    }

    pub fn buffers(&self) -> Vec<gst::Buffer> {
        self.0.lock().unwrap().0.clone()
    }

    pub fn payloads(&self) -> Vec<Vec<u8>> {
        self.buffers()
            .iter()
            .map(|buffer| buffer.map_readable().unwrap().to_vec())
            .collect()
    }

    /// Applies `pick` to each event, and collects what it returns.
    pub fn events<T>(&self, pick: impl Fn(gst::EventView) -> Option<T>) -> Vec<T> {
        self.0
            .lock()
            .unwrap()
            .1
            .iter()
            .filter_map(|event| pick(event.view()))
            .collect()
    }

    pub fn has_ended(&self) -> bool {
        let ends = self.events(|event| matches!(event, gst::EventView::Eos(_)).then_some(()));
        !ends.is_empty()
    }

    pub fn caps(&self) -> Vec<gst::Caps> {
        self.events(|event| match event {
            gst::EventView::Caps(event) => Some(event.caps_owned()),
            _ => None,
        })
    }

    pub fn tags(&self) -> Vec<gst::TagList> {
        self.events(|event| match event {
            gst::EventView::Tag(event) => Some(event.tag_owned()),
            _ => None,
        })
    }

    pub fn segments(&self) -> Vec<gst::FormattedSegment<gst::ClockTime>> {
        self.events(|event| match event {
            gst::EventView::Segment(event) => event.segment().downcast_ref().cloned(),
            _ => None,
        })
    }
}

/// Describes a demuxer `d` with these properties, which feeds the tags' video and audio to an element
/// named `m`. That element's pads are `video` and `audio`, followed by `pad_suffix`.
pub fn demuxer_into_m(
    scratch: &Scratch,
    tags: &[flv::Tag],
    properties: &str,
    pad_suffix: &str,
) -> String {
    let path = scratch.save("in.flv", flv::file(tags));
    let mut description = format!("filesrc location={path} ! flvdemux2 name=d {properties}");
    for (kind, pad) in [(flv::VIDEO, "video"), (flv::AUDIO, "audio")] {
        if tags.iter().any(|tag| tag.kind == kind) {
            description += &format!(" d.{pad} ! queue ! m.{pad}{pad_suffix}");
        }
    }
    description
}
