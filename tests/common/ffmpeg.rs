// SPDX-License-Identifier: MPL-2.0

//! Runs FFmpeg to make inputs and to check outputs.

use std::process::Command;

/// Runs `ffmpeg` with arguments split at whitespace, and returns its standard output. Any
/// error message fails the test.
pub fn run(arguments: &str) -> Vec<u8> {
    tool("ffmpeg", &format!("-nostdin -y {arguments}"))
}

fn tool(program: &str, arguments: &str) -> Vec<u8> {
    let output = Command::new(program)
        .args(["-v", "error"])
        .args(arguments.split_whitespace())
        .output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && complaint.is_empty(),
        "{program} {arguments}: {complaint}"
    );
    output.stdout
}

/// Encodes a test picture at 25 frames a second and a tone as FLV, with these output options.
pub fn encode(seconds: u32, size: &str, options: &str) -> Vec<u8> {
    run(&format!(
        "-f lavfi -i testsrc2=s={size}:r=25:d={seconds} -f lavfi -i sine=d={seconds} {options} -f flv -"
    ))
}

pub fn assert_decodes_cleanly(path: &str) {
    run(&format!("-i {path} -f null -"));
}

/// Returns what `ffprobe` reports with these options, such as `-show_streams`.
pub fn probe(path: &str, options: &str) -> serde_json::Value {
    serde_json::from_slice(&tool("ffprobe", &format!("-of json {options} {path}"))).unwrap()
}

#[derive(Debug, Clone, PartialEq)]
pub struct Packet {
    pub size: usize,
    /// In milliseconds.
    pub pts: f64,
    pub keyframe: bool,
}

/// Lists the packets of a stream such as `v:0` or `a:0`.
pub fn packets(path: &str, stream: &str) -> Vec<Packet> {
    let report = probe(
        path,
        &format!("-select_streams {stream} -show_entries packet=size,pts_time,flags"),
    );
    let packet = |packet: &serde_json::Value| {
        let field = |name: &str| packet[name].as_str().unwrap();
        Packet {
            size: field("size").parse().unwrap(),
            pts: field("pts_time").parse::<f64>().unwrap() * 1000.0,
            keyframe: field("flags").starts_with('K'),
        }
    };
    report["packets"]
        .as_array()
        .into_iter()
        .flatten()
        .map(packet)
        .collect()
}
