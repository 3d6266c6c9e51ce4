// SPDX-License-Identifier: MPL-2.0

//! What an encrypted track's sample description says of its encryption (section 2.8.8).

use crate::format::boxes::FourCc;
use crate::format::f4v::layout::{Atom, Child, Opaque, Terminated, layouts};

layouts! {
    struct Protection: b"sinf" {
        original: OriginalFormat as Child,
        scheme: Option<SchemeType> as Child,
        information: Option<SchemeInformation> as Child,
    }

    struct OriginalFormat: b"frma" {
        format: FourCc,
    }

    struct SchemeType: b"schm", version 1, flags 0 {
        scheme_type: FourCc,
        scheme_version: u32,
    }

    struct SchemeInformation: b"schi" {
        adobe: Option<KeyManagement> as Child,
    }

    struct KeyManagement: b"adkm", version 1, flags 0 {
        header: DrmHeaderBox as Child,
        access_units: AccessUnitFormat as Child,
    }

    /// Written in version 2. Version 1 is the one that has a signature.
    struct DrmHeaderBox: b"ahdr", version 2, flags 0 {
        parameters: EncryptionParameters as Child,
        signature: Option<Signature> as Child,
    }

    /// Not described by the specification.
    struct Signature: b"asig" {
        data: Vec<u8> as Opaque,
    }

    struct EncryptionParameters: b"aprm", version 1, flags 0 {
        encryption: EncryptionInformation as Child,
        key: KeyInformation as Child,
    }

    struct EncryptionInformation: b"aeib", version 1, flags 0 {
        algorithm: String as Terminated,
        key_length: u8,
    }

    struct KeyInformation: b"akey", version 1, flags 0 {
        policy_server: Option<PolicyServer> as Child,
        flash_access: Option<FlashAccess> as Child,
    }

    /// Not described by the specification.
    struct PolicyServer: b"aps " {
        data: Vec<u8> as Opaque,
    }

    struct FlashAccess: b"flxs" {
        /// Base64.
        metadata: String as Terminated,
    }

    struct AccessUnitFormat: b"adaf", version 0, flags 0 {
        /// In the top bit.
        selective_encryption: u8 => [0],
        iv_length: u8,
    }
}

const ALGORITHM: &str = "AES-CBC";
/// The length of a key and of an initialisation vector.
const BLOCK_LEN: u8 = 16;

impl Protection {
    pub fn new(format: FourCc, drm_metadata: &str) -> Self {
        let parameters = EncryptionParameters {
            encryption: EncryptionInformation {
                algorithm: ALGORITHM.into(),
                key_length: BLOCK_LEN,
            },
            key: KeyInformation {
                policy_server: None,
                flash_access: Some(FlashAccess {
                    metadata: drm_metadata.into(),
                }),
            },
        };
        let adobe = KeyManagement {
            header: DrmHeaderBox {
                parameters,
                signature: None,
            },
            access_units: AccessUnitFormat {
                selective_encryption: 0x80,
                iv_length: BLOCK_LEN,
            },
        };
        Self {
            original: OriginalFormat { format },
            scheme: Some(SchemeType {
                scheme_type: KeyManagement::KIND,
                scheme_version: 1,
            }),
            information: Some(SchemeInformation { adobe: Some(adobe) }),
        }
    }

    /// Tells whether samples are encrypted as Annex D describes, and not by another scheme.
    pub fn is_standard(&self) -> bool {
        let adobe = self
            .information
            .as_ref()
            .and_then(|information| information.adobe.as_ref());
        adobe.is_some_and(|adobe| {
            let encryption = &adobe.header.parameters.encryption;
            encryption.algorithm == ALGORITHM
                && [encryption.key_length, adobe.access_units.iv_length] == [BLOCK_LEN; 2]
        })
    }
}
