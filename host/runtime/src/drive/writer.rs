//! Group commit: one thread writes for all runs, and whatever arrives during an fsync shares the next.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use tokio::sync::watch;
use wfhost_store::{Change, Store, StoreError};

use crate::{Error, Result};

/// From this many runs going, they keep the cores busy while the writer waits.
const CROWD: usize = 32;
const GATHERING: Duration = Duration::from_millis(3);

type Done = Box<dyn FnOnce(Result<(), StoreError>) + Send>;

/// No step waits for a run's last commit. So while most runs are busy with something else, a moment's wait for more of
/// those costs little, and saves several fsyncs.
fn is_worth_gathering(batch: &[(Change, Done)], going: usize) -> bool {
    let is_last = |(change, _): &(Change, Done)| matches!(change, Change::Append(append) if append.release);
    going >= CROWD && batch.len() < going / 4 && batch.iter().all(is_last)
}

pub(crate) struct Writer(mpsc::Sender<(Change, Done)>);

impl Writer {
    pub fn start(store: Arc<dyn Store>, going: watch::Receiver<usize>) -> Result<Self> {
        let (sender, jobs) = mpsc::channel::<(Change, Done)>();
        // The store closes with its runtime, not whenever this thread gets round to ending.
        let store = Arc::downgrade(&store);
        let write = move || {
            let mut last_size = 0;
            while let Ok(first) = jobs.recv() {
                let mut batch: Vec<_> = std::iter::once(first).chain(jobs.try_iter()).collect();
                if last_size > 1 && is_worth_gathering(&batch, *going.borrow()) {
                    std::thread::sleep(GATHERING);
                    batch.extend(jobs.try_iter());
                }
                last_size = batch.len();
                let (changes, waiting): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
                let Some(results) = store.upgrade().map(|store| store.commit(&changes)) else { return };
                let results = results.unwrap_or_else(|fault| vec![Err(fault); waiting.len()]);
                waiting.into_iter().zip(results).for_each(|(done, result)| done(result));
            }
        };
        let started = std::thread::Builder::new().name("wfhost-writer".into()).spawn(write);
        started.map(|_| Self(sender)).map_err(|error| Error::Host(format!("cannot start a thread: {error}")))
    }

    pub fn submit(&self, change: Change, done: impl FnOnce(Result<(), StoreError>) + Send + 'static) {
        // Also if the job is dropped, as when a store of the caller's panics.
        let mut done = Unanswered(Some(Box::new(done)));
        let _ = self
            .0
            .send((change, Box::new(move |result| done.0.take().into_iter().for_each(|done| done(result.clone())))));
    }

    pub async fn commit(&self, change: Change) -> Result<()> {
        let (sender, result) = tokio::sync::oneshot::channel();
        self.submit(change, move |result| _ = sender.send(result));
        Ok(result.await.map_err(|error| Error::Host(error.to_string()))??)
    }
}

struct Unanswered(Option<Done>);

impl Drop for Unanswered {
    fn drop(&mut self) {
        if let Some(done) = self.0.take() {
            done(Err(StoreError::Fault("the store's writer has stopped".into())));
        }
    }
}

#[cfg(test)]
mod tests {
    use wfhost_store::{Append, Lease};

    use super::*;

    fn batch_of(last_commits: usize, others: usize) -> Vec<(Change, Done)> {
        let job = |number| {
            let mut append = Append::new("run", Lease::FIRST, 0);
            append.release = number < last_commits;
            (Change::Append(append), Box::new(drop) as Done)
        };
        (0..last_commits + others).map(job).collect()
    }

    #[test]
    fn only_a_few_last_commits_among_many_runs_wait_for_more() {
        assert!(is_worth_gathering(&batch_of(2, 0), 64));
        assert!(!is_worth_gathering(&batch_of(2, 1), 64), "a step may be waiting");
        assert!(!is_worth_gathering(&batch_of(2, 0), 8), "the cores would go idle");
        assert!(!is_worth_gathering(&batch_of(32, 0), 64), "the fsync is well shared already");
    }
}
