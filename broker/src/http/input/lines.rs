//! Bodies that hold one value a line.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use super::body;
use super::write::too_many_records;
use crate::http::refusal::Refusal;
use crate::limits::RECORDS_PER_WRITE;
use crate::log::NewRecord;

/// One record for each line that is not blank, like `template` but for its value.
pub(in crate::http) fn json_lines<'a>(
    body: &'a [u8],
    template: &NewRecord<'a>,
) -> Result<Vec<NewRecord<'a>>, Refusal> {
    let lines = body::json_text(body)?.lines().zip(1..);
    collect(lines.filter(|(line, _)| !line.trim_ascii().is_empty()).map(|(line, number)| {
        serde_json::from_str::<IgnoredAny>(line).map_err(|error| bad_line(number, &error))?;
        let json = line.trim_ascii();
        let value = (json != "null").then_some(Cow::Borrowed(json.as_bytes()));
        Ok(NewRecord { value, value_is_json: true, ..template.clone() })
    }))
}

/// One record for each line, empty ones too.
pub(in crate::http) fn text_lines<'a>(
    body: &'a [u8],
    template: &NewRecord<'a>,
) -> Result<Vec<NewRecord<'a>>, Refusal> {
    let lines = body::text(body)?.lines();
    collect(
        lines.map(|line| Ok(NewRecord { value: Some(line.as_bytes().into()), ..template.clone() })),
    )
}

fn collect<'a>(
    mut records: impl Iterator<Item = Result<NewRecord<'a>, Refusal>>,
) -> Result<Vec<NewRecord<'a>>, Refusal> {
    let taken = records.by_ref().take(RECORDS_PER_WRITE).collect::<Result<_, _>>()?;
    if records.next().is_some() { Err(too_many_records()) } else { Ok(taken) }
}

fn bad_line(number: usize, error: &serde_json::Error) -> Refusal {
    // The parser saw this line alone, so its own line number would mislead.
    let message = error.to_string();
    let why = message.rsplit_once(" at line ").map_or(&*message, |(why, _)| why);
    Refusal::invalid(format!("line {number} is not valid JSON: {why} at column {}", error.column()))
}
