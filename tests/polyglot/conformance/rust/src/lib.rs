//! The conformance plugin. Its twins in Python and TypeScript have the same activities.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use wfhost_sdk::step::{self, Level};
use wfhost_sdk::{Error, Result, Value, activity, json, plugin, state};

#[derive(serde::Serialize, schemars::JsonSchema)]
struct Sum {
    sum: i64,
}

/// Adds two integers.
///
/// This is no part of the summary.
#[activity]
fn add(a: i64, b: i64) -> Sum {
    Sum { sum: a + b }
}

#[activity]
fn echo(value: Value) -> Value {
    value
}

#[activity(name = "code-points")]
fn code_points(text: String) -> Vec<u32> {
    text.chars().map(u32::from).collect()
}

#[activity]
fn edit(write: BTreeMap<String, Value>, remove: Vec<String>, fail: Option<bool>) -> Result<Vec<(String, Value)>> {
    write.iter().try_for_each(|(key, value)| state::set(key, value))?;
    remove.iter().for_each(|key| state::delete(key));
    if fail == Some(true) {
        return Err(Error::new("asked", "after writing"));
    }
    state::keys().into_iter().map(|key| Ok((key.clone(), state::get(&key)?.unwrap_or_default()))).collect()
}

#[activity]
fn fail(message: String, details: Option<Value>, retryable: Option<bool>, wait_ms: Option<u64>) -> Result {
    let mut error = Error::new("asked", message);
    if let Some(details) = details {
        error = error.details(details);
    }
    if let Some(wait) = wait_ms {
        error = error.retry_after(Duration::from_millis(wait));
    }
    Err(if retryable == Some(true) { error.retryable() } else { error })
}

#[activity]
fn crash(message: String) -> Result {
    Err(std::io::Error::other(message).into())
}

#[activity]
fn skip(reason: String) -> Result {
    Err(Error::skip(reason))
}

#[activity]
fn cancel(reason: String) -> Result {
    Err(Error::cancel(reason))
}

#[activity]
fn log(message: String) {
    for level in [Level::Debug, Level::Info, Level::Warn, Level::Error] {
        step::log(level, &message);
    }
    println!("printed {message}");
}

#[activity]
fn work(message: String, ms: u64) {
    step::progress(3, Some(7), &message);
    let start = Instant::now();
    while start.elapsed() < Duration::from_millis(ms) {}
}

#[activity]
fn emit(items: Vec<Value>) -> Result {
    items.iter().try_for_each(step::emit)
}

#[activity]
fn resume(value: Value) -> Result<Value> {
    let info = step::current();
    let Some(recalled) = step::recall::<Value>("first")? else {
        step::remember("first", json!({ "value": value, "key": info.idempotency_key }))?;
        return Err(Error::new("asked", "the first attempt").retryable());
    };
    let key = info.idempotency_key;
    Ok(json!({ "recalled": recalled, "run": info.run_id, "path": info.path, "attempt": info.attempt, "key": key }))
}

#[activity]
fn draw() -> f64 {
    RandomState::new().hash_one(()) as f64 / u64::MAX as f64
}

plugin!(add, echo, code_points, edit, fail, crash, skip, cancel, log, work, emit, resume, draw);
