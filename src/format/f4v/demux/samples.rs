// SPDX-License-Identifier: MPL-2.0

//! Turns the samples of media tracks into frames, subtitles and messages.

use bytes::Bytes;

use super::decrypt::SampleDecryptor;
use super::event::{DataSample, DemuxEvent, DemuxStop, EventQueue};
use super::formats::{self, Described};
use super::input::BlockCache;
use super::problem::F4vProblem;
use super::schedule::SampleSchedule;
use super::start_filter::StartFilter;
use super::text;
use super::track::TimedSample;
use crate::format::amf::Message;
use crate::format::flv::{self, Payload, ProblemKind};
use crate::format::media::time::Nanos;
use crate::format::media::{Codec, Frame, TrackKind};

/// The largest sample.
const MAX_SAMPLE_LEN: u64 = 128 << 20;

/// What a track's samples are decoded with, and what has been said of it.
#[derive(Debug)]
pub(super) struct SampleOutput {
    descriptions: Vec<Described>,
    /// The description and the edit of the last frame.
    announced: Option<(u32, usize)>,
    discontinuous: bool,
}

impl SampleOutput {
    pub fn new(descriptions: Vec<Described>) -> Self {
        Self {
            descriptions,
            announced: None,
            discontinuous: false,
        }
    }
}

#[derive(Debug)]
pub(super) struct SampleReader {
    pub schedule: SampleSchedule,
    /// For each track of the schedule.
    pub outputs: Vec<SampleOutput>,
    pub decryptor: SampleDecryptor,
}

impl SampleReader {
    /// Makes each track's next frame come with its format and its edit.
    pub fn repeat_formats(&mut self) {
        self.outputs
            .iter_mut()
            .for_each(|output| output.announced = None);
    }

    /// Reads one sample. Whatever comes of it is queued, or else returned.
    #[inline]
    pub fn read(
        &mut self,
        input: &BlockCache<impl AsRef<[u8]>>,
        filter: &mut StartFilter,
        events: &mut EventQueue,
    ) -> Result<Option<DemuxEvent>, DemuxStop> {
        let index = self
            .schedule
            .next_track(input, events)?
            .ok_or(DemuxStop::End)?;
        let track = &mut self.schedule.tracks[index];
        let output = &mut self.outputs[index];
        let sample = track.next.as_ref().ok_or(DemuxStop::End)?;
        let end = sample.pts + sample.duration;
        if sample.range.is_empty()
            || filter.skips(index, track.kind, sample.pts..end, sample.keyframe)
        {
            track.take();
            return Ok(None);
        }
        let description = output
            .descriptions
            .get((sample.description as usize).wrapping_sub(1));
        let description = match check(sample, track.id, description, input) {
            Ok(description) => description,
            Err(problem) => {
                let place = match problem {
                    F4vProblem::CutShort => input.size.map_or(0..0, |size| size..size),
                    _ => sample.range.clone(),
                };
                events.report_at(problem, place, Some(sample.pts));
                output.discontinuous = true;
                track.take();
                return Ok(None);
            }
        };
        if !input.holds(&sample.range) {
            return Err(DemuxStop::NeedsBytes(sample.range.clone()));
        }
        let payload = if description.is_encrypted {
            let stored = input.read(sample.range.clone())?;
            self.decryptor.open(sample.range.start, &stored)?
        } else {
            Some(Payload::Input(sample.range.clone()))
        };
        let sample = track.take().ok_or(DemuxStop::End)?;
        let Some(payload) = payload else {
            events.report_at(F4vProblem::Undecryptable, sample.range, Some(sample.pts));
            output.discontinuous = true;
            return Ok(None);
        };
        let before = output.announced.replace((sample.description, sample.edit));
        if before != output.announced {
            if let Some(format) = &description.format
                && before.is_none_or(|(number, _)| number != sample.description)
            {
                let mut format = Box::new(format.clone());
                if track.kind == TrackKind::Audio {
                    formats::correct_by_frame(&mut format, &owned(payload.clone(), input)?);
                }
                events.push(DemuxEvent::Format(index, format));
            }
            if before.is_none_or(|(_, edit)| edit != sample.edit) {
                events.push(DemuxEvent::Edit(index, track.edits[sample.edit].window));
                output.discontinuous |= before.is_some();
            }
        }
        let payload = match track.kind {
            TrackKind::Video | TrackKind::Audio => payload,
            TrackKind::Text => {
                match text::to_markup(&owned(payload, input)?, &description.text_style) {
                    Some(markup) if markup.is_empty() => return Ok(None),
                    Some(markup) => Payload::Rewritten(markup.into()),
                    None => {
                        events.report_at(F4vProblem::MalformedText, sample.range, Some(sample.pts));
                        return Ok(None);
                    }
                }
            }
            TrackKind::Data => {
                let data = data_sample(&sample, description, owned(payload, input)?, events);
                return Ok(Some(DemuxEvent::Script(index, Box::new(data))));
            }
        };
        let frame = Frame {
            duration: (sample.duration > Nanos::ZERO).then_some(sample.duration),
            keyframe: sample.keyframe,
            discontinuous: std::mem::take(&mut output.discontinuous),
            ..Frame::new(sample.pts, sample.dts, payload)
        };
        Ok(Some(DemuxEvent::Frame(index, frame)))
    }
}

/// Says why a sample cannot be played, if it cannot.
#[inline]
fn check<'a>(
    sample: &TimedSample,
    track_id: u32,
    description: Option<&'a Described>,
    input: &BlockCache<impl AsRef<[u8]>>,
) -> Result<&'a Described, F4vProblem> {
    let Some(description) = description else {
        return Err(F4vProblem::MissingDescription(track_id));
    };
    if description.format.is_none() {
        Err(F4vProblem::UnsupportedCodec(
            track_id,
            description.entry_type,
        ))
    } else if input.size.is_some_and(|size| sample.range.end > size) {
        Err(F4vProblem::CutShort)
    } else if sample.range.end - sample.range.start > MAX_SAMPLE_LEN {
        Err(F4vProblem::TooLarge("a frame", MAX_SAMPLE_LEN >> 20))
    } else if input.has_passed(sample.range.start) {
        Err(F4vProblem::OutOfReach(track_id))
    } else {
        Ok(description)
    }
}

fn owned(payload: Payload, input: &BlockCache<impl AsRef<[u8]>>) -> Result<Bytes, DemuxStop> {
    Ok(match payload {
        Payload::Input(range) => input.read(range)?.into_owned().into(),
        Payload::Rewritten(bytes) => bytes,
    })
}

fn data_sample(
    sample: &TimedSample,
    description: &Described,
    data: Bytes,
    events: &mut EventQueue,
) -> DataSample {
    let message = match description.format.as_ref().map(|format| format.codec) {
        Some(Codec::Amf3) => Message::parse_amf3(&data),
        _ => Message::parse(&data),
    };
    if let Some(error) = message.error {
        events.report_tag_problem(&flv::Problem {
            offset: sample.range.start,
            size: data.len() as u64,
            kind: ProblemKind::MalformedScript(error),
        });
    }
    DataSample {
        time: sample.pts,
        clock_offset: None,
        message,
        data,
    }
}
