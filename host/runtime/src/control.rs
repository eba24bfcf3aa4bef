//! Starts runs, takes them up again, and brings requests to their owners.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use wfhost_engine::{self as engine, Caller, Engine, Start};
use wfhost_store::{Lease, RunInfo, StoreError};

use crate::drive::{self, Driver, Live, Purpose, Stored};
use crate::{Answer, Error, Report, Result, RunStatus, Runtime, Value, Workflow, now};

/// How often to look at a run that another process has.
const LOOK_AGAIN: Duration = Duration::from_millis(5);

#[derive(Clone, Debug, Default)]
#[must_use]
pub struct RunOptions {
    id: Option<String>,
    inputs: Option<Result<Value, String>>,
}

impl RunOptions {
    /// If a run with this id exists, it is carried on and no new one starts.
    pub fn id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Anything that serializes to a map of names to values.
    pub fn inputs(mut self, inputs: impl Serialize) -> Self {
        self.inputs = Some(Value::of(&inputs).map_err(|error| error.to_string()));
        self
    }
}

/// Something to ask of a run.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request(engine::Request);

impl Request {
    pub fn signal(name: &str, payload: impl Serialize) -> Result<Self> {
        let payload =
            Value::of(&payload).map_err(|error| Error::Invalid(format!("the signal is not JSON: {error}")))?;
        payload.check().map_err(|problem| Error::Invalid(format!("the signal {problem}")))?;
        Ok(Self(engine::Request::Signal { name: name.into(), payload, key: None, queue: true }))
    }

    /// Makes a signal count only once, however often it is sent.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        if let engine::Request::Signal { key: slot, .. } = &mut self.0 {
            *slot = Some(key.into());
        }
        self
    }

    /// Has a signal refused, and not queued, if no step waits for it.
    pub fn no_queue(mut self) -> Self {
        if let engine::Request::Signal { queue, .. } = &mut self.0 {
            *queue = false;
        }
        self
    }

    /// Starts no new attempts, in the whole run or at and under one step.
    pub fn pause(step: Option<&str>) -> Self {
        Self(engine::Request::Pause { step: step.map(str::to_owned) })
    }

    pub fn unpause() -> Self {
        Self(engine::Request::Unpause)
    }

    pub fn cancel() -> Self {
        Self(engine::Request::Cancel { force: false })
    }

    /// Also stops the rollback, and `always` and `defer` steps.
    pub fn force_cancel() -> Self {
        Self(engine::Request::Cancel { force: true })
    }

    /// Runs again what failed; with `from`, also that step and all after it.
    pub fn retry(from: Option<&str>) -> Self {
        Self(engine::Request::Retry { from: from.map(str::to_owned), latest: false })
    }

    /// Makes a retry use today's manifest and plugins.
    pub fn latest(mut self) -> Self {
        if let engine::Request::Retry { latest, .. } = &mut self.0 {
            *latest = true;
        }
        self
    }

    /// Returns to a step, or to the last wait that was passed.
    pub fn rewind(to: Option<&str>) -> Self {
        Self(engine::Request::Rewind { to: to.map(str::to_owned) })
    }
}

/// What came of a request. It is on disk.
#[non_exhaustive]
pub struct Answered {
    pub answer: Answer,
    pub run: Run,
}

/// A run. It goes on whether or not this is kept.
#[derive(Clone)]
pub struct Run {
    runtime: Runtime,
    id: String,
    live: Option<Live>,
}

impl Run {
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether this runtime has taken the run up, and not some other process.
    pub fn is_here(&self) -> bool {
        self.live.is_some()
    }

    /// Waits until the run has ended, been suspended, or been interrupted by [`Runtime::shut_down`].
    /// If another process has it and dies, this one takes over.
    pub async fn finish(mut self) -> Result<Report> {
        loop {
            if let Some(live) = self.live {
                return live.outcome().await;
            }
            let info = self.runtime.info(&self.id).await?;
            let is_resting = info.is_owned
                && info.standing.status == RunStatus::Suspended.name()
                && self.runtime.0.settings.linger.is_some();
            if info.standing.has_ended || is_resting {
                return self.runtime.report(&self.id).await;
            }
            self.live = self.runtime.take_up(&info, None).await?;
            if self.live.is_none() {
                tokio::time::sleep(4 * LOOK_AGAIN).await;
            }
        }
    }
}

impl Runtime {
    /// Checks the inputs, records the run, and sets it going.
    pub async fn start(&self, workflow: &Workflow, options: RunOptions) -> Result<Run> {
        if let Some(id) = &options.id {
            check_id(id)?;
            match self.resume(id).await {
                Err(Error::NoSuchRun(_)) => {}
                known => return known,
            }
        }
        let given = options
            .inputs
            .transpose()
            .map_err(|why| Error::Invalid(format!("the inputs are not JSON: {why}")))?
            .unwrap_or_default();
        let main = workflow.plan().main();
        let inputs = main.resolve_inputs(&given).map_err(|problems| Error::Invalid(problems.join("\n")))?;
        let has_folders = workflow
            .plan()
            .calls()
            .any(|(_, call)| call.grants.folders.iter().any(|folder| folder.host.literal().is_none()));
        let folder = std::env::current_dir().ok().and_then(|folder| folder.to_str().map(str::to_owned));
        let caller = folder.filter(|_| has_folders).map(|folder| Caller { folder, gave: given });
        let nonce = random_hex()?;
        let id = options.id.map_or_else(|| random_hex().map(|hex| hex[..12].to_owned()), Ok)?;
        self.create(workflow.clone(), Start { id, workflow: main.name.clone(), inputs, nonce, depth: 0, caller }).await
    }

