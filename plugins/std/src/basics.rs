//! Logging, ways to stop, and what expressions are too pure for.

use std::time::Duration;

use wfhost_sdk::step::{self, Level};
use wfhost_sdk::{Error, Result, Value, activity};

use crate::{invalid, text};

/// Logs a message, and returns it.
#[activity]
pub fn print(message: Value, level: Option<Level>) -> Value {
    step::log(level.unwrap_or(Level::Info), text(&message));
    message
}

/// Fails.
#[activity]
pub fn fail(
    message: Option<Value>,
    kind: Option<String>,
    #[serde(default)] retryable: bool,
    details: Option<Value>,
    #[serde(rename = "retry-after-ms")] retry_after_ms: Option<u64>,
) -> Result<Value> {
    let error =
        Error::new(kind.as_deref().unwrap_or("error"), message.as_ref().map_or("it failed on purpose".into(), text))
            .details(details);
    Err(match retry_after_ms {
        Some(delay) => error.retry_after(Duration::from_millis(delay)),
        None if retryable => error.retryable(),
        None => error,
    })
}

/// Ends its step as skipped.
#[activity]
pub fn skip(#[serde(default)] message: String) -> Result {
    Err(Error::skip(message))
}

/// Ends its step as canceled.
#[activity]
pub fn cancel(#[serde(default)] message: String) -> Result {
    Err(Error::cancel(message))
}

/// The time, as RFC 3339 in UTC.
#[activity]
pub fn now() -> String {
    format!("{:.3}", jiff::Timestamp::now())
}

/// A random UUID, version 4.
#[activity]
pub fn uuid() -> Result<String> {
    let bits = random_bits()? & !(0xf << 76 | 0x3 << 62) | 0x4 << 76 | 0x2 << 62;
    let hex = format!("{bits:032x}");
    Ok([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
}

/// A number from 0 up to 1; or with `max`, an integer from `min` (0) through `max`.
#[activity]
pub fn random(min: Option<i64>, max: Option<i64>) -> Result<Value> {
    match (min.unwrap_or(0), max) {
        (_, None) if min.is_none() => Ok(((random_bits()? >> 75) as f64 / (1u64 << 53) as f64).into()),
        // With 128 bits to draw from, the remainder's bias is below 2^-64.
        (min, Some(max)) if min <= max => {
            Ok(min.wrapping_add((random_bits()? % (u128::from(max.abs_diff(min)) + 1)) as i64).into())
        }
        _ => Err(invalid("`min` needs a `max` that is at least as large")),
    }
}

fn random_bits() -> Result<u128> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| error.to_string())?;
    Ok(u128::from_le_bytes(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uuid_has_its_version_and_variant() {
        let id = uuid().unwrap();
        assert_eq!((id.len(), &id[14..15]), (36, "4"));
        assert!("89ab".contains(&id[19..20]));
    }

    #[test]
    fn random_integers_cover_their_range_and_no_more() {
        let seen: std::collections::BTreeSet<_> =
            (0..500).map(|_| random(Some(-1), Some(1)).unwrap().as_i64()).collect();
        assert_eq!(Vec::from_iter(seen), [Some(-1), Some(0), Some(1)]);
        assert!(random(Some(i64::MIN), Some(i64::MAX)).unwrap().is_i64());
        assert_eq!(random(Some(2), Some(1)).unwrap_err().kind(), Some("invalid-input"));
    }
}
