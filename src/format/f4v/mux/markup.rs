// SPDX-License-Identifier: MPL-2.0

//! Makes a sample of timed text from Pango's markup, keeping bold, italic and underline.

use quick_xml::escape::unescape;

use crate::format::f4v::boxes::{Style, Styles, TextSample};

/// Converts markup. Anything that is not well-formed is kept as text.
pub(super) fn text_sample(markup: &str) -> TextSample {
    let mut sample = StyledText::default();
    // The style flags inside each open element.
    let mut open = Vec::new();
    let mut pieces = markup.split('<');
    sample.append(pieces.next().unwrap_or_default(), 0);
    for piece in pieces {
        let outer = open.last().copied().unwrap_or(0);
        let is_tag = piece.starts_with(|first: char| first == '/' || first.is_ascii_alphabetic());
        let (true, Some((tag, text))) = (is_tag, piece.split_once('>')) else {
            sample.append("<", outer);
            sample.append(piece, outer);
            continue;
        };
        if tag.starts_with('/') {
            open.pop();
        } else if !tag.ends_with('/') {
            open.push(faces(tag, outer));
        }
        sample.append(text, open.last().copied().unwrap_or(0));
    }
    let StyledText { text, styles, .. } = sample;
    TextSample {
        text,
        styles: (!styles.is_empty()).then_some(Styles { styles }),
        ..Default::default()
    }
}

/// Removes the markup, and keeps its text.
pub(crate) fn plain_text(markup: &str) -> String {
    text_sample(markup).text
}

#[derive(Default)]
struct StyledText {
    text: String,
    chars: usize,
    styles: Vec<Style>,
}

impl StyledText {
    fn append(&mut self, escaped: &str, face_style_flags: u8) {
        let text = unescape(escaped).unwrap_or(escaped.into());
        let start = self.chars;
        self.chars += text.chars().count();
        self.text.push_str(&text);
        let (Ok(start_char), Ok(end_char)) = (start.try_into(), self.chars.try_into()) else {
            return;
        };
        match self.styles.last_mut() {
            _ if face_style_flags == 0 || text.is_empty() => {}
            Some(last)
                if (last.end_char, last.face_style_flags) == (start_char, face_style_flags) =>
            {
                last.end_char = end_char;
            }
            _ => self.styles.push(Style {
                start_char,
                end_char,
                face_style_flags,
                ..Style::PLAIN
            }),
        }
    }
}

/// Gives the style flags after an opening tag, from the `outer` ones before it.
fn faces(tag: &str, outer: u8) -> u8 {
    let (name, attributes) = tag.split_once(char::is_whitespace).unwrap_or((tag, ""));
    match name {
        "b" => outer | Style::BOLD,
        "i" => outer | Style::ITALIC,
        "u" => outer | Style::UNDERLINE,
        "span" => {
            let mut words = attributes.split(['"', '\'']);
            let pairs = std::iter::from_fn(|| words.next().zip(words.next()));
            pairs.fold(outer, |faces, (name, value)| {
                let (face, on) = match name.trim_matches([' ', '\t', '\n', '=']) {
                    "weight" | "font_weight" => (Style::BOLD, is_bold(value)),
                    "style" | "font_style" => (Style::ITALIC, value != "normal"),
                    "underline" => (Style::UNDERLINE, !matches!(value, "none" | "false")),
                    _ => return faces,
                };
                if on { faces | face } else { faces & !face }
            })
        }
        _ => outer,
    }
}

fn is_bold(weight: &str) -> bool {
    weight.ends_with("bold")
        || weight.ends_with("heavy")
        || weight.parse().is_ok_and(|n: u32| n >= 600)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(markup: &str) -> (String, Vec<(u16, u16, u8)>) {
        let sample = text_sample(markup);
        let styles = sample.styles.iter().flat_map(|styles| &styles.styles);
        let styles = styles.map(|style| (style.start_char, style.end_char, style.face_style_flags));
        (sample.text.clone(), styles.collect())
    }

    #[test]
    fn nested_faces_become_ranges_of_characters() {
        let styles = vec![(2, 3, 1), (3, 4, 3), (5, 6, 4)];
        assert_eq!(
            read("ä <b>ö<i>ü</i></b> <u>&lt;</u>"),
            ("ä öü <".into(), styles)
        );
    }

    #[test]
    fn a_span_turns_faces_on_and_off() {
        let markup =
            "<span color='red' weight=\"700\" style='italic'>a<span style='normal'>b</span></span>";
        assert_eq!(read(markup), ("ab".into(), vec![(0, 1, 3), (1, 2, 1)]));
    }

    #[test]
    fn what_is_not_markup_stays_text() {
        assert_eq!(read("1 < 2 > 0 & <b"), ("1 < 2 > 0 & <b".into(), vec![]));
    }
}
