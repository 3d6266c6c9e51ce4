// SPDX-License-Identifier: MPL-2.0

//! The headers that identify the user, and the origins that may see them.

use std::collections::VecDeque;
use std::sync::Mutex;

use base64::Engine;
use reqwest::header::{AUTHORIZATION, COOKIE, HeaderMap, HeaderName, HeaderValue};
use url::{Origin, Url};

use crate::hdssrc::settings::Settings;

const MAX_COOKIES: usize = 64;
const MAX_COOKIE_LEN: usize = 4096;

struct Cookie {
    origin: Origin,
    name: String,
    value: String,
}

pub(super) struct Credentials {
    /// The origin that the user named, unless any may see `headers` and `cookies`.
    home: Option<Origin>,
    headers: HeaderMap,
    cookies: Vec<String>,
    /// What servers have set, the oldest first. Each goes back only to the origin it came from.
    jar: Mutex<VecDeque<Cookie>>,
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

        let mut cookies = settings.cookies.clone();
        cookies.extend(
            headers
                .get_all(COOKIE)
                .iter()
                .map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned()),
        );
        sensitive(cookies.join("; ")).ok_or("A cookie is not valid in HTTP")?;
        let cookies = cookies
            .iter()
            .flat_map(|line| line.split(';'))
            .map(|pair| pair.trim().to_owned())
            .collect();

        let home = (!settings.forward_credentials).then(|| home.origin());
        let credentials = Self {
            home,
            headers,
            cookies,
            jar: Mutex::default(),
        };
        settings
            .received_cookies
            .iter()
            .for_each(|(url, line)| credentials.set_cookie(url, line));
        Ok(credentials)
    }

    pub fn headers_for(&self, url: &Url) -> HeaderMap {
        let origin = url.origin();
        let is_trusted = self.home.as_ref().is_none_or(|home| *home == origin);
        let mut headers = if is_trusted {
            self.headers.clone()
        } else {
            HeaderMap::new()
        };

        let jar = self.jar.lock().unwrap();
        let received = || jar.iter().filter(|cookie| cookie.origin == origin);
        let is_current = |pair: &&String| {
            is_trusted && !received().any(|cookie| pair.split('=').next() == Some(&cookie.name))
        };
        let given = self.cookies.iter().filter(is_current).cloned();
        let pairs: Vec<_> = given
            .chain(received().map(|cookie| format!("{}={}", cookie.name, cookie.value)))
            .collect();
        if let Some(value) = sensitive(pairs.join("; ")).filter(|value| !value.is_empty()) {
            headers.insert(COOKIE, value);
        }
        headers
    }

    /// Takes the value of a `Set-Cookie` header. Its attributes are ignored.
    pub fn set_cookie(&self, from: &Url, line: &str) {
        let pair = line
            .split(';')
            .next()
            .filter(|pair| pair.len() <= MAX_COOKIE_LEN);
        let Some((name, value)) = pair.and_then(|pair| pair.split_once('=')) else {
            return;
        };
        let cookie = Cookie {
            origin: from.origin(),
            name: name.trim().into(),
            value: value.trim().into(),
        };
        let mut jar = self.jar.lock().unwrap();
        jar.retain(|old| (&old.origin, &old.name) != (&cookie.origin, &cookie.name));
        if jar.len() == MAX_COOKIES {
            jar.pop_front();
        }
        jar.push_back(cookie);
    }
}

fn sensitive(text: String) -> Option<HeaderValue> {
    let mut value = HeaderValue::try_from(text).ok()?;
    value.set_sensitive(true);
    Some(value)
}
