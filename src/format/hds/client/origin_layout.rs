// SPDX-License-Identifier: MPL-2.0

//! Adobe's origin layout, in which the fragments of `nameSegN.f4f` are found through the index
//! `nameSegN.f4x` (F4V 10.1, Annex C.2).

use crate::format::boxes::{self, BoxHeader};
use crate::format::f4v::afra::FragmentRandomAccess;

pub(crate) const MAX_INDEX_SIZE: usize = 16 << 20;

/// The parts of a name such as `clipSeg2-Frag12`.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct FragmentName<'a> {
    /// The name of its segment's files, without their extension.
    pub stem: &'a str,
    segment: u32,
    fragment: u32,
}

impl<'a> FragmentName<'a> {
    pub fn parse(name: &'a str) -> Option<Self> {
        let (stem, fragment) = name.rsplit_once("-Frag")?;
        let segment = stem.rsplit_once("Seg")?.1.parse().ok()?;
        Some(Self {
            stem,
            segment,
            fragment: fragment.parse().ok()?,
        })
    }

    /// Finds the fragment's offset in its segment, in linear time, from the `.f4x` file `index`.
    pub fn offset(&self, index: &[u8]) -> Option<u64> {
        let boxes = boxes::children(index)
            .flatten()
            .filter(|child| child.kind == FragmentRandomAccess::KIND);
        let mut entries = boxes
            .flat_map(|child| FragmentRandomAccess::parse_body(child.body))
            .flat_map(|afra| afra.global);
        let entry = entries
            .find(|entry| (entry.segment, entry.fragment) == (self.segment, self.fragment))?;
        Some(entry.afra_offset)
    }
}

/// Returns whether a box after a fragment's first box still belongs to that fragment.
pub(crate) fn continues_fragment(header: &BoxHeader) -> bool {
    !matches!(&header.kind.0, b"afra" | b"mfra")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::f4v::afra::GlobalEntry;

    #[test]
    fn a_fragment_is_found_in_any_box_of_the_index() {
        let mut index = Vec::new();
        for (fragment, afra_offset) in [(11, 700), (12, 9000)] {
            let entry = GlobalEntry {
                time: 0,
                segment: 2,
                fragment,
                afra_offset,
                offset_from_afra: 0,
            };
            FragmentRandomAccess {
                global: vec![entry],
                ..FragmentRandomAccess::default()
            }
            .write(&mut index);
        }
        let offset = |name| FragmentName::parse(name).and_then(|name| name.offset(&index));
        assert_eq!(offset("SegueSeg2-Frag12"), Some(9000));
        assert_eq!(offset("SegueSeg1-Frag12"), None);
        assert_eq!(
            FragmentName::parse("SegueSeg2-Frag12").unwrap().stem,
            "SegueSeg2"
        );
    }
}
