//! The same engine and sandbox, driven by Temporal.
//!
//! A run is the workflow `wfhost.run`, which feeds the pure engine: attempts are activities, its timers are Temporal's, and
//! so are its signals. The activity `wfhost.call` lets the workflows of other SDKs use the sandbox.
//!
//! It is a part of the `wfhost` binary, and its Rust interface changes without notice. What it writes to a history does not.

#[expect(dead_code, reason = "the macro defines a constant for each activity, to call it by")]
mod activities;
mod check;
mod client;
mod replay;
mod wire;
mod worker;
mod workflow;

pub use check::check;
pub use client::{Client, Waited};
pub use replay::{Replayed, replay_saved};
pub use worker::{WorkerSettings, work};

fn locked<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// An error with all its causes.
fn explain(error: &(dyn std::error::Error + 'static)) -> String {
    let mut told = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string) {
        if !told.contains(&cause) {
            told = format!("{told}: {cause}");
        }
    }
    // A gRPC status prints all its fields, of which one is for people.
    let message =
        told.split_once("message: \"").and_then(|(_, rest)| Some(rest.split_once("\",").or(rest.rsplit_once('"'))?.0));
    message.map_or(told.clone(), str::to_owned)
}
