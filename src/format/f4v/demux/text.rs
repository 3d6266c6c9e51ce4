// SPDX-License-Identifier: MPL-2.0

//! Makes Pango markup of a sample of timed text (section 3.4), with its faces, colours and
//! highlight. Fonts, sizes, positions and animations are left to the renderer.

use std::fmt::Write;

use crate::format::bytes::Reader;
use crate::format::f4v::boxes::{Style, TextSample};
use crate::format::f4v::layout::Field;

/// Yellow, for a highlight that names no colour.
const DEFAULT_HIGHLIGHT: u32 = 0xff_ff00;
const FACES: [(u8, &str); 3] = [
    (Style::BOLD, "b"),
    (Style::ITALIC, "i"),
    (Style::UNDERLINE, "u"),
];

/// How one character looks. Colours are RGB.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct CharacterLook {
    faces: u8,
    color: Option<u32>,
    background: Option<u32>,
}

/// Gives `None` for a sample that has no text at all. `default` is the style of its description.
pub(super) fn to_markup(data: &[u8], default: &Style) -> Option<String> {
    let read = |data| TextSample::read(&mut Reader::new(data), 0).ok();
    let text_len = usize::from(u16::from_be_bytes(*data.first_chunk()?));
    // The text is worth having even if the boxes that style it are malformed.
    let sample = read(data).or_else(|| read(data.get(..2 + text_len)?))?;
    let characters: Vec<_> = sample.text.chars().zip(looks(&sample, default)).collect();
    let mut markup = String::new();
    for run in characters.chunk_by(|(_, one), (_, other)| one == other) {
        append(
            &mut markup,
            run.iter().map(|&(character, _)| character),
            run[0].1,
        );
    }
    Some(markup)
}

fn looks(sample: &TextSample, default: &Style) -> Vec<CharacterLook> {
    let look = |style: &Style| CharacterLook {
        faces: style.face_style_flags,
        // The renderer chooses the ordinary colour, so that it suits the background.
        color: (style.text_color >> 8 != default.text_color >> 8).then_some(style.text_color >> 8),
        background: None,
    };
    let mut looks = vec![look(default); sample.text.chars().count()];
    // Styles come in order and do not overlap.
    let mut styled = 0;
    for style in sample.styles.iter().flat_map(|styles| &styles.styles) {
        let start = usize::from(style.start_char).max(styled);
        let end = usize::from(style.end_char).min(looks.len());
        if start < end {
            looks[start..end].fill(look(style));
            styled = end;
        }
    }
    if let Some(highlight) = &sample.highlight {
        let high_byte = |component: u16| u32::from(component >> 8);
        let color = match sample
            .highlight_color
            .as_ref()
            .map(|color| &color.color[..])
        {
            Some(&[red_green, blue_alpha]) => u32::from(red_green) << 8 | high_byte(blue_alpha),
            Some(&[red, green, blue]) => {
                high_byte(red) << 16 | high_byte(green) << 8 | high_byte(blue)
            }
            _ => DEFAULT_HIGHLIGHT,
        };
        let until_end = looks.iter_mut().take(highlight.end_char.into());
        until_end
            .skip(highlight.start_char.into())
            .for_each(|look| look.background = Some(color));
    }
    looks
}

fn append(markup: &mut String, text: impl Iterator<Item = char>, look: CharacterLook) {
    let faces = || FACES.iter().filter(|(flag, _)| look.faces & flag != 0);
    let has_span = look.color.is_some() || look.background.is_some();
    if has_span {
        markup.push_str("<span");
        for (name, color) in [("foreground", look.color), ("background", look.background)] {
            if let Some(color) = color {
                let _ = write!(markup, " {name}=\"#{color:06x}\"");
            }
        }
        markup.push('>');
    }
    faces().for_each(|(_, tag)| markup.extend(["<", tag, ">"]));
    escape(markup, text);
    faces()
        .rev()
        .for_each(|(_, tag)| markup.extend(["</", tag, ">"]));
    if has_span {
        markup.push_str("</span>");
    }
}

/// Appends plain text as markup, without the control characters that Pango refuses.
pub(super) fn escape(markup: &mut String, text: impl Iterator<Item = char>) {
    for character in text {
        match character {
            '&' => markup.push_str("&amp;"),
            '<' => markup.push_str("&lt;"),
            '>' => markup.push_str("&gt;"),
            '\t' | '\n' | '\r' => markup.push(character),
            _ if character.is_control() => {}
            _ => markup.push(character),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn markup(parts: &[&[u8]]) -> Option<String> {
        to_markup(&parts.concat(), &Style::PLAIN)
    }

    #[test]
    fn styles_count_characters_and_text_stays_text() {
        let styles = b"\0\0\0\x22styl\0\x02\
            \0\x01\0\x02\0\x01\x03\x12\xff\xff\xff\xff\
            \0\x02\0\x63\0\x01\x00\x12\xff\x00\x00\xff";
        assert_eq!(
            markup(&[b"\0\x06", "ä<&\0b".as_bytes(), styles]).unwrap(),
            "ä<b><i>&lt;</i></b><span foreground=\"#ff0000\">&amp;b</span>"
        );
    }

    #[test]
    fn a_highlight_is_a_background() {
        let boxes = b"\0\0\0\x0chlit\0\x01\0\x02\0\0\0\x0chclr\x11\x22\x33\xff";
        assert_eq!(
            markup(&[b"\0\x03abc", boxes]).unwrap(),
            "a<span background=\"#112233\">b</span>c"
        );
    }

    #[test]
    fn broken_styles_leave_the_text_and_broken_text_leaves_nothing() {
        assert_eq!(markup(&[b"\0\x02hi", b"\0\0\0\x40styl\0"]).unwrap(), "hi");
        assert_eq!(markup(&[b"\0\x06\xfe\xff\0h\0i"]).unwrap(), "hi");
        assert_eq!(markup(&[b"\0\x09hi"]), None);
    }
}
