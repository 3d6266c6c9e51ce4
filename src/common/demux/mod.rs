// SPDX-License-Identifier: MPL-2.0

//! What the demuxers share. It knows no container.
//!
//! A demuxer is a subclass of [`BaseDemux`] with a [`Container`], which turns blocks of input into
//! calls on an [`Output`]. The output only queues actions, under its lock. They are then carried
//! out on the pads and the bus with no lock held.
//!
//! Each file imports only files that come before it in this table:
//!
//! | Layer | Files |
//! |---|---|
//! | Input | `memory`, `lender`, `input_buffer`, `range_reader`, `upstream` |
//! | Parts of the output | `action`, `playhead`, `pad_segment`, `src_pad`, `src_pads`, `tags`, `chapters`, `script`, `report` |
//! | What a container sees | `settings`, `output`, `container` |
//! | Running the element | `seek_plan`, `driver`, `buffer_list`, `announce`, `delivery`, `streaming`, `task`, `push_mode`, `query`, `seek`, `base` |

mod action;
mod announce;
mod base;
mod buffer_list;
mod chapters;
mod container;
mod delivery;
mod driver;
mod input_buffer;
mod lender;
mod memory;
mod output;
mod pad_segment;
mod playhead;
mod push_mode;
pub(crate) mod query;
mod range_reader;
mod report;
mod script;
mod seek;
mod seek_plan;
mod settings;
mod src_pad;
mod src_pads;
mod streaming;
pub(crate) mod tags;
mod task;
mod upstream;

pub(crate) use base::{BaseDemux, BaseDemuxImpl};
pub(crate) use container::{Container, Progress, Start};
pub(crate) use input_buffer::{InputBuffer, InputView};
pub(crate) use memory::{Block, FrameData};
pub(crate) use output::Output;
pub(crate) use settings::DemuxSettings;
pub(crate) use upstream::Upstream;
