//! `/api/v1`. Its routes and its OpenAPI document are made from the same handlers.

mod events;
mod list;
mod logs;
mod runs;
pub(crate) mod shapes;
mod steer;
mod steps;
mod workflows;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequest, Request};
use axum::routing::get;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wfhost_runtime::Value;

use crate::problem::{self, Problem};
use crate::{App, guard, triggers, view};

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "wfhost", version = "1", description = "Starts, steers and reads runs. A 2xx to a change means that it is on disk."),
    security(("token" = [])),
    paths(triggers::webhook::deliver),
    components(schemas(Problem, view::BriefError, view::Tally, shapes::Event, shapes::RunStatus, shapes::StepStatus))
)]
struct Document;

pub(crate) fn routes(app: &Arc<App>) -> Router<Arc<App>> {
    let calls = OpenApiRouter::default()
        .routes(routes!(workflows::list_workflows))
        .routes(routes!(runs::start_run, list::list_runs))
        .routes(routes!(list::count_runs))
        .routes(routes!(runs::get_run, runs::delete_run))
        .routes(routes!(steer::signal))
        .routes(routes!(steer::pause))
        .routes(routes!(steer::unpause))
        .routes(routes!(steer::cancel))
        .routes(routes!(steer::retry))
        .routes(routes!(steer::rewind))
        .routes(routes!(logs::get_logs))
        .routes(routes!(events::get_events))
        .routes(routes!(steps::get_graph))
        .routes(routes!(steps::get_node))
        .routes(routes!(steps::get_repeats));
    let whole = OpenApiRouter::with_openapi(<Document as utoipa::OpenApi>::openapi()).nest("/api/v1", calls);
    let (router, document) = whole.split_for_parts();
    let document = Arc::new(completed(document));
    router
        .route_layer(axum::middleware::from_fn_with_state(app.clone(), guard::api_call))
        .route("/api/v1/openapi.json", get(async move || axum::Json(document)))
}

/// Adds what all routes have in common.
fn completed(mut document: OpenApi) -> OpenApi {
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", token);
    let problem = ResponseBuilder::new()
        .description("400 unreadable, 401 no token, 403 forbidden, 404 unknown, 409 refused by the run, 413 too large, 422 unfit, 429 overloaded, 503 store fault. 429 and 503 have Retry-After.")
        .content(problem::CONTENT_TYPE, Content::new(Some(Ref::from_schema_name("Problem"))))
        .build();
    let operations =
        document.paths.paths.values_mut().flat_map(|path| [&mut path.get, &mut path.post, &mut path.delete]);
    for operation in operations.flatten() {
        operation.tags = None;
        operation.responses.responses.insert("default".into(), problem.clone().into());
    }
    document
}

/// A JSON body, whatever its Content-Type says. An empty one is null.
struct Payload(Value);

impl FromRequest<Arc<App>> for Payload {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let (bytes, _place) = app.body_of(request, &app.room.bodies).await?;
        let text =
            wfhost_plan::text::decode(&bytes).map_err(|why| Problem::bad(format!("cannot read the body: {why}")))?;
        let parsed = if text.trim().is_empty() { Ok(Value::Null) } else { Value::from_json(&text) };
        parsed.map(Self).map_err(|error| Problem::bad(format!("the body is not JSON: {error}")))
    }
}

/// A body that is an object, or null.
struct Body<T>(Option<T>);

impl<T: serde::de::DeserializeOwned> FromRequest<Arc<App>> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let parsed = match Payload::from_request(request, app).await?.0 {
            object @ (Value::Map(_) | Value::Null) => object.parse().map_err(|error| error.to_string()),
            other => Err(format!("it must be an object, not {}", other.kind())),
        };
        parsed.map(Self).map_err(|why| Problem::unfit(format!("the body does not fit: {why:.500}")))
    }
}

fn limit(asked: Option<usize>, usual: usize, most: usize) -> Result<usize, Problem> {
    let limit = Some(asked.unwrap_or(usual)).filter(|limit| (1..=most).contains(limit));
    limit.ok_or_else(|| Problem::bad(format!("`limit` is from 1 to {most}")))
}
