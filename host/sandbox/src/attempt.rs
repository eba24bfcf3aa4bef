//! What an attempt is given, and what comes of it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::Failure;

pub struct Attempt {
    pub activity: String,
    /// JSON.
    pub input: String,
    pub fuel: u64,
    pub memory: u64,
    /// Counted from when the attempt has room to start.
    pub timeout: Duration,
    pub folders: Vec<Folder>,
    pub env: Vec<(String, String)>,
    pub host: Arc<dyn Host>,
}

#[derive(Clone, Debug)]
pub struct Folder {
    pub guest: String,
    pub host: PathBuf,
    pub write: bool,
}

#[derive(Debug)]
pub struct Finished {
    pub ending: Ending,
    pub fuel: u64,
}

#[derive(Debug)]
pub enum Ending {
    /// Text that the guest says is JSON.
    Output(String),
    Failed(Failure),
    Skipped(String),
    Canceled(String),
    /// The caller stopped it.
    Aborted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

#[derive(Clone, Debug, Default)]
pub struct StepInfo {
    pub run_id: String,
    pub path: String,
    pub attempt: u32,
    pub idempotency_key: String,
}

/// Where a request is going. The host is in lower-case ASCII, and an IPv6 address is in brackets.
#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub https: bool,
    pub host: String,
    pub port: u16,
}

/// The step that a guest runs for. An error ends the attempt with that failure.
///
/// The defaults are those of a guest that belongs to no step.
#[async_trait::async_trait]
pub trait Host: Send + Sync {
    fn info(&self) -> StepInfo {
        StepInfo::default()
    }

    /// One line, with the guest's control characters still in it.
    fn log(&self, _level: Level, _line: &str) {}

    fn progress(&self, _done: u64, _total: Option<u64>, _message: &str) {}

    fn get(&self, _key: &str) -> Result<Option<String>, Failure> {
        Ok(None)
    }

    /// `None` deletes the key.
    fn set(&self, _key: &str, _value: Option<&str>) -> Result<(), Failure> {
        Ok(())
    }

    fn keys(&self) -> Vec<String> {
        Vec::new()
    }

    async fn emit(&self, _item: &str) -> Result<(), Failure> {
        Ok(())
    }

    /// How long the attempt has waited in `emit` so far. That does not count against its timeout.
    fn time_held_back(&self) -> Duration {
        Duration::ZERO
    }

    async fn remember(&self, _key: &str, _value: &str) -> Result<(), Failure> {
        Ok(())
    }

    fn recall(&self, _key: &str) -> Option<String> {
        None
    }

    /// If requests may go to `origin`: the placeholders to replace in them, each with its secret.
    fn allow_request(&self, _origin: &Origin) -> Option<Vec<(String, String)>> {
        None
    }
}

/// Completes when an attempt that begins now has used up `timeout`.
pub fn time_up(host: &dyn Host, timeout: Duration) -> impl Future<Output = Failure> {
    let began = tokio::time::Instant::now();
    async move {
        while let Some(left) = (timeout + host.time_held_back()).checked_sub(began.elapsed()) {
            tokio::time::sleep(left.max(Duration::from_millis(1))).await;
        }
        Failure::new(crate::kind::TIMEOUT, format!("it took longer than the timeout of {timeout:?}"))
    }
}

pub(crate) struct NoStep;

impl Host for NoStep {}
