// SPDX-License-Identifier: MPL-2.0

//! Declares a box once, as the table in the specification does, and derives from that how it is
//! read, written and shown (sections 1.2 and 1.3).
//!
//! ```text
//! layouts! {
//!     struct Example: b"exam", version 0, flags 1 {
//!         @flags: flags,                  // a field for the lowest byte of the box's flags
//!         _: [0; 4],                      // fixed bytes before the first field
//!         duration: u64 as Wide,          // stored in the way that a `Coding` says
//!         volume: i16 => [0; 2],          // followed by fixed bytes
//!         header: Header as Child,
//!     }
//! }
//! ```
//!
//! Without a version it is a plain box, and without a type a record inside a box. Fixed bytes are
//! written, and skipped on reading.

use std::marker::PhantomData;

use super::Error;
use crate::format::boxes::{FourCc, children, write_box};
use crate::format::bytes::Reader;
use crate::format::outline::Outline;
use bytes::BufMut;

/// A value that is always stored in the same way. `version` is the version of the enclosing box.
pub(crate) trait Field: Sized {
    fn read(reader: &mut Reader, version: u8) -> Result<Self, Error>;
    fn write(&self, out: &mut Vec<u8>, version: u8);
    fn outline(&self) -> Outline;

    /// Returns the lowest box version that can hold this value.
    fn version(&self) -> u8 {
        0
    }
}

/// A field that is the body of a box.
pub(crate) trait Atom: Field {
    const KIND: FourCc;
    /// Whether boxes follow the fields. Reading leaves the reader at the first of them.
    const NESTS: bool = false;

    fn parse(body: &[u8]) -> Result<Self, Error> {
        Self::read(&mut Reader::new(body), 0).map_err(|error| error.within(Self::KIND))
    }

    fn write_box(&self, out: &mut Vec<u8>) {
        write_box(out, &Self::KIND.0, |out| self.write(out, 0));
    }

    fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write_box(&mut out);
        out
    }
}

/// One of several ways to store a `T`.
pub(crate) trait Coding<T> {
    const NESTS: bool = false;

    fn read(reader: &mut Reader, version: u8) -> Result<T, Error>;
    fn write(value: &T, out: &mut Vec<u8>, version: u8);
    /// Describes the value. Returns `None` for child boxes, which are listed separately.
    fn outline(value: &T) -> Option<Outline>;

    fn version(_value: &T) -> u8 {
        0
    }
}

macro_rules! integer_fields {
    ($($integer:ty),*) => {$(
        impl Field for $integer {
            fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
                Ok(Self::from_be_bytes(reader.array()?))
            }

            fn write(&self, out: &mut Vec<u8>, _: u8) {
                out.put_slice(&self.to_be_bytes());
            }

            fn outline(&self) -> Outline {
                Outline::Integer((*self).into())
            }
        }
    )*};
}

integer_fields!(u8, u16, u32, u64, i16, i32, i64);

impl Field for FourCc {
    fn read(reader: &mut Reader, _: u8) -> Result<Self, Error> {
        Ok(Self(reader.array()?))
    }

    fn write(&self, out: &mut Vec<u8>, _: u8) {
        out.put_slice(&self.0);
    }

    fn outline(&self) -> Outline {
        Outline::Text(self.to_string())
    }
}

/// Stores a value as its [`Field`] implementation does. This is the default coding.
pub(crate) struct Plain;

impl<T: Field> Coding<T> for Plain {
    fn read(reader: &mut Reader, version: u8) -> Result<T, Error> {
        T::read(reader, version)
    }

    fn write(value: &T, out: &mut Vec<u8>, version: u8) {
        value.write(out, version);
    }

    fn outline(value: &T) -> Option<Outline> {
        Some(value.outline())
    }

    fn version(value: &T) -> u8 {
        value.version()
    }
}

/// 32 bits in version 0 of a box, and 64 in version 1.
pub(crate) struct Wide;

/// Like [`Wide`], but uses all 32 bits in version 0, since every date after 1972 needs the top one.
pub(crate) struct Date;

macro_rules! wide_codings {
    ($($coding:ty: $wide:ty as $narrow:ty, if it fits $limit:ty;)*) => {$(
        impl Coding<$wide> for $coding {
            fn read(reader: &mut Reader, version: u8) -> Result<$wide, Error> {
                match version {
                    0 => <$narrow>::read(reader, version).map(<$wide>::from),
                    _ => <$wide>::read(reader, version),
                }
            }

            fn write(value: &$wide, out: &mut Vec<u8>, version: u8) {
                match version {
                    0 => (*value as $narrow).write(out, version),
                    _ => value.write(out, version),
                }
            }

            fn outline(value: &$wide) -> Option<Outline> {
                Some(value.outline())
            }

            fn version(value: &$wide) -> u8 {
                <$limit>::try_from(*value).is_err().into()
            }
        }
    )*};
}