    /// Boxed, since a run that it starts may start others.
    pub(crate) fn create(&self, workflow: Workflow, start: Start) -> futures::future::BoxFuture<'_, Result<Run>> {
        Box::pin(async move {
            let id = start.id.clone();
            match Driver::create(self, workflow, start).await {
                Ok(driver) => Ok(self.handle(&id, Some(driver.spawn()))),
                Err(Error::Store(StoreError::Exists)) => self.resume(&id).await,
                Err(error) => Err(error),
            }
        })
    }

    /// Carries a run on, unless it has ended or a live process has it.
    pub async fn resume(&self, id: &str) -> Result<Run> {
        let info = self.info(id).await?;
        let live = if info.standing.has_ended { None } else { self.take_up(&info, None).await? };
        Ok(self.handle(id, live))
    }

    /// Brings a request to the run's owner; if there is none, this runtime becomes it.
    pub async fn request(&self, id: &str, Request(request): Request) -> Result<Answered> {
        let stored = Stored { at: now(), request };
        let answered = |answer, live| Ok(Answered { answer, run: self.handle(id, live) });
        let (mut ticket, mut taken) = (None, None::<Live>);
        loop {
            let info = self.info(id).await?;
            if let Some(number) = ticket {
                if let Some(answer) = self.0.with_store(move |store| Ok(store.answer(number)?)).await? {
                    return answered(serde_json::from_slice(&answer).map_err(Error::damaged)?, taken);
                }
                taken.iter().try_for_each(Live::fault)?;
                taken = self.take_up(&info, None).await?.or(taken);
            } else if let Some(live) = self.live(id) {
                if let Some(answer) = live.ask(stored.clone()).await {
                    return answered(answer, Some(live));
                }
                live.fault()?;
            } else if info.is_owned && matches!(stored.request, engine::Request::Retry { latest: true, .. }) {
                return answered(Answer::Refused("another process is carrying the run on".into()), None);
            } else if info.is_owned {
                let (run, bytes) = (id.to_owned(), drive::encode(&stored));
                ticket = Some(self.0.with_store(move |store| Ok(store.ask(&run, &bytes)?)).await?);
            } else if let Some(mut driver) = self.claim(&info, Some(&stored.request)).await? {
                let answer = driver.ask_first(stored);
                let live = driver.spawn();
                return match answer.await {
                    Ok(answer) => answered(answer, Some(live)),
                    Err(_) => {
                        live.outcome().await.and(Err(Error::Host("the run was stopped before it could answer".into())))
                    }
                };
            }
            tokio::time::sleep(LOOK_AGAIN).await;
        }
    }

    /// Stops all guests and lets go of all runs, which can be resumed.
    pub async fn shut_down(&self) {
        while *self.0.going.borrow() > 0 {
            crate::locked(&self.0.live).values().for_each(Live::stop);
            let _ = tokio::time::timeout(4 * LOOK_AGAIN, self.idle()).await;
        }
    }

    /// Waits until this runtime carries no run on, detached children included.
    pub async fn idle(&self) {
        let _ = self.0.going.subscribe().wait_for(|&going| going == 0).await;
    }

    fn handle(&self, id: &str, live: Option<Live>) -> Run {
        Run { runtime: self.clone(), id: id.to_owned(), live }
    }

    fn live(&self, id: &str) -> Option<Live> {
        crate::locked(&self.0.live).get(id).cloned()
    }

    async fn take_up(&self, info: &RunInfo, request: Option<&engine::Request>) -> Result<Option<Live>> {
        if info.is_owned {
            return Ok(self.live(&info.id));
        }
        Ok(self.claim(info, request).await?.map(Driver::spawn))
    }

    async fn claim(&self, info: &RunInfo, request: Option<&engine::Request>) -> Result<Option<Driver>> {
        let id = info.id.clone();
        let Some(lease) = self.0.with_store(move |store| Ok(store.claim(&id)?)).await? else { return Ok(None) };
        let driver = self.driver(&info.id, lease, request).await;
        if driver.is_err() {
            self.0.release(&info.id, lease).await?;
        }
        driver.map(Some)
    }

    async fn driver(&self, id: &str, lease: Lease, request: Option<&engine::Request>) -> Result<Driver> {
        let info = self.info(id).await?;
        let (mut workflow, folded) = tokio::try_join!(self.restore(&info.bundle), self.fold(&info))?;
        let purpose = match (request, folded.run.has_ended()) {
            (Some(engine::Request::Retry { latest: true, .. }), true) => Purpose::RetryLatest,
            (Some(engine::Request::Retry { .. } | engine::Request::Rewind { .. }) | None, _) => Purpose::CarryOn,
            (Some(engine::Request::Pause { .. }), _) | (_, true) => Purpose::AnswerOnly,
            (Some(engine::Request::Cancel { .. }), _) => Purpose::Cancel,
            _ => Purpose::CarryOn,
        };
        if purpose == Purpose::RetryLatest {
            workflow = self.reload(&workflow).await?;
        }
        let (engine, journal) = (
            Engine::resume(Arc::clone(workflow.plan()), folded.run),
            drive::Journal::new(id, lease, info.version, folded.since_snapshot),
        );
        Driver::resume(self, workflow, engine, journal, purpose).await
    }
}

fn check_id(id: &str) -> Result<()> {
    let is_fit = (1..=200).contains(&id.len())
        && !id.starts_with('-')
        && !id.contains(|c: char| c.is_control() || c.is_whitespace());
    if is_fit {
        Ok(())
    } else {
        Err(Error::Invalid("a run's id is 1 to 200 bytes, has no spaces, and does not begin with `-`".into()))
    }
}

fn random_hex() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| Error::Host(format!("no randomness is to be had: {error}")))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
