//! Starts runs, waits for them, and stops them.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::sync::Notify;
use wfhost_engine::{Caller, Start};
use wfhost_store::{RunInfo, StoreError};

use crate::drive::{Creation, Driver, Live};
use crate::take_up::Errand;
use crate::{Error, Report, Result, RunStatus, Runtime, Value, Workflow, locked};

/// Paces the looks at a run that another process has: often at first, and less so as the wait goes on.
#[derive(Default)]
pub(crate) struct Patience(u64);

impl Patience {
    pub async fn pause(&mut self) {
        self.0 += 1 + self.0 / 25;
        tokio::time::sleep(Duration::from_millis((4 + self.0).min(1000))).await;
    }
}

/// Hears when this process lets go of a run, so that the store need seldom be asked.
struct Awaiting<'a>(&'a Runtime, &'a str, Arc<Notify>);

impl<'a> Awaiting<'a> {
    fn new(runtime: &'a Runtime, id: &'a str) -> Self {
        Self(runtime, id, locked(&runtime.0.awaited).entry(id.to_owned()).or_default().clone())
    }
}

impl Drop for Awaiting<'_> {
    fn drop(&mut self) {
        let mut awaited = locked(&self.0.0.awaited);
        drop(std::mem::take(&mut self.2));
        if awaited.get(self.1).is_some_and(|waiters| Arc::strong_count(waiters) == 1) {
            awaited.remove(self.1);
        }
    }
}

#[derive(Clone, Debug, Default)]
#[must_use]
pub struct RunOptions {
    id: Option<String>,
    inputs: Option<Result<Value, String>>,
    is_detached: bool,
    is_remote: bool,
    is_awaited: bool,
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

    /// Only queues the run, for a worker on the same store to take up.
    pub fn detach(self) -> Self {
        Self { is_detached: true, ..self }
    }

    /// The caller is in another process: this one's folder means nothing to it, and a run that exists is left alone.
    #[doc(hidden)]
    pub fn remote(self) -> Self {
        Self { is_remote: true, ..self }
    }

    /// No one is told of the run before [`Run::ended`] has returned, so it need not be on disk when it starts.
    #[doc(hidden)]
    pub fn awaited(self) -> Self {
        Self { is_awaited: true, ..self }
    }
}

/// A run. It goes on whether or not this is kept.
#[derive(Clone)]
pub struct Run {
    runtime: Runtime,
    id: String,
    live: Option<Live>,
    is_new: bool,
}

impl Run {
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether [`Runtime::start`] made the run, and did not find one with its id.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// Whether this runtime has taken the run up, and not some other process.
    pub fn is_here(&self) -> bool {
        self.live.is_some()
    }

    /// Waits until the run has ended, been suspended, or been interrupted by [`Runtime::shut_down`].
    /// If another process has it and dies, this one takes over. So it does with a run that is queued: see [`Run::ended`].
    pub async fn finish(mut self) -> Result<Report> {
        let mut patience = Patience::default();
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
            self.live = self.runtime.take_up(&info).await?;
            if self.live.is_none() {
                patience.pause().await;
            }
        }
    }

    /// Waits until the run has ended, whichever process carries it on. It never takes the run over.
    pub async fn ended(self) -> Result<Report> {
        let (Self { runtime, id, mut live, .. }, mut patience) = (self, Patience::default());
        loop {
            let outcome = match live.take().or_else(|| runtime.live(&id)) {
                Some(live) => live.outcome().await.map(Some),
                None => Ok(None),
            };
            let fault = match outcome {
                Ok(Some(report)) if report.status.has_ended() => return Ok(report),
                outcome => outcome.err(),
            };
            let awaiting = Awaiting::new(&runtime, &id);
            let let_go = awaiting.2.notified();
            if runtime.status(&id).await.map_err(|unknown| fault.unwrap_or(unknown))?.has_ended() {
                return runtime.report(&id).await;
            }
            tokio::select!(() = let_go => (), () = patience.pause() => ());
        }
    }
}

