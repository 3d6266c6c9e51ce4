// SPDX-License-Identifier: MPL-2.0

//! The command line, from which `--help`, the man pages and the completions are made.

use std::ffi::{OsStr, OsString};
use std::num::NonZero;
use std::path::PathBuf;

use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
use gst::ClockTime;

use crate::job::{Format, ReadOptions};

const EXAMPLES: &str = "\
Examples:
  flashmedia convert in.flv -o out.mp4
  flashmedia convert archive/*.flv --output-dir mp4
  flashmedia check archive/*.flv
  flashmedia record http://localhost:8080/live/room.flv -o room.mp4

Exit status:
  0  Nothing was lost
  3  The output is whole, but the input had lost media
  1  There is no usable output
  2  The arguments are wrong";

const CONVERT_EXAMPLES: &str = "\
Examples:
  Convert a file, or repair an FLV and give it an index:
    flashmedia convert in.flv -o out.mp4
    flashmedia convert broken.flv -o repaired.flv
  Convert an archive on all cores, with a report for programs:
    flashmedia convert archive/*.flv --output-dir mp4 --json > report.jsonl
  Download a part of an HDS presentation, or publish one:
    flashmedia convert http://localhost:8000/index.f4m --from 1:30 --until 5:00 -o out.mp4
    flashmedia convert in.flv -o site/index.f4m
  Join recordings:
    flashmedia convert --join 1.flv 2.flv -o whole.mp4";

const RECORD_EXAMPLES: &str = "\
Examples:
  flashmedia record http://localhost:8080/live/room.flv -o room.mp4
  flashmedia record rtmp://localhost/live/room -o room-%03d.flv --split-every 3600 --wait 600";

/// Converts, checks, records and inspects Flash media: FLV, F4V and HTTP Dynamic Streaming (HDS)
#[derive(Parser)]
#[command(name = "flashmedia", version, after_help = EXAMPLES, disable_help_subcommand = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Convert to MP4, F4V, FLV or HDS, copying every track that can be copied
    #[command(after_help = CONVERT_EXAMPLES)]
    Convert(ConvertArguments),
    /// Read inputs to their end and report the damage, without writing anything
    #[command(after_help = "Example:\n  flashmedia check archive/*.flv")]
    Check(CheckArguments),
    /// Record live HTTP-FLV, RTMP or HDS, until the stream ends or Ctrl-C
    #[command(after_help = RECORD_EXAMPLES)]
    Record(RecordArguments),
    /// Print the structure of an FLV, F4V, F4F, F4X, bootstrap or F4M file
    #[command(
        after_help = "Example:\n  flashmedia inspect --samples --at 2.5 clip.f4v\n\nThe exit status is 1 if anything in the file could not be read."
    )]
    Inspect(InspectArguments),
    /// Print ranges that cover an input, one to a line, for --from and --until
    #[command(after_help = "Example:\n  flashmedia ranges 600 long.flv")]
    Ranges(RangesArguments),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

#[derive(Args)]
pub struct ConvertArguments {
    /// A file, a URL (FLV, F4V, MP4 or a manifest), or - for standard input
    #[arg(required = true, value_name = "INPUT", value_hint = clap::ValueHint::FilePath)]
    pub inputs: Vec<OsString>,
    /// The file to write. Its extension picks the format: .mp4, .f4v, .flv or .f4m
    #[arg(
        short,
        long,
        required_unless_present = "output_dir",
        conflicts_with = "output_dir"
    )]
    pub output: Option<PathBuf>,
    /// Write each input to this folder, under its own name
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    pub output_dir: Option<PathBuf>,
    /// The format for --output-dir [default: mp4]
    #[arg(long, value_name = "FORMAT", conflicts_with = "output")]
    pub to: Option<BatchFormat>,
    /// Put the inputs one after another in one output
    #[arg(long, conflicts_with_all = ["output_dir", "from", "until"])]
    pub join: bool,
    /// Never transcode: a track that cannot be copied is an error
    #[arg(long)]
    pub copy: bool,
    /// The quality of transcoded tracks, from 0 (smallest) to 100 (best) [default: 75]
    #[arg(long, value_parser = clap::value_parser!(u32).range(0..=100))]
    pub quality: Option<u32>,
    /// Start at the first keyframe from this time on: seconds, or [H:]M:S
    #[arg(long, value_name = "T", value_parser = parse_time)]
    pub from: Option<ClockTime>,
    /// Stop just before the first keyframe from this time on
    #[arg(long, value_name = "T", value_parser = parse_time)]
    pub until: Option<ClockTime>,
    /// Start a new file where the codec or the picture size changes. %02d in the output stands for
    /// the part
    #[arg(long)]
    pub split_on_change: bool,
    /// Replace files that exist
    #[arg(long)]
    pub overwrite: bool,
    #[command(flatten)]
    pub batch: BatchArguments,
    #[command(flatten)]
    pub reading: ReadArguments,
}

#[derive(Args)]
pub struct CheckArguments {
    /// A file, a URL (FLV, F4V, MP4 or a manifest), or - for standard input
    #[arg(required = true, value_name = "INPUT", value_hint = clap::ValueHint::FilePath)]
    pub inputs: Vec<OsString>,
    #[command(flatten)]
    pub batch: BatchArguments,
    #[command(flatten)]
    pub reading: ReadArguments,
}

#[derive(Args)]
pub struct RecordArguments {
    /// An HTTP-FLV or RTMP stream, or an HDS manifest
    #[arg(value_hint = clap::ValueHint::Url)]
    pub url: String,
    /// The file to write: .mp4, .f4v or .flv. When splitting, %02d stands for the part
    #[arg(short, long)]
    pub output: PathBuf,
    /// Keep connecting until the server has offered nothing new for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    pub wait: u32,
    /// Start a new file at the first keyframe after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse_time)]
    pub split_every: Option<ClockTime>,
    /// Start a new file where the codec or the picture size changes
    #[arg(long)]
    pub split_on_change: bool,
    /// Close holes in all tracks that are longer than this
    #[arg(long, value_name = "SECONDS", value_parser = parse_time)]
    pub max_gap: Option<ClockTime>,
    /// Send this header with each request. May be given several times
    #[arg(long = "header", short = 'H', value_name = "NAME: VALUE", value_parser = HeaderParser)]
    pub headers: Vec<(String, String)>,
    /// Connect through this HTTP proxy
    #[arg(long, value_name = "URL")]
    pub proxy: Option<String>,
    /// Replace files that exist
    #[arg(long)]
    pub overwrite: bool,
    /// Print a line of JSON at the end, in place of the report for people
    #[arg(long)]
    pub json: bool,
}

/// Splits a header. Unlike a plain function, it keeps a wrong one, and so its token, out of the error.
#[derive(Clone)]
struct HeaderParser;

impl clap::builder::TypedValueParser for HeaderParser {
    type Value = (String, String);

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&clap::Arg>,
        text: &OsStr,
    ) -> Result<Self::Value, clap::Error> {
        match text.to_str().and_then(|text| text.split_once(':')) {
            Some((name, value)) if !name.is_empty() => Ok((name.into(), value.trim().into())),
            _ => Err(clap::Error::raw(
                clap::error::ErrorKind::InvalidValue,
                "a header is NAME: VALUE\n",
            )),
        }
    }
}

#[derive(Args)]
pub struct InspectArguments {
    pub file: PathBuf,
    /// Print JSON, with every table in full
    #[arg(long)]
    pub json: bool,
    /// List an F4V file's samples, with their text, AMF data or FLV tags
    #[arg(long)]
    pub samples: bool,
    /// List only the samples that are presented at this time
    #[arg(long, value_name = "T", value_parser = parse_time)]
    pub at: Option<ClockTime>,
    /// Decrypt samples with this key of 32 hexadecimal digits
    #[arg(
        long,
        value_name = "HEX",
        env = "FLASHMEDIA_KEY",
        hide_env_values = true
    )]
    pub key: Option<String>,
}

#[derive(Args)]
pub struct RangesArguments {
    /// The length of each range
    pub seconds: NonZero<u32>,
    /// A file or a URL
    #[arg(value_hint = clap::ValueHint::FilePath)]
    pub input: OsString,
    #[command(flatten)]
    pub reading: ReadArguments,
}

#[derive(Args)]
pub struct BatchArguments {
    /// How many inputs to work on at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZero<usize>>,
    /// Print a line of JSON for each input, in place of the report for people
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct ReadArguments {
    /// Close holes in all tracks of an FLV that are longer than this
    #[arg(long, value_name = "SECONDS", value_parser = parse_time)]
    max_gap: Option<ClockTime>,
    /// Keep only one of each FLV frame that a server sent again
    #[arg(long)]
    drop_repeats: bool,
    /// Decrypt with this key of 32 hexadecimal digits
    #[arg(
        long,
        value_name = "HEX",
        env = "FLASHMEDIA_KEY",
        hide_env_values = true
    )]
    key: Option<String>,
    /// Choose an HDS presentation's audio by its language or label
    #[arg(long, value_name = "CODE")]
    language: Option<String>,
    /// Choose an HDS presentation's best rendition within this bitrate
    #[arg(long, value_name = "KBPS")]
    max_bitrate: Option<u32>,
    /// Go on after a missing HDS fragment, and report it as lost
    #[arg(long)]
    skip_missing: bool,
}

impl From<ReadArguments> for ReadOptions {
    fn from(arguments: ReadArguments) -> Self {
        let ReadArguments {
            max_gap,
            drop_repeats,
            key,
            language,
            max_bitrate,
            skip_missing,
        } = arguments;
        Self {
            max_gap,
            drop_repeats,
            key,
            language,
            max_bitrate,
            skip_missing,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum BatchFormat {
    Mp4,
    F4v,
    Flv,
}

impl From<BatchFormat> for Format {
    fn from(format: BatchFormat) -> Self {
        match format {
            BatchFormat::Mp4 => Self::Mp4,
            BatchFormat::F4v => Self::F4v,
            BatchFormat::Flv => Self::Flv,
        }
    }
}

/// Reads seconds, `M:S` or `H:M:S`, where the seconds may have a fraction.
pub fn parse_time(text: &str) -> Result<ClockTime, &'static str> {
    let read = || {
        let mut parts = text.rsplit(':');
        let mut seconds = parts
            .next()?
            .parse::<f64>()
            .ok()
            .filter(|seconds| *seconds >= 0.0)?;
        for (unit, part) in [60.0, 3600.0].into_iter().zip(parts.by_ref()) {
            seconds += unit * f64::from(part.parse::<u32>().ok()?);
        }
        let is_valid = parts.next().is_none() && seconds < 1e9;
        is_valid.then(|| ClockTime::from_nseconds((seconds * 1e9).round() as u64))
    };
    read().ok_or("a time is seconds, or [H:]M:S")
}

/// Ends the program as for any other wrong argument, with the status 2.
pub fn refuse(command: &str, text: impl std::fmt::Display) -> ! {
    let mut program = Arguments::command();
    program.build();
    let command = program
        .find_subcommand_mut(command)
        .expect("the command exists");
    command
        .error(
            clap::error::ErrorKind::InvalidValue,
            crate::display::printable(&text.to_string()),
        )
        .exit()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_seconds_or_have_colons() {
        let millis = |text| parse_time(text).ok().map(ClockTime::mseconds);
        assert_eq!(
            ["3.3", "0:07", "1:02:03.5"].map(millis),
            [3300, 7000, 3_723_500].map(Some)
        );
        assert_eq!(
            ["", "-1", "nan", "1e99", "1:-5", "1:2:3:4", "1.5:00"].map(millis),
            [None; 7]
        );
    }

    #[test]
    fn the_definitions_are_consistent() {
        Arguments::command().debug_assert();
    }
}
