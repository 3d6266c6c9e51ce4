// SPDX-License-Identifier: MPL-2.0

//! The commands in the manual, run as they are written.

use std::os::unix::fs::symlink;
use std::path::Path;

use super::*;
use crate::common::origin::{Files, Origin};

/// Runs each shell block of a page in a folder with the files that the manual speaks of.
fn run_page(page: &str, input: &[u8]) -> Result<Scratch, String> {
    let scratch = Scratch::new();
    let project = Path::new(env!("CARGO_MANIFEST_DIR"));
    let built = Path::new(env!("CARGO_BIN_EXE_flashmedia"))
        .parent()
        .unwrap();
    for folder in ["archive", "plugin", "target"] {
        std::fs::create_dir(scratch.path(folder)).unwrap();
    }
    symlink(project.join("examples"), scratch.path("examples")).unwrap();
    symlink(built, scratch.path("target/release")).unwrap();
    symlink(
        built.join("deps/libgstflashmedia.so"),
        scratch.path("plugin/libgstflashmedia.so"),
    )
    .unwrap();
    scratch.save("in.flv", input);
    scratch.save("broken.flv", damaged(&flv::small()));
    for name in ["archive/1.flv", "archive/2.flv"] {
        scratch.save(name, flv::file(&flv::small()));
    }
    flashmedia(&scratch, "convert archive/1.flv -o served/index.f4m", 0);
    let entries = std::fs::read_dir(scratch.path("served")).unwrap().flatten();
    let mut files: Files = entries
        .map(|entry| {
            (
                format!("/{}", entry.file_name().display()),
                std::fs::read(entry.path()).unwrap(),
            )
        })
        .collect();
    files.extend(["/live.flv", "/in.flv"].map(|name| (name.into(), flv::file(&flv::small()))));
    let origin = Origin::serving(files);

    let text = std::fs::read_to_string(project.join("docs").join(page)).unwrap();
    for block in text.split("```sh\n").skip(1) {
        let script = block
            .split("```")
            .next()
            .unwrap()
            .replace("http://localhost:8000", &origin.url);
        let output = Command::new("sh")
            .args(["-ec", &script])
            .current_dir(scratch.dir())
            .stdin(Stdio::null())
            .env(
                "PATH",
                format!("{}:{}", built.display(), std::env::var("PATH").unwrap()),
            )
            .env("GST_PLUGIN_PATH", scratch.path("plugin"))
            .env("GST_REGISTRY", scratch.path("registry"))
            .env("PARALLEL_HOME", scratch.dir())
            .env("no_proxy", "127.0.0.1")
            .output()
            .unwrap();
        if !output.status.success() {
            return Err(format!(
                "{script}{}",
                String::from_utf8_lossy(&output.stderr)
            ));
        }
    }
    Ok(scratch)
}

#[test]
fn the_recipes_give_whole_files() {
    let tags = flv::small();
    let scratch = run_page("recipes.md", &flv::file(&tags)).unwrap();
    for name in [
        "mp4/2.mp4",
        "repaired.flv",
        "tidy.mp4",
        "live-000.mp4",
        "download.mp4",
        "private.mp4",
        "from-rust.mp4",
        "from-python.mp4",
        "from-c.mp4",
    ] {
        assert_hold(&scratch, &[name], &tags);
    }
    assert_hold(&scratch, &["joined.mp4"], &flv::looped(&tags, 2));
    assert_eq!(
        ffmpeg::packets(&scratch.path("excerpt.mp4"), "v").len(),
        150
    );
    assert_eq!(
        report(&scratch, "check site/index.f4m", 0)["tracks"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
}

#[test]
fn the_pages_of_the_converters_and_on_troubleshooting_run() {
    let tags = flv::small();
    for (page, output) in [
        ("flashconvertbin.md", "out.flv"),
        ("flvlivesrc.md", "recording.mp4"),
        ("troubleshooting.md", "logged.mp4"),
    ] {
        assert_hold(
            &run_page(page, &flv::file(&tags)).unwrap(),
            &[output],
            &tags,
        );
    }
    let scratch = run_page("flashconvertsink.md", &flv::file(&tags)).unwrap();
    assert_hold(
        &scratch,
        &["part-00.mp4", "part-01.mp4", "part-02.mp4"],
        &tags,
    );
}

#[test]
fn a_farm_transcodes_every_picture_once_and_fails_on_any_loss() {
    // A live recording that starts late, and restarts its clock.
    let clip = flv::read(&ffmpeg::encode(
        65,
        "32x32",
        "-c:v flv -g 70 -c:a nellymoser -ar 8000",
    ));
    let tags = [flv::shift(&clip, 5_001_000), clip].concat();
    let scratch = run_page("farms.md", &flv::file(&tags)).unwrap();
    let output = scratch.path("whole.mp4");
    assert_eq!(ffmpeg::packets(&output, "v").len(), 2 * 65 * 25);
    for stream in ["v", "a"] {
        let end = ffmpeg::packets(&output, stream).last().unwrap().pts;
        assert!((end - 130_000.0).abs() < 300.0, "{stream}: {end}");
    }
    assert_eq!(
        std::fs::read_to_string(scratch.path("report.jsonl"))
            .unwrap()
            .matches(r#""status":"ok""#)
            .count(),
        2
    );
    assert!(run_page("farms.md", &damaged(&flv::small())).is_err());
}
