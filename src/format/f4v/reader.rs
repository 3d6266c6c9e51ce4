// SPDX-License-Identifier: MPL-2.0

//! Reads the tracks and samples of an F4V file or an F4F segment that is in memory.

use std::borrow::Cow;
use std::collections::HashMap;
use std::time::Duration;

use super::boxes::{self, Edit, EntryBody, Movie, MovieFragment, SampleEntry};
use super::layout::Atom;
use super::samples::{self, Sample, SampleBudget, SampleList};
use super::{Error, hint};
use crate::format::boxes::{BoxError, children};
use crate::format::codec::aac::AacConfig;
use crate::format::crypto::{self, Key, Protected};
use crate::format::media::time::Nanos;
use crate::format::{FourCc, TrackConfig};

/// A parsed file.
#[derive(Debug)]
pub struct File<'a> {
    data: &'a [u8],
    tracks: Vec<Track>,
    key: Option<Key>,
    truncated: bool,
}

/// One track of a [`File`].
#[derive(Debug)]
pub struct Track {
    header: boxes::TrackBox,
    movie_timescale: u32,
    samples: Vec<Sample>,
    /// The indexes of the samples in order of presentation.
    presented: Vec<usize>,
}

impl<'a> File<'a> {
    /// Reads `moov` and every `moof`, wherever their data lies. A file that ends inside a box is
    /// read as far as it goes: see [`File::is_truncated`].
    pub fn parse(data: &'a [u8]) -> Result<Self, Error> {
        let mut movie = None;
        let mut fragments = Vec::new();
        let mut truncated = false;
        for child in children(data) {
            match child {
                Ok(child) if child.kind == Movie::KIND && movie.is_none() => {
                    movie = Some(Movie::parse(child.body)?)
                }
                Ok(child) if child.kind == MovieFragment::KIND => fragments.push(child),
                Ok(_) => {}
                Err(BoxError::HeaderCut | BoxError::BodyCut(_)) => truncated = true,
                Err(error) => return Err(error.into()),
            }
        }
        let movie = movie.ok_or(Error::Missing(Movie::KIND))?;
        let budget = &mut SampleBudget(data.len());
        let table = |track: &boxes::TrackBox| {
            samples::from_table(&track.media.information.table, budget).map(SampleList::new)
        };
        let mut lists: Vec<_> = movie.tracks.iter().map(table).collect::<Result<_, _>>()?;

        let indexes: HashMap<_, _> = movie
            .tracks
            .iter()
            .map(|track| track.header.track_id)
            .zip(0_usize..)
            .collect();
        let defaults = movie.extends.iter().flat_map(|extends| &extends.tracks);
        let defaults: HashMap<_, _> = defaults.map(|track| (track.track_id, track)).collect();
        for child in fragments {
            let start = child.offset as u64;
            let mut end = child.offset as u64;
            for fragment in MovieFragment::parse(child.body)?.tracks {
                let header = &fragment.header;
                let known = indexes
                    .get(&header.track_id)
                    .zip(defaults.get(&header.track_id));
                let (&index, defaults) = known.ok_or(Error::Invalid("track id in a fragment"))?;
                let base = header.base_data_offset.unwrap_or(if header.base_is_moof {
                    start
                } else {
                    end
                });
                end = lists[index].extend(&fragment, defaults, base, budget)?;
            }
        }

        let track = |(header, SampleList { samples, .. })| {
            let mut presented: Vec<_> = (0..samples.len()).collect();
            presented.sort_by_key(|&index| samples[index].pts);
            Track {
                header,
                movie_timescale: movie.header.timescale,
                samples,
                presented,
            }
        };
        let tracks = movie.tracks.into_iter().zip(lists).map(track).collect();
        Ok(Self {
            data,
            tracks,
            key: None,
            truncated,
        })
    }

    /// Tells whether the file ends inside a box, so that samples may be missing.
    pub fn is_truncated(&self) -> bool {
        self.truncated
    }

    /// Lists the tracks, in the order of the file.
    pub fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    /// Sets the key, of 32 hexadecimal digits, with which [`File::payload`] decrypts.
    pub fn set_key(&mut self, key: &str) -> Result<(), Error> {
        self.key = Some(key.parse()?);
        Ok(())
    }

    /// Returns the data of one of the track's samples, decrypted if it is encrypted.
    pub fn payload(&self, track: &Track, sample: &Sample) -> Result<Cow<'a, [u8]>, Error> {
        let stored = self.stored(sample)?;
        let Some(protection) = track.entry(sample)?.protection() else {
            return Ok(stored.into());
        };
        if !protection.is_standard() {
            return Err(Error::Encrypted("its scheme is not Adobe's".into()));
        }
        match Protected::from_sample(stored)? {
            Protected::Clear(data) => Ok(data.into()),
            Protected::Encrypted { iv, data } => {
                let key = self
                    .key
                    .as_ref()
                    .ok_or_else(|| Error::Encrypted("no key was given".into()))?;
                let mut plain = Vec::new();
                key.decrypt(&iv, data, &mut plain)?;
                Ok(plain.into())
            }
        }
    }

    /// Converts a sample of an `rtmp` hint track to FLV tags, each with its PreviousTagSize.
    /// Encrypted tags stay encrypted.
    pub fn flv_tags(&self, track: &Track, sample: &Sample) -> Result<Vec<u8>, Error> {
        let EntryBody::Hint(entry) = &track.entry(sample)?.body else {
            return Err(Error::Invalid("sample description for a hint track"));
        };
        hint::flv_tags(
            self.stored(sample)?,
            &entry.process.modes,
            |reference, number| {
                let source = self
                    .referenced(track, reference)
                    .ok_or(Error::Invalid("track reference"))?;
                let sample = source.samples.get((number as usize).wrapping_sub(1));
                self.stored(sample.ok_or(Error::Invalid("sample number in a hint"))?)
            },
        )
    }

    /// Finds the track that a hint sample refers to. A negative reference is the hint track itself.
    fn referenced<'t>(&'t self, hint: &'t Track, reference: i8) -> Option<&'t Track> {
        let Ok(number) = usize::try_from(reference) else {
            return Some(hint);
        };
        let hinted = hint
            .header
            .references
            .as_ref()
            .and_then(|references| references.hinted.as_ref());
        match hinted {
            Some(hinted) => {
                let &id = hinted.track_ids.get(number.saturating_sub(1))?;
                self.tracks.iter().find(|track| track.id() == id)
            }
            None => self
                .tracks
                .iter()
                .find(|track| number == 0 && track.id() != hint.id()),
        }
    }

    fn stored(&self, sample: &Sample) -> Result<&'a [u8], Error> {
        let rest = usize::try_from(sample.offset)
            .ok()
            .and_then(|offset| self.data.get(offset..));
        rest.and_then(|rest| rest.get(..sample.size as usize))
            .ok_or(Error::Truncated)
    }
}

