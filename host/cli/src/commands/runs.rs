use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;
use wfhost_runtime::{RunFilter, RunStatus, RunSummary};

use crate::display::{self, BOLD, for_shell, one_line};
use crate::exit::Exit;
use crate::session::Options;

/// List runs, newest first
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost runs --status suspended --workflow approval")]
pub struct Runs {
    /// Only runs with this status
    #[arg(long, value_parser = PossibleValuesParser::new(RunStatus::ALL.iter().map(|status| status.name())).try_map(|name| serde_json::from_value::<RunStatus>(name.into())))]
    status: Option<RunStatus>,
    /// Only runs of the workflow with this name
    #[arg(long, value_name = "NAME")]
    workflow: Option<String>,
    /// The most to list
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// The next page: only runs older than this one
    #[arg(long, value_name = "RUN")]
    before: Option<String>,
}

impl Runs {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let (runtime, mut filter) = (options.session(false)?.runtime, RunFilter::default());
        (filter.status, filter.workflow, filter.limit) = (self.status, self.workflow, Some(self.limit as usize + 1));
        if let Some(before) = &self.before {
            filter.before = Some(runtime.find(before).await?);
        }
        let mut runs = runtime.runs(filter).await?;
        let has_more = runs.len() > self.limit as usize;
        runs.truncate(self.limit as usize);
        if options.json {
            let row = |run: &RunSummary| {
                let (started, updated, wakes) =
                    (run.started.to_string(), run.updated.to_string(), run.wakes.map(|at| at.to_string()));
                json!({ "id": run.id, "workflow": run.workflow, "status": run.status, "started": started, "updated": updated, "wakes": wakes })
            };
            display::json(&runs.iter().map(row).collect::<Vec<_>>());
        } else if runs.is_empty() {
            display::note("There are no such runs.");
        } else {
            let width = runs.iter().map(|run| run.id.chars().count()).fold(2, usize::max);
            display::print(format_args!("{BOLD}{:width$}  {:11}  {:24}  WORKFLOW{BOLD:#}", "ID", "STATUS", "STARTED"));
            for run in &runs {
                display::print(format_args!(
                    "{:width$}  {:11}  {}  {}",
                    run.id,
                    run.status.name(),
                    run.started,
                    one_line(&run.workflow)
                ));
            }
        }
        if let Some(last) = runs.last().filter(|_| has_more && !options.quiet) {
            display::note(format_args!("There are more: add --before {}", for_shell(&last.id)));
        }
        Ok(Exit::Success)
    }
}
