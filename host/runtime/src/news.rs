//! Hears from the store what other processes have done, and passes it on to the runs that this one has.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use wfhost_store::StoreError;

use crate::drive::Message;
use crate::{Error, Runtime, Shared, locked};

#[derive(Clone)]
pub(crate) struct News {
    pub due: Arc<Notify>,
    /// How often to look without having been told.
    pub interval: Duration,
}

impl Runtime {
    /// Listening begins the first time that this is called.
    pub(crate) fn news(&self) -> News {
        let listen = || {
            let (due, asked) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
            let (to_worker, to_inbox, live) = (due.clone(), asked.clone(), Arc::downgrade(&self.0.live));
            let interval = self.0.store.listen(Box::new(move |news| match news {
                wfhost_store::News::Due => to_worker.notify_one(),
                wfhost_store::News::LeasesLost => {
                    let lost =
                        StoreError::Fault("the lease on the run has expired, so another process may have it".into());
                    let stop = |run: &crate::drive::Live| run.send(Message::Fault(Error::Store(lost.clone())));
                    live.upgrade().iter().for_each(|live| locked(live).values().for_each(stop));
                }
                _ => to_inbox.notify_one(),
            }));
            tokio::spawn(watch_inbox(Arc::downgrade(&self.0), self.0.going.subscribe(), asked, interval));
            News { due, interval }
        };
        self.0.news.get_or_init(listen).clone()
    }
}

async fn watch_inbox(shared: Weak<Shared>, mut going: watch::Receiver<usize>, asked: Arc<Notify>, interval: Duration) {
    while going.wait_for(|&going| going > 0).await.is_ok() {
        let _ = tokio::time::timeout(interval, asked.notified()).await;
        let Some(shared) = shared.upgrade() else { return };
        // A store that cannot be read will fail the next commit, which is where that is dealt with.
        let requests = async || shared.with_store(|store| Ok(store.requests()?)).await.unwrap_or_default();
        if requests().await.is_empty() {
            continue;
        }
        // Read anew for the drivers that there are now. One that came after the read may follow one that has answered.
        let live = locked(&shared.live).clone();
        for asked in requests().await {
            live.get(&asked.run).into_iter().for_each(|live| live.send(Message::Asked(asked.clone())));
        }
    }
}
