//! What the commands share: their options, the runtime, and seeing a run through.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use serde::Serialize;
use wfhost_plan::Size;
use wfhost_runtime::{Answer, Answered, Builder, Error, Policy, Report, Request, Run, RunStatus, Runtime, Value};

use crate::display::{self, Progress};
use crate::exit::Exit;
use crate::service::Stop;
use crate::stores::USUAL_LEASE;
use crate::telemetry;

#[derive(clap::Args)]
#[command(next_help_heading = "Common options")]
pub struct Options {
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Print no progress and no logs
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Where runs are kept: a SQLite file, a postgres:// URL, or `memory` [default: in your data folder]
    #[arg(long, global = true, env = "WFHOST_STORE", hide_env_values = true, value_name = "PATH|URL")]
    pub store: Option<PathBuf>,
    /// Let the manifest use std/exec, which runs programs outside the sandbox
    #[arg(long, global = true)]
    allow_exec: bool,
    /// A ceiling on what the manifest may ask for
    #[arg(long, global = true, env = "WFHOST_POLICY", value_name = "FILE")]
    pub policy: Option<PathBuf>,
    /// For all guests together [default: half of the machine's memory]
    #[arg(long, global = true, value_name = "SIZE")]
    max_memory: Option<Size>,
    /// Use the Temporal server at this address, in place of a store
    #[arg(long, global = true, value_name = "ADDR")]
    pub temporal: Option<String>,
    /// The task queue on Temporal
    #[arg(long, global = true, default_value = "wfhost", requires = "temporal", value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub task_queue: String,
}

/// The arguments of a command that carries a run on.
#[derive(Clone, clap::Args)]
pub struct Target {
    /// The run's id, or the start of it
    #[arg(value_name = "RUN")]
    pub run: String,
    /// Stay until the run ends, however long it waits
    #[arg(long)]
    pub wait: bool,
    /// Run nothing here: leave the run to a worker or a server on the same store
    #[arg(long)]
    pub detach: bool,
}

pub struct Session<'a> {
    pub runtime: Runtime,
    pub progress: Arc<Progress>,
    pub options: &'a Options,
}

impl Options {
    /// A runtime that keeps nothing and says nothing.
    pub fn builder(&self) -> Result<Builder> {
        let mut builder = Runtime::builder().allow_exec(self.allow_exec);
        if let Some(path) = &self.policy {
            builder = builder.policy(Policy::load(path)?);
        }
        Ok(self.max_memory.into_iter().fold(builder, |builder, most| builder.max_memory(most.0)))
    }

    pub fn followed_by(&self, progress: &Arc<Progress>) -> Result<Builder> {
        let progress = progress.clone();
        Ok(self.builder()?.may_block().subscribe(move |event| progress.hear(event)))
    }

    pub fn without_store(&self) -> Result<Session<'_>> {
        let progress = Progress::new(self.quiet);
        Ok(Session { runtime: self.followed_by(&progress)?.build()?, progress, options: self })
    }

    pub fn session(&self, wait: bool) -> Result<Session<'_>> {
        let progress = Progress::new(self.quiet);
        let builder = self.with_store(self.followed_by(&progress)?, USUAL_LEASE)?;
        let mut builder = telemetry::trace(builder, |warning| display::note(format_args!("warning: {warning}")));
        if !wait {
            builder = builder.suspend_after(Duration::from_secs(60));
        }
        Ok(Session { runtime: builder.build()?, progress, options: self })
    }
}

#[derive(Serialize)]
struct WithReply<'a> {
    #[serde(flatten)]
    report: &'a Report,
    #[serde(skip_serializing_if = "Option::is_none")]
    reply: Option<&'a Value>,
}

