// SPDX-License-Identifier: MPL-2.0

//! Exit statuses, reports, and what is left on the disk.

use std::os::unix::ffi::OsStrExt;

use super::*;
use crate::common::origin::{Delivery, Origin, Reply};
use crate::common::pipeline::wait_until;

#[test]
fn every_format_converts_to_the_next_with_its_cue_points() {
    let scratch = Scratch::new();
    let caption = flv::script("onTextData", 1000, &[("text", flv::amf::string("Hello"))]);
    scratch.save(
        "in.flv",
        flv::file(&flv::merged(
            &[caption, flv::cue_point("Second act", 4000)],
            &flv::small(),
        )),
    );
    for pair in [
        "in.flv",
        "a.f4v",
        "site/index.f4m",
        "b.flv",
        "c.mp4",
        "d.flv",
    ]
    .windows(2)
    {
        let text = flashmedia(&scratch, &format!("convert {} -o {}", pair[0], pair[1]), 0);
        assert!(text.contains("H.264, 300 frames, copied"), "{text}");
    }
    assert_hold(&scratch, &["c.mp4"], &flv::small());
    let chapters = ffmpeg::probe(&scratch.path("c.mp4"), "-show_chapters");
    assert_eq!(chapters["chapters"][0]["tags"]["title"], "Second act");
    let tags = flv::read(&std::fs::read(scratch.path("d.flv")).unwrap());
    for word in ["Hello", "onCuePoint"] {
        let has_word = |tag: &&Tag| {
            tag.kind == flv::SCRIPT && String::from_utf8_lossy(&tag.body).contains(word)
        };
        assert_eq!(tags.iter().filter(has_word).count(), 1, "{word}");
    }
}

