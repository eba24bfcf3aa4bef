//! What happened to a step, in a line.

use std::time::Duration;

use wfhost_plan::{Fuel, show_duration};
use wfhost_runtime::{Awaited, Happening, Level, LogLine, Notice, Status, StepError, Time};

use super::{BAD, BUSY, FAINT, WARY, count, one_line, style_of};

pub fn line(notice: &Notice) -> String {
    let (style, verb, rest) = match &notice.happening {
        Happening::Started { attempt: 1, uses, .. } => {
            (BUSY, "started", uses.as_deref().map(one_line).unwrap_or_default())
        }
        Happening::Started { attempt, .. } => (BUSY, "started", format!("attempt {attempt}")),
        Happening::Waiting(awaited) => (WARY, "waiting", awaiting(awaited, notice.at)),
        Happening::Faltered { error, retry_in_ms: Some(ms), .. } => (
            WARY,
            "retrying",
            format!("in {}, after {}", show_duration(Duration::from_millis(*ms)), self::error(error)),
        ),
        Happening::Faltered { error, .. } => (WARY, "catching", self::error(error)),
        Happening::Items { finished, total, .. } => {
            (BUSY, "running", format!("{finished} of {}", count(*total as u64, "item")))
        }
        Happening::Round { round, .. } => (BUSY, "running", format!("round {round}")),
        Happening::Steered { message: what, .. } => (WARY, "", one_line(what)),
        Happening::Ended { status, error, duration_ms, attempts, fuel, cached, .. } => {
            let why = error
                .as_ref()
                .filter(|_| *status == Status::Failed)
                .map(|error| format!("  {}", self::error(error)))
                .unwrap_or_default();
            (
                style_of(*status),
                status.name(),
                format!(
                    "{FAINT}{}{FAINT:#}{why}",
                    effort(Some(Duration::from_millis(*duration_ms)), *attempts, *fuel, *cached)
                ),
            )
        }
        _ => (FAINT, "", String::new()),
    };
    let subject = if notice.path.is_empty() { "the run" } else { &notice.path };
    format!("{style}{verb:>10}{style:#} {subject}  {rest}").trim_end().to_owned()
}

pub fn effort(took: Option<Duration>, attempts: u32, fuel: u64, cached: bool) -> String {
    let parts = [
        took.filter(|_| attempts > 0).map(show_duration),
        (attempts > 1).then(|| count(attempts.into(), "attempt")),
        (fuel > 0).then(|| format!("{} fuel", Fuel(fuel))),
        cached.then(|| "cached".to_owned()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub fn error(error: &StepError) -> String {
    one_line(&error.to_string())
}

pub fn awaiting(awaited: &Awaited, now: Time) -> String {
    match awaited {
        Awaited::Signal { signal } => format!("for the signal `{}`", one_line(signal)),
        Awaited::Time { until } if *until <= now => format!("until {until}, which has passed"),
        Awaited::Time { until } => format!("until {until}, in {}", show_duration(until.since(now))),
        Awaited::Unpause { reason } => format!("to be unpaused: {}", wfhost_plan::text::escape_controls(reason)),
        _ => "until its condition holds".to_owned(),
    }
}

pub fn log(line: &LogLine) -> String {
    let (style, level) = match line.level {
        Level::Debug => (FAINT, "debug: "),
        Level::Info => (FAINT, ""),
        Level::Warn => (WARY, "warning: "),
        Level::Error => (BAD, "error: "),
    };
    format!("{FAINT}{} │{FAINT:#} {style}{level}{style:#}{}", line.step, line.message)
}
