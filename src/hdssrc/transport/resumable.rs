// SPDX-License-Identifier: MPL-2.0

//! Reads progressive media a block at a time, and resumes it with range requests (RFC 9110,
//! sections 13.1.5, 14 and 15.3.7).

use std::sync::Mutex;

use bytes::{Buf, Bytes};
use reqwest::StatusCode;
use reqwest::header::{self, HeaderMap, HeaderValue};
use url::Url;

use super::encoding;
use super::http::{HttpTransport, successful};
use crate::format::hds::client::{Fault, FaultKind, FetchRequest, FetchResponse};
use crate::hdssrc::CAT;

/// What tells one version of a file from another.
#[derive(Clone)]
struct FileVersion {
    etag: Option<HeaderValue>,
    last_modified: Option<HeaderValue>,
    size: Option<u64>,
}

impl FileVersion {
    /// Returns the value for If-Range, which does not allow a weak ETag.
    fn validator(&self) -> Option<HeaderValue> {
        match &self.etag {
            Some(etag) if etag.as_bytes().starts_with(b"W/") => None,
            etag => etag.clone().or_else(|| self.last_modified.clone()),
        }
    }

    fn contradicts(&self, other: &Self) -> bool {
        fn differ<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
            a.is_some() && b.is_some() && a != b
        }
        // Mirrors of one file may have the same ETag and different dates.
        let has_etags = self.etag.is_some() && other.etag.is_some();
        differ(&self.size, &other.size)
            || differ(&self.etag, &other.etag)
            || !has_etags && differ(&self.last_modified, &other.last_modified)
    }
}

/// A response whose body has been read in part.
struct OpenBody {
    requested: Url,
    response: reqwest::Response,
    /// The offset of the first byte of `unread`.
    offset: u64,
    unread: Bytes,
    /// Where the body ends, if it is a range. More of the file may follow.
    range_end: Option<u64>,
}

#[derive(Default)]
pub(super) struct ResumableDownload {
    open: Mutex<Option<OpenBody>>,
    /// The file that the bytes so far came from.
    version: Mutex<Option<(Url, FileVersion)>>,
}

impl ResumableDownload {
    /// Reads the next bytes at `offset`, or none at the end of the file. Uses the open response if
    /// that has reached `offset`.
    pub async fn read(
        &self,
        http: &HttpTransport,
        request: &FetchRequest,
        offset: u64,
    ) -> Result<FetchResponse, Fault> {
        let url = &request.url;
        let open = self.open.lock().unwrap().take();
        let mut body = Bytes::new();
        let mut is_complete = false;
        if let Some(mut open) = open.filter(|open| open.requested == *url && open.offset == offset)
        {
            body = open.read(http, offset, request.limit).await?;
            is_complete = open.range_end.is_none() && self.size(url).is_none();
            *self.open.lock().unwrap() = Some(open);
        }
        if body.is_empty()
            && !is_complete
            && let Some(mut open) = self.open_at(http, url, offset).await?
        {
            body = open.read(http, offset, request.limit).await?;
            if body.is_empty() && (open.range_end.is_some() || Some(offset) < self.size(url)) {
                return Err(Fault::new(
                    FaultKind::Network,
                    format!("the server's answer ends before byte {offset}"),
                ));
            }
            *self.open.lock().unwrap() = Some(open);
        }
        Ok(FetchResponse {
            url: url.clone(),
            body,
            total_size: self.size(url),
        })
    }

    fn version(&self, url: &Url) -> Option<FileVersion> {
        let known = self.version.lock().unwrap();
        known
            .as_ref()
            .filter(|(known, _)| known == url)
            .map(|(_, version)| version.clone())
    }

    fn size(&self, url: &Url) -> Option<u64> {
        self.version(url)?.size
    }

