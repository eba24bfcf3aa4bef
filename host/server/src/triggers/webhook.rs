//! `POST /hooks/NAME`, where a signature of the body stands in for the token.

use axum::Json;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, StatusCode};
use base64::Engine;
use hmac::{Hmac, Mac};
use wfhost_plan::{Plan, Template, Value, Webhook};
use wfhost_runtime::RunOptions;
use wfhost_runtime::internal::read_secret;

use super::eval;
use crate::problem::{Problem, Result};
use crate::start::Started;
use crate::{Shared, sha256};

/// They would be stored with the run.
const WITHHELD_HEADERS: [&str; 3] = ["authorization", "proxy-authorization", "cookie"];

/// Start a run through a webhook
#[utoipa::path(post, path = "/hooks/{name}", security(()), params(("name" = String, Path),
    ("X-Hub-Signature-256" = Option<String>, Header, description = "The body's HMAC-SHA256, unless the trigger names another header.")),
    request_body(content = Option<Value>, description = "JSON, or any text.", content_type = "application/json"),
    responses((status = 201, description = "The run is on disk.", body = Started), (status = 200, description = "A delivery with this key came before.", body = Started)))]
pub(crate) async fn deliver(
    State(app): Shared,
    Path(name): Path<String>,
    request: Request,
) -> Result<(StatusCode, Json<Started>)> {
    let served = app.catalog.served();
    let found = served.workflows.values().find_map(|(_, workflow)| {
        let mut triggers = workflow.plan().main().triggers.iter();
        triggers.find_map(|trigger| Some((workflow, trigger, trigger.webhook().filter(|hook| *hook.name == *name)?)))
    });
    let (workflow, trigger, hook) = found.ok_or_else(|| Problem::missing("there is no such webhook"))?;
    let (plan, headers) = (workflow.plan(), request.headers().clone());
    let (body, place) = app.body_of(request, &app.room.unsigned).await?;
    check_signature(plan, hook, &headers, &body)?;
    drop(place);

    let occasion = Value::map([("body", read_body(&headers, &body)?), ("headers", read_headers(&headers, hook))]);
    let eval = |key, template| {
        eval(template, &occasion).map_err(|error| Problem::unfit(format!("the trigger's `{key}`: {error}")))
    };
    let (inputs, chosen): (_, Vec<_>) = match &trigger.inputs {
        Some(template) => {
            let computed =
                template.entries().into_iter().flatten().filter(|(_, value)| !matches!(value, Template::Literal(_)));
            (eval("inputs", template)?, computed.map(|(name, _)| name).collect())
        }
        None => {
            let fields = occasion.get("body").map_or(&[][..], Value::entries).iter();
            let declared = fields.filter(|(name, _)| plan.main().input(name).is_some());
            (Value::map(declared.clone().cloned()), declared.map(|(name, _)| name.clone()).collect())
        }
    };
    app.check_grants(plan, chosen.iter().map(|name| &**name))?;
    let id = match hook.key.as_ref().map(|key| eval("key", key)).transpose()? {
        Some(key) if key.is_null() || key.as_str() == Some("") => {
            return Err(Problem::unfit("the trigger's `key` is empty"));
        }
        key => key.map(|key| format!("hook-{}", &sha256(&format!("{}\n{name}\n{key}", workflow.name()))[..32])),
    };
    let (status, started, _) = app.start(workflow, RunOptions::default().inputs(inputs), id).await?;
    Ok((status, Json(started)))
}

fn check_signature(plan: &Plan, hook: &Webhook, headers: &HeaderMap, body: &[u8]) -> Result<()> {
    let mac = read_secret(&plan[hook.secret].source)
        .and_then(|secret| Hmac::<sha2::Sha256>::new_from_slice(secret.as_bytes()).map_err(|error| error.to_string()));
    let mac = mac.map_err(|error| {
        tracing::error!(webhook = &*hook.name, error, "a webhook's secret has no value");
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the webhook cannot be checked; the server's log says why")
    })?;
    let written = headers.get(&hook.signature_header).and_then(|value| value.to_str().ok()).unwrap_or_default().trim();
    let written = written.strip_prefix("sha256=").unwrap_or(written);
    let signature = hex::decode(written).or_else(|_| base64::engine::general_purpose::STANDARD.decode(written));
    mac.chain_update(body).verify_slice(&signature.unwrap_or_default()).map_err(|_| {
        let why = format!("the header {} must hold the body's HMAC-SHA256, in hex or base64", hook.signature_header);
        Problem::new(StatusCode::UNAUTHORIZED, why)
    })
}

/// JSON if it is that, and otherwise text.
fn read_body(headers: &HeaderMap, body: &[u8]) -> Result<Value> {
    let text = wfhost_plan::text::decode(body).map_err(|why| Problem::bad(format!("cannot read the body: {why}")))?;
    let says_json =
        headers.get("content-type").and_then(|kind| kind.to_str().ok()).is_some_and(|kind| kind.contains("json"));
    match Value::from_json(&text) {
        Err(error) if says_json && !text.is_empty() => Err(Problem::bad(format!("the body is not JSON: {error}"))),
        parsed => Ok(parsed.unwrap_or_else(|_| text.into())),
    }
}

fn read_headers(headers: &HeaderMap, hook: &Webhook) -> Value {
    let shown = headers
        .iter()
        .filter(|(name, _)| !WITHHELD_HEADERS.contains(&name.as_str()) && **name != *hook.signature_header);
    Value::map(
        shown.map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes()).into_owned().into())),
    )
}
