//! The subcommands.

mod cancel;
mod check;
mod graph;
mod inputs;
mod logs;
mod pause;
mod plugin;
mod prune;
mod resume;
mod retry;
mod rewind;
mod run;
mod runs;
mod show;
mod signal;

use anyhow::Result;
use wfhost_runtime::Request;

use crate::exit::Exit;
use crate::session::{Options, Target};

#[derive(clap::Subcommand)]
pub enum Command {
    Run(run::Run),
    Check(check::Check),
    Graph(graph::Graph),
    Resume(resume::Resume),
    Signal(signal::Signal),
    Pause(pause::Pause),
    /// Let a paused run, and its `pause` steps, go on
    #[command(after_help = "Example:\n  wfhost unpause 3f2a")]
    Unpause(Target),
    Cancel(cancel::Cancel),
    Retry(retry::Retry),
    Rewind(rewind::Rewind),
    Runs(runs::Runs),
    Show(show::Show),
    Logs(logs::Logs),
    Prune(prune::Prune),
    #[command(subcommand)]
    Plugin(plugin::Plugin),
}

impl Command {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        match self {
            Self::Run(command) => command.run(options).await,
            Self::Check(command) => command.run(options).await,
            Self::Graph(command) => command.run(),
            Self::Resume(command) => command.run(options).await,
            Self::Signal(command) => command.run(options).await,
            Self::Pause(command) => command.run(options).await,
            Self::Unpause(target) => target.ask(Request::unpause(), options).await,
            Self::Cancel(command) => command.run(options).await,
            Self::Retry(command) => command.run(options).await,
            Self::Rewind(command) => command.run(options).await,
            Self::Runs(command) => command.run(options).await,
            Self::Show(command) => command.run(options).await,
            Self::Logs(command) => command.run(options).await,
            Self::Plugin(command) => command.run(options).await,
            Self::Prune(command) => command.run(options).await,
        }
    }
}
