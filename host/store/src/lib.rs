//! Where runs are kept: their journals, logs and requests, the files that they began with, and cached results.
//!
//! A store keeps bytes in order and says who may add to them. It knows nothing of what they mean.

pub mod conformance;
mod memory;
mod model;
mod postgres;
mod sql;
mod sqlite;

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use memory::MemoryStore;
pub use model::*;
pub use postgres::PostgresStore;
pub use sqlite::SqliteStore;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The store cannot be used: it is full, locked, damaged, or from a newer release.
    #[error("{0}")]
    Fault(String),
    #[error("a run with this id exists")]
    Exists,
    /// An append named a lease or a version that is no longer the run's.
    #[error("another process has taken the run over")]
    Fenced,
    /// An append left out the bytes of a file that the store does not have.
    #[error("the store lacks a file of the run; it may have been pruned just now")]
    MissingFile,
}

/// How often to look for news in a store that cannot bring it.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Methods block, and may be called from several threads at once. [`conformance::check`] tests an implementation.
pub trait Store: Send + Sync {
    /// Makes all changes durable at once. A change that is refused has no effect, and does not stop the others.
    /// A kind of change that the store does not know must be refused with a [`StoreError::Fault`].
    fn commit(&self, changes: &[Change]) -> Result<Vec<Result<()>>>;

    /// Takes a run over, unless it has a live owner or does not exist.
    fn claim(&self, run: &str) -> Result<Option<Claim>>;

    /// Takes over runs that have no owner and are due, those due longest first.
    fn claim_due(&self, due: &Due) -> Result<Vec<Claim>>;

    /// The earliest `by` for which [`Store::claim_due`] would find a run.
    fn next_due(&self, due: &Due) -> Result<Option<u64>>;

    /// Takes their runs away from owners that have died, and makes those due that were left with a request unanswered.
    fn free_abandoned(&self) -> Result<()>;

    /// Has `hear` called when there is news, and says how often to look for news that did not come that way.
    fn listen(&self, _hear: Listener) -> Duration {
        POLL_INTERVAL
    }

    /// Gives a run up. It must become free to claim even if the store cannot be written to.
    fn release(&self, run: &str, lease: Lease);

    /// Newest first.
    fn runs(&self, query: &Query) -> Result<Vec<RunInfo>>;

    /// How many runs there are of each status.
    fn count(&self, workflow: Option<&str>) -> Result<BTreeMap<String, u64>>;

    /// Removes a run, if it has ended and has no live owner.
    fn delete(&self, run: &str) -> Result<bool>;

    /// The appends that were made at or after the version `from`, in order.
    fn journal(&self, run: &str, from: u64) -> Result<Vec<Vec<u8>>>;

    fn snapshot(&self, run: &str) -> Result<Option<Vec<u8>>>;

    /// Up to `limit` batches of logs with a number above `after`, each with its number.
    fn logs(&self, run: &str, after: u64, limit: usize) -> Result<Vec<(u64, Vec<u8>)>>;

    /// Leaves a request for a run's owner, durably, and gives its number.
    fn ask(&self, run: &str, request: &[u8]) -> Result<u64>;

    /// The unanswered requests of all runs, oldest first.
    fn requests(&self) -> Result<Vec<Asked>>;

    fn answer(&self, request: u64) -> Result<Option<Vec<u8>>>;

    fn has_blob(&self, digest: &str) -> Result<bool>;

    fn blob(&self, digest: &str) -> Result<Option<Vec<u8>>>;

    /// A cached value, and when it was made.
    fn cached(&self, key: &str) -> Result<Option<(Vec<u8>, u64)>>;

    /// How far [`Change::Mark`] has moved a mark.
    fn mark(&self, key: &str) -> Result<Option<u64>>;

    /// Removes the runs that ended and the cache entries that were made up to `cutoff`, and the blobs that no run names.
    fn prune(&self, cutoff: u64) -> Result<Pruned>;
}
