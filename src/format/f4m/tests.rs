// SPDX-License-Identifier: MPL-2.0

//! Manifests as servers send them, and round trips of every element.

use std::time::Duration;

use proptest::collection::vec;
use proptest::option::of;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;

fn read(body: &str) -> (Manifest, Vec<String>) {
    let text = format!("<manifest xmlns='http://ns.adobe.com/f4m/1.0'>{body}</manifest>");
    Manifest::parse(text.as_bytes()).unwrap()
}

fn refusal(data: &[u8]) -> String {
    Manifest::parse(data).unwrap_err().to_string()
}

#[test]
fn whitespace_around_and_inside_values_is_dropped() {
    let (manifest, warnings) = read(
        "<duration>\n\t6.0599999999999996\n</duration><mimeType> </mimeType>
         <bootstrapInfo id=' b '>\n AQID\r\n BA\n</bootstrapInfo>",
    );
    assert_eq!(manifest.duration, Some(Duration::from_millis(6060)));
    assert_eq!(manifest.mime_type, None);
    assert_eq!(manifest.bootstrap_infos[0].id.as_deref(), Some("b"));
    assert_eq!(manifest.bootstrap_infos[0].data, Some(vec![1, 2, 3, 4]));
    assert!(warnings.is_empty());
}

#[test]
fn every_encoding_gives_the_same_text() {
    let text = |name| {
        format!("\n<?xml version='1.0' encoding='{name}'?><manifest><id>é</id><media /></manifest>")
    };
    let latin = |text: String| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let documents: [Vec<u8>; 6] = [
        format!("\u{feff}{}", text("UTF-8")).into(),
        format!("\u{feff}{}", text("UTF-16"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        text("UTF-16")
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect(),
        text("UTF-16").into(),
        latin(text("ISO-8859-1")),
        latin(text("UTF-8")),
    ];
    for document in documents {
        assert_eq!(
            Manifest::parse(&document).unwrap().0.id.as_deref(),
            Some("é")
        );
        assert!(looks_like_manifest(&document));
    }
}

#[test]
fn a_stray_byte_does_not_spoil_the_utf_8_around_it() {
    let (manifest, warnings) =
        Manifest::parse(b"\xef\xbb\xbf<manifest><id>\xc3\xa9\xe8</id></manifest>").unwrap();
    assert_eq!((manifest.id.as_deref(), warnings.len()), (Some("éè"), 1));
}

#[test]
fn a_bare_ampersand_is_literal_and_reported() {
    let (manifest, warnings) =
        read("<id>a&b;&amp;c&d<![CDATA[&e]]></id><media url='v?a=1&b=2&amp;c=&#51;'/>");
    assert_eq!(manifest.id.as_deref(), Some("a&b;&c&d&e"));
    assert_eq!(manifest.media[0].url.as_deref(), Some("v?a=1&b=2&c=3"));
    assert_eq!(warnings.len(), 1);
}

#[test]
fn declared_entities_are_not_expanded() {
    let text = b"<!DOCTYPE manifest [<!ENTITY e 'text'>]><manifest><id>&e;</id></manifest>";
    assert_eq!(Manifest::parse(text).unwrap().0.id.as_deref(), Some("&e;"));
}

#[test]
fn vendor_elements_do_not_stand_in_for_ours() {
    let (manifest, _) = read(
        "<v:id xmlns:v='uri:v'>theirs</v:id><undeclared:id>x</undeclared:id>
         <id xmlns='uri:w'>y</id><f:id xmlns:f='http://ns.adobe.com/f4m/2.0'>ours</f:id>",
    );
    assert_eq!(manifest.id.as_deref(), Some("ours"));
}

#[test]
fn an_unexpected_value_costs_only_its_element() {
    let (manifest, warnings) =
        read("<media url='a' type='hologram'/><media url='b'><metadata>!</metadata></media>");
    assert_eq!(
        manifest.media,
        [Media {
            url: Some("b".into()),
            ..Media::default()
        }]
    );
    assert_eq!(warnings.len(), 2);
}

#[test]
fn the_version_comes_from_the_attribute_or_the_namespace() {
    let version = |root: &str| Manifest::parse(root.as_bytes()).map(|(m, _)| m.version.to_string());
    assert_eq!(version("<manifest/>").unwrap(), "1.0");
    assert_eq!(
        version("<manifest xmlns='http://ns.adobe.com/f4m/2.0'/>").unwrap(),
        "2.0"
    );
    assert_eq!(version("<manifest version='3.7'/>").unwrap(), "3.7");
    assert!(matches!(
        version("<manifest version='4.0'/>"),
        Err(Error::UnsupportedVersion(_))
    ));
}

#[test]
fn other_documents_are_named() {
    assert!(refusal(b"#EXTM3U\n").contains("HLS playlist"));
    assert!(refusal(b"\0\0\0\x25afra\0").contains("fragment"));
    assert!(refusal(b"<!doctype html><br>").contains("web page"));
    assert!(refusal(b"<?xml version='1.0'?><MPD/>").contains("DASH"));
    assert!(refusal(b"<manifest>\n<id></manifest>").contains("line 2"));
    assert!(looks_like_manifest(b"<manifest><media\nurl='a'/>"));
    assert!(!looks_like_manifest(
        b"<manifest package='org.example'><uses-sdk/>"
    ));
}

#[test]
fn limits_are_enforced() {
    for body in [
        "<a>".repeat(40),
        "<a/>".repeat(500_001),
        " ".repeat(MAX_SIZE),
    ] {
        assert!(refusal(format!("<manifest>{body}").as_bytes()).contains("limit"));
    }
}

fn text() -> BoxedStrategy<String> {
    "[a-z<&\"é]([a-z<>&;#\"' \t\r\n]{0,6}[a-z>'])?".boxed()
}

fn time() -> impl Strategy<Value = Duration> {
    (0..2_000_000_000_000_000u64).prop_map(Duration::from_micros)
}

fn data() -> impl Strategy<Value = Option<Vec<u8>>> {
    of(vec(any::<u8>(), 1..9))
}

/// A strategy for a struct, from one for each field.
macro_rules! record {
    ($type:ident { $($field:ident: $strategy:expr),* $(,)? }) => {{
        let record = Just($type::default()).boxed();
        $(let record = (record, $strategy)
            .prop_map(|(mut record, value)| { record.$field = value; record })
            .boxed();)*
        record
    }};
}

fn content() -> BoxedStrategy<Content> {
    use MediaType::*;
    record!(Content {
        media_type: of(select(vec![
            AudioVideo,
            Video,
            Audio,
            Data,
            Text,
            VideoKeyframeOnly
        ])),
        alternate: any::<bool>(),
        label: of(text()),
        lang: of(text()),
        audio_codec: of(text()),
    })
}

fn media() -> BoxedStrategy<Media> {
    record!(Media {
        url: of(text()),
        href: of(text()),
        stream_id: of(text()),
        bitrate: any::<Option<u32>>(),
        width: any::<Option<u32>>(),
        height: any::<Option<u32>>(),
        content: content(),
        video_codec: of(text()),
        bootstrap_info_id: of(text()),
        best_effort_fetch_info_id: of(text()),
        cue_info_id: of(text()),
        drm_header_id: of(text()),
        drm_header_set_id: of(text()),
        groupspec: of(text()),
        multicast_stream_name: of(text()),
        metadata: data(),
        xmp_metadata: data(),
        moov: data(),
    })
}

fn manifest() -> BoxedStrategy<Manifest> {
    use StreamType::*;
    let dvr_info = record!(DvrInfo {
        id: of(text()),
        url: of(text()),
        window_duration: of(time()),
        begin_offset: of(time()),
        end_offset: of(time()),
        offline: any::<bool>(),
    });
    let best_effort = record!(BestEffortFetchInfo {
        id: of(text()),
        fragment_duration: of(time()),
        segment_duration: of(time()),
    });
    let bootstrap_info = record!(BootstrapInfo {
        id: of(text()),
        profile: of(text()),
        url: of(text()),
        fragment_duration: of(time()),
        segment_duration: of(time()),
        data: data(),
    });
    let header = record!(DrmHeader {
        id: of(text()),
        url: of(text()),
        start_timestamp: of(time()),
        prefetch_deadline: of(time()),
        data: data(),
    });
    let cue = record!(Cue {
        id: text(),
        cue_type: text(),
        time: time(),
        duration: time(),
        program_id: of(text()),
        avail_num: any::<Option<u32>>(),
        avails_expected: any::<Option<u32>>(),
    });
    let timecode = record!(Timecode {
        timestamp: time(),
        smpte: text(),
        date: of(text()),
        timezone: of(text()),
    });
    let header_set = record!(DrmHeaderSet {
        id: of(text()),
        headers: vec(header.clone(), 0..3)
    });
    let adaptive_set = record!(AdaptiveSet {
        content: content(),
        media: vec(media(), 0..3)
    });
    record!(Manifest {
        version: (1..4u32, 0..20u32).prop_map(|(major, minor)| Version { major, minor }),
        profile: of(text()),
        id: of(text()),
        label: of(text()),
        lang: of(text()),
        duration: of(time()),
        start_time: of(text()),
        mime_type: of(text()),
        stream_type: of(select(vec![Live, Recorded, LiveOrRecorded])),
        delivery_type: of(select(vec![
            DeliveryType::Streaming,
            DeliveryType::Progressive
        ])),
        base_url: of(text()),
        player_verification: of(text()),
        dvr_info: of(dvr_info),
        best_effort_fetch_infos: vec(best_effort, 0..3),
        bootstrap_infos: vec(bootstrap_info, 0..3),
        drm_headers: vec(header, 0..3),
        drm_header_sets: vec(header_set, 0..3),
        cue_infos: vec(
            record!(CueInfo {
                id: of(text()),
                cues: vec(cue, 0..3)
            }),
            0..3
        ),
        timecodes: vec(timecode, 0..3),
        media: vec(media(), 0..3),
        adaptive_sets: vec(adaptive_set, 0..3),
    })
}

proptest! {
    #![proptest_config(crate::format::seeded(96))]

    #[test]
    fn every_element_survives_a_round_trip(manifest in manifest()) {
        prop_assert_eq!(Manifest::parse(manifest.to_xml().as_bytes()), Ok((manifest, vec![])));
    }

    #[test]
    fn a_damaged_manifest_is_refused_or_can_be_written_again(
        mut seed in select(fuzz::seeds()),
        damage in vec(any::<(prop::sample::Index, u8)>(), 0..4),
    ) {
        for (at, byte) in damage {
            *at.get_mut(&mut seed) = byte;
        }
        fuzz::exercise(&seed);
    }
}

#[test]
fn a_manifest_cut_anywhere_is_told_from_a_broken_one() {
    let text = "<manifest><id>a</id><media url='b'/></manifest>";
    for len in 1..text.len() {
        assert_eq!(
            Manifest::parse(&text.as_bytes()[..len]),
            Err(Error::Truncated)
        );
    }
}

#[test]
fn no_text_holds_a_nul() {
    let (manifest, _) = read("<id>a\0b</id><media label='\0'/>");
    assert_eq!(manifest.id.as_deref(), Some("a\u{fffd}b"));
    assert_eq!(manifest.media[0].content.label.as_deref(), Some("\u{fffd}"));
}

#[test]
fn before_version_3_an_odd_descriptive_value_costs_only_its_attribute() {
    let body = "<media url='a' bitrate='99,5' width='160px' height='120'/><bootstrapInfo url='b' fragmentDuration='4s'/>";
    let (manifest, warnings) = read(body);
    let expected = Media {
        url: Some("a".into()),
        height: Some(120),
        ..Media::default()
    };
    assert_eq!(
        (
            manifest.media,
            manifest.bootstrap_infos.len(),
            warnings.len()
        ),
        (vec![expected], 1, 3)
    );

    let (manifest, _) =
        Manifest::parse(format!("<manifest version='3.0'>{body}</manifest>").as_bytes()).unwrap();
    assert!(manifest.media.is_empty() && manifest.bootstrap_infos.is_empty());
}

#[test]
fn names_in_another_letter_case_are_read_with_one_warning() {
    let text = b"<Manifest><BaseUrl>b</BaseUrl><MEDIA URL='a' bitRate='7' Width='1' width='2'/></Manifest>";
    assert!(looks_like_manifest(text));
    let (manifest, warnings) = Manifest::parse(text).unwrap();
    let expected = read("<baseURL>b</baseURL><media url='a' bitrate='7' width='2'/>").0;
    assert_eq!(manifest, expected);
    assert!(
        matches!(&warnings[..], [text] if text.ends_with("baseURL, bitrate, manifest, media, url"))
    );
}

#[test]
fn the_fragment_query_follows_the_challenge() {
    for (text, expected) in [
        (";a=1~b=%2f*", Some("a=1~b=%2f*")),
        ("ZXhw;a=1&amp;b=2", Some("a=1&b=2")),
        ("a=1", Some("a=1")),
        ("ZXhw;", None),
    ] {
        assert_eq!(
            read(&format!("<pv-2.0>{text}</pv-2.0>")).0.fragment_query(),
            expected
        );
    }
}
