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
    let set_by_user = source_of(pad)
        .map(|source| user_credentials(&source))
        .unwrap_or_default();
    for (name, value) in headers("request-headers")
        .iter()
        .flat_map(|headers| headers.iter())
    {
        adopt_request_header(settings, &set_by_user, name, value);
    }
    settings.cookies.extend(set_by_user.cookies);
    for (name, value) in headers("response-headers")
        .iter()
        .flat_map(|headers| headers.iter())
    {
        if name.eq_ignore_ascii_case("set-cookie") {
            settings.received_cookies.extend(texts(value));
        }
    }
    settings.location = Some(requested.into());
    settings.manifest = Some(FetchResponse {
        url: found,
        body: manifest.into(),
        total_size: None,
    });
}

/// Takes over a header of the source's last request. After a redirect, that went to another server
/// than the user named. So its cookies and password are that server's, unless the user set them.
fn adopt_request_header(
    settings: &mut Settings,
    set_by_user: &UserCredentials,
    name: &str,
    value: &glib::SendValue,
) {
    let is = |other: &str| name.eq_ignore_ascii_case(other);
    let names_it = |headers: &gst::Structure| headers.fields().any(|own| is(own));

    if is("user-agent") {
        if settings.user_agent.as_deref() == Some(DEFAULT_USER_AGENT) {
            settings.user_agent = value.get().ok();
        }
    } else if is("cookie") {
        let pairs = cookie_pairs(&texts(value))
            .into_iter()
            .filter(|pair| !set_by_user.cookies.contains(pair));
        settings
            .server_credentials
            .extend(pairs.map(|pair| (name.into(), pair)));
    } else if is("authorization") && texts(value) != set_by_user.authorization {
        settings
            .server_credentials
            .extend(texts(value).into_iter().map(|text| (name.into(), text)));
    } else if !NOT_REPEATED.into_iter().any(is)
        && !settings.extra_headers.as_ref().is_some_and(names_it)
    {
        let extra = settings
            .extra_headers
            .get_or_insert_with(|| gst::Structure::new_empty("extra-headers"));
        extra.set_value(name, value.clone());
    }
}

/// What the user has set in the source's properties.
#[derive(Default)]
struct UserCredentials {
    cookies: Vec<String>,
    authorization: Vec<String>,
}

fn user_credentials(source: &gst::Element) -> UserCredentials {
    let headers = property::<gst::Structure>(source, "extra-headers");
    let header = |wanted: &str| {
        let fields = headers.iter().flat_map(|headers| headers.iter());
        fields
            .filter(|(name, _)| name.eq_ignore_ascii_case(wanted))
            .flat_map(|(_, value)| texts(value))
            .collect()
    };
    let cookies: Vec<String> = property(source, "cookies").unwrap_or_default();
    UserCredentials {
        cookies: cookie_pairs(&[cookies, header("cookie")].concat()),
        authorization: header("authorization"),
    }
}

fn cookie_pairs(lines: &[String]) -> Vec<String> {
    let pairs = lines.iter().flat_map(|line| line.split(';'));
    pairs.map(|pair| pair.trim().to_owned()).collect()
}

/// Returns the values of a header, which is an array if the header occurs more than once.
fn texts(value: &glib::SendValue) -> Vec<String> {
    let values = value
        .get::<gst::ArrayRef>()
        .map_or_else(|_| vec![value.clone()], |array| array.to_vec());
    values
        .iter()
        .flat_map(|value| value.get::<String>())
        .collect()
}

/// Follows the links upstream of `pad`, through bins and queues, to the element where they begin.
fn source_of(pad: &gst::Pad) -> Option<gst::Element> {
    let mut src_pad = pad.peer()?;
    while let Ok(Some(sink_pad)) = src_pad.iterate_internal_links().next() {
        src_pad = sink_pad.peer()?;
    }
    src_pad.parent_element()
}

/// Reads a property that the element may not have.
fn property<T: for<'a> glib::value::FromValue<'a>>(
    element: &gst::Element,
    name: &str,
) -> Option<T> {
    let is_readable = element
        .find_property(name)?
        .flags()
        .contains(glib::ParamFlags::READABLE);
    is_readable.then(|| element.property_value(name).get().ok())?
}
