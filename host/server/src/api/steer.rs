//! Signals, and the other requests that change a run's course.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::HeaderMap;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use wfhost_engine::Event;
use wfhost_plan::Plan;
use wfhost_runtime::{Answer, Error, Request, Value};

use super::{Body, Payload};
use crate::problem::{Problem, Result};
use crate::{App, Shared};

#[derive(Serialize, ToSchema)]
pub(super) struct Answered {
    /// `done`. For a signal: `taken` by a step, `queued` until one waits for it, or `repeated` by its key.
    answer: &'static str,
    /// The `reply` of the step that took a signal, or null.
    reply: Value,
}

type Reply = Result<Json<Answered>>;

async fn ask(app: &App, id: &str, request: Request) -> Reply {
    // What this server has no room or no means for is recorded all the same, and left for a worker that has.
    let answered =
        match app.runtime.request(id, if app.is_full() { request.clone().detach() } else { request.clone() }).await {
            Err(Error::Invalid(_) | Error::Manifest(_)) => app.runtime.request(id, request.detach()).await,
            answered => answered,
        };
    let (answer, reply) = match answered?.answer {
        Answer::Refused(why) => return Err(Problem::conflict(why)),
        Answer::Taken { reply } => ("taken", reply),
        Answer::Queued => ("queued", None),
        Answer::Repeated => ("repeated", None),
        _ => ("done", None),
    };
    Ok(Json(Answered { answer, reply: reply.unwrap_or_default() }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Signaling {
    /// Makes the signal count once, however often it is sent.
    key: Option<String>,
    /// With `false`, the signal is refused unless a step waits for it now.
    queue: Option<bool>,
}

/// Send a signal
#[utoipa::path(post, path = "/runs/{id}/signals/{name}", params(("id" = String, Path), ("name" = String, Path), Signaling,
    ("Idempotency-Key" = Option<String>, Header, description = "As `key`.")),
    request_body(content = Option<Value>, description = "The payload: any JSON. Without a body, null.", content_type = "application/json"),
    responses((status = 200, description = "The signal is on disk.", body = Answered)))]
pub(super) async fn signal(
    State(app): Shared,
    Path((id, name)): Path<(String, String)>,
    Query(how): Query<Signaling>,
    headers: HeaderMap,
    Payload(payload): Payload,
) -> Reply {
    let of_header = headers.get("idempotency-key").map(|key| String::from_utf8_lossy(key.as_bytes()).into_owned());
    let key = how.key.or(of_header).filter(|key| !key.is_empty());
    let request = key.into_iter().fold(Request::signal(&name, payload)?, Request::key);
    ask(&app, &id, if how.queue == Some(false) { request.no_queue() } else { request }).await
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Pause {
    /// Hold back only this step, and those inside it.
    step: Option<String>,
}

/// Let a run's attempts finish, and start no new ones
#[utoipa::path(post, path = "/runs/{id}/pause", params(("id" = String, Path)), request_body = Option<Pause>,
    responses((status = 200, description = "The pause is on disk.", body = Answered)))]
pub(super) async fn pause(State(app): Shared, Path(id): Path<String>, Body(how): Body<Pause>) -> Reply {
    ask(&app, &id, Request::pause(how.unwrap_or_default().step.as_deref())).await
}

/// Let a paused run, and its `pause` steps, go on
#[utoipa::path(post, path = "/runs/{id}/unpause", params(("id" = String, Path)),
    responses((status = 200, description = "The run goes on.", body = Answered)))]
pub(super) async fn unpause(State(app): Shared, Path(id): Path<String>, _: Payload) -> Reply {
    ask(&app, &id, Request::unpause()).await
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Cancel {
    /// Also stop the rollback, and `always` and `defer` steps.
    force: bool,
}

/// Cancel a run
#[utoipa::path(post, path = "/runs/{id}/cancel", params(("id" = String, Path)), request_body = Option<Cancel>,
    responses((status = 200, description = "The cancel is on disk. The rollback may still be going on.", body = Answered)))]
pub(super) async fn cancel(State(app): Shared, Path(id): Path<String>, Body(how): Body<Cancel>) -> Reply {
    ask(&app, &id, if how.unwrap_or_default().force { Request::force_cancel() } else { Request::cancel() }).await
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Retry {
    /// Also run this step again, and all that is downstream of it.
    from: Option<String>,
    /// Use the manifest and plugins that are served now.
    latest: bool,
}

/// Run again what failed
#[utoipa::path(post, path = "/runs/{id}/retry", params(("id" = String, Path)), request_body = Option<Retry>,
    responses((status = 200, description = "The run goes on.", body = Answered)))]
pub(super) async fn retry(State(app): Shared, Path(id): Path<String>, Body(how): Body<Retry>) -> Reply {
    let Retry { from, latest } = how.unwrap_or_default();
    if !latest {
        return ask(&app, &id, Request::retry(from.as_deref())).await;
    }
    check_latest(&app, &id).await?;
    ask(&app, &id, Request::retry(from.as_deref()).latest()).await
}

/// Today's manifest may make a grant of an input that was harmless when a caller chose it.
async fn check_latest(app: &App, id: &str) -> Result<()> {
    let (tail, ()) = tokio::join!(app.runtime.tail(id, 0), app.catalog.refresh());
    let (tail, served) = (tail?, app.catalog.served());
    let mut plans = served.workflows.values().map(|(_, workflow)| workflow.plan());
    let plan = plans.find(|plan| plan.main().path == tail.plan.main().path);
    let plan = plan.ok_or_else(|| Problem::conflict("the run's manifest is not among those that are served"))?;
    let Some(Event::Began(start)) = tail.records.first().map(|record| &record.1) else { return Ok(()) };
    let is_default = |name, value| plan.main().input(name).is_some_and(|input| input.default.as_ref() == Some(value));
    let chosen = start.inputs.entries().iter().filter(|(name, value)| !is_default(name, value));
    app.check_grants(plan, chosen.map(|(name, _)| &**name).chain([Plan::RUN_ID]))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Rewind {
    /// By default, the last wait that was passed.
    to: Option<String>,
}

/// Return to an earlier step, undoing what came since
#[utoipa::path(post, path = "/runs/{id}/rewind", params(("id" = String, Path)), request_body = Option<Rewind>,
    responses((status = 200, description = "The run goes on.", body = Answered)))]
pub(super) async fn rewind(State(app): Shared, Path(id): Path<String>, Body(how): Body<Rewind>) -> Reply {
    ask(&app, &id, Request::rewind(how.unwrap_or_default().to.as_deref())).await
}