    /// Requests the file from `offset`. Returns `None` if that is its end or beyond.
    async fn open_at(
        &self,
        http: &HttpTransport,
        url: &Url,
        offset: u64,
    ) -> Result<Option<OpenBody>, Fault> {
        let known = self.version(url);
        let mut headers = HeaderMap::new();
        // Offsets count in the encoded bytes, and without this header any encoding is acceptable.
        headers.insert(
            header::ACCEPT_ENCODING,
            HeaderValue::from_static("identity"),
        );
        if offset > 0 {
            headers.extend(
                HeaderValue::try_from(format!("bytes={offset}-"))
                    .map(|range| (header::RANGE, range)),
            );
            headers.extend(
                known
                    .as_ref()
                    .and_then(FileVersion::validator)
                    .map(|value| (header::IF_RANGE, value)),
            );
        }
        gst::debug!(CAT, "Requesting the media from byte {offset}");
        let response = http.get(url, headers).await?;
        let refusal = |text| Fault::new(FaultKind::Refused, text);
        let changed =
            || refusal("it has changed on the server since its start was read; try again");
        if response.status() == StatusCode::RANGE_NOT_SATISFIABLE {
            return if Some(offset) < self.size(url) {
                Err(changed())
            } else {
                Ok(None)
            };
        }
        let response = successful(response)?;
        if encoding::is_compressed(response.headers()) {
            return Err(refusal(
                "the server compresses it, although it was asked not to",
            ));
        }
        let (start, range_end, size) = match response.status() {
            StatusCode::PARTIAL_CONTENT => content_range(response.headers())
                .filter(|(range, _)| range.contains(&offset))
                .map(|(range, size)| (range.start, Some(range.end), size))
                .ok_or_else(|| refusal("the server answered with another range"))?,
            _ => (0, None, response.content_length()),
        };
        let header = |name| response.headers().get(name).cloned();
        let version = FileVersion {
            etag: header(header::ETAG),
            last_modified: header(header::LAST_MODIFIED),
            size,
        };
        let version = match known {
            Some(known) if known.contradicts(&version) => return Err(changed()),
            Some(known) => FileVersion {
                size: known.size.or(size),
                ..known
            },
            None => version,
        };
        *self.version.lock().unwrap() = Some((url.clone(), version));
        Ok(Some(OpenBody {
            requested: url.clone(),
            response,
            offset: start,
            unread: Bytes::new(),
            range_end,
        }))
    }
}

impl OpenBody {
    /// Reads up to `limit` bytes at `offset`, or none at the end of the body.
    async fn read(
        &mut self,
        http: &HttpTransport,
        offset: u64,
        limit: usize,
    ) -> Result<Bytes, Fault> {
        // A server that ignores Range starts from the beginning, so those bytes are skipped.
        loop {
            let skipped = (offset - self.offset).min(self.unread.len() as u64);
            self.unread.advance(skipped as usize);
            self.offset += skipped;
            if !self.unread.is_empty() {
                break;
            }
            match http.with_timeout(self.response.chunk()).await? {
                Some(chunk) => self.unread = chunk,
                None => break,
            }
        }
        let in_range = self
            .range_end
            .map_or(u64::MAX, |end| end.saturating_sub(offset));
        let len = (self.unread.len().min(limit) as u64).min(in_range);
        self.offset = self.offset.saturating_add(len);
        Ok(self.unread.split_to(len as usize))
    }
}

/// Parses a valid Content-Range into the range and the file's size.
fn content_range(headers: &HeaderMap) -> Option<(std::ops::Range<u64>, Option<u64>)> {
    let text = headers
        .get(header::CONTENT_RANGE)?
        .to_str()
        .ok()?
        .to_lowercase();
    let (range, size) = text
        .strip_prefix("bytes")?
        .trim_start_matches([' ', '='])
        .split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let end = last.parse::<u64>().ok()?.checked_add(1)?;
    let size = size.parse().ok();
    // Some servers give the size as the last byte.
    Some((first.parse().ok()?..end.min(size.unwrap_or(end)), size))
}
