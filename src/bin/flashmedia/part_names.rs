// SPDX-License-Identifier: MPL-2.0

//! The names of the files of an output that has several parts.

use std::path::{Path, PathBuf};

/// A name, cut where a part's number goes.
pub struct PartNames {
    before: String,
    after: String,
    /// The least digits in a number. `None` if the first part has the plain name.
    digits: Option<usize>,
}

impl PartNames {
    /// When splitting, the number goes in place of the name's last `%d` or `%02d`, or else ahead of
    /// the extension. Otherwise a `%` is text, and further parts are `name-2`, `name-3` and so on.
    pub fn new(path: &str, splits: bool) -> Self {
        let name_start = path.rfind('/').map_or(0, |slash| slash + 1);
        let place = |(at, _): (usize, &str)| match path.as_bytes()[at + 1..] {
            [b'd', ..] => Some((at, at + 2, 0)),
            [b'0', digits @ b'1'..=b'9', b'd', ..] => {
                Some((at, at + 4, usize::from(digits - b'0')))
            }
            _ => None,
        };
        match path.rmatch_indices('%').find_map(place) {
            Some((start, end, digits)) if splits && start >= name_start => Self {
                before: path[..start].into(),
                after: path[end..].into(),
                digits: Some(digits),
            },
            _ => {
                let (stem, extension) = path.split_at(path.rfind('.').unwrap_or(path.len()));
                Self {
                    before: format!("{stem}-"),
                    after: extension.into(),
                    digits: splits.then_some(2),
                }
            }
        }
    }

    pub fn is_numbered(&self) -> bool {
        self.digits.is_some()
    }

    /// Names a part, counted from 0.
    pub fn name(&self, number: u32) -> String {
        let Self {
            before,
            after,
            digits,
        } = self;
        match *digits {
            Some(digits) => format!("{before}{number:0digits$}{after}"),
            None if number == 0 => format!("{}{after}", &before[..before.len() - 1]),
            None => format!("{before}{}{after}", number + 1),
        }
    }
}

/// Puts `-%02d` ahead of the extension.
pub fn numbered(path: &Path) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push("-%02d.");
    name.push(path.extension().unwrap_or_default());
    path.with_file_name(name)
}

/// Tells whether a file's name has `%d`, or `%02d` and the like.
pub fn has_place_for_number(path: &Path) -> bool {
    let path = path.to_string_lossy();
    let names = PartNames::new(&path, true);
    names.before.len() + names.after.len() < path.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percent_sign_is_text_unless_it_numbers_the_parts() {
        let names = |path, splits| [0, 1].map(|number| PartNames::new(path, splits).name(number));
        assert_eq!(
            names("a/%s-%03d.mp4", true),
            ["a/%s-000.mp4", "a/%s-001.mp4"]
        );
        assert_eq!(
            names("100%d/a.flv", true),
            ["100%d/a-00.flv", "100%d/a-01.flv"]
        );
        assert_eq!(names("%02d.flv", false), ["%02d.flv", "%02d-2.flv"]);
        assert_eq!(
            ["%d.mp4", "%d/a.mp4"].map(|path| has_place_for_number(Path::new(path))),
            [true, false]
        );
    }
}
