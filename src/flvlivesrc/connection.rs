// SPDX-License-Identifier: MPL-2.0

//! One connection to the server: GStreamer's source for the URL, in a pipeline of its own.

use gst::prelude::*;
use url::Url;

use crate::common::peers;

/// Buffers that have arrived and wait to be read.
const MAX_BUFFERS: u32 = 8;

/// Has no `Debug`, which would print tokens and passwords.
#[derive(Clone)]
pub(super) struct Settings {
    pub location: Option<String>,
    /// In seconds.
    pub wait: u32,
    pub extra_headers: Option<gst::Structure>,
    pub proxy: Option<String>,
}

pub(super) enum ReadResult {
    Bytes(gst::Buffer),
    Nothing,
    /// The server has said that the stream is over.
    End,
    /// The connection is over, for this reason.
    Broken(String),
}

pub(super) struct ServerConnection {
    pipeline: gst::Pipeline,
    source: gst::Element,
    sink: gst::Element,
    pub is_hds: bool,
    received: u64,
    /// The first error, which counts once all that arrived before it has been read.
    error: Option<String>,
}

fn bad_setting(text: &str) -> gst::ErrorMessage {
    gst::error_msg!(gst::ResourceError::Settings, ("{text}"))
}

fn make(factory: &str, package: &str) -> Result<gst::Element, gst::ErrorMessage> {
    let missing = |_| {
        gst::error_msg!(
            gst::CoreError::MissingPlugin,
            ("GStreamer's {factory} element is missing: install gstreamer1.0-plugins-{package}")
        )
    };
    gst::ElementFactory::make(factory).build().map_err(missing)
}

/// Makes the source, and tells whether it is `hdssrc`.
fn make_source(settings: &Settings) -> Result<(gst::Element, bool), gst::ErrorMessage> {
    let location = settings.location.as_deref().unwrap_or_default();
    let plain = location.trim_start_matches("hds+");
    let url = Url::parse(plain).map_err(|_| bad_setting("The location is not a URL"))?;
    let is_hds = plain != location || url.path().to_lowercase().ends_with(".f4m");
    if url.scheme().starts_with("rtmp") {
        if settings.proxy.is_some() || settings.extra_headers.is_some() {
            return Err(bad_setting("RTMP takes no proxy and no request headers"));
        }
        let source = make("rtmp2src", "bad")?;
        source.set_property("location", location);
        return Ok((source, false));
    }
    if !matches!(url.scheme(), "http" | "https") {
        return Err(bad_setting(
            "A live stream needs an HTTP, HTTPS or RTMP URL",
        ));
    }
    let source = if is_hds {
        make("hdssrc", "base")?
    } else {
        make("souphttpsrc", "good")?
    };
    source.set_property("location", url.as_str());
    if is_hds {
        source.set_property("live-timeout", settings.wait.max(1));
    } else {
        // Its own retries would ask for a byte range, or go on in the middle of a tag.
        source.set_property("retries", 0);
        source.set_property("iradio-mode", false);
        peers::limit_block_size(&source);
    }
    if let Some(proxy) = &settings.proxy {
        let proxy = if proxy.contains("://") {
            proxy.clone()
        } else {
            format!("http://{proxy}")
        };
        // souphttpsrc would go without a proxy that it cannot use.
        Url::parse(&proxy)
            .ok()
            .filter(Url::has_host)
            .ok_or_else(|| bad_setting("The proxy is not a URL"))?;
        source.set_property("proxy", proxy);
    }
    if let Some(headers) = &settings.extra_headers {
        source.set_property("extra-headers", checked_headers(&source, headers)?);
    }
    Ok((source, is_hds))
}

/// Refuses a header that would break the request, and gives `User-Agent` to its own property.
fn checked_headers(
    source: &gst::Element,
    headers: &gst::Structure,
) -> Result<gst::Structure, gst::ErrorMessage> {
    let mut checked = gst::Structure::new_empty("headers");
    for (name, value) in headers.iter() {
        let text = value
            .transform::<String>()
            .ok()
            .and_then(|text| text.get::<String>().ok());
        let is_name = reqwest::header::HeaderName::from_bytes(name.as_bytes()).is_ok();
        let Some(text) = text.filter(|text| is_name && !text.contains(char::is_control)) else {
            return Err(bad_setting(
                "A request header has a name or a value that HTTP does not allow",
            ));
        };
        if name.eq_ignore_ascii_case("user-agent") {
            source.set_property("user-agent", text);
        } else {
            checked.set(name, text);
        }
    }
    Ok(checked)
}

impl ServerConnection {
    pub fn open(settings: &Settings) -> Result<Self, gst::ErrorMessage> {
        let (source, is_hds) = make_source(settings)?;
        let sink = make("appsink", "base")?;
        sink.set_properties(&[
            ("sync", &false),
            ("max-buffers", &MAX_BUFFERS),
            ("wait-on-eos", &false),
        ]);
        let pipeline = gst::Pipeline::new();
        let linked = pipeline
            .add_many([&source, &sink])
            .and_then(|()| source.link(&sink));
        linked.map_err(|error| gst::error_msg!(gst::CoreError::Pad, ("{error}")))?;
        // A failure is explained on the bus.
        let _ = pipeline.set_state(gst::State::Playing);
        Ok(Self {
            pipeline,
            source,
            sink,
            is_hds,
            received: 0,
            error: None,
        })
    }

    /// Waits up to `timeout` for what comes next. The source's warnings go to `forward`.
    pub fn read(&mut self, timeout: gst::ClockTime, forward: impl Fn(gst::Message)) -> ReadResult {
        // Only an error from before the wait is sure to have no buffer still ahead of it.
        let had_error = self.error.is_some();
        let sample = self
            .sink
            .emit_by_name::<Option<gst::Sample>>("try-pull-sample", &[&timeout.nseconds()]);
        while let Some(message) = self.pipeline.bus().and_then(|bus| bus.pop()) {
            match message.view() {
                gst::MessageView::Error(failure) => {
                    _ = self.error.get_or_insert(failure.error().to_string())
                }
                gst::MessageView::Warning(warning) if warning.details().is_some() => {
                    forward(message)
                }
                _ => {}
            }
        }
        if let Some(buffer) = sample.and_then(|sample| sample.buffer_owned()) {
            self.received += buffer.size() as u64;
            return ReadResult::Bytes(buffer);
        }
        if let Some(error) = self.error.take_if(|_| had_error) {
            return ReadResult::Broken(error);
        }
        if self.error.is_some() || !self.sink.property::<bool>("eos") {
            return ReadResult::Nothing;
        }
        // HDS has an end marker, and a response that has all of its stated length is a whole file.
        let length = self.source.query_duration::<gst::format::Bytes>();
        if self.is_hds || length.is_some_and(|length| *length == self.received) {
            ReadResult::End
        } else {
            ReadResult::Broken("the server closed the connection".into())
        }
    }
}

impl Drop for ServerConnection {
    fn drop(&mut self) {
        // Going down to NULL does not fail.
        let _ = self.pipeline.set_state(gst::State::Null);
    }
}
