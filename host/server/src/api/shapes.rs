//! The schemas of the JSON that the engine writes itself. The tests hold real answers against them.
#![expect(dead_code, reason = "these types are only described, never made")]

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;
use utoipa::openapi::schema::AnyOfBuilder;
use utoipa::openapi::{Ref, RefOr, Schema};
use wfhost_runtime::Value;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RunStatus {
    Queued,
    Running,
    Interrupted,
    Suspended,
    Succeeded,
    Failed,
    Canceled,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum StepStatus {
    Pending,
    Running,
    Waiting,
    Succeeded,
    Failed,
    Skipped,
    Blocked,
    Canceled,
}

/// A run, as `wfhost run --json` prints it.
#[derive(ToSchema)]
pub(crate) struct Report {
    id: String,
    workflow: String,
    status: RunStatus,
    outputs: BTreeMap<String, Value>,
    error: Option<StepError>,
    steps: BTreeMap<String, StepReport>,
    /// The first 100.
    waiting: Vec<Wait>,
    undo_errors: Vec<StepError>,
    #[schema(format = DateTime)]
    started: String,
    duration_ms: Option<u64>,
    fuel: u64,
}

#[derive(ToSchema)]
pub(crate) struct StepReport {
    status: StepStatus,
    attempts: u32,
    output: Value,
    error: Option<StepError>,
    fuel: u64,
    cached: bool,
    undone: bool,
    duration_ms: Option<u64>,
    #[schema(no_recursion)]
    steps: Option<BTreeMap<String, StepReport>>,
}

#[derive(ToSchema)]
pub(crate) struct StepError {
    kind: String,
    message: String,
    details: Value,
    /// The path of the step at fault.
    step: Option<String>,
    retryable: Option<bool>,
    retry_after_ms: Option<u64>,
}

#[derive(ToSchema)]
pub(crate) struct Wait {
    step: Option<String>,
    /// `signal`, `time`, `condition` or `unpause`.
    r#for: String,
    signal: Option<String>,
    #[schema(format = DateTime)]
    until: Option<String>,
    reason: Option<String>,
}

/// Each kind has further fields, as in `wfhost show --history --json`.
#[derive(ToSchema)]
pub(crate) struct Event {
    /// The number of its record in the run's journal, from 1.
    seq: u64,
    #[schema(format = DateTime)]
    at: String,
    /// Empty for the run itself.
    step: String,
    /// `started`, `waiting`, `faltered`, `items`, `round`, `ended` or `steered`.
    event: String,
}

pub(crate) struct ReportOrStarted;

impl ToSchema for ReportOrStarted {}

impl utoipa::PartialSchema for ReportOrStarted {
    fn schema() -> RefOr<Schema> {
        AnyOfBuilder::new().item(Ref::from_schema_name("Report")).item(Ref::from_schema_name("Started")).into()
    }
}
