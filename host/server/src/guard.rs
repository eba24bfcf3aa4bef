//! What a request must pass before it is handled, and what every response gets.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures::StreamExt;
use subtle::ConstantTimeEq;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::problem::{self, Problem, Result};
use crate::{App, Shared};

const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// A client that is cut off while it sends never sees the answer, so this much of a body that is too large is still read.
const MOST_DISCARDED: usize = 128 << 20;

/// Bounds on what may be under way at once.
pub(crate) struct Room {
    calls: Semaphore,
    /// Apart from the other calls, one of which may be the signal that they wait for.
    waits: Semaphore,
    pub streams: Arc<Semaphore>,
    /// For the bodies that are being read, in KiB.
    pub bodies: Semaphore,
    /// The same for webhooks, to which anyone can send.
    pub unsigned: Semaphore,
}

impl Room {
    pub fn new(max_body: usize) -> Self {
        let kib = || Semaphore::new((256 << 10).max(4 * (max_body >> 10)));
        let (calls, waits) = (Semaphore::new(4096), Semaphore::new(8192));
        Self { calls, waits, streams: Semaphore::new(256).into(), bodies: kib(), unsigned: kib() }
    }
}

pub(crate) async fn every_request(State(app): Shared, request: Request, next: Next) -> Response {
    let (began, method, route) =
        (Instant::now(), request.method().clone(), request.extensions().get::<MatchedPath>().cloned());
    let mut response = match app.check_host(request.headers()) {
        Ok(()) => as_problem(next.run(request).await).await,
        Err(problem) => problem.into_response(),
    };
    for (name, value) in [(header::X_CONTENT_TYPE_OPTIONS, "nosniff"), (header::CACHE_CONTROL, "no-store")] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    let (route, status) = (route.as_ref().map_or("none", MatchedPath::as_str), response.status().as_u16());
    app.metrics.answered(route, status, began.elapsed());
    tracing::debug!(%method, route, http_status = status, duration_ms = began.elapsed().as_millis() as u64, "request");
    response
}

/// The router's own refusals are plain text, or empty.
async fn as_problem(response: Response) -> Response {
    let status = response.status();
    if status.as_u16() < 400
        || response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == problem::CONTENT_TYPE)
    {
        return response;
    }
    let text = axum::body::to_bytes(response.into_body(), 1 << 20).await.unwrap_or_default();
    let detail = match status {
        StatusCode::NOT_FOUND => "there is no such route; /api/v1/openapi.json lists them".into(),
        StatusCode::METHOD_NOT_ALLOWED => "the route does not take this method".into(),
        _ => String::from_utf8_lossy(&text),
    };
    Problem::new(status, detail).into_response()
}

pub(crate) async fn api_call(State(app): Shared, request: Request, next: Next) -> Result<Response> {
    app.check_token(request.headers())?;
    let waits = request.uri().query().is_some_and(|query| query.contains("wait=true"));
    let _place =
        if waits { &app.room.waits } else { &app.room.calls }.try_acquire().map_err(|_| Problem::busy("requests"))?;
    Ok(next.run(request).await)
}

impl App {
    pub fn check_token(&self, headers: &HeaderMap) -> Result<()> {
        let given = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let detail = match given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
            Some((_, token)) if token.trim().as_bytes().ct_eq(self.settings.token.as_bytes()).into() => return Ok(()),
            Some(_) => "the token is wrong",
            None => "send the server's token as `Authorization: Bearer TOKEN`",
        };
        Err(Problem::new(StatusCode::UNAUTHORIZED, detail))
    }

    /// Whether only this machine can reach the server.
    pub fn is_private(&self) -> bool {
        self.address.ip().is_loopback() && self.settings.hosts.is_empty()
    }

    /// A page elsewhere can make a browser call this server, either across origins or under a name that it points here.
    fn check_host(&self, headers: &HeaderMap) -> Result<()> {
        let authority = |text: &str| text.parse::<Authority>().ok().filter(|_| !text.contains('@'));
        let is_listed =
            |host: &Authority| self.settings.hosts.iter().any(|name| name.eq_ignore_ascii_case(host.host()));
        let is_ours = |host: &Authority| match host.host().trim_matches(['[', ']']).parse::<IpAddr>() {
            _ if is_listed(host) => true,
            Ok(address) => address.is_loopback() || !self.address.ip().is_loopback(),
            Err(_) => host.host().eq_ignore_ascii_case("localhost"),
        };
        let refuse = |detail: &str| Problem::new(StatusCode::FORBIDDEN, detail);
        let host = headers.get(header::HOST).and_then(|host| authority(host.to_str().ok()?)).filter(is_ours);
        let host =
            host.ok_or_else(|| refuse("the Host header does not name this server; list its names with --allow-host"))?;
        let Some(origin) = headers.get(header::ORIGIN) else { return Ok(()) };
        let origin =
            origin.to_str().ok().and_then(|text| text.strip_prefix("http://").or(text.strip_prefix("https://")));
        match origin.and_then(authority) {
            Some(origin) if origin == host || is_listed(&origin) => Ok(()),
            _ => Err(refuse("the Origin header names another site")),
        }
    }

    /// Takes its room from `budget` as it arrives, so that a sender who sends nothing holds none.
    pub async fn body_of<'a>(&self, request: Request, budget: &'a Semaphore) -> Result<(Vec<u8>, SemaphorePermit<'a>)> {
        let take = |kib: usize| budget.try_acquire_many(kib as u32).map_err(|_| Problem::busy("bytes of requests"));
        let mut place = take(0)?;
        let limit = self.settings.max_body;
        let too_large = || {
            let limit = wfhost_plan::Size(limit as u64);
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is larger than the limit of {limit}"))
        };
        let announced =
            request.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        let (announced, asks_first): (usize, _) =
            (announced.unwrap_or(0), request.headers().contains_key(header::EXPECT));
        let (mut chunks, mut body, mut length) = (request.into_body().into_data_stream(), Vec::new(), 0usize);
        let read = async {
            while length.max(announced) <= limit.saturating_add(if asks_first { 0 } else { MOST_DISCARDED })
                && let Some(chunk) = chunks.next().await
            {
                let chunk = chunk.map_err(|error| Problem::bad(format!("cannot read the body: {error}")))?;
                length += chunk.len();
                if length.max(announced) <= limit {
                    place.merge(take((length >> 10) - place.num_permits())?);
                    body.extend_from_slice(&chunk);
                }
            }
            Ok(())
        };
        let late =
            |_| Err(Problem::new(StatusCode::REQUEST_TIMEOUT, format!("the body took longer than {BODY_TIMEOUT:?}")));
        let read = tokio::time::timeout(BODY_TIMEOUT, read).await.unwrap_or_else(late);
        if length.max(announced) > limit { Err(too_large()) } else { read.map(|()| (body, place)) }
    }
}
