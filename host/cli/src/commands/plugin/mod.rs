//! `wfhost plugin …`

mod build;
mod call;
mod inspect;
mod new;
mod push;

use anyhow::Result;

use crate::exit::Exit;
use crate::session::Options;

/// Make, build, inspect, try and publish plugins
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  wfhost plugin new greeter --lang python && wfhost plugin build greeter")]
pub enum Plugin {
    New(new::New),
    Build(build::Build),
    Inspect(inspect::Inspect),
    Call(Box<call::Call>),
    Push(push::Push),
}

impl Plugin {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        match self {
            Self::New(command) => command.run(options),
            Self::Build(command) => command.run(options).await,
            Self::Inspect(command) => command.run(options).await,
            Self::Call(command) => command.run(options).await,
            Self::Push(command) => command.run(options).await,
        }
    }
}
