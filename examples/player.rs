// SPDX-License-Identifier: MPL-2.0

//! Plays an FLV file or an HDS presentation, seeks, and prints each cue point as it is reached.

use std::collections::BTreeSet;
use std::error::Error;
use std::process::ExitCode;

use gst::prelude::*;
use gst::{ClockTime, MessageView};

const USAGE: &str = "\
Usage: player [--headless] FILE_OR_URL [SECONDS]

Starts at SECONDS. While it plays, type a number of seconds and Enter to seek there.
With --headless, it decodes as fast as it can and shows nothing.";

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn seek(player: &gst::Element, seconds: &str) -> Result<ClockTime> {
    let time = ClockTime::try_from_seconds_f64(seconds.trim().parse()?)?;
    player.seek_simple(gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE, time)?;
    println!("Seeking to {time:.3}");
    Ok(time)
}

/// Reads the time and the name from a cue point's or an ad cue's message.
fn cue(message: &gst::StructureRef) -> Option<(ClockTime, String)> {
    let label = match message.name().as_str() {
        "flash-cue-point" => "name",
        "hds-cue" => "id",
        _ => return None,
    };
    Some((message.get("time").ok()?, message.get(label).ok()?))
}

fn play(player: &gst::Element, mut start: Option<&str>) -> Result<()> {
    let bus = player.bus().ok_or("the player has no bus")?;
    let keyboard = bus.clone();
    std::thread::spawn(move || {
        for line in std::io::stdin().lines().map_while(std::io::Result::ok) {
            let _ = keyboard.post(gst::message::Application::new(
                gst::Structure::builder("seek")
                    .field("seconds", line)
                    .build(),
            ));
        }
    });
    // A failure to start is explained on the bus.
    let _ = player.set_state(if start.is_some() {
        gst::State::Paused
    } else {
        gst::State::Playing
    });

    // The demuxer runs ahead of the picture, so cues wait here for their time. After a seek, the
    // bus may still bring some that were skipped, or that are about to be posted again.
    let mut cues = BTreeSet::new();
    let mut from = ClockTime::ZERO;
    loop {
        let message = bus.timed_pop(ClockTime::from_mseconds(50));
        let mut position = player.query_position::<ClockTime>();
        let mut ended = false;
        let mut target = None;
        let mut has_prerolled = false;
        match message.as_ref().map(|message| message.view()) {
            Some(MessageView::AsyncDone(_)) if start.is_some() => {
                target = start.take().map(str::to_owned);
                has_prerolled = true;
            }
            Some(MessageView::Application(typed)) => {
                target = typed
                    .structure()
                    .and_then(|typed| typed.get("seconds").ok())
            }
            Some(MessageView::Element(element)) => cues.extend(element.structure().and_then(cue)),
            Some(MessageView::Warning(warning)) => eprintln!("Warning: {}", warning.error()),
            Some(MessageView::Error(error)) => return Err(error.error().into()),
            Some(MessageView::Eos(_)) => {
                position = Some(ClockTime::MAX);
                ended = true;
            }
            _ => {}
        }
        if let Some(seconds) = target {
            match seek(player, &seconds) {
                Ok(time) => {
                    from = time;
                    position = None;
                }
                Err(error) => eprintln!("Cannot seek: {error}"),
            }
        }
        if has_prerolled {
            player.set_state(gst::State::Playing)?;
        }
        let due = cues.extract_if(.., |(time, _)| start.is_none() && Some(*time) <= position);
        for (time, name) in due.filter(|(time, _)| *time >= from) {
            println!("Cue point at {time:.3}: {name}");
        }
        if ended {
            return Ok(());
        }
    }
}

fn run(location: &str, start: Option<&str>, headless: bool) -> Result<()> {
    gst::init()?;
    gstflashmedia::plugin_register_static()?;
    let uri = if location.contains("://") {
        location.into()
    } else {
        gst::glib::filename_to_uri(std::path::absolute(location)?, None)?
    };
    let player = gst::ElementFactory::make("playbin")
        .property("uri", uri)
        .build()?;
    if headless {
        for sink in ["video-sink", "audio-sink"] {
            player.set_property(sink, gst::ElementFactory::make("fakesink").build()?);
        }
    }
    let result = play(&player, start);
    player.set_state(gst::State::Null)?;
    result
}

fn main() -> ExitCode {
    let (options, arguments): (Vec<_>, Vec<_>) = std::env::args()
        .skip(1)
        .partition(|argument| argument == "--headless");
    let ([location] | [location, _]) = &arguments[..] else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    match run(
        location,
        arguments.get(1).map(String::as_str),
        !options.is_empty(),
    ) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("Error: {error}");
            ExitCode::FAILURE
        }
    }
}
