// SPDX-License-Identifier: MPL-2.0

//! Running each chain on each of its clips, first with the control and then with our demuxer.

use crate::common::Scratch;
use crate::output::{self, Output};
use crate::{Clip, Contest, host};

/// How often a case must fail before it counts. GStreamer's bins and muxers have rare
/// races of their own, which strike with either demuxer.
const ATTEMPTS: usize = 3;

/// A command line, and the clips to run it on.
///
/// The command runs in an empty folder that holds the clip as `in`. What it produces is read from
/// its taps, and from the files whose names start with `out`. These words are replaced:
///
/// | Word | Stands for |
/// |---|---|
/// | `$DEMUXER` | The demuxer's name |
/// | `$FOLDER` | The folder's absolute path |
/// | `$VIDEO`, `$AUDIO` | A pad of the demuxer, which must be named `d` |
/// | `$TAP` | In a branch, a sink whose buffers are compared |
pub struct Chain {
    name: &'static str,
    command: String,
    video_branch: String,
    audio_branch: String,
    clips: Vec<Clip>,
    runs: usize,
}

impl Chain {
    pub fn program(name: &'static str, command: &str) -> Self {
        Self {
            name,
            command: command.into(),
            video_branch: String::new(),
            audio_branch: String::new(),
            clips: Vec::new(),
            runs: 1,
        }
    }

    pub fn launch(name: &'static str, pipeline: &str) -> Self {
        Self::program(name, &format!("gst-launch-1.0 -q --no-fault {pipeline}"))
    }

    /// Adds a part that is used only with clips that have video.
    pub fn video(mut self, branch: &str) -> Self {
        self.video_branch = branch.replace("$TAP", "identity name=video-tap ! fakesink");
        self
    }

    /// Adds a part that is used only with clips that have audio.
    pub fn audio(mut self, branch: &str) -> Self {
        self.audio_branch = branch.replace("$TAP", "identity name=audio-tap ! fakesink");
        self
    }

    pub fn on(mut self, clips: &[Clip]) -> Self {
        self.clips.extend(clips);
        self
    }

    /// Keeps a thread that wakes up from preempting the thread that woke it.
    ///
    /// On a busy machine, gst-launch-1.0 1.22 can ask for PLAYING while the pipeline is still
    /// announcing PAUSED, and the pipeline then never posts EOS. With `splitmuxsink` that happens
    /// in many runs, with any demuxer. Other chains do without this, because it provokes a race in
    /// `decodebin3`.
    pub fn without_preemption(mut self) -> Self {
        self.command.insert_str(0, "chrt --batch 0 ");
        self
    }

    /// Requires several good runs in a row, to catch a race.
    pub fn repeated(mut self, runs: usize) -> Self {
        self.runs = runs;
        self
    }
}

/// One chain on one clip.
struct Case<'a> {
    contest: &'a Contest,
    chain: &'a Chain,
    clip: Clip,
    data: Vec<u8>,
}

enum Verdict {
    NoWorse,
    Worse(String),
    ControlFails(String),
}

impl Case<'_> {
    fn command(&self, demuxer: &str) -> String {
        let mut parts = vec![self.chain.command.as_str()];
        if self.clip.has_video() {
            parts.push(&self.chain.video_branch);
        }
        if self.clip.has_audio() {
            parts.push(&self.chain.audio_branch);
        }
        parts
            .join(" ")
            .replace("$DEMUXER", demuxer)
            .replace("$VIDEO", &format!("d.{}", self.contest.video_pad))
            .replace("$AUDIO", &format!("d.{}", self.contest.audio_pad))
    }

    fn run(&self, demuxer: &str) -> Result<Output, String> {
        let scratch = Scratch::new();
        scratch.save("in", &self.data);
        let folder = scratch.dir();
        let line = self
            .command(demuxer)
            .replace("$FOLDER", folder.to_str().unwrap());
        let debug = if line.contains("-tap") {
            output::TAP_DEBUG
        } else {
            ""
        };
        let log = host::run(&line, folder, self.contest, demuxer, debug)?;
        let output = Output::read(&log, folder);
        if output.has_frames() {
            Ok(output)
        } else {
            Err("ends without an error, and without frames".into())
        }
    }

    fn attempt(&self) -> Verdict {
        let control = match self.run(self.contest.control) {
            Ok(control) => control,
            Err(failure) => return Verdict::ControlFails(failure),
        };
        for _ in 0..self.chain.runs {
            let shortfalls = match self.run(self.contest.ours) {
                Ok(ours) => ours.shortfalls(&control),
                Err(failure) => vec![failure],
            };
            if !shortfalls.is_empty() {
                return Verdict::Worse(shortfalls.join("; "));
            }
        }
        Verdict::NoWorse
    }

    /// Repeats the comparison until it passes, or has failed [`ATTEMPTS`] times on the same side.
    fn judge(&self) -> Verdict {
        let mut our_failures = 0;
        let mut control_failures = 0;
        loop {
            let verdict = self.attempt();
            let (failures, demuxer, why) = match &verdict {
                Verdict::NoWorse => return verdict,
                Verdict::Worse(why) => (&mut our_failures, self.contest.ours, why),
                Verdict::ControlFails(why) => (&mut control_failures, self.contest.control, why),
            };
            *failures += 1;
            if *failures == ATTEMPTS {
                return verdict;
            }
            println!(
                "Repeating {} on {:?} ({demuxer}: {why})",
                self.chain.name, self.clip
            );
        }
    }
}

