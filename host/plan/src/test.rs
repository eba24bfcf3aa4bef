//! A manifest's `[[tests]]`.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{Expr, Name, Value};

#[derive(Debug)]
pub struct Test {
    pub name: String,
    pub inputs: Value,
    /// By a step's path: its results in turn, of which the last repeats.
    pub mocks: BTreeMap<String, Vec<Mock>>,
    /// In the order of their times.
    pub signals: Vec<TimedSignal>,
    pub expect: Vec<Expr>,
}

#[derive(Debug)]
pub enum Mock {
    Output { output: Value, state: Value },
    Error { kind: String, message: String, details: Value, retryable: bool },
    Skip,
}

#[derive(Debug)]
pub struct TimedSignal {
    pub name: Name,
    pub payload: Value,
    pub at: Duration,
}
