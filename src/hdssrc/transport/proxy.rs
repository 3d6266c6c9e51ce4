// SPDX-License-Identifier: MPL-2.0

//! Chooses proxies, from the `proxy` property or the environment.
//!
//! reqwest reads the environment too, but it connects directly where it cannot use a proxy. That
//! would show the user's address to a server that was not meant to see it.

use hyper_util::client::proxy::matcher::Matcher;
use reqwest::{NoProxy, Proxy};
use url::Url;

use crate::format::hds::client::{Fault, FaultKind};
use crate::hdssrc::settings::Settings;

#[derive(Default)]
pub(super) struct Proxies {
    pub usable: Vec<Proxy>,
    /// The environment variables that name a proxy which cannot be used, each with a matcher for
    /// the URLs that should go through it.
    unusable: Vec<(String, Matcher)>,
}

impl Proxies {
    /// Fails if the `proxy` property cannot be used. A proxy in the environment is an error only for
    /// the requests that need it.
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let mut proxies = Self::default();
        if let Some(address) = &settings.proxy {
            let (Ok(proxy), true) = (Proxy::all(address), is_usable(address)) else {
                return Err("The proxy's address has to be a valid http:// or https:// URL".into());
            };
            proxies.usable.push(match &settings.proxy_id {
                Some(user) => {
                    proxy.basic_auth(user, settings.proxy_pw.as_deref().unwrap_or_default())
                }
                None => proxy,
            });
            return Ok(proxies);
        }
        let exempt = variable("no_proxy").unwrap_or_default().1;
        if exempt.split(',').any(|host| host.trim() == "*") {
            return Ok(proxies);
        }
        for scheme in ["http", "https"] {
            let Some((name, address)) =
                variable(&format!("{scheme}_proxy")).or_else(|| variable("all_proxy"))
            else {
                continue;
            };
            let matcher = Matcher::builder().no(&exempt);
            let (proxy, matcher) = match scheme {
                "http" => (Proxy::http(&address), matcher.http("unusable")),
                _ => (Proxy::https(&address), matcher.https("unusable")),
            };
            match proxy {
                Ok(proxy) if is_usable(&address) => proxies
                    .usable
                    .push(proxy.no_proxy(NoProxy::from_string(&exempt))),
                _ => proxies.unusable.push((name, matcher.build())),
            }
        }
        Ok(proxies)
    }

    /// Refuses a URL whose proxy cannot be used.
    pub fn check(&self, url: &Url) -> Result<(), Fault> {
        for (name, matcher) in &self.unusable {
            let origin = url.origin().ascii_serialization().parse();
            if origin.map_or(true, |origin| matcher.intercept(&origin).is_some()) {
                let text = format!(
                    "{name} names a proxy that cannot be used; only http:// and https:// proxies can, so change it or set the proxy property"
                );
                return Err(Fault::new(FaultKind::Refused, text));
            }
        }
        Ok(())
    }
}

/// Returns whether reqwest would really connect through the proxy at `address`.
fn is_usable(address: &str) -> bool {
    let (scheme, rest) = address.split_once("://").unwrap_or(("http", address));
    let Ok(url) = Url::parse(&format!("{scheme}://{rest}")) else {
        return false;
    };
    let matcher = Matcher::builder().all(url.as_str()).build();
    let any_server = "http://localhost".parse().unwrap_or_default();
    matches!(url.scheme(), "http" | "https") && matcher.intercept(&any_server).is_some()
}

/// Returns the name and value of a variable that is set and not empty, in upper or lower case.
fn variable(name: &str) -> Option<(String, String)> {
    // In a CGI program, a client's Proxy header arrives as HTTP_PROXY.
    let is_cgi = std::env::var_os("REQUEST_METHOD").is_some();
    let names = [name.to_uppercase(), name.to_owned()].into_iter();
    names
        .filter(|name| !is_cgi || name != "HTTP_PROXY")
        .find_map(|name| {
            let value = std::env::var_os(&name)?.to_string_lossy().trim().to_owned();
            (!value.is_empty()).then_some((name, value))
        })
}
