//! Many runs.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Query, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use wfhost_runtime::{RunFilter, RunStatus, RunSummary};

use super::shapes;
use crate::Shared;
use crate::problem::{Problem, Result};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Listing {
    #[param(value_type = Option<shapes::RunStatus>)]
    status: Option<RunStatus>,
    workflow: Option<String>,
    /// By default, 50.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
    /// The `next` of the page before.
    before: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Runs {
    runs: Vec<ListedRun>,
    /// Null on the last page.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct ListedRun {
    id: String,
    workflow: String,
    #[schema(value_type = shapes::RunStatus)]
    status: RunStatus,
    #[schema(format = DateTime)]
    started: String,
    #[schema(format = DateTime)]
    updated: String,
    /// When its next timer is due.
    #[schema(format = DateTime)]
    wakes: Option<String>,
}

/// List runs, newest first
#[utoipa::path(get, path = "/runs", params(Listing), responses((status = 200, description = "One page.", body = Runs)))]
pub(super) async fn list_runs(State(app): Shared, Query(listing): Query<Listing>) -> Result<Json<Runs>> {
    let (limit, mut filter) = (super::limit(listing.limit, 50, 1000)?, RunFilter::default());
    (filter.status, filter.workflow, filter.before) = (listing.status, listing.workflow, listing.before.clone());
    filter.limit = Some(limit + 1);
    let mut runs = app.runtime.runs(filter).await?;
    if let (Some(before), true) = (listing.before, runs.is_empty()) {
        let gone =
            |_| Problem::missing("`before` names no run; if it is gone, page on from another run of the last page");
        app.runtime.status(&before).await.map_err(gone)?;
    }
    let next = (runs.len() > limit).then(|| runs[limit - 1].id.clone());
    runs.truncate(limit);
    let listed = |RunSummary { id, workflow, status, started, updated, wakes, .. }| {
        let (started, updated, wakes) = (started.to_string(), updated.to_string(), wakes.map(|at| at.to_string()));
        ListedRun { id, workflow, status, started, updated, wakes }
    };
    Ok(Json(Runs { runs: runs.into_iter().map(listed).collect(), next }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Counting {
    #[param(value_type = Option<shapes::RunStatus>)]
    status: Option<RunStatus>,
    workflow: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Count {
    count: u64,
    statuses: BTreeMap<&'static str, u64>,
}

/// Count runs
#[utoipa::path(get, path = "/runs/count", params(Counting), responses((status = 200, description = "In all, and by status.", body = Count)))]
pub(super) async fn count_runs(State(app): Shared, Query(counting): Query<Counting>) -> Result<Json<Count>> {
    let counts = app.runtime.count(counting.workflow.as_deref()).await?.into_iter();
    let wanted = counts.filter(|(status, _)| counting.status.is_none_or(|wanted| wanted == *status));
    let statuses: BTreeMap<_, _> = wanted.map(|(status, count)| (status.name(), count)).collect();
    Ok(Json(Count { count: statuses.values().sum(), statuses }))
}
