// SPDX-License-Identifier: MPL-2.0

//! Runs a [`Client`] against the real network and the real clock.
//!
//! The network has a thread of its own, so downloads and live refreshes go on while the
//! streaming thread is blocked downstream. Nothing else ever waits for the network.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::CAT;
use super::settings::Settings;
use super::transport::Transport;
use crate::format::f4m::urls::redacted;
use crate::format::hds::client::{Client, ClientOutput, Fault, FaultKind, NetworkCommand};

struct ClientSlot {
    client: Client,
    is_interrupted: bool,
    is_closed: bool,
}

struct SharedClient {
    inner: Mutex<ClientSlot>,
    /// Wakes the streaming thread.
    has_output: Condvar,
    /// Wakes the network thread.
    has_changed: Notify,
    epoch: Instant,
}

pub(super) struct NetworkThread {
    shared: Arc<SharedClient>,
    thread: Option<JoinHandle<()>>,
}

impl NetworkThread {
    /// Starts the thread. The error says which setting is wrong.
    pub fn start(settings: Settings) -> Result<Self, String> {
        let url = settings.url()?;
        let transport = Arc::new(Transport::new(&url, &settings.network)?);
        let client = Client::new(url, settings.manifest.clone(), settings.options());
        let shared = Arc::new(SharedClient {
            inner: Mutex::new(ClientSlot {
                client,
                is_interrupted: false,
                is_closed: false,
            }),
            has_output: Condvar::new(),
            has_changed: Notify::new(),
            epoch: Instant::now(),
        });

        let no_thread = |error| format!("Could not start the network thread: {error}");
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(no_thread)?;
        let driven = shared.clone();
        let thread = thread::Builder::new()
            .name("hdssrc:network".into())
            .spawn(move || {
                let _closing = CloseOnExit(&driven);
                runtime.block_on(drive(&driven, transport));
                // Name look-ups and disk reads cannot be cancelled, so they are not waited for.
                runtime.shutdown_background();
            });
        Ok(Self {
            shared,
            thread: Some(thread.map_err(no_thread)?),
        })
    }

    pub fn inspect<T>(&self, look: impl FnOnce(&Client) -> T) -> T {
        look(&self.shared.lock().client)
    }

    pub fn change(&self, change: impl FnOnce(&mut Client)) {
        change(&mut self.shared.lock().client);
        self.shared.has_changed.notify_one();
    }

    /// Waits for the next output. Returns `None` from [`Self::interrupt`] to [`Self::resume`].
    pub fn wait_for_output(&self) -> Option<ClientOutput> {
        let mut inner = self.shared.lock();
        while !inner.is_interrupted {
            if inner.is_closed {
                return Some(ClientOutput::Error(Fault::new(
                    FaultKind::Refused,
                    "The network thread has failed",
                )));
            }
            let output = inner.client.poll_output(self.shared.epoch.elapsed());
            self.shared.has_changed.notify_one();
            if output.is_some() {
                return output;
            }
            inner = self
                .shared
                .has_output
                .wait(inner)
                .unwrap_or_else(PoisonError::into_inner);
        }
        None
    }

    pub fn interrupt(&self) {
        self.shared.lock().is_interrupted = true;
        self.shared.has_output.notify_all();
    }

    pub fn resume(&self) {
        self.shared.lock().is_interrupted = false;
    }
}

impl Drop for NetworkThread {
    fn drop(&mut self) {
        self.shared.close();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl SharedClient {
    fn lock(&self) -> MutexGuard<'_, ClientSlot> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn close(&self) {
        self.lock().is_closed = true;
        self.has_changed.notify_one();
        self.has_output.notify_all();
    }
}

/// Turns a panic of the network thread into an error rather than a hang.
struct CloseOnExit<'a>(&'a SharedClient);

impl Drop for CloseOnExit<'_> {
    fn drop(&mut self) {
        self.0.close();
    }
}

async fn drive(shared: &SharedClient, transport: Arc<Transport>) {
    let mut tasks = JoinSet::new();
    let mut running = HashMap::new();
    loop {
        let (commands, alarm) = {
            let mut inner = shared.lock();
            if inner.is_closed {
                return;
            }
            let work = inner.client.poll_commands(shared.epoch.elapsed());
            if inner.client.has_output() {
                shared.has_output.notify_all();
            }
            work
        };
        for command in commands {
            match command {
                NetworkCommand::Start(request) => {
                    gst::debug!(CAT, "Fetching {}", redacted(&request.url));
                    let id = request.id;
                    let transport = transport.clone();
                    running.insert(
                        id,
                        tasks.spawn(async move { (id, transport.fetch(&request).await) }),
                    );
                }
                NetworkCommand::Cancel(id) => running
                    .remove(&id)
                    .into_iter()
                    .for_each(|task| task.abort()),
            }
        }

        let wait = alarm.map_or(Duration::MAX, |alarm| {
            alarm.saturating_sub(shared.epoch.elapsed())
        });
        tokio::select! {
            () = shared.has_changed.notified() => {}
            () = tokio::time::sleep(wait) => {}
            Some(joined) = tasks.join_next() => match joined {
                Ok((id, result)) => {
                    running.remove(&id);
                    if let Err(fault) = &result {
                        gst::debug!(CAT, "A request failed: {fault}");
                    }
                    shared.lock().client.handle_response(id, result, shared.epoch.elapsed());
                }
                Err(error) if error.is_panic() => return,
                Err(_cancelled) => {}
            },
        }
    }
}
