// SPDX-License-Identifier: MPL-2.0

//! Telling the application of damage, without flooding it.

use gst::subclass::prelude::*;

use super::CAT;
use super::imp::FlvDemux2;
use crate::format::flv::{Error, Problem, ProblemKind};
use crate::format::media::Severity;
use crate::format::media::time::Nanos;

/// This many reports go out at once; after that, one for each second of media.
const BURST: i64 = 100;
/// More lasting traits than this share the ordinary limit.
const MAX_TRAITS: usize = 256;

#[derive(Debug)]
pub(super) struct Report {
    level: Level,
    text: String,
    details: gst::Structure,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Level {
    Info,
    Warning,
    Error,
}

fn details(lost: bool) -> gst::structure::Builder {
    gst::Structure::builder("flash-damage").field("lost", lost)
}

impl Report {
    pub fn late_track(name: &str, fatal: bool) -> Self {
        Self {
            level: if fatal { Level::Error } else { Level::Warning },
            text: format!(
                "Skipping the {name} track, which starts too late for decodebin; raise no-more-pads-threshold or use decodebin3"
            ),
            details: details(true).build(),
        }
    }
}

/// Problems that were past the rate limit.
#[derive(Debug, Default)]
struct Withheld {
    count: u64,
    offset: u64,
    size: u64,
    lost: bool,
}

#[derive(Debug)]
pub(super) struct Reporter {
    fail_on_loss: bool,
    failed: bool,
    /// What has been said once and is not said again.
    traits: Vec<ProblemKind>,
    allowance: i64,
    refilled: Nanos,
    withheld: Withheld,
}

impl Reporter {
    pub fn new(fail_on_loss: bool) -> Self {
        Self {
            fail_on_loss,
            failed: false,
            traits: Vec::new(),
            allowance: BURST,
            refilled: Nanos::MIN,
            withheld: Withheld::default(),
        }
    }

    /// Whether an error is on its way, so that nothing more is to be read.
    pub fn has_failed(&self) -> bool {
        self.failed
    }

    /// `position` is the media time that the stream has reached.
    pub fn report(&mut self, problem: &Problem, position: Nanos) -> Vec<Report> {
        if self.traits.contains(&problem.kind) {
            return Vec::new();
        }
        let is_trait = problem.kind.persists() && self.traits.len() < MAX_TRAITS;
        if is_trait {
            self.traits.push(problem.kind.clone());
        }
        gst::debug!(CAT, "{problem}");
        let seconds = position.distance(self.refilled).millis() / 1000;
        if seconds > 0 {
            (self.allowance, self.refilled) = ((self.allowance + seconds).min(BURST), position);
        }
        let severity = problem.kind.severity();
        let lost = severity == Severity::Loss;
        self.failed = lost && self.fail_on_loss;
        if self.allowance == 0 && !is_trait && !self.failed {
            let withheld = &mut self.withheld;
            withheld.offset = if withheld.count == 0 {
                problem.offset
            } else {
                withheld.offset
            };
            withheld.count += 1;
            withheld.size += problem.size;
            withheld.lost |= lost;
            return Vec::new();
        }
        self.allowance = (self.allowance - 1).max(0);
        let report = Report {
            level: match severity {
                _ if self.failed => Level::Error,
                Severity::Repair => Level::Info,
                Severity::Loss | Severity::Doubt => Level::Warning,
            },
            text: if self.failed {
                format!("Media is lost, and fail-on-loss is set: {problem}")
            } else {
                problem.to_string()
            },
            details: details(lost)
                .field("offset", problem.offset)
                .field("size", problem.size)
                .build(),
        };
        self.summarise().into_iter().chain([report]).collect()
    }

    /// Accounts for the problems that were withheld.
    pub fn summarise(&mut self) -> Option<Report> {
        let Withheld {
            count,
            offset,
            size,
            lost,
        } = std::mem::take(&mut self.withheld);
        (count > 0).then(|| Report {
            level: Level::Warning,
            text: format!("Met {count} more faults ({size} bytes in all, from offset {offset})"),
            details: details(lost)
                .field("offset", offset)
                .field("size", size)
                .build(),
        })
    }

