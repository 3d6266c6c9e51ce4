// SPDX-License-Identifier: MPL-2.0

//! The element: its properties, and the loop that reads, waits and connects again.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use gst::prelude::*;
use gst_base::subclass::base_src::CreateSuccess;
use gst_base::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::CAT;
use super::connection::{ReadResult, ServerConnection, Settings};
use crate::common::messages;
use crate::format::flv::ConnectionSplicer;
use crate::format::media::{Notice, Severity};

const DEFAULT_WAIT: u32 = 30;
/// How long the thread may take to notice that it is to stop.
const TICK: Duration = Duration::from_millis(50);
/// The pause after a connection that brought nothing doubles, from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A connection is given up when it has been silent for `wait`, kept within these seconds.
const SILENCE: (u32, u32) = (2, 10);

struct State {
    settings: Settings,
    fail_on_loss: bool,
    splicer: ConnectionSplicer,
    connection: Option<ServerConnection>,
    /// When bytes last came, or the connection was opened.
    last_heard: Instant,
    /// When a frame last came that was no repeat.
    last_new: Instant,
    /// The splicer's count of new frames when the connection was opened.
    frames_before: u64,
    next_attempt: Instant,
    pause: Duration,
    has_ended: bool,
}

pub(crate) struct FlvLiveSrc {
    settings: Mutex<Settings>,
    fail_on_loss: AtomicBool,
    state: Mutex<Option<State>>,
    unlocked: AtomicBool,
}

impl FlvLiveSrc {
    fn notify(&self, state: &State, notice: &Notice) -> Result<(), gst::FlowError> {
        messages::post(
            &*self.obj(),
            *CAT,
            messages::DEMUX_DETAILS,
            gst::ResourceError::Read,
            notice,
            state.fail_on_loss,
        )
    }

    fn fail(&self, error: gst::ErrorMessage) -> gst::FlowError {
        self.post_error_message(error);
        gst::FlowError::Error
    }

    /// Takes one step, of at most a tick, and gives the bytes that it brought.
    fn step(&self, state: &mut State) -> Result<bytes::Bytes, gst::FlowError> {
        let Some(connection) = &mut state.connection else {
            match state.next_attempt.checked_duration_since(Instant::now()) {
                Some(left) => std::thread::sleep(left.min(TICK)),
                None => {
                    gst::debug!(CAT, imp = self, "Connecting");
                    state.connection = Some(
                        ServerConnection::open(&state.settings)
                            .map_err(|error| self.fail(error))?,
                    );
                    state.last_heard = Instant::now();
                    state.frames_before = state.splicer.new_frames();
                }
            }
            return Ok(bytes::Bytes::new());
        };
        let silence = Duration::from_secs(state.settings.wait.clamp(SILENCE.0, SILENCE.1).into());
        // hdssrc has its own timeouts, which allow for long fragments.
        let is_stalled = !connection.is_hds && state.last_heard.elapsed() > silence;
        let forward = |message| _ = self.obj().post_message(message);
        match connection.read(
            gst::ClockTime::from_nseconds(TICK.as_nanos() as u64),
            forward,
        ) {
            ReadResult::Bytes(buffer) => self.take(state, &buffer),
            ReadResult::Nothing if is_stalled => self.disconnect(state, "the server fell silent"),
            ReadResult::Nothing => Ok(bytes::Bytes::new()),
            ReadResult::End if state.splicer.new_frames() > state.frames_before => {
                state.has_ended = true;
                Ok(state.splicer.handle_disconnect())
            }
            ReadResult::End => self.disconnect(state, "the server has nothing new"),
            ReadResult::Broken(reason) => self.disconnect(state, &reason),
        }
    }

    fn take(
        &self,
        state: &mut State,
        buffer: &gst::Buffer,
    ) -> Result<bytes::Bytes, gst::FlowError> {
        gst::log!(CAT, imp = self, "Received {} bytes", buffer.size());
        state.last_heard = Instant::now();
        let before = state.splicer.new_frames();
        let data = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
        let whole = match state.splicer.handle_bytes(&data) {
            Ok(whole) => whole,
            Err(error) => return self.disconnect(state, &error.to_string()),
        };
        if state.splicer.new_frames() > before {
            state.last_new = state.last_heard;
        }
        if let Some(notice) = state.splicer.poll_notice() {
            self.notify(state, &notice)?;
        }
        Ok(whole)
    }

    /// Closes the connection, and either plans the next or gives up.
    fn disconnect(&self, state: &mut State, reason: &str) -> Result<bytes::Bytes, gst::FlowError> {
        gst::debug!(CAT, imp = self, "Disconnected: {reason}");
        state.connection = None;
        let rest = state.splicer.handle_disconnect();
        let frames = state.splicer.new_frames();
        let wait = state.settings.wait;
        let left = Duration::from_secs(wait.into()).saturating_sub(state.last_new.elapsed());
        // A connection that was lost by silence is tried again at least once.
        let was_fruitful = frames > state.frames_before;
        if wait == 0 || left.is_zero() && !was_fruitful {
            if frames == 0 {
                return Err(self.fail(gst::error_msg!(
                    gst::ResourceError::OpenRead,
                    ("The server offered no stream for {wait} s: {reason}")
                )));
            }
            state.has_ended = true;
            return Ok(rest);
        }
        if was_fruitful {
            state.pause = Duration::ZERO;
            self.notify(
                state,
                &Notice::new(
                    "reconnecting",
                    Severity::Repair,
                    format!("Connecting again: {reason}"),
                ),
            )?;
        }
        state.next_attempt = Instant::now() + state.pause.min(left);
        state.pause = (state.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        Ok(rest)
    }
}

#[glib::object_subclass]
impl ObjectSubclass for FlvLiveSrc {
    const NAME: &'static str = "GstFlvLiveSrc";
    type Type = super::FlvLiveSrc;
    type ParentType = gst_base::PushSrc;

