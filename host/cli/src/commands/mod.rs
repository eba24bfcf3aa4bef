//! The subcommands.

mod cancel;
mod check;
mod graph;
mod init;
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
mod serve;
mod show;
mod signal;
mod test;
mod worker;

use anyhow::{Result, bail};
use wfhost_runtime::Request;

use crate::display;
use crate::exit::Exit;
use crate::session::{Options, Target};

#[derive(clap::Subcommand)]
pub enum Command {
    Init(init::Init),
    Run(run::Run),
    Check(check::Check),
    Test(test::Test),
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
    Serve(serve::Serve),
    Worker(worker::Worker),
    #[command(subcommand)]
    Plugin(plugin::Plugin),
    /// Print the JSON Schema of a manifest, for editors
    #[command(after_help = "Example:\n  wfhost schema >wfhost.schema.json")]
    Schema,
    /// Print a shell's completions
    #[command(after_help = "Example:\n  source <(wfhost completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Whether it carries many runs on, and so has use for many threads.
    pub fn is_service(&self) -> bool {
        matches!(self, Self::Serve(_) | Self::Worker(_))
    }

    fn check_for_temporal(&self) -> Result<()> {
        match self {
            _ if cfg!(not(feature = "temporal")) => {
                bail!("this wfhost was built without Temporal; install it with `--features temporal`")
            }
            Self::Run(_) | Self::Check(_) | Self::Show(_) | Self::Resume(_) | Self::Worker(_) => Ok(()),
            Self::Signal(_) | Self::Cancel(_) | Self::Pause(_) | Self::Unpause(_) => Ok(()),
            Self::Retry(_) | Self::Rewind(_) => {
                bail!("`retry` and `rewind` cannot be used on Temporal, where a workflow that has ended stays so")
            }
            _ => bail!("--temporal goes only with run, check, show, resume, signal, cancel, pause, unpause and worker"),
        }
    }

    pub async fn run(self, options: &Options) -> Result<Exit> {
        if options.temporal.is_some() {
            self.check_for_temporal()?;
        }
        match self {
            Self::Init(command) => command.run(options),
            Self::Test(command) => command.run(options).await,
            Self::Schema => {
                display::json(&wfhost_plan::json_schema());
                Ok(Exit::Success)
            }
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(
                    shell,
                    &mut <crate::Cli as clap::CommandFactory>::command(),
                    "wfhost",
                    &mut script,
                );
                display::print(String::from_utf8_lossy(&script).trim_end());
                Ok(Exit::Success)
            }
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
            Self::Serve(command) => command.run(options).await,
            Self::Worker(command) => command.run(options).await,
            Self::Prune(command) => command.run(options).await,
        }
    }
}
