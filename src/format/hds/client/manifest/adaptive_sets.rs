// SPDX-License-Identifier: MPL-2.0

//! Chooses among the renditions of one content, by quality (F4M 3.0, section 9).

use std::cmp::Reverse;

use super::renditions::{Drawback, Rendition};
use crate::format::hds::client::context::ClientOptions;

/// The renditions of one adaptive set that may be played, by ascending bitrate. Never empty.
#[derive(Debug, Clone)]
pub(crate) struct BitrateLadder(pub Vec<Rendition>);

impl BitrateLadder {
    /// Returns the best rendition within `bitrate`, or else the lowest.
    pub fn within(&self, bitrate: u32) -> &Rendition {
        let best = self
            .0
            .iter()
            .map(|rendition| rendition.bitrate)
            .filter(|&own| own <= bitrate)
            .max();
        self.nearest(best.unwrap_or(0))
    }

    /// Returns the rendition nearest to `bitrate`, and among equals the one with the largest picture.
    pub fn nearest(&self, bitrate: u32) -> &Rendition {
        let distance = |r: &&Rendition| (r.bitrate.abs_diff(bitrate), r.bitrate, Reverse(r.pixels));
        self.0.iter().min_by_key(distance).unwrap_or(&self.0[0])
    }
}

/// The adaptive sets that hold one content: the primary one, then its backups.
#[derive(Debug, Clone)]
pub(crate) struct AdaptiveSets {
    /// Each is sorted by bitrate. Neither this nor any set is empty.
    sets: Vec<Vec<Rendition>>,
    max_bitrate: Option<u32>,
}

impl AdaptiveSets {
    /// Groups `renditions`, which are in document order and not empty, by their set.
    pub fn new(renditions: &[Rendition], max_bitrate: Option<u32>) -> Self {
        let sorted = |set: &[Rendition]| {
            let mut sorted = set.to_vec();
            // Without a bitrate, a rendition ranks just above those with smaller pictures.
            for rendition in sorted.iter_mut().filter(|r| r.bitrate == 0) {
                let smaller = set.iter().filter(|other| other.pixels < rendition.pixels);
                rendition.bitrate = smaller.map(|other| other.bitrate).max().unwrap_or(0);
            }
            sorted.sort_by_key(|r| r.bitrate);
            sorted
        };
        Self {
            sets: renditions
                .chunk_by(|a, b| a.set == b.set)
                .map(sorted)
                .collect(),
            max_bitrate,
        }
    }

    pub fn count(&self) -> usize {
        self.sets.len()
    }

    /// Returns the renditions of a set that have the least drawback. Those above `max_bitrate` are
    /// left out, unless there are no others.
    pub fn ladder(&self, set: usize) -> BitrateLadder {
        let set = &self.sets[set];
        let least = set.iter().map(|r| r.drawback).min();
        let mut ladder: Vec<_> = set
            .iter()
            .filter(|r| Some(r.drawback) == least)
            .cloned()
            .collect();
        let limit = self.max_bitrate.unwrap_or(u32::MAX).max(ladder[0].bitrate);
        ladder.retain(|r| r.bitrate <= limit);
        BitrateLadder(ladder)
    }

    /// Returns the rendition of a set to start with. Adaptation starts at `connection_speed`, or
    /// at the lowest bitrate.
    pub fn first_choice(
        &self,
        set: usize,
        is_adaptive: bool,
        options: &ClientOptions,
    ) -> Rendition {
        let bitrate = if is_adaptive {
            options.connection_speed.unwrap_or(0)
        } else {
            u32::MAX
        };
        self.ladder(set).within(bitrate).clone()
    }

    pub fn any_rendition(&self) -> &Rendition {
        &self.sets[0][0]
    }

    /// Returns whether `rendition` has its set's highest bitrate and a stated picture size. Then it
    /// has pictures, even if they begin after the sound.
    pub fn is_best_with_pictures(&self, set: usize, rendition: &Rendition) -> bool {
        rendition.pixels > 0
            && self.sets[set]
                .iter()
                .all(|other| other.bitrate <= rendition.bitrate)
    }

    /// Records a drawback that showed in a rendition's media.
    pub fn add_drawback(&mut self, rendition: &Rendition, drawback: Drawback) {
        for own in self.sets.iter_mut().flatten().filter(|r| r.is(rendition)) {
            own.drawback = own.drawback.max(drawback);
        }
    }

    /// Forgets drawbacks up to `drawback`, which no rendition of the set turned out to avoid.
    pub fn tolerate(&mut self, set: usize, drawback: Drawback) {
        for own in self.sets[set].iter_mut().filter(|r| r.drawback <= drawback) {
            own.drawback = Drawback::None;
        }
    }
}