// Some readers take 32-bit durations as signed.
wide_codings! {
    Wide: u64 as u32, if it fits i32;
    Wide: i64 as i32, if it fits i32;
    Date: u64 as u32, if it fits u32;
}

/// A count of type `N`, then that many entries.
pub(crate) struct Counted<N>(PhantomData<N>);

impl<T: Field, N: Field + Into<u32> + TryFrom<usize>> Coding<Vec<T>> for Counted<N> {
    fn read(reader: &mut Reader, version: u8) -> Result<Vec<T>, Error> {
        let count = N::read(reader, version)?.into();
        (0..count).map(|_| T::read(reader, version)).collect()
    }

    fn write(entries: &Vec<T>, out: &mut Vec<u8>, version: u8) {
        let count = N::try_from(entries.len()).ok();
        count
            .expect("writers keep a table within its count field")
            .write(out, version);
        Rest::write(entries, out, version);
    }

    fn outline(entries: &Vec<T>) -> Option<Outline> {
        Rest::outline(entries)
    }

    fn version(entries: &Vec<T>) -> u8 {
        Rest::version(entries)
    }
}

/// Entries, or UTF-8 text, up to the end of the box.
pub(crate) struct Rest;

impl<T: Field> Coding<Vec<T>> for Rest {
    fn read(reader: &mut Reader, version: u8) -> Result<Vec<T>, Error> {
        std::iter::from_fn(|| (!reader.is_empty()).then(|| T::read(reader, version))).collect()
    }

    fn write(entries: &Vec<T>, out: &mut Vec<u8>, version: u8) {
        entries.iter().for_each(|entry| entry.write(out, version));
    }

    fn outline(entries: &Vec<T>) -> Option<Outline> {
        Some(Outline::List(entries.iter().map(T::outline).collect()))
    }

    fn version(entries: &Vec<T>) -> u8 {
        entries.iter().map(T::version).max().unwrap_or(0)
    }
}

impl Coding<String> for Rest {
    fn read(reader: &mut Reader, _: u8) -> Result<String, Error> {
        let text = String::from_utf8_lossy(reader.take(reader.rest().len())?);
        Ok(text.trim_end_matches('\0').to_owned())
    }

    fn write(text: &String, out: &mut Vec<u8>, _: u8) {
        out.put_slice(text.as_bytes());
    }

    fn outline(text: &String) -> Option<Outline> {
        Some(Outline::Text(text.clone()))
    }
}

/// Bytes up to the end of the box.
pub(crate) struct Opaque;

impl Coding<Vec<u8>> for Opaque {
    fn read(reader: &mut Reader, _: u8) -> Result<Vec<u8>, Error> {
        Ok(reader.take(reader.rest().len())?.to_vec())
    }

    fn write(data: &Vec<u8>, out: &mut Vec<u8>, _: u8) {
        out.put_slice(data);
    }

    fn outline(data: &Vec<u8>) -> Option<Outline> {
        Some(Outline::bytes(data))
    }
}

/// Text that ends in a NUL, or with the box: Flash Media Server leaves the NUL out of `hdlr`.
pub(crate) struct Terminated;

impl Coding<String> for Terminated {
    fn read(reader: &mut Reader, version: u8) -> Result<String, Error> {
        match reader.cstring() {
            Ok(text) => Ok(String::from_utf8_lossy(text).into_owned()),
            Err(_) => Rest::read(reader, version),
        }
    }

    fn write(text: &String, out: &mut Vec<u8>, _: u8) {
        out.extend(text.bytes().filter(|&byte| byte != 0).chain([0]));
    }

    fn outline(text: &String) -> Option<Outline> {
        Rest::outline(text)
    }
}

/// Text with a one-byte length. Longer text is cut.
pub(crate) struct Short;

impl Coding<String> for Short {
    fn read(reader: &mut Reader, _: u8) -> Result<String, Error> {
        let len = reader.u8()?;
        Ok(String::from_utf8_lossy(reader.take(len.into())?).into_owned())
    }

    fn write(text: &String, out: &mut Vec<u8>, _: u8) {
        let len = text.floor_char_boundary(u8::MAX.into());
        out.put_u8(len as u8);
        out.put_slice(&text.as_bytes()[..len]);
    }

    fn outline(text: &String) -> Option<Outline> {
        Rest::outline(text)
    }
}

/// Finds the boxes of type `T` in `data`, which may hold other boxes in any order (section 1.6).
fn find<T: Atom>(data: &[u8]) -> impl Iterator<Item = Result<T, Error>> {
    children(data).filter_map(|child| match child {
        Ok(child) => (child.kind == T::KIND).then(|| T::parse(child.body)),
        Err(error) => Some(Err(error.into())),
    })
}

