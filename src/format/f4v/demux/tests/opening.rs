// SPDX-License-Identifier: MPL-2.0

//! Which files the demuxer takes, and why it refuses the others.

use super::*;

#[test]
fn what_is_not_a_whole_movie_fails_with_the_reason() {
    let failure = |file: &[u8]| local(file).play(usize::MAX).1.unwrap().to_string();
    assert!(failure(b"").contains("empty"));
    assert!(failure(b"FLV\x01\x05\0\0\0\x09\0\0\0\0").contains("flvdemux2"));
    assert!(failure(&edited_file(&[])[..100]).contains("no 'moov'"));
    assert!(failure(&fragment(&[(1, vec![vec![7; 40]])])).contains("no FLV tags"));
}

#[test]
fn a_missing_key_and_a_wrong_one_are_told_apart() {
    for mode in 0..MODES.len() {
        let file = muxed_file(mode, true, 500);
        let failure = |key| {
            MemoryDriver::new(&file, key, InputAccess::Local, 4096)
                .play(usize::MAX)
                .1
        };
        assert!(matches!(failure(None), Some(F4vFailure::NoKey(_))));
        assert!(matches!(
            failure(Some(&"7".repeat(32))),
            Some(F4vFailure::WrongKey(_))
        ));
    }
}

#[test]
fn only_encrypted_files_and_hds_fragments_need_this_demuxer() {
    let needs = |file: &[u8]| {
        needs_f4v_demuxer(&mut |offset, len| {
            Some(file.get(offset as usize..)?.get(..len)?.to_vec())
        })
    };
    for mode in 0..MODES.len() {
        assert!(needs(&muxed_file(mode, true, 100)) && !needs(&muxed_file(mode, false, 100)));
    }
    let fragment = hinted_fragment(0, 0);
    assert!(needs(&fragment) && !needs(&fragment[..offsets_of(&fragment, b"moof")[0]]));
    let mut foreign = muxed_file(0, true, 100);
    foreign[8..12].copy_from_slice(b"isom");
    assert!(needs(&foreign));
    for at in offsets_of(&foreign, b"adkm") {
        foreign[at + 4..at + 8].copy_from_slice(b"cenc");
    }
    assert!(!needs(&foreign));
    assert!(
        local(&foreign)
            .play(usize::MAX)
            .1
            .unwrap()
            .to_string()
            .contains("'cenc'")
    );
}
