//! The command line's arguments.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, value_parser};
use retrodict::{Backend, Method};

const MOST_THREADS: i64 = 1024;

const AFTER_HELP: &str = "\
A log with a time and a position needs no model file:

    retrodict smooth walk.gpx -o smooth.gpx --plot walk.svg --write-model walk.toml

Exit status: 0 when results were written, 1 when a track could not be solved, 2 for bad input or usage.
The manual is docs/command-line.md.";

/// Recovers a whole trajectory, with its uncertainty, from a noisy log.
#[derive(Parser)]
#[command(name = "retrodict", version, after_help = AFTER_HELP)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Smooths the tracks in logs: tables, GPX or NMEA
    #[command(after_help = AFTER_HELP)]
    Smooth(Smooth),
    /// Writes a simulated log, with the truth in <state>_true columns
    Simulate(Simulate),
}

#[derive(Args)]
pub struct Smooth {
    /// A model file, if there is one, and then the logs, which are merged by time; - is standard input
    #[arg(value_name = "[MODEL.toml] LOG", required = true)]
    pub files: Vec<PathBuf>,
    /// Write the model that is chosen without a model file, to edit it
    #[arg(long, value_name = "FILE.toml")]
    pub write_model: Option<PathBuf>,
    /// Where the smoothed states go, as CSV, or by its extension as .gpx or .geojson; - is standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    pub output: PathBuf,
    /// Write a JSON summary
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// Draw the track with its measurements and uncertainty, and the residuals
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Write whole tracks drawn from the posterior, as CSV
    #[arg(long, value_name = "FILE")]
    pub samples: Option<PathBuf>,
    /// How many samples to draw of each track
    #[arg(long, value_name = "N", default_value_t = 100, requires = "samples", value_parser = value_parser!(u32).range(1..))]
    pub sample_count: u32,
    /// The same seed gives the same samples
    #[arg(long, value_name = "S", default_value_t = 0, requires = "samples")]
    pub seed: u64,
    /// Give each sample its importance weight
    #[arg(long, requires = "samples")]
    pub weighted: bool,
    /// Write each measured value's leave-one-out residual, as CSV
    #[arg(long, value_name = "FILE")]
    pub residuals: Option<PathBuf>,
    /// Write the other tracks that fit nearly as well, with their odds, as CSV
    #[arg(long, value_name = "FILE")]
    pub rivals: Option<PathBuf>,
    /// Add every covariance entry to the output
    #[arg(long)]
    pub covariance: bool,
    /// Skip the covariances, and leave the standard deviations out of the output
    #[arg(long, conflicts_with = "covariance")]
    pub no_covariances: bool,
    /// The smoother [default: auto, or lm-ipls with --paper]
    #[arg(long, value_name = "M", value_parser = one_of(&METHODS, Method::name))]
    pub method: Option<Method>,
    /// How each linear system is solved
    #[arg(long, value_name = "B", default_value = "auto", value_parser = one_of(&BACKENDS, Backend::name))]
    pub backend: Backend,
    /// auto, first-pass, or a CSV file with a column per state and a row per step [default: auto, or first-pass
    /// with --paper]
    #[arg(long, value_name = "S", value_parser = PathBufValueParser::new().map(StartChoice::from))]
    pub start: Option<StartChoice>,
    /// Stop after this many iterations [default: 100]
    #[arg(long, value_name = "N")]
    pub max_iterations: Option<usize>,
    /// Use the settings of Lindqvist et al. (arXiv:2112.03969)
    #[arg(long)]
    pub paper: bool,
    /// Also solve by RTS, and report the largest difference
    #[arg(long)]
    pub cross_check: bool,
    /// Estimate the noise levels, starting from the model file's
    #[arg(long)]
    pub fit_noise: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=MOST_THREADS))]
    pub threads: Option<u16>,
    /// Print errors only
    #[arg(short, long)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct Simulate {
    /// The motion and the sensors
    #[arg(value_name = "MODEL.toml")]
    pub model: PathBuf,
    /// How many rows to write
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub steps: u32,
    /// Seconds between rows
    #[arg(long, value_name = "DT", default_value = "1", value_parser = interval, allow_negative_numbers = true)]
    pub dt: Duration,
    /// The same seed gives the same log
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// Where the log goes; - is standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    pub output: PathBuf,
}

#[derive(Clone)]
pub enum StartChoice {
    Auto,
    FirstPass,
    File(PathBuf),
}

impl From<PathBuf> for StartChoice {
    fn from(path: PathBuf) -> Self {
        match path.to_str() {
            Some("auto") => Self::Auto,
            Some("first-pass") => Self::FirstPass,
            _ => Self::File(path),
        }
    }
}

const METHODS: [Method; 7] =
    [Method::Auto, Method::Ieks, Method::LmIeks, Method::LsIeks, Method::Ipls, Method::LmIpls, Method::LsIpls];
const BACKENDS: [Backend; 5] = [Backend::Auto, Backend::Cholesky, Backend::Sparse, Backend::Qr, Backend::Rts];

fn one_of<T: Copy + Send + Sync>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().copied().map(name))
        .try_map(move |given| choices.iter().copied().find(|&choice| name(choice) == given).ok_or("no such choice"))
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (1e-9..=1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("it must be a number of seconds from 1e-9 to 1e9")
}