impl Session<'_> {
    /// Does `work`. On Ctrl-C or SIGTERM, leaves all runs resumable and says how.
    pub async fn interruptibly(&self, work: impl Future<Output = Result<Exit>>) -> Result<Exit> {
        let mut stop = Stop::new()?;
        let result = tokio::select! {
            result = work => Some(result),
            () = stop.comes() => None,
        };
        tokio::select!(() = self.runtime.shut_down() => (), () = stop.comes() => ());
        self.progress.finish();
        if let (Some(id), Some(Err(error))) = (self.progress.main_run(), &result)
            && matches!(error.downcast_ref(), Some(Error::Store(_)))
        {
            display::outcome::how_to_resume(&id, "Once the store is mended, go on with", self.options);
        }
        match (result, self.progress.main_run()) {
            (Some(result), _) => result,
            (None, None) => Ok(Exit::Interrupted),
            (None, Some(id)) => {
                self.print(&self.runtime.report(&id).await?, None);
                Ok(Exit::Interrupted)
            }
        }
    }

    /// Stays with a run, and with the detached runs that it starts, and prints its result.
    pub async fn see_through(&self, run: Run, reply: Option<&Value>) -> Result<Exit> {
        if !run.is_here() && self.runtime.status(run.id()).await? == RunStatus::Running {
            self.progress.say(format_args!("Another process is carrying {} on. Waiting for it.", run.id()));
        }
        let report = run.finish().await?;
        self.runtime.idle().await;
        self.progress.finish();
        self.print(&report, reply);
        Ok(report.status.into())
    }

    /// For a run that is left to others: waits for its end if asked to, and otherwise says how it stands.
    pub async fn leave_to_others(&self, run: Run, wait: bool, reply: Option<&Value>) -> Result<Exit> {
        self.runtime.idle().await;
        self.progress.finish();
        if wait {
            self.progress.say(format_args!("Waiting for {} to end.", run.id()));
            let report = run.ended().await?;
            self.print(&report, reply);
            return Ok(report.status.into());
        }
        if self.options.json {
            self.print_json(&self.runtime.report(run.id()).await?, reply);
        }
        Ok(Exit::Success)
    }

    /// Says what came of a request, and gives its reply. A refusal is an error.
    pub fn take<'a>(&self, answer: &'a Answer) -> Result<Option<&'a Value>> {
        match answer {
            Answer::Refused(why) => bail!("{why}"),
            Answer::Queued => self.progress.say("No step waits for this signal yet, so it is queued."),
            Answer::Taken { reply: Some(reply) } => {
                self.progress.tell(format_args!("Reply: {}", display::safe(&reply.to_string())));
                return Ok(Some(reply));
            }
            _ => {}
        }
        Ok(None)
    }

    pub fn print_json(&self, report: &Report, reply: Option<&Value>) {
        display::json(&WithReply { report, reply });
    }

    pub fn print(&self, report: &Report, reply: Option<&Value>) {
        display::outcome::summary(report, self.options);
        if self.options.json {
            self.print_json(report, reply);
        } else if report.status == RunStatus::Succeeded {
            display::json(&report.outputs);
        }
    }
}

impl Target {
    /// Records a request, and then carries the run on unless another process is doing so.
    pub async fn ask(&self, request: Request, options: &Options) -> Result<Exit> {
        #[cfg(feature = "temporal")]
        if options.temporal.is_some() {
            return crate::temporal::ask(self, Some(request), options).await;
        }
        let session = options.session(self.wait)?;
        let request = if self.detach { request.detach() } else { request };
        let ask = async {
            let Answered { answer, run, .. } =
                session.runtime.request(&session.runtime.find(&self.run).await?, request).await?;
            // Timers that were due have fired by now, and what they began is not to be left half done.
            if matches!(answer, Answer::Refused(_)) && !self.wait {
                session.runtime.idle().await;
            }
            let reply = session.take(&answer)?;
            if self.detach {
                session.progress.say("Recorded.");
            } else if run.is_here() || self.wait {
                return session.see_through(run, reply).await;
            } else {
                session.progress.say(format_args!("Recorded. Another process is carrying {} on.", run.id()));
            }
            session.leave_to_others(run, self.wait, reply).await
        };
        session.interruptibly(ask).await
    }
}
