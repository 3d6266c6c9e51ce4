// SPDX-License-Identifier: MPL-2.0

//! Converts any Flash file to MP4, and prints what went wrong: `convert INPUT OUTPUT`.

use gst::MessageView;
use gst::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [input, output] = &arguments[..] else {
        return Err("Usage: convert INPUT OUTPUT".into());
    };
    gst::init()?;
    gstflashmedia::plugin_register_static()?;

    // Names are set as properties, and never put in a pipeline's description, so any name works.
    let source = gst::ElementFactory::make("filesrc")
        .property("location", input)
        .build()?;
    let converter = gst::ElementFactory::make("flashconvertbin").build()?;
    let sink = gst::ElementFactory::make("filesink")
        .property("location", output)
        .build()?;
    let pipeline = gst::Pipeline::new();
    pipeline.add_many([&source, &converter, &sink])?;
    gst::Element::link_many([&source, &converter, &sink])?;

    // A failure to start is explained on the bus.
    let _ = pipeline.set_state(gst::State::Playing);
    let mut result = Ok(());
    for message in pipeline
        .bus()
        .ok_or("no bus")?
        .iter_timed(gst::ClockTime::NONE)
    {
        match message.view() {
            MessageView::Warning(warning) => {
                let lost = warning
                    .details()
                    .is_some_and(|details| details.get("lost") == Ok(true));
                println!(
                    "{}: {}",
                    if lost { "Lost" } else { "Warning" },
                    warning.error()
                );
            }
            MessageView::Error(error) => {
                result = Err(error.error().to_string().into());
                break;
            }
            MessageView::Eos(_) => break,
            _ => {}
        }
    }
    pipeline.set_state(gst::State::Null)?;
    result
}
