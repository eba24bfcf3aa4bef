//! Memory limits: for one instance, and for all of them together.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use tokio::sync::{Mutex, Notify};

use crate::{Failure, kind};

const LOOK_AGAIN: std::time::Duration = std::time::Duration::from_millis(20);

/// What all guests share.
pub(crate) struct Budget {
    most: u64,
    used: AtomicU64,
    freed: Notify,
    /// The guests that are alive and not parked.
    at_work: AtomicU64,
    /// Held by the attempt that is next to start, so that they start in turn.
    gate: Mutex<()>,
}

impl Budget {
    pub fn new(most: u64) -> Arc<Self> {
        Arc::new(Self {
            most,
            used: AtomicU64::new(0),
            freed: Notify::new(),
            at_work: AtomicU64::new(0),
            gate: Mutex::new(()),
        })
    }

    /// Waits until there is room for `expected` bytes, with a quarter left for running guests to grow into.
    pub async fn admit(self: &Arc<Self>, limit: u64, expected: u64) -> Limiter {
        let expected = expected.clamp(1, limit.min(self.most).max(1));
        let _turn = self.gate.lock().await;
        let fits = |used: u64| (used == 0 || used + expected <= self.most / 4 * 3).then_some(used + expected);
        let mut reserved = expected;
        while self.used.fetch_update(SeqCst, SeqCst, fits).is_err() {
            // Guests that wait in `emit` may be waiting for this very attempt. It gets what room there is.
            if tokio::time::timeout(LOOK_AGAIN, self.freed.notified()).await.is_err() && self.at_work.load(SeqCst) == 0
            {
                reserved = 0;
                break;
            }
        }
        self.at_work.fetch_add(1, SeqCst);
        Limiter { budget: self.clone(), limit, used: 0, reserved, refusal: None }
    }
}

/// Counts all memories and tables of one instance.
pub(crate) struct Limiter {
    budget: Arc<Budget>,
    limit: u64,
    pub used: u64,
    reserved: u64,
    /// A guest that is refused memory only traps, so this is the one place that knows why.
    pub refusal: Option<Failure>,
}

/// A guest that will free nothing until another has run.
pub(crate) struct Parked(Arc<Budget>);

impl Drop for Parked {
    fn drop(&mut self) {
        self.0.at_work.fetch_add(1, SeqCst);
    }
}

impl Limiter {
    pub fn park(&mut self) -> Parked {
        self.budget.used.fetch_sub(self.reserved - self.used, SeqCst);
        self.reserved = self.used;
        self.budget.at_work.fetch_sub(1, SeqCst);
        Parked(self.budget.clone())
    }

    fn grow(&mut self, bytes: usize) -> bool {
        let wanted = self.used.saturating_add(bytes as u64);
        let more = wanted.saturating_sub(self.reserved);
        let fits = |used: u64| used.checked_add(more).filter(|&total| total <= self.budget.most);
        let why = if wanted > self.limit {
            format!("it needs more memory than its limit of {}", mebibytes(self.limit))
        } else if self.budget.used.fetch_update(SeqCst, SeqCst, fits).is_err() {
            format!(
                "all guests together need more memory than the limit of {} (--max-memory)",
                mebibytes(self.budget.most)
            )
        } else {
            (self.used, self.reserved) = (wanted, self.reserved + more);
            return true;
        };
        self.refusal = Some(Failure::new(kind::OUT_OF_MEMORY, why));
        false
    }

    fn cannot_grow(&mut self, error: &wasmtime::Error) -> wasmtime::Result<()> {
        self.refusal = Some(Failure::new(kind::OUT_OF_MEMORY, format!("it could not grow: {error}")));
        Ok(())
    }
}

fn mebibytes(bytes: u64) -> String {
    if bytes < 1 << 20 {
        return format!("{bytes} bytes");
    }
    format!("{}MiB", (bytes as f64 / f64::from(1 << 20) * 100.0).round() / 100.0)
}

impl Drop for Limiter {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.reserved, SeqCst);
        self.budget.at_work.fetch_sub(1, SeqCst);
        self.budget.freed.notify_one();
    }
}

impl wasmtime::ResourceLimiter for Limiter {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(self.grow(desired.saturating_sub(current)))
    }

    fn table_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(self.grow(desired.saturating_sub(current).saturating_mul(size_of::<usize>())))
    }

    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        self.cannot_grow(&error)
    }

    fn table_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        self.cannot_grow(&error)
    }

    /// Each memory takes gigabytes of address space, however small it is.
    fn memories(&self) -> usize {
        16
    }

    fn tables(&self) -> usize {
        1000
    }

    fn instances(&self) -> usize {
        1000
    }
}

pub(crate) fn half_of_the_machine() -> u64 {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let machine =
        read("/proc/meminfo").and_then(|text| text.split_whitespace().nth(1)?.parse::<u64>().ok()).map(|kib| kib << 10);
    let own_group = read("/proc/self/cgroup")
        .and_then(|text| Some(text.lines().find_map(|line| line.strip_prefix("0::"))?.to_owned()))
        .unwrap_or_default();
    let groups = std::path::Path::new(&own_group)
        .ancestors()
        .map(|group| format!("/sys/fs/cgroup/{}/memory.max", group.display()));
    let container = groups
        .chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".into()])
        .filter_map(|path| read(&path)?.trim().parse().ok());
    container.chain(machine).min().unwrap_or(8 << 30) / 2
}
