// SPDX-License-Identifier: MPL-2.0

//! What demultiplexing yields.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;

use super::problem::{F4vFailure, F4vProblem};
use crate::format::amf::Message;
use crate::format::flv::{self, Payload};
use crate::format::media::time::Nanos;
use crate::format::media::{EditWindow, Frame, Notice, TrackFormat};

/// How many notices wait at most, and how many lasting problems are remembered.
const MAX_NOTICES: usize = 1024;

/// A `usize` is an index into [`MovieContents::tracks`](super::MovieContents::tracks). Times are
/// on the movie's timeline, with edit lists applied.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum DemuxEvent {
    /// The contents are known. Only notices come before this.
    Opened,
    /// Comes just ahead of the first frame that it applies to. In HDS, the track may be a new one.
    Format(usize, Box<TrackFormat>),
    /// The track's next frames belong to this edit.
    Edit(usize, EditWindow),
    Frame(usize, Frame<Nanos, Payload>),
    Script(usize, Box<DataSample>),
    Notice(Notice),
}

/// A cue point or another AMF message.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct DataSample {
    pub time: Nanos,
    /// What to add to times that the message itself gives. It is unknown in a data track, whose
    /// writer may have moved the timeline without rewriting the messages.
    pub clock_offset: Option<Nanos>,
    pub message: Message,
    /// As it is stored.
    pub data: Bytes,
}

/// Why there is no further event for now.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum DemuxStop {
    NeedsBytes(Range<u64>),
    End,
    Failed(F4vFailure),
}

impl From<F4vFailure> for DemuxStop {
    fn from(failure: F4vFailure) -> Self {
        Self::Failed(failure)
    }
}

/// The events that wait to be polled.
#[derive(Debug, Default)]
pub(super) struct EventQueue {
    pub waiting: VecDeque<DemuxEvent>,
    /// The lasting problems that have been reported.
    reported: Vec<F4vProblem>,
    reported_in_tags: Vec<flv::ProblemKind>,
}

impl EventQueue {
    pub fn push(&mut self, event: DemuxEvent) {
        self.waiting.push_back(event);
    }

    pub fn has_reported(&self, problem: &F4vProblem) -> bool {
        self.reported.contains(problem)
    }

    /// Reports a problem with the bytes of `place`.
    #[cold]
    pub fn report(&mut self, problem: F4vProblem, place: Range<u64>) {
        self.report_at(problem, place, None);
    }

    #[cold]
    pub fn report_at(&mut self, problem: F4vProblem, place: Range<u64>, time: Option<Nanos>) {
        let last_is_notice = matches!(self.waiting.back(), Some(DemuxEvent::Notice(_)));
        if self.has_reported(&problem) || self.waiting.len() >= MAX_NOTICES && last_is_notice {
            return;
        }
        let size = place.end.saturating_sub(place.start);
        let mut notice = problem.notice();
        notice.text += &match size {
            0 => format!(" (at offset {})", place.start),
            _ => format!(" ({size} bytes at offset {})", place.start),
        };
        notice.offset = Some(place.start);
        notice.size = (size > 0).then_some(size);
        notice.time = time;
        self.push(DemuxEvent::Notice(notice));
        if problem.persists() && self.reported.len() < MAX_NOTICES {
            self.reported.push(problem);
        }
    }

    /// Reports a problem in an FLV tag or an AMF message, as the FLV demuxer words it.
    #[cold]
    pub fn report_tag_problem(&mut self, problem: &flv::Problem) {
        let kind = &problem.kind;
        if self.reported_in_tags.contains(kind) {
            return;
        }
        if kind.persists() && self.reported_in_tags.len() < MAX_NOTICES {
            self.reported_in_tags.push(kind.clone());
        }
        self.push(DemuxEvent::Notice(Notice {
            offset: Some(problem.offset),
            size: Some(problem.size),
            ..Notice::new(kind.word(), kind.severity(), problem)
        }));
    }
}
