// SPDX-License-Identifier: MPL-2.0

//! Decrypts filtered tags (FLV 10.1, section F.3).

use super::problem::{Error, ProblemKind};
use crate::format::crypto::{self, Key, Protected};
use crate::format::flv::tag::{Tag, TagType};

/// How many tags must decrypt before the key counts as right. A wrong key passes the padding check
/// once in 256 tags, so one success proves little.
const SUCCESSES_FOR_PROOF: u8 = 2;
/// After this many failures in a row the key is blamed, even if it decrypted earlier tags.
const MAX_FAILURES: u8 = 8;

#[derive(Debug, Clone, Default)]
pub(super) struct Decryptor {
    key: Option<Key>,
    successes: u8,
    failures: u8,
}

pub(super) enum DecryptFailure {
    Damage(ProblemKind),
    Fatal(Error),
}

impl Decryptor {
    pub fn new(key: Option<Key>) -> Self {
        Self {
            key,
            ..Self::default()
        }
    }

    /// Returns the decrypted body of the tag at `offset`, without its filter header.
    pub fn decrypt(&mut self, offset: u64, tag: &Tag) -> Result<Vec<u8>, DecryptFailure> {
        let clear_len = match tag.header.kind {
            TagType::Audio | TagType::Video => match tag.packets().next() {
                Some(Ok(packet)) => packet.payload.start,
                _ => return Err(DecryptFailure::Damage(ProblemKind::MalformedTag)),
            },
            _ => 0,
        };
        let (clear, filtered) = tag.body.split_at(clear_len);
        let mut body = Vec::with_capacity(tag.body.len());
        body.extend_from_slice(clear);
        let proven = self.successes >= SUCCESSES_FOR_PROOF;
        let outcome =
            Protected::from_filtered(filtered).and_then(|protected| match (protected, &self.key) {
                (Protected::Clear(data), _) => {
                    body.extend_from_slice(data);
                    Ok(true)
                }
                (Protected::Encrypted { .. }, None) => Ok(false),
                (Protected::Encrypted { iv, data }, Some(key)) => {
                    key.decrypt(&iv, data, &mut body)?;
                    self.successes = self.successes.saturating_add(1);
                    self.failures = 0;
                    Ok(true)
                }
            });
        match outcome {
            Ok(true) => Ok(body),
            Ok(false) => Err(DecryptFailure::Fatal(Error::NoKey(offset))),
            Err(crypto::Error::BadPadding) if !proven || self.failures >= MAX_FAILURES => {
                Err(DecryptFailure::Fatal(Error::WrongKey(offset)))
            }
            // One flipped bit makes a clear tag look filtered, so only a run of failures is fatal.
            Err(error) if self.failures >= MAX_FAILURES => Err(DecryptFailure::Fatal(
                Error::UnsupportedEncryption(offset, error),
            )),
            Err(_) => {
                self.failures += 1;
                Err(DecryptFailure::Damage(ProblemKind::Undecryptable))
            }
        }
    }

    /// Notes an unencrypted tag, which ends a run of failures.
    pub fn note_clear_tag(&mut self) {
        self.failures = 0;
    }
}
