use std::path::PathBuf;

use anyhow::Result;
use wfhost_runtime::{Error, RunOptions};

use super::inputs::Inputs;
use crate::display;
use crate::exit::Exit;
use crate::session::Options;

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
}

impl Run {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let session = options.session(self.wait)?;
        let run = async {
            if let Some(id) = &self.id {
                match session.runtime.resume(id).await {
                    Err(Error::NoSuchRun(_)) => {}
                    known => {
                        session.progress.say(format_args!(
                            "The run {id} exists, and keeps the manifest and inputs that it began with."
                        ));
                        return session.see_through(known?, None).await;
                    }
                }
            }
            let workflow = session.runtime.load(&self.file).await?;
            if !options.quiet {
                display::diagnostics(workflow.warnings());
            }
            let inputs = self.inputs.gather(|name, text| {
                workflow.plan().main().input(name).map_or_else(|| text.into(), |input| input.read(text))
            })?;
            let run = self.id.iter().fold(RunOptions::default().inputs(inputs), RunOptions::id);
            session.see_through(session.runtime.start(&workflow, run).await?, None).await
        };
        session.interruptibly(run).await
    }
}
