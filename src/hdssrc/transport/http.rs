// SPDX-License-Identifier: MPL-2.0

//! Makes one attempt at an HTTP request. The client decides on retries.
//!
//! Redirects are followed here rather than by reqwest, which would take custom headers along to
//! another origin and put the previous address, with its tokens, in a `Referer`.

use std::error::Error;
use std::sync::Mutex;
use std::time::Duration;

use bytes::{Buf, Bytes};
use reqwest::StatusCode;
use reqwest::header::{self, HeaderMap, HeaderValue};
use url::Url;

use super::credentials::Credentials;
use super::{encoding, tls};
use crate::format::f4m::urls::redacted;
use crate::format::hds::client::{Fault, FaultKind, FetchMode, FetchRequest, FetchResponse};
use crate::hdssrc::CAT;
use crate::hdssrc::settings::Settings;

const MAX_REDIRECTS: usize = 10;

/// A long body that is read a part at a time.
struct OpenBody {
    requested: Url,
    response: reqwest::Response,
    /// The offset of the first byte of `unread`.
    offset: u64,
    unread: Bytes,
    total_size: Option<u64>,
}

pub(super) struct HttpTransport {
    client: reqwest::Client,
    credentials: Credentials,
    timeout: Duration,
    open_body: Mutex<Option<OpenBody>>,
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
        if let Some(address) = &settings.proxy {
            builder = builder.proxy(proxy(address, settings)?);
        }
        Ok(Self {
            client: builder
                .build()
                .map_err(|error| format!("Could not set up HTTP: {}", fault(error)))?,
            credentials: Credentials::new(home, settings)?,
            timeout: match settings.timeout {
                0 => Duration::MAX,
                seconds => Duration::from_secs(seconds.into()),
            },
            open_body: Mutex::default(),
        })
    }

    pub async fn fetch(&self, request: &FetchRequest) -> Result<FetchResponse, Fault> {
        let mut headers = HeaderMap::new();
        match request.mode {
            FetchMode::Whole => {}
            FetchMode::Fresh => headers.extend(
                [header::CACHE_CONTROL, header::PRAGMA]
                    .map(|name| (name, HeaderValue::from_static("no-cache"))),
            ),
            FetchMode::From(offset) => return self.fetch_part(request, offset).await,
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

    /// Reads the next part from `offset`, from the open response if that has reached `offset`.
    async fn fetch_part(
        &self,
        request: &FetchRequest,
        offset: u64,
    ) -> Result<FetchResponse, Fault> {
        let open = self.open_body.lock().unwrap().take();
        let mut open =
            match open.filter(|open| open.requested == request.url && open.offset == offset) {
                Some(open) => open,
                None => match self.open_at(&request.url, offset).await? {
                    Some(open) => open,
                    None => {
                        return Ok(FetchResponse {
                            url: request.url.clone(),
                            body: Bytes::new(),
                            total_size: None,
                        });
                    }
                },
            };
        // A server that ignores Range starts from the beginning, so those bytes are skipped.
        loop {
            let skipped = (offset - open.offset).min(open.unread.len() as u64);
            open.unread.advance(skipped as usize);
            open.offset += skipped;
            if !open.unread.is_empty() {
                break;
            }
            match self.with_timeout(open.response.chunk()).await? {
                Some(chunk) => open.unread = chunk,
                None => break,
            }
        }
        let body = open.unread.split_to(open.unread.len().min(request.limit));
        open.offset = open.offset.saturating_add(body.len() as u64);
        let response = FetchResponse {
            url: open.response.url().clone(),
            body,
            total_size: open.total_size,
        };
        *self.open_body.lock().unwrap() = Some(open);
        Ok(response)
    }

    /// Requests the resource from `offset`. Returns `None` if that is beyond the end.
    async fn open_at(&self, url: &Url, offset: u64) -> Result<Option<OpenBody>, Fault> {
        let mut headers = HeaderMap::new();
        if offset > 0 {
            headers.extend(
                HeaderValue::try_from(format!("bytes={offset}-"))
                    .map(|range| (header::RANGE, range)),
            );
        }
        let response = self.get(url, headers).await?;
        let (start, total_size) = match response.status() {
            StatusCode::RANGE_NOT_SATISFIABLE => return Ok(None),
            StatusCode::PARTIAL_CONTENT => content_range(response.headers())
                .filter(|&(start, _)| start <= offset)
                .ok_or_else(|| {
                    Fault::new(FaultKind::Refused, "the server answered with another range")
                })?,
            _ => (0, response.content_length()),
        };
        let response = successful(response)?;
        Ok(Some(OpenBody {
            requested: url.clone(),
            response,
            offset: start,
            unread: Bytes::new(),
            total_size,
        }))
    }

    async fn get(&self, url: &Url, headers: HeaderMap) -> Result<reqwest::Response, Fault> {
        let mut url = url.clone();
        for _ in 0..=MAX_REDIRECTS {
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
    async fn with_timeout<T>(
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

fn proxy(address: &str, settings: &Settings) -> Result<reqwest::Proxy, String> {
    // reqwest accepts any scheme, and silently does without a proxy whose scheme it does not know.
    let scheme = address
        .split_once("://")
        .map_or("http", |(scheme, _)| scheme);
    if !["http", "https"].contains(&scheme.to_ascii_lowercase().as_str()) {
        return Err("The proxy's address has to begin with http:// or https://".into());
    }
    let proxy = reqwest::Proxy::all(address).map_err(|_| "The proxy's address is not valid")?;
    Ok(match &settings.proxy_id {
        Some(user) => proxy.basic_auth(user, settings.proxy_pw.as_deref().unwrap_or_default()),
        None => proxy,
    })
}

fn successful(response: reqwest::Response) -> Result<reqwest::Response, Fault> {
    let kind = match response.status().as_u16() {
        200..=299 => return Ok(response),
        404 | 410 => FaultKind::NotFound,
        401 | 403 | 407 => FaultKind::NotAuthorized,
        408 | 425 | 429 | 500..=599 => FaultKind::Network,
        _ => FaultKind::Refused,
    };
    Err(Fault::new(
        kind,
        format!("the server answered {}", response.status()),
    ))
}

/// Parses Content-Range into the first byte's offset and the total size.
fn content_range(headers: &HeaderMap) -> Option<(u64, Option<u64>)> {
    let range = headers
        .get(header::CONTENT_RANGE)?
        .to_str()
        .ok()?
        .strip_prefix("bytes ")?;
    Some((
        range.split_once('-')?.0.parse().ok()?,
        range.split_once('/')?.1.parse().ok(),
    ))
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
