//! Makes a driver for a run that no one has.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};
use wfhost_engine::{Engine, Request};
use wfhost_store::Claim;

use crate::drive::{Driver, Journal, Live, Purpose, Stored};
use crate::{Answer, Error, Result, Runtime};

/// What a run is taken up for.
#[derive(Default)]
pub(crate) struct Errand {
    /// To be answered before the run goes on.
    pub request: Option<Stored>,
    /// Nothing is to run here.
    pub is_detached: bool,
    /// To be held until the run has made progress.
    pub probation: Option<OwnedSemaphorePermit>,
}

type Taken = (Live, Option<oneshot::Receiver<Answer>>);

/// Counts as one run going, for as long as it is kept.
pub(crate) struct Going(watch::Sender<usize>);

impl Going {
    pub fn new(runtime: &Runtime) -> Self {
        runtime.0.going.send_modify(|going| *going += 1);
        Self(runtime.0.going.clone())
    }
}

impl Drop for Going {
    fn drop(&mut self) {
        self.0.send_modify(|going| *going -= 1);
    }
}

impl Runtime {
    /// Does `work` even if the caller stops waiting, which would otherwise leave a run owned with no one driving it.
    pub(crate) async fn to_the_end<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let going = Going::new(self);
        let task = tokio::spawn(async move { (work.await, drop(going)).0 });
        task.await.map_err(|error| Error::Host(error.to_string()))?
    }

    pub(crate) async fn claim(&self, id: &str, errand: Errand) -> Result<Option<Taken>> {
        let (runtime, id) = (self.clone(), id.to_owned());
        self.to_the_end(async move {
            let Some(claim) = runtime.0.with_store(move |store| Ok(store.claim(&id)?)).await? else { return Ok(None) };
            runtime.carry(claim, errand).await.map(Some)
        })
        .await
    }

    /// Sets a claimed run going, or releases it.
    pub(crate) async fn carry(&self, claim: Claim, errand: Errand) -> Result<Taken> {
        let driver = tokio::select! {
            driver = self.driver(&claim, &errand) => driver,
            () = self.0.stopping.notified() => Err(Error::Stopping),
        };
        match driver {
            Ok(mut driver) => {
                driver.probation = errand.probation;
                let answer = errand.request.map(|request| driver.ask_first(request));
                Ok((driver.spawn(), answer))
            }
            Err(error) => self.0.release(&claim.run.id, claim.lease).await.and(Err(error)),
        }
    }

    async fn driver(&self, claim: &Claim, errand: &Errand) -> Result<Driver> {
        let info = &claim.run;
        let (mut workflow, folded) = tokio::try_join!(self.restore(&info.bundle), self.fold(info))?;
        let purpose = match (errand.request.as_ref().map(|stored| &stored.request), folded.run.has_ended()) {
            (Some(Request::Retry { latest: true, .. }), true) => Purpose::RetryLatest,
            (Some(Request::Retry { .. } | Request::Rewind { .. }) | None, _) => Purpose::CarryOn,
            (Some(Request::Pause { .. }), _) | (_, true) => Purpose::AnswerOnly,
            (Some(Request::Cancel { .. }), _) => Purpose::Cancel,
            _ => Purpose::CarryOn,
        };
        if purpose == Purpose::RetryLatest {
            workflow = self.reload(&workflow).await?;
        }
        let engine = Engine::resume(Arc::clone(workflow.plan()), folded.run);
        let journal = Journal::new(&info.id, claim.lease, info.version, folded.since_snapshot);
        Driver::new(self, engine, journal, info.standing.clone())
            .resume(workflow, claim, purpose, errand.is_detached)
            .await
    }
}