/// Fails if our demuxer does worse than the control in any case. Also fails if the control works
/// in fewer than three cases of four, because the test would then pass by comparing too little.
pub fn assert_no_worse(contest: &Contest, chains: &[Chain]) {
    let mut cases = 0;
    let mut worse = Vec::new();
    let mut without_control = Vec::new();
    for chain in chains {
        let is_faulty = gst::version().1 > 22 && contest.faulty_after_1_22.contains(&chain.name);
        if is_faulty || contest.lossy_chains.contains(&chain.name) {
            continue;
        }
        for &clip in &chain.clips {
            let Some(data) = clip.data(contest) else {
                continue;
            };
            let case = Case {
                contest,
                chain,
                clip,
                data,
            };
            let describe = |why, demuxer| {
                let command = case.command(demuxer);
                format!("{} on {clip:?}: {why}\n    {command}", chain.name)
            };
            cases += 1;
            match case.judge() {
                Verdict::NoWorse => {}
                Verdict::Worse(why) => worse.push(describe(why, contest.ours)),
                Verdict::ControlFails(why) => without_control.push(describe(why, contest.control)),
            }
        }
    }
    let compared = cases - without_control.len();
    println!("Compared {compared} of {cases} cases.");
    for failure in without_control {
        println!("The control fails: {failure}");
    }
    assert!(
        worse.is_empty(),
        "worse than {}:\n{}",
        contest.control,
        worse.join("\n")
    );
    assert!(
        compared > 0 && compared * 4 >= cases * 3,
        "{} works in only {compared} of {cases} cases",
        contest.control
    );
}

/// Checks that gst-discoverer-1.0 prints each fact that it prints with the control.
pub fn the_discoverer_reports_the_same(contest: &Contest) {
    use Clip::*;
    for clip in [AvcAac, Sorenson, Vp6, Speex, Ntsc, Scripted] {
        let Some(data) = clip.data(contest) else {
            continue;
        };
        let scratch = Scratch::new();
        scratch.save("in", data);
        let [ours, control] = [contest.ours, contest.control].map(|demuxer| {
            let line = "gst-discoverer-1.0 --timeout 60 in";
            let report = host::run(line, scratch.dir(), contest, demuxer, "").unwrap();
            let facts = report.lines().filter_map(|line| line.split_once(": "));
            // Streams are numbered, as in `audio #2`, and ours may include captions.
            let unnumbered = |key: &str| key.split('#').next().unwrap().trim().to_owned();
            let facts = facts.map(|(key, value)| (unnumbered(key), value.to_owned()));
            facts.collect::<Vec<_>>()
        });
        assert!(control.len() > 8, "{clip:?}: the control gives {control:?}");
        for (key, theirs) in &control {
            let agrees = |value: &str| match key.as_str() {
                "Duration" => {
                    let [a, b] =
                        [value, theirs].map(|time| output::parse_clock_time(time).unwrap());
                    // Ours measures the duration, where the control believes the metadata.
                    (a - b).abs() < 100.0
                }
                // A parser's estimate depends on how much it has read when discovery ends.
                "Bitrate" | "Max bitrate" => true,
                key => value == theirs || contest.own_values.contains(&key),
            };
            assert!(
                ours.iter().any(|fact| fact.0 == *key && agrees(&fact.1)),
                "{clip:?}: `{key}: {theirs}` is not in {ours:?}"
            );
        }
    }
}
