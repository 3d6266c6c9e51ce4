// SPDX-License-Identifier: MPL-2.0

//! Starts GStreamer without its registry, for a job that will probably only copy.
//!
//! Reading the registry of all installed plugins takes longer than converting a short clip, and a
//! copy needs only this plugin and GStreamer's core elements. If a track does need a codec, the
//! program starts again with the registry.

use std::ffi::{CStr, OsStr};
use std::io::Read;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::job::{self, Input, Job, Output};

const DISABLE_REGISTRY: &str = "GST_REGISTRY_DISABLE";
/// A user who sets one of these wants GStreamer to choose the plugins.
const USERS_CHOICES: [&str; 4] = [
    DISABLE_REGISTRY,
    "GST_PLUGIN_SYSTEM_PATH",
    "GST_PLUGIN_SYSTEM_PATH_1_0",
    "GST_TRACERS",
];

/// The program runs without the registry, and can start again with it.
pub struct QuickStart {
    program: PathBuf,
}

/// Starts GStreamer, without the registry if that suits the jobs. No other thread may exist yet.
pub fn start(jobs: &[Job]) -> job::Result<Option<QuickStart>> {
    let has_users_choice = USERS_CHOICES
        .iter()
        .any(|name| std::env::var_os(name).is_some());
    if let [job] = jobs
        && can_run_twice(job)
        && !has_users_choice
        && let Some(core_elements) = find_core_elements()
        && let Ok(program) = std::env::current_exe()
    {
        // SAFETY: the program has one thread.
        unsafe { std::env::set_var(DISABLE_REGISTRY, "yes") };
        job::start()?;
        let quick_start = QuickStart { program };
        if gst::Plugin::load_file(core_elements).is_err() {
            return Err(quick_start.start_again().into());
        }
        return Ok(Some(quick_start));
    }
    job::start().map(|()| None)
}

impl QuickStart {
    /// Replaces the process with one that has the registry. Returns only with an error.
    pub fn start_again(&self) -> String {
        let mut command = Command::new(&self.program);
        let arguments = std::env::args_os().skip(1);
        let error = command.args(arguments).env(DISABLE_REGISTRY, "no").exec();
        format!("Cannot start again with all plugins ({error}): set {DISABLE_REGISTRY}=no")
    }
}

/// Tells whether the inputs are FLV files, and a first attempt leaves no trace in the output.
fn can_run_twice(job: &Job) -> bool {
    let is_flv_file = |input: &Input| matches!(input, Input::File(path) if is_flv_file(path));
    let writes_directly = job.output.as_ref().is_some_and(Output::is_written_directly);
    job.inputs.iter().all(is_flv_file) && !writes_directly
}

fn is_flv_file(path: &Path) -> bool {
    let mut signature = [0; 3];
    path.is_file()
        && std::fs::File::open(path).is_ok_and(|mut file| file.read_exact(&mut signature).is_ok())
        && signature == *b"FLV"
}

/// Looks for the plugin with `filesrc` and `filesink`, beside the GStreamer library in use.
fn find_core_elements() -> Option<PathBuf> {
    let mut found = MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: on success, `dladdr` has filled in the structure, with the name of a loaded file.
    let library = unsafe {
        let address = gst::ffi::gst_version as *const libc::c_void;
        if libc::dladdr(address, found.as_mut_ptr()) == 0 {
            return None;
        }
        CStr::from_ptr(found.assume_init().dli_fname.as_ref()?)
    };
    let library = Path::new(OsStr::from_bytes(library.to_bytes()));
    let name = format!("libgstcoreelements{}", std::env::consts::DLL_SUFFIX);
    let plugin = library.with_file_name("gstreamer-1.0").join(name);
    (plugin.is_absolute() && plugin.is_file()).then_some(plugin)
}
