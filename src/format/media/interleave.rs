// SPDX-License-Identifier: MPL-2.0

//! Merges several streams into one, in order of time.
//!
//! The order depends only on what each stream carries, not on when it arrives: an item is output
//! once no stream can still bring an earlier one. There are two exceptions, so that a silent
//! stream cannot stop the rest: live streams wait only so long ([`Interleaver::set_live`]), and
//! the caller can give up on streams that are behind ([`Interleaver::handle_timeout`] and
//! [`Interleaver::handle_idle`]).

use std::collections::VecDeque;

use super::time::Nanos;

/// How far live streams run ahead of a silent one, beyond the longest latency among them.
const LIVE_SLACK: Nanos = Nanos::from_millis(300);
/// How far a silent stream is moved past the others at its second timeout in a row.
const FIRST_SKIP: Nanos = Nanos::from_millis(60_000);

/// One input stream.
#[derive(Debug)]
struct InterleavedLane<T> {
    items: VecDeque<T>,
    /// The time and the weight of each item. They are apart from the items, so that those move whole.
    queue: VecDeque<(Nanos, usize)>,
    /// The sum of the queued items' weights.
    weight: usize,
    /// Nothing that is still to come lies before this time.
    reached: Nanos,
    /// How far past the others the lane is moved at its next timeout.
    skip: Nanos,
    sparse: bool,
    live: bool,
    ended: bool,
}

impl<T> InterleavedLane<T> {
    /// Notes the time and weight of the next item.
    #[inline]
    fn note_item(&mut self, time: Option<Nanos>, weight: usize) {
        if let Some(time) = time {
            self.reached = self.reached.max(time);
            if !self.sparse {
                self.skip = Nanos::ZERO;
            }
        }
        self.weight += weight;
        self.queue.push_back((self.reached, weight));
    }
}

/// Each input stream is a lane. Lanes are numbered from zero in the order in which they were added.
///
/// The order of calls: [`add_lane`](Self::add_lane) at any time; then for that lane
/// [`handle_item`](Self::handle_item) and [`handle_gap`](Self::handle_gap), and last
/// [`handle_end`](Self::handle_end). [`handle_flush`](Self::handle_flush) restarts a lane. Call
/// [`poll_items`](Self::poll_items) after any `handle_*` call.
#[derive(Debug)]
pub(crate) struct Interleaver<T> {
    lanes: Vec<InterleavedLane<T>>,
    latency: Nanos,
}

impl<T> Default for Interleaver<T> {
    fn default() -> Self {
        Self {
            lanes: Vec::new(),
            latency: Nanos::ZERO,
        }
    }
}

impl<T> Interleaver<T> {
    /// Adds a lane. It is normal for a `sparse` one, such as subtitles, to be silent for long.
    pub fn add_lane(&mut self, sparse: bool) -> usize {
        self.lanes.push(InterleavedLane {
            items: VecDeque::new(),
            queue: VecDeque::new(),
            weight: 0,
            reached: Nanos::MIN,
            skip: Nanos::ZERO,
            sparse,
            live: false,
            ended: false,
        });
        self.lanes.len() - 1
    }

    /// Queues an item. One without a time, or with too early a time, follows its predecessor.
    pub fn handle_item(&mut self, lane: usize, time: Option<Nanos>, weight: usize, item: T) {
        let lane = &mut self.lanes[lane];
        lane.note_item(time, weight);
        lane.items.push_back(item);
    }

    /// Queues several items, which is faster than one by one. `measure` gives an item's time and
    /// weight.
    pub fn handle_items<Item: Into<T>>(
        &mut self,
        lane: usize,
        items: Vec<Item>,
        measure: impl Fn(&Item) -> (Option<Nanos>, usize),
    ) {
        let lane = &mut self.lanes[lane];
        for (time, weight) in items.iter().map(measure) {
            lane.note_item(time, weight);
        }
        lane.items.extend(items.into_iter().map(Into::into));
    }

    /// Notes that the lane has nothing before `time`.
    pub fn handle_gap(&mut self, lane: usize, time: Nanos) {
        let lane = &mut self.lanes[lane];
        lane.reached = lane.reached.max(time);
    }

    pub fn set_live(&mut self, lane: usize, latency: Nanos) {
        self.lanes[lane].live = true;
        self.latency = self.latency.max(latency);
    }

    pub fn is_live(&self) -> bool {
        self.lanes.iter().any(|lane| lane.live)
    }

    pub fn handle_end(&mut self, lane: usize) {
        self.lanes[lane].ended = true;
    }

    pub fn has_ended(&self, lane: usize) -> bool {
        self.lanes[lane].ended
    }

    /// Resets the lane's time and state, and drops its items except those that `keep` picks.
    pub fn handle_flush(&mut self, lane: usize, keep: impl Fn(&T) -> bool) {
        let lane = &mut self.lanes[lane];
        let kept = (lane.queue.iter().zip(&lane.items)).filter(|(_, item)| keep(item));
        lane.queue = kept.map(|(&(_, weight), _)| (Nanos::MIN, weight)).collect();
        lane.items.retain(keep);
        lane.weight = lane.queue.iter().map(|&(_, weight)| weight).sum();
        lane.reached = Nanos::MIN;
        lane.skip = Nanos::ZERO;
        lane.ended = false;
    }

    /// Gives the total weight of the lane's queued items.
    pub fn weight(&self, lane: usize) -> usize {
        self.lanes[lane].weight
    }

