//! Group commit: one thread writes for all runs, and whatever arrives during an fsync shares the next.

use std::sync::{Arc, mpsc};

use wfhost_store::{Change, Store, StoreError};

use crate::{Error, Result};

type Done = Box<dyn FnOnce(Result<(), StoreError>) + Send>;

pub(crate) struct Writer(mpsc::Sender<(Change, Done)>);

impl Writer {
    pub fn start(store: Arc<dyn Store>) -> Result<Self> {
        let (sender, jobs) = mpsc::channel::<(Change, Done)>();
        // The store closes with its runtime, not whenever this thread gets round to ending.
        let store = Arc::downgrade(&store);
        let write = move || {
            while let Ok(first) = jobs.recv() {
                let (changes, waiting): (Vec<_>, Vec<_>) = std::iter::once(first).chain(jobs.try_iter()).unzip();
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
