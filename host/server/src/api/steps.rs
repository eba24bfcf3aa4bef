//! A run's steps, as they are now or were at an earlier record.

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::Deserialize;
use utoipa::IntoParams;
use wfhost_engine::NodeId;
use wfhost_runtime::Status;

use super::shapes;
use crate::Shared;
use crate::problem::Result;
use crate::view::{Detail, Graph, Repeats};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Drawing {
    /// The run as of this record. By default, the last.
    #[param(minimum = 1)]
    seq: Option<u64>,
    /// Only this node, and what is inside it.
    node: Option<u64>,
    /// How many of its first steps to leave out.
    offset: Option<usize>,
}

/// Read a run's steps as a tree, with their needs
#[utoipa::path(get, path = "/runs/{id}/graph", params(("id" = String, Path), Drawing),
    responses((status = 200, description = "At most 500 nodes, without items and rounds.", body = Graph)))]
pub(super) async fn get_graph(
    State(app): Shared,
    Path(id): Path<String>,
    Query(how): Query<Drawing>,
) -> Result<Json<Graph>> {
    app.replayed(&id, how.seq, NodeId(how.node.unwrap_or(0)), move |replay, node| {
        Graph::of(replay, node, how.offset.unwrap_or(0))
    })
    .await
    .map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Moment {
    /// The run as of this record. By default, the last.
    #[param(minimum = 1)]
    seq: Option<u64>,
}

/// Read one node's input, output, state changes and attempts
#[utoipa::path(get, path = "/runs/{id}/nodes/{node}", params(("id" = String, Path), ("node" = u64, Path), Moment),
    responses((status = 200, description = "The node.", body = Detail)))]
pub(super) async fn get_node(
    State(app): Shared,
    Path((id, node)): Path<(String, u64)>,
    Query(at): Query<Moment>,
) -> Result<Json<Detail>> {
    app.replayed(&id, at.seq, NodeId(node), Detail::of).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Paging {
    /// The run as of this record. By default, the last.
    #[param(minimum = 1)]
    seq: Option<u64>,
    #[param(value_type = Option<shapes::StepStatus>)]
    status: Option<Status>,
    offset: Option<usize>,
    /// By default, 100.
    #[param(minimum = 1, maximum = 500)]
    limit: Option<usize>,
}

/// List the items or rounds of a node
#[utoipa::path(get, path = "/runs/{id}/nodes/{node}/repeats", params(("id" = String, Path), ("node" = u64, Path), Paging),
    responses((status = 200, description = "One page, in order.", body = Repeats)))]
pub(super) async fn get_repeats(
    State(app): Shared,
    Path((id, node)): Path<(String, u64)>,
    Query(Paging { seq, status, offset, limit }): Query<Paging>,
) -> Result<Json<Repeats>> {
    let (offset, limit) = (offset.unwrap_or(0), super::limit(limit, 100, 500)?);
    app.replayed(&id, seq, NodeId(node), move |replay, node| Repeats::of(replay, node, status, offset, limit))
        .await
        .map(Json)
}
