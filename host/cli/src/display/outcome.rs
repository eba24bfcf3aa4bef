//! The last lines of a command that carried a run on: how it went, and how to go on.

use std::time::Duration;

use wfhost_plan::{Fuel, Value, show_duration};
use wfhost_runtime::{Awaited, Report, RunStatus, StepError, StepReport, Time};

use super::{BAD, BOLD, FAINT, GOOD, WARY, count, for_shell, note, one_line, safe, story};
use crate::session::Options;

const MOST_WAITS_SHOWN: usize = 10;

pub fn summary(report: &Report, options: &Options) {
    report.undo_errors.iter().for_each(|error| explain("an undo failed", error));
    report.error.iter().for_each(|error| explain("error", error));
    if options.quiet && report.status == RunStatus::Succeeded {
        return;
    }
    let style = match report.status {
        RunStatus::Succeeded => GOOD,
        RunStatus::Failed => BAD,
        _ => WARY,
    };
    let effort = report.duration_ms.map(|ms| {
        let (steps, attempts) = tally(&report.steps);
        format!(
            " in {}: {}, {}, {} fuel",
            show_duration(Duration::from_millis(ms)),
            count(steps, "step"),
            count(attempts, "attempt"),
            Fuel(report.fuel)
        )
    });
    note(format_args!(
        "{style}{:>10}{style:#} {} as {}{}",
        report.status.name(),
        one_line(&report.workflow),
        report.id,
        effort.unwrap_or_default()
    ));
    match report.status {
        RunStatus::Suspended => waits(report, options),
        RunStatus::Interrupted => how_to_resume(&report.id, "Go on with", options),
        _ => {}
    }
}

/// Steps that hold no others, and their attempts.
fn tally(steps: &[(wfhost_plan::Name, StepReport)]) -> (u64, u64) {
    let each = steps
        .iter()
        .map(|(_, step)| if step.steps.is_empty() { (1, step.attempts.into()) } else { tally(&step.steps) });
    each.fold((0, 0), |(steps, attempts), more| (steps + more.0, attempts + more.1))
}

pub fn explain(heading: &str, error: &StepError) {
    let step = error.step.as_ref().map(|step| format!(" in {BOLD}{step}{BOLD:#}")).unwrap_or_default();
    note(format_args!("{BAD}{heading}{BAD:#}{step}: {}", safe(&error.to_string()).replace('\n', "\n    ")));
    if let Some(Value::List(frames)) = error.details.get("backtrace").filter(|_| &*error.kind == "trap") {
        frames
            .iter()
            .take(20)
            .filter_map(Value::as_str)
            .for_each(|frame| note(format_args!("    {FAINT}at {}{FAINT:#}", one_line(frame))));
    }
}

pub fn how_to_resume(id: &str, lead: &str, options: &Options) {
    if let Some(store) = options.store_argument() {
        note(format_args!("{lead}: wfhost resume {}{store}", for_shell(id)));
    }
}

pub fn waits(report: &Report, options: &Options) {
    let (id, store) = (for_shell(&report.id), options.store_argument());
    let mut commands = std::collections::BTreeSet::new();
    for wait in report.waiting.iter().take(MOST_WAITS_SHOWN) {
        let subject = if wait.step.is_empty() { "the run" } else { &wait.step };
        note(format_args!("{BOLD}{}{BOLD:#} waits {}", one_line(subject), story::awaiting(&wait.awaited, now())));
        let command = match &wait.awaited {
            Awaited::Signal { signal } => format!("signal {id} {} [JSON]", for_shell(signal)),
            Awaited::Unpause { .. } => format!("unpause {id}"),
            Awaited::Time { .. } => format!("resume {id} --wait"),
            _ => continue,
        };
        store
            .iter()
            .filter(|_| commands.insert(command.clone()))
            .for_each(|store| note(format_args!("    wfhost {command}{store}")));
    }
    if report.waiting.len() > MOST_WAITS_SHOWN {
        note("More steps wait than these.");
    }
    if report.waiting.is_empty() {
        how_to_resume(&report.id, "It waits for a timer. Go on with", options);
    }
    if store.is_none() {
        note("The memory store ends with this process, so the run cannot go on. Pass --wait, or use a store on disk.");
    }
}

pub fn now() -> Time {
    Time(0) + std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
}
