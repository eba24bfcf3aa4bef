//! A run's logs.

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use wfhost_runtime::{Level, LogLine};

use crate::Shared;
use crate::problem::Result;

/// A page ends with the first batch that takes it past one of these.
const MOST_LINES: usize = 1000;
const MOST_LOOKED_AT: usize = 100_000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Reading {
    /// Only the lines of this step, and of those inside it.
    step: Option<String>,
    /// The `next` of the page before.
    after: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Logs {
    lines: Vec<Line>,
    next: u64,
    /// Whether to ask again at once. A run that goes on may still write more.
    more: bool,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Line {
    #[schema(format = DateTime)]
    at: String,
    step: String,
    attempt: u32,
    #[schema(value_type = String)]
    level: Level,
    message: String,
}

/// Read a run's logs
#[utoipa::path(get, path = "/runs/{id}/logs", params(("id" = String, Path), Reading),
    responses((status = 200, description = "One page, oldest first.", body = Logs)))]
pub(super) async fn get_logs(
    State(app): Shared,
    Path(id): Path<String>,
    Query(reading): Query<Reading>,
) -> Result<Json<Logs>> {
    app.runtime.status(&id).await?;
    let (mut page, mut looked_at) = (Logs { lines: Vec::new(), next: reading.after.unwrap_or(0), more: true }, 0);
    let is_wanted = |line: &LogLine| wfhost_engine::is_within(&line.step, reading.step.as_deref().unwrap_or_default());
    let shown =
        |LogLine { at, step, attempt, level, message, .. }| Line { at: at.to_string(), step, attempt, level, message };
    while page.more && page.lines.len() < MOST_LINES && looked_at < MOST_LOOKED_AT {
        let lines = app.runtime.logs(&id, &mut page.next).await?;
        (page.more, looked_at) = (!lines.is_empty(), looked_at + lines.len());
        page.lines.extend(lines.into_iter().filter(is_wanted).map(shown));
    }
    Ok(Json(page))
}
