//! Carries one run on: feeds the engine, writes what it decides, and acts on it no sooner than the disk allows.

mod batch;
mod journal;
mod live;
mod setup;
mod writer;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use batch::Batch;
pub(crate) use journal::{Folded, Journal, decode, encode, fold, replay};
pub(crate) use live::{Live, Message, Stored};
pub(crate) use setup::{Creation, Purpose};
use tokio::sync::{Notify, OwnedSemaphorePermit, mpsc, oneshot};
use wfhost_engine::{Command, Engine, Input, NodeId, Outcome};
use wfhost_store::{Change, RunFiles, Standing};
pub(crate) use writer::Writer;

use crate::call::Context;
use crate::{Answer, Error, Event, Result, RunStatus, Runtime, StepError, now};

/// With no timer due this soon and nothing running, a run counts as suspended even while a process stays with it.
const USUAL_LINGER: Duration = Duration::from_secs(60);
/// How long the driver may keep its thread from other tasks.
const TURN: Duration = Duration::from_millis(2);

pub(crate) struct Driver {
    runtime: Runtime,
    engine: Engine,
    journal: Journal,
    /// Absent if the run is only to take a request, and not to go on.
    context: Option<Arc<Context>>,
    /// Today's files, which become the run's if its retry is accepted.
    latest_files: Option<RunFiles>,
    sender: mpsc::UnboundedSender<Message>,
    messages: mpsc::UnboundedReceiver<Message>,
    commit: Option<oneshot::Receiver<live::Committed>>,
    /// What waits for the journal to be on disk up to some version.
    gated: Vec<(u64, Gated)>,
    aborts: HashMap<NodeId, Arc<Notify>>,
    emits: HashMap<NodeId, oneshot::Sender<Option<StepError>>>,
    /// The numbers of the requests from other processes that it has taken.
    heard: HashSet<u64>,
    /// It takes requests as usual, but queues the run for a worker to go on with.
    hands_over: bool,
    has_answered: bool,
    pub probation: Option<OwnedSemaphorePermit>,
    recorded: Standing,
    is_stopping: bool,
    /// A call has finished since the driver last waited.
    is_busy: bool,
}

enum Gated {
    Command(Command),
    Saved(oneshot::Sender<()>),
    Answer(oneshot::Sender<Answer>, Answer),
}

fn standing_of(status: RunStatus) -> Standing {
    let mut standing = Standing::default();
    (standing.status, standing.has_ended) = (status.name().into(), status.has_ended());
    standing.has_work = matches!(status, RunStatus::Running | RunStatus::Queued);
    standing
}

impl Driver {
    async fn drive(&mut self) -> Result<RunStatus> {
        let mut turn_began = Instant::now();
        loop {
            while !self.journal.is_full() && !self.is_stopping && turn_began.elapsed() < TURN {
                match self.messages.try_recv() {
                    Ok(message) => self.take(message)?,
                    Err(_) if self.is_tick_due() => _ = self.decide(Input::Tick),
                    Err(_) => break,
                }
            }
            if self.is_tick_due() && !self.journal.is_full() && !self.is_stopping {
                self.decide(Input::Tick);
            }
            if let Some(result) = self.commit.as_mut().and_then(|commit| commit.try_recv().ok()) {
                self.committed(result)?;
            }
            if let Some(status) = self.reason_to_leave() {
                return Ok(status);
            }
            self.send_if_due();
            if turn_began.elapsed() >= TURN {
                tokio::task::yield_now().await;
            } else if self.messages.is_empty() || self.journal.is_full() {
                self.wait().await?;
            } else {
                continue;
            }
            turn_began = Instant::now();
        }
    }

    fn is_tick_due(&self) -> bool {
        self.context.is_some() && self.engine.next_tick().is_some_and(|at| at <= now())
    }

    async fn wait(&mut self) -> Result<()> {
        let is_crowded =
            std::mem::take(&mut self.is_busy) && self.aborts.len() >= Batch::WORTHWHILE_FROM && self.gated.is_empty();
        if let Some(context) = self.context.as_ref().filter(|_| is_crowded) {
            context.results.gather(self.aborts.len() / 2).await;
            return Ok(());
        }
        let has_room = !self.journal.is_full();
        // The wall clock can jump, as when a laptop wakes, so no sleep is long.
        let until_tick = self
            .engine
            .next_tick()
            .filter(|_| has_room)
            .map(|at| Instant::now() + at.since(now()).min(Duration::from_secs(1)));
        let deadline = until_tick.into_iter().chain(self.journal.deadline()).min();
        tokio::select! {
            biased;
            Some(result) = async { self.commit.as_mut()?.await.ok() } => self.committed(result),
            Some(message) = self.messages.recv(), if has_room => self.take(message),
            () = tokio::time::sleep_until(deadline.unwrap_or_else(Instant::now).into()), if deadline.is_some() => Ok(()),
        }
    }

