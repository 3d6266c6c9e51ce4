// SPDX-License-Identifier: MPL-2.0

//! The `hds-download` example.

use std::process::Command;

use crate::common::origin::Origin;
use crate::common::{self, Scratch, ffmpeg, flv};
use crate::site::*;

/// Runs the example, and gives whether it succeeded and what it printed.
fn hds_download(origin: &Origin, output: &str, options: &str) -> (bool, String) {
    let mut command = Command::new(common::example("hds-download"));
    command
        .arg(format!("{}{MANIFEST}", origin.url))
        .arg(output)
        .args(options.split_whitespace());
    let result = command.output().unwrap();
    (
        result.status.success(),
        String::from_utf8(result.stderr).unwrap(),
    )
}

#[test]
fn it_downloads_a_language_with_a_progress_bar() {
    let origin = Origin::serving(dubbed());
    let scratch = Scratch::new();
    let path = scratch.path("out.flv");
    let (is_ok, printed) = hds_download(&origin, &path, "--language de");
    assert!(is_ok && printed.contains("100%"), "{printed}");
    let german = [
        flv::only(flv::VIDEO, &flv::small()),
        flv::only(flv::AUDIO, &flv::large()),
    ]
    .concat();
    assert_same_frames(&flv::read(&std::fs::read(path).unwrap()), &german);
}

#[test]
fn cue_points_reach_the_f4v_file() {
    let cue = flv::cue_point("goal", 3000);
    let tags = flv::merged(&flv::small(), std::slice::from_ref(&cue));
    let scratch = Scratch::new();
    let path = scratch.path("out.f4v");
    let (is_ok, printed) = hds_download(&Origin::serving(recorded(&tags, "")), &path, "");
    assert!(is_ok, "{printed}");
    let data = std::fs::read(path).unwrap();
    assert!(
        data.windows(cue.body.len())
            .any(|window| window == cue.body)
    );
}

#[test]
fn adjoining_ranges_hold_every_frame_exactly_once() {
    let origin = Origin::serving(recorded(&flv::small(), ""));
    let scratch = Scratch::new();
    let ranges = [
        "--to 3.3",
        "--from 3.3 --to 6",
        "--from 6 --to 6.1",
        "--from 6.1 --to 6.2",
        "--from 6.2 --to 11",
        "--from 11",
    ];
    let parts = |extension: &str| -> Vec<String> {
        let download = |(number, range): (usize, &&str)| {
            let path = scratch.path(&format!("{number}.{extension}"));
            let (is_ok, printed) = hds_download(&origin, &path, range);
            assert!(is_ok, "{printed}");
            std::fs::exists(&path).unwrap().then_some(path)
        };
        ranges.iter().enumerate().filter_map(download).collect()
    };
    let tags: Vec<_> = parts("flv")
        .iter()
        .map(|path| flv::read(&std::fs::read(path).unwrap()))
        .collect();
    assert_eq!(tags.len(), 4);
    assert_same_frames(&tags.concat(), &flv::small());

    let files = parts("f4v");
    files
        .iter()
        .for_each(|path| ffmpeg::assert_decodes_cleanly(path));
    for (stream, kind) in [("v:0", flv::VIDEO), ("a:0", flv::AUDIO)] {
        let sizes = files
            .iter()
            .flat_map(|path| ffmpeg::packets(path, stream))
            .map(|packet| packet.size);
        let frames = flv::only(kind, &flv::frames(&flv::small()));
        assert!(
            sizes.eq(frames.iter().map(|tag| tag.payload().len())),
            "{stream}"
        );
    }
}

#[test]
fn it_fails_on_any_loss_but_not_on_a_repair() {
    let scratch = Scratch::new();
    let path = scratch.path("out.flv");
    let mut files = recorded(&flv::small(), "<id>a & b</id>");
    let (is_ok, printed) = hds_download(&Origin::serving(files.clone()), &path, "");
    assert!(is_ok && printed.contains("ampersand"), "{printed}");
    assert!(!hds_download(&Origin::serving(files.clone()), &path, "--language sv").0);

    files.remove("/clipSeg1-Frag3");
    for options in ["", "--skip-missing"] {
        let (is_ok, printed) = hds_download(&Origin::serving(files.clone()), &path, options);
        assert!(!is_ok && printed.contains("Frag3"), "{printed}");
    }
}
