// SPDX-License-Identifier: MPL-2.0

//! A server that is a function of the path and the time, and a clock that jumps from one event to
//! the next. All times are in milliseconds.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use base64::prelude::*;
use url::Url;

pub use crate::format::f4v::bootstrap::{Bootstrap, Discontinuity, FragmentRun};
use crate::format::flv::{Tag, TagType};
use crate::format::hds::client::fetch::RequestId;
pub use crate::format::hds::client::fixtures::*;
pub(crate) use crate::format::hds::client::*;

pub const HOUR: i64 = 3_600_000;
pub const OPEN_SEGMENT: &[(u32, u32)] = &[(1, u32::MAX)];

pub type Reply = Result<Vec<u8>, FaultKind>;
pub const NOT_FOUND: Reply = Err(FaultKind::NotFound);
pub const BUSY: Reply = Err(FaultKind::Network);

pub fn manifest(body: &str) -> Reply {
    Ok(format!("<manifest xmlns='http://ns.adobe.com/f4m/1.0'>{body}</manifest>").into())
}

pub fn base64(data: &[u8]) -> String {
    BASE64_STANDARD.encode(data)
}

pub fn inline(bootstrap: &Bootstrap) -> String {
    format!(
        "<bootstrapInfo>{}</bootstrapInfo>",
        base64(&bootstrap.to_bytes())
    )
}

/// Builds an on-demand bootstrap of `count` two-second fragments.
pub fn recorded(count: u32) -> Bootstrap {
    bootstrap(
        &[(1, count)],
        &[FragmentRun::new(1, 0, 2000), FragmentRun::END],
        2000 * u64::from(count),
    )
}

/// Builds a live bootstrap of the last `window` two-second fragments that are complete at `now`. It
/// ends after `total` fragments.
pub fn sliding(now: i64, window: u32, total: u32) -> Bootstrap {
    let count = total.min((now / 2000) as u32);
    let gone = count.saturating_sub(window);
    let mut runs = vec![FragmentRun::new(gone + 1, 2000 * u64::from(gone), 2000)];
    runs.extend((count == total).then_some(FragmentRun::END));
    Bootstrap {
        live: true,
        ..bootstrap(OPEN_SEGMENT, &runs, 2000 * u64::from(count))
    }
}

/// Returns the last letter of the media's name, and the fragment's number.
pub fn fragment_name(path: &str) -> Option<(char, i64)> {
    Some((
        path.split_once("Seg")?.0.chars().last()?,
        path.split_once("-Frag")?.1.parse().ok()?,
    ))
}

/// Serves fragment N of any media as its Nth two seconds.
pub fn media(path: &str) -> Reply {
    let (name, number) = fragment_name(path).ok_or(FaultKind::NotFound)?;
    Ok(fragment(
        &Encoding::new(name).tags((number - 1) * 2000..number * 2000),
    ))
}

/// Lists the times within `range` of frames that come at `interval`.
pub fn every(interval: i64, range: Range<i64>) -> Vec<i64> {
    range.filter(|time| time % interval == 0).collect()
}

#[derive(Debug, Clone, PartialEq)]
pub struct Written {
    pub kind: TagType,
    pub position: i64,
    pub body: Vec<u8>,
}

impl Written {
    pub fn encoding(&self) -> char {
        self.body[self.body.len() - 1].into()
    }
}

/// What the client has put out since the last seek.
#[derive(Debug, Default)]
pub struct Played {
    pub begin: Option<(i64, i64)>,
    pub header: Vec<u8>,
    pub tags: Vec<Written>,
    pub disconts: Vec<i64>,
    /// Each with its position, and the number of tags that came before it.
    pub marks: Vec<(ManifestEvent, i64, usize)>,
    pub warnings: Vec<String>,
    pub warning_kinds: Vec<WarningKind>,
    pub outcome: Option<Result<(), Fault>>,
}

