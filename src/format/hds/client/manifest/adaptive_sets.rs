// SPDX-License-Identifier: MPL-2.0

//! Chooses among the renditions of one content, by quality (F4M 3.0, section 9).

use super::renditions::Rendition;
use crate::format::hds::client::context::ClientOptions;

/// The renditions of one adaptive set, by ascending bitrate. Never empty.
#[derive(Debug, Clone)]
pub(crate) struct BitrateLadder(pub Vec<Rendition>);

impl BitrateLadder {
    /// Returns the best rendition within `bitrate`, or else the lowest.
    pub fn within(&self, bitrate: u32) -> &Rendition {
        let best = self
            .0
            .iter()
            .map(Rendition::bitrate)
            .filter(|&own| own <= bitrate)
            .max();
        self.nearest(best.unwrap_or(0))
    }

    pub fn nearest(&self, bitrate: u32) -> &Rendition {
        let distance = |rendition: &&Rendition| rendition.bitrate().abs_diff(bitrate);
        self.0.iter().min_by_key(distance).unwrap_or(&self.0[0])
    }
}

/// The adaptive sets that hold one content: the primary one, then its backups. Never empty.
#[derive(Debug, Clone)]
pub(crate) struct AdaptiveSets(pub Vec<BitrateLadder>);

impl AdaptiveSets {
    /// Returns the rendition to start with. Adaptation starts at `connection_speed`, or the lowest.
    pub fn first_choice(&self, options: &ClientOptions) -> &Rendition {
        self.0[0].within(match options.adaptive {
            true => options.connection_speed.unwrap_or(0),
            false => u32::MAX,
        })
    }

    pub fn any_rendition(&self) -> &Rendition {
        &self.0[0].0[0]
    }
}
