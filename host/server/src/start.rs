//! Starts a run for someone outside.

use axum::http::StatusCode;
use serde::Serialize;
use wfhost_plan::{Plan, text};
use wfhost_runtime::{Error, Run, RunOptions, RunStatus, Workflow};

use crate::App;
use crate::api::shapes;
use crate::problem::{Problem, Result};

#[derive(Serialize, utoipa::ToSchema)]
pub(crate) struct Started {
    id: String,
    workflow: String,
    #[schema(value_type = shapes::RunStatus)]
    status: RunStatus,
}

impl App {
    pub async fn workflow(&self, name: &str) -> Result<Workflow> {
        if !self.catalog.served().workflows.contains_key(name) {
            // Its file may have been written just now.
            self.catalog.refresh().await;
        }
        let served = self.catalog.served();
        served.workflows.get(name).map(|(_, workflow)| workflow.clone()).ok_or_else(|| {
            let hint = match served.problems.get_key_value(&format!("{name}.toml")) {
                Some((file, problem)) => format!("{file} cannot be served:\n{problem}"),
                None => text::suggest(name, served.workflows.keys().map(String::as_str)),
            };
            Problem::missing(format!("there is no workflow `{name:.200}`; {hint}"))
        })
    }

    /// `chosen` names the inputs whose values come from the caller, and [`Plan::RUN_ID`] if the id does.
    pub fn check_grants<'a>(&self, plan: &Plan, mut chosen: impl Iterator<Item = &'a str>) -> Result<()> {
        let Some(name) = chosen.find(|name| self.settings.policy.is_none() && plan.grant_sources.contains(*name))
        else {
            return Ok(());
        };
        let what = if name == Plan::RUN_ID { "the run's id".into() } else { format!("the input `{name}`") };
        let why = format!("{what} ends up in a grant, so a caller may choose it only if the server has a --policy");
        Err(Problem::new(StatusCode::FORBIDDEN, why))
    }

    pub async fn start(
        &self,
        workflow: &Workflow,
        options: RunOptions,
        id: Option<String>,
    ) -> Result<(StatusCode, Started, Run)> {
        let options = id.iter().fold(options.remote(), RunOptions::id);
        // The last tenth is kept for timers, signals and queued runs, which have been promised already.
        let most = self.settings.concurrency - self.settings.concurrency / 10;
        let run = match (self.runtime.runs_going() >= most, &id) {
            (true, None) => Err(Problem::busy("runs going")),
            (true, Some(id)) => self.runtime.get(id).await.map_err(|_| Problem::busy("runs going")),
            (false, _) => self.runtime.start(workflow, options.clone()).await.map_err(|error| match error {
                // With fit inputs, it is the server that lacks something, and the caller should try again.
                Error::Invalid(why) if options.start_of(workflow).is_ok() => {
                    Problem::new(StatusCode::SERVICE_UNAVAILABLE, why)
                }
                other => other.into(),
            }),
        }?;
        let started = |status| Started { id: run.id().to_owned(), workflow: workflow.name().to_owned(), status };
        if run.is_new() {
            return Ok((StatusCode::CREATED, started(RunStatus::Running), run));
        }
        let known = self.runtime.summary(run.id()).await?;
        if known.workflow != workflow.name() {
            return Err(Problem::conflict(format!("a run of the workflow `{}` has this id", known.workflow)));
        }
        Ok((StatusCode::OK, started(known.status), run))
    }
}
