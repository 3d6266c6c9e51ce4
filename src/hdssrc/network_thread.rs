// SPDX-License-Identifier: MPL-2.0

//! Runs a [`Client`] against the real network and the real clock.
//!
//! The network has a thread of its own, so downloads and live refreshes go on while the
//! streaming thread is blocked downstream. Nothing else ever waits for the network.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use gst::log::DebugLogger;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::CAT;
use super::settings::Settings;
use super::transport::Transport;
use crate::format::f4m::urls::redacted;
use crate::format::hds::client::{
    Client, ClientOutput, Fault, FaultKind, FetchMode, NetworkCommand,
};

struct ClientSlot {
    client: Client,
    is_interrupted: bool,
    is_closed: bool,
}

struct SharedClient {
    /// For the log. The element drops its `NetworkThread` on leaving PAUSED, which ends the cycle.
    element: gst::Element,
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
    pub fn start(element: gst::Element, settings: Settings) -> Result<Self, String> {
        let url = settings.url()?;
        let transport = Arc::new(Transport::new(&url, &settings)?);
        let mut client = Client::new(url, settings.manifest.clone(), settings.options());
        client.set_logging(CAT.above_threshold(gst::DebugLevel::Debug));
        let shared = Arc::new(SharedClient {
            element,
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
                #[cfg(unix)]
                block_sigpipe();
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
            self.shared.log_decisions(&mut inner.client);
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

    /// Logs the client's decisions so far, and has it record more only while the log is on.
    fn log_decisions(&self, client: &mut Client) {
        client.set_logging(CAT.above_threshold(gst::DebugLevel::Debug));
        while let Some(decision) = client.poll_decision() {
            gst::debug!(CAT, obj = self.element, "{decision}");
        }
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

/// Keeps a write to a reset connection from killing a host that does not ignore SIGPIPE.
///
/// TLS writes with `writev`, which has no `MSG_NOSIGNAL`. The signal goes to the thread that
/// wrote, so it is blocked on this thread alone, and is discarded when the thread ends. The
/// process's handlers and other threads are not affected.
#[cfg(unix)]
fn block_sigpipe() {
    let mut signals = std::mem::MaybeUninit::<libc::sigset_t>::uninit();
    // SAFETY: `sigemptyset` initialises the set before the other calls read it.
    unsafe {
        libc::sigemptyset(signals.as_mut_ptr());
        libc::sigaddset(signals.as_mut_ptr(), libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_BLOCK, signals.as_ptr(), std::ptr::null_mut());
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
            shared.log_decisions(&mut inner.client);
            if inner.client.has_output() {
                shared.has_output.notify_all();
            }
            work
        };
        for command in commands {
            match command {
                NetworkCommand::Start(request) => {
                    // Progressive media is read a block at a time, many from one response.
                    let level = match request.mode {
                        FetchMode::From(_) => gst::DebugLevel::Log,
                        _ => gst::DebugLevel::Debug,
                    };
                    gst::log_with_level!(
                        CAT,
                        level,
                        obj = shared.element,
                        "{:?} fetches {} ({:?})",
                        request.id,
                        redacted(&request.url),
                        request.mode
                    );
                    let id = request.id;
                    let transport = transport.clone();
                    running.insert(
                        id,
                        tasks.spawn(async move { (id, transport.fetch(&request).await) }),
                    );
                }
                NetworkCommand::Cancel(id) => {
                    gst::debug!(CAT, obj = shared.element, "Cancelling {id:?}");
                    if let Some(task) = running.remove(&id) {
                        task.abort();
                    }
                }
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
                    shared.lock().client.handle_response(id, result, shared.epoch.elapsed());
                }
                Err(error) if error.is_panic() => return,
                Err(_cancelled) => {}
            },
        }
    }
}
