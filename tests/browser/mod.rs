// SPDX-License-Identifier: MPL-2.0

//! Headless Chromium as a judge of files, on a loopback page. A test binary that has `common` gets
//! it with `#[path = "../browser/mod.rs"] mod browser;`. `CHROMIUM` names the program, if that is
//! not `chromium`.

#![allow(dead_code, reason = "each test binary uses a part")]

use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use serde_json::{Value, json};

use crate::common::Scratch;
use crate::common::origin::{Files, Origin, Reply};

/// How long one file may take before the browser counts as hung. It is no measure of speed.
const PATIENCE: Duration = Duration::from_secs(180);

/// A file to play to its end at four times its speed, and then to seek in.
#[derive(Debug, Clone)]
pub struct Job {
    pub path: String,
    /// In seconds.
    pub seek: f64,
    /// The MIME type with which to append the file through Media Source Extensions. Without one,
    /// the file is the source of a plain `<video>`.
    pub mime: Option<String>,
}

impl Job {
    pub fn plain(path: &str, seek: f64) -> Self {
        Self {
            path: path.into(),
            seek,
            mime: None,
        }
    }

    /// `codecs` lists the file's codecs as RFC 6381 names them, such as `avc1.64000a,mp4a.40.2`.
    pub fn media_source(path: &str, seek: f64, codecs: &str) -> Self {
        Self {
            mime: Some(format!("video/mp4; codecs=\"{codecs}\"")),
            ..Self::plain(path, seek)
        }
    }
}

/// What the browser made of a file. Times are in seconds.
#[derive(Debug, Clone)]
pub struct Playback {
    pub job: Job,
    pub duration: f64,
    /// Of the last picture, as it is shown.
    pub size: [u64; 2],
    /// What was decoded on the way to the end.
    pub pictures: u64,
    pub audio_bytes: u64,
    /// Through Media Source Extensions, the ranges in which all tracks have media.
    pub buffered: Vec<[f64; 2]>,
    /// The time of the picture shown after the seek, and its green from 0 to 255, if there is video.
    pub sought: Option<(f64, f64)>,
}

/// Ends the browser when dropped.
struct Browser(Child);

impl Browser {
    fn open(url: &str, profile: &Scratch) -> Self {
        let program = std::env::var("CHROMIUM").unwrap_or("chromium".into());
        let mut command = Command::new(&program);
        command.args([
            "--headless",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--mute-audio",
            "--autoplay-policy=no-user-gesture-required",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-quic",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]);
        // Chromium refuses to start its sandbox as root. The new folder is the current user's.
        if profile.dir().metadata().unwrap().uid() == 0 {
            command.arg("--no-sandbox");
        }
        let child = command
            .arg(format!("--user-data-dir={}", profile.path("profile")))
            .arg(url)
            .env("TMPDIR", profile.dir())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        Self(child.unwrap_or_else(|error| panic!("cannot run {program}: {error}")))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Plays the files one after another in one browser. Any error of the browser's fails the test.
#[track_caller]
pub fn play(jobs: &[Job]) -> Vec<Playback> {
    let mut files = Files::new();
    let mut list = Vec::new();
    for (number, job) in jobs.iter().enumerate() {
        let url = format!("/{number}");
        list.push(json!({"url": url, "seek": job.seek, "mime": job.mime}));
        files.insert(url, std::fs::read(&job.path).unwrap());
    }
    files.insert("/jobs".into(), Value::from(list).to_string().into());
    let (sender, reports) = mpsc::channel();
    let origin = Origin::new(move |request| match request.header("report") {
        Some(report) => {
            let _ = sender.send(serde_json::from_str::<Value>(report).unwrap());
            Reply::ok("")
        }
        None if request.path() == "/" => {
            Reply::ok(include_str!("page.html")).with("Content-Type", "text/html")
        }
        None => Reply::from(&files, request).with("Accept-Ranges", "bytes"),
    });

    let profile = Scratch::new();
    let _browser = Browser::open(&origin.url, &profile);
    let mut playbacks = Vec::new();
    for job in jobs {
        let Ok(report) = reports.recv_timeout(PATIENCE) else {
            panic!("Chromium never finishes {job:?}");
        };
        if let Some(error) = report["error"].as_str() {
            panic!("Chromium fails on {job:?}: {}", error.replace("%20", " "));
        }
        let sought = &report["sought"];
        playbacks.push(Playback {
            job: job.clone(),
            duration: report["duration"].as_f64().unwrap(),
            size: serde_json::from_value(report["size"].clone()).unwrap(),
            pictures: report["pictures"].as_u64().unwrap(),
            audio_bytes: report["audio_bytes"].as_u64().unwrap(),
            buffered: serde_json::from_value(report["buffered"].clone()).unwrap(),
            sought: sought["time"].as_f64().zip(sought["brightness"].as_f64()),
        });
    }
    playbacks
}
