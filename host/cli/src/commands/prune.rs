use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use crate::display::{self, count};
use crate::exit::Exit;
use crate::session::Options;

/// Remove old runs that have ended, old cache entries, and the plugins that no run needs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost prune --older-than 30d")]
pub struct Prune {
    /// How long ago a run must have ended, or an entry been made
    #[arg(long, value_name = "DURATION", value_parser = wfhost_plan::parse_duration)]
    older_than: Duration,
}

impl Prune {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let pruned = options.session(false)?.runtime.prune(self.older_than).await?;
        if options.json {
            display::json(
                &json!({ "runs": pruned.runs, "files": pruned.blobs, "cached_results": pruned.cache_entries }),
            );
        } else if !options.quiet {
            let [runs, files, cached] =
                [(pruned.runs, "run"), (pruned.blobs, "kept file"), (pruned.cache_entries, "cached result")]
                    .map(|(n, thing)| count(n as u64, thing));
            display::print(format_args!("Removed {runs}, {files} and {cached}."));
        }
        Ok(Exit::Success)
    }
}