    fn take(&mut self, message: Message) -> Result<()> {
        match message {
            Message::Finished { node, outcome, fuel } => {
                self.is_busy = true;
                self.aborts.remove(&node);
                self.emits.remove(&node);
                self.decide(Input::Finished { node, outcome, fuel });
            }
            Message::Emit { node, number, item, taken } => {
                self.emits.insert(node, taken);
                self.decide(Input::Emit { node, number, item });
            }
            Message::Remember { node, key, value, saved } => {
                self.decide(Input::Remember { node, key, value });
                self.after(self.engine.run().version, Gated::Saved(saved));
            }
            Message::Log(line) => {
                self.runtime.0.settings.tell(Event::Log { run: self.id(), line: &line });
                self.journal.log(&line);
            }
            // What followed from it would be lost here, so its sender is left to try again.
            Message::Ask(..) if self.has_answered && !self.sees_ahead() => {}
            Message::Ask(request, sender) => {
                self.has_answered = true;
                let answer = self.ask(request);
                self.after(self.engine.run().version, Gated::Answer(sender, answer));
            }
            // Left for whoever can also act on it.
            Message::Asked(asked) if self.sees_ahead() && self.heard.insert(asked.number) => {
                let unknown =
                    |error| Answer::Refused(format!("the run's owner does not understand the request: {error}"));
                let answer = serde_json::from_slice(&asked.request).map_or_else(unknown, |request| self.ask(request));
                self.journal.answer(asked.number, &answer);
            }
            Message::Asked(_) => {}
            Message::Fault(error) => return Err(error),
            Message::Stop => self.is_stopping = true,
        }
        Ok(())
    }

    fn ask(&mut self, Stored { at, request }: Stored) -> Answer {
        let is_latest = matches!(request, wfhost_engine::Request::Retry { latest: true, .. });
        if is_latest && self.latest_files.is_none() {
            return Answer::Refused("the run is being carried on; retry it once it has ended".into());
        }
        let answer = self.decide(Input::Request { request, at }).unwrap_or(Answer::Done);
        if let Some(files) = self.latest_files.take_if(|_| is_latest).filter(|_| answer == Answer::Done) {
            self.journal.set_files(files);
        }
        answer
    }

    fn decide(&mut self, input: Input) -> Option<Answer> {
        let decision = self.engine.decide(input, now());
        decision.records.iter().for_each(|record| self.journal.record(record));
        decision.notices.iter().for_each(|notice| self.runtime.0.settings.tell(Event::Step { run: self.id(), notice }));
        for command in decision.commands {
            match command {
                Command::Call(ref call) => self.after(call.after, Gated::Command(command)),
                Command::Detach { after, .. } => self.after(after, Gated::Command(command)),
                Command::Abort { node } => self.abort(node),
                Command::StandIn { .. } => unreachable!("only a test has mocks"),
                Command::Emitted { node, refusal } => _ = self.emits.remove(&node).map(|taken| taken.send(refusal)),
            }
        }
        decision.answer
    }

    fn abort(&mut self, node: NodeId) {
        let is_its_call =
            |(_, gated): &(u64, Gated)| matches!(gated, Gated::Command(Command::Call(call)) if call.node == node);
        if let Some(abort) = self.aborts.get(&node) {
            abort.notify_one();
        } else if let Some(at) = self.gated.iter().position(is_its_call) {
            self.gated.remove(at);
            let _ = self.sender.send(Message::Finished { node, outcome: Outcome::Aborted, fuel: 0 });
        }
    }

    /// Does something once the journal is on disk up to `version`.
    fn after(&mut self, version: u64, gated: Gated) {
        if version > self.journal.durable {
            return self.gated.push((version, gated));
        }
        match (gated, self.context.as_ref().filter(|_| !self.is_stopping)) {
            (Gated::Saved(sender), _) => _ = sender.send(()),
            (Gated::Answer(sender, answer), _) => _ = sender.send(answer),
            (Gated::Command(Command::Call(call)), Some(context)) => {
                let abort = self.aborts.entry(call.node).or_default().clone();
                context.launch(*call, abort, self.engine.calls_in_flight() == 1);
            }
            (Gated::Command(Command::Detach { node, workflow, start, .. }), Some(context)) => {
                context.detach(node, workflow, start)
            }
            (Gated::Command(_), _) => {}
        }
    }

