// SPDX-License-Identifier: MPL-2.0

//! Makes one attempt at an HTTP request. The client decides on retries.
//!
//! Redirects are followed here rather than by reqwest, which would take custom headers along to
//! another origin and put the previous address, with its tokens, in a `Referer`.

use std::error::Error;
use std::time::{Duration, SystemTime};

use reqwest::header::{self, HeaderMap, HeaderValue};
use url::Url;

use super::credentials::Credentials;
use super::proxy::Proxies;
use super::{encoding, tls};
use crate::format::f4m::urls::redacted;
use crate::format::hds::client::{Fault, FaultKind, FetchMode, FetchRequest, FetchResponse};
use crate::hdssrc::CAT;
use crate::hdssrc::settings::Settings;

const MAX_REDIRECTS: usize = 10;

pub(super) struct HttpTransport {
    client: reqwest::Client,
    credentials: Credentials,
    timeout: Duration,
    proxies: Proxies,
}

impl HttpTransport {
    pub fn new(home: &Url, settings: &Settings) -> Result<Self, String> {
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls::config(settings)?)
            .redirect(reqwest::redirect::Policy::none())
            // Old servers and proxies compare header names with case, and write headers loosely.
            .http1_title_case_headers()
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .http1_ignore_invalid_headers_in_responses(true);
        if let Some(agent) = &settings.user_agent {
            builder = builder.user_agent(
                HeaderValue::try_from(agent).map_err(|_| "The user agent is not valid in HTTP")?,
            );
        }
        let proxies = Proxies::new(settings)?;
        // The first request is certain, so its proxy is checked with the other settings.
        if settings.manifest.is_none() && home.scheme().starts_with("http") {
            proxies.check(home).map_err(|fault| fault.text)?;
        }
        builder = proxies
            .usable
            .iter()
            .cloned()
            .fold(builder.no_proxy(), |builder, proxy| builder.proxy(proxy));
        Ok(Self {
            client: builder
                .build()
                .map_err(|error| format!("Could not set up HTTP: {}", fault(error)))?,
            credentials: Credentials::new(home, settings)?,
            timeout: match settings.timeout {
                0 => Duration::MAX,
                seconds => Duration::from_secs(seconds.into()),
            },
            proxies,
        })
    }

    pub async fn fetch(&self, request: &FetchRequest) -> Result<FetchResponse, Fault> {
        let mut headers = HeaderMap::new();
        if request.mode == FetchMode::Fresh {
            headers.extend(
                [header::CACHE_CONTROL, header::PRAGMA]
                    .map(|name| (name, HeaderValue::from_static("no-cache"))),
            );
        }
        let mut response = successful(self.get(&request.url, headers).await?)?;
        let announced = response.content_length().unwrap_or(0);
        if announced > request.limit as u64 {
            return Err(Fault::too_large(request.limit));
        }
        let mut body = Vec::with_capacity(announced as usize);
        while let Some(chunk) = self.with_timeout(response.chunk()).await? {
            if body.len() + chunk.len() > request.limit {
                return Err(Fault::too_large(request.limit));
            }
            body.extend_from_slice(&chunk);
        }
        let mut body = encoding::decode(response.headers(), body, request.limit)?;
        body.shrink_to_fit();
        Ok(FetchResponse {
            url: response.url().clone(),
            body: body.into(),
            total_size: None,
        })
    }

    /// Sends a request with the credentials that each server may see, and follows redirects.
    pub async fn get(&self, url: &Url, headers: HeaderMap) -> Result<reqwest::Response, Fault> {
        let mut url = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            self.proxies.check(&url)?;
            let mut credentials = self.credentials.headers_for(&url);
            if credentials.contains_key(header::AUTHORIZATION) {
                let _ = (url.set_username(""), url.set_password(None));
            }
            credentials.extend(headers.clone());
            let response = self
                .with_timeout(self.client.get(url.clone()).headers(credentials).send())
                .await?;
            for line in response
                .headers()
                .get_all(header::SET_COOKIE)
                .iter()
                .flat_map(HeaderValue::to_str)
            {
                self.credentials.set_cookie(&url, line);
            }
            let location = response.headers().get(header::LOCATION);
            let (true, Some(location)) = (response.status().is_redirection(), location) else {
                return Ok(response);
            };
            url = url
                .join(&String::from_utf8_lossy(location.as_bytes()))
                .map_err(|error| {
                    Fault::new(
                        FaultKind::Refused,
                        format!("it redirects to an address that is not valid ({error})"),
                    )
                })?;
            gst::debug!(CAT, "Redirected to {}", redacted(&url));
            if !matches!(url.scheme(), "http" | "https") {
                let text = format!(
                    "it redirects to {}, and that scheme is not followed",
                    redacted(&url)
                );
                return Err(Fault::new(FaultKind::Refused, text));
            }
        }
        Err(Fault::new(
            FaultKind::Refused,
            format!("it is past the limit of {MAX_REDIRECTS} redirects"),
        ))
    }

    /// Limits the wait for one step, since a long fragment on a slow link may take any time.
    pub async fn with_timeout<T>(
        &self,
        step: impl Future<Output = reqwest::Result<T>>,
    ) -> Result<T, Fault> {
        let silent = |_| {
            Fault::new(
                FaultKind::Network,
                format!(
                    "timeout: the server was silent for {} s",
                    self.timeout.as_secs()
                ),
            )
        };
        tokio::time::timeout(self.timeout, step)
            .await
            .map_err(silent)?
            .map_err(fault)
    }
}

