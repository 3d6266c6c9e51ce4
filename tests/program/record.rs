// SPDX-License-Identifier: MPL-2.0

//! Recording from servers that drop connections, repeat themselves and go silent.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use super::*;
use crate::common::nginx::Nginx;
use crate::common::pipeline::wait_until;

/// Sends each body to one connection and then closes it, or with `stays` keeps it open. Once the
/// bodies have run out it answers 404.
struct LiveServer {
    url: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl LiveServer {
    fn new(bodies: Vec<Vec<u8>>, stays: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/live/room.flv", listener.local_addr().unwrap());
        let requests = Arc::<Mutex<Vec<String>>>::default();
        let seen = requests.clone();
        std::thread::spawn(move || {
            let mut bodies = bodies.into_iter();
            let mut open = Vec::new();
            for mut peer in listener.incoming().flatten() {
                let mut request = [0; 8192];
                let len = peer.read(&mut request).unwrap_or(0);
                seen.lock()
                    .unwrap()
                    .push(String::from_utf8_lossy(&request[..len]).into());
                let _ = match bodies.next() {
                    Some(body) => peer.write_all(
                        &[b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n", &body[..]].concat(),
                    ),
                    None => peer.write_all(
                        b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\nConnection: close\r\n\r\n",
                    ),
                };
                open.extend(stays.then_some(peer));
            }
        });
        Self { url, requests }
    }

    fn sending(connections: &[Vec<Tag>]) -> Self {
        Self::new(
            connections.iter().map(|tags| flv::file(tags)).collect(),
            false,
        )
    }
}

#[test]
fn reconnections_leave_no_trace() {
    let scratch = Scratch::new();
    let tags = flv::small();
    let first = flv::file(&until(5300, &tags));
    let bodies = vec![
        first[..first.len() - 7].to_vec(),
        b"<html>Offline</html>".to_vec(),
        flv::file(&until(9100, &since(4000, &tags))),
        flv::file(&flv::shift(&since(6000, &tags), -6000)),
    ];
    let server = LiveServer::new(bodies, false);
    let mut command = command(
        &scratch,
        ["record", &server.url, "-o", "100%d.mp4", "--wait", "3"],
    );
    finish(
        command.args(["-H", "Referer: http://localhost/", "-H", "User-Agent: Mine"]),
        0,
    );
    assert_hold(&scratch, &["100%d.mp4"], &tags);
    let last = ffmpeg::packets(&scratch.path("100%d.mp4"), "v")
        .pop()
        .unwrap();
    assert!((last.pts - 11_950.0).abs() < 150.0, "{last:?}");
    for request in server.requests.lock().unwrap().iter() {
        assert!(
            request.contains("Referer: http://localhost/\r\n")
                && request.matches("User-Agent").count() == 1
                && request.contains(": Mine"),
            "{request}"
        );
    }
}

#[test]
fn an_outage_is_a_loss() {
    let scratch = Scratch::new();
    let parts = [until(3000, &flv::small()), since(8000, &flv::small())];
    let text = flashmedia(
        &scratch,
        &format!(
            "record {} -o out.flv --wait 2",
            LiveServer::sending(&parts).url
        ),
        3,
    );
    assert!(text.contains("5.0 s are missing"), "{text}");
    assert_hold(&scratch, &["out.flv"], &parts.concat());
}

#[test]
fn a_server_with_nothing_is_an_error_and_a_proxy_is_used() {
    let scratch = Scratch::new();
    let server = LiveServer::sending(&[]);
    let proxy = server.url.trim_end_matches("/live/room.flv");
    let text = flashmedia(
        &scratch,
        &format!(
            "record http://user:secret@127.0.0.1:9/a.flv?token=secret -o out.mp4 --wait 1 --proxy {proxy}"
        ),
        1,
    );
    assert!(
        text.contains("Not Found") && !text.contains("secret"),
        "{text}"
    );
    assert!(server.requests.lock().unwrap()[0].contains("127.0.0.1:9/a.flv"));
    assert_eq!(listing(&scratch), [""; 0]);
}

#[test]
fn the_file_plays_after_any_signal() {
    for (signal, name) in [
        ("-INT", "out.mp4"),
        ("-TERM", "out.flv"),
        ("-KILL", "out.mp4"),
        ("-KILL", "out.flv"),
        ("-KILL", "out.f4v"),
    ] {
        let scratch = Scratch::new();
        let data = flv::file(&flv::small());
        let server = LiveServer::new(vec![data.clone()], true);
        let mut child = command(&scratch, ["record", &server.url, "-o", name])
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let path = scratch.path(name);
        let pictures = || {
            let probed = Command::new("ffprobe")
                .args([
                    "-v",
                    "quiet",
                    "-select_streams",
                    "v",
                    "-show_entries",
                    "packet=size",
                    "-of",
                    "csv",
                    &path,
                ])
                .output();
            probed.unwrap().stdout.split(|&byte| byte == b'\n').count()
        };
        wait_until(|| pictures() > 250);
        assert!(
            Command::new("kill")
                .args([signal, &child.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(child.wait().unwrap().success(), signal != "-KILL");
        assert!(ffmpeg::packets(&path, "v").len() >= 250);
        ffmpeg::assert_decodes_cleanly(&path);
    }
}

#[test]
fn parts_hold_every_frame_once_and_take_free_names() {
    let scratch = Scratch::new();
    scratch.save("part-01.mp4", "precious");
    let tags = [until(6000, &flv::small()), since(6000, &flv::large())].concat();
    let url = LiveServer::sending(std::slice::from_ref(&tags)).url;
    flashmedia(
        &scratch,
        &format!("record {url} -o part-%02d.mp4 --wait 0 --split-every 4 --split-on-change"),
        0,
    );
    let names = ["part-00.mp4", "part-02.mp4", "part-03.mp4", "part-04.mp4"];
    assert_eq!(
        names.map(|name| ffmpeg::packets(&scratch.path(name), "v").len()),
        [100, 50, 100, 50]
    );
    assert_hold(&scratch, &names, &tags);
    assert_eq!(
        std::fs::read(scratch.path("part-01.mp4")).unwrap(),
        b"precious"
    );
}

#[test]
fn a_change_of_codec_starts_a_part_unasked() {
    let scratch = Scratch::new();
    let other = flv::read(&ffmpeg::encode(2, "64x48", "-c:v flv -c:a libmp3lame"));
    let url = LiveServer::sending(&[[flv::small(), flv::shift(&other, 12_100)].concat()]).url;
    flashmedia(&scratch, &format!("record {url} -o out.mp4 --wait 0"), 0);
    assert_eq!(listing(&scratch), ["out-2.mp4", "out.mp4"]);
    assert_hold(&scratch, &["out.mp4"], &flv::small());
    assert_eq!(codecs(&scratch.path("out-2.mp4")), ["h264", "mp3"]);
}

#[test]
fn hds_is_recorded_to_its_end_marker() {
    let scratch = Scratch::new();
    scratch.save("in.flv", flv::file(&flv::small()));
    flashmedia(&scratch, "convert in.flv -o site/index.f4m", 0);
    let entries = std::fs::read_dir(scratch.path("site")).unwrap().flatten();
    let files = entries.map(|entry| {
        (
            format!("/{}", entry.file_name().display()),
            std::fs::read(entry.path()).unwrap(),
        )
    });
    let origin = common::origin::Origin::serving(files.collect());
    flashmedia(
        &scratch,
        &format!("record {}/index.f4m -o out.f4v", origin.url),
        0,
    );
    assert_hold(&scratch, &["out.f4v"], &flv::small());
    assert_eq!(origin.count("index.f4m"), 1);
}

#[test]
fn rtmp_is_recorded_from_a_real_server() {
    let scratch = Scratch::new();
    let mut tags = flv::small();
    let input = scratch.save("in.flv", flv::file(&tags));
    let server = Nginx::start();
    let url = server.url();
    std::thread::scope(|scope| {
        scope.spawn(|| flashmedia(&scratch, &format!("record {url} -o out.mp4 --wait 8"), 0));
        wait_until(|| server.log().contains("play: name='show'"));
        ffmpeg::run(&format!("-readrate 6 -i {input} -c copy -f flv {url}"));
    });
    // rtmp2src can drop the last frame ahead of the end.
    let counts = ["v", "a"].map(|kind| ffmpeg::packets(&scratch.path("out.mp4"), kind).len());
    if counts[0] + counts[1] < flv::frames(&tags).len() {
        tags.pop();
    }
    assert_hold(&scratch, &["out.mp4"], &tags);
}
