// SPDX-License-Identifier: MPL-2.0

//! Drops the start of a fragment, so that output resumes at the right frame after a seek, a
//! failover or a switch.

use super::retime::{PerAvKind, TimedTag};
use crate::format::hds::client::Millis;
use crate::format::hds::client::fetch::{AvKind, TagRole};

/// Drops the tags of each kind up to a position, and passes all later ones.
#[derive(Debug, Default)]
pub(crate) struct ResumeFilter {
    pub through: PerAvKind<Option<Millis>>,
    pub needs_keyframe: bool,
}

impl ResumeFilter {
    /// Creates a filter that passes video from `keyframe` and audio from `audio`.
    pub fn at(keyframe: Millis, audio: Millis) -> Self {
        let through = PerAvKind([audio, keyframe].map(|position| Some(position - Millis(1))));
        Self {
            through,
            needs_keyframe: true,
        }
    }

    /// Filters `tags`, and returns whether video was dropped while waiting for a keyframe.
    pub fn apply(&mut self, tags: &mut Vec<TimedTag>) -> bool {
        let mut lost = false;
        let data_through = self.through.0.into_iter().flatten().max();
        tags.retain(|tag| {
            let Some(kind) = tag.raw.role.kind() else {
                return tag.raw.role == TagRole::DrmHeader
                    || data_through.is_none_or(|through| tag.position > through);
            };
            if self.through[kind].is_some_and(|through| tag.position <= through) {
                return false;
            }
            if kind == AvKind::Video && self.needs_keyframe {
                self.needs_keyframe = !tag.is_keyframe_of(kind);
                lost |= self.needs_keyframe && tag.raw.role.is_frame();
                return !self.needs_keyframe;
            }
            if tag.raw.role.is_frame() {
                self.through[kind] = None;
            }
            true
        });
        lost
    }
}
