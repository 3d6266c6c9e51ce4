// SPDX-License-Identifier: MPL-2.0

//! The script message that announces an encrypted FLV stream (section F.2).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::Error;
use crate::format::amf::{Message, Value};

pub(crate) const ADDITIONAL_HEADER: &str = "|AdditionalHeader";
const ALGORITHM: &str = "AES-CBC";
const KEY_LENGTH: f64 = 16.0;

/// Makes the body of a version 2 `|AdditionalHeader` script tag, with the user's DRM metadata.
pub(crate) fn additional_header(drm_metadata: &[u8]) -> Vec<u8> {
    let data = Value::object([("Metadata", Value::String(STANDARD.encode(drm_metadata)))]);
    let params = Value::object([
        ("Version", 1.0.into()),
        ("EncryptionAlgorithm", ALGORITHM.into()),
        (
            "EncryptionParams",
            Value::object([("KeyLength", KEY_LENGTH.into())]),
        ),
        (
            "KeyInfo",
            Value::object([("SubType", "FlashAccessv2".into()), ("Data", data)]),
        ),
    ]);
    let encryption = Value::object([
        ("Version", 2.0.into()),
        ("Method", "Standard".into()),
        ("Flags", 0.0.into()),
        ("Params", params),
    ]);
    Message::encode(
        ADDITIONAL_HEADER,
        &Value::ecma_array([("Encryption", encryption)]),
    )
}

/// Refuses a header that names another cipher than the one in the specification.
pub(crate) fn check_additional_header(header: &Value) -> Result<(), Error> {
    let Some(params) = header
        .get("Encryption")
        .and_then(|value| value.get("Params"))
    else {
        return Ok(());
    };
    let algorithm = params
        .get("EncryptionAlgorithm")
        .and_then(Value::as_str)
        .unwrap_or(ALGORITHM);
    let key_length = params
        .get("EncryptionParams")
        .and_then(|value| value.get("KeyLength")?.as_number())
        .unwrap_or(KEY_LENGTH);
    if algorithm == ALGORITHM && key_length == KEY_LENGTH {
        return Ok(());
    }
    Err(Error::Unsupported(format!(
        "the cipher {algorithm:.32} with a key of {key_length} bytes"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_header_passes_and_another_cipher_does_not() {
        let mut header = additional_header(b"licence");
        assert_eq!(
            check_additional_header(Message::parse(&header).object()),
            Ok(())
        );
        let at = header.windows(3).position(|text| text == b"CBC").unwrap();
        header[at..at + 3].copy_from_slice(b"CTR");
        let error = check_additional_header(Message::parse(&header).object()).unwrap_err();
        assert!(error.to_string().contains("AES-CTR"));
    }
}
