//! The command line, and the sizes that follow from it.

use std::path::PathBuf;

use clap::Parser;

use crate::crew::WORKERS;

/// Runs the paper's evaluation on the pmem medium. A full run needs 6 GiB in --dir.
#[derive(Parser)]
#[command(bin_name = "cargo bench -p oncelog-pmcore --bench paper --")]
pub struct Args {
    /// Smaller structures and fewer samples, for a run of under two minutes
    #[arg(long)]
    quick: bool,
    /// Print one JSON object for each result
    #[arg(long)]
    pub json: bool,
    /// Only these structures, or these suites: queues, stacks, tables
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    pub only: Vec<String>,
    /// Only these workloads, such as pair or hit
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    pub workloads: Vec<String>,
    /// The numbers of threads
    #[arg(long, value_delimiter = ',', default_value = "1,2,4,8")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=WORKERS as i64))]
    pub threads: Vec<u8>,
    /// Samples for each result; a headline result gets seven times as many [default: 5, or 3 with --quick]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// Where the pools go: tmpfs, or a DAX file system
    #[arg(long, default_value = "/dev/shm")]
    pub dir: PathBuf,
    /// Also write SVG plots into this folder
    #[arg(long, value_name = "FOLDER")]
    pub plots: Option<PathBuf>,
    /// Measure nothing, and report the results that --json once wrote to this file
    #[arg(long, value_name = "FILE")]
    pub from: Option<PathBuf>,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

impl Args {
    pub fn wants(&self, suite: &str, structure: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|name| name == suite || name == structure)
    }

    pub fn rounds(&self) -> u32 {
        self.rounds.unwrap_or(if self.quick { 3 } else { 5 })
    }

    /// Operations in one sample.
    pub fn sample_ops(&self) -> u64 {
        if self.quick { 25_000 } else { 80_000 }
    }

    pub fn table_size(&self) -> u64 {
        if self.quick { 375_000 } else { 3_000_000 }
    }

    pub fn queue_length(&self) -> u64 {
        if self.quick { 1_000_000 } else { 10_000_000 }
    }
}
