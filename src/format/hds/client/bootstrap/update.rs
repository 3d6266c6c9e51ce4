// SPDX-License-Identifier: MPL-2.0

//! Bootstraps that amend an earlier one (the Update flag of F4V 10.1, section 2.11.2).

use std::collections::HashMap;
use std::hash::Hash;

use crate::format::f4v::bootstrap::{Bootstrap, Discontinuity};

/// Keeps memory flat under a server that sends updates for days.
const MAX_MERGED_RUNS: usize = 100_000;

/// Returns `new`, or `old` amended by `new` if that is an update.
pub(crate) fn apply_update(old: &Bootstrap, mut new: Bootstrap) -> Bootstrap {
    if !new.update {
        return new;
    }
    let mut merged = old.clone();
    merged.live = new.live;
    merged.timescale = new.timescale;
    merged.current_media_time = new.current_media_time;
    if !new.servers.is_empty() {
        merged.servers = new.servers;
    }
    match (
        merged.segment_tables.first_mut(),
        new.segment_tables.first(),
    ) {
        (Some(old), Some(new)) => merge(&mut old.runs, &new.runs, |run| run.first_segment),
        (None, _) => merged.segment_tables = new.segment_tables,
        _ => {}
    }
    let has_fragment_table = !new.fragment_tables.is_empty();
    match (
        merged.fragment_tables.first_mut(),
        new.fragment_tables.first_mut(),
    ) {
        (Some(old), Some(new)) if !old.runs.is_empty() => {
            if !new.runs.is_empty() {
                old.runs
                    .pop_if(|run| run.discontinuity == Some(Discontinuity::End));
            }
            if new.timescale > 0 && old.timescale > 0 {
                let rescale = |ticks: u64| {
                    u128::from(ticks) * u128::from(old.timescale) / u128::from(new.timescale)
                };
                for run in &mut new.runs {
                    run.timestamp = rescale(run.timestamp).try_into().unwrap_or(u64::MAX);
                    run.duration = rescale(run.duration.into()).try_into().unwrap_or(u32::MAX);
                }
            }
            merge(&mut old.runs, &new.runs, |run| {
                (run.first_fragment, run.discontinuity.is_some())
            });
        }
        _ if has_fragment_table => merged.fragment_tables = new.fragment_tables,
        _ => {}
    }
    merged
}

/// Replaces the entries that have the same key, and appends the others.
fn merge<T: Copy, K: Eq + Hash>(old: &mut Vec<T>, new: &[T], key: impl Fn(&T) -> K) {
    let places: HashMap<K, usize> = old.iter().map(&key).zip(0..).collect();
    for entry in new {
        match places.get(&key(entry)) {
            Some(&place) => old[place] = *entry,
            None => old.push(*entry),
        }
    }
    // The first entry stays, since segments are counted from it.
    if old.len() > MAX_MERGED_RUNS {
        old.drain(1..=old.len() - MAX_MERGED_RUNS);
    }
}
