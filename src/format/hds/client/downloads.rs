// SPDX-License-Identifier: MPL-2.0

//! What to ask of the network and when: retries with back-off, alternative addresses, and the
//! pace at which connections are opened.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use url::Url;

use super::context::Clock;
use super::{Fault, FaultKind};

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const MAX_BACK_OFF: Duration = Duration::from_secs(8);
/// A burst of new connections overflows a small listen backlog, and each that is turned away
/// takes a second to try again. So after the first few, they are spaced.
const UNPACED_CONNECTIONS: usize = 4;
const CONNECTION_SPACING: Duration = Duration::from_micros(400);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RequestId(u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Want {
    /// The whole of something that never changes.
    Whole,
    /// The whole of something that no cache should answer for.
    Fresh,
    /// Whatever is at hand from this offset on; nothing at the end.
    From(u64),
}

#[derive(Debug, Clone)]
pub(crate) struct Request {
    pub id: RequestId,
    pub url: Url,
    pub want: Want,
    /// A longer body is to be refused with [`Fault::too_large`].
    pub limit: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Response {
    /// After redirects.
    pub url: Url,
    pub body: Bytes,
    /// Of the whole resource, where `body` is only a part.
    pub total_size: Option<u64>,
}

/// Work for whoever does the I/O.
#[derive(Debug, Clone)]
pub(crate) enum Command {
    Start(Request),
    Cancel(RequestId),
}

/// Something to fetch.
#[derive(Debug, Clone)]
pub(super) struct Job {
    /// Not empty. A later one is tried when the one before is not found, or its server fails.
    pub urls: Vec<Url>,
    pub want: Want,
    pub limit: usize,
    pub retries: u32,
}

/// A claim on a job's result. Dropping it cancels the job.
#[derive(Debug)]
pub(super) struct Ticket(Arc<RequestId>);

pub(super) struct Download {
    /// Which of the job's addresses answered, as it was asked for.
    pub requested: Url,
    pub response: Response,
    /// Of the attempt that succeeded.
    pub took: Duration,
}

enum State {
    Waiting { until: Duration },
    Running { since: Duration },
    Arrived(Box<Download>),
    Failed(Fault),
}

struct Entry {
    ticket: Weak<RequestId>,
    job: Job,
    failures: u32,
    /// That of the first address, which is the one worth reporting.
    first_fault: Option<Fault>,
    state: State,
}

impl Entry {
    fn fail(&mut self, fault: Fault, now: Duration) {
        if fault.is_transient() && self.failures < self.job.retries {
            let back_off = FIRST_BACK_OFF * (1 << self.failures.min(8));
            self.failures += 1;
            self.state = State::Waiting {
                until: now + back_off.min(MAX_BACK_OFF),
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
            true => State::Failed(fault.clone()),
            false => State::Waiting { until: now },
        };
    }
}

#[derive(Default)]
pub(super) struct Downloads {
    /// In the order of their creation, which is that of their urgency.
    entries: BTreeMap<RequestId, Entry>,
    next_id: u64,
    /// The most requests that have run at once, and so about the number of open connections.
    connections: usize,
    next_connection: Duration,
}

impl Downloads {
    pub fn start(&mut self, job: Job) -> Ticket {
        let id = Arc::new(RequestId(self.next_id));
        self.next_id += 1;
        let state = State::Waiting {
            until: Duration::ZERO,
        };
        let entry = Entry {
            ticket: Arc::downgrade(&id),
            job,
            failures: 0,
            first_fault: None,
            state,
        };
        self.entries.insert(*id, entry);
        Ticket(id)
    }

    /// Completes a job that has not been started with a response from elsewhere.
    pub fn answer(&mut self, ticket: &Ticket, response: Response) {
        if let Some(entry) = self.entries.get_mut(&ticket.0) {
            let requested = entry.job.urls[0].clone();
            entry.state = State::Arrived(Box::new(Download {
                requested,
                response,
                took: Duration::ZERO,
            }));
        }
    }

    /// The result of a job, as `read` makes it out. If that finds the body damaged, the job goes
    /// on as after any other failure. A ticket is spent once this is ready.
    pub fn take<T>(
        &mut self,
        ticket: &Ticket,
        now: Duration,
        read: impl FnOnce(&Download) -> Result<T, Fault>,
    ) -> Poll<Result<T, Fault>> {
        let Some(entry) = self.entries.get_mut(&ticket.0) else {
            return Poll::Pending;
        };
        if let State::Arrived(download) = &entry.state {
            match read(download) {
                Ok(value) => {
                    self.entries.remove(&ticket.0);
                    return Poll::Ready(Ok(value));
                }
                Err(fault) => entry.fail(fault, now),
            }
        }
        match &entry.state {
            State::Failed(fault) => Poll::Ready(Err(fault.clone())),
            _ => Poll::Pending,
        }
    }

    /// How many bytes a job holds, once it is over.
    pub fn size(&self, ticket: &Ticket) -> Option<usize> {
        match &self.entries.get(&ticket.0)?.state {
            State::Arrived(download) => Some(download.response.body.len()),
            State::Failed(_) => Some(0),
            _ => None,
        }
    }

    pub fn finish(&mut self, id: RequestId, result: Result<Response, Fault>, now: Duration) {
        let Some(entry) = self.entries.get_mut(&id) else {
            return;
        };
        let State::Running { since } = entry.state else {
            return;
        };
        match result {
            Ok(response) => {
                let requested = entry.job.urls[0].clone();
                let took = now.saturating_sub(since);
                entry.state = State::Arrived(Box::new(Download {
                    requested,
                    response,
                    took,
                }));
            }
            Err(fault) => entry.fail(fault, now),
        }
    }

    pub fn commands(&mut self, clock: &mut Clock) -> Vec<Command> {
        let mut commands = Vec::new();
        let mut running = 0;
        self.entries.retain(|&id, entry| {
            let is_wanted = entry.ticket.strong_count() > 0;
            match entry.state {
                State::Running { .. } if is_wanted => running += 1,
                State::Running { .. } => commands.push(Command::Cancel(id)),
                _ => {}
            }
            is_wanted
        });
        // A request that is cancelled takes its connection with it.
        self.connections = self.connections.saturating_sub(commands.len());

        for (&id, entry) in &mut self.entries {
            if !matches!(entry.state, State::Waiting { until } if clock.has_reached(until)) {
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
            entry.state = State::Running { since: clock.now };
            let Job {
                ref urls,
                want,
                limit,
                ..
            } = entry.job;
            commands.push(Command::Start(Request {
                id,
                url: urls[0].clone(),
                want,
                limit,
            }));
        }
        commands
    }
}
