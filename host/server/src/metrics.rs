//! `/metrics` and `/healthz`.

use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};
use wfhost_runtime::Event;

use crate::Shared;
use crate::problem::{Problem, Result};

type By<const N: usize, M> = Family<[(&'static str, String); N], M>;

/// Counts what this process does.
pub struct Metrics {
    registry: Registry,
    runs_started: By<1, Counter>,
    runs_ended: By<2, Counter>,
    run_time: By<1, Histogram>,
    attempts: By<2, Counter>,
    attempt_time: By<1, Histogram>,
    fuel: By<1, Counter>,
    faults: Counter,
    requests: By<2, Counter>,
    request_time: By<1, Histogram>,
    runs: By<1, Gauge>,
    runs_going: Gauge,
    broken: Gauge,
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("wfhost");
        let to = &mut registry;
        let times =
            || By::<1, Histogram>::new_with_constructor(|| Histogram::new(exponential_buckets(0.00025, 4.0, 14)));
        Self {
            runs_started: add(to, "runs_started", "Runs that began here", By::default()),
            runs_ended: add(to, "runs_ended", "Runs that ended here", By::default()),
            run_time: add(to, "run_duration_seconds", "From a run's start to its end", times()),
            attempts: add(to, "attempts", "Attempts at activities", By::default()),
            attempt_time: add(to, "attempt_duration_seconds", "From an attempt's start to its end", times()),
            fuel: add(to, "fuel", "Fuel that attempts have used", By::default()),
            faults: add(to, "faults", "Times that a run could not be taken up or carried on", Counter::default()),
            requests: add(to, "http_requests", "Requests answered", By::default()),
            request_time: add(to, "http_request_duration_seconds", "From a request's head to its answer's", times()),
            runs: add(to, "runs", "Runs in the store", By::default()),
            runs_going: add(to, "runs_going", "Runs in this process's memory", Gauge::default()),
            broken: add(to, "broken_manifests", "Files that cannot be loaded as they are now", Gauge::default()),
            registry,
        }
    }
}

impl Metrics {
    pub fn hear(&self, event: Event<'_>) {
        match event {
            Event::TakenUp { workflow, is_new: true, .. } => {
                self.runs_started.get_or_create(&[("workflow", workflow.into())]).inc();
            }
            Event::Attempted { uses, took, fuel, status, .. } => {
                let activity = [("activity", uses.to_owned())];
                self.attempts.get_or_create(&[activity[0].clone(), ("status", status.name().into())]).inc();
                self.attempt_time.get_or_create(&activity).observe(took.as_secs_f64());
                self.fuel.get_or_create(&activity).inc_by(fuel);
            }
            Event::LetGo { workflow, outcome: Ok(report), .. } => {
                let (workflow, Some(ms)) = (("workflow", workflow.to_owned()), report.duration_ms) else { return };
                self.runs_ended.get_or_create(&[workflow.clone(), ("status", report.status.name().into())]).inc();
                self.run_time.get_or_create(&[workflow]).observe(Duration::from_millis(ms).as_secs_f64());
            }
            Event::LetGo { .. } | Event::Hindered { .. } => _ = self.faults.inc(),
            _ => {}
        }
    }

    pub(crate) fn answered(&self, route: &str, status: u16, took: Duration) {
        let route = ("route", route.to_owned());
        self.requests.get_or_create(&[route.clone(), ("status", status.to_string())]).inc();
        self.request_time.get_or_create(&[route]).observe(took.as_secs_f64());
    }
}

pub(crate) async fn scrape(State(app): Shared, headers: HeaderMap) -> Result<impl IntoResponse> {
    if !app.is_private() {
        app.check_token(&headers)?;
    }
    // The rest matters most when the store is down.
    let (metrics, counts) = (&app.metrics, app.runtime.count(None).await.unwrap_or_default());
    if counts.is_empty() {
        metrics.runs.clear();
    }
    for (status, count) in counts {
        metrics.runs.get_or_create(&[("status", status.name().into())]).set(count.cast_signed());
    }
    metrics.runs_going.set(app.runtime.runs_going() as i64);
    metrics.broken.set(app.catalog.served().problems.len() as i64);
    let mut text = String::new();
    let _ = prometheus_client::encoding::text::encode(&mut text, &metrics.registry);
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
}

pub(crate) async fn health(State(app): Shared) -> Result<&'static str> {
    match tokio::time::timeout(Duration::from_secs(2), app.runtime.mark("health")).await {
        Ok(Ok(_)) => Ok("ok\n"),
        // The reason is in the logs. Anyone may ask this.
        _ => Err(Problem::new(axum::http::StatusCode::SERVICE_UNAVAILABLE, "the store does not answer")),
    }
}
