//! What the commands share: their options, the runtime, and seeing a run through.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};
use wfhost_plan::Size;
use wfhost_runtime::store::SqliteStore;
use wfhost_runtime::{Answer, Answered, Builder, Error, Policy, Report, Request, Run, RunStatus, Runtime, Value};

use crate::display::{self, Progress};
use crate::exit::Exit;

#[derive(clap::Args)]
#[command(next_help_heading = "Common options")]
pub struct Options {
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Print no progress and no logs
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Where runs are kept: a SQLite file, or `memory` [default: in your data folder]
    #[arg(long, global = true, env = "WFHOST_STORE", value_name = "PATH")]
    store: Option<PathBuf>,
    /// Let the manifest use std/exec, which runs programs outside the sandbox
    #[arg(long, global = true)]
    allow_exec: bool,
    /// A ceiling on what the manifest may ask for
    #[arg(long, global = true, env = "WFHOST_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// For all guests together [default: half of the machine's memory]
    #[arg(long, global = true, value_name = "SIZE")]
    max_memory: Option<Size>,
}

/// The arguments of a command that carries a run on.
#[derive(clap::Args)]
pub struct Target {
    /// The run's id, or the start of it
    #[arg(value_name = "RUN")]
    pub run: String,
    /// Stay until the run ends, however long it waits
    #[arg(long)]
    pub wait: bool,
}

pub struct Session<'a> {
    pub runtime: Runtime,
    pub progress: Arc<Progress>,
    pub options: &'a Options,
}

impl Options {
    /// A runtime that keeps nothing.
    pub fn builder(&self, progress: &Arc<Progress>) -> Result<Builder> {
        let progress = progress.clone();
        let mut builder =
            Runtime::builder().may_block().allow_exec(self.allow_exec).subscribe(move |event| progress.hear(event));
        if let Some(path) = &self.policy {
            builder = builder.policy(Policy::load(path)?);
        }
        Ok(self.max_memory.into_iter().fold(builder, |builder, most| builder.max_memory(most.0)))
    }

    pub fn without_store(&self) -> Result<Session<'_>> {
        let progress = Progress::new(self.quiet);
        Ok(Session { runtime: self.builder(&progress)?.build()?, progress, options: self })
    }

    pub fn session(&self, wait: bool) -> Result<Session<'_>> {
        let progress = Progress::new(self.quiet);
        let mut builder = self.builder(&progress)?;
        if let Some(path) = self.store_path()? {
            builder = builder.store(SqliteStore::open(path).map_err(Error::Store)?);
        }
        if !wait {
            builder = builder.suspend_after(Duration::from_secs(60));
        }
        Ok(Session { runtime: builder.build()?, progress, options: self })
    }

    fn store_path(&self) -> Result<Option<PathBuf>> {
        use etcetera::BaseStrategy;
        match self.store.as_ref().filter(|store| !store.as_os_str().is_empty()) {
            Some(store) if store == "memory" => Ok(None),
            // Not shown, since it may hold a password.
            Some(store) if store.to_string_lossy().contains("://") => {
                bail!("the store must be the path of a SQLite file, or `memory`; this release has no other kind")
            }
            Some(store) => Ok(Some(store.clone())),
            None => Ok(Some(
                etcetera::choose_base_strategy()
                    .context("there is no home folder to keep runs in; pass --store")?
                    .data_dir()
                    .join("wfhost/runs.db"),
            )),
        }
    }

    /// How a command that is printed for the user names this store; `None` if it ends with this process.
    pub fn store_argument(&self) -> Option<String> {
        match &self.store {
            Some(store) if store == "memory" => None,
            Some(store) if std::env::var_os("WFHOST_STORE").is_none_or(|set| set != store.as_os_str()) => {
                Some(format!(" --store {}", display::for_shell(&store.to_string_lossy())))
            }
            _ => Some(String::new()),
        }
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
        let [mut interrupt, mut terminate] = [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?];
        // With a handler, a file that cannot grow is an error to report and not the end of the process.
        let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
        let mut stop = async || tokio::select!(_ = interrupt.recv() => (), _ = terminate.recv() => ());
        let result = tokio::select! {
            result = work => Some(result),
            () = stop() => None,
        };
        tokio::select!(() = self.runtime.shut_down() => (), () = stop() => ());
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

    fn print(&self, report: &Report, reply: Option<&Value>) {
        display::outcome::summary(report, self.options);
        if self.options.json {
            display::json(&WithReply { report, reply });
        } else if report.status == RunStatus::Succeeded {
            display::json(&report.outputs);
        }
    }
}

impl Target {
    /// Records a request, and then carries the run on unless another process is doing so.
    pub async fn ask(&self, request: Request, options: &Options) -> Result<Exit> {
        let session = options.session(self.wait)?;
        let ask = async {
            let Answered { answer, run, .. } =
                session.runtime.request(&session.runtime.find(&self.run).await?, request).await?;
            let reply = match &answer {
                Answer::Refused(why) => {
                    // Timers that were due have fired by now, and what they began is not to be left half done.
                    if !self.wait {
                        session.runtime.idle().await;
                    }
                    bail!("{why}");
                }
                Answer::Taken { reply } => reply.as_ref(),
                _ => None,
            };
            if let Some(reply) = reply {
                session.progress.tell(format_args!("Reply: {}", display::safe(&reply.to_string())));
            } else if answer == Answer::Queued {
                session.progress.say(format_args!("No step waits for this signal yet, so it is queued."));
            }
            if run.is_here() || self.wait {
                return session.see_through(run, reply).await;
            }
            session.progress.say(format_args!("Recorded. Another process is carrying {} on.", run.id()));
            if options.json {
                display::json(&WithReply { report: &session.runtime.report(run.id()).await?, reply });
            }
            Ok(Exit::Success)
        };
        session.interruptibly(ask).await
    }
}
