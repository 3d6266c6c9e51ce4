// SPDX-License-Identifier: MPL-2.0

//! The properties of `hdssrc`, which `hdsdemux` shares.

use std::sync::Arc;
use std::time::Duration;

use gst::prelude::*;
use url::Url;

use crate::common::messages::fail_on_loss_property;
use crate::format::f4m::urls::InheritQuery;
use crate::format::hds::client::{AudioChoice, ClientOptions, FetchResponse};

const DEFAULT_USER_AGENT: &str = "GStreamer-hdssrc";
const DEFAULT_TIMEOUT: u32 = 15;
/// What the `hds+` schemes put in front of an ordinary URL.
pub(super) const SCHEME_PREFIX: &str = "hds+";

#[derive(Clone)]
pub(crate) struct Settings {
    pub location: Option<String>,
    /// The manifest, if another element has fetched it already.
    pub manifest: Option<FetchResponse>,
    /// If set, receives the URL of RTMP media, which is then not an error.
    pub on_rtmp: Option<Arc<dyn Fn(Url) + Send + Sync>>,
    pub network: NetworkSettings,
    pub fail_on_loss: bool,
    options: ClientOptions,
    audio_language: Option<String>,
    inherit_query: bool,
}

#[derive(Clone)]
pub(crate) struct NetworkSettings {
    pub user_agent: Option<String>,
    pub extra_headers: Option<gst::Structure>,
    pub cookies: Vec<String>,
    /// `Set-Cookie` values that came with a manifest which another element fetched.
    pub received_cookies: Vec<(Url, String)>,
    pub user_id: Option<String>,
    pub user_pw: Option<String>,
    pub forward_credentials: bool,
    pub proxy: Option<String>,
    pub proxy_id: Option<String>,
    pub proxy_pw: Option<String>,
    pub ssl_strict: bool,
    pub ssl_ca_file: Option<String>,
    /// In seconds; zero for none.
    pub timeout: u32,
}

impl Settings {
    pub fn new(adaptive: bool) -> Self {
        let network = NetworkSettings {
            user_agent: Some(DEFAULT_USER_AGENT.into()),
            extra_headers: None,
            cookies: Vec::new(),
            received_cookies: Vec::new(),
            user_id: None,
            user_pw: None,
            forward_credentials: false,
            proxy: None,
            proxy_id: None,
            proxy_pw: None,
            ssl_strict: true,
            ssl_ca_file: None,
            timeout: DEFAULT_TIMEOUT,
        };
        let options = ClientOptions {
            adaptive,
            ..ClientOptions::DEFAULT
        };
        Self {
            location: None,
            manifest: None,
            on_rtmp: None,
            fail_on_loss: false,
            network,
            options,
            audio_language: None,
            inherit_query: true,
        }
    }

