//! What a subscriber hears while runs go on.

use serde::{Deserialize, Serialize};
use wfhost_engine::{Notice, Time};
use wfhost_sandbox::Level;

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
