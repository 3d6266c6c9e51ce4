// SPDX-License-Identifier: MPL-2.0

//! What every part of the client shares: the user's options, the time, requests and output.

use std::collections::VecDeque;
use std::task::Poll;
use std::time::Duration;

use super::fetch::{Download, JobHandle, RequestScheduler};
use super::{ClientOutput, ClientWarning, Fault, Millis, WarningKind};
use crate::format::f4m::urls::InheritQuery;

/// Bounds the warnings that queue up while playback is paused, which may be for days. Losses are
/// exempt: they arise only as playback proceeds.
const MAX_QUEUED_WARNINGS: usize = 256;

#[derive(Debug, Clone)]
pub(crate) struct ClientOptions {
    /// In kbit/s.
    pub max_bitrate: Option<u32>,
    /// In kbit/s.
    pub connection_speed: Option<u32>,
    pub adaptive: bool,
    pub audio: AudioChoice,
    pub video_label: Option<String>,
    /// As [`AudioChoice::languages`], for `text` renditions.
    pub text_languages: Vec<String>,
    pub data_label: Option<String>,
    pub inherit_query: InheritQuery,
    pub retries: u32,
    pub skip_missing: bool,
    pub max_connections: usize,
    /// The most bytes that a track fetches beyond the next fragment to play.
    pub max_read_ahead: usize,
    /// In fragments.
    pub live_edge_distance: u32,
    /// How long a live presentation may go without a new fragment.
    pub live_timeout: Option<Duration>,
}

impl ClientOptions {
    pub const DEFAULT: Self = Self {
        max_bitrate: None,
        connection_speed: None,
        adaptive: false,
        audio: AudioChoice {
            languages: Vec::new(),
            codec: None,
        },
        video_label: None,
        text_languages: Vec::new(),
        data_label: None,
        inherit_query: InheritQuery::SameOrigin,
        retries: 4,
        skip_missing: false,
        max_connections: 16,
        max_read_ahead: 64 << 20,
        live_edge_distance: 3,
        live_timeout: Some(Duration::from_secs(60)),
    };

    /// Turns adaptation off for media that cannot switch, which would otherwise stay at the lowest
    /// bitrate. Returns whether that changes the choice of rendition.
    pub(super) fn disable_adaptation(&mut self) -> bool {
        self.connection_speed.is_none() && std::mem::take(&mut self.adaptive)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct AudioChoice {
    /// The codes of one language, as the user gave it and then as others may write it.
    pub languages: Vec<String>,
    /// The start of an RFC 6381 codec string.
    pub codec: Option<String>,
}

/// The caller's clock, and when it should call again.
#[derive(Debug, Default)]
pub(crate) struct AlarmClock {
    pub now: Duration,
    pub alarm: Option<Duration>,
}

impl AlarmClock {
    /// Returns whether `time` has come. If not, sets the alarm so that the caller is back by then.
    pub fn has_reached(&mut self, time: Duration) -> bool {
        if time > self.now {
            self.alarm = Some(self.alarm.map_or(time, |alarm| alarm.min(time)));
        }
        time <= self.now
    }
}

/// The client's decisions, as sentences for the element's debug log.
#[derive(Debug, Default)]
pub(crate) struct DecisionLog {
    pub is_enabled: bool,
    pub lines: VecDeque<String>,
}

pub(crate) struct ClientContext {
    pub log: DecisionLog,
    pub options: ClientOptions,
    pub clock: AlarmClock,
    pub requests: RequestScheduler,
    /// Output that the element has not polled yet.
    pub outputs: VecDeque<ClientOutput>,
}

impl ClientContext {
    pub fn new(options: ClientOptions) -> Self {
        Self {
            options,
            clock: AlarmClock::default(),
            requests: RequestScheduler::default(),
            outputs: VecDeque::new(),
            log: DecisionLog::default(),
        }
    }

    /// Returns a job's result, as [`RequestScheduler::poll_result`] does.
    pub fn poll_result<T>(
        &mut self,
        handle: &JobHandle,
        read: impl FnOnce(&Download) -> Result<T, Fault>,
    ) -> Poll<Result<T, Fault>> {
        self.requests
            .poll_result(handle, self.clock.now, &mut self.log, read)
    }

    pub fn warn(&mut self, kind: WarningKind, position: Option<Millis>, fault: Fault) {
        let warning = ClientWarning {
            kind,
            fault,
            position,
        };
        if self.outputs.len() < MAX_QUEUED_WARNINGS || warning.notice().is_loss() {
            self.outputs.push_back(ClientOutput::Warning(warning));
        }
    }
}