#[test]
fn damage_is_status_3_with_its_place() {
    let scratch = Scratch::new();
    scratch.save("in.flv", damaged(&flv::small()));
    for arguments in ["check in.flv", "convert in.flv -o out.mp4"] {
        let report = report(&scratch, arguments, 3);
        assert_eq!(report["status"], "damaged");
        assert_eq!(report["problems"][0]["kind"], "garbage");
        assert_eq!(
            report["problems"][0]["offset"],
            flv::file(&flv::small()[..400]).len()
        );
        let video = report["tracks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|track| track["kind"] == "video");
        assert_eq!(video.unwrap()["frames"], 300);
    }
    assert_eq!(listing(&scratch), ["in.flv", "out.mp4"]);
    assert_hold(&scratch, &["out.mp4"], &flv::small());
}

#[test]
fn a_failure_destroys_nothing_and_leaves_nothing() {
    let scratch = Scratch::new();
    scratch.save("in.flv", flv::file(&flv::small()));
    scratch.save("page.flv", "<html>Gone</html>");
    scratch.save("out.mp4", "precious");
    assert!(flashmedia(&scratch, "convert in.flv -o out.mp4", 1).contains("--overwrite"));
    assert!(
        flashmedia(&scratch, "convert page.flv -o out.mp4 --overwrite", 1).contains("web page")
    );
    assert!(flashmedia(&scratch, "convert none.flv -o new/out.mp4", 1).contains("No such file"));
    flashmedia(&scratch, "convert page.flv -o new/site/index.f4m", 1);
    flashmedia(&scratch, "convert in.flv -o ./in.flv --overwrite", 2);
    // A limit on the size of files stands in for a full disk.
    let script = r#"ulimit -f 20; exec "$0" convert in.flv -o out.mp4 --overwrite"#;
    finish(
        Command::new("sh")
            .args(["-c", script, env!("CARGO_BIN_EXE_flashmedia")])
            .current_dir(scratch.dir()),
        1,
    );
    assert_eq!(listing(&scratch), ["in.flv", "out.mp4", "page.flv"]);
    assert_eq!(std::fs::read(scratch.path("out.mp4")).unwrap(), b"precious");
}

#[test]
fn ctrl_c_leaves_nothing() {
    let scratch = Scratch::new();
    let origin = Origin::new(|_| Reply::ok(flv::file(&flv::small())).delivered(Delivery::Stalled));
    let url = format!("{}/in.flv?token=secret", origin.url);
    let child = command(&scratch, ["convert", &url, "-o", "out.flv"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    wait_until(|| origin.count("in.flv") > 0);
    assert!(
        Command::new("kill")
            .args(["-INT", &child.id().to_string()])
            .status()
            .unwrap()
            .success()
    );
    let output = child.wait_with_output().unwrap();
    let text = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(1) && text.contains("Interrupted") && !text.contains("secret"),
        "{text}"
    );
    assert_eq!(listing(&scratch), [""; 0]);
}

#[test]
fn a_batch_goes_on_past_a_failure_and_takes_any_name() {
    let scratch = Scratch::new();
    let names = [
        &b"a.b.flv"[..],
        b"page.flv",
        b"it's ! 100%d \x1b[2J.FLV",
        b"caf\xe9.flv",
    ]
    .map(OsStr::from_bytes);
    for name in names {
        let data = if name == "page.flv" {
            b"<html>".to_vec()
        } else {
            flv::file(&flv::small())
        };
        std::fs::write(scratch.dir().join(name), data).unwrap();
    }
    let folder = OsStr::from_bytes(b"d\xe9j\xe0");
    let text = finish(
        command(&scratch, ["convert", "--output-dir"])
            .arg(folder)
            .args(names),
        1,
    );
    assert!(
        text.ends_with("4 inputs: 3 whole, 0 with lost media, 1 failed\n")
            && !text.contains('\x1b'),
        "{text}"
    );
    let mut written: Vec<_> = std::fs::read_dir(scratch.dir().join(folder))
        .unwrap()
        .map(|entry| entry.unwrap().file_name())
        .collect();
    written.sort();
    assert_eq!(
        written,
        [&b"a.b.mp4"[..], b"caf\xe9.mp4", b"it's ! 100%d \x1b[2J.mp4"].map(OsStr::from_bytes)
    );
}

#[test]
fn two_inputs_with_one_output_are_refused_before_anything_is_written() {
    let scratch = Scratch::new();
    for name in ["a.flv", "b.flv", "b.f4v"] {
        scratch.save(name, flv::file(&flv::small()));
    }
    assert!(
        flashmedia(&scratch, "convert a.flv b.flv b.f4v --output-dir out", 2).contains("out/b.mp4")
    );
    assert_eq!(listing(&scratch).len(), 3);
}

#[test]
fn input_comes_from_a_pipe_or_a_url_even_with_moov_last() {
    let scratch = Scratch::new();
    let input = scratch.save("in.flv", flv::file(&flv::small()));
    finish(
        command(&scratch, ["convert", "-", "-o", "piped.mp4"])
            .stdin(std::fs::File::open(&input).unwrap()),
        0,
    );
    assert_hold(&scratch, &["piped.mp4"], &flv::small());

    ffmpeg::run(&format!("-i {input} -c copy {}", scratch.path("last.mp4")));
    flashmedia(&scratch, "convert in.flv -o site/index.f4m", 0);
    let read = |path: std::path::PathBuf| {
        (
            format!("/{}", path.file_name().unwrap().display()),
            std::fs::read(&path).unwrap(),
        )
    };
    let mut files: crate::common::origin::Files = std::fs::read_dir(scratch.path("site"))
        .unwrap()
        .map(|entry| read(entry.unwrap().path()))
        .collect();
    files.extend([
        read(scratch.path("last.mp4").into()),
        ("/play".into(), files["/index.f4m"].clone()),
    ]);
    let origin = Origin::serving(files);
    for name in ["last.mp4", "index.f4m", "play"] {
        flashmedia(
            &scratch,
            &format!("convert {}/{name} -o out.f4v --overwrite", origin.url),
            0,
        );
        assert_hold(&scratch, &["out.f4v"], &flv::small());
    }
}

#[test]
fn a_terminal_gets_a_bar() {
    let scratch = Scratch::new();
    scratch.save("in.flv", ffmpeg::encode(20, "320x240", "-c:v flv -an"));
    let line = format!(
        "stty cols 80; '{}' convert in.flv -o out.mp4",
        env!("CARGO_BIN_EXE_flashmedia")
    );
    let mut script = Command::new("script");
    script
        .args(["-qec", &line, "/dev/null"])
        .current_dir(scratch.dir())
        .env("TERM", "xterm")
        .stdin(Stdio::null());
    let text = finish(&mut script, 0);
    assert!(
        text.contains("% ") && text.contains("500 frames, transcoded to H.264"),
        "{text}"
    );
}

#[test]
fn inspect_completions_and_man_pages_are_printed() {
    let scratch = Scratch::new();
    scratch.save("in.flv", flv::file(&flv::small()));
    assert!(report(&scratch, "inspect in.flv", 0).is_object());
    assert!(flashmedia(&scratch, "completions bash", 0).contains("--output-dir"));
    flashmedia(&scratch, "manual .", 0);
    assert!(
        std::fs::read_to_string(scratch.path("flashmedia-convert.1"))
            .unwrap()
            .contains("overwrite")
    );
}