    /// Lists every property but `location`, with these settings as the defaults.
    pub fn properties(&self) -> Vec<glib::ParamSpec> {
        const NAMES: &[(&str, &str, &str)] = &[
            (
                "max-bitrate",
                "Maximum bitrate",
                "Play the best rendition within this many kbit/s (0 = no limit)",
            ),
            (
                "adaptive",
                "Adaptive",
                "Follow the speed of the link, rather than keep one rendition throughout",
            ),
            (
                "connection-speed",
                "Connection speed",
                "Where adaptation starts, in kbit/s (0 = at the lowest rendition)",
            ),
            (
                "audio-language",
                "Audio language",
                "Two- or three-letter code, or label, of the audio to play",
            ),
            (
                "audio-codec",
                "Audio codec",
                "The audio codec to prefer, such as mp4a.40.5 or ec-3",
            ),
            (
                "skip-missing",
                "Skip missing fragments",
                "Warn of a hole in an on-demand presentation, rather than fail",
            ),
            (
                "live-edge-distance",
                "Live edge distance",
                "How many fragments behind the live edge to start",
            ),
            (
                "live-timeout",
                "Live timeout",
                "Seconds without a new live fragment before it is an error (0 = never)",
            ),
            (
                "max-connections",
                "Maximum connections",
                "The most fragments that a track has in flight or in hand",
            ),
            (
                "max-read-ahead",
                "Maximum read-ahead",
                "The most bytes that a track fetches beyond the fragment that is due",
            ),
            (
                "inherit-query",
                "Inherit query",
                "Add the manifest's query to addresses on its origin that have none",
            ),
            (
                "forward-credentials",
                "Forward credentials",
                "Send the user's credentials, cookies, headers and query to other origins too",
            ),
            ("user-agent", "User agent", "Value of the User-Agent header"),
            (
                "extra-headers",
                "Extra headers",
                "Extra headers for requests to the manifest's origin",
            ),
            (
                "cookies",
                "Cookies",
                "Cookies for requests to the manifest's origin, each as name=value",
            ),
            (
                "user-id",
                "User name",
                "User name for Basic authentication at the manifest's origin",
            ),
            (
                "user-pw",
                "Password",
                "Password for Basic authentication at the manifest's origin",
            ),
            (
                "proxy",
                "Proxy",
                "URL of an HTTP proxy, in place of the environment's",
            ),
            ("proxy-id", "Proxy user name", "User name for the proxy"),
            ("proxy-pw", "Proxy password", "Password for the proxy"),
            (
                "ssl-strict",
                "Strict TLS",
                "Verify the certificates of servers",
            ),
            (
                "ssl-ca-file",
                "CA file",
                "PEM file of the certificates to trust, in place of the system's",
            ),
            (
                "timeout",
                "Timeout",
                "Seconds that a server may stay silent before a request fails (0 = no limit)",
            ),
            (
                "retries",
                "Retries",
                "How often a request is repeated after a timeout, a 5xx or a short body (-1 = for ever)",
            ),
        ];
        NAMES
            .iter()
            .map(|&(name, nick, blurb)| {
                macro_rules! build {
                    ($builder:expr) => {{
                        let builder = $builder.nick(nick).blurb(blurb);
                        if is_audio_choice(name) {
                            builder.mutable_playing().build()
                        } else {
                            builder.mutable_ready().build()
                        }
                    }};
                }
                let default = self.get(name);
                if let Ok(default) = default.get::<bool>() {
                    build!(glib::ParamSpecBoolean::builder(name).default_value(default))
                } else if let Ok(default) = default.get::<u32>() {
                    let range = match name {
                        "live-edge-distance" => 1..=1_000_000,
                        "max-connections" => 1..=256,
                        _ => 0..=u32::MAX,
                    };
                    build!(
                        glib::ParamSpecUInt::builder(name)
                            .minimum(*range.start())
                            .maximum(*range.end())
                            .default_value(default)
                    )
                } else if let Ok(default) = default.get::<i32>() {
                    build!(
                        glib::ParamSpecInt::builder(name)
                            .minimum(-1)
                            .default_value(default)
                    )
                } else if let Ok(default) = default.get::<Option<&str>>() {
                    build!(glib::ParamSpecString::builder(name).default_value(default))
                } else if default.is::<gst::Structure>() {
                    build!(glib::ParamSpecBoxed::builder::<gst::Structure>(name))
                } else {
                    build!(glib::ParamSpecBoxed::builder::<Vec<String>>(name))
                }
            })
            .chain([fail_on_loss_property()])
            .collect()
    }

