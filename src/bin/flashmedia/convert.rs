// SPDX-License-Identifier: MPL-2.0

//! `flashmedia convert`: works out the jobs, and refuses those that would harm each other.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitCode;

use crate::arguments::{ConvertArguments, refuse};
use crate::batch;
use crate::job::{Format, Input, Job, Output, TimeRange};
use crate::part_names::{has_place_for_number, numbered};

pub fn run(arguments: ConvertArguments) -> ExitCode {
    let inputs: Vec<_> = arguments
        .inputs
        .iter()
        .map(|input| Input::new(input))
        .collect();
    let pairs =
        pair_with_outputs(&arguments, &inputs).unwrap_or_else(|text| refuse("convert", text));
    if let Err(text) = check_for_clashes(&pairs) {
        refuse("convert", text);
    }
    let from = arguments.from.unwrap_or_default();
    if arguments.until.is_some_and(|until| until <= from) {
        refuse("convert", "--until must be later than --from");
    }
    let has_range = arguments.from.or(arguments.until).is_some();
    let range = has_range.then_some(TimeRange {
        from,
        until: arguments.until,
        counts_from_start: true,
    });
    let reading = arguments.reading.into();
    let job = |(inputs, path, format)| Job {
        inputs,
        reading: Clone::clone(&reading),
        range,
        output: Some(Output {
            copy: arguments.copy,
            quality: arguments.quality,
            splits_on_change: arguments.split_on_change,
            overwrites: arguments.overwrite,
            ..Output::new(path, format)
        }),
    };
    batch::run(
        &Vec::from_iter(pairs.into_iter().map(job)),
        &arguments.batch,
    )
}

/// The inputs of a job, and its output.
type Pair = (Vec<Input>, PathBuf, Format);

fn pair_with_outputs(arguments: &ConvertArguments, inputs: &[Input]) -> Result<Vec<Pair>, String> {
    if let Some(path) = &arguments.output {
        if inputs.len() > 1 && !arguments.join {
            return Err(
                "several inputs need --output-dir, or --join to make one file of them".into(),
            );
        }
        let format =
            Format::of(path).ok_or("the output's name must end in .mp4, .f4v, .flv or .f4m")?;
        if format == Format::Hds && arguments.split_on_change {
            return Err("an HDS presentation cannot be split".into());
        }
        let needs_number = arguments.split_on_change && !has_place_for_number(path);
        let path = if needs_number {
            numbered(path)
        } else {
            path.clone()
        };
        return Ok(vec![(inputs.to_vec(), path, format)]);
    }
    let folder = arguments.output_dir.clone().unwrap_or_default();
    let format = arguments.to.map_or(Format::Mp4, Format::from);
    let pair = |input: &Input| {
        let stem = input
            .stem()
            .ok_or_else(|| format!("{input} has no name to give its output: use --output"))?;
        let path = folder.join(stem).with_added_extension(format.nick());
        let path = if arguments.split_on_change {
            numbered(&path)
        } else {
            path
        };
        Ok((vec![input.clone()], path, format))
    };
    inputs.iter().map(pair).collect()
}

/// Fails if two jobs have the same output, or if an output is one of the inputs.
fn check_for_clashes(pairs: &[Pair]) -> Result<(), String> {
    let all_inputs = || pairs.iter().flat_map(|(inputs, ..)| inputs);
    let files: HashMap<_, _> = all_inputs()
        .filter_map(|input| Some((input.file()?.canonicalize().ok()?, input)))
        .collect();
    let mut outputs = HashMap::new();
    for (inputs, path, _) in pairs {
        if let Some(other) = outputs.insert(path, &inputs[0]) {
            return Err(format!(
                "{other} and {} would both be written to {}",
                inputs[0],
                path.display()
            ));
        }
        if let Some(input) = path.canonicalize().ok().and_then(|path| files.get(&path)) {
            return Err(format!(
                "the output {} would replace the input {input}",
                path.display()
            ));
        }
    }
    Ok(())
}