    /// Releases all items of the lane `ahead`, by moving the empty lanes that block it past it. A
    /// lane that stays silent is moved twice as far each time, so a long silence costs few timeouts.
    pub fn handle_timeout(&mut self, ahead: usize) {
        let reached = self.lanes[ahead].reached;
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            if index != ahead && lane.queue.is_empty() && lane.reached <= reached {
                lane.reached = reached + lane.skip + Nanos(1);
                lane.skip = (lane.skip + lane.skip).max(FIRST_SKIP);
            }
        }
    }

    /// Advances the lanes that `is_idle` picks to [`LIVE_SLACK`] behind the slowest other lane.
    pub fn handle_idle(&mut self, is_idle: impl Fn(usize) -> bool) {
        let lanes = self.lanes.iter().enumerate();
        let busy = lanes.filter(|&(index, lane)| !is_idle(index) && !lane.ended);
        if let Some(slowest) = busy.map(|(_, lane)| lane.reached).min() {
            for lane in (0..self.lanes.len()).filter(|&lane| is_idle(lane)) {
                self.handle_gap(lane, slowest - LIVE_SLACK);
            }
        }
    }

    /// Moves to `out`, each with its lane, the items that no earlier one can still precede. Returns
    /// their weight. Each item takes O(lanes).
    pub fn poll_items(&mut self, out: &mut Vec<(usize, T)>) -> usize {
        let overdue = self.overdue();
        let mut total = 0;
        while let Some(index) = self.earliest_lane(overdue)
            && let lane = &mut self.lanes[index]
            && let Some((_, weight)) = lane.queue.pop_front()
        {
            lane.weight -= weight;
            total += weight;
            out.extend(lane.items.pop_front().map(|item| (index, item)));
        }
        total
    }

    /// Finds the lane out of which the earliest item can come, whether or not it has that yet.
    #[inline]
    fn earliest_lane(&self, overdue: Nanos) -> Option<usize> {
        let mut earliest = None;
        for (index, lane) in self.lanes.iter().enumerate() {
            let time = match lane.queue.front() {
                Some(&(time, _)) => time,
                None if lane.ended => continue,
                None => lane.reached.max(overdue),
            };
            if earliest.is_none_or(|(least, _)| time < least) {
                earliest = Some((time, index));
            }
        }
        earliest.map(|(_, index)| index)
    }

    /// Gives the time up to which live input no longer waits for an empty lane.
    fn overdue(&self) -> Nanos {
        let live = self.lanes.iter().filter(|lane| lane.live && !lane.sparse);
        let newest = live.map(|lane| lane.reached).max();
        newest.map_or(Nanos::MIN, |newest| newest - self.latency - LIVE_SLACK)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn two_lanes() -> Interleaver<i64> {
        let mut interleaver = Interleaver::default();
        interleaver.add_lane(false);
        interleaver.add_lane(false);
        interleaver
    }

    fn push(interleaver: &mut Interleaver<i64>, lane: usize, millis: &[i64]) {
        for &time in millis {
            interleaver.handle_item(lane, Some(Nanos::from_millis(time)), 1, time);
        }
    }

    fn drain(interleaver: &mut Interleaver<i64>) -> Vec<i64> {
        let mut out = Vec::new();
        interleaver.poll_items(&mut out);
        out.into_iter().map(|(_, item)| item).collect()
    }

    #[test]
    fn an_item_waits_until_every_lane_has_passed_it() {
        let mut interleaver = two_lanes();
        push(&mut interleaver, 0, &[0, 40, 80]);
        assert_eq!(drain(&mut interleaver), [0; 0]);
        interleaver.handle_gap(1, Nanos::from_millis(50));
        assert_eq!(drain(&mut interleaver), [0, 40]);
        interleaver.handle_end(1);
        assert_eq!(drain(&mut interleaver), [80]);
    }

    #[test]
    fn a_live_lane_waits_only_for_its_latency() {
        let mut interleaver = two_lanes();
        interleaver.set_live(0, Nanos::from_millis(1000));
        push(&mut interleaver, 0, &[0, 500, 1000, 2000]);
        assert_eq!(drain(&mut interleaver), [0, 500]);
    }

    #[test]
    fn a_lane_that_stays_silent_is_skipped_ever_further() {
        let mut interleaver = two_lanes();
        let mut waits = 0;
        for second in 0..7200 {
            push(&mut interleaver, 0, &[second * 1000]);
            if drain(&mut interleaver).is_empty() {
                interleaver.handle_timeout(0);
                assert_eq!(drain(&mut interleaver), [second * 1000]);
                waits += 1;
            }
        }
        assert_eq!(waits, 8);
    }

    proptest! {
        #![proptest_config(crate::format::seeded(256))]

        #[test]
        fn the_order_does_not_depend_on_arrival(items in prop::collection::vec((0..2usize, 0..50i64), 0..40)) {
            let merged = |items: &[(usize, i64)]| {
                let mut interleaver = two_lanes();
                let mut out = Vec::new();
                for &(lane, time) in items {
                    push(&mut interleaver, lane, &[time]);
                    interleaver.poll_items(&mut out);
                }
                (0..2).for_each(|lane| interleaver.handle_end(lane));
                interleaver.poll_items(&mut out);
                out
            };
            let mut lane_by_lane = items.clone();
            lane_by_lane.sort_by_key(|&(lane, _)| lane);
            prop_assert_eq!(merged(&items).len(), items.len());
            prop_assert_eq!(merged(&items), merged(&lane_by_lane));
        }
    }
}
