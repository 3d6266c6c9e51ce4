// SPDX-License-Identifier: MPL-2.0

//! The `hds-download` example.

use std::process::Command;

use crate::common::origin::Origin;
use crate::common::{self, Scratch, ffmpeg, flv};
use crate::site::*;

/// Whether it succeeded, and what it printed.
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
    let (origin, scratch) = (Origin::serving(dubbed()), Scratch::new());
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
#[ignore = "f4vmux does not yet hide reference frames that are shown after the segment stops"]
fn adjoining_ranges_show_every_picture_exactly_once() {
    let (origin, scratch) = (Origin::serving(recorded(&flv::small(), "")), Scratch::new());
    let pictures = |path: &str| -> Vec<String> {
        let sums = String::from_utf8(ffmpeg::run(&format!(
            "-i {path} -an -fps_mode passthrough -f framemd5 -"
        )))
        .unwrap();
        sums.lines()
            .filter(|line| !line.starts_with('#'))
            .map(|line| line.rsplit(' ').next().unwrap().to_owned())
            .collect()
    };
    let mut shown = Vec::new();
    for range in [
        "--to 3.3",
        "--from 3.3 --to 6",
        "--from 6 --to 8.08",
        "--from 8.08",
    ] {
        let path = scratch.path("part.f4v");
        let (is_ok, printed) = hds_download(&origin, &path, range);
        assert!(is_ok, "{printed}");
        shown.extend(pictures(&path));
    }
    let whole = pictures(&scratch.save("whole.flv", flv::file(&flv::small())));
    assert_eq!(shown.len(), whole.len());
    assert!(shown == whole);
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
