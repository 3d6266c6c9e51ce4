// SPDX-License-Identifier: MPL-2.0

//! The boxes of chapters 2 and 3 as plain data, grouped by the specification's sections.

mod codecs;
mod description;
mod fragment;
mod metadata;
mod movie;
mod protection;
mod table;
#[cfg(test)]
pub(super) mod tests;
mod text;

pub(crate) use codecs::*;
pub(crate) use description::*;
pub(crate) use fragment::*;
pub(crate) use metadata::*;
pub(crate) use movie::*;
pub(crate) use protection::*;
pub(crate) use table::*;
pub(crate) use text::*;

use super::Error;
use super::layout::Atom;
use crate::format::FourCc;
use crate::format::bytes::Reader;
use crate::format::outline::Outline;

/// Calls `$function::<T>` for each type of box, and makes an array of the results.
macro_rules! for_each_box {
    ($function:ident) => {
        for_each_box!($function:
            FileType, ProgressiveDownload, Movie, MovieHeader, TrackBox, TrackHeader, TrackReferences,
            HintedTracks, Edits, EditList, MediaBox, MediaHeader, Handler, MediaInformation,
            VideoHeader, SoundHeader, HintHeader, NullHeader, DataInformation, DataReference,
            SameFile,
            SampleTable, Durations, CompositionOffsets, SampleToChunk, SampleSizes, ChunkOffsets,
            LongChunkOffsets, SyncSamples, Dependencies,
            SampleDescriptions, AvcConfiguration, PixelAspect, ElementaryStream, FontTable,
            HintProcess, HintTimeOffset,
            HevcConfiguration, VvcConfiguration, Av1Configuration, VpConfiguration,
            OpusConfiguration, FlacConfiguration, Ac3Configuration, Eac3Configuration,
            ColorDescription, MasteringDisplayVolume, ContentLightLevel, ChannelLayout, Bitrates,
            RollDistances, SampleToGroup, TrackName,
            Protection, OriginalFormat, SchemeType, SchemeInformation, KeyManagement, DrmHeaderBox,
            Signature, EncryptionParameters, EncryptionInformation, KeyInformation, PolicyServer,
            FlashAccess, AccessUnitFormat,
            MovieExtends, MovieExtendsHeader, TrackExtends, MovieFragment, MovieFragmentHeader,
            TrackFragment, TrackFragmentHeader, DecodeTime, TrackRun, MovieRandomAccess,
            TrackRandomAccess, RandomAccessOffset,
            Author, Title, Description, Copyright, Xmp, UserData, Meta, ItemList, ItemData, Chapters,
            Styles, Highlight, HighlightColor, Karaoke, ScrollDelay, ShadowOffset, ShadowAlpha,
            Hypertext, TextBox, Blink, Wrap
        )
    };
    ($function:ident: $($type:ty),*) => { [$($function::<$type>()),*] };
}

#[cfg(test)]
use for_each_box;

/// A box's own fields, and where its children start if it has any.
pub(crate) type Described = Result<(Outline, Option<usize>), Error>;

/// Describes the body of a box, if its type is known.
pub(crate) fn describe(kind: FourCc, body: &[u8]) -> Option<Described> {
    type Describer = fn(&[u8]) -> Described;

    fn describer<T: Atom>() -> (FourCc, Describer) {
        (T::KIND, |body| {
            let mut reader = Reader::new(body);
            let fields = T::read(&mut reader, 0)?.outline();
            Ok((fields, T::NESTS.then(|| reader.position())))
        })
    }

    let is_foreign = kind == Xmp::KIND && !body.starts_with(&Xmp::UUID);
    let (_, describe) = for_each_box!(describer)
        .into_iter()
        .find(|&(known, _)| known == kind)?;
    (!is_foreign).then(|| describe(body))
}