impl Played {
    pub fn frames(&self, kind: TagType) -> impl Iterator<Item = &Written> {
        self.tags
            .iter()
            .filter(move |tag| tag.kind == kind && tag.body[1] == 1)
    }

    pub fn times(&self, kind: TagType) -> Vec<i64> {
        self.frames(kind).map(|tag| tag.position).collect()
    }

    /// Lists where each encoding starts, and asserts that its configuration comes there too.
    pub fn encodings(&self, kind: TagType) -> Vec<(char, i64)> {
        let mut changes: Vec<_> = self
            .frames(kind)
            .map(|tag| (tag.encoding(), tag.position))
            .collect();
        changes.dedup_by_key(|change| change.0);
        let configs = self
            .tags
            .iter()
            .filter(|tag| tag.kind == kind && tag.body[1] == 0);
        assert_eq!(
            configs
                .map(|tag| (tag.encoding(), tag.position))
                .collect::<Vec<_>>(),
            changes
        );
        changes
    }

    /// Asserts a clean end after every frame of these ranges, once each.
    #[track_caller]
    pub fn assert_holds(&self, ranges: &[(i64, i64)]) {
        assert_eq!(self.outcome, Some(Ok(())));
        for (kind, interval) in [
            (TagType::Video, VIDEO_INTERVAL),
            (TagType::Audio, AUDIO_INTERVAL),
        ] {
            let expected: Vec<_> = ranges
                .iter()
                .flat_map(|&(from, to)| every(interval, from..to))
                .collect();
            let found = self.times(kind);
            let at = found
                .iter()
                .zip(&expected)
                .take_while(|(a, b)| a == b)
                .count();
            assert_eq!(
                found.get(at),
                expected.get(at),
                "{kind:?} frame {at}; {:?}",
                self.warnings
            );
        }
    }

    #[track_caller]
    pub fn assert_whole(&self, from: i64, to: i64) {
        self.assert_holds(&[(from, to)]);
        assert_eq!(self.warnings, [""; 0]);
    }

    #[track_caller]
    pub fn error(&self) -> &Fault {
        self.outcome
            .as_ref()
            .and_then(|outcome| outcome.as_ref().err())
            .expect("an error")
    }

    fn take(&mut self, output: ClientOutput) {
        match output {
            ClientOutput::Begin(begin) => {
                (self.begin, self.header) = (Some((begin.position.0, begin.base.0)), begin.header)
            }
            ClientOutput::Chunk(chunk) => {
                let start = chunk.time.0 + self.begin.expect("a beginning").1;
                self.disconts.extend(chunk.is_discont.then_some(start));
                let mut rest = &chunk.data[..];
                while let Some(Tag { header, body }) = Tag::parse(rest) {
                    let position = start
                        + i64::from(header.timestamp.wrapping_sub(chunk.time.0 as u32) as i32);
                    self.tags.push(Written {
                        kind: header.kind,
                        position,
                        body: body.to_vec(),
                    });
                    rest = &rest[body.len() + 15..];
                }
                assert!(rest.is_empty());
            }
            ClientOutput::Mark { mark, position } => {
                self.marks.push((mark, position.0, self.tags.len()))
            }
            ClientOutput::Warning(warning) => {
                self.warning_kinds.push(warning.kind);
                self.warnings.push(warning.fault.text);
            }
            ClientOutput::Error(fault) => self.outcome = Some(Err(fault)),
            ClientOutput::End => self.outcome = Some(Ok(())),
            _ => {}
        }
    }
}

type ByPathAndTime<T> = Box<dyn FnMut(&str, i64) -> T>;

pub struct Simulation {
    pub client: Client,
    pub now: i64,
    pub played: Played,
    /// The time of each request, and its host and path.
    pub requests: Vec<(i64, String)>,
    pub most_in_flight: usize,
    /// How long a reply takes, from its path and the time.
    pub delay: ByPathAndTime<i64>,
    /// Nothing is taken from the client while this is set.
    pub is_paused: bool,
    /// The Retry-After of every failure.
    pub retry_after: Option<Duration>,
    server: ByPathAndTime<Reply>,
    in_flight: BTreeMap<RequestId, (i64, Result<FetchResponse, Fault>)>,
}

