//! What `serve` and `worker` share: their options, their JSON logs, and how they are stopped.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;
use wfhost_runtime::{Builder, Event};

use crate::session::Options;

/// A run whose next timer is further off than this leaves memory until then.
const LINGER: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Service {
    /// On PostgreSQL and Temporal, how long this process may go unheard before others take its work
    #[arg(long, default_value = "30s", value_name = "DURATION", value_parser = lease)]
    pub lease: Duration,
}

fn lease(text: &str) -> Result<Duration, String> {
    let lease = Some(wfhost_plan::parse_duration(text)?).filter(|lease| (1..=86_400).contains(&lease.as_secs()));
    lease.ok_or_else(|| "a lease is from 1s to 1d".into())
}

impl Service {
    pub fn builder(&self, options: &Options) -> Result<Builder> {
        options.with_store(logged(options)?.on_own_threads().suspend_after(LINGER), self.lease)
    }
}

pub fn check_folder(folder: &std::path::Path) -> Result<()> {
    let explain =
        |error| anyhow::anyhow!("cannot read the folder {}: {}", folder.display(), wfhost_plan::Disk::explain(error));
    folder.read_dir().map(drop).map_err(explain)
}

/// Starts the logs, and gives a runtime that writes to them.
pub fn logged(options: &Options) -> Result<Builder> {
    // Manifests are reloaded by themselves, and a closed terminal is no reason to drop runs.
    drop(signal(SignalKind::hangup())?);
    let usual = if options.quiet { LevelFilter::WARN } else { LevelFilter::INFO };
    let level =
        std::env::var("WFHOST_LOG").ok().filter(|level| !level.is_empty()).map_or(Ok(usual), |level| level.parse());
    let level = level.context("WFHOST_LOG must be off, error, warn, info or debug")?;
    let lines = tracing_subscriber::fmt::layer().json().flatten_event(true).with_target(false).with_current_span(false);
    let lines = lines.with_span_list(false).log_internal_errors(false).with_writer(|| Inert);
    let wanted = Targets::new()
        .with_target("wfhost", level)
        .with_target("deadpool", LevelFilter::OFF)
        .with_target("temporalio", level.min(LevelFilter::ERROR))
        .with_default(level.min(LevelFilter::WARN));
    tracing_subscriber::registry().with(lines.with_filter(wanted)).init();
    let keeps_no_logs = options.temporal.is_some();
    Ok(crate::telemetry::trace(options.builder()?.subscribe(move |event| log(event, keeps_no_logs)), |warning| {
        tracing::warn!("{warning}")
    }))
}

/// Standard error, without the characters that a terminal would obey. It is given whole lines.
struct Inert;

impl std::io::Write for Inert {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        let safe = crate::display::inert(String::from_utf8_lossy(line).into_owned());
        std::io::stderr().write_all(safe.as_bytes()).map(|()| line.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

fn log(event: Event<'_>, keeps_no_logs: bool) {
    match event {
        Event::Compiling { plugin, bytes, .. } => tracing::info!(plugin, bytes, "compiling"),
        Event::TakenUp { run, workflow, is_new, .. } => tracing::debug!(run, workflow, is_new, "run taken up"),
        Event::Log { run, line, .. } if keeps_no_logs => {
            tracing::info!(run, step = line.step, line = line.message, "step logged")
        }
        Event::Log { run, line, .. } => tracing::debug!(run, step = line.step, line = line.message, "step logged"),
        Event::LetGo { run, workflow, outcome: Ok(report), .. } => {
            let (status, error) =
                (report.status.name(), report.error.as_ref().map(|error| format!("{:.1000}", error.to_string())));
            match report.duration_ms {
                Some(duration_ms) => tracing::info!(run, workflow, status, duration_ms, error, "run ended"),
                None => tracing::info!(run, workflow, status, "run {status}"),
            }
        }
        Event::LetGo { run, workflow, outcome: Err(error), .. } => tracing::error!(run, workflow, %error, "run lost"),
        Event::Deferred { run, .. } => {
            tracing::warn!(run, "run waits to go on apart from others that have lost a process")
        }
        Event::Hindered { run: Some(run), error, .. } => {
            tracing::error!(run, %error, is_left_for_others = true, "cannot take a run up")
        }
        Event::Hindered { error, .. } => tracing::error!(%error, "cannot look for runs"),
        _ => {}
    }
}

/// Ctrl-C and SIGTERM.
pub struct Stop([Signal; 3]);

impl Stop {
    pub fn new() -> Result<Self> {
        // With a handler, a file that cannot grow is an error to report and not the end of the process.
        let too_large = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?, signal(too_large)?]))
    }

    pub async fn comes(&mut self) {
        let [interrupt, terminate, _] = &mut self.0;
        tokio::select!(_ = interrupt.recv() => (), _ = terminate.recv() => ());
    }
}
