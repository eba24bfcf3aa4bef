//! How an attempt ends without an output.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use serde_json::Value;

pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// A failure, a skip or a cancel.
///
/// `?` turns any other error into a failure of kind `error` that may be retried.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Error {
    #[non_exhaustive]
    Fail {
        kind: String,
        message: String,
        details: Option<Value>,
        retryable: bool,
        retry_after: Option<Duration>,
    },
    Skip(String),
    Cancel(String),
}

impl Error {
    /// A failure that is not retried, unless a `retry.on` names its kind.
    pub fn new(kind: impl Into<String>, message: impl fmt::Display) -> Self {
        Self::Fail {
            kind: kind.into(),
            message: message.to_string(),
            details: None,
            retryable: false,
            retry_after: None,
        }
    }

    /// There was nothing to do: the step is `skipped`.
    pub fn skip(reason: impl Into<String>) -> Self {
        Self::Skip(reason.into())
    }

    /// The step is `canceled`.
    pub fn cancel(reason: impl Into<String>) -> Self {
        Self::Cancel(reason.into())
    }

    /// Says that another attempt could succeed.
    pub fn retryable(mut self) -> Self {
        if let Self::Fail { retryable, .. } = &mut self {
            *retryable = true;
        }
        self
    }

    /// Says that another attempt could succeed, but no sooner than this.
    pub fn retry_after(mut self, delay: Duration) -> Self {
        if let Self::Fail { retry_after, .. } = &mut self {
            *retry_after = Some(delay);
        }
        self.retryable()
    }

    /// Adds a value that a `catch` can read as `error.details`.
    pub fn details(mut self, value: impl Serialize) -> Self {
        if let Self::Fail { details, .. } = &mut self {
            *details = serde_json::to_value(value).ok();
        }
        self
    }

    /// The kind of a failure.
    pub fn kind(&self) -> Option<&str> {
        if let Self::Fail { kind, .. } = self { Some(kind) } else { None }
    }
}

impl<E: Into<Box<dyn std::error::Error>>> From<E> for Error {
    fn from(error: E) -> Self {
        let error = error.into();
        let causes: Vec<_> =
            std::iter::successors(Some(&*error), |error| error.source()).map(ToString::to_string).collect();
        Self::new("error", causes.join(": ")).retryable()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fail { kind, message, .. } => write!(f, "{kind}: {message}"),
            Self::Skip(reason) => write!(f, "skipped: {reason}"),
            Self::Cancel(reason) => write!(f, "canceled: {reason}"),
        }
    }
}
