//! What is served.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use wfhost_plan::{Plan, TriggerSource};
use wfhost_runtime::{Time, Value};

use crate::{Shared, now};

#[derive(Serialize, ToSchema)]
pub(super) struct Workflows {
    workflows: Vec<Workflow>,
    /// Files that cannot be served as they are now. An earlier version of one may still be.
    problems: Vec<FileProblem>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Workflow {
    name: String,
    file: String,
    description: Option<String>,
    inputs: Vec<Input>,
    triggers: Vec<Trigger>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Input {
    name: String,
    r#type: &'static str,
    required: bool,
    default: Value,
    description: Option<String>,
    r#enum: Option<Vec<Value>>,
    /// A caller may give it only if the server has a policy.
    feeds_grant: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Trigger {
    Cron { cron: String, timezone: String, next: Option<String> },
    Webhook { webhook: String },
}

#[derive(Serialize, ToSchema)]
pub(super) struct FileProblem {
    file: String,
    detail: String,
}

/// List the workflows that can be started
#[utoipa::path(get, path = "/workflows", responses((status = 200, description = "By name.", body = Workflows)))]
pub(super) async fn list_workflows(State(app): Shared) -> Json<Workflows> {
    let served = app.catalog.served();
    let problem = |(file, detail): (&String, &String)| FileProblem { file: file.clone(), detail: detail.clone() };
    Json(Workflows {
        workflows: served.workflows.values().map(|(file, workflow)| describe(file, workflow.plan())).collect(),
        problems: served.problems.iter().map(problem).collect(),
    })
}

fn describe(file: &str, plan: &Plan) -> Workflow {
    let input = |input: &wfhost_plan::Input| Input {
        name: input.name.to_string(),
        r#type: input.kind.name(),
        required: input.default.is_none(),
        default: input.default.clone().unwrap_or_default(),
        description: input.description.clone(),
        r#enum: input.choices.clone(),
        feeds_grant: plan.grant_sources.contains(&input.name),
    };
    let trigger = |trigger: &wfhost_plan::Trigger| match &trigger.source {
        TriggerSource::Webhook(hook) => Trigger::Webhook { webhook: hook.name.to_string() },
        TriggerSource::Cron(schedule) => Trigger::Cron {
            cron: schedule.written.clone(),
            timezone: schedule.zone_name().to_owned(),
            next: schedule.first_after(now().0).map(|time| Time(time).to_string()),
        },
    };
    let main = plan.main();
    Workflow {
        name: main.name.to_string(),
        file: file.to_owned(),
        description: main.description.clone(),
        inputs: main.inputs.iter().map(input).collect(),
        triggers: main.triggers.iter().map(trigger).collect(),
    }
}
