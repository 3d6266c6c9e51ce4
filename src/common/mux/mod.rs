// SPDX-License-Identifier: MPL-2.0

//! What the writing elements share. It knows no container.
//!
//! An element is a [`Variant`] of one [`MuxElement`]. The collector puts the frames of its sink
//! pads in order of time, and hands them to the [`OutputWriter`] that the variant starts. For an
//! element with a source pad, that is a [`FileWriter`] around the container's [`FileMuxer`].

mod byte_writer;
mod collector;
mod context;
mod element;
mod encryption;
mod file_muxer;
mod file_settings;
mod file_tags;
mod file_writer;
mod input;
mod packet_writer;
mod spool;
mod streams;
pub(crate) mod xmp;

pub(crate) use context::{MuxContext, OutputWriter, WriteError};
pub(crate) use element::{MuxElement, Variant, file_muxer};
pub(crate) use encryption::EncryptionSettings;
pub(crate) use file_muxer::{FileMuxer, MuxError};
pub(crate) use file_settings::FileSettings;
pub(crate) use file_tags::FileTags;
pub(crate) use file_writer::FileWriter;
pub(crate) use input::SinkTemplate;
pub(crate) use streams::{InputStream, InputStreams, TocChapter};
