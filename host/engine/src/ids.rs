//! Times, node ids and idempotency keys.

use std::fmt;
use std::ops::Add;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub u64);

impl Time {
    pub fn since(self, earlier: Time) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, duration: Duration) -> Time {
        Time(self.0.saturating_add(duration.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

/// RFC 3339, in UTC.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = i64::try_from(self.0).ok().and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok());
        write!(f, "{:.3}", time.unwrap_or(jiff::Timestamp::MAX))
    }
}

/// One go at a step, an item, a round, a `catch` or an `undo`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u64);

impl NodeId {
    pub const ROOT: Self = Self(0);
}

/// Whether the step at `path` is the one at `outer`, or inside it. The empty path is the whole run.
pub fn is_within(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| outer.is_empty() || rest.is_empty() || rest.starts_with(['.', '[']))
}

/// Names a piece of work across its retries and restarts. How it is derived is part of the journal's format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key(u128);

impl Key {
    /// For work that belongs to no run.
    pub fn named(name: &str) -> Self {
        Self::default().derive(b'n', name.as_bytes())
    }

    pub fn from_hex(hex: &str) -> Option<Self> {
        u128::from_str_radix(hex, 16).ok().map(Self)
    }

    pub(crate) fn derive(self, kind: u8, part: &[u8]) -> Self {
        let digest =
            Sha256::new().chain_update(self.0.to_be_bytes()).chain_update([kind]).chain_update(part).finalize();
        Self(digest.iter().take(16).fold(0, |key, &byte| key << 8 | u128::from(byte)))
    }

    /// A number from 0 up to 1 that looks random, and is the same for the same `salt`.
    pub(crate) fn fraction(self, salt: u32) -> f64 {
        f64::from(self.derive(b'j', &salt.to_be_bytes()).0 as u32) / (f64::from(u32::MAX) + 1.0)
    }

    /// What stands in for the secret `name` in this piece of work, and in no other.
    pub fn placeholder(self, name: &str) -> String {
        format!("wfhost-secret-{}", self.derive(b'p', name.as_bytes()))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}
