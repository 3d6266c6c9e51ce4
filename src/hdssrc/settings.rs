// SPDX-License-Identifier: MPL-2.0

//! The properties of `hdssrc`, which `hdsdemux` shares.

use std::sync::Arc;
use std::time::Duration;

use gst::prelude::*;
use url::Url;

use crate::common::messages::fail_on_loss_property;
use crate::format::f4m::urls::InheritQuery;
use crate::format::hds::client::{AudioChoice, ClientOptions, FetchResponse};

pub(crate) const DEFAULT_USER_AGENT: &str = "GStreamer-hdssrc";
const DEFAULTS: ClientOptions = ClientOptions::DEFAULT;
/// What the `hds+` schemes put in front of an ordinary URL.
pub(super) const SCHEME_PREFIX: &str = "hds+";

/// Declares `Settings`, with a field for each property: its type, default, nick and blurb.
macro_rules! settings {
    ($($field:ident: $type:ty = $default:expr, $nick:literal, $blurb:literal;)*) => {
        #[derive(Clone, Default)]
        pub(crate) struct Settings {
            $(pub $field: $type,)*
            pub location: Option<String>,
            pub fail_on_loss: bool,
            /// The manifest, if another element has fetched it already.
            pub manifest: Option<FetchResponse>,
            /// The `Set-Cookie` values that came with that manifest.
            pub received_cookies: Vec<String>,
            /// The Cookie and Authorization headers that were meant for that manifest's server.
            pub server_credentials: Vec<(String, String)>,
            /// If set, receives the URL of RTMP media, which is then not an error.
            pub on_rtmp: Option<Arc<dyn Fn(Url) + Send + Sync>>,
        }

        impl Settings {
            pub fn new(adaptive: bool) -> Self {
                Self { adaptive, ..Self { $($field: $default,)* ..Self::default() } }
            }

            /// Lists every property but `location`, with these settings as the defaults.
            pub fn properties(&self) -> Vec<glib::ParamSpec> {
                vec![
                    $(param_spec(stringify!($field), $nick, $blurb, self.$field.to_value()),)*
                    fail_on_loss_property(),
                ]
            }

            pub fn set(&mut self, name: &str, value: &glib::Value) {
                match name.replace('-', "_").as_str() {
                    $(stringify!($field) => self.$field = typed(value),)*
                    "location" => self.location = typed(value),
                    "fail_on_loss" => self.fail_on_loss = typed(value),
                    _ => unreachable!("no property {name}"),
                }
            }

            pub fn get(&self, name: &str) -> glib::Value {
                match name.replace('-', "_").as_str() {
                    $(stringify!($field) => self.$field.to_value(),)*
                    "location" => self.location.to_value(),
                    "fail_on_loss" => self.fail_on_loss.to_value(),
                    _ => unreachable!("no property {name}"),
                }
            }
        }
    };
}

