// SPDX-License-Identifier: MPL-2.0

//! What the manifests offer: their renditions, the choice among those, and the documents that
//! describe one rendition.

mod adaptive_sets;
mod annotations;
mod catalog;
mod document;
mod loader;
mod refresh;
mod renditions;

pub(crate) use adaptive_sets::{AdaptiveSets, BitrateLadder};
pub(crate) use annotations::{Annotations, EventSchedule, ManifestEvent};
pub(crate) use catalog::RenditionCatalog;
pub(crate) use document::ManifestDocument;
pub(crate) use refresh::{RenditionListing, RenditionRefresher, TimelineReference};
pub(crate) use renditions::{Drawback, Rendition, Unfragmented, not_hds_error};