    fn new() -> Self {
        Self {
            settings: Mutex::new(Settings {
                location: None,
                wait: DEFAULT_WAIT,
                extra_headers: None,
                proxy: None,
            }),
            fail_on_loss: AtomicBool::new(false),
            state: Mutex::default(),
            unlocked: AtomicBool::new(false),
        }
    }
}

impl ObjectImpl for FlvLiveSrc {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<[glib::ParamSpec; 5]> = Lazy::new(|| {
            [
                glib::ParamSpecString::builder("location").nick("Location").blurb("The URL of an HTTP-FLV or RTMP stream, or of an HDS manifest").mutable_ready().build(),
                glib::ParamSpecUInt::builder("wait")
                    .nick("Wait")
                    .blurb("End once the server has offered nothing new for this many seconds; 0 never connects again")
                    .default_value(DEFAULT_WAIT)
                    .mutable_ready()
                    .build(),
                glib::ParamSpecBoxed::builder::<gst::Structure>("extra-headers").nick("Extra headers").blurb("Further headers for each HTTP request").mutable_ready().build(),
                glib::ParamSpecString::builder("proxy").nick("Proxy").blurb("An HTTP proxy, in place of the environment's").mutable_ready().build(),
                messages::fail_on_loss_property(),
            ]
        });
        &*PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, property: &glib::ParamSpec) {
        const CHECKED: &str = "type checked upstream";
        let mut settings = self.settings.lock().unwrap();
        match property.name() {
            "location" => settings.location = value.get().expect(CHECKED),
            "wait" => settings.wait = value.get().expect(CHECKED),
            "extra-headers" => settings.extra_headers = value.get().expect(CHECKED),
            "proxy" => settings.proxy = value.get().expect(CHECKED),
            _ => self
                .fail_on_loss
                .store(value.get().expect(CHECKED), Ordering::Relaxed),
        }
    }

    fn property(&self, _id: usize, property: &glib::ParamSpec) -> glib::Value {
        let settings = self.settings.lock().unwrap();
        match property.name() {
            "location" => settings.location.to_value(),
            "wait" => settings.wait.to_value(),
            "extra-headers" => settings.extra_headers.to_value(),
            "proxy" => settings.proxy.to_value(),
            _ => self.fail_on_loss.load(Ordering::Relaxed).to_value(),
        }
    }
}

impl GstObjectImpl for FlvLiveSrc {}

impl ElementImpl for FlvLiveSrc {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "Live FLV source",
                "Source/Network",
                "Reads live HTTP-FLV, RTMP or HDS, and connects again when the connection breaks",
                "The flashmedia developers",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 1]> = Lazy::new(|| {
            let caps = gst::Caps::new_empty_simple("video/x-flv");
            [gst::PadTemplate::new(
                "src",
                gst::PadDirection::Src,
                gst::PadPresence::Always,
                &caps,
            )
            .expect("the template is valid")]
        });
        &*TEMPLATES
    }
}

impl BaseSrcImpl for FlvLiveSrc {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        let now = Instant::now();
        *self.state.lock().unwrap() = Some(State {
            settings: self.settings.lock().unwrap().clone(),
            fail_on_loss: self.fail_on_loss.load(Ordering::Relaxed),
            splicer: ConnectionSplicer::default(),
            connection: None,
            last_heard: now,
            last_new: now,
            frames_before: 0,
            next_attempt: now,
            pause: FIRST_PAUSE,
            has_ended: false,
        });
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *self.state.lock().unwrap() = None;
        Ok(())
    }

    fn is_seekable(&self) -> bool {
        false
    }

    fn unlock(&self) -> Result<(), gst::ErrorMessage> {
        self.unlocked.store(true, Ordering::Relaxed);
        Ok(())
    }

    fn unlock_stop(&self) -> Result<(), gst::ErrorMessage> {
        self.unlocked.store(false, Ordering::Relaxed);
        Ok(())
    }
}

impl PushSrcImpl for FlvLiveSrc {
    fn create(
        &self,
        _buffer: Option<&mut gst::BufferRef>,
    ) -> Result<CreateSuccess, gst::FlowError> {
        let mut state = self.state.lock().unwrap();
        let state = state.as_mut().ok_or(gst::FlowError::Flushing)?;
        while !self.unlocked.load(Ordering::Relaxed) {
            if state.has_ended {
                return Err(gst::FlowError::Eos);
            }
            let data = self.step(state)?;
            if !data.is_empty() {
                return Ok(CreateSuccess::NewBuffer(gst::Buffer::from_slice(data)));
            }
        }
        Err(gst::FlowError::Flushing)
    }
}