    fn send_if_due(&mut self) {
        let standing = self.standing();
        let is_overdue = self.journal.deadline().is_some_and(|deadline| deadline <= Instant::now());
        if self.journal.is_sending()
            || !(is_overdue || !self.gated.is_empty() || standing.status != self.recorded.status)
        {
            return;
        }
        self.recorded = standing.clone();
        let (sender, result) = oneshot::channel();
        let append = self.journal.take(&mut self.engine, standing, false);
        let shared = &self.runtime.0;
        // With all work waiting for this commit, handing it to the writer would only add two wake-ups.
        if shared.settings.may_block && self.aborts.is_empty() && !self.gated.is_empty() && *shared.going.borrow() == 1
        {
            let _ = sender
                .send(shared.store.commit(&[Change::Append(append)]).and_then(|results| results.into_iter().collect()));
        } else {
            shared.writer.submit(Change::Append(append), move |result| _ = sender.send(result));
        }
        self.commit = Some(result);
    }

    fn committed(&mut self, result: live::Committed) -> Result<()> {
        self.commit = None;
        result?;
        if self.journal.committed() {
            self.probation = None;
        }
        std::mem::take(&mut self.gated).into_iter().for_each(|(version, gated)| self.after(version, gated));
        Ok(())
    }

    /// Whether the engine has worked out all that is due, and not just answered a request.
    fn sees_ahead(&self) -> bool {
        self.context.is_some() || self.hands_over
    }

    fn status(&self) -> RunStatus {
        let (run, was) = (self.engine.run(), |status: RunStatus| self.recorded.status == status.name());
        let linger =
            if self.hands_over { Duration::ZERO } else { self.runtime.0.settings.linger.unwrap_or(USUAL_LINGER) };
        let is_idle = match self.sees_ahead() {
            true => self.engine.calls_in_flight() == 0 && self.engine.next_tick().is_none_or(|at| at > now() + linger),
            false => run.paused.contains("") || was(RunStatus::Suspended),
        };
        run.final_status().unwrap_or(match () {
            () if is_idle => RunStatus::Suspended,
            () if self.hands_over || (self.context.is_none() && was(RunStatus::Queued)) => RunStatus::Queued,
            () => RunStatus::Running,
        })
    }

    fn standing(&self) -> Standing {
        let status = self.status();
        let next_timer = || self.engine.next_tick().map(|at| at.0).filter(|&at| at > 0);
        let wakes = if self.sees_ahead() { next_timer() } else { self.recorded.wakes };
        let mut standing = standing_of(status);
        standing.wakes = wakes.filter(|_| !status.has_ended());
        standing
    }

    fn reason_to_leave(&self) -> Option<RunStatus> {
        match self.status() {
            RunStatus::Running if self.is_stopping => Some(RunStatus::Interrupted),
            status if self.is_stopping => Some(status),
            _ if !self.messages.is_empty() => None,
            RunStatus::Running => self.context.is_none().then_some(RunStatus::Interrupted),
            RunStatus::Suspended if self.context.is_some() && self.runtime.0.settings.linger.is_none() => None,
            status => Some(status),
        }
    }

    /// Writes what is left, and gives the run up.
    async fn leave(&mut self) -> Result<()> {
        self.is_stopping = true;
        if let Some(commit) = self.commit.take() {
            self.committed(commit.await.map_err(|error| Error::Host(error.to_string()))?)?;
        }
        let standing = self.standing();
        if !self.journal.has_unsent() && standing == self.recorded {
            return self.release().await;
        }
        let append = self.journal.take(&mut self.engine, standing, true);
        self.runtime.0.writer.commit(Change::Append(append)).await?;
        self.committed(Ok(()))
    }

    async fn release(&self) -> Result<()> {
        self.runtime.0.release(self.id(), self.journal.lease()).await
    }

    /// Stops the calls that are in flight. They are made again when the run is resumed, unless `keep` takes the results of
    /// those that had finished anyway.
    async fn stop_calls(&mut self, keep: bool) {
        self.is_stopping = true;
        self.aborts.values().for_each(|abort| abort.notify_one());
        let patience = tokio::time::Instant::now() + Duration::from_secs(2);
        while !self.aborts.is_empty() {
            match tokio::time::timeout_at(patience, self.messages.recv()).await {
                Ok(Some(
                    message @ (Message::Finished { outcome: Outcome::Succeeded { .. }, .. } | Message::Log(_)),
                )) if keep => _ = self.take(message),
                Ok(Some(Message::Finished { node, .. })) => _ = self.aborts.remove(&node),
                Ok(Some(_)) => {}
                _ => return,
            }
        }
    }

    fn id(&self) -> &str {
        &self.engine.run().start.id
    }
}
