// SPDX-License-Identifier: MPL-2.0

//! Takes over the URL, headers and cookies from the source that fetched the manifest.

use gst::prelude::*;
use url::Url;

use super::CAT;
use crate::format::f4m::urls::redacted;
use crate::format::hds::client::FetchResponse;
use crate::hdssrc::settings::{DEFAULT_USER_AGENT, Settings};

/// The base URL when upstream has none. Only absolute HTTP links resolve against it.
const UNKNOWN_ADDRESS: &str = "unknown:///manifest.f4m";
/// Request headers that describe one exchange rather than the user.
const NOT_REPEATED: [&str; 9] = [
    "accept-encoding",
    "connection",
    "host",
    "icy-metadata",
    "if-range",
    "keep-alive",
    "proxy-authorization",
    "range",
    "te",
];

/// Makes `settings` start from `manifest`, which came from the peer of `pad`. `http_headers` is
/// the event in which an HTTP source describes its exchange.
pub(super) fn adopt(
    settings: &mut Settings,
    pad: &gst::Pad,
    manifest: Vec<u8>,
    http_headers: Option<&gst::Structure>,
) {
    let mut query = gst::query::Uri::new();
    pad.peer_query(&mut query);
    let parse = |uri: Option<glib::GString>| Url::parse(&uri?).ok();
    let requested = parse(query.uri()).unwrap_or_else(|| Url::parse(UNKNOWN_ADDRESS).unwrap());
    let found = parse(query.redirection().0).unwrap_or_else(|| requested.clone());

    gst::debug!(
        CAT,
        obj = pad,
        "The manifest {} came from {}",
        redacted(&requested),
        redacted(&found)
    );

    let headers = |field| http_headers.and_then(|event| event.get::<gst::Structure>(field).ok());
    for (name, value) in headers("request-headers")
        .iter()
        .flat_map(|headers| headers.iter())
    {
        let extra = settings
            .extra_headers
            .get_or_insert_with(|| gst::Structure::new_empty("extra-headers"));
        let is = |other: &str| name.eq_ignore_ascii_case(other);
        if is("user-agent") && settings.user_agent.as_deref() == Some(DEFAULT_USER_AGENT) {
            settings.user_agent = value.get().ok();
        } else if !is("user-agent")
            && !NOT_REPEATED.into_iter().any(is)
            && !extra.fields().any(|own| is(own))
        {
            extra.set_value(name, value.clone());
        }
    }
    for (name, value) in headers("response-headers")
        .iter()
        .flat_map(|headers| headers.iter())
    {
        if name.eq_ignore_ascii_case("set-cookie") {
            let values = value
                .get::<gst::ArrayRef>()
                .map_or_else(|_| vec![value.clone()], |array| array.to_vec());
            let lines = values.iter().flat_map(|value| value.get::<String>());
            settings
                .received_cookies
                .extend(lines.map(|line| (found.clone(), line)));
        }
    }
    settings.location = Some(requested.into());
    settings.manifest = Some(FetchResponse {
        url: found,
        body: manifest.into(),
        total_size: None,
    });
}