settings! {
    max_bitrate: u32 = 0, "Maximum bitrate",
        "Play the best rendition within this many kbit/s (0 = no limit)";
    adaptive: bool = false, "Adaptive",
        "Follow the speed of the link, rather than keep one rendition throughout";
    connection_speed: u32 = 0, "Connection speed",
        "Where adaptation starts, in kbit/s (0 = at the lowest rendition)";
    audio_language: Option<String> = None, "Audio language",
        "Two- or three-letter code, or label, of the audio to play";
    audio_codec: Option<String> = None, "Audio codec",
        "The audio codec to prefer, such as mp4a.40.5 or ec-3";
    video_label: Option<String> = None, "Video label", "Label of the alternative video to play";
    text_language: Option<String> = None, "Text language",
        "Language code or label of the text rendition to merge in (none = no text)";
    data_label: Option<String> = None, "Data label",
        "Label of the data rendition to merge in (none = no data)";
    skip_missing: bool = false, "Skip missing fragments",
        "Warn of a hole in an on-demand presentation, rather than fail";
    live_edge_distance: u32 = DEFAULTS.live_edge_distance, "Live edge distance",
        "How many fragments behind the live edge to start";
    live_timeout: u32 = DEFAULTS.live_timeout.unwrap_or_default().as_secs() as u32, "Live timeout",
        "Seconds without a new live fragment before it is an error (0 = never)";
    max_connections: u32 = DEFAULTS.max_connections as u32, "Maximum connections",
        "The most fragments that a track has in flight or in hand";
    max_read_ahead: u32 = DEFAULTS.max_read_ahead as u32, "Maximum read-ahead",
        "The most bytes that a track fetches beyond the fragment that is due";
    inherit_query: bool = true, "Inherit query",
        "Add the manifest's query to addresses on its origin that have none";
    forward_credentials: bool = false, "Forward credentials",
        "Send the user's credentials, cookies, headers and query to other origins too";
    user_agent: Option<String> = Some(DEFAULT_USER_AGENT.into()), "User agent",
        "Value of the User-Agent header";
    extra_headers: Option<gst::Structure> = None, "Extra headers",
        "Extra headers for requests to the manifest's origin";
    cookies: Vec<String> = Vec::new(), "Cookies",
        "Cookies for requests to the manifest's origin, each as name=value";
    user_id: Option<String> = None, "User name",
        "User name for Basic authentication at the manifest's origin";
    user_pw: Option<String> = None, "Password",
        "Password for Basic authentication at the manifest's origin";
    proxy: Option<String> = None, "Proxy", "URL of an HTTP proxy, in place of the environment's";
    proxy_id: Option<String> = None, "Proxy user name", "User name for the proxy";
    proxy_pw: Option<String> = None, "Proxy password", "Password for the proxy";
    ssl_strict: bool = true, "Strict TLS", "Verify the certificates of servers";
    ssl_ca_file: Option<String> = None, "CA file",
        "PEM file of the certificates to trust, in place of the system's";
    timeout: u32 = 15, "Timeout",
        "Seconds that a server may stay silent before a request fails (0 = no limit)";
    retries: i32 = DEFAULTS.retries as i32, "Retries",
        "How often a request is repeated after a timeout, a 5xx or a short body (-1 = for ever)";
}

/// Reads a property's new value. An empty string unsets the property.
fn typed<T: Default + for<'a> glib::value::FromValue<'a>>(value: &glib::Value) -> T {
    if value.get::<&str>() == Ok("") {
        T::default()
    } else {
        value.get().unwrap_or_default()
    }
}

fn param_spec(field: &str, nick: &str, blurb: &str, default: glib::Value) -> glib::ParamSpec {
    let name = &field.replace('_', "-")[..];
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
}

impl Settings {
    pub fn options(&self) -> ClientOptions {
        let limit = |value: u32| (value > 0).then_some(value);
        ClientOptions {
            max_bitrate: limit(self.max_bitrate),
            connection_speed: limit(self.connection_speed),
            adaptive: self.adaptive,
            audio: AudioChoice {
                languages: language_codes(&self.audio_language),
                codec: self.audio_codec.clone(),
            },
            video_label: self.video_label.clone(),
            text_languages: language_codes(&self.text_language),
            data_label: self.data_label.clone(),
            inherit_query: match (self.inherit_query, self.forward_credentials) {
                (false, _) => InheritQuery::Never,
                (true, false) => InheritQuery::SameOrigin,
                (true, true) => InheritQuery::Always,
            },
            retries: self.retries.try_into().unwrap_or(u32::MAX),
            skip_missing: self.skip_missing,
            max_connections: self.max_connections as usize,
            max_read_ahead: self.max_read_ahead as usize,
            live_edge_distance: self.live_edge_distance,
            live_timeout: limit(self.live_timeout).map(|secs| Duration::from_secs(secs.into())),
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
fn language_codes(name: &Option<String>) -> Vec<String> {
    use gst_tag::language_codes::*;
    let Some(name) = name else {
        return Vec::new();
    };
    let language = name.split(['-', '_']).next().unwrap_or(name).to_lowercase();
    let others = [
        language_code_iso_639_1(&language),
        language_code_iso_639_2t(&language),
        language_code_iso_639_2b(&language),
    ];
    let others = others.into_iter().flatten().map(|code| code.to_string());
    [name.to_owned()].into_iter().chain(others).collect()
}
