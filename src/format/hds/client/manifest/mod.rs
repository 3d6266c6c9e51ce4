// SPDX-License-Identifier: MPL-2.0

//! What the manifests offer: their renditions, the choice among those, and the documents that
//! describe one rendition.

mod annotations;
mod loader;
mod refresh;
mod renditions;

pub(crate) use annotations::{Annotations, EventSchedule, ManifestEvent};
pub(crate) use refresh::{RenditionListing, RenditionRefresher, TimelineReference};
pub(crate) use renditions::{
    AdaptiveSets, BitrateLadder, ManifestDocument, Rendition, RenditionCatalog, Unfragmented,
    not_hds_error,
};
