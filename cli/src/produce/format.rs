//! Chooses the input's format.

use std::path::Path;

use oncelog_connectors::Format;

use crate::common::usage_error;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum FormatName {
    /// Each line is a record of text
    Lines,
    /// Each line is a JSON value (.jsonl, .ndjson)
    #[value(alias = "ndjson")]
    Jsonl,
    /// Each array element, or each other document, is a record (.json)
    Json,
    #[value(hide = true, alias = "tsv")]
    Csv,
}

pub fn choose(named: Option<FormatName>, path: Option<&Path>) -> anyhow::Result<Format> {
    let extension = path.and_then(Path::extension).unwrap_or_default().to_ascii_lowercase();
    let by_extension = match extension.to_str() {
        Some("jsonl" | "ndjson") => FormatName::Jsonl,
        Some("json") => FormatName::Json,
        Some("csv" | "tsv") => FormatName::Csv,
        _ => FormatName::Lines,
    };
    match named.unwrap_or(by_extension) {
        FormatName::Lines => Ok(Format::Lines),
        FormatName::Jsonl => Ok(Format::JsonLines),
        FormatName::Json => Ok(Format::Json),
        FormatName::Csv => Err(usage_error(
            "this version cannot read CSV or TSV; convert it to JSON Lines, or pass \
             `--format lines` to store each line as text",
        )),
    }
}
