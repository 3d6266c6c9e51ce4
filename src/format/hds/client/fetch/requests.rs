// SPDX-License-Identifier: MPL-2.0

//! Schedules requests: retries with back-off, alternative URLs, and the rate of new connections.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use url::Url;

use crate::format::f4m::urls::redacted;
use crate::format::hds::client::context::{AlarmClock, DecisionLog};
use crate::format::hds::client::{Fault, FaultKind};

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const MAX_BACK_OFF: Duration = Duration::from_secs(8);
/// A burst of new connections overflows a small listen backlog, and each that is turned away
/// takes a second to try again. So after the first few, they are spaced.
const UNPACED_CONNECTIONS: usize = 4;
const CONNECTION_SPACING: Duration = Duration::from_micros(400);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RequestId(u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FetchMode {
    /// A whole resource, which a cache may serve.
    Whole,
    /// A whole resource, with `no-cache`.
    Fresh,
    /// The next available bytes from this offset. The body is empty at the end of the resource.
    From(u64),
}

#[derive(Debug, Clone)]
pub(crate) struct FetchRequest {
    pub id: RequestId,
    pub url: Url,
    pub mode: FetchMode,
    /// A longer body is to be refused with [`Fault::too_large`].
    pub limit: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct FetchResponse {
    /// The URL after redirects.
    pub url: Url,
    pub body: Bytes,
    /// The size of the whole resource, if `body` is only a part.
    pub total_size: Option<u64>,
}

/// An instruction to the element, which does the I/O.
#[derive(Debug, Clone)]
pub(crate) enum NetworkCommand {
    Start(FetchRequest),
    Cancel(RequestId),
}

/// A resource to fetch, with as many requests as that takes.
#[derive(Debug, Clone)]
pub(crate) struct FetchJob {
    /// Not empty. A later one is tried when the one before is not found, or its server fails.
    pub urls: Vec<Url>,
    pub mode: FetchMode,
    pub limit: usize,
    pub retries: u32,
    /// Whether the caller has a backup, which is better than a long wait for a busy server.
    pub has_backup: bool,
}

/// Identifies a job when polling for its result. Dropping it cancels the job.
#[derive(Debug)]
pub(crate) struct JobHandle(Arc<RequestId>);

pub(crate) struct Download {
    /// The job's URL that succeeded, before redirects.
    pub requested: Url,
    pub response: FetchResponse,
    /// The duration of the request that succeeded.
    pub took: Duration,
}

enum JobState {
    Waiting { until: Duration },
    Running { since: Duration },
    Arrived(Box<Download>),
    Failed(Fault),
}

struct ScheduledJob {
    handle: Weak<RequestId>,
    job: FetchJob,
    failures: u32,
    /// The fault at the first URL, which is the one to report.
    first_fault: Option<Fault>,
    state: JobState,
}

impl ScheduledJob {
    fn fail(&mut self, fault: Fault, now: Duration, log: &mut DecisionLog) {
        log_decision!(log, "{} failed: {fault}", redacted(&self.job.urls[0]));
        let retry_after = fault.retry_after.unwrap_or_default();
        let origin = self.job.urls[0].origin();
        let has_backup =
            self.job.has_backup || self.job.urls.iter().any(|url| url.origin() != origin);
        let prefers_backup = has_backup && retry_after > MAX_BACK_OFF;
        if fault.is_transient() && self.failures < self.job.retries && !prefers_backup {
            let back_off = (FIRST_BACK_OFF * (1 << self.failures.min(8))).min(MAX_BACK_OFF);
            let back_off = back_off.max(retry_after);
            self.failures += 1;
            log_decision!(log, "Retry {} follows in {back_off:?}", self.failures);
            self.state = JobState::Waiting {
                until: now + back_off,
            };
            return;
        }
        let failed = self.job.urls.remove(0);
        match fault.kind {
            _ if fault.is_absence() => {}
            FaultKind::TooLarge | FaultKind::Protected => {
                self.job.urls.clear();
                self.first_fault = None;
            }
            _ => self.job.urls.retain(|url| url.origin() != failed.origin()),
        }
        let fault = self.first_fault.get_or_insert(fault);
        self.failures = 0;
        self.state = match self.job.urls.is_empty() {
            true => JobState::Failed(fault.clone()),
            false => JobState::Waiting { until: now },
        };
    }
}

#[derive(Default)]
pub(crate) struct RequestScheduler {
    /// In order of creation, which is also their priority.
    entries: BTreeMap<RequestId, ScheduledJob>,
    next_id: u64,
    /// The most requests that have run at once, and so about the number of open connections.
    connections: usize,
    next_connection: Duration,
}

impl RequestScheduler {
    pub fn start(&mut self, job: FetchJob) -> JobHandle {
        let id = Arc::new(RequestId(self.next_id));
        self.next_id += 1;
        let state = JobState::Waiting {
            until: Duration::ZERO,
        };
        let entry = ScheduledJob {
            handle: Arc::downgrade(&id),
            job,
            failures: 0,
            first_fault: None,
            state,
        };
        self.entries.insert(*id, entry);
        JobHandle(id)
    }

    /// Completes a job that has not been started with a response from elsewhere.
    pub fn handle_prefetched(&mut self, handle: &JobHandle, response: FetchResponse) {
        if let Some(entry) = self.entries.get_mut(&handle.0) {
            let requested = entry.job.urls[0].clone();
            entry.state = JobState::Arrived(Box::new(Download {
                requested,
                response,
                took: Duration::ZERO,
            }));
        }
    }

    /// Returns a job's result, parsed by `read`. If `read` finds the body damaged, the job is
    /// retried. The handle must not be used again after `Ready`.
    pub fn poll_result<T>(
        &mut self,
        handle: &JobHandle,
        now: Duration,
        log: &mut DecisionLog,
        read: impl FnOnce(&Download) -> Result<T, Fault>,
    ) -> Poll<Result<T, Fault>> {
        let Some(entry) = self.entries.get_mut(&handle.0) else {
            return Poll::Pending;
        };
        if let JobState::Arrived(download) = &entry.state {
            match read(download) {
                Ok(value) => {
                    self.entries.remove(&handle.0);
                    return Poll::Ready(Ok(value));
                }
                Err(fault) => entry.fail(fault, now, log),
            }
        }
        match &entry.state {
            JobState::Failed(fault) => Poll::Ready(Err(fault.clone())),
            _ => Poll::Pending,
        }
    }

    /// Returns how many bytes a finished job holds.
    pub fn size(&self, handle: &JobHandle) -> Option<usize> {
        match &self.entries.get(&handle.0)?.state {
            JobState::Arrived(download) => Some(download.response.body.len()),
            JobState::Failed(_) => Some(0),
            _ => None,
        }
    }

    pub fn handle_response(
        &mut self,
        id: RequestId,
        result: Result<FetchResponse, Fault>,
        now: Duration,
        log: &mut DecisionLog,
    ) {
        let Some(entry) = self.entries.get_mut(&id) else {
            return;
        };
        let JobState::Running { since } = entry.state else {
            return;
        };
        match result {
            Ok(response) => {
                let requested = entry.job.urls[0].clone();
                let took = now.saturating_sub(since);
                entry.state = JobState::Arrived(Box::new(Download {
                    requested,
                    response,
                    took,
                }));
            }
            Err(fault) => entry.fail(fault, now, log),
        }
    }

    pub fn poll_commands(&mut self, clock: &mut AlarmClock) -> Vec<NetworkCommand> {
        let mut commands = Vec::new();
        let mut running = 0;
        self.entries.retain(|&id, entry| {
            let is_wanted = entry.handle.strong_count() > 0;
            match entry.state {
                JobState::Running { .. } if is_wanted => running += 1,
                JobState::Running { .. } => commands.push(NetworkCommand::Cancel(id)),
                _ => {}
            }
            is_wanted
        });
        // Cancelling a request closes its connection.
        self.connections = self.connections.saturating_sub(commands.len());

        for (&id, entry) in &mut self.entries {
            if !matches!(entry.state, JobState::Waiting { until } if clock.has_reached(until)) {
                continue;
            }
            if running >= self.connections {
                if !clock.has_reached(self.next_connection) {
                    break;
                }
                let credit = CONNECTION_SPACING * (UNPACED_CONNECTIONS as u32 - 1);
                self.next_connection =
                    self.next_connection.max(clock.now.saturating_sub(credit)) + CONNECTION_SPACING;
                self.connections += 1;
            }
            running += 1;
            entry.state = JobState::Running { since: clock.now };
            let FetchJob {
                ref urls,
                mode,
                limit,
                ..
            } = entry.job;
            commands.push(NetworkCommand::Start(FetchRequest {
                id,
                url: urls[0].clone(),
                mode,
                limit,
            }));
        }
        commands
    }
}
