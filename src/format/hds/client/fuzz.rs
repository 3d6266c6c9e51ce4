// SPDX-License-Identifier: MPL-2.0

//! The fuzzing entry point for bootstraps, indexes and fragments. Besides being parsed, the input
//! is served to a client: in turn as its manifest, as its bootstraps and as its fragments.

use std::time::Duration;

use bytes::Bytes;
use url::Url;

use super::fixtures::{self, Encoding};
use super::origin_layout::FragmentName;
use super::*;
use crate::format::f4v::afra::{FragmentRandomAccess, GlobalEntry};
use crate::format::f4v::bootstrap::{Bootstrap, Discontinuity, FragmentRun};
use crate::format::f4v::hinted_movie::HintedMovie;

const MANIFEST: &str = "<manifest><dvrInfo/><bestEffortFetchInfo fragmentDuration='0.2'/>\
    <bootstrapInfo url='abst'/><media url='a' bitrate='1'/><media url='b' bitrate='2'/>\
    <media url='c' type='audio' alternate='true' lang='de'/>\
    <media url='e' type='text'/><adaptiveSet><media url='d'/></adaptiveSet></manifest>";
const STEPS: u32 = 60;

pub(crate) fn exercise(data: &[u8]) {
    let input = Bytes::copy_from_slice(data);
    let manifest = Bytes::from(MANIFEST);
    let bootstrap = Bytes::from(live_bootstrap().to_bytes());
    let fragment = Bytes::from(short_fragment());
    FragmentName::parse("aSeg1-Frag1").and_then(|name| name.offset(data));
    let _ = HintedMovie::parse(data).map(|movie| movie.flv_tags(data));
    if let Ok(parsed) = Bootstrap::parse(data) {
        assert!(Bootstrap::parse(&parsed.to_bytes()).is_ok());
        play(data.len(), &manifest, [&input, &bootstrap], &fragment);
        play(data.len(), &manifest, [&bootstrap, &input], &fragment);
    }
    if data.starts_with(b"<") {
        play(data.len(), &input, [&bootstrap; 2], &fragment);
    } else {
        play(data.len(), &manifest, [&bootstrap; 2], &input);
    }
}

/// Plays a presentation, with options chosen by the bits of `variant`.
fn play(variant: usize, manifest: &Bytes, bootstraps: [&Bytes; 2], fragment: &Bytes) {
    let bit = |number: u32| variant >> number & 1 == 1;
    let audio = AudioChoice {
        languages: bit(0).then(|| "de".into()).into_iter().collect(),
        codec: None,
    };
    let options = ClientOptions {
        audio,
        adaptive: bit(1),
        skip_missing: true,
        retries: 0,
        max_connections: 3,
        ..ClientOptions::DEFAULT
    };
    let mut client = Client::new(
        Url::parse("http://localhost/f4m").expect("a valid address"),
        None,
        options,
    );
    for step in 0..STEPS {
        let now = Duration::from_millis(200) * step;
        for command in client.poll_commands(now).0 {
            let NetworkCommand::Start(FetchRequest { id, url, .. }) = command else {
                continue;
            };
            let body = match url.path() {
                "/f4m" => Ok(manifest),
                "/abst" => Ok(bootstraps[usize::from(step > STEPS / 4)]),
                _ if step % 7 == 6 => Err(Fault::new(FaultKind::NotFound, "gone")),
                _ => Ok(fragment),
            };
            client.handle_response(
                id,
                body.map(|body| FetchResponse {
                    url,
                    body: body.clone(),
                    total_size: None,
                }),
                now,
            );
        }
        std::iter::from_fn(|| client.poll_output(now))
            .take(8)
            .for_each(drop);
        if step == STEPS / 2
            && let Some(playable_range) = client.playable_range()
        {
            let start =
                Some(playable_range.start + (playable_range.end - playable_range.start) / 2);
            let snap = [
                None,
                Some(Snap::Before),
                Some(Snap::After),
                Some(Snap::Nearest),
            ][variant >> 2 & 3];
            client.handle_seek(TimeSeek {
                start,
                stop: None,
                snap,
                is_reverse: bit(4),
                keyframes_only: bit(5),
            });
        }
    }
}

fn live_bootstrap() -> Bootstrap {
    let runs = [
        FragmentRun::new(3, 400, 200),
        FragmentRun::marker(5, Discontinuity::Time),
        FragmentRun::new(7, 1200, 200),
    ];
    Bootstrap {
        live: true,
        ..fixtures::bootstrap(&[(2, 4), (3, 9)], &runs, 3000)
    }
}

fn short_fragment() -> Vec<u8> {
    fixtures::fragment(&Encoding::new('a').tags(0..200))
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let runs = [
        FragmentRun::new(1, 0, 200),
        FragmentRun::marker(4, Discontinuity::NumberingAndTime),
        FragmentRun::new(9, 0, 150),
        FragmentRun::END,
    ];
    let mut index = Vec::new();
    let entry = GlobalEntry {
        time: 0,
        segment: 1,
        fragment: 1,
        afra_offset: 8,
        offset_from_afra: 0,
    };
    FragmentRandomAccess {
        global: vec![entry],
        ..FragmentRandomAccess::default()
    }
    .write(&mut index);
    vec![
        fixtures::bootstrap(&[(1, u32::MAX)], &runs, 900).to_bytes(),
        live_bootstrap().to_bytes(),
        Bootstrap {
            update: true,
            ..live_bootstrap()
        }
        .to_bytes(),
        short_fragment(),
        index,
        MANIFEST.into(),
    ]
}
