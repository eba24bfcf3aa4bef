//! Why a step failed.

use std::fmt;

use serde::{Deserialize, Serialize};
use wfhost_plan::{EvalError, Name, Value};

/// The error kinds that the scheduler raises or treats specially.
pub mod kind {
    pub const CONFLICT: &str = "conflict";
    pub const CRASH_LOOP: &str = "crash-loop";
    pub const EXPRESSION: &str = "expression";
    pub const INVALID_INPUT: &str = "invalid-input";
    pub const LIMIT: &str = "limit";
    pub const LOOP_LIMIT: &str = "loop-limit";
    pub const TIMEOUT: &str = "timeout";
    /// Retried by a policy that has no `on`.
    pub(crate) const PASSING: [&str; 5] = [TIMEOUT, "trap", "exit", "circuit-open", "bulkhead-full"];
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StepError {
    pub kind: Name,
    pub message: String,
    pub details: Value,
    /// The path of the innermost step at fault; none if the fault is the workflow's own.
    pub step: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub retryable: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retry_after_ms: Option<u64>,
}

impl StepError {
    pub fn new(kind: &str, message: impl Into<String>) -> Self {
        Self { kind: kind.into(), message: message.into(), ..Self::default() }
    }

    /// Whether it is worth trying again, unless a policy says otherwise.
    pub fn is_passing(&self) -> bool {
        self.retryable || kind::PASSING.contains(&&*self.kind)
    }

    /// As expressions see it.
    pub(crate) fn value(&self) -> Value {
        Value::map([
            ("details", self.details.clone()),
            ("kind", Value::Text(self.kind.clone())),
            ("message", self.message.as_str().into()),
            ("step", self.step.as_deref().map(Value::from).unwrap_or_default()),
        ])
    }
}

impl From<EvalError> for StepError {
    fn from(error: EvalError) -> Self {
        match error {
            EvalError::Expression(message) => Self::new(kind::EXPRESSION, message),
            EvalError::Conflict(message) => Self::new(kind::CONFLICT, message),
            EvalError::Limit(message) => Self::new(kind::LIMIT, message),
        }
    }
}

impl fmt::Display for StepError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.kind, self.message)
    }
}
