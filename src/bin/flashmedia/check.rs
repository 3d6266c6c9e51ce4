// SPDX-License-Identifier: MPL-2.0

//! `flashmedia check`: jobs that have no output.

use std::process::ExitCode;

use crate::arguments::CheckArguments;
use crate::batch;
use crate::job::{Input, Job, ReadOptions};

pub fn run(arguments: CheckArguments) -> ExitCode {
    let reading = ReadOptions::from(arguments.reading);
    let job = |input: &std::ffi::OsString| Job {
        inputs: vec![Input::new(input)],
        reading: reading.clone(),
        range: None,
        output: None,
    };
    batch::run(
        &Vec::from_iter(arguments.inputs.iter().map(job)),
        &arguments.batch,
    )
}
