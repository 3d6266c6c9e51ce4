// SPDX-License-Identifier: MPL-2.0

//! nginx with its RTMP module, which `scripts/setup test` installs.

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command};

use super::pipeline::wait_until;
use super::{Scratch, project_path};

/// An RTMP server on loopback, which records what is published to it. It ends when dropped.
pub struct Nginx {
    process: Child,
    port: u16,
    folder: Scratch,
}

impl Nginx {
    pub fn start() -> Self {
        const MODULE: &str = "usr/lib/nginx/modules/ngx_rtmp_module.so";
        let root = [project_path("target/nginx"), "/".into()]
            .into_iter()
            .find(|root| root.join(MODULE).exists())
            .expect("run `scripts/setup test` to get nginx");
        // Another test can take the port before nginx has bound it.
        (0..5)
            .find_map(|_| Self::try_start(&root.join("usr/sbin/nginx"), &root.join(MODULE)))
            .expect("nginx does not start")
    }

    fn try_start(program: &Path, module: &Path) -> Option<Self> {
        let folder = Scratch::new();
        let port = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let config = format!(
            "load_module {module}; daemon off; master_process off; pid {dir}/pid; \
             error_log {dir}/log info; events {{}} \
             rtmp {{ access_log off; out_queue 4096; server {{ listen 127.0.0.1:{port}; \
             application live {{ live on; record all; record_path {dir}; }} }} }}",
            module = module.display(),
            dir = folder.dir().display(),
        );
        let config = folder.save("nginx.conf", config);
        let process = Command::new(program)
            .args(["-e", &folder.path("log"), "-c", &config])
            .spawn()
            .unwrap();
        let server = Self {
            process,
            port,
            folder,
        };
        // nginx writes its process id once it has bound the port.
        let has_bound = || server.folder.dir().join("pid").exists();
        wait_until(|| has_bound() || server.log().contains("[emerg]"));
        (has_bound() && TcpStream::connect(("127.0.0.1", port)).is_ok()).then_some(server)
    }

    pub fn url(&self) -> String {
        format!("rtmp://127.0.0.1:{}/live/show", self.port)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path("log")).unwrap_or_default()
    }

    /// Gives the path of the recording.
    pub fn recording(&self) -> String {
        self.folder.path("show.flv")
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
