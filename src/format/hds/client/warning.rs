// SPDX-License-Identifier: MPL-2.0

//! The client's warnings. docs/hdssrc.md lists their kinds.

use super::{Fault, Millis};
use crate::format::media::time::Nanos;
use crate::format::media::{Notice, Severity};

macro_rules! warning_kinds {
    ($($variant:ident = $name:literal, $severity:ident;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum WarningKind {
            $($variant,)*
        }

        /// The name and severity of each kind, in the order of the variants.
        const KINDS: &[(&str, Severity)] = &[$(($name, Severity::$severity),)*];
    };
}

// No kind is a `Severity::Repair`, because applications expect these as warnings, not as infos.
warning_kinds! {
    FragmentsMissing = "fragments-missing", Loss;
    KeyframeMissing = "keyframe-missing", Loss;
    RenditionNotFound = "rendition-not-found", Loss;
    RenditionFailed = "rendition-failed", Loss;
    ManifestRepaired = "manifest-repaired", Doubt;
    FragmentRepaired = "fragment-repaired", Doubt;
    FragmentRepeated = "fragment-repeated", Doubt;
    EndNotConfirmed = "end-not-confirmed", Doubt;
    MetadataLeftOut = "metadata-left-out", Doubt;
    DvrInfoFailed = "dvr-info-failed", Doubt;
    TrickRenditionFailed = "trick-rendition-failed", Doubt;
}

#[derive(Debug)]
pub(crate) struct ClientWarning {
    pub kind: WarningKind,
    pub fault: Fault,
    pub position: Option<Millis>,
}

impl ClientWarning {
    pub fn notice(&self) -> Notice {
        let (name, severity) = KINDS[self.kind as usize];
        Notice {
            time: self
                .position
                .map(|position| Nanos::from_millis(position.0.max(0))),
            ..Notice::new(name, severity, &self.fault)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_each_kind_and_whether_it_loses_media() {
        let page = include_str!("../../../../docs/hdssrc.md");
        let table = page.split_once("| `kind` |").unwrap().1;
        let rows = table.lines().skip(2).take_while(|line| !line.is_empty());
        let documented: Vec<_> = rows
            .map(|row| {
                row.split('|')
                    .map(|cell| cell.trim_matches([' ', '`']))
                    .collect::<Vec<_>>()
            })
            .map(|cells| (cells[1], cells[2].parse::<bool>().unwrap()))
            .collect();
        let actual = KINDS
            .iter()
            .map(|&(name, severity)| (name, severity == Severity::Loss));
        assert_eq!(documented, actual.collect::<Vec<_>>());
    }
}
