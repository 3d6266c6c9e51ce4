// SPDX-License-Identifier: MPL-2.0

//! Metadata (sections 2.10, 2.14 and 3.1 to 3.3, and `chpl` from version 10.0).

use super::Handler;
use crate::format::boxes::{FourCc, children, write_box};
use crate::format::bytes::Reader;
use crate::format::f4v::Error;
use crate::format::f4v::layout::{
    Atom, Child, Coding, Counted, Extra, Field, Opaque, Rest, Short, layouts,
};
use crate::format::media::Language;
use crate::format::outline::Outline;

layouts! {
    struct Author: b"auth", version 0, flags 0 {
        language: Language,
        text: String as Rest,
    }

    struct Title: b"titl", version 0, flags 0 {
        language: Language,
        text: String as Rest,
    }

    struct Description: b"dscp", version 0, flags 0 {
        language: Language,
        text: String as Rest,
    }

    struct Copyright: b"cprt", version 0, flags 0 {
        language: Language,
        text: String as Rest,
    }

    /// An XMP packet: a `uuid` box whose body starts with [`Xmp::UUID`].
    struct Xmp: b"uuid" {
        _: Xmp::UUID,
        packet: String as Rest,
    }

    /// A track's title, as QuickTime stores it.
    struct TrackName: b"name" {
        text: String as Rest,
    }

    #[derive(Default)]
    struct UserData: b"udta" {
        name: Option<TrackName> as Extra,
        chapters: Option<Chapters> as Extra,
        meta: Option<Meta> as Extra,
    }

    struct Meta: b"meta", version 0, flags 0 {
        handler: Option<Handler> as Child,
        items: Option<ItemList> as Child,
    }

    struct ItemData: b"data" {
        data_type: u32 => [0; 4],
        payload: Vec<u8> as Opaque,
    }

    struct ChapterEntry {
        /// In units of 100 ns, as every reader takes it, whatever the specification says.
        timestamp: u64,
        title: String as Short,
    }
}

impl Xmp {
    pub const UUID: [u8; 16] = 0xbe7acfcb_97a942e8_9c719994_91e3afac_u128.to_be_bytes();
}

impl ItemData {
    pub const CUSTOM: u32 = 0;
    pub const TEXT: u32 = 1;
    pub const JPEG: u32 = 13;
    pub const PNG: u32 = 14;
    pub const INTEGER: u32 = 21;
}

/// A tag. Cover art can have several values.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ListItem {
    pub name: FourCc,
    pub values: Vec<ItemData>,
}

/// The `ilst` box. The specification puts a count in front of the items, but no real file has one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ItemList {
    pub items: Vec<ListItem>,
}

impl Atom for ItemList {
    const KIND: FourCc = FourCc(*b"ilst");
}

impl Field for ItemList {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        let items = children(reader.rest()).map(|child| {
            let child = child?;
            Ok(ListItem {
                name: child.kind,
                values: Child::read(&mut Reader::new(child.body), 0)?,
            })
        });
        Ok(Self {
            items: items.collect::<Result<_, Error>>()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        for item in &self.items {
            write_box(out, &item.name.0, |out| {
                item.values.iter().for_each(|data| data.write_box(out))
            });
        }
    }

    fn outline(&self) -> Outline {
        let value = |data: &ItemData| match data.data_type {
            ItemData::TEXT => Outline::Text(String::from_utf8_lossy(&data.payload).into_owned()),
            _ => data.outline(),
        };
        let item = |item: &ListItem| {
            (
                item.name.to_string(),
                Outline::List(item.values.iter().map(value).collect()),
            )
        };
        Outline::Record(self.items.iter().map(item).collect())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Chapters {
    /// The box has version 1, which Nero and FFmpeg write, and MP4 players expect.
    pub nero: bool,
    pub chapters: Vec<ChapterEntry>,
}

impl Atom for Chapters {
    const KIND: FourCc = FourCc(*b"chpl");
}

impl Field for Chapters {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        let [version, ..] = reader.array::<4>()?;
        // Version 1 has a reserved field.
        reader.take(if version == 0 { 0 } else { 4 })?;
        Ok(Self {
            nero: version != 0,
            chapters: Counted::<u8>::read(reader, version)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        out.extend([self.nero.into(), 0, 0, 0]);
        if self.nero {
            out.extend([0; 4]);
        }
        Counted::<u8>::write(&self.chapters, out, 0);
    }

    fn outline(&self) -> Outline {
        Outline::record([("chapters", Rest::outline(&self.chapters))])
    }
}
