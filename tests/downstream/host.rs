// SPDX-License-Identifier: MPL-2.0

//! Running GStreamer's own programs on the plugin as a shared library. Unlike a Rust test, they
//! die of SIGPIPE, and their aborts and hangs end only one case.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::Contest;
use crate::common::pipeline::PATIENCE;

/// A program whose threads all sleep for this long is deadlocked. A busy machine cannot cause
/// that, because a thread that waits for a processor does not count as sleeping.
const DEADLOCK: Duration = Duration::from_secs(4);

/// Holds a link to the plugin, and a registry that only this test uses.
static PLUGIN_FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("downstream");
    let name = format!("{DLL_PREFIX}gstflashmedia{DLL_SUFFIX}");
    // Cargo builds the shared library into the folder of the test's executable.
    let library = std::env::current_exe().unwrap().with_file_name(&name);
    fs::create_dir_all(&folder).unwrap();
    let _ = fs::remove_file(folder.join(&name));
    std::os::unix::fs::symlink(library, folder.join(&name)).unwrap();
    let scan = command("gst-inspect-1.0", &folder)
        .arg("flashmedia")
        .output()
        .expect("cannot run gst-inspect-1.0");
    assert!(scan.status.success(), "the plugin does not load: {scan:?}");
    folder
});

/// Prepares a command that ignores the GStreamer settings in the test's environment.
fn command(program: &str, plugin_folder: &Path) -> Command {
    let mut command = Command::new(program);
    for name in ["G_DEBUG", "GST_DEBUG", "GST_DEBUG_FILE", "GST_TRACERS"] {
        command.env_remove(name);
    }
    command
        .env("LC_ALL", "C")
        .env("GST_PLUGIN_PATH_1_0", plugin_folder)
        .env("GST_REGISTRY_1_0", plugin_folder.join("registry.bin"))
        .stdin(Stdio::null());
    command
}

/// Runs a command line, split at whitespace, in `folder`. Of the contest's two demuxers, only
/// `demuxer` can be autoplugged. `debug` is the value for `GST_DEBUG`.
///
/// Returns all that the program printed, or how it failed.
pub fn run(
    line: &str,
    folder: &Path,
    contest: &Contest,
    demuxer: &str,
    debug: &str,
) -> Result<String, String> {
    let ranks = [contest.ours, contest.control]
        .map(|name| format!("{name}:{}", if name == demuxer { 1000 } else { 0 }));
    let mut words = line.split_whitespace();
    let program = words.next().unwrap();
    let log_file = tempfile::NamedTempFile::new().unwrap();
    let log_writer = File::options().append(true).open(&log_file).unwrap();
    let child = command(program, &PLUGIN_FOLDER)
        .args(words)
        .current_dir(folder)
        .env("GST_REGISTRY_UPDATE", "no")
        .env("GST_PLUGIN_FEATURE_RANK", ranks.join(","))
        .env("GST_DEBUG", debug)
        .env("GST_DEBUG_NO_COLOR", "1")
        .stdout(log_writer.try_clone().unwrap())
        .stderr(log_writer)
        .spawn()
        .unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    let status = wait(child);
    let log = String::from_utf8_lossy(&fs::read(&log_file).unwrap()).into_owned();
    let is_error = |line: &&str| line.contains("ERROR") || line.contains("erroneous");
    let error = log.lines().find(is_error).unwrap_or_default();
    match status {
        Some(status) if status.success() => Ok(log),
        Some(status) => Err(format!("ends with {status} {error}")),
        None => Err(format!("hangs {error}")),
    }
}

/// Waits for a program to end. If it hangs, kills it and returns `None`.
fn wait(mut child: Child) -> Option<ExitStatus> {
    let start = Instant::now();
    let mut last_active = start;
    let mut last_ticks = None;
    while start.elapsed() < Duration::from(PATIENCE) && last_active.elapsed() < DEADLOCK {
        if let Some(status) = child.try_wait().unwrap() {
            return Some(status);
        }
        let ticks = ticks_if_asleep(child.id());
        if ticks.is_none() || ticks != last_ticks {
            last_active = Instant::now();
        }
        last_ticks = ticks;
        std::thread::sleep(Duration::from_millis(20));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    None
}

/// Returns the processor time that a process has used, if Linux says that all its threads sleep.
fn ticks_if_asleep(pid: u32) -> Option<u64> {
    let mut ticks = 0;
    for thread in fs::read_dir(format!("/proc/{pid}/task")).ok()? {
        let stat = fs::read_to_string(thread.ok()?.path().join("stat")).ok()?;
        // See proc(5): the state follows the name, and utime and stime are 11 and 12 fields on.
        let fields: Vec<_> = stat.rsplit_once(')')?.1.split_whitespace().collect();
        if *fields.first()? != "S" {
            return None;
        }
        for field in fields.get(11..=12)? {
            ticks += field.parse::<u64>().ok()?;
        }
    }
    Some(ticks)
}
