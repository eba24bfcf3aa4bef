//! The bindings to the real host.

use exports::wfhost::activity::activities::{Signature, Stop};
use wfhost::activity::types::Failure;

use crate::{Activity, Error};

wit_bindgen::generate!({ path: "wit", world: "plugin", pub_export_macro: true });

pub fn describe<A: Activity>() -> Signature {
    let crate::Signature { summary, input, output } = A::signature();
    let [input_schema, output_schema] = [input, output].map(|schema| schema.map(|schema| schema.to_string()));
    Signature { name: A::NAME.into(), summary: summary.into(), input_schema, output_schema }
}

pub fn stop(error: Error) -> Stop {
    match error {
        Error::Skip(reason) => Stop::Skip(reason),
        Error::Cancel(reason) => Stop::Cancel(reason),
        Error::Fail { kind, message, details, retryable, retry_after } => Stop::Fail(Failure {
            kind,
            message,
            details: details.map(|details| details.to_string()),
            retryable,
            retry_after_ms: retry_after.map(|delay| delay.as_millis().try_into().unwrap_or(u64::MAX)),
        }),
    }
}

pub(crate) mod host {
    pub use super::wfhost::activity::state::{delete, get, keys, set};
    use super::wfhost::activity::step;
    pub use super::wfhost::activity::step::{emit, progress, recall, remember};
    use crate::step::{Info, Level};

    pub fn current() -> Info {
        let step::Info { run_id, path, attempt, idempotency_key } = step::current();
        Info { run_id, path, attempt, idempotency_key }
    }

    pub fn log(level: Level, message: &str) {
        let level = match level {
            Level::Debug => step::Level::Debug,
            Level::Info => step::Level::Info,
            Level::Warn => step::Level::Warn,
            Level::Error => step::Level::Error,
        };
        step::log(level, message);
    }
}
