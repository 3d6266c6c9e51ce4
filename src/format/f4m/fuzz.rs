// SPDX-License-Identifier: MPL-2.0

//! The fuzzing entry point for manifests.

use std::time::Duration;

use url::Url;

use super::urls::{InheritQuery, UrlResolver};
use super::*;

pub(crate) fn exercise(data: &[u8]) {
    looks_like_manifest(data);
    let _ = DvrInfo::parse(data);
    let Ok((manifest, _)) = Manifest::parse(data) else {
        return;
    };
    let written = Manifest::parse(manifest.to_xml().as_bytes());
    assert!(
        matches!(written, Ok(_) | Err(Error::Limit(_))),
        "{written:?}"
    );

    let url = Url::parse("http://localhost/a/index.f4m?token").expect("a valid address");
    let base = manifest.base_url.as_deref();
    let Ok(resolver) = UrlResolver::new(None, (&url, &url), base, InheritQuery::SameOrigin) else {
        return;
    };
    for reference in manifest
        .media
        .iter()
        .flat_map(|media| media.url.iter().chain(&media.href))
    {
        for url in resolver.resolve(reference).unwrap_or_default() {
            assert_ne!(urls::fragment_url(&url, 1, 1).scheme(), "file");
            urls::redacted(&url);
        }
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let id = || Some("a".to_owned());
    let time = Duration::from_millis(4500);
    let content = Content {
        media_type: Some(MediaType::Audio),
        alternate: true,
        lang: Some("deu".into()),
        ..Content::default()
    };
    let media = Media {
        url: Some("../clip?a=1&b=2".into()),
        bitrate: Some(800),
        bootstrap_info_id: id(),
        metadata: Some(b"\x02\0\x0aonMetaData\x05".to_vec()),
        ..Media::default()
    };
    let header = DrmHeader {
        url: id(),
        start_timestamp: Some(time),
        ..DrmHeader::default()
    };
    let xml = Manifest {
        version: Version::V3,
        duration: Some(time),
        stream_type: Some(StreamType::Live),
        base_url: Some("http://localhost/b".into()),
        dvr_info: Some(DvrInfo {
            window_duration: Some(time),
            ..DvrInfo::default()
        }),
        best_effort_fetch_infos: vec![BestEffortFetchInfo::default()],
        bootstrap_infos: vec![BootstrapInfo {
            id: id(),
            url: id(),
            ..BootstrapInfo::default()
        }],
        drm_header_sets: vec![DrmHeaderSet {
            id: id(),
            headers: vec![header],
        }],
        cue_infos: vec![CueInfo {
            id: id(),
            cues: vec![Cue {
                time,
                ..Cue::default()
            }],
        }],
        timecodes: vec![Timecode {
            smpte: "1:2:3:4".into(),
            ..Timecode::default()
        }],
        media: vec![media.clone()],
        adaptive_sets: vec![AdaptiveSet {
            content,
            media: vec![media],
        }],
        ..Manifest::default()
    }
    .to_xml();
    let utf16 = xml.encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![
        xml.into_bytes(),
        utf16,
        b"<dvrInfo windowDuration='-1' offline='true'/>".to_vec(),
    ]
}
