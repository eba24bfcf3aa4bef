//! What a subscriber hears while runs go on.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use wfhost_engine::{Notice, Report, Status, StepError, Time};
use wfhost_sandbox::Level;

use crate::Error;

/// Events come as things happen, which may be a moment before they are on disk.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A plugin is being compiled, which happens once and can take seconds.
    #[non_exhaustive]
    Compiling { plugin: &'a str, bytes: usize },
    #[non_exhaustive]
    Compiled { plugin: &'a str },
    /// This process has begun to carry a run on.
    #[non_exhaustive]
    TakenUp { run: &'a str, workflow: &'a str, is_new: bool },
    #[non_exhaustive]
    Step { run: &'a str, notice: &'a Notice },
    #[non_exhaustive]
    Log { run: &'a str, line: &'a LogLine },
    #[non_exhaustive]
    Progress { run: &'a str, step: &'a str, done: u64, total: Option<u64>, message: &'a str },
    /// An attempt at an activity is over. `trace` is the same in every process until the run ends, and unique.
    #[non_exhaustive]
    Attempted {
        run: &'a str,
        trace: u128,
        step: &'a str,
        uses: &'a str,
        attempt: u32,
        began: SystemTime,
        took: Duration,
        fuel: u64,
        status: Status,
        error: Option<&'a StepError>,
    },
    /// This process no longer carries a run on: it has ended, been suspended or handed back, or met a fault.
    #[non_exhaustive]
    LetGo { run: &'a str, workflow: &'a str, trace: u128, outcome: Result<&'a Report, &'a Error> },
    /// A run whose processes have died waits until it can go on apart from other such runs.
    #[non_exhaustive]
    Deferred { run: &'a str },
    /// A worker cannot take a run up, or cannot look for runs. It will try again.
    #[non_exhaustive]
    Hindered { run: Option<&'a str>, error: &'a Error },
}

/// Hashed, since idempotency keys come from the nonce too.
pub(crate) fn trace_of(nonce: &str, endings: u32) -> u128 {
    let digest = <sha2::Sha256 as sha2::Digest>::digest(format!("trace {nonce} {endings}"));
    digest.iter().take(16).fold(0, |trace, &byte| trace << 8 | u128::from(byte))
}

/// One line of a step's logs, with secrets masked and control characters escaped. Its JSON is a storage format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogLine {
    pub at: Time,
    pub step: String,
    pub attempt: u32,
    pub level: Level,
    pub message: String,
}
