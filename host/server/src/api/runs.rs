//! One run: starting it, reading it and deleting it.

use std::time::Duration;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use wfhost_plan::Plan;
use wfhost_runtime::{Run, RunOptions, Value};

use super::{Body, shapes};
use crate::problem::{Problem, Result};
use crate::start::Started;
use crate::{App, Shared};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewRun {
    workflow: String,
    #[serde(default)]
    #[schema(value_type = Option<Object>)]
    inputs: Value,
    /// If a run has this id, it is the answer and no new one starts.
    id: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Waiting {
    /// Answer only once the run has ended, with its result.
    #[serde(default)]
    wait: bool,
    /// The longest to wait, such as `30s`.
    timeout: Option<String>,
}

impl Waiting {
    /// `None` is not to wait.
    fn limit(&self) -> Result<Option<Duration>> {
        let limit = self.timeout.as_deref().map(wfhost_plan::parse_duration).transpose();
        match limit.map_err(|why| Problem::bad(format!("`timeout`: {why}")))? {
            Some(_) if !self.wait => Err(Problem::bad("`timeout` goes with `wait=true`")),
            limit => Ok(self.wait.then_some(limit.unwrap_or(Duration::MAX))),
        }
    }
}

async fn result(app: &App, run: Run, limit: Duration) -> Result<Response> {
    let id = run.id().to_owned();
    let report = tokio::select! {
        biased;
        Ok(report) = tokio::time::timeout(limit, run.ended()) => report,
        () = async { _ = tokio::time::timeout(limit, app.drained()).await } => app.runtime.report(&id).await,
    }?;
    Ok((if report.status.has_ended() { StatusCode::OK } else { StatusCode::ACCEPTED }, Json(report)).into_response())
}

fn location(id: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
    let encode = |byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") };
    format!("/api/v1/runs/{}", id.bytes().map(encode).collect::<String>())
}

/// Start a run
#[utoipa::path(post, path = "/runs", params(Waiting), request_body = NewRun, responses(
    (status = 201, description = "The run is on disk.", body = Started),
    (status = 200, description = "With `wait`, the result. Without, a run has this id already.", body = shapes::ReportOrStarted),
    (status = 202, description = "The wait was cut short, and the run goes on.", body = shapes::Report),
))]
pub(super) async fn start_run(
    State(app): Shared,
    Query(waiting): Query<Waiting>,
    Body(new): Body<NewRun>,
) -> Result<Response> {
    let NewRun { workflow, inputs, id } =
        new.ok_or_else(|| Problem::bad(r#"the body must be like {"workflow": "NAME"}"#))?;
    let (limit, workflow) = (waiting.limit()?, app.workflow(&workflow).await?);
    if matches!(id.as_deref(), Some("count" | "." | "..")) {
        return Err(Problem::unfit("a run with this id could not be reached by its URL"));
    }
    let chosen = inputs.entries().iter().map(|(name, _)| &**name).chain(id.as_ref().map(|_| Plan::RUN_ID));
    app.check_grants(workflow.plan(), chosen)?;
    let options = RunOptions::default().inputs(inputs);
    let options = if limit == Some(Duration::MAX) { options.awaited() } else { options };
    let (status, started, run) = app.start(&workflow, options, id).await?;
    let location = [(header::LOCATION, location(run.id()))];
    Ok(match limit {
        Some(limit) => (location, result(&app, run, limit).await).into_response(),
        None => (status, location, Json(started)).into_response(),
    })
}

/// Read a run
#[utoipa::path(get, path = "/runs/{id}", params(("id" = String, Path), Waiting), responses(
    (status = 200, description = "The run as last recorded.", body = shapes::Report),
    (status = 202, description = "The wait was cut short, and the run goes on.", body = shapes::Report),
))]
pub(super) async fn get_run(
    State(app): Shared,
    Path(id): Path<String>,
    Query(waiting): Query<Waiting>,
) -> Result<Response> {
    match waiting.limit()? {
        Some(limit) => result(&app, app.runtime.get(&id).await?, limit).await,
        None => Ok(Json(app.runtime.report(&id).await?).into_response()),
    }
}

/// Delete a run that has ended
#[utoipa::path(delete, path = "/runs/{id}", params(("id" = String, Path)), responses((status = 204, description = "It is gone.")))]
pub(super) async fn delete_run(State(app): Shared, Path(id): Path<String>) -> Result<StatusCode> {
    app.runtime.delete(&id).await?.then_some(()).ok_or_else(|| {
        Problem::conflict("the run has not ended, or is answering a request; only a run at rest can be deleted")
    })?;
    app.replays.forget(&id);
    Ok(StatusCode::NO_CONTENT)
}
