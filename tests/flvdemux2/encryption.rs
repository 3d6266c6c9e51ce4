// SPDX-License-Identifier: MPL-2.0

//! Annex F, on files that OpenSSL encrypts.

use std::process::Command;

use crate::common::Scratch;
use crate::common::flv::{self, Tag, amf};
use crate::harness::{demux, demux_with};

const KEY: &str = "000102030405060708090a0b0c0d0e0f";

fn encrypt(iv: [u8; 16], plain: &[u8]) -> Vec<u8> {
    let scratch = Scratch::new();
    let iv = format!("{:032x}", u128::from_be_bytes(iv));
    let arguments = [
        "enc",
        "-aes-128-cbc",
        "-K",
        KEY,
        "-iv",
        &iv,
        "-in",
        &scratch.save("plain", plain),
    ];
    Command::new("openssl")
        .args(arguments)
        .output()
        .unwrap()
        .stdout
}

fn clip() -> Vec<Tag> {
    flv::small()[..24].to_vec()
}

/// Version 1 encrypts everything, and version 2 every third tag.
fn encrypted(version: u8) -> Vec<Tag> {
    let protect = |(number, tag): (usize, &Tag)| {
        let iv = [number as u8; 16];
        let payload = tag.payload();
        let filtered = match (version, number % 3) {
            (1, _) => [b"\x01Encryption\0\0\0\x10", &iv[..], &encrypt(iv, payload)].concat(),
            (_, 0) => [b"\x01SE\0\0\0\x11\x80", &iv[..], &encrypt(iv, payload)].concat(),
            _ => [b"\x01SE\0\0\0\x01\0", payload].concat(),
        };
        Tag::new(
            tag.kind | 0x20,
            tag.time,
            [&tag.body[..tag.body.len() - payload.len()], &filtered].concat(),
        )
    };
    clip().iter().enumerate().map(protect).collect()
}

#[test]
fn both_versions_decrypt() {
    for version in [1, 2] {
        demux_with(
            &flv::file(&encrypted(version)),
            &format!("decryption-key={KEY}"),
        )
        .assert_frames(&clip());
    }
}

#[test]
fn each_fault_with_the_key_has_its_own_error_which_does_not_show_it() {
    let data = flv::file(&encrypted(2));
    assert!(
        demux(&data)
            .outcome
            .error
            .unwrap()
            .contains("no decryption key is set")
    );
    for (key, words) in [
        (KEY.replace('0', "7"), "key is wrong"),
        (KEY[2..].to_owned(), "32 hexadecimal digits"),
    ] {
        let error = demux_with(&data, &format!("decryption-key={key}"))
            .outcome
            .error
            .unwrap();
        assert!(error.contains(words) && !error.contains(&key), "{error}");
    }
}

#[test]
fn a_damaged_tag_does_not_discredit_the_key() {
    let mut tags = encrypted(1);
    let mut wanted = clip();
    *tags[12].body.last_mut().unwrap() ^= 1;
    wanted.remove(12);
    let demuxed = demux_with(&flv::file(&tags), &format!("decryption-key={KEY}"));
    assert!(demuxed.assert_frames(&wanted).outcome.warnings[0].contains("does not decrypt"));
}

#[test]
fn another_cipher_is_refused() {
    let params = amf::object(&[(
        "Params",
        amf::object(&[("EncryptionAlgorithm", amf::string("ROT13"))]),
    )]);
    let header = flv::script("|AdditionalHeader", 0, &[("Encryption", params)]);
    assert!(
        demux(&flv::file(&[vec![header], clip()].concat()))
            .outcome
            .error
            .unwrap()
            .contains("ROT13")
    );
}
