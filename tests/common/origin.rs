// SPDX-License-Identifier: MPL-2.0

//! An HTTP/1.1 server on loopback, whose answers are a function of the request.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// Bodies by path.
pub type Files = HashMap<String, Vec<u8>>;

#[derive(Debug, Clone)]
pub struct Request {
    /// As sent: with the query, and through a proxy with the scheme and host.
    pub target: String,
    /// By lower-case name.
    pub headers: HashMap<String, String>,
}

impl Request {
    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Delivery {
    Whole,
    /// Half the body, and then the connection closes.
    Cut,
    /// Half the body, and then a TCP reset.
    Reset,
    /// Half the body, and then silence.
    Stalled,
    /// The body over and over, with no length announced.
    Endless,
}

pub struct Reply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    pub delivery: Delivery,
}

impl Reply {
    pub fn status(status: u16) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: Vec::new(),
            delivery: Delivery::Whole,
        }
    }

    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        Self {
            body: body.into(),
            ..Self::status(200)
        }
    }

    pub fn redirect(location: impl Into<String>) -> Self {
        Self::status(302).with("Location", location)
    }

    /// Serves a file, or the part of it that a Range header with an open end asks for.
    pub fn from(files: &Files, request: &Request) -> Self {
        let Some(body) = files.get(request.path()) else {
            return Self::status(404);
        };
        let start = request.header("range").and_then(|range| {
            range
                .strip_prefix("bytes=")?
                .strip_suffix('-')?
                .parse::<usize>()
                .ok()
        });
        match start {
            None => Self::ok(&body[..]),
            Some(start) if start >= body.len() => Self::status(416),
            Some(start) => Self {
                status: 206,
                ..Self::ok(&body[start..])
            }
            .with(
                "Content-Range",
                format!("bytes {start}-{}/{}", body.len() - 1, body.len()),
            ),
        }
    }

    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub fn delivered(self, delivery: Delivery) -> Self {
        Self { delivery, ..self }
    }
}

struct Shared {
    answer: Box<dyn Fn(&Request) -> Reply + Send + Sync>,
    requests: Mutex<Vec<Request>>,
    connections: Mutex<Vec<TcpStream>>,
    is_closed: AtomicBool,
}

/// Stops serving when dropped.
pub struct Origin {
    /// With the scheme, and without a trailing slash.
    pub url: String,
    port: u16,
    shared: Arc<Shared>,
}

impl Origin {
    pub fn serving(files: Files) -> Self {
        Self::new(move |request| Reply::from(&files, request))
    }

    pub fn new(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::layered("http", |stream| stream, answer)
    }

    /// Starts a server whose connections are wrapped by `layer`, for example in TLS.
    pub fn layered<S: Read + Write + Send + 'static>(
        scheme: &str,
        layer: impl Fn(TcpStream) -> S + Send + 'static,
        answer: impl Fn(&Request) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let shared = Arc::new(Shared {
            answer: Box::new(answer),
            requests: Mutex::default(),
            connections: Mutex::default(),
            is_closed: AtomicBool::new(false),
        });
        let server = shared.clone();
        thread::spawn(move || {
            for stream in listener
                .incoming()
                .flatten()
                .take_while(|_| !server.is_closed.load(Ordering::SeqCst))
            {
                let _ = stream.set_nodelay(true);
                let handle = stream.try_clone().unwrap();
                server
                    .connections
                    .lock()
                    .unwrap()
                    .push(stream.try_clone().unwrap());
                let server = server.clone();
                let stream = layer(stream);
                thread::spawn(move || {
                    // Clients hang up when they seek or stop.
                    match server.converse(BufReader::new(stream)) {
                        Ok(Delivery::Reset) => server.reset(handle),
                        _ => drop(handle.shutdown(Shutdown::Both)),
                    }
                });
            }
        });
        Self {
            url: format!("{scheme}://127.0.0.1:{port}"),
            port,
            shared,
        }
    }

    pub fn requests(&self) -> Vec<Request> {
        self.shared.requests.lock().unwrap().clone()
    }

    /// Counts the requests that had `part` in their target.
    pub fn count(&self, part: &str) -> usize {
        self.requests()
            .iter()
            .filter(|request| request.target.contains(part))
            .count()
    }

    pub fn connections(&self) -> usize {
        self.shared.connections.lock().unwrap().len()
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
        for connection in self.shared.connections.lock().unwrap().drain(..) {
            let _ = connection.shutdown(Shutdown::Both);
        }
    }
}

impl Shared {
    /// Closes a connection with a reset: no lingering, and no other handle on the socket.
    fn reset(&self, stream: TcpStream) {
        let peer = stream.peer_addr().ok();
        socket2::SockRef::from(&stream)
            .set_linger(Some(Duration::ZERO))
            .unwrap();
        self.connections
            .lock()
            .unwrap()
            .retain(|other| other.peer_addr().ok() != peer);
    }

    /// Answers requests until the connection is to end, and returns how.
    fn converse(&self, mut stream: BufReader<impl Read + Write>) -> io::Result<Delivery> {
        loop {
            let head: Vec<_> = (&mut stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let Some(target) = head.first().and_then(|line| line.split(' ').nth(1)) else {
                return Ok(Delivery::Whole);
            };
            let headers = head[1..].iter().filter_map(|line| line.split_once(": "));
            let headers = headers
                .map(|(name, value)| (name.to_lowercase(), value.to_owned()))
                .collect();
            let request = Request {
                target: target.to_owned(),
                headers,
            };
            self.requests.lock().unwrap().push(request.clone());

            let Reply {
                status,
                mut headers,
                body,
                delivery,
            } = (self.answer)(&request);
            if delivery != Delivery::Endless {
                headers.push(("Content-Length", body.len().to_string()));
            }
            let headers: Vec<_> = headers
                .iter()
                .map(|(name, value)| format!("{name}: {value}\r\n"))
                .collect();
            let out = stream.get_mut();
            out.write_all(
                format!("HTTP/1.1 {status} Status\r\n{}\r\n", headers.concat()).as_bytes(),
            )?;
            match delivery {
                Delivery::Whole => out.write_all(&body)?,
                Delivery::Cut | Delivery::Reset => {
                    out.write_all(&body[..body.len() / 2])?;
                    return out.flush().map(|()| delivery);
                }
                Delivery::Stalled => out.write_all(&body[..body.len() / 2])?,
                Delivery::Endless => loop {
                    out.write_all(&body)?;
                },
            }
            out.flush()?;
        }
    }
}
