//! Lets the results of a busy run gather.
//!
//! Waking the driver costs about as much as a short attempt does. While many are in flight, the guests have work enough,
//! so it is woken for several results at once, or after a moment.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tokio::sync::Notify;

#[derive(Default)]
pub(crate) struct Batch {
    missing: AtomicUsize,
    full: Notify,
}

impl Batch {
    pub const WORTHWHILE_FROM: usize = 32;

    pub fn add(&self) {
        if self.missing.fetch_update(SeqCst, SeqCst, |missing| missing.checked_sub(1)) == Ok(1) {
            self.full.notify_one();
        }
    }

    pub async fn gather(&self, results: usize) {
        self.missing.store(results, SeqCst);
        let _ = tokio::time::timeout(Duration::from_millis(1), self.full.notified()).await;
    }
}
