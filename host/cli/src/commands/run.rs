use std::path::PathBuf;

use anyhow::{Result, bail};
use wfhost_runtime::{Error, RunOptions, Workflow};

use super::inputs::Inputs;
use crate::display;
use crate::exit::Exit;
use crate::session::{Options, Session};

/// Run a workflow, and print its outputs as JSON
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost run report.toml -i dir=docs -i top=5")]
pub struct Run {
    /// The manifest
    file: PathBuf,
    #[command(flatten)]
    inputs: Inputs,
    /// The run's id. If a run has it, that one is carried on, or its result printed
    #[arg(long)]
    id: Option<String>,
    /// Stay until the run ends, however long it waits
    #[arg(long)]
    wait: bool,
    /// Queue the run for a worker or a server on the same store, and print its id
    #[arg(long)]
    detach: bool,
}

impl Run {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        #[cfg(feature = "temporal")]
        if options.temporal.is_some() {
            let session = options.without_store()?;
            let (workflow, run) = self.load(&session).await?;
            session.progress.finish();
            let target = crate::session::Target { run: String::new(), wait: self.wait, detach: self.detach };
            return crate::temporal::run(&session, &workflow, &run, target).await;
        }
        if self.detach && options.store_argument().is_none() {
            bail!("a run that is queued on the memory store would be lost at once");
        }
        let session = options.session(self.wait)?;
        let run = async {
            let run = self.start(&session).await?;
            if !self.detach {
                return session.see_through(run, None).await;
            }
            if !(self.wait || options.json) {
                display::print(run.id());
            }
            session.leave_to_others(run, self.wait, None).await
        };
        session.interruptibly(run).await
    }

    async fn start(&self, session: &Session<'_>) -> Result<wfhost_runtime::Run> {
        let runtime = &session.runtime;
        if let Some(id) = &self.id {
            match if self.detach { runtime.get(id).await } else { runtime.resume(id).await } {
                Err(Error::NoSuchRun(_)) => {}
                known => {
                    session.progress.say(format_args!(
                        "The run {id} exists, and keeps the manifest and inputs that it began with."
                    ));
                    return Ok(known?);
                }
            }
        }
        let (workflow, options) = self.load(session).await?;
        Ok(runtime.start(&workflow, if self.detach { options.detach() } else { options }).await?)
    }

    async fn load(&self, session: &Session<'_>) -> Result<(Workflow, RunOptions)> {
        let workflow = session.runtime.load(&self.file).await?;
        if !session.options.quiet {
            display::diagnostics(workflow.warnings());
        }
        let inputs = self.inputs.gather(|name, text| {
            workflow.plan().main().input(name).map_or_else(|| text.into(), |input| input.read(text))
        })?;
        Ok((workflow, self.id.iter().fold(RunOptions::default().inputs(inputs), RunOptions::id)))
    }
}
