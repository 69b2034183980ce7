//! Takes a record's key from a field of its value.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// A string gives its content, `null` no key, and anything else its JSON text.
pub(crate) fn extract(json: &[u8], field: &str) -> Result<Option<String>, &'static str> {
    let value = member(json, field).map_err(|_| "the record is not a JSON object")?;
    match value.or_else(|| nested(json, field)).ok_or("the record has no such field")?.get() {
        "null" => Ok(None),
        text if text.starts_with('"') => {
            serde_json::from_str(text).map_err(|_| "the string holds half a surrogate pair")
        }
        text => Ok(Some(text.to_owned())),
    }
}

fn nested<'a>(json: &'a [u8], path: &str) -> Option<&'a RawValue> {
    let mut names = path.split('.');
    let outermost = member(json, names.next()?).ok()??;
    names.try_fold(outermost, |value, name| member(value.get().as_bytes(), name).ok()?)
}

fn member<'a>(json: &'a [u8], name: &str) -> serde_json::Result<Option<&'a RawValue>> {
    let mut deserializer = serde_json::Deserializer::from_slice(json);
    let value = deserializer.deserialize_map(Member(name))?;
    deserializer.end().map(|()| value)
}

/// Finds one member without building the rest of the object.
struct Member<'n>(&'n str);

#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Visitor<'de> for Member<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some((Name(name), value)) = map.next_entry()? {
            if name == self.0 {
                found = Some(value);
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_field() {
        let json =
            br#"{"s":"a\"b","n":1.50,"z":null,"a.b":1,"a":{"b":2,"c":{"d":true}},"\u0065":""}"#;
        for (field, key) in [
            ("s", Some("a\"b")),
            ("n", Some("1.50")),
            ("z", None),
            ("a.b", Some("1")),
            ("a.c.d", Some("true")),
            ("e", Some("")),
        ] {
            assert_eq!(extract(json, field).unwrap().as_deref(), key, "{field}");
        }
        for field in ["x", "a.x", "s.x", ""] {
            assert_eq!(extract(json, field), Err("the record has no such field"));
        }
        assert_eq!(extract(b"[1]", "a"), Err("the record is not a JSON object"));
    }
}
