// SPDX-License-Identifier: MPL-2.0

//! `flashmedia ranges`: divides an input among the jobs of a farm.

use std::io::Write;
use std::process::ExitCode;

use crate::arguments::RangesArguments;
use crate::job::{self, Input};

pub fn run(arguments: RangesArguments) -> ExitCode {
    let input = Input::new(&arguments.input);
    let length = u64::from(arguments.seconds.get());
    let print = || -> job::Result<()> {
        job::start()?;
        let (start, end) = job::extent(&input, &arguments.reading.into())?;
        let mut out = std::io::stdout().lock();
        for index in 0..end
            .saturating_sub(start)
            .nseconds()
            .div_ceil(length * 1_000_000_000)
            .max(1)
        {
            writeln!(out, "{} {}", index * length, (index + 1) * length)?;
        }
        Ok(())
    };
    crate::finish(print().map_err(|error| format!("{input}: {error}")))
}
