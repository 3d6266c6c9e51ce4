// SPDX-License-Identifier: MPL-2.0

//! Runs jobs on several threads, and gives the worst of their statuses.

use std::num::NonZero;
use std::process::ExitCode;
use std::sync::Mutex;

use crate::arguments::BatchArguments;
use crate::display::Reporter;
use crate::job::{self, Job, Status};
use crate::quick_start;

pub fn run(jobs: &[Job], arguments: &BatchArguments) -> ExitCode {
    let quick_start = match quick_start::start(jobs) {
        Ok(quick_start) => quick_start,
        Err(error) => return crate::finish(Err(error)),
    };
    let reporter = Reporter::new(jobs.len(), arguments.json);
    let waiting = Mutex::new(jobs.iter());
    let next = || waiting.lock().unwrap().next();
    let statuses = Mutex::new(Vec::new());
    let work = || {
        while let Some(job) = next() {
            let mut outcome = job.run(&mut reporter.progress());
            if let Some(quick_start) = &quick_start
                && outcome.lacks_plugin
                && !job::is_interrupted()
            {
                reporter.finish(&[]);
                outcome.error = Some(quick_start.start_again());
            }
            reporter.report(job, &outcome);
            statuses.lock().unwrap().push(outcome.status());
            if job::is_interrupted() {
                return;
            }
        }
    };
    let threads = arguments
        .jobs
        .or_else(|| std::thread::available_parallelism().ok())
        .map_or(1, NonZero::get);
    std::thread::scope(|scope| {
        for _ in 1..threads.min(jobs.len()) {
            scope.spawn(work);
        }
        work();
    });
    let mut statuses = statuses.into_inner().unwrap();
    // Jobs that an interruption kept from starting have no output either.
    statuses.resize(jobs.len(), Status::Failed);
    reporter.finish(&statuses);
    statuses.into_iter().max().unwrap_or(Status::Ok).into()
}