    pub fn set(&mut self, name: &str, value: &glib::Value) {
        fn get<T: for<'a> glib::value::FromValue<'a>>(value: &glib::Value) -> T {
            value
                .get()
                .unwrap_or_else(|_| unreachable!("GObject checks the type"))
        }
        let text = || get::<Option<String>>(value).filter(|text| !text.is_empty());
        let limit = || Some(get::<u32>(value)).filter(|&limit| limit > 0);
        let options = &mut self.options;
        let network = &mut self.network;
        match name {
            "location" => self.location = text(),
            "max-bitrate" => options.max_bitrate = limit(),
            "adaptive" => options.adaptive = get(value),
            "connection-speed" => options.connection_speed = limit(),
            "audio-language" => self.audio_language = text(),
            "audio-codec" => options.audio.codec = text(),
            "skip-missing" => options.skip_missing = get(value),
            "fail-on-loss" => self.fail_on_loss = get(value),
            "live-edge-distance" => options.live_edge_distance = get(value),
            "live-timeout" => {
                options.live_timeout = limit().map(|seconds| Duration::from_secs(seconds.into()))
            }
            "max-connections" => options.max_connections = get::<u32>(value) as usize,
            "max-read-ahead" => options.max_read_ahead = get::<u32>(value) as usize,
            "inherit-query" => self.inherit_query = get(value),
            "forward-credentials" => network.forward_credentials = get(value),
            "user-agent" => network.user_agent = text(),
            "extra-headers" => network.extra_headers = get(value),
            "cookies" => network.cookies = get(value),
            "user-id" => network.user_id = text(),
            "user-pw" => network.user_pw = text(),
            "proxy" => network.proxy = text(),
            "proxy-id" => network.proxy_id = text(),
            "proxy-pw" => network.proxy_pw = text(),
            "ssl-strict" => network.ssl_strict = get(value),
            "ssl-ca-file" => network.ssl_ca_file = text(),
            "timeout" => network.timeout = get(value),
            "retries" => options.retries = get::<i32>(value).try_into().unwrap_or(u32::MAX),
            _ => unreachable!("no property {name}"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        let options = &self.options;
        let network = &self.network;
        match name {
            "location" => self.location.to_value(),
            "max-bitrate" => options.max_bitrate.unwrap_or(0).to_value(),
            "adaptive" => options.adaptive.to_value(),
            "connection-speed" => options.connection_speed.unwrap_or(0).to_value(),
            "audio-language" => self.audio_language.to_value(),
            "audio-codec" => options.audio.codec.to_value(),
            "skip-missing" => options.skip_missing.to_value(),
            "fail-on-loss" => self.fail_on_loss.to_value(),
            "live-edge-distance" => options.live_edge_distance.to_value(),
            "live-timeout" => options
                .live_timeout
                .map_or(0, |timeout| timeout.as_secs() as u32)
                .to_value(),
            "max-connections" => (options.max_connections as u32).to_value(),
            "max-read-ahead" => (options.max_read_ahead as u32).to_value(),
            "inherit-query" => self.inherit_query.to_value(),
            "forward-credentials" => network.forward_credentials.to_value(),
            "user-agent" => network.user_agent.to_value(),
            "extra-headers" => network.extra_headers.to_value(),
            "cookies" => network.cookies.to_value(),
            "user-id" => network.user_id.to_value(),
            "user-pw" => network.user_pw.to_value(),
            "proxy" => network.proxy.to_value(),
            "proxy-id" => network.proxy_id.to_value(),
            "proxy-pw" => network.proxy_pw.to_value(),
            "ssl-strict" => network.ssl_strict.to_value(),
            "ssl-ca-file" => network.ssl_ca_file.to_value(),
            "timeout" => network.timeout.to_value(),
            "retries" => i32::try_from(options.retries).unwrap_or(-1).to_value(),
            _ => unreachable!("no property {name}"),
        }
    }

    pub fn options(&self) -> ClientOptions {
        let inherit_query = match (self.inherit_query, self.network.forward_credentials) {
            (false, _) => InheritQuery::Never,
            (true, false) => InheritQuery::SameOrigin,
            (true, true) => InheritQuery::Always,
        };
        let languages = self
            .audio_language
            .as_deref()
            .map(language_codes)
            .unwrap_or_default();
        let audio = AudioChoice {
            languages,
            codec: self.options.audio.codec.clone(),
        };
        ClientOptions {
            inherit_query,
            audio,
            ..self.options.clone()
        }
    }

    /// Parses `location`, which may be a URL or a path.
    pub fn url(&self) -> Result<Url, String> {
        let location = self
            .location
            .as_deref()
            .ok_or("No manifest is given: set the location property")?;
        let has_prefix = location
            .get(..SCHEME_PREFIX.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(SCHEME_PREFIX));
        let address = if has_prefix {
            &location[SCHEME_PREFIX.len()..]
        } else {
            location
        };
        if address.contains("://") || address.starts_with("file:") {
            return Url::parse(address)
                .map_err(|error| format!("The manifest's address is not valid: {error}"));
        }
        let path = std::path::absolute(location).ok();
        path.and_then(|path| Url::from_file_path(path).ok())
            .ok_or_else(|| format!("{location} is not a valid path"))
    }
}

/// Returns whether a property selects the audio, and so may change while playing.
pub(crate) fn is_audio_choice(name: &str) -> bool {
    matches!(name, "audio-language" | "audio-codec")
}

/// Lists `name` itself, then the ISO 639 codes of its language.
fn language_codes(name: &str) -> Vec<String> {
    use gst_tag::language_codes::*;
    let language = name.split(['-', '_']).next().unwrap_or(name).to_lowercase();
    let others = [
        language_code_iso_639_1(&language),
        language_code_iso_639_2t(&language),
        language_code_iso_639_2b(&language),
    ];
    let others = others.into_iter().flatten().map(|code| code.to_string());
    [name.to_owned()].into_iter().chain(others).collect()
}