impl From<crypto::Error> for Error {
    fn from(error: crypto::Error) -> Self {
        Self::Encrypted(match error {
            crypto::Error::BadPadding => "the key is wrong, or the sample is damaged".into(),
            error => error.to_string(),
        })
    }
}

impl Track {
    /// Returns the track's id, which is unique within the file.
    pub fn id(&self) -> u32 {
        self.header.header.track_id
    }

    /// Returns the kind of track, such as `vide`, `soun`, `data` or `hint`.
    pub fn handler(&self) -> FourCc {
        self.header.media.handler.handler_type
    }

    /// Returns the ticks per second of the samples' times.
    pub fn timescale(&self) -> u32 {
        self.header.media.header.timescale
    }

    /// Lists the samples, in decoding order.
    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    /// Returns a sample's media type, such as `avc1`. For an encrypted sample, it is the original
    /// type.
    pub fn format(&self, sample: &Sample) -> Result<FourCc, Error> {
        self.entry(sample).map(SampleEntry::format)
    }

    /// Returns the configuration for decoding one of the track's samples.
    pub fn config(&self, sample: &Sample) -> Result<TrackConfig, Error> {
        let entry = self.entry(sample)?;
        let mut config = TrackConfig {
            data: entry.codec_config().unwrap_or_default(),
            ..TrackConfig::default()
        };
        match &entry.body {
            EntryBody::Visual(entry) => config.size = Some((entry.width, entry.height)),
            EntryBody::Audio(entry) => {
                // For AAC, the entry's own fields often hold defaults.
                let aac = entry
                    .stream
                    .as_ref()
                    .and_then(|esds| AacConfig::parse(&esds.config));
                let aac = aac.map(|aac| aac.sound);
                config.sample_rate = Some(aac.map_or(entry.sample_rate.into(), |aac| aac.rate));
                let channels = aac
                    .map(|aac| aac.channels.into())
                    .filter(|&count| count > 0);
                config.channels = channels.or(Some(entry.channel_count));
            }
            _ => {}
        }
        Ok(config)
    }

    fn entry(&self, sample: &Sample) -> Result<&SampleEntry, Error> {
        let entries = &self.header.media.information.table.descriptions.entries;
        entries
            .get((sample.description as usize).wrapping_sub(1))
            .ok_or(Error::Invalid("sample description number"))
    }

    /// Finds the index of the sample that is presented at a time of the movie, applying the edit
    /// list. Returns `None` where the track shows nothing. Takes O(edits + log samples).
    pub fn sample_at(&self, time: Duration) -> Option<usize> {
        let tick = self.media_time(Nanos(time.as_nanos().try_into().ok()?))?;
        let shown = self
            .presented
            .partition_point(|&index| self.samples[index].pts <= tick);
        let index = self.presented[shown.checked_sub(1)?];
        let Sample { pts, duration, .. } = self.samples[index];
        (shown < self.presented.len() || tick < pts.saturating_add(duration.into()))
            .then_some(index)
    }

    /// Returns the start time in a hint track's `amto` box, unless its fragments give their own
    /// DTS.
    fn hint_offset(&self) -> Option<Nanos> {
        let first = self.samples.first().filter(|first| first.dts == 0)?;
        let EntryBody::Hint(entry) = &self.entry(first).ok()?.body else {
            return None;
        };
        Some(Nanos::from_millis(
            entry.time_offset.as_ref()?.milliseconds.into(),
        ))
    }

    fn media_time(&self, time: Nanos) -> Option<i64> {
        let mut time = time - self.hint_offset().unwrap_or_default();
        let list = self
            .header
            .edits
            .as_ref()
            .and_then(|edits| edits.list.as_ref());
        let edits = list.map_or(&[][..], |list| &list.entries);
        for (index, edit) in edits.iter().enumerate() {
            let length =
                Nanos::from_ticks(edit.segment_duration.try_into().ok()?, self.movie_timescale);
            // A fragmented movie that is still being written does not know how long its edit is.
            if time < length || (length == Nanos::ZERO && index + 1 == edits.len()) {
                let elapsed = if edit.media_rate == 0 {
                    0
                } else {
                    time.ticks(self.timescale())
                };
                return (edit.media_time != Edit::EMPTY)
                    .then(|| edit.media_time.saturating_add(elapsed));
            }
            time = time - length;
        }
        edits.is_empty().then(|| time.ticks(self.timescale()))
    }
}
