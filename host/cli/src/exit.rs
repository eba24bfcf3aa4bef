//! Exit codes, and how an error is told.

use serde_json::json;
use wfhost_plan::{Diagnostics, Severity};
use wfhost_runtime::{Error, RunStatus};

use crate::display::{self, BAD, count, safe};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exit {
    Success = 0,
    Failed = 1,
    /// A bad command, manifest, input or plugin file. Nothing ran.
    Refused = 2,
    Suspended = 3,
    Canceled = 4,
    Fault = 5,
    Interrupted = 130,
}

impl From<RunStatus> for Exit {
    fn from(status: RunStatus) -> Self {
        match status {
            RunStatus::Failed => Self::Failed,
            RunStatus::Suspended => Self::Suspended,
            RunStatus::Canceled => Self::Canceled,
            RunStatus::Interrupted => Self::Interrupted,
            _ => Self::Success,
        }
    }
}

pub fn report(error: &anyhow::Error, as_json: bool) -> Exit {
    let (diagnostics, exit): (Option<&Diagnostics>, _) = match error.downcast_ref() {
        Some(Error::Manifest(diagnostics)) => (Some(diagnostics), Exit::Refused),
        Some(Error::Store(_) | Error::Host(_)) => (None, Exit::Fault),
        _ => (error.downcast_ref(), Exit::Refused),
    };
    let message = match diagnostics {
        Some(diagnostics) => {
            display::diagnostics(diagnostics);
            format!("found {}; nothing ran", count(diagnostics.count(Severity::Error) as u64, "error"))
        }
        None => format!("{error:#}"),
    };
    message.lines().for_each(|line| display::note(format_args!("{BAD}error{BAD:#}: {}", safe(line))));
    if as_json {
        let problems: Vec<_> = diagnostics.into_iter().flat_map(Diagnostics::located).collect();
        let kind = if exit == Exit::Fault { "fault" } else { "refused" };
        display::json(&json!({ "error": { "kind": kind, "message": message }, "problems": problems }));
    }
    exit
}
