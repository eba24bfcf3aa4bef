use anyhow::{Result, bail};

use crate::exit::Exit;
use crate::service::{Service, Stop};
use crate::session::Options;

/// Carry on the runs of a store that are queued, interrupted or due; or work for Temporal
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  wfhost worker --store postgres://wfhost@db.example/runs --policy policy.toml\n  wfhost worker --temporal 127.0.0.1:7233 workflows"
)]
pub struct Worker {
    /// With --temporal: the folder whose manifests say which plugins there are, and what they are granted
    #[arg(value_name = "DIR")]
    folder: Option<std::path::PathBuf>,
    /// The most runs going at once, not counting suspended ones. With --temporal, the most attempts
    #[arg(long, default_value_t = 64, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    concurrency: u32,
    #[command(flatten)]
    service: Service,
}

impl Worker {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        match (&self.folder, &options.temporal) {
            (None, None) => {}
            (None, Some(_)) => {
                bail!("a worker for Temporal needs a folder of manifests: wfhost worker --temporal ADDR DIR")
            }
            #[cfg(feature = "temporal")]
            (Some(folder), Some(_)) => {
                crate::service::check_folder(folder)?;
                return crate::temporal::work(folder, self.concurrency as usize, &self.service, options).await;
            }
            _ => bail!("a folder goes with --temporal; this worker gets its manifests and plugins from the store"),
        }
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
