use anyhow::Result;
use wfhost_runtime::Request;

use crate::exit::Exit;
use crate::session::{Options, Target};

/// Cancel a run: stop its steps, roll back, and clean up
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost cancel 3f2a")]
pub struct Cancel {
    #[command(flatten)]
    target: Target,
    /// Also stop the rollback, and `always` and `defer` steps
    #[arg(long)]
    force: bool,
}

impl Cancel {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        self.target.ask(if self.force { Request::force_cancel() } else { Request::cancel() }, options).await
    }
}
