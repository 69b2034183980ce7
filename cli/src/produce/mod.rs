//! `oncelog produce`. A thread reads (`feed`) while the runtime sends (`sender`); a `file` is
//! resumed through its `bookmark`, and a `stream` is not.

mod bookmark;
mod feed;
mod file;
mod format;
mod progress;
mod sender;
mod stream;

use std::fs::File;
use std::io;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use indicatif::ProgressBar;
use oncelog_client::Client;
use oncelog_connectors::Format;

pub use bookmark::forget_files;

use crate::common::connection::Connection;
use crate::common::{parse, usage_error};
use format::FormatName;

const EXAMPLES: &str = "\
A file is loaded exactly once. Run the same command again to finish an interrupted load, or to add
what has been appended since.

Examples:
  oncelog produce flights flights.json --key origin
  oncelog produce logs app.log
  tail -f events.jsonl | oncelog produce events --format jsonl";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The topic; it is created if it is missing
    #[arg(value_parser = parse::name)]
    topic: String,
    /// The file; without one, or with `-`, standard input
    file: Option<PathBuf>,
    /// How the input divides into records [default: by the extension, else lines]
    #[arg(long)]
    format: Option<FormatName>,
    /// Take each record's key from this JSON field; `a.b` reaches into objects
    #[arg(long, short, value_name = "FIELD")]
    key: Option<String>,
    /// Load the whole file although it has been loaded before
    #[arg(long)]
    again: bool,
    #[arg(long, hide = true)]
    strings: bool,
    #[command(flatten)]
    connection: Connection,
}

/// What is to be loaded where.
struct Job {
    client: Client,
    topic: String,
    /// The input's name in messages.
    input: String,
    format: Format,
    key: Option<String>,
    bar: ProgressBar,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    if args.strings {
        return Err(usage_error("--strings is for CSV, which this version cannot read"));
    }
    let path = args.file.filter(|path| path.as_os_str() != "-");
    let bar = progress::bar(path.is_none());
    let job = Job {
        format: format::choose(args.format, path.as_deref())?,
        client: args.connection.client_beside(bar.clone())?,
        topic: args.topic,
        input: path.as_ref().map_or("standard input".into(), |path| path.display().to_string()),
        key: args.key,
        bar,
    };
    let Some(path) = path else { return stream::load(&job, io::stdin()).await };

    let cannot_read = || format!("cannot read {}", job.input);
    let metadata = path.metadata().with_context(cannot_read)?;
    ensure!(!metadata.is_dir(), "{} is a folder; name a file in it", job.input);
    if metadata.is_file() {
        file::load(&job, &path.canonicalize().with_context(cannot_read)?, args.again).await
    } else {
        stream::load(&job, File::open(&path).with_context(cannot_read)?).await
    }
}
