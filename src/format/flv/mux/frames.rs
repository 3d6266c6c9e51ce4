// SPDX-License-Identifier: MPL-2.0

//! The part of the muxer that writes frames, captions and messages as tags.

use bytes::Bytes;

use super::index::KeyframePosition;
use super::output::ReadyTag;
use super::track::TagTime;
use super::{Error, FlvMuxer};
use crate::format::f4v::mux::plain_text;
use crate::format::flv::packet::write::{Envelope, Packetizer};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, TrackKind};

/// Audio gets an index entry this often, in milliseconds, for as long as there is no video.
const AUDIO_ENTRY_INTERVAL: i64 = 1000;

impl FlvMuxer {
    #[inline]
    pub(super) fn write_media(
        &mut self,
        index: usize,
        packetizer: &Packetizer,
        time: TagTime,
        frame: Frame,
    ) -> Result<(), Error> {
        let kind = self.tracks[index].kind;
        let keyframe = frame.keyframe || kind == TrackKind::Audio;
        let len = frame.data.len();
        let envelope = packetizer.frame(keyframe, frame.disposable, time.composition);
        let encrypt = self
            .encryptor
            .as_ref()
            .is_some_and(|encryptor| encryptor.encrypts(kind, keyframe));
        let tag = ReadyTag::new(
            &envelope,
            time.dts,
            frame.data,
            self.encryptor.as_mut(),
            encrypt,
        )?;

        if !self.tracks[index].has_frames() {
            self.consider_as_leader(index, time.dts);
        }
        self.tracks[index]
            .totals
            .add(time, len, frame.duration, keyframe);
        self.now = self.now.max(time.dts);
        let leads = self.leader == Some(index);
        if self.options.streamable {
            // Once the video has ended, clients must still be able to join.
            let has_no_leader = self.leader.is_some_and(|leader| self.tracks[leader].ended);
            self.packets
                .append_tag(&tag, frame.duration, keyframe && (leads || has_no_leader));
            return Ok(());
        }
        let is_due = |last: KeyframePosition| time.dts - last.time >= AUDIO_ENTRY_INTERVAL;
        if keyframe && leads && (kind == TrackKind::Video || self.index.last.is_none_or(is_due)) {
            self.index.add(KeyframePosition {
                time: time.dts,
                offset: self.file.len,
            });
        }
        self.file.append_tag(tag);
        Ok(())
    }

    /// Makes a track that begins at `time` the leader, if it ranks above the one so far.
    #[cold]
    fn consider_as_leader(&mut self, index: usize, time: i64) {
        let rank = |index: usize| (self.tracks[index].kind, self.tracks[index].labels.number);
        if self.leader.is_none_or(|leader| rank(index) < rank(leader)) {
            self.leader = Some(index);
            // Tracks that start together come in any order, and only the leader's entry counts.
            self.index.truncate(time - AUDIO_ENTRY_INTERVAL);
        }
    }

    pub(super) fn write_sparse(
        &mut self,
        index: usize,
        packetizer: &Packetizer,
        time: TagTime,
        frame: Frame,
    ) -> Result<(), Error> {
        let track = &mut self.tracks[index];
        let duration = frame.duration.unwrap_or(Nanos::ZERO);
        if track.kind == TrackKind::Data {
            track.totals.add(time, 0, Some(Nanos::ZERO), true);
            let (data, warning) =
                self.scripts
                    .handle_message(time.dts, frame.data, self.options.streamable);
            if let Some(warning) = warning {
                self.report.warn_of(index, Some(time.dts), warning);
            }
            return data.map_or(Ok(()), |data| {
                self.write_plain(&packetizer.frame(true, false, 0), time.dts, data)
            });
        }
        track.totals.add(time, 0, Some(duration), true);
        let mut text = String::from_utf8_lossy(&frame.data).replace('\0', "");
        if track
            .format
            .as_ref()
            .is_some_and(|format| format.codec == Codec::Markup)
        {
            text = plain_text(&text);
        }
        self.scripts
            .handle_caption(time.dts, time.dts + duration.millis(), text, track.language);
        // Without a data track, no message can repeat the caption.
        if !self.has_data_track()
            && let Some((time, message)) = self.scripts.poll_held_caption(i64::MAX)
        {
            self.write_script(time, message)?;
        }
        Ok(())
    }

    /// Writes the cue points and captions that belong before a frame at `time`.
    #[inline]
    pub(super) fn write_due_scripts(&mut self, time: i64) -> Result<(), Error> {
        while let Some((due, message)) = self.scripts.poll_tag(time) {
            self.write_script(due.max(self.now), message)?;
        }
        Ok(())
    }

    pub(super) fn write_script(&mut self, time: i64, message: Vec<u8>) -> Result<(), Error> {
        self.write_plain(&Envelope::SCRIPT, time, message.into())
    }

    /// Writes a tag that is not encrypted, and at which playback cannot start.
    pub(super) fn write_plain(
        &mut self,
        envelope: &Envelope,
        time: i64,
        payload: Bytes,
    ) -> Result<(), Error> {
        let tag = ReadyTag::new(envelope, time, payload, self.encryptor.as_mut(), false)?;
        self.now = self.now.max(time);
        if self.options.streamable {
            let has_media = self.tracks.iter().any(|track| !track.kind.is_sparse());
            self.packets.append_tag(&tag, None, !has_media);
        } else {
            self.file.append_tag(tag);
        }
        Ok(())
    }
}
