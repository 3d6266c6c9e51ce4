// SPDX-License-Identifier: MPL-2.0

//! AES-128-CBC with the padding of RFC 2630. The `aes` crate uses the processor's AES
//! instructions where it finds them.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use aes::Aes128;
use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{BlockModeDecrypt, BlockModeEncrypt, InnerIvInit, KeyInit};

use super::Error;

const BLOCK_LEN: usize = 16;

/// An initialisation vector. Each sample needs a fresh, unpredictable one.
pub(crate) type Iv = [u8; BLOCK_LEN];

/// An expanded AES key. Its `Debug` output hides it.
#[derive(Clone)]
pub(crate) struct Key(Arc<Aes128>);

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

impl FromStr for Key {
    type Err = Error;

    fn from_str(hex: &str) -> Result<Self, Error> {
        let well_formed =
            hex.len() == 2 * BLOCK_LEN && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !well_formed {
            return Err(Error::MalformedKey);
        }
        let key = u128::from_str_radix(hex, 16).map_err(|_| Error::MalformedKey)?;
        Ok(Self(Arc::new(Aes128::new(&key.to_be_bytes().into()))))
    }
}

impl Key {
    /// Appends the cipher text of `plain`.
    pub fn encrypt(&self, iv: &Iv, plain: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + (plain.len() + 1).next_multiple_of(BLOCK_LEN), 0);
        cbc::Encryptor::inner_iv_init(&*self.0, iv.into())
            .encrypt_padded_b2b::<Pkcs7>(plain, &mut out[start..])
            .expect("room was made for the padding");
    }

    /// Appends the plain text of `cipher`. A wrong key fails the padding check 255 times in 256.
    pub fn decrypt(&self, iv: &Iv, cipher: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        if cipher.is_empty() || !cipher.len().is_multiple_of(BLOCK_LEN) {
            return Err(Error::Truncated);
        }
        let start = out.len();
        out.extend_from_slice(cipher);
        let decryptor = cbc::Decryptor::inner_iv_init(&*self.0, iv.into());
        let len = decryptor
            .decrypt_padded::<Pkcs7>(&mut out[start..])
            .map(<[u8]>::len);
        out.truncate(start + len.unwrap_or(0));
        len.map(drop).map_err(|_| Error::BadPadding)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_block_matches_nist_sp_800_38a() {
        let key: Key = "2b7e151628aed2a6abf7158809cf4f3c".parse().unwrap();
        let iv = std::array::from_fn(|n| n as u8);
        let plain = 0x6bc1bee22e409f96e93d7e117393172a_u128.to_be_bytes();
        let mut cipher = Vec::new();
        let mut back = Vec::new();
        key.encrypt(&iv, &plain, &mut cipher);
        assert_eq!(
            cipher[..16],
            0x7649abac8119b246cee98e9b12e9197d_u128.to_be_bytes()
        );
        assert_eq!(cipher.len(), 32);
        key.decrypt(&iv, &cipher, &mut back).unwrap();
        assert_eq!(back, plain);
    }

    #[test]
    fn a_key_is_exactly_32_hex_digits() {
        for text in [
            "",
            "00",
            "+0000000000000000000000000000000",
            "g0000000000000000000000000000000",
        ] {
            assert_eq!(text.parse::<Key>().err(), Some(Error::MalformedKey));
        }
    }
}
