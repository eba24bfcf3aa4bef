use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Serialize;
use wfhost_engine::Run;
use wfhost_runtime::internal::History;
use wfhost_runtime::{Notice, Report, RunStatus, Value};

use crate::display::{self, BOLD, FAINT, one_line, outcome, story, tree};
use crate::exit::Exit;
use crate::session::Options;

/// Show a run: its steps with their times, attempts, fuel and errors, and what it waits for
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost show 3f2a --state 'deploy.regions[2].upload'")]
pub struct Show {
    /// The run's id, or the start of it
    run: String,
    /// List all that has happened, in order
    #[arg(long)]
    history: bool,
    /// Print the state that this step passed on; or, if it has not ended, that it inherited
    #[arg(long, value_name = "STEP")]
    state: Option<String>,
}

#[derive(Serialize)]
struct Shown<'a> {
    #[serde(flatten)]
    report: Report,
    inputs: &'a Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    history: Option<&'a [Notice]>,
    #[serde(flatten)]
    state: Option<StateAt<'a>>,
}

#[derive(Default, Serialize)]
struct StateAt<'a> {
    state: BTreeMap<&'a str, &'a Value>,
    conflicts: BTreeMap<&'a str, String>,
}

impl Show {
    async fn read(&self, options: &Options) -> Result<(History, Report)> {
        #[cfg(feature = "temporal")]
        if options.temporal.is_some() {
            return crate::temporal::history(&self.run, options).await;
        }
        let runtime = options.session(false)?.runtime;
        let history = runtime.history(&runtime.find(&self.run).await?, self.history).await?;
        let report = history.run.report(&history.plan, history.status);
        Ok((history, report))
    }

    pub async fn run(self, options: &Options) -> Result<Exit> {
        let (History { run, plan, status, notices }, report) = self.read(options).await?;
        let state = self.state.as_deref().map(|path| state_at(&run, path)).transpose()?;
        if options.json {
            display::json(&Shown {
                report,
                inputs: &run.start.inputs,
                history: self.history.then_some(&notices),
                state,
            });
            return Ok(Exit::Success);
        }
        if let Some(StateAt { state, conflicts }) = state {
            conflicts.values().for_each(|conflict| display::note(one_line(conflict)));
            display::json(&state);
            return Ok(Exit::Success);
        }
        display::print(format_args!(
            "{BOLD}{}{BOLD:#} as {}: {}, started {}",
            one_line(&report.workflow),
            report.id,
            status.name(),
            report.started
        ));
        if self.history {
            let _ = notices
                .iter()
                .all(|notice| display::print(format_args!("{FAINT}{}{FAINT:#} {}", notice.at, story::line(notice))));
        } else {
            let rows = tree::rows(&run, &plan);
            let width = rows.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0).min(60);
            let _ = rows.iter().all(|(name, about)| display::print(format!("  {name:width$}  {about}").trim_end()));
        }
        report.error.iter().for_each(|error| outcome::explain("failed", error));
        match status {
            RunStatus::Suspended => outcome::waits(&report, options),
            RunStatus::Interrupted => outcome::how_to_resume(&report.id, "Go on with", options),
            RunStatus::Queued => display::note("It waits for a worker to take it up."),
            _ => {}
        }
        Ok(Exit::Success)
    }
}

fn state_at<'r>(run: &'r Run, path: &str) -> Result<StateAt<'r>> {
    let node = &run[run.find(path).with_context(|| format!("the run has no step `{path}`, or has not reached it"))?];
    let (state, mut at) = (if node.has_ended() { &node.passed } else { &node.inherited }, StateAt::default());
    for key in state.keys() {
        match state.get(key) {
            Ok(value) => at.state.extend(value.map(|value| (&**key, value))),
            Err(conflict) => _ = at.conflicts.insert(key, conflict.to_string()),
        }
    }
    Ok(at)
}
