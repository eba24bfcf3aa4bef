//! What can be asked of a run, and how it gets to the run's owner.

use serde::Serialize;
use wfhost_engine as engine;

use crate::control::Patience;
use crate::drive::{self, Live, Stored};
use crate::take_up::Errand;
use crate::{Answer, Error, Result, Run, Runtime, Value, now};

/// Something to ask of a run.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request {
    what: engine::Request,
    is_detached: bool,
}

impl Request {
    fn new(what: engine::Request) -> Self {
        Self { what, is_detached: false }
    }

    #[doc(hidden)]
    pub fn into_inner(self) -> engine::Request {
        self.what
    }

    /// Only records the request. What follows from it is left to a worker.
    pub fn detach(self) -> Self {
        Self { is_detached: true, ..self }
    }

    pub fn signal(name: &str, payload: impl Serialize) -> Result<Self> {
        let payload =
            Value::of(&payload).map_err(|error| Error::Invalid(format!("the signal is not JSON: {error}")))?;
        payload.check().map_err(|problem| Error::Invalid(format!("the signal {problem}")))?;
        Ok(Self::new(engine::Request::Signal { name: name.into(), payload, key: None, queue: true }))
    }

    /// Makes a signal count only once, however often it is sent.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        if let engine::Request::Signal { key: slot, .. } = &mut self.what {
            *slot = Some(key.into());
        }
        self
    }

    /// Has a signal refused, and not queued, if no step waits for it.
    pub fn no_queue(mut self) -> Self {
        if let engine::Request::Signal { queue, .. } = &mut self.what {
            *queue = false;
        }
        self
    }

    /// Starts no new attempts, in the whole run or at and under one step.
    pub fn pause(step: Option<&str>) -> Self {
        Self::new(engine::Request::Pause { step: step.map(str::to_owned) })
    }

    pub fn unpause() -> Self {
        Self::new(engine::Request::Unpause)
    }

    pub fn cancel() -> Self {
        Self::new(engine::Request::Cancel { force: false })
    }

    /// Also stops the rollback, and `always` and `defer` steps.
    pub fn force_cancel() -> Self {
        Self::new(engine::Request::Cancel { force: true })
    }

    /// Runs again what failed; with `from`, also that step and all after it.
    pub fn retry(from: Option<&str>) -> Self {
        Self::new(engine::Request::Retry { from: from.map(str::to_owned), latest: false })
    }

    /// Makes a retry use today's manifest and plugins.
    pub fn latest(mut self) -> Self {
        if let engine::Request::Retry { latest, .. } = &mut self.what {
            *latest = true;
        }
        self
    }

    /// Returns to a step, or to the last wait that was passed.
    pub fn rewind(to: Option<&str>) -> Self {
        Self::new(engine::Request::Rewind { to: to.map(str::to_owned) })
    }
}

/// What came of a request. It is on disk.
#[non_exhaustive]
pub struct Answered {
    pub answer: Answer,
    pub run: Run,
}

impl Runtime {
    /// Brings a request to the run's owner; if there is none, this runtime becomes it.
    pub async fn request(&self, id: &str, Request { what, is_detached }: Request) -> Result<Answered> {
        let stored = Stored { at: now(), request: what };
        let answered = |answer, live| Ok(Answered { answer, run: self.handle(id, live) });
        let errand = |request| Errand { request, is_detached, ..Errand::default() };
        let (mut ticket, mut taken, mut patience) = (None, None::<Live>, Patience::default());
        loop {
            if let Some(live) = self.live(id).filter(|_| ticket.is_none()) {
                if let Some(answer) = live.ask(stored.clone()).await {
                    return answered(answer, Some(live));
                }
                // It is being let go of, and perhaps for a fault.
                live.let_go().await?;
                continue;
            }
            let info = self.info(id).await?;
            if let Some(number) = ticket {
                if let Some(answer) = self.0.with_store(move |store| Ok(store.answer(number)?)).await? {
                    return answered(serde_json::from_slice(&answer).map_err(Error::damaged)?, taken.or(self.live(id)));
                }
                taken.iter().try_for_each(Live::fault)?;
                if !info.is_owned {
                    // The request is in the store by now, so it gets its answer even if the run cannot go on here.
                    let claimed = match self.claim(id, errand(None)).await {
                        Err(Error::Invalid(_) | Error::Manifest(_)) => {
                            self.claim(id, Errand { is_detached: true, ..Errand::default() }).await
                        }
                        claimed => claimed,
                    };
                    taken = claimed?.map(|(live, _)| live).or(taken);
                }
            } else if info.is_owned && matches!(stored.request, engine::Request::Retry { latest: true, .. }) {
                return answered(Answer::Refused("another process is carrying the run on".into()), None);
            } else if info.is_owned {
                let (run, bytes) = (id.to_owned(), drive::encode(&stored));
                ticket = Some(self.0.with_store(move |store| Ok(store.ask(&run, &bytes)?)).await?);
            } else if let Some((live, Some(answer))) = self.claim(id, errand(Some(stored.clone()))).await? {
                return match answer.await {
                    Ok(answer) => answered(answer, Some(live)),
                    Err(_) => live.let_go().await.and(Err(Error::Stopping)),
                };
            }
            patience.pause().await;
        }
    }
}
