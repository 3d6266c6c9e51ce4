// SPDX-License-Identifier: MPL-2.0

//! Bounds-checked big-endian reading of bytes and bits.

/// The input ended before the structure did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the data ends too early")]
pub(crate) struct Truncated;

/// A cursor over bytes. A read that fails consumes nothing.
#[derive(Debug, Clone)]
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    total: usize,
}

impl<'a> Reader<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self {
            rest: data,
            total: data.len(),
        }
    }

    pub fn position(&self) -> usize {
        self.total - self.rest.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// Returns the unread bytes, without consuming them.
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8], Truncated> {
        self.rest.split_off(..len).ok_or(Truncated)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Truncated> {
        let (head, rest) = self.rest.split_first_chunk().ok_or(Truncated)?;
        self.rest = rest;
        Ok(*head)
    }

    pub fn u8(&mut self) -> Result<u8, Truncated> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, Truncated> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u24(&mut self) -> Result<u32, Truncated> {
        self.array()
            .map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]))
    }

    pub fn i24(&mut self) -> Result<i32, Truncated> {
        self.array()
            .map(|[a, b, c]| i32::from_be_bytes([a, b, c, 0]) >> 8)
    }

    pub fn u32(&mut self) -> Result<u32, Truncated> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Truncated> {
        self.array().map(u64::from_be_bytes)
    }

    pub fn f64(&mut self) -> Result<f64, Truncated> {
        self.array().map(f64::from_be_bytes)
    }

    /// Reads a NUL-terminated string, and returns it without the NUL.
    pub fn cstring(&mut self) -> Result<&'a [u8], Truncated> {
        let len = self
            .rest
            .iter()
            .position(|&byte| byte == 0)
            .ok_or(Truncated)?;
        Ok(&self.take(len + 1)?[..len])
    }
}

/// A cursor over bits, most significant first.
#[derive(Debug, Clone)]
pub(crate) struct BitReader<'a> {
    data: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self { data, position: 0 }
    }

    pub fn remaining(&self) -> usize {
        self.data.len() * 8 - self.position
    }

    pub fn skip(&mut self, count: usize) -> Result<(), Truncated> {
        if count > self.remaining() {
            return Err(Truncated);
        }
        self.position += count;
        Ok(())
    }

    /// Moves on to the next byte boundary.
    pub fn align(&mut self) {
        self.position = self.position.next_multiple_of(8);
    }

    /// Reads up to 32 bits.
    pub fn bits(&mut self, count: usize) -> Result<u32, Truncated> {
        debug_assert!(count <= 32);
        let start = self.position;
        self.skip(count)?;
        let end = self.position.div_ceil(8);
        let window = self.data[start / 8..end]
            .iter()
            .fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        Ok((window >> (end * 8 - self.position) & ((1 << count) - 1)) as u32)
    }

    pub fn flag(&mut self) -> Result<bool, Truncated> {
        self.bits(1).map(|bit| bit == 1)
    }

    /// Reads an unsigned Exp-Golomb code.
    pub fn golomb(&mut self) -> Result<u32, Truncated> {
        for zeros in 0..32 {
            if self.flag()? {
                return Ok((1 << zeros) - 1 + self.bits(zeros)?);
            }
        }
        Err(Truncated)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_read_consumes_nothing() {
        let mut reader = Reader::new(&[0xff, 0xff, 0xde]);
        assert_eq!(reader.u32(), Err(Truncated));
        assert_eq!(reader.cstring(), Err(Truncated));
        assert_eq!(reader.i24(), Ok(-34));
    }

    #[test]
    fn bits_are_read_across_bytes() {
        let mut reader = BitReader::new(&[0b1010_0101, 0b1100_1010]);
        assert_eq!(reader.bits(3), Ok(0b101));
        assert_eq!(reader.bits(7), Ok(0b001_0111));
        assert_eq!(reader.golomb(), Ok(4));
        assert_eq!(reader.bits(2), Err(Truncated));
    }
}
