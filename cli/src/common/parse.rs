//! Parsers for the values of arguments.

use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo, Timestamp, civil};
use oncelog_client::wire::{NAME_RULE, Position, is_valid_name};

pub fn name(text: &str) -> Result<String, &'static str> {
    if is_valid_name(text) { Ok(text.to_owned()) } else { Err(NAME_RULE) }
}

/// A bare number counts seconds.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => text.parse::<Span>().ok().and_then(|span| {
            span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
        }),
    };
    duration.ok_or("expected a duration such as 500ms, 30s, 5m, 12h or 7d")
}

/// A bare number is an offset, and a time without a zone is UTC.
pub fn position(text: &str) -> Result<Position, &'static str> {
    let position = match text {
        "earliest" => Some(Position::Earliest),
        "latest" => Some(Position::Latest),
        _ if text.bytes().all(|b| b.is_ascii_digit()) => text.parse().ok().map(Position::Offset),
        _ => time(text).map(|time| Position::Timestamp(time.as_millisecond())),
    };
    position.ok_or(
        "expected `earliest`, `latest`, an offset, or a time such as 2026-01-31 or \
         2026-01-31T08:00:00+01:00",
    )
}

fn time(text: &str) -> Option<Timestamp> {
    // As a civil time, `08:00[Europe/Paris]` would lose its zone.
    let zoned = || text.parse::<jiff::Zoned>().ok().map(|zoned| zoned.timestamp());
    let utc = || TimeZone::UTC.to_timestamp(text.parse::<civil::DateTime>().ok()?).ok();
    text.parse().ok().or_else(|| if text.contains('[') { zoned() } else { utc() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations() {
        for (text, ms) in
            [("0", 0), ("1.5", 1500), ("500ms", 500), ("2m", 120_000), ("1d", 86_400_000)]
        {
            assert_eq!(duration(text), Ok(Duration::from_millis(ms)), "{text}");
        }
        for text in ["", "-1", "-5s", "inf", "NaN", "1 month", "soon"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn positions() {
        assert_eq!(position("20260131"), Ok(Position::Offset(20_260_131)));
        for text in ["1970-01-02", "1970-01-02 00:00", "1970-01-02T01:00:00+01:00"] {
            assert_eq!(position(text), Ok(Position::Timestamp(86_400_000)), "{text}");
        }
        for text in ["", "-1", "first", "99999999999999999999", "01/02/2026"] {
            assert!(position(text).is_err(), "{text}");
        }
    }
}
