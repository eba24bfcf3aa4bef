//! OpenTelemetry traces: a span for each run and each attempt, sent where the `OTEL_` variables say.
//!
//! A run can pass through many processes. So its trace and span ids are made from the run, an attempt can name its parent
//! in any of them, and the one in which the run ends sends the run's span.

use std::cell::Cell;
use std::sync::{LazyLock, OnceLock};
use std::time::{Duration, SystemTime};

use anyhow::{Context as _, Result, bail};
use opentelemetry::trace::{
    Span, SpanContext, SpanId, SpanKind, Status, TraceContextExt, TraceFlags, TraceId, Tracer, TracerProvider,
};
use opentelemetry::{Context, KeyValue};
use opentelemetry_otlp::{Protocol, WithExportConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, Config, IdGenerator, RandomIdGenerator, SamplingDecision, SdkTracer,
    SdkTracerProvider,
};
use wfhost_runtime::{Builder, Event, Report, StepError};

static TRACES: OnceLock<(SdkTracerProvider, SdkTracer)> = OnceLock::new();

thread_local! {
    /// The trace whose run's span is being made.
    static ROOT: Cell<Option<u128>> = const { Cell::new(None) };
}

#[derive(Debug)]
struct RunIds;

impl IdGenerator for RunIds {
    fn new_trace_id(&self) -> TraceId {
        ROOT.get().unwrap_or_default().into()
    }

    fn new_span_id(&self) -> SpanId {
        ROOT.get().map_or_else(|| RandomIdGenerator::default().new_span_id(), root_span)
    }
}

fn root_span(trace: u128) -> SpanId {
    ((trace >> 64) as u64 | 1).into()
}

/// What the sampler will say of the run's span, since it goes by the trace's id.
fn sampling(trace: u128) -> TraceFlags {
    static CONFIG: LazyLock<Config> = LazyLock::new(Config::default);
    let said = CONFIG.sampler.should_sample(None, trace.into(), "", &SpanKind::Internal, &[], &[]);
    TraceFlags::default().with_sampled(said.decision == SamplingDecision::RecordAndSample)
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty()).map(|value| value.to_lowercase())
}

fn of_exporter(setting: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{setting}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{setting}")))
}

/// Nothing is sent unless a variable asks for it. Tracing that cannot be set up is no reason not to run.
pub fn trace(builder: Builder, warn: impl FnOnce(String)) -> Builder {
    let is_wanted =
        variable("OTEL_TRACES_EXPORTER").map_or(of_exporter("ENDPOINT").is_some(), |kinds| kinds.contains("otlp"));
    if !is_wanted || variable("OTEL_SDK_DISABLED").is_some_and(|flag| flag == "true") {
        return builder;
    }
    match provider() {
        Ok(provider) => {
            let tracer = provider.tracer("wfhost");
            let (_, tracer) = TRACES.get_or_init(|| (provider, tracer));
            builder.subscribe(move |event| hear(tracer, event))
        }
        Err(error) => {
            warn(format!("no traces are sent: {error:#}"));
            builder
        }
    }
}

fn provider() -> Result<SdkTracerProvider> {
    let protocol = match of_exporter("PROTOCOL").as_deref() {
        None | Some("http/protobuf") => Protocol::HttpBinary,
        Some("http/json") => Protocol::HttpJson,
        Some(_) => bail!("OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or http/json"),
    };
    #[expect(deprecated, reason = "the post-quantum provider would add CMake to what a build needs")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let exporter = opentelemetry_otlp::SpanExporter::builder()
        .with_http()
        .with_protocol(protocol)
        .build()
        .context("the OTEL_ variables cannot be used")?;
    let (mut batches, mut resource) = (BatchConfigBuilder::default(), Resource::builder());
    // The usual 2048 spans are a moment's work.
    if variable("OTEL_BSP_MAX_QUEUE_SIZE").is_none() {
        batches = batches.with_max_queue_size(32_768);
    }
    if variable("OTEL_SERVICE_NAME").is_none()
        && !variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|all| all.contains("service.name"))
    {
        resource = resource.with_service_name("wfhost");
    }
    let processor = BatchSpanProcessor::builder(exporter).with_batch_config(batches.build()).build();
    Ok(SdkTracerProvider::builder()
        .with_span_processor(processor)
        .with_id_generator(RunIds)
        .with_resource(resource.build())
        .build())
}

/// Sends what is left.
pub fn finish() {
    TRACES.get().into_iter().for_each(|(provider, _)| _ = provider.shutdown_with_timeout(Duration::from_secs(3)));
}

fn hear(tracer: &SdkTracer, event: Event<'_>) {
    let text = |key, value: &str| KeyValue::new(key, value.to_owned());
    let number = |key, value: u64| KeyValue::new(key, i64::try_from(value).unwrap_or(i64::MAX));
    match event {
        Event::Attempted { run, trace, step, uses, attempt, began, took, fuel, status, error, .. } => {
            let parent = SpanContext::new(trace.into(), root_span(trace), sampling(trace), false, Default::default());
            let attributes = [
                text("wfhost.run.id", run),
                text("wfhost.step", step),
                text("wfhost.activity", uses),
                text("wfhost.status", status.name()),
                number("wfhost.attempt", attempt.into()),
                number("wfhost.fuel", fuel),
            ];
            // Without its indexes, so that all items have one name.
            let name: String = step.split(['[', ']']).step_by(2).collect();
            let span = tracer.span_builder(name).with_start_time(began).with_attributes(attributes);
            end(span.start_with_context(tracer, &Context::new().with_remote_span_context(parent)), began + took, error);
        }
        Event::LetGo {
            run,
            workflow,
            trace,
            outcome: Ok(Report { duration_ms: Some(ms), status, started, fuel, error, .. }),
            ..
        } => {
            let began = SystemTime::UNIX_EPOCH + Duration::from_millis(started.0);
            let attributes = [
                text("wfhost.run.id", run),
                text("wfhost.workflow", workflow),
                text("wfhost.status", status.name()),
                number("wfhost.fuel", *fuel),
            ];
            ROOT.set(Some(trace));
            let span = tracer.span_builder(workflow.to_owned()).with_start_time(began).with_attributes(attributes);
            let span = span.start_with_context(tracer, &Context::new());
            ROOT.set(None);
            // The journal's times are rounded down, and the last attempt must not end after its run.
            end(span, began + Duration::from_millis(ms + 1), error.as_deref());
        }
        _ => {}
    }
}

fn end(mut span: impl Span, at: SystemTime, error: Option<&StepError>) {
    if let Some(error) = error {
        span.set_attribute(KeyValue::new("error.type", error.kind.to_string()));
        span.set_status(Status::error(format!("{:.1000}", error.message)));
    }
    span.end_with_timestamp(at);
}