/// A child box that must be there, may be there (`Option`), or repeats (`Vec`).
pub(crate) struct Child;

/// An optional child box that playback does not need. If it is malformed, it counts as absent.
pub(crate) struct Extra;

macro_rules! child_codings {
    ($($coding:ty: $value:ty, $read:expr, $boxes:expr;)*) => {$(
        impl<T: Atom> Coding<$value> for $coding {
            const NESTS: bool = true;

            fn read(reader: &mut Reader, _: u8) -> Result<$value, Error> {
                $read(reader.rest())
            }

            fn write(value: &$value, out: &mut Vec<u8>, _: u8) {
                $boxes(value).iter().for_each(|child| child.write_box(out));
            }

            fn outline(_: &$value) -> Option<Outline> {
                None
            }
        }
    )*};
}

child_codings! {
    Child: T, |data| find(data).next().unwrap_or(Err(Error::Missing(T::KIND))), std::slice::from_ref;
    Child: Option<T>, |data| find(data).next().transpose(), Option::as_slice;
    Child: Vec<T>, |data| find(data).collect(), Vec::as_slice;
    Extra: Option<T>, |data| Ok(find(data).next().and_then(Result::ok)), Option::as_slice;
}

/// The type that stores a field: the coding given, or else [`Plain`].
macro_rules! coding {
    () => {
        $crate::format::f4v::layout::Plain
    };
    ($coding:ty) => {
        $coding
    };
}

/// See the module's documentation.
macro_rules! layouts {
    ($(
        $(#[$meta:meta])*
        struct $name:ident $(: $kind:literal $(, version $version:literal, flags $flags:literal)?)? {
            $(@flags: $flags_field:ident,)?
            $(_: $lead:expr,)?
            $($(#[$field_meta:meta])* $field:ident: $type:ty $(as $coding:ty)? $(=> $fixed:expr)?,)*
        }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq)]
        pub(crate) struct $name {
            $(pub $flags_field: u8,)?
            $($(#[$field_meta])* pub $field: $type,)*
        }

        // Not every layout has fields, a version or a type.
        #[allow(unused)]
        const _: () = {
            use ::bytes::BufMut;
            use $crate::format::boxes::FourCc;
            use $crate::format::bytes::Reader;
            use $crate::format::f4v::Error;
            use $crate::format::f4v::layout::{Atom, Coding, Field, coding};
            use $crate::format::outline::Outline;

            const NESTS: bool = false $(|| <coding!($($coding)?) as Coding<$type>>::NESTS)*;
            const HEADER: Option<(u8, u32)> = [$($(Some(($version, $flags)),)?)? None][0];

            impl Field for $name {
                fn read(reader: &mut Reader, mut version: u8) -> Result<Self, Error> {
                    let mut flags = 0;
                    if HEADER.is_some() {
                        [version, .., flags] = reader.array::<4>()?;
                    }
                    $(reader.take($lead.len())?;)?
                    Ok(Self {$($flags_field: flags,)? $($field: {
                        let value = <coding!($($coding)?) as Coding<$type>>::read(reader, version)?;
                        $(reader.take($fixed.len())?;)?
                        value
                    },)*})
                }

                fn write(&self, out: &mut Vec<u8>, mut version: u8) {
                    if let Some((least, flags)) = HEADER {
                        version = self.version().max(least);
                        out.put_u8(version);
                        out.put_uint(u64::from(flags $(| u32::from(self.$flags_field))?), 3);
                    }
                    $(out.put_slice(&$lead);)?
                    $(
                        <coding!($($coding)?) as Coding<$type>>::write(&self.$field, out, version);
                        $(out.put_slice(&$fixed);)?
                    )*
                }

                fn outline(&self) -> Outline {
                    Outline::record([$(("flags", Some(self.$flags_field.outline())),)? $((
                        stringify!($field),
                        <coding!($($coding)?) as Coding<$type>>::outline(&self.$field),
                    ),)*])
                }

                fn version(&self) -> u8 {
                    0 $(.max(<coding!($($coding)?) as Coding<$type>>::version(&self.$field)))*
                }
            }

            $(impl Atom for $name {
                const KIND: FourCc = FourCc(*$kind);
                const NESTS: bool = NESTS;
            })?

            #[cfg(test)]
            impl $crate::format::f4v::boxes::tests::Generate for $name {
                fn generate(source: &mut $crate::format::f4v::boxes::tests::Randomness) -> Self {
                    Self { $($flags_field: source.any(),)? $($field: source.any(),)* }
                }
            }
        };
    )*};
}

pub(crate) use {coding, layouts};
