//! Runs wfhost workflows inside a Rust program, on its tokio runtime.
//!
//! ```
//! use wfhost_runtime::{Failure, RunOptions, Runtime};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! #[derive(serde::Deserialize)]
//! struct Order { cents: u64 }
//!
//! let runtime = Runtime::builder()
//!     .activity("shop/tax", |order: Order, _step| async move { Ok::<_, Failure>(order.cents / 5) })
//!     .build()?;
//! let workflow = runtime.load_text("order.toml", r#"
//!     steps.tax = { uses = "shop/tax", with = { cents = 1000 } }
//!     outputs.due = "${1000 + steps.tax.output}"
//! "#).await?;
//! let report = runtime.start(&workflow, RunOptions::default()).await?.finish().await?;
//! assert_eq!(report.outputs.to_string(), r#"{"due":1200}"#);
//! # Ok(()) }
//! ```
//!
//! This crate ties the engine to the sandbox, the store and the clock. It decides nothing about a run, and prints nothing.

mod builder;
mod call;
mod control;
mod drive;
mod error;
mod events;
mod inspect;
mod load;
mod manifest;
mod news;
mod probation;
mod remote;
mod request;
mod take_up;
mod testing;
mod worker;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, SystemTime};

pub use async_trait::async_trait;
pub use builder::Builder;
pub use call::hooks::{Attempt, Hooks};
pub use call::native::{Failure, Step};
pub use control::{Run, RunOptions};
pub use error::{Error, Result};
pub use events::{Event, LogLine};
pub use inspect::{RunFilter, RunSummary};
pub use load::Workflow;
pub use load::policy::Policy;
pub use manifest::{Manifest, StepSpec};
pub use request::{Answered, Request};
pub use wfhost_engine::{
    Answer, Awaited, Happening, Notice, Report, RunStatus, Status, StepError, StepReport, Time, Wait,
};
pub use wfhost_plan::{Diagnostics, Value};
pub use wfhost_sandbox::Level;
pub use wfhost_store as store;
pub use worker::Worker;

/// What the `wfhost` binary needs beyond the library. It changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::call::grants::describe_grants;
    pub use crate::call::secrets::read as read_secret;
    pub use crate::inspect::{History, Tail};
    pub use crate::load::catalog::{Catalog, Served};
    pub use crate::load::oci::push;
    pub use crate::load::plugins::Inspected;
    pub use crate::remote::{Attempted, Package, PlainCall};
    pub use crate::testing::TestResult;
}

/// Loads workflows and carries runs on. Clones share everything.
#[derive(Clone)]
pub struct Runtime(Arc<Shared>);

struct Shared {
    settings: builder::Settings,
    store: Arc<dyn store::Store>,
    writer: drive::Writer,
    /// Started when the first plugin is loaded.
    guests: OnceLock<Result<call::Guests>>,
    plugins: load::plugins::Loaded,
    guards: call::guards::Guards,
    restored: load::Restored,
    live: Arc<Mutex<HashMap<String, drive::Live>>>,
    /// How many runs are being carried on.
    going: tokio::sync::watch::Sender<usize>,
    /// Ends the wait of the runs that are being taken up.
    stopping: tokio::sync::Notify,
    /// By id, those who wait for the end of a run that is not here.
    awaited: Mutex<HashMap<String, Arc<tokio::sync::Notify>>>,
    news: OnceLock<news::News>,
    is_worker: std::sync::atomic::AtomicBool,
}

impl Shared {
    /// Uses the store on a thread that may block.
    async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn store::Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.store.clone();
        blocking(move || work(&*store)).await
    }

    async fn release(&self, run: &str, lease: store::Lease) -> Result<()> {
        let run = run.to_owned();
        self.with_store(move |store| {
            store.release(&run, lease);
            Ok(())
        })
        .await
    }

    fn cache_folder(&self, part: &str) -> Option<PathBuf> {
        self.settings.cache.as_ref().map(|cache| cache.join(part))
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Host(error.to_string()))?
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn now() -> Time {
    Time(0) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or(Duration::ZERO)
}

fn sha256(bytes: &[u8]) -> String {
    format!("{:x}", <sha2::Sha256 as sha2::Digest>::digest(bytes))
}
