// SPDX-License-Identifier: MPL-2.0

//! The headers that identify the user, and the origins that may see them.

use std::sync::Mutex;

use base64::Engine;
use reqwest::header::{AUTHORIZATION, COOKIE, HeaderMap, HeaderName, HeaderValue};
use url::{Origin, Url};

use super::cookies::CookieJar;
use crate::hdssrc::settings::Settings;

pub(super) struct Credentials {
    /// The origin that the user named, unless any may see `headers`.
    home: Option<Origin>,
    headers: HeaderMap,
    /// What another element sent to the server at which it found the manifest, and that origin.
    inherited: Option<(Origin, HeaderMap)>,
    jar: Mutex<CookieJar>,
}

impl Credentials {
    pub fn new(home: &Url, settings: &Settings) -> Result<Self, String> {
        let mut headers = HeaderMap::new();
        for (name, value) in settings
            .extra_headers
            .iter()
            .flat_map(|headers| headers.iter())
        {
            let several = value
                .get::<gst::ArrayRef>()
                .map(|array| array.to_vec())
                .ok();
            let several =
                several.or_else(|| value.get::<gst::ListRef>().map(|list| list.to_vec()).ok());
            for value in several.unwrap_or_else(|| vec![value.clone()]) {
                let text = value
                    .transform::<String>()
                    .ok()
                    .and_then(|text| text.get::<String>().ok());
                let header = HeaderName::try_from(name.as_str())
                    .ok()
                    .zip(text.and_then(sensitive));
                let (name, value) = header
                    .ok_or_else(|| format!("The extra header {name} is not valid in HTTP"))?;
                headers.append(name, value);
            }
        }
        let decoded = |text| {
            percent_encoding::percent_decode_str(text)
                .decode_utf8_lossy()
                .into_owned()
        };
        let in_url = (!home.username().is_empty())
            .then(|| (decoded(home.username()), home.password().map(decoded)));
        if let Some((user, password)) = settings
            .user_id
            .clone()
            .map(|user| (user, settings.user_pw.clone()))
            .or(in_url)
        {
            let token = base64::prelude::BASE64_STANDARD
                .encode(format!("{user}:{}", password.unwrap_or_default()));
            headers.extend(sensitive(format!("Basic {token}")).map(|value| (AUTHORIZATION, value)));
        }

        for cookie in &settings.cookies {
            headers.append(
                COOKIE,
                sensitive(cookie.clone()).ok_or("A cookie is not valid in HTTP")?,
            );
        }

        let mut jar = CookieJar::default();
        let mut inherited = None;
        if let Some(manifest) = &settings.manifest {
            settings
                .received_cookies
                .iter()
                .for_each(|line| jar.store(&manifest.url, line));
            let sent = settings
                .server_credentials
                .iter()
                .filter_map(|(name, value)| {
                    HeaderName::try_from(name)
                        .ok()
                        .zip(sensitive(value.clone()))
                });
            inherited = Some((manifest.url.origin(), sent.collect()));
        }
        Ok(Self {
            home: (!settings.forward_credentials).then(|| home.origin()),
            headers,
            inherited,
            jar: Mutex::new(jar),
        })
    }

    pub fn headers_for(&self, url: &Url) -> HeaderMap {
        let mut headers = HeaderMap::new();
        if self.home.as_ref().is_none_or(|home| *home == url.origin()) {
            headers = self.headers.clone();
        }
        if let Some((origin, inherited)) = &self.inherited
            && (*origin == url.origin() || self.home.is_none())
        {
            for (name, value) in inherited {
                if name == COOKIE || !headers.contains_key(name) {
                    headers.append(name, value.clone());
                }
            }
        }
        let lines = headers
            .get_all(COOKIE)
            .iter()
            .map(|line| String::from_utf8_lossy(line.as_bytes()));
        let line = lines.collect::<Vec<_>>().join(";");
        let given = line
            .split(';')
            .map(str::trim)
            .filter(|pair| !pair.is_empty());
        let pairs = self.jar.lock().unwrap().pairs_for(url, given);
        match sensitive(pairs.join("; ")).filter(|value| !value.is_empty()) {
            Some(value) => headers.insert(COOKIE, value),
            None => headers.remove(COOKIE),
        };
        headers
    }

    /// Takes the value of a `Set-Cookie` header.
    pub fn set_cookie(&self, from: &Url, line: &str) {
        self.jar.lock().unwrap().store(from, line);
    }
}

fn sensitive(text: String) -> Option<HeaderValue> {
    let mut value = HeaderValue::try_from(text).ok()?;
    value.set_sensitive(true);
    Some(value)
}
