// SPDX-License-Identifier: MPL-2.0

//! The file's first boxes, and the movie down to its sample tables (sections 2.1 to 2.7.5).

use super::{Author, Chapters, Copyright, Description, Meta, Title, UserData};
use super::{MovieExtends, SampleTable};
use crate::format::boxes::FourCc;
use crate::format::bytes::Reader;
use crate::format::f4v::Error;
use crate::format::f4v::layout::{
    Child, Counted, Date, Extra, Field, Rest, Terminated, Wide, layouts,
};
use crate::format::media::Language;
use crate::format::outline::Outline;
use bytes::BufMut;

/// The identity transformation, which is the only one that F4V allows.
const MATRIX: [u8; 36] = {
    let mut matrix = [0; 36];
    matrix[1] = 1;
    matrix[17] = 1;
    matrix[32] = 0x40;
    matrix
};

layouts! {
    struct FileType: b"ftyp" {
        major_brand: FourCc,
        minor_version: u32,
        compatible_brands: Vec<FourCc> as Rest,
    }

    struct ProgressiveDownload: b"pdin", version 0, flags 0 {
        delays: Vec<RateDelay> as Rest,
    }

    struct RateDelay {
        /// Bytes a second.
        rate: u32,
        /// Milliseconds.
        initial_delay: u32,
    }

    struct Movie: b"moov" {
        header: MovieHeader as Child,
        tracks: Vec<TrackBox> as Child,
        extends: Option<MovieExtends> as Child,
        author: Option<Author> as Extra,
        title: Option<Title> as Extra,
        description: Option<Description> as Extra,
        copyright: Option<Copyright> as Extra,
        chapters: Option<Chapters> as Extra,
        meta: Option<Meta> as Extra,
        user_data: Option<UserData> as Extra,
    }

    struct MovieHeader: b"mvhd", version 0, flags 0 {
        /// Seconds since 1904, as are all dates.
        creation_time: u64 as Date,
        modification_time: u64 as Date,
        timescale: u32,
        duration: u64 as Wide,
        rate: i32,
        volume: i16 => [&[0; 10][..], &MATRIX, &[0; 24]].concat(),
        next_track_id: u32,
    }

    struct TrackBox: b"trak" {
        header: TrackHeader as Child,
        references: Option<TrackReferences> as Child,
        edits: Option<Edits> as Child,
        media: MediaBox as Child,
        user_data: Option<UserData> as Extra,
    }

    struct TrackHeader: b"tkhd", version 0, flags 0 {
        @flags: flags,
        creation_time: u64 as Date,
        modification_time: u64 as Date,
        track_id: u32 => [0; 4],
        /// In the movie's timescale.
        duration: u64 as Wide => [0; 8],
        layer: i16,
        alternate_group: i16,
        volume: i16 => [0; 2],
        matrix: DisplayMatrix,
        /// Fixed point, 16.16.
        width: u32,
        height: u32,
    }

    /// Shows the pixel (p, q) at (ap + cq + x, bp + dq + y). All are fixed point, 16.16.
    struct DisplayMatrix {
        a: i32,
        b: i32 => [0; 4],
        c: i32,
        d: i32 => [0; 4],
        x: i32,
        y: i32 => [0x40, 0, 0, 0],
    }

    /// From ISO/IEC 14496-12. Section 2.13.1.5 relies on it.
    struct TrackReferences: b"tref" {
        hinted: Option<HintedTracks> as Child,
    }

    struct HintedTracks: b"hint" {
        track_ids: Vec<u32> as Rest,
    }

    struct Edits: b"edts" {
        list: Option<EditList> as Child,
    }

    struct EditList: b"elst", version 0, flags 0 {
        entries: Vec<Edit> as Counted<u32>,
    }

    struct Edit {
        /// In the movie's timescale.
        segment_duration: u64 as Wide,
        /// In the track's timescale, or [`Edit::EMPTY`].
        media_time: i64 as Wide,
        media_rate: i16 => [0; 2],
    }

    struct MediaBox: b"mdia" {
        header: MediaHeader as Child,
        handler: Handler as Child,
        information: MediaInformation as Child,
    }

    struct MediaHeader: b"mdhd", version 0, flags 0 {
        creation_time: u64 as Date,
        modification_time: u64 as Date,
        timescale: u32,
        duration: u64 as Wide,
        language: Language => [0; 2],
    }

    struct Handler: b"hdlr", version 0, flags 0 {
        _: [0; 4],
        handler_type: FourCc => [0; 12],
        name: String as Terminated,
    }

    struct MediaInformation: b"minf" {
        video: Option<VideoHeader> as Child,
        sound: Option<SoundHeader> as Child,
        hint: Option<HintHeader> as Child,
        null: Option<NullHeader> as Child,
        data: Option<DataInformation> as Child,
        table: SampleTable as Child,
    }

    struct VideoHeader: b"vmhd", version 0, flags 1 {
        graphics_mode: u16 => [0; 6],
    }

    struct SoundHeader: b"smhd", version 0, flags 0 {
        balance: i16 => [0; 2],
    }

    #[derive(Default)]
    struct HintHeader: b"hmhd", version 0, flags 0 {
        max_pdu_size: u16,
        avg_pdu_size: u16,
        max_bit_rate: u32,
        avg_bit_rate: u32 => [0; 4],
    }

    struct NullHeader: b"nmhd", version 0, flags 0 {}

    struct DataInformation: b"dinf" {
        reference: DataReference as Child,
    }

    /// Written with one entry, since all data is in the file itself.
    struct DataReference: b"dref", version 0, flags 0 {
        _: 1u32.to_be_bytes(),
        url: Option<SameFile> as Child,
    }

    struct SameFile: b"url ", version 0, flags 1 {}
}

impl TrackHeader {
    pub const ENABLED: u8 = 1;
    pub const IN_MOVIE_AND_PREVIEW: u8 = 6;
}

impl DisplayMatrix {
    pub const IDENTITY: Self = Self {
        a: 1 << 16,
        b: 0,
        c: 0,
        d: 1 << 16,
        x: 0,
        y: 0,
    };
}

impl Edit {
    /// The media time of an edit that shows nothing.
    pub const EMPTY: i64 = -1;
}

impl Field for Language {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        Ok(Self(reader.u16()?))
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        out.put_u16(self.0);
    }

    fn outline(&self) -> Outline {
        Outline::Text(self.code())
    }
}
