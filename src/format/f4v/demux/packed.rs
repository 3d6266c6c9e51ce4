// SPDX-License-Identifier: MPL-2.0

//! A column of numbers that takes only as many bits as its neighbouring values differ by.
//!
//! The tables of a ten-hour movie take up to 50 MB in the file, and about a third of that here.

/// How many values share one base and one width.
const PAGE_LEN: usize = 128;

#[derive(Debug, Clone, Copy)]
struct PackedPage {
    /// The least of the page's values. Each is stored as its difference from this.
    base: u64,
    first_word: usize,
    /// The bits in each difference.
    width: u8,
}

#[derive(Debug, Default)]
pub(super) struct PackedColumn {
    pages: Vec<PackedPage>,
    words: Vec<u64>,
    /// The values that do not fill a page yet.
    tail: Vec<u64>,
}

impl PackedColumn {
    #[inline]
    pub fn len(&self) -> usize {
        self.pages.len() * PAGE_LEN + self.tail.len()
    }

    #[inline]
    pub fn push(&mut self, value: u64) {
        self.tail.push(value);
        if self.tail.len() == PAGE_LEN {
            self.pack_tail();
        }
    }

    fn pack_tail(&mut self) {
        let base = self.tail.iter().copied().min().unwrap_or(0);
        let used_bits = self
            .tail
            .iter()
            .fold(0, |bits, value| bits | (value - base));
        let width = (u64::BITS - used_bits.leading_zeros()) as usize;
        self.pages.push(PackedPage {
            base,
            first_word: self.words.len(),
            width: width as u8,
        });
        let mut pending = 0_u128;
        let mut pending_bits = 0;
        for value in self.tail.drain(..) {
            pending |= u128::from(value - base) << pending_bits;
            pending_bits += width;
            if pending_bits >= 64 {
                self.words.push(pending as u64);
                pending >>= 64;
                pending_bits -= 64;
            }
        }
    }

    /// Gives the value at `index`, in constant time.
    #[inline]
    pub fn get(&self, index: usize) -> Option<u64> {
        let Some(page) = self.pages.get(index / PAGE_LEN) else {
            return self.tail.get(index - self.pages.len() * PAGE_LEN).copied();
        };
        let bit = index % PAGE_LEN * usize::from(page.width);
        let word = |nth| {
            let word = self.words.get(page.first_word + bit / 64 + nth);
            word.map_or(0, |&word| u128::from(word))
        };
        let bits = (word(0) | word(1) << 64) >> (bit % 64);
        Some(page.base + (bits & ((1 << page.width) - 1)) as u64)
    }

    pub fn last(&self) -> Option<u64> {
        self.get(self.len().checked_sub(1)?)
    }

    #[cfg(test)]
    pub fn iter(&self) -> impl Iterator<Item = u64> {
        (0..).map_while(|index| self.get(index))
    }

    /// Counts the values up to and including `limit`, in a column that ascends.
    pub fn count_up_to(&self, limit: u64) -> usize {
        let mut range = 0..self.len();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            if self.get(middle) <= Some(limit) {
                range.start = middle + 1;
            } else {
                range.end = middle;
            }
        }
        range.start
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn column(values: impl IntoIterator<Item = u64>) -> PackedColumn {
        let mut column = PackedColumn::default();
        values.into_iter().for_each(|value| column.push(value));
        column
    }

    #[test]
    fn values_that_are_close_together_take_few_bits() {
        let offsets = column((0..12_800).map(|index| (1 << 40) + index * 500));
        assert_eq!(offsets.words.len() * 64, 12_800 * 16);
        assert!(column([7; 12_800]).words.is_empty());
        assert_eq!(offsets.count_up_to((1 << 40) + 1000), 3);
        assert_eq!(offsets.count_up_to(5), 0);
    }

    proptest! {
        #![proptest_config(crate::format::seeded(128))]

        #[test]
        fn every_value_comes_back(values in prop::collection::vec(any::<u64>(), 0..400), shift in 0..64_u32) {
            let values: Vec<_> = values.into_iter().map(|value| value >> shift).collect();
            let column = column(values.clone());
            prop_assert_eq!(column.iter().collect::<Vec<_>>(), values);
        }
    }
}
