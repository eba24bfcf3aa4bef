//! The step that is running.

use std::fmt::Display;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::state::{decode, encode};
use crate::{Result, host};

#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Info {
    pub run_id: String,
    /// Such as `deploy.regions[2].upload`.
    pub path: String,
    /// Counts from 1.
    pub attempt: u32,
    /// The same across retries and restarts; different for each item, round and visit.
    pub idempotency_key: String,
}

#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

pub fn current() -> Info {
    host::current()
}

/// `println!` logs too, at [`Level::Info`].
pub fn log(level: Level, message: impl Display) {
    host::log(level, &message.to_string());
}

pub fn progress(done: u64, total: Option<u64>, message: &str) {
    host::progress(done, total, message);
}

/// Hands one item to the steps that stream from this one, and waits while they are behind.
pub fn emit(item: impl Serialize) -> Result {
    host::emit(&encode(item)?);
    Ok(())
}

/// Saves a value durably, for this step's later attempts.
pub fn remember(key: &str, value: impl Serialize) -> Result {
    host::remember(key, &encode(value)?);
    Ok(())
}

pub fn recall<T: DeserializeOwned>(key: &str) -> Result<Option<T>> {
    decode(host::recall(key), key)
}
