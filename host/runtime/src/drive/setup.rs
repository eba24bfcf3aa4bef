//! A driver's beginning and end.

use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

use futures::FutureExt;
use tokio::sync::{mpsc, oneshot, watch};
use wfhost_engine::{Engine, Start};
use wfhost_store::{Change, Claim, Lease, Standing, StoreError};

use super::{Driver, Journal, Live, Message, Stored};
use crate::call::Context;
use crate::events::trace_of;
use crate::take_up::Going;
use crate::{Answer, Error, Event, Report, Result, RunStatus, Runtime, Workflow, locked, now};

/// Why a run is taken up.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    CarryOn,
    /// With today's files.
    RetryLatest,
    /// It must be possible even if a secret or a native activity is gone.
    Cancel,
    /// To record or refuse a request, and start nothing.
    AnswerOnly,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Creation {
    Going,
    /// Its beginning goes with its first commit, which for a short run without effects is the only one.
    AheadOfDisk,
    Queued,
}

impl Driver {
    pub fn new(runtime: &Runtime, engine: Engine, journal: Journal, recorded: Standing) -> Self {
        let (sender, messages) = mpsc::unbounded_channel();
        Self {
            runtime: runtime.clone(),
            engine,
            journal,
            context: None,
            latest_files: None,
            sender,
            messages,
            commit: None,
            gated: Vec::new(),
            aborts: Default::default(),
            emits: Default::default(),
            heard: Default::default(),
            hands_over: false,
            has_answered: false,
            probation: None,
            recorded,
            is_stopping: false,
            is_busy: false,
        }
    }

    async fn prepare(&mut self, workflow: Workflow, purpose: Purpose) -> Result<()> {
        let mut context = Context::new(&self.runtime, workflow, &self.engine.run().start, self.sender.clone()).await?;
        context.trace = self.trace();
        if purpose != Purpose::Cancel {
            context.check_means()?;
        }
        self.context = Some(context.into());
        Ok(())
    }

    fn trace(&self) -> u128 {
        trace_of(&self.engine.run().start.nonce, self.engine.run().endings)
    }

    fn announce(&self, is_new: bool) {
        self.runtime.0.settings.tell(Event::TakenUp {
            run: self.id(),
            workflow: &self.engine.run().start.workflow,
            is_new,
        });
    }

    /// Records a new run, once it is sure that all it needs is there. For one that is queued, that is the worker's to see to.
    pub async fn create(runtime: &Runtime, workflow: Workflow, start: Start, how: Creation) -> Result<Option<Self>> {
        let is_queued = how == Creation::Queued;
        let mut journal = Journal::new(&start.id, Lease::FIRST, 0, Default::default());
        let (engine, began) = Engine::start(workflow.plan().clone(), start, now());
        journal.record(&began);
        let status = if is_queued { RunStatus::Queued } else { RunStatus::Running };
        let standing = super::standing_of(status);
        let mut driver = Self::new(runtime, engine, journal, standing.clone());
        if !is_queued {
            driver.prepare(workflow.clone(), Purpose::CarryOn).await?;
            driver.context.iter().try_for_each(|context| context.check_grants(driver.engine.run()))?;
        }
        let was_stored_just_now = locked(&workflow.0.stored).is_some_and(|at| at.elapsed() < Duration::from_secs(1));
        if how == Creation::AheadOfDisk && was_stored_just_now {
            driver.journal.set_files(workflow.bundle_alone()?);
            driver.announce(true);
            return Ok(Some(driver));
        }
        let mut append = driver.journal.take(&mut driver.engine, standing, is_queued);
        // Most runs are of files that the store has, so it is asked which it lacks only once it has refused.
        append.files = Some(workflow.bundle_alone()?);
        match runtime.0.writer.commit(Change::Append(append.clone())).await {
            Err(Error::Store(StoreError::MissingFile)) => {
                append.files = Some(runtime.files_of(&workflow).await?);
                runtime.0.writer.commit(Change::Append(append)).await?;
            }
            result => result?,
        }
        driver.journal.committed();
        *locked(&workflow.0.stored) = Some(Instant::now());
        Ok((!is_queued).then_some(driver).inspect(|driver| driver.announce(true)))
    }

    pub async fn resume(
        mut self,
        workflow: Workflow,
        claim: &Claim,
        purpose: Purpose,
        hands_over: bool,
    ) -> Result<Self> {
        if purpose == Purpose::RetryLatest {
            self.latest_files = Some(self.runtime.files_of(&workflow).await?);
        }
        if purpose == Purpose::AnswerOnly {
            return Ok(self);
        }
        // Before the clock is looked at: a signal that came in time beats a timer that is due by now.
        if claim.is_asked {
            let all = self.runtime.0.with_store(|store| Ok(store.requests()?)).await?;
            for asked in all.into_iter().filter(|asked| asked.run == self.id()) {
                let _ = self.sender.send(Message::Asked(asked));
            }
        }
        self.hands_over = hands_over;
        if !hands_over {
            self.prepare(workflow, purpose).await?;
            self.announce(claim.run.version == 1 && self.recorded.status == RunStatus::Queued.name());
            // That it has left the queue is not worth a commit of its own.
            if self.recorded.status == RunStatus::Queued.name() {
                self.recorded.status = RunStatus::Running.name().into();
            }
        }
        Ok(self)
    }

    /// Has the request answered before the run goes on.
    pub fn ask_first(&mut self, request: Stored) -> oneshot::Receiver<Answer> {
        let (sender, answer) = oneshot::channel();
        let _ = self.sender.send(Message::Ask(request, sender));
        answer
    }

    pub fn spawn(mut self) -> Live {
        let (sender, outcome) = watch::channel(None);
        let (live, shared) = (Live { messages: self.sender.clone(), outcome }, self.runtime.0.clone());
        locked(&shared.live).insert(self.id().to_owned(), live.clone());
        let (going, trace, _) = (Going::new(&self.runtime), self.trace(), self.runtime.news());
        let ended_at = self.engine.run().has_ended().then_some(self.engine.run().version);
        tokio::spawn(async move {
            let bug =
                |_| Err(Error::Host("wfhost met a bug of its own; the run is kept as it was last recorded".into()));
            let outcome = AssertUnwindSafe(self.see_through()).catch_unwind().await.unwrap_or_else(bug);
            if outcome.is_err() {
                self.stop_calls(false).await;
                let _ = self.release().await;
            }
            if ended_at != Some(self.engine.run().version) {
                let Start { id: run, workflow, .. } = &self.engine.run().start;
                shared.settings.tell(Event::LetGo { run, workflow, trace, outcome: outcome.as_ref() });
            }
            locked(&shared.awaited).get(self.id()).into_iter().for_each(|waiters| waiters.notify_waiters());
            // The run may have been taken up again already.
            let mut live = locked(&shared.live);
            if live.get(self.id()).is_some_and(|live| live.messages.same_channel(&self.sender)) {
                live.remove(self.id());
            }
            drop((live, self.context.take(), self.runtime));
            drop(shared);
            sender.send_replace(Some(outcome));
            drop(going);
            // Freeing a large run would hold up every other on this thread.
            if self.engine.run().nodes().len() > 5000 {
                tokio::task::spawn_blocking(move || drop(self.engine));
            }
        });
        live
    }

    async fn see_through(&mut self) -> Result<Report> {
        // What was asked while no one had the run comes before anything else.
        while let Ok(message) = self.messages.try_recv() {
            self.take(message)?;
        }
        let status = self.drive().await?;
        self.stop_calls(true).await;
        self.leave().await?;
        Ok(self.engine.run().report(self.engine.plan(), status))
    }
}
