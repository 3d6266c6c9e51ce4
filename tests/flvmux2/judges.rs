// SPDX-License-Identifier: MPL-2.0

//! Other programs that read what the element writes. `scripts/setup test` installs them.

use std::process::Command;

use serde_json::Value;

use super::common::project_path;

/// Gives the streams that FFmpeg 8 reads, as `read_back.py` describes them. Any error fails the
/// test. Streams of the `undecodable` codecs are only demuxed.
#[track_caller]
pub fn ffmpeg_8(path: &str, undecodable: &[&str]) -> Vec<Value> {
    let output = Command::new(project_path("target/venv/bin/python"))
        .arg(project_path("tests/flvmux2/read_back.py"))
        .arg(path)
        .args(undecodable)
        .output()
        .expect("run `scripts/setup test` to install PyAV");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(
        report["version"].as_str().unwrap().starts_with("8."),
        "{}",
        report["version"]
    );
    if undecodable.is_empty() {
        assert_eq!(report["errors"], Value::Array(vec![]));
    }
    report["streams"].as_array().unwrap().clone()
}

/// Fails the test if `flvmeta --check` finds an error.
#[track_caller]
pub fn assert_flvmeta_finds_no_error(path: &str) {
    let output = Command::new("flvmeta")
        .args(["--check", "--level=error", path])
        .output()
        .expect("run `scripts/setup test` to install flvmeta");
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && report.starts_with("0 error(s)"),
        "{report}"
    );
}

/// Gives `onMetaData` as flvmeta reads it.
pub fn metadata(path: &str) -> Value {
    let output = Command::new("flvmeta")
        .args(["--dump", "--json", path])
        .output()
        .unwrap();
    serde_json::from_slice(&output.stdout).unwrap()
}
