// SPDX-License-Identifier: MPL-2.0

//! Carries out the client's requests, over HTTP or from the disk.

mod cookies;
mod credentials;
mod disk;
mod encoding;
mod http;
mod proxy;
mod resumable;
mod tls;

use url::Url;

use super::settings::Settings;
use crate::format::hds::client::{Fault, FaultKind, FetchMode, FetchRequest, FetchResponse};

pub(super) struct Transport {
    http: http::HttpTransport,
    resumable: resumable::ResumableDownload,
}

impl Transport {
    /// Sets up HTTP for the user's URL `home`. The error says which setting is wrong.
    pub fn new(home: &Url, settings: &Settings) -> Result<Self, String> {
        Ok(Self {
            http: http::HttpTransport::new(home, settings)?,
            resumable: Default::default(),
        })
    }

    pub async fn fetch(&self, request: &FetchRequest) -> Result<FetchResponse, Fault> {
        match request.url.scheme() {
            "http" | "https" => match request.mode {
                FetchMode::From(offset) => self.resumable.read(&self.http, request, offset).await,
                FetchMode::Whole | FetchMode::Fresh => self.http.fetch(request).await,
            },
            "file" => {
                let request = request.clone();
                let read = tokio::task::spawn_blocking(move || disk::read(&request)).await;
                read.unwrap_or_else(|error| Err(Fault::new(FaultKind::Refused, error)))
            }
            scheme => Err(Fault::new(
                FaultKind::Unsupported,
                format!("the scheme {scheme}: is not supported"),
            )),
        }
    }
}