    /// The error for a stream that has ended without a frame.
    pub fn nothing_to_play(&self) -> gst::ErrorMessage {
        let reason = self.traits.iter().find_map(|kind| match kind {
            ProblemKind::UnsupportedCodec(track, codec) => Some((
                gst::StreamError::CodecNotFound,
                format!("its {track} is in the unsupported codec {codec}"),
            )),
            ProblemKind::Unconfigured(track) => Some((
                gst::StreamError::Demux,
                format!("its {track} has no codec configuration"),
            )),
            ProblemKind::UnknownTag(10 | 11) => Some((
                gst::StreamError::Decrypt,
                "it is protected by Akamai's encryption".into(),
            )),
            _ => None,
        });
        let (code, reason) = reason.unwrap_or((
            gst::StreamError::Demux,
            "it ends before its first audio or video frame".into(),
        ));
        gst::error_msg!(code, ("The FLV stream has nothing to play: {reason}"))
    }
}

impl FlvDemux2 {
    pub(super) fn post_report(
        &self,
        Report {
            level,
            text,
            details,
        }: Report,
    ) -> Result<(), gst::FlowError> {
        let (element, code) = (self.obj(), gst::StreamError::Demux);
        self.post(match level {
            Level::Info => gst::message::Info::builder(code, &text)
                .details(details)
                .src(&*element)
                .build(),
            Level::Warning => gst::message::Warning::builder(code, &text)
                .details(details)
                .src(&*element)
                .build(),
            Level::Error => gst::message::Error::builder(code, &text)
                .details(details)
                .src(&*element)
                .build(),
        });
        if level == Level::Error {
            Err(gst::FlowError::Error)
        } else {
            Ok(())
        }
    }

    pub(super) fn fail(&self, error: &Error) -> gst::FlowError {
        let code = match error {
            Error::NotFlv(_) => gst::StreamError::WrongType,
            Error::NoKey(_) => gst::StreamError::DecryptNokey,
            Error::WrongKey(_) | Error::UnsupportedEncryption(..) => gst::StreamError::Decrypt,
        };
        gst::element_imp_error!(self, code, ("{error}"));
        gst::FlowError::Error
    }

    /// Says why the stream stops, unless whoever stopped it has.
    pub(super) fn explain(&self, flow: gst::FlowError) {
        use gst::prelude::*;

        let describe = |pad: &gst::Pad| {
            let caps = pad.current_caps();
            let codec = caps
                .as_ref()
                .and_then(|caps| caps.structure(0))
                .map(|fields| fields.name().as_str());
            format!("{} ({})", pad.name(), codec.unwrap_or_default())
        };
        let mut pads = self.obj().src_pads();
        pads.retain(|pad| {
            flow != gst::FlowError::NotNegotiated || pad.last_flow_result() == Err(flow)
        });
        let pads = pads.iter().map(describe).collect::<Vec<_>>().join(", ");
        match flow {
            gst::FlowError::NotLinked => gst::element_imp_error!(
                self,
                gst::StreamError::Failed,
                ("Nothing is linked to any of the FLV stream's tracks: {pads}"),
                ["not-linked"]
            ),
            gst::FlowError::NotNegotiated => gst::element_imp_error!(
                self,
                gst::StreamError::Format,
                ("The next element does not take the FLV stream's {pads}"),
                ["not-negotiated"]
            ),
            gst::FlowError::Eos | gst::FlowError::Flushing => {}
            gst::FlowError::Error if self.has_reported_error() => {}
            _ => gst::element_imp_error!(
                self,
                gst::StreamError::Failed,
                ("Reading the FLV stream stopped, as an element next to the demuxer failed"),
                ["{flow}"]
            ),
        }
    }
}