impl Runtime {
    /// Checks the inputs, records the run, and sets it going.
    pub async fn start(&self, workflow: &Workflow, options: RunOptions) -> Result<Run> {
        options.id.iter().try_for_each(|id| check_id(id))?;
        let how = match options {
            RunOptions { is_detached: true, .. } => Creation::Queued,
            RunOptions { is_awaited: true, id: None, .. } => Creation::AheadOfDisk,
            _ => Creation::Going,
        };
        let created = async {
            // Checking such grants makes their folders, which the inputs of a repeated start must not.
            if let Some(id) = options.id.as_ref().filter(|_| !workflow.plan().grant_sources.is_empty())
                && self.info(id).await.is_ok()
            {
                return Err(StoreError::Exists.into());
            }
            self.create(workflow.clone(), options.start_of(workflow)?, how).await
        };
        match (created.await, &options.id) {
            // The run that has the id stands, even if these inputs would not have done.
            (Err(error @ (Error::Store(StoreError::Exists) | Error::Invalid(_) | Error::Manifest(_))), Some(id)) => {
                let is_left_alone = options.is_detached || options.is_remote;
                match if is_left_alone { self.get(id).await } else { self.resume(id).await } {
                    Err(Error::NoSuchRun(_)) => Err(error),
                    known => known,
                }
            }
            (result, _) => result,
        }
    }

    /// Boxed, since a run that it starts may start others.
    pub(crate) fn create(
        &self,
        workflow: Workflow,
        start: Start,
        how: Creation,
    ) -> futures::future::BoxFuture<'_, Result<Run>> {
        let runtime = self.clone();
        Box::pin(self.to_the_end(async move {
            let id = start.id.clone();
            let live = Driver::create(&runtime, workflow, start, how).await?.map(Driver::spawn);
            Ok(Run { runtime, id, live, is_new: true })
        }))
    }

    /// A run that exists, left as it is.
    pub async fn get(&self, id: &str) -> Result<Run> {
        self.info(id).await.map(|_| self.handle(id, self.live(id)))
    }

    /// Carries a run on, unless it has ended or a live process has it.
    pub async fn resume(&self, id: &str) -> Result<Run> {
        let info = self.info(id).await?;
        let live = if info.standing.has_ended { None } else { self.take_up(&info).await? };
        Ok(self.handle(id, live))
    }

    /// Stops all guests and lets go of all runs, which can be resumed.
    pub async fn shut_down(&self) {
        while self.runs_going() > 0 {
            self.0.stopping.notify_waiters();
            locked(&self.0.live).values().for_each(Live::stop);
            let _ = tokio::time::timeout(Duration::from_millis(20), self.idle()).await;
        }
    }

    /// Waits until this runtime carries no run on, detached children included.
    pub async fn idle(&self) {
        let _ = self.0.going.subscribe().wait_for(|&going| going == 0).await;
    }

    /// How many runs this runtime is carrying on, or is about to.
    pub fn runs_going(&self) -> usize {
        *self.0.going.borrow()
    }

    pub(crate) fn handle(&self, id: &str, live: Option<Live>) -> Run {
        Run { runtime: self.clone(), id: id.to_owned(), live, is_new: false }
    }

    pub(crate) fn live(&self, id: &str) -> Option<Live> {
        locked(&self.0.live).get(id).cloned()
    }

    async fn take_up(&self, info: &RunInfo) -> Result<Option<Live>> {
        if info.is_owned {
            return Ok(self.live(&info.id));
        }
        Ok(self.claim(&info.id, Errand::default()).await?.map(|(live, _)| live))
    }
}

impl RunOptions {
    /// Checks the inputs, and makes all that a run begins with.
    #[doc(hidden)]
    pub fn start_of(&self, workflow: &Workflow) -> Result<Start> {
        self.id.iter().try_for_each(|id| check_id(id))?;
        let not_json = |why| Error::Invalid(format!("the inputs are not JSON: {why}"));
        let given = self.inputs.clone().transpose().map_err(not_json)?.unwrap_or_default();
        let main = workflow.plan().main();
        let inputs = main.resolve_inputs(&given).map_err(|problems| Error::Invalid(problems.join("\n")))?;
        let has_folders = || {
            let mut folders = workflow.plan().calls().flat_map(|(_, call)| &call.grants.folders);
            folders.any(|folder| folder.host.literal().is_none())
        };
        let folder =
            (!self.is_remote && has_folders()).then(|| std::env::current_dir().ok()?.to_str().map(str::to_owned));
        let caller = folder.flatten().map(|folder| Caller { folder, gave: given });
        let id = self.id.clone().map_or_else(|| random_hex().map(|hex| hex[..16].to_owned()), Ok)?;
        Ok(Start { id, workflow: main.name.clone(), inputs, nonce: random_hex()?, depth: 0, caller })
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
