//! The parameters of a URL.

use std::str::FromStr;

use oncelog_client::wire::Position;
use percent_encoding::percent_decode_str;

use crate::http::output::Encoding;
use crate::http::refusal::Refusal;

/// Values are bytes, because a `key` need not be UTF-8.
#[derive(Debug, Default)]
pub(in crate::http) struct Query(Vec<(&'static str, Vec<u8>)>);

impl Query {
    pub(super) fn parse(query: &str, known: &[&'static str]) -> Result<Self, Refusal> {
        let decode = |text: &str| percent_decode_str(&text.replace('+', " ")).collect::<Vec<u8>>();
        let mut parsed = Self::default();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (spelling, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = decode(spelling);
            let Some(&name) = known.iter().find(|known| known.as_bytes() == name) else {
                let known = if known.is_empty() { "none".into() } else { known.join(", ") };
                let message =
                    format!("unknown query parameter `{spelling}`; this route takes {known}");
                return Err(Refusal::invalid(message));
            };
            if parsed.bytes(name).is_some() {
                return Err(Refusal::invalid(format!(
                    "the query parameter `{name}` is given twice"
                )));
            }
            parsed.0.push((name, decode(value)));
        }
        Ok(parsed)
    }

    pub fn first_name(&self) -> Option<&'static str> {
        self.0.first().map(|&(name, _)| name)
    }

    pub fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.0.iter().find(|(given, _)| *given == name).map(|(_, value)| &value[..])
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, Refusal> {
        self.get(name, "UTF-8", Some)
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, Refusal> {
        self.get(name, "a whole number within its range", |text| text.parse().ok())
    }

    /// Where to start reading: the parameter `name`, or `timestamp` in its place.
    pub fn position(&self, name: &str) -> Result<Option<Position>, Refusal> {
        let position = self.get(name, "`earliest`, `latest` or an offset", |text| match text {
            "earliest" => Some(Position::Earliest),
            "latest" => Some(Position::Latest),
            offset => offset.parse().ok().map(Position::Offset),
        })?;
        match (position, self.number("timestamp")?) {
            (Some(_), Some(_)) => {
                Err(Refusal::invalid(format!("give `{name}` or `timestamp`, not both")))
            }
            (position, timestamp) => Ok(position.or(timestamp.map(Position::Timestamp))),
        }
    }

    pub fn encoding(&self) -> Result<Encoding, Refusal> {
        let encoding = self.get("encoding", "`json`, `text` or `base64`", |text| match text {
            "json" => Some(Encoding::Json),
            "text" => Some(Encoding::Text),
            "base64" => Some(Encoding::Base64),
            _ => None,
        })?;
        Ok(encoding.unwrap_or(Encoding::Json))
    }

    fn get<'a, T>(
        &'a self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<Option<T>, Refusal> {
        let Some(bytes) = self.bytes(name) else { return Ok(None) };
        str::from_utf8(bytes).ok().and_then(parse).map(Some).ok_or_else(|| {
            let given = String::from_utf8_lossy(bytes);
            Refusal::invalid(format!(
                "the query parameter `{name}` must be {expected}, not `{given}`"
            ))
        })
    }
}
