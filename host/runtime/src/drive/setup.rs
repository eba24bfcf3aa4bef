//! A driver's beginning and end.

use std::panic::AssertUnwindSafe;

use futures::FutureExt;
use tokio::sync::{mpsc, oneshot, watch};
use wfhost_engine::{Engine, Start};
use wfhost_store::{Change, Lease, Standing};

use super::{Driver, Journal, Live, Message, Stored, live};
use crate::call::Context;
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

impl Driver {
    fn new(runtime: &Runtime, engine: Engine, journal: Journal, recorded: Standing) -> Self {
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
            last_asked: 0,
            recorded,
            is_stopping: false,
            is_busy: false,
        }
    }

    async fn prepare(&mut self, workflow: Workflow, purpose: Purpose) -> Result<()> {
        let context = Context::new(&self.runtime, workflow, &self.engine.run().start, self.sender.clone()).await?;
        if purpose != Purpose::Cancel {
            context.check_means()?;
        }
        self.context = Some(context.into());
        Ok(())
    }

    fn announce(&self, is_new: bool) {
        self.runtime.0.settings.tell(Event::TakenUp {
            run: self.id(),
            workflow: &self.engine.run().start.workflow,
            is_new,
        });
    }

    /// Records a new run, once it is sure that all it needs is there.
    pub async fn create(runtime: &Runtime, workflow: Workflow, start: Start) -> Result<Self> {
        let mut journal = Journal::new(&start.id, Lease::FIRST, 0, Default::default());
        let (engine, began) = Engine::start(workflow.plan().clone(), start, now());
        journal.record(&began);
        journal.set_files(runtime.files_of(&workflow).await?);
        let mut driver = Self::new(
            runtime,
            engine,
            journal,
            Standing { status: RunStatus::Running.name().into(), ..Standing::default() },
        );
        driver.prepare(workflow, Purpose::CarryOn).await?;
        driver.context.iter().try_for_each(|context| context.check_grants(driver.engine.run()))?;
        let append = driver.journal.take(&mut driver.engine, driver.recorded.clone(), false);
        runtime.0.writer.commit(Change::Append(append)).await?;
        driver.journal.committed();
        driver.announce(true);
        Ok(driver)
    }

    pub async fn resume(
        runtime: &Runtime,
        workflow: Workflow,
        engine: Engine,
        journal: Journal,
        purpose: Purpose,
    ) -> Result<Self> {
        let recorded = runtime.info(&engine.run().start.id).await?.standing;
        let mut driver = Self::new(runtime, engine, journal, recorded);
        if purpose == Purpose::RetryLatest {
            driver.latest_files = Some(runtime.files_of(&workflow).await?);
        }
        if purpose != Purpose::AnswerOnly {
            driver.prepare(workflow, purpose).await?;
            // Before the clock is looked at: a signal that came in time beats a timer that is due by now.
            for asked in runtime
                .0
                .with_store(|store| Ok(store.requests()?))
                .await?
                .into_iter()
                .filter(|asked| asked.run == driver.id())
            {
                let _ = driver.sender.send(Message::Asked(asked));
            }
            driver.announce(false);
        }
        Ok(driver)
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
        shared.going.send_modify(|going| *going += 1);
        shared.inbox.get_or_init(|| {
            _ = tokio::spawn(live::watch_inbox(std::sync::Arc::downgrade(&shared), shared.going.subscribe()))
        });
        tokio::spawn(async move {
            let bug =
                |_| Err(Error::Host("wfhost met a bug of its own; the run is kept as it was last recorded".into()));
            let outcome = AssertUnwindSafe(self.see_through()).catch_unwind().await.unwrap_or_else(bug);
            if outcome.is_err() {
                self.stop_calls(false).await;
                let _ = self.release().await;
            }
            // The run may have been taken up again already.
            let mut live = locked(&shared.live);
            if live.get(self.id()).is_some_and(|live| live.messages.same_channel(&self.sender)) {
                live.remove(self.id());
            }
            drop((live, self.context.take(), self.runtime));
            let going = shared.going.clone();
            drop(shared);
            sender.send_replace(Some(outcome));
            going.send_modify(|going| *going -= 1);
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
