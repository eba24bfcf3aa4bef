//! `wfhost worker --temporal`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use temporalio_common::worker::WorkerDeploymentOptions;
use temporalio_sdk::runtime::worker_tuner::{FixedSizeSlotSupplier, TunerHolder};
use temporalio_sdk::{Worker, WorkerOptions};
use wfhost_runtime::internal::Catalog;
use wfhost_runtime::{Error, Result, Runtime};

use crate::activities::Activities;
use crate::workflow::RunOnTemporal;
use crate::{Client, explain};

pub struct WorkerSettings {
    /// Where the manifests are.
    pub folder: PathBuf,
    /// A file in it that is no manifest.
    pub policy: Option<PathBuf>,
    /// The most attempts at once.
    pub concurrency: usize,
    /// How long a worker may go unheard before its attempts are made elsewhere.
    pub lease: Duration,
}

/// Works until `stop`, and then hands its attempts back.
pub async fn work(
    client: Client,
    runtime: Runtime,
    settings: WorkerSettings,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let fault =
        |error: &(dyn std::error::Error + 'static)| Error::Host(format!("the Temporal worker: {}", explain(error)));
    let WorkerSettings { folder, policy, concurrency, lease } = settings;
    let folder = folder.canonicalize().map_err(|error| fault(&error))?;
    let catalog = Arc::new(Catalog::new(runtime.clone(), &folder, policy.as_deref()));
    catalog.refresh().await;
    let (stopping, is_stopping) = tokio::sync::watch::channel(false);
    let std = runtime.load_text(folder.join("std.toml"), "plugins.std = {}\nsteps.nothing = {}").await?;
    let activities = Activities {
        runtime: runtime.clone(),
        catalog: catalog.clone(),
        folder,
        std,
        unpacked: Default::default(),
        is_stopping,
    };
    let slots = FixedSizeSlotSupplier::new;
    let tuner = TunerHolder::builder()
        .activity_task_slot_supplier(slots(concurrency))
        .workflow_task_slot_supplier(slots(100))
        .local_activity_task_slot_supplier(slots(1))
        .nexus_task_slot_supplier(slots(1));
    let options = WorkerOptions::new(&client.task_queue)
        .register_activities(activities)
        .register_workflow_with_factory(move || RunOnTemporal {
            worker: Some(runtime.clone()),
            lease,
            ..Default::default()
        })
        .map_err(|error| fault(&error))?
        .deployment_options(WorkerDeploymentOptions::from_build_id(
            concat!("wfhost-", env!("CARGO_PKG_VERSION")).into(),
        ))
        .tuner(tuner.build())
        .max_heartbeat_throttle_interval(Duration::from_secs(1))
        .default_heartbeat_throttle_interval(Duration::from_secs(1))
        .sticky_queue_schedule_to_start_timeout(lease.min(Duration::from_secs(5)))
        .build();
    let core = temporalio_sdk::Runtime::from_current_tokio(Default::default()).map_err(|error| fault(&error))?;
    let mut worker = Worker::new(&core, client.inner, options).map_err(|error| fault(&error))?;
    let shut_down = worker.shutdown_handle();
    tracing::info!(task_queue = client.task_queue, concurrency, "working");
    let supervise = async {
        tokio::select!(() = stop => (), () = catalog.keep_up() => ());
        shut_down();
        stopping.send_replace(true);
        // A poll of a server that has gone can take a minute.
        tokio::time::sleep(Duration::from_secs(10)).await;
    };
    tokio::select! {
        ended = worker.run() => ended.map_err(|error| fault(&error)),
        () = supervise => Ok(()),
    }
}
