// SPDX-License-Identifier: MPL-2.0

//! Samples of timed text, and the boxes that style them (section 3.4).

use crate::format::bytes::Reader;
use crate::format::f4v::Error;
use crate::format::f4v::layout::{Child, Coding, Counted, Rest, Short, layouts};
use crate::format::outline::Outline;
use bytes::BufMut;

layouts! {
    /// A sample of timed text. Ranges count characters, and exclude their end.
    #[derive(Default)]
    struct TextSample {
        text: String as SampleText,
        styles: Option<Styles> as Child,
        highlight: Option<Highlight> as Child,
        highlight_color: Option<HighlightColor> as Child,
        karaoke: Option<Karaoke> as Child,
        scroll_delay: Option<ScrollDelay> as Child,
        shadow_offset: Option<ShadowOffset> as Child,
        shadow_alpha: Option<ShadowAlpha> as Child,
        links: Vec<Hypertext> as Child,
        text_box: Option<TextBox> as Child,
        blinks: Vec<Blink> as Child,
        wrap: Option<Wrap> as Child,
    }

    struct Styles: b"styl" {
        styles: Vec<Style> as Counted<u16>,
    }

    struct Style {
        start_char: u16,
        end_char: u16,
        font_id: u16,
        face_style_flags: u8,
        font_size: u8,
        text_color: u32,
    }

    struct Highlight: b"hlit" {
        start_char: u16,
        end_char: u16,
    }

    struct HighlightColor: b"hclr" {
        /// Three 16-bit components by this specification; four 8-bit ones by 3GPP's.
        color: Vec<u16> as Rest,
    }

    struct Karaoke: b"krok" {
        start_time: u32,
        records: Vec<KaraokeRecord> as Counted<u16>,
    }

    struct KaraokeRecord {
        end_time: u32,
        start_char: u16,
        end_char: u16,
    }

    struct ScrollDelay: b"dlay" {
        delay: u32,
    }

    struct ShadowOffset: b"drpo" {
        x: u16,
        y: u16,
    }

    struct ShadowAlpha: b"drpt" {
        alpha: u16,
    }

    struct Hypertext: b"href" {
        start_char: u16,
        end_char: u16,
        url: String as Short,
        alt: String as Short,
    }

    #[derive(Default)]
    struct TextBox: b"tbox" {
        top: u16,
        left: u16,
        bottom: u16,
        right: u16,
    }

    struct Blink: b"blnk" {
        start_char: u16,
        end_char: u16,
    }

    struct Wrap: b"twrp" {
        wrap_flag: u8,
    }
}

impl Style {
    pub const BOLD: u8 = 1;
    pub const ITALIC: u8 = 2;
    pub const UNDERLINE: u8 = 4;

    /// Opaque white in the first font, at the size that players take as normal.
    pub const PLAIN: Self = Self {
        start_char: 0,
        end_char: 0,
        font_id: 1,
        face_style_flags: 0,
        font_size: 18,
        text_color: u32::MAX,
    };
}

impl TextSample {
    pub const MAX_TEXT_LEN: usize = u16::MAX as usize;
}

/// Text after its length in two bytes: UTF-8, or UTF-16 after a byte order mark.
struct SampleText;

impl Coding<String> for SampleText {
    fn read(reader: &mut Reader, _: u8) -> Result<String, Error> {
        let len = reader.u16()?;
        Ok(encoding_rs::UTF_8
            .decode(reader.take(len.into())?)
            .0
            .into_owned())
    }

    fn write(text: &String, out: &mut Vec<u8>, _: u8) {
        let len = text.floor_char_boundary(TextSample::MAX_TEXT_LEN);
        out.put_u16(len as u16);
        out.put_slice(&text.as_bytes()[..len]);
    }

    fn outline(text: &String) -> Option<Outline> {
        Some(Outline::Text(text.clone()))
    }
}
