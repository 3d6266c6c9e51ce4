// SPDX-License-Identifier: MPL-2.0

//! Decrypts samples (Annex D.3), and tells a wrong key from a damaged sample.

use super::problem::F4vFailure;
use crate::format::crypto::{self, Key, Protected};
use crate::format::flv::Payload;

/// A wrong key passes the padding check once in 256 samples, so one success proves little.
const SUCCESSES_THAT_PROVE_KEY: u8 = 2;
/// After so many failures in a row the key is at fault, however well it has done.
const MAX_FAILURES: u8 = 8;

#[derive(Debug)]
pub(super) struct SampleDecryptor {
    key: Option<Key>,
    successes: u8,
    failures: u8,
}

impl SampleDecryptor {
    pub fn new(key: Option<Key>) -> Self {
        Self {
            key,
            successes: 0,
            failures: 0,
        }
    }

    /// Gives the content of the sample at `offset`, or `None` if it is damaged.
    pub fn open(&mut self, offset: u64, sample: &[u8]) -> Result<Option<Payload>, F4vFailure> {
        let (iv, cipher_text) = match Protected::from_sample(sample) {
            Ok(Protected::Encrypted { iv, data }) => (iv, data),
            Ok(Protected::Clear(data)) => {
                let end = offset + sample.len() as u64;
                return Ok(Some(Payload::Input(end - data.len() as u64..end)));
            }
            Err(_) => return Ok(None),
        };
        let key = self.key.as_ref().ok_or(F4vFailure::NoKey(offset))?;
        let mut plain = Vec::new();
        match key.decrypt(&iv, cipher_text, &mut plain) {
            Ok(()) => {
                self.successes = self.successes.saturating_add(1);
                self.failures = 0;
                Ok(Some(Payload::Rewritten(plain.into())))
            }
            Err(crypto::Error::BadPadding) => {
                if self.successes < SUCCESSES_THAT_PROVE_KEY || self.failures == MAX_FAILURES {
                    return Err(F4vFailure::WrongKey(offset));
                }
                self.failures += 1;
                Ok(None)
            }
            Err(_) => Ok(None),
        }
    }
}
