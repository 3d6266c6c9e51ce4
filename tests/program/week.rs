// SPDX-License-Identifier: MPL-2.0

//! A recording of a week, from a server that sends as fast as the program reads.

#![cfg(target_os = "linux")]

use std::io::{Read, Write};
use std::net::TcpListener;
use std::ops::Range;

use super::*;
use crate::common::pipeline::wait_until;

/// The time from frame to frame, in ms. Real rates would take minutes to test.
const STEP: i64 = 10_000;
const FRAMES_A_DAY: i64 = 24 * 3_600_000 / STEP;
const FRAME_LEN: usize = 200;

/// Makes a keyframe and an audio frame for each number, no two of them alike.
fn frames(numbers: Range<i64>) -> Vec<u8> {
    let tags = numbers.flat_map(|number| {
        let content = format!("{number:FRAME_LEN$}");
        let unit_len = (FRAME_LEN as u32 + 2).to_be_bytes();
        let video = [
            b"\x17\x01\0\0\0",
            &unit_len[..],
            b"\x65\x88",
            content.as_bytes(),
        ];
        [
            Tag::new(VIDEO, number * STEP, video.concat()),
            Tag::new(
                AUDIO,
                number * STEP,
                [b"\xaf\x01", content.as_bytes()].concat(),
            ),
        ]
    });
    flv::body(&Vec::from_iter(tags))
}

fn peak_memory_in_kb(process: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM"));
    line.unwrap()
        .split_whitespace()
        .nth(1)
        .unwrap()
        .parse()
        .unwrap()
}

/// Records a week, checks that the last five days take no more memory than the first two, and
/// returns the number of files.
fn record_a_week(options: &str) -> usize {
    let scratch = Scratch::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let arguments = format!("record http://{address}/live.flv --wait 30 --json {options}");
    let child = command(&scratch, arguments.split(' '))
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (mut client, _) = listener.accept().unwrap();
    assert!(client.read(&mut [0; 8192]).unwrap() > 0);
    let head = flv::file(&flv::configs(&flv::small()));
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
    client.write_all(&head).unwrap();

    let [early, late] = [0..2, 2..7].map(|days| {
        let end = days.end * FRAMES_A_DAY;
        client
            .write_all(&frames(days.start * FRAMES_A_DAY..end))
            .unwrap();
        let late_frame = format!("{:FRAME_LEN$}", end - 10);
        wait_until(|| {
            let newest = listing(&scratch).pop();
            let data = newest.and_then(|name| std::fs::read(scratch.path(&name)).ok());
            memchr::memmem::rfind(&data.unwrap_or_default(), late_frame.as_bytes()).is_some()
        });
        peak_memory_in_kb(child.id())
    });
    assert!(late < early + 3000, "{early} kB, and then {late} kB");

    let interrupt = Command::new("kill")
        .args(["-INT", &child.id().to_string()])
        .status();
    assert!(interrupt.unwrap().success());
    let output = child.wait_with_output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["status"], "ok");
    assert_eq!(report["tracks"][0]["frames"], 7 * FRAMES_A_DAY);
    listing(&scratch).len()
}

#[test]
fn memory_stays_flat_in_flv() {
    assert_eq!(record_a_week("-o out.flv"), 1);
}

#[test]
fn memory_stays_flat_in_hourly_mp4() {
    assert_eq!(record_a_week("-o %03d.mp4 --split-every 3600"), 7 * 24);
}
