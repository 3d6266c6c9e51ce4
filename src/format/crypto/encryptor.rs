// SPDX-License-Identifier: MPL-2.0

//! Chooses which samples to encrypt, and encrypts them (Annex D.3).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;

use super::{Iv, Key, write_sample};
use crate::format::media::TrackKind;

/// Fills a slice with unpredictable bytes, or says why it cannot.
pub(crate) type Entropy = fn(&mut [u8]) -> Result<(), String>;

#[derive(Debug, Clone)]
pub(crate) struct Encryption {
    pub key: Key,
    /// Leaves video frames other than keyframes in the clear.
    pub selective: bool,
    /// What a DRM client needs to find the key.
    pub drm_metadata: Vec<u8>,
    pub entropy: Entropy,
}

#[derive(Debug)]
pub(crate) struct Encryptor {
    pub settings: Encryption,
    /// Drawn many at a time, since each draw is a system call.
    ivs: Vec<Iv>,
}

impl Encryptor {
    pub fn new(settings: Encryption) -> Self {
        Self {
            settings,
            ivs: Vec::new(),
        }
    }

    pub fn drm_metadata(&self) -> String {
        STANDARD.encode(&self.settings.drm_metadata)
    }

    pub fn encrypts(&self, kind: TrackKind, keyframe: bool) -> bool {
        !self.settings.selective || kind != TrackKind::Video || keyframe
    }

    /// Puts an access unit header ahead of `data`, and encrypts it if asked to. Fails, with the
    /// reason, if the system gives no random numbers.
    pub fn seal(&mut self, data: &[u8], encrypt: bool) -> Result<Bytes, String> {
        if encrypt && self.ivs.is_empty() {
            let mut ivs = vec![Iv::default(); 256];
            (self.settings.entropy)(ivs.as_flattened_mut())?;
            self.ivs = ivs;
        }
        let iv = self.ivs.pop_if(|_| encrypt);
        let mut sealed = Vec::with_capacity(1 + data.len() + 2 * size_of::<Iv>());
        write_sample(&mut sealed, &self.settings.key, iv.as_ref(), data);
        Ok(sealed.into())
    }
}
