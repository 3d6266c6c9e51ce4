// SPDX-License-Identifier: MPL-2.0

//! Round trips of every box. `layouts!` generates values of the boxes that it declares.

use proptest::prelude::*;

use super::*;
use crate::format::boxes::children;
use crate::format::f4v::layout::Field;
use crate::format::media::Language;

/// Makes values from random numbers.
pub(crate) struct Randomness(std::iter::Cycle<std::vec::IntoIter<u64>>);

pub(crate) trait Generate {
    fn generate(source: &mut Randomness) -> Self;
}

impl Randomness {
    pub fn any<T: Generate>(&mut self) -> T {
        T::generate(self)
    }

    fn below(&mut self, limit: u64) -> u64 {
        self.0.next().unwrap() % limit
    }
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Generate for $integer {
            /// Makes a number of any magnitude, so that both versions of a box are tested.
            fn generate(source: &mut Randomness) -> Self {
                (source.below(u64::MAX) as i64 >> source.below(64)) as Self
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, i16, i32, i64);

macro_rules! generators {
    ($($type:ty = |$source:ident| $value:expr;)*) => {$(
        impl Generate for $type {
            fn generate($source: &mut Randomness) -> Self {
                $value
            }
        }
    )*};
}

generators! {
    bool = |source| source.below(2) == 0;
    String = |source| (0..source.below(6)).map(|_| ['a', ' ', 'ß', '😀'][source.below(4) as usize]).collect();
    FourCc = |source| Self(source.any::<u32>().to_be_bytes());
    Language = |source| Self(source.any());
    ListItem = |source| Self { name: source.any(), values: source.any() };
    ItemList = |source| Self { items: source.any() };
    Chapters = |source| Self { nero: source.any(), chapters: source.any() };
    ElementaryStream = |source| Self { object_type: source.any(), bitrates: Bitrates { buffer_size: source.any::<u16>().into(), ..source.any() }, config: source.any::<Vec<u8>>().repeat(70) };
    SampleDescriptions = |source| Self { entries: source.any() };
    TrackRandomAccess = |source| Self { track_id: source.any(), points: source.any() };
    SampleSizes = |source| match source.any() {
        0 => Self::Each(source.any()),
        size if size % 2 == 0 => Self::Each(vec![size, source.any()]),
        size => Self::Constant { size, count: source.any() },
    };
    TrackFragmentHeader = |source| Self {
        track_id: source.any(),
        base_data_offset: source.any(),
        description: source.any(),
        duration: source.any(),
        size: source.any(),
        flags: source.any(),
        duration_is_empty: source.any(),
        base_is_moof: source.any(),
    };
    TrackRun = |source| {
        let count = source.below(4) as u32;
        let [durations, sizes, flags, composition_offsets] =
            [(); 4].map(|()| (0..count * source.below(2) as u32).map(|_| source.any()).collect());
        Self { count, data_offset: source.any(), first_flags: source.any(), durations, sizes, flags, composition_offsets }
    };
    SampleEntry = |source| {
        let (kind, body) = match source.below(6) {
            0 => (b"avc1", EntryBody::Visual(source.any())),
            1 => (b"mp4a", EntryBody::Audio(source.any())),
            2 => (b"tx3g", EntryBody::Text(source.any())),
            3 => (b"amf3", EntryBody::Data(source.any())),
            4 => (b"rtmp", EntryBody::Hint(source.any())),
            _ => (b"hint", EntryBody::Other(source.any())),
        };
        let entry = Self { kind: FourCc(*kind), body };
        if source.any() { entry.protected(&source.any::<String>()) } else { entry }
    };
}

impl<T: Generate> Generate for Option<T> {
    fn generate(source: &mut Randomness) -> Self {
        source.any::<bool>().then(|| source.any())
    }
}

impl<T: Generate> Generate for Vec<T> {
    fn generate(source: &mut Randomness) -> Self {
        (0..source.below(4)).map(|_| source.any()).collect()
    }
}

fn round_trip<T: Atom + Generate + PartialEq + std::fmt::Debug>() -> fn(&mut Randomness) {
    |source| {
        let value: T = source.any();
        let data = value.to_vec();
        let [Ok(child)] = children(&data).collect::<Vec<_>>()[..] else {
            panic!("{value:?} is not one box");
        };
        assert!(describe(child.kind, child.body).is_some_and(|described| described.is_ok()));
        assert_eq!(T::parse(child.body), Ok(value));
        // A box that is cut short may be refused, but must not cause a panic.
        let _ = T::parse(&child.body[..source.below(child.body.len() as u64 + 1) as usize]);
    }
}

fn sources() -> impl Strategy<Value = Vec<u64>> {
    prop::collection::vec(any::<u64>(), 257)
}

proptest! {
    #![proptest_config(crate::format::seeded(200))]

    #[test]
    fn every_box_survives_a_round_trip(numbers in sources()) {
        let mut source = Randomness(numbers.into_iter().cycle());
        for_each_box!(round_trip).into_iter().for_each(|check| check(&mut source));
    }

    #[test]
    fn a_styled_text_survives_a_round_trip(numbers in sources()) {
        let sample: TextSample = Randomness(numbers.into_iter().cycle()).any();
        let mut data = Vec::new();
        sample.write(&mut data, 0);
        prop_assert_eq!(TextSample::read(&mut Reader::new(&data), 0), Ok(sample));
    }
}

#[test]
fn boxes_have_the_lengths_that_the_specification_gives() {
    fn len<T: Atom>() -> (String, usize) {
        let zeros = [0; 128];
        (
            T::KIND.to_string(),
            T::parse(&zeros).unwrap().to_vec().len(),
        )
    }
    let lens = for_each_box!(len: MovieHeader, TrackHeader, MediaHeader, VideoHeader, SoundHeader, HintHeader, TrackExtends, AccessUnitFormat);
    let expected = [
        ("mvhd", 108),
        ("tkhd", 92),
        ("mdhd", 32),
        ("vmhd", 20),
        ("smhd", 16),
        ("hmhd", 28),
        ("trex", 32),
        ("adaf", 15),
    ];
    assert_eq!(lens, expected.map(|(kind, len)| (kind.to_owned(), len)));
}

#[test]
fn an_unknown_child_is_passed_over() {
    let body = b"\0\0\0\x09what?\0\0\0\x10elst\0\0\0\0\0\0\0\0";
    assert_eq!(
        Edits::parse(body),
        Ok(Edits {
            list: Some(EditList { entries: vec![] })
        })
    );
}

#[test]
fn a_count_past_the_end_of_its_box_is_refused() {
    let error = Durations::parse(b"\0\0\0\0\xff\xff\xff\xff").unwrap_err();
    assert_eq!(
        error.to_string(),
        "in 'stts', it holds less than its sizes and counts promise"
    );
}
