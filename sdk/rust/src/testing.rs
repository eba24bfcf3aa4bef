//! A stand-in for the host, for unit tests.
//!
//! ```
//! use wfhost_sdk::{Result, activity, json, state, testing::Step};
//!
//! #[activity]
//! fn visit() -> Result<u64> {
//!     let visits = state::get("visits")?.unwrap_or(0) + 1;
//!     state::set("visits", visits)?;
//!     Ok(visits)
//! }
//!
//! # fn main() {
//! let mut step = Step::default();
//! step.state.insert("visits".into(), json!(2));
//! assert_eq!(step.run(visit), Ok(3));
//! assert_eq!(step.state["visits"], 3);
//! # }
//! ```

use std::cell::RefCell;
use std::collections::BTreeMap;

use serde_json::Value;

use crate::Result;
use crate::step::{Info, Level};

/// What an activity sees of its step, and what it did to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    pub info: Info,
    pub state: BTreeMap<String, Value>,
    pub remembered: BTreeMap<String, Value>,
    pub emitted: Vec<Value>,
    pub logs: Vec<(Level, String)>,
    pub progress: Vec<(u64, Option<u64>, String)>,
}

impl Default for Step {
    fn default() -> Self {
        Self {
            info: Info { run_id: "test".into(), path: "test".into(), attempt: 1, idempotency_key: "test".into() },
            state: BTreeMap::new(),
            remembered: BTreeMap::new(),
            emitted: Vec::new(),
            logs: Vec::new(),
            progress: Vec::new(),
        }
    }
}

thread_local!(static CURRENT: RefCell<Step> = RefCell::default());

impl Step {
    /// Runs one attempt. As on the host, one that fails loses its writes to state, and the next has the next number.
    pub fn run<T, E>(&mut self, attempt: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let outer = CURRENT.replace(self.clone());
        let result = attempt();
        let before = std::mem::replace(self, CURRENT.replace(outer));
        if result.is_err() {
            self.state = before.state;
            self.info.attempt += 1;
        }
        result
    }
}

pub(crate) mod host {
    use super::{CURRENT, Info, Level, Value};

    fn parse(json: &str) -> Value {
        serde_json::from_str(json).expect("the SDK writes JSON")
    }

    pub fn get(key: &str) -> Option<String> {
        CURRENT.with_borrow(|step| step.state.get(key).map(Value::to_string))
    }

    pub fn set(key: &str, json: &str) {
        CURRENT.with_borrow_mut(|step| step.state.insert(key.into(), parse(json)));
    }

    pub fn delete(key: &str) {
        CURRENT.with_borrow_mut(|step| step.state.remove(key));
    }

    pub fn keys() -> Vec<String> {
        CURRENT.with_borrow(|step| step.state.keys().cloned().collect())
    }

    pub fn current() -> Info {
        CURRENT.with_borrow(|step| step.info.clone())
    }

    pub fn log(level: Level, message: &str) {
        CURRENT.with_borrow_mut(|step| step.logs.push((level, message.into())));
    }

    pub fn progress(done: u64, total: Option<u64>, message: &str) {
        CURRENT.with_borrow_mut(|step| step.progress.push((done, total, message.into())));
    }

    pub fn emit(json: &str) {
        CURRENT.with_borrow_mut(|step| step.emitted.push(parse(json)));
    }

    pub fn remember(key: &str, json: &str) {
        CURRENT.with_borrow_mut(|step| step.remembered.insert(key.into(), parse(json)));
    }

    pub fn recall(key: &str) -> Option<String> {
        CURRENT.with_borrow(|step| step.remembered.get(key).map(Value::to_string))
    }
}