impl Simulation {
    /// Creates a client for the manifest `h/f4m`.
    pub fn new(options: ClientOptions, server: impl FnMut(&str, i64) -> Reply + 'static) -> Self {
        Self {
            client: Client::new(Url::parse("http://h/f4m").unwrap(), None, options),
            now: 0,
            played: Played::default(),
            requests: Vec::new(),
            most_in_flight: 0,
            delay: Box::new(|_, _| 20),
            is_paused: false,
            retry_after: None,
            server: Box::new(server),
            in_flight: BTreeMap::new(),
        }
    }

    /// Serves a fixed manifest, and everything else from `fragments`.
    pub fn of(
        options: ClientOptions,
        body: String,
        mut fragments: impl FnMut(&str) -> Reply + 'static,
    ) -> Self {
        Self::new(options, move |path, _| {
            if path == "h/f4m" {
                manifest(&body)
            } else {
                fragments(path)
            }
        })
    }

    pub fn starting_at(self, now: i64) -> Self {
        Self { now, ..self }
    }

    pub fn seek(&mut self, seek: TimeSeek) {
        self.client.handle_seek(seek);
        self.played = Played::default();
        self.requests.clear();
    }

    pub fn requests_for(&self, part: &str) -> Vec<i64> {
        self.requests
            .iter()
            .filter(|(_, path)| path.contains(part))
            .map(|&(time, _)| time)
            .collect()
    }

    pub fn fragments_requested(&self) -> Vec<i64> {
        self.requests
            .iter()
            .filter_map(|(_, path)| Some(fragment_name(path)?.1))
            .collect()
    }

    pub fn finish(&mut self) -> &Played {
        self.run_until(self.now + 100 * HOUR);
        assert!(self.played.outcome.is_some(), "the client hangs");
        &self.played
    }

    /// Runs until the time `end`, or until the stream ends.
    pub fn run_until(&mut self, end: i64) {
        while self.played.outcome.is_none() && self.now < end {
            let now = Duration::from_millis(self.now as u64);
            let (commands, alarm) = self.client.poll_commands(now);
            commands.into_iter().for_each(|command| self.obey(command));
            self.most_in_flight = self.most_in_flight.max(self.in_flight.len());

            let next_reply = self
                .in_flight
                .iter()
                .map(|(&id, &(due, _))| (due, id))
                .min();
            if !self.is_paused && self.client.has_output() {
                self.played.take(self.client.poll_output(now).unwrap());
            } else if let Some((_, id)) = next_reply.filter(|&(due, _)| due <= self.now) {
                self.client
                    .handle_response(id, self.in_flight.remove(&id).unwrap().1, now);
            } else {
                let alarm = alarm.map(|alarm| alarm.as_micros().div_ceil(1000) as i64);
                self.now = [alarm, next_reply.map(|(due, _)| due)]
                    .into_iter()
                    .flatten()
                    .fold(end, i64::min);
            }
        }
    }

    fn obey(&mut self, command: NetworkCommand) {
        let FetchRequest { id, url, limit, .. } = match command {
            NetworkCommand::Start(request) => request,
            NetworkCommand::Cancel(id) => return drop(self.in_flight.remove(&id)),
        };
        let path = format!("{}{}", url.host_str().unwrap(), url.path());
        let result = match (self.server)(&path, self.now) {
            Ok(body) if body.len() > limit => Err(Fault::too_large(limit)),
            Ok(body) => Ok(FetchResponse {
                url,
                body: body.into(),
                total_size: None,
            }),
            Err(kind) => Err(Fault {
                retry_after: self.retry_after,
                ..Fault::new(kind, format!("{kind:?}"))
            }),
        };
        self.in_flight
            .insert(id, (self.now + (self.delay)(&path, self.now), result));
        self.requests.push((self.now, path));
    }
}
