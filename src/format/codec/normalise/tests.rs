// SPDX-License-Identifier: MPL-2.0

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::format::codec::{golomb, h264, h265, pack};
use crate::format::seeded;

const PPS: &[u8] = b"\x68\xce\x3c\x80";
const START: &[u8] = &[0, 0, 0, 1];

type Units = Vec<Vec<u8>>;

/// Inserts emulation prevention bytes, in another way than the normaliser does.
fn escaped(raw: &[u8]) -> Vec<u8> {
    match raw
        .windows(3)
        .position(|bytes| matches!(bytes, [0, 0, 0..=3]))
    {
        Some(at) => [&raw[..at + 2], &[3], &escaped(&raw[at + 2..])].concat(),
        None => raw.to_vec(),
    }
}

fn packed(units: &[Vec<u8>]) -> Vec<u8> {
    units
        .iter()
        .flat_map(|unit| [&(unit.len() as u32).to_be_bytes()[..], unit].concat())
        .collect()
}

/// Makes an H.264 SPS with no emulation prevention. The width moves the timing fields' alignment.
fn raw_sps(macroblocks: u32, (tick, scale): (u32, u32)) -> Vec<u8> {
    let size = [
        (8, 0x67),
        (24, 0x42_c01e),
        golomb(0),
        golomb(0),
        golomb(2),
        golomb(1),
        (1, 0),
        golomb(macroblocks - 1),
        golomb(7),
        (4, 0b1101),
    ];
    let aspect: &[_] = if macroblocks.is_multiple_of(2) {
        &[(3, 0)]
    } else {
        &[(1, 0), (2, 3), (1, 0)]
    };
    pack(
        &[
            &size[..],
            aspect,
            &[(2, 1), (32, tick), (32, scale), (1, 1), (4, 0), (1, 1)],
        ]
        .concat(),
    )
}

fn raw_spses() -> impl Strategy<Value = Vec<u8>> {
    let timing = prop::sample::select(vec![
        (1, 50),
        (1, 60),
        (1, 48),
        (1001, 60_000),
        (1800, 90_000),
    ]);
    (1..300_u32, timing).prop_map(|(width, timing)| raw_sps(width, timing))
}

fn record(sps: &[u8], pps: &[u8]) -> Vec<u8> {
    [
        b"\x01\x42\xc0\x1e\xff\xe1\0",
        &[sps.len() as u8][..],
        sps,
        &[1, 0, pps.len() as u8],
        pps,
    ]
    .concat()
}

prop_compose! {
    /// Makes a frame: perhaps SEI, then slices. Many lengths begin with 00 00 01.
    fn frames()(h265: bool, has_sei: bool, bodies in vec(vec(prop_oneof![Just(0), any::<u8>()], 2..600), 1..4)) -> (NalSyntax, Units) {
        let (syntax, sei, slice): (_, &[u8], &[u8]) = if h265 { (NalSyntax::H265, b"\x4e\x01\x05\x01\x07\x80", b"\x02\x01\xd0") } else { (NalSyntax::H264, b"\x06\x05\x01\x07\x80", b"\x41\x9a") };
        let slices = bodies.iter().map(|body| escaped(&[slice, body, &[0x80]].concat()));
        (syntax, has_sei.then(|| sei.to_vec()).into_iter().chain(slices).collect())
    }
}

/// Normalises a frame as the first of its stream, or else after many clean ones.
fn normalise(syntax: NalSyntax, frame: &[u8], is_first: bool) -> Option<Normalised<'_>> {
    let mut normaliser = Normaliser::default();
    for _ in 0..if is_first { 0 } else { SEARCHED_FRAMES } {
        normaliser.handle_frame(NalSyntax::H264, 4, b"\0\0\0\x02\x41\x9a");
    }
    normaliser.handle_frame(syntax, 4, frame)
}