/// Turns a status other than 2xx into a fault.
pub(super) fn successful(response: reqwest::Response) -> Result<reqwest::Response, Fault> {
    let kind = match response.status().as_u16() {
        200..=299 => return Ok(response),
        404 | 410 => FaultKind::NotFound,
        401 | 403 | 407 => FaultKind::NotAuthorized,
        408 | 425 | 429 | 500..=599 => FaultKind::Network,
        _ => FaultKind::Refused,
    };
    Err(Fault {
        retry_after: retry_after(response.headers()),
        ..Fault::new(kind, format!("the server answered {}", response.status()))
    })
}

/// Parses Retry-After, which is in seconds or a date (RFC 9110, section 10.2.3).
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let value = text(header::RETRY_AFTER)?;
    let delay = if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        Duration::from_secs(value.parse().unwrap_or(u64::MAX))
    } else {
        // The server's own date is used where there is one, since the clocks may differ.
        let now = text(header::DATE).and_then(|date| httpdate::parse_http_date(date).ok());
        httpdate::parse_http_date(value)
            .ok()?
            .duration_since(now.unwrap_or_else(SystemTime::now))
            .ok()?
    };
    Some(delay.min(Fault::MAX_RETRY_AFTER))
}

/// Converts an error by its innermost cause, since reqwest's text is vague and quotes the whole
/// URL.
fn fault(error: reqwest::Error) -> Fault {
    let error = error.without_url();
    let mut cause: &(dyn Error + 'static) = &error;
    // `io::Error::source` skips the error that it wraps.
    while let Some(inner) = match cause.downcast_ref::<std::io::Error>() {
        Some(io) => io.get_ref().map(|inner| inner as &dyn Error),
        None => cause.source(),
    } {
        cause = inner;
    }
    match cause.downcast_ref::<rustls::Error>() {
        Some(tls) => Fault::new(FaultKind::Refused, format!("TLS failed: {tls}")),
        None if error.is_builder() => Fault::new(FaultKind::Refused, cause),
        None => Fault::new(FaultKind::Network, cause),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_up_to_the_limit() {
        for (value, seconds) in [
            ("7", Some(7)),
            ("99999999999999999999999", Some(120)),
            ("Sun, 06 Nov 1994 08:49:37 GMT", Some(30)),
            ("Sun, 06 Nov 1994 08:00:00 GMT", None),
            ("-1", None),
        ] {
            let headers = [
                (header::RETRY_AFTER, value),
                (header::DATE, "Sun, 06 Nov 1994 08:49:07 GMT"),
            ];
            let headers = headers.map(|(name, value)| (name, HeaderValue::from_static(value)));
            assert_eq!(
                retry_after(&HeaderMap::from_iter(headers)),
                seconds.map(Duration::from_secs),
                "{value}"
            );
        }
    }
}
