// SPDX-License-Identifier: MPL-2.0

//! Encryption of F4V samples and FLV tags (F4V 10.1, Annexes D and F): AES-128-CBC with a key
//! that the user supplies. CBC gives no integrity.
//!
//! The Annex F filter works on what follows a tag's audio or video header; `flv` finds that.

mod cipher;
mod encryptor;
mod filter;
mod header;

pub(crate) use cipher::{Iv, Key};
pub(crate) use encryptor::{Encryption, Encryptor};
pub(crate) use filter::{Protected, write_filter_header, write_sample};
pub(crate) use header::{ADDITIONAL_HEADER, additional_header, check_additional_header};

use super::bytes::Truncated;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("a key is 32 hexadecimal digits")]
    MalformedKey,
    #[error("its padding is invalid after decryption")]
    BadPadding,
    #[error("its encrypted data is cut short")]
    Truncated,
    #[error("{0} is not supported")]
    Unsupported(String),
}

impl From<Truncated> for Error {
    fn from(_: Truncated) -> Self {
        Self::Truncated
    }
}
