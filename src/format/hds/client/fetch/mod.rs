// SPDX-License-Identifier: MPL-2.0

//! Which requests to make and when, and what their responses hold.

mod bandwidth;
mod concurrency;
mod fragment_body;
mod fragment_queue;
mod progressive_download;
mod requests;

pub(crate) use bandwidth::{BandwidthMeter, SAFE_BUFFER_FRAGMENTS};
pub(crate) use fragment_body::{AvKind, FragmentTag, TagRole, is_call_of};
pub(crate) use fragment_queue::{FetchPlan, FetchedFragment, FragmentQueue, QueueOutput};
pub(crate) use progressive_download::ProgressiveFetcher;
pub(crate) use requests::{
    Download, FetchJob, FetchMode, FetchRequest, FetchResponse, JobHandle, NetworkCommand,
    RequestId, RequestScheduler,
};
