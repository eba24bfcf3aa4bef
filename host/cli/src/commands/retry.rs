use anyhow::Result;
use wfhost_runtime::Request;

use crate::exit::Exit;
use crate::session::{Options, Target};

/// Run again what failed, was blocked, was canceled or was undone
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost retry 3f2a --from build --latest")]
pub struct Retry {
    #[command(flatten)]
    target: Target,
    /// Also run this step again, and all that is downstream of it
    #[arg(long, value_name = "STEP")]
    from: Option<String>,
    /// Use today's manifest and plugins, not those that the run began with
    #[arg(long)]
    latest: bool,
}

impl Retry {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let request = Request::retry(self.from.as_deref());
        self.target.ask(if self.latest { request.latest() } else { request }, options).await
    }
}
