// SPDX-License-Identifier: MPL-2.0

//! What the pipeline tests share: input builders that are independent of the crate's writers,
//! FFmpeg as a second implementation, and ways to run and watch a pipeline.

#![allow(dead_code, reason = "each test binary uses a part")]

pub mod ffmpeg;
pub mod flv;
pub mod nginx;
pub mod origin;
pub mod pipeline;

use std::path::{Path, PathBuf};
use std::sync::Once;

/// Initialises GStreamer and registers the plugin.
pub fn init() {
    static INIT: Once = Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        gstflashmedia::plugin_register_static().unwrap();
        if std::env::var("GST_TRACERS").is_ok_and(|tracers| tracers.contains("leaks")) {
            report_leaks_at_exit();
        }
    });
}

/// Shuts GStreamer down at exit, which is when the leaks tracer reports. The test harness has no
/// hook that runs after the last test.
fn report_leaks_at_exit() {
    unsafe extern "C" {
        safe fn atexit(callback: extern "C" fn()) -> std::ffi::c_int;
    }
    extern "C" fn deinit() {
        // SAFETY: every test has ended, so nothing uses GStreamer after this.
        unsafe { gst::deinit() }
    }
    atexit(deinit);
}

pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A folder that is removed with its files when dropped.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn dir(&self) -> &Path {
        self.0.path()
    }

    /// Returns the path of a file in the folder, as text for a pipeline description.
    pub fn path(&self, name: &str) -> String {
        self.dir().join(name).to_str().unwrap().to_owned()
    }

    /// Writes a file and returns its path.
    pub fn save(&self, name: &str, data: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::write(&path, data).unwrap();
        path
    }
}

/// Returns the path of an example program. `cargo test` builds the examples, but
/// `cargo test --test NAME` does not.
pub fn example(name: &str) -> PathBuf {
    let test = std::env::current_exe().unwrap();
    let path = test.ancestors().nth(2).unwrap().join("examples").join(name);
    assert!(path.exists(), "run `cargo build --examples` first");
    path
}

/// A seeded random number generator (SplitMix64), so that stress tests are repeatable.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ mixed >> 31) % limit
    }
}
