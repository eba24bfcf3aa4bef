use anyhow::{Result, bail};

use crate::exit::Exit;
use crate::service::{Service, Stop};
use crate::session::Options;

/// Carry on the runs of a store that are queued, interrupted or due
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost worker --store postgres://wfhost@db.example/runs --policy policy.toml")]
pub struct Worker {
    /// The most runs going at once. Suspended runs do not count
    #[arg(long, default_value_t = 64, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    concurrency: u32,
    #[command(flatten)]
    service: Service,
}

impl Worker {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        if options.store_argument().is_none() {
            bail!("no run could reach a worker on the memory store");
        }
        let (runtime, mut stop) = (self.service.builder(options)?.build()?, Stop::new()?);
        let worker = runtime.work(self.concurrency as usize);
        tracing::info!(concurrency = self.concurrency, "working");
        stop.comes().await;
        let hand_back = async {
            // A claim that is under way must not hold up the runs that are going.
            tokio::join!(worker.stop(), runtime.shut_down());
            runtime.shut_down().await;
        };
        tokio::select!(() = hand_back => (), () = stop.comes() => ());
        tracing::info!("stopped");
        Ok(Exit::Success)
    }
}