fn repaired(units: &[Vec<u8>], fault: NalFault) -> Option<Normalised<'static>> {
    Some(Normalised {
        data: packed(units).into(),
        faults: vec![fault],
    })
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_clean_frame_is_not_copied((syntax, units) in frames(), is_first: bool) {
        let frame = packed(&units);
        let Normalised { data, faults } = normalise(syntax, &frame, is_first).unwrap();
        prop_assert!(matches!(data, Cow::Borrowed(same) if same == frame) && faults.is_empty());
    }

    #[test]
    fn start_codes_become_lengths((syntax, units) in frames(), short: bool, is_first: bool) {
        let code = &START[usize::from(short)..];
        let frame: Vec<_> = units.iter().flat_map(|unit| [code, unit].concat()).collect();
        prop_assert_eq!(normalise(syntax, &frame, is_first), repaired(&units, NalFault::StartCodes));
    }

    #[test]
    fn start_codes_inside_a_unit_split_it((syntax, units) in frames(), short: bool, leading: bool) {
        let code = &START[usize::from(short)..];
        let glued = [if leading || units.len() == 1 { code } else { &[] }, &units.join(code)].concat();
        let frame = packed(&[glued]);
        prop_assert_eq!(normalise(syntax, &frame, true), repaired(&units, NalFault::StartCodes));
    }

    #[test]
    fn empty_units_are_removed((syntax, units) in frames(), at: prop::sample::Index, is_first: bool) {
        let mut faulty = units.clone();
        faulty.insert(at.index(units.len() + 1), Vec::new());
        let frame = packed(&faulty);
        prop_assert_eq!(normalise(syntax, &frame, is_first), repaired(&units, NalFault::EmptyUnits));
    }

    #[test]
    fn bytes_after_the_last_unit_cost_no_picture((syntax, units) in frames(), stray in vec(2..=255_u8, 1..100), is_first: bool) {
        let frame = [packed(&units), stray.clone()].concat();
        let fault = if stray.len() <= MAX_STRAY_LEN { NalFault::StrayBytes } else { NalFault::UnreadableEnd };
        prop_assert_eq!(normalise(syntax, &frame, is_first), repaired(&units, fault));
    }

    #[test]
    fn a_cut_slice_is_never_reported_as_repaired((syntax, units) in frames(), cut: prop::sample::Index, is_first: bool) {
        let frame = packed(&units);
        let len = frame.len() - 1 - cut.index(units.last().unwrap().len() - 2);
        prop_assert_eq!(normalise(syntax, &frame[..len], is_first), None);
    }

    #[test]
    fn any_output_consists_of_whole_units(frame in vec(prop::sample::select(&[0, 0, 0, 0, 1, 1, 2, 3, 6, 0x41, 0x67, 0xff]), 0..40), length_size in 1..=4_usize, h265: bool) {
        let syntax = if h265 { NalSyntax::H265 } else { NalSyntax::H264 };
        if let Some(output) = Normaliser::default().handle_frame(syntax, length_size, &frame) {
            let (mut units, rest) = whole_units(&output.data, length_size);
            prop_assert!(rest.is_empty() && units.all(|unit| !unit.is_empty()));
            prop_assert_eq!(output.faults.is_empty(), output.data == frame);
        }
    }

    #[test]
    fn a_faulty_sps_gives_the_clean_record(raw in raw_spses(), zeros in 1..9_usize) {
        let sps = escaped(&raw);
        let clean = record(&sps, PPS);
        prop_assert!(h264::AvcConfig::parse(&clean).unwrap().picture().unwrap().frame_rate.is_some());
        prop_assert_eq!(normalise_record(NalSyntax::H264, &clean), Some((clean[..].into(), None)));
        for faulty in [
            record(&raw, PPS),
            record(&[&sps[..], &vec![0; zeros]].concat(), PPS),
            record(&[&sps[..], b"\0\0\0\0junk"].concat(), PPS),
            record(&[&sps, START].concat(), PPS),
            record(&[&sps, START, PPS].concat(), PPS),
            record(&[START, &sps].concat(), &[START, PPS].concat()),
            [START, &sps, START, PPS].concat(),
            [START, &raw, START, PPS].concat(),
            [&clean[..6], START, &sps, START, PPS].concat(),
        ] {
            let (record, fault) = normalise_record(NalSyntax::H264, &faulty).unwrap();
            prop_assert_eq!((&*record, fault.is_some()), (&clean[..], faulty != clean), "{:x?}", faulty);
        }
    }

    #[test]
    fn an_unescaped_sps_in_a_frame_is_escaped(raw in raw_spses(), is_first: bool) {
        let units = |sps| packed(&[sps, PPS.to_vec(), b"\x65\x88".to_vec()]);
        let frame = units(raw.clone());
        prop_assert_eq!(normalise(NalSyntax::H264, &frame, is_first).unwrap().data, units(escaped(&raw)));
    }
}

#[test]
fn h265_sets_are_found_behind_start_codes_in_a_record() {
    let profile = b"\x01\x60\0\0\0\x90\0\0\0\0\0\x1e";
    let size = pack(&[
        golomb(0),
        golomb(1),
        golomb(160),
        golomb(120),
        (1, 0),
        golomb(0),
        golomb(0),
        (1, 1),
    ]);
    let raw = [&b"\x42\x01\x01"[..], profile, &size].concat();
    let fixed = [&[1], &profile[..], b"\xf0\0\xfc\xfd\xf8\xf8\0\0\x0f"].concat();
    let sets = |sps| [b"\x40\x01\x0c".to_vec(), sps, b"\x44\x01\xc1".to_vec()];
    for (count, code, sps) in [
        (&[3][..], START, escaped(&raw)),
        (&[0], &START[1..], escaped(&raw)),
        (&[], START, raw.clone()),
    ] {
        let faulty = [&fixed, count, code, &sets(sps).join(code)].concat();
        let (record, fault) = normalise_record(NalSyntax::H265, &faulty).unwrap();
        let config = h265::HevcConfig::parse(&record).unwrap();
        assert_eq!(
            (config.picture().unwrap().width, fault),
            (160, Some(NalFault::StartCodes))
        );
        assert_eq!(config.units, sets(escaped(&raw)));
    }
}

#[test]
fn no_length_from_256_to_511_is_taken_for_a_start_code() {
    for len in 256..512 {
        let slice = |len| [&b"\x41\x9a"[..], &vec![7; len - 2]].concat();
        let frame = packed(&[slice(len)]);
        assert_eq!(normalise(NalSyntax::H264, &frame[..len], true), None);
        assert_eq!(normalise(NalSyntax::H264, &frame[..4], false), None);
        let frame = packed(&[[START, &slice(len - 4)].concat()]);
        assert_eq!(
            normalise(NalSyntax::H264, &frame, true),
            repaired(&[slice(len - 4)], NalFault::StartCodes)
        );
    }
}

#[test]
fn a_unit_too_long_for_its_prefix_is_refused() {
    let frame = [START, &[0x41; 300]].concat();
    assert_eq!(
        Normaliser::default().handle_frame(NalSyntax::H264, 1, &frame),
        None
    );
}
