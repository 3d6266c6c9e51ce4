// SPDX-License-Identifier: MPL-2.0

//! Describes the tracks of an F4V file, and on request their samples.

use super::{Options, Outline, error, flag, flv, integer, joined, list, text};
use crate::format::boxes::children;
use crate::format::bytes::Reader;
use crate::format::f4v::boxes::{self, TextSample};
use crate::format::f4v::layout::Field;
use crate::format::f4v::{Error, File, Sample, Track};

pub(super) fn describe(data: &[u8], options: &Options) -> Outline {
    let described = File::parse(data).and_then(|mut file| {
        options.key.iter().try_for_each(|key| file.set_key(key))?;
        let tracks = file.tracks().iter().map(|each| track(&file, each, options));
        Ok(Outline::record([
            ("truncated", flag(file.is_truncated())),
            ("tracks", list(tracks)),
        ]))
    });
    described.unwrap_or_else(error)
}

fn track(file: &File, track: &Track, options: &Options) -> Outline {
    let all = track.samples();
    let chosen = match options.at {
        Some(time) => track.sample_at(time).map_or(0..0, |index| index..index + 1),
        None if options.samples => 0..all.len(),
        None => 0..0,
    };
    let samples = chosen.map(|index| {
        let Sample {
            offset,
            size,
            dts,
            pts,
            duration,
            sync,
            ..
        } = all[index];
        let place = Outline::record([
            ("number", integer(index + 1)),
            ("offset", integer(offset)),
            ("size", integer(size)),
            ("dts", integer(dts)),
            ("pts", integer(pts)),
            ("duration", integer(duration)),
            ("sync", flag(sync)),
        ]);
        joined(
            place,
            content(file, track, &all[index]).unwrap_or_else(error),
        )
    });
    Outline::record([
        ("id", integer(track.id())),
        ("handler", text(track.handler())),
        (
            "format",
            all.first()
                .and_then(|first| text(track.format(first).ok()?)),
        ),
        ("timescale", integer(track.timescale())),
        ("sample_count", integer(all.len())),
        ("samples", list(samples)),
    ])
}

fn content(file: &File, track: &Track, sample: &Sample) -> Result<Outline, Error> {
    /// The AMF0 marker that is followed by an AMF3 value.
    const AMF3_VALUE: u8 = 0x11;
    let payload = file.payload(track, sample)?;
    Ok(match &track.format(sample)?.0 {
        b"rtmp" => Outline::record([("tags", flv::tags(&file.flv_tags(track, sample)?, 0))]),
        b"tx3g" | b"text" => styled_text(&payload)?,
        // A sample that begins with AMF3's string marker is pure AMF3. Others begin in AMF0 and
        // switch, as FLV tags of type 15 do.
        b"amf3" if payload.starts_with(&[6]) => flv::message(&[&[AMF3_VALUE], &*payload].concat()),
        b"amf3" => flv::message(payload.strip_prefix(&[0]).unwrap_or(&payload)),
        b"amf0" => flv::message(&payload),
        _ => Outline::record([("data", Some(Outline::bytes(&payload)))]),
    })
}

fn styled_text(payload: &[u8]) -> Result<Outline, Error> {
    let mut reader = Reader::new(payload);
    let sample = TextSample::read(&mut reader, 0)?;
    let modifiers = children(reader.rest()).map_while(Result::ok).map(|child| {
        let fields = boxes::describe(child.kind, child.body).and_then(Result::ok);
        joined(
            Outline::record([("type", text(child.kind))]),
            fields.map_or(Outline::Null, |(fields, _)| fields),
        )
    });
    Ok(joined(
        sample.outline(),
        Outline::record([("boxes", list(modifiers))]),
    ))
}
