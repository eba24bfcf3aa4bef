use anyhow::Result;
use wfhost_runtime::Request;

use crate::exit::Exit;
use crate::session::{Options, Target};

/// Return a suspended or ended run to its last wait, undoing what came since
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost rewind 3f2a --to checkout.address")]
pub struct Rewind {
    #[command(flatten)]
    target: Target,
    /// Return to this step instead
    #[arg(long, value_name = "PATH")]
    to: Option<String>,
}

impl Rewind {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        self.target.ask(Request::rewind(self.to.as_deref()), options).await
    }
}
