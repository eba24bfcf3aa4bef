//! Feeds the engine with what Temporal says, and turns its commands into Temporal's.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, SystemTime};

use futures::FutureExt;
use temporalio_sdk::{
    CancellableFuture, ContinueAsNewOptions, TimerOptions, TimerResult, WaitConditionOptions,
    WorkflowCancellationToken, WorkflowContext, WorkflowResult, WorkflowTermination,
};
use wfhost_engine::{Command, Engine, Input, Request, RunStatus, StepError, Time, kind};
use wfhost_plan::Value;

use super::calls::Calls;
use super::renewal::{Advice, Renewal};
use super::{Played, RunOnTemporal};
use crate::activities::failure;
use crate::locked;
use crate::wire::{self, Beginning, Launch, Mail};

pub(super) type Context = WorkflowContext<RunOnTemporal>;

type Timer<'a> = Pin<Box<dyn CancellableFuture<Output = TimerResult> + 'a>>;

/// A loop of pure steps must leave Temporal a word in before its workflow task times out.
const MOST_TICKS_A_TASK: usize = 8;
/// With nothing running and no timer due this soon, the run counts as suspended.
const LINGER: Duration = Duration::from_secs(60);
const ANSWERS_KEPT: usize = 100;

struct Driver<'a> {
    context: &'a Context,
    played: Arc<Mutex<Option<Played>>>,
    calls: Calls<'a>,
    inputs: VecDeque<(Input, Option<String>)>,
    timer: Option<(Time, Timer<'a>)>,
    now: Time,
    is_canceled: bool,
}

pub(super) async fn run(context: Context, launch: Option<Launch>) -> WorkflowResult<Value> {
    let unfit = |why: String| WorkflowTermination::from(failure(&StepError::new(kind::INVALID_INPUT, why)));
    let Launch { format, package, from, answers } =
        launch.ok_or_else(|| unfit("start it with `wfhost run --temporal`".into()))?;
    if format > wire::FORMAT {
        return leave_to_another(&context, "the run was started by a newer release of wfhost").await;
    }
    let plan = Arc::new(package.plan().map_err(|problems| unfit(problems.to_string()))?);
    crate::check(&plan).map_err(|problems| unfit(problems.to_string()))?;
    let now = time_of(&context);
    let engine = match from {
        Beginning::Start(start) => Engine::start(plan, start, now).0,
        Beginning::Snapshot(packed) => {
            let Some(run) = wire::unpack(&packed) else {
                return leave_to_another(&context, "this release of wfhost cannot read the run's snapshot").await;
            };
            Engine::resume(plan, run)
        }
    };
    let (played, lease) = context.state(|state| (state.played.clone(), state.lease));
    let calls = Calls::new(&context, package.digest(), lease);
    *locked(&played) = Some(Played {
        engine,
        package,
        status: RunStatus::Running,
        answers: answers.into(),
        notices: Vec::new(),
        overflow: None,
    });
    Driver { context: &context, played, calls, inputs: VecDeque::new(), timer: None, now, is_canceled: false }
        .drive()
        .await
}

/// Temporal offers a task that has failed again, so the run waits for a worker that can do it.
async fn leave_to_another(context: &Context, why: &str) -> WorkflowResult<Value> {
    context.force_task_fail(why.to_owned());
    std::future::pending().await
}

fn time_of(context: &Context) -> Time {
    Time(0)
        + context.workflow_time().and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok()).unwrap_or_default()
}

impl Driver<'_> {
    fn with<T>(&self, work: impl FnOnce(&mut Played) -> T) -> T {
        work(locked(&self.played).as_mut().expect("a driver is made once its run has begun"))
    }

    async fn drive(mut self) -> WorkflowResult<Value> {
        let mut renewal = Renewal::default();
        // What was asked while no worker was there comes before anything else.
        self.take_mail(Time(0));
        loop {
            self.settle();
            if self.with(|played| played.engine.run().has_ended()) {
                return self.end();
            }
            let advice = renewal.advise(self.context, &self.calls, self.now);
            if advice == Advice::Renew {
                match self.launch_again() {
                    Ok(launch) => match self.context.continue_as_new(launch, ContinueAsNewOptions::default())? {},
                    Err(too_large) => self.ask(renewal.put_off(self.context, &self.calls, too_large)),
                }
                continue;
            }
            if advice == Advice::GoOn {
                self.calls.send();
            }
            let (tick, is_idle) = self.with(|played| (played.engine.next_tick(), played.engine.calls_in_flight() == 0));
            let is_suspended = is_idle && tick.is_none_or(|at| at > self.now + LINGER);
            self.with(|played| played.status = if is_suspended { RunStatus::Suspended } else { RunStatus::Running });
            let own = match advice {
                Advice::HoldBack { until } => until,
                _ => self.calls.has_unsent().then(|| self.now + Duration::from_secs(1)),
            };
            self.set_timer(tick.into_iter().chain(own).min());
            self.wait().await;
        }
    }

    fn ask(&mut self, request: Option<Request>) {
        self.inputs.extend(request.map(|request| (Input::Request { request, at: self.now }, None)));
    }

    /// Decides all that can be decided in this workflow task.
    fn settle(&mut self) {
        let mut ticks = 0;
        loop {
            let is_due = || self.with(|played| played.engine.next_tick()).is_some_and(|at| at <= self.now);
            let (input, ticket) = match self.inputs.is_empty() {
                true if ticks < MOST_TICKS_A_TASK && is_due() => (Input::Tick, None),
                _ => match self.inputs.pop_front() {
                    Some(next) => next,
                    None => return,
                },
            };
            ticks += usize::from(matches!(input, Input::Tick));
            self.decide(input, ticket);
        }
    }

    fn decide(&mut self, input: Input, ticket: Option<String>) {
        let is_read = self.context.state(|state| state.worker.is_none());
        let mut played = locked(&self.played);
        let Some(played) = played.as_mut() else { return };
        let decision = played.engine.decide(input, self.now);
        played.notices.extend(decision.notices.into_iter().filter(|_| is_read));
        played.answers.extend(ticket.zip(decision.answer));
        played.answers.drain(..played.answers.len().saturating_sub(ANSWERS_KEPT));
        for command in decision.commands {
            let finished = match command {
                Command::Call(call) => self.calls.add(*call, &played.engine),
                Command::Abort { node } => self.calls.abort(node),
                // `check` has refused what leads to the others.
                _ => None,
            };
            self.inputs.extend(finished.map(|finished| (finished, None)));
        }
    }

    fn set_timer(&mut self, at: Option<Time>) {
        // One that fires too early costs less than changing it all the time.
        let will_do = |(set, _): &mut (Time, _)| at.is_some_and(|at| *set <= at.max(self.now));
        self.timer.take_if(|timer| !will_do(timer)).into_iter().for_each(|(_, timer)| timer.cancel());
        if let (None, Some(at)) = (&self.timer, at) {
            const LONGEST: Duration = Duration::from_secs(10 * 365 * 24 * 3600);
            let length = at.since(self.now).clamp(Duration::from_millis(1), LONGEST);
            // With a token of its own, a cancel of the workflow does not end it: the rollback may need it.
            let options = TimerOptions::builder(length).cancellation_token(WorkflowCancellationToken::new()).build();
            self.timer = Some((self.now + length, Box::pin(self.context.timer(options))));
        }
    }

    /// Waits for anything to happen, and takes in all that has, always in the same order.
    async fn wait(&mut self) {
        let context = self.context;
        let options = WaitConditionOptions::builder().cancellation_token(WorkflowCancellationToken::new()).build();
        let mut mail = std::pin::pin!(context.wait_condition_with_options(|state| !state.mail.is_empty(), options));
        let mut canceled = std::pin::pin!(context.cancelled());
        let before = self.now;
        let (finished, has_fired) = std::future::poll_fn(|task| {
            let has_mail = mail.poll_unpin(task).is_ready();
            let is_canceled = !self.is_canceled && canceled.poll_unpin(task).is_ready();
            let fired = self.timer.take_if(|(_, timer)| timer.poll_unpin(task).is_ready());
            self.now = fired.iter().fold(self.now, |now, (at, _)| now.max(*at));
            let finished = self.calls.poll(task);
            let has_news = has_mail || is_canceled || fired.is_some() || finished.is_some();
            if has_news { Poll::Ready((finished.unwrap_or_default(), fired.is_some())) } else { Poll::Pending }
        })
        .await;
        self.now = self.now.max(time_of(context));
        self.take_mail(if has_fired { before } else { self.now });
        self.inputs.extend(finished.into_iter().map(|finished| (finished, None)));
    }

    /// Temporal does not say when a signal came. Unless its sender does, one that arrives along with a timer was first.
    fn take_mail(&mut self, earliest: Time) {
        for mail in self.context.state_mut(|state| std::mem::take(&mut state.mail)) {
            self.calls.bytes += wire::fits("", &mail).unwrap_or(0);
            match mail {
                Mail::Request { request, ticket, at } => {
                    let at = at.map_or(earliest, |at| at.max(earliest).min(self.now));
                    self.inputs.push_back((Input::Request { request, at }, ticket));
                }
                Mail::Remember { node, key, value } => {
                    let failed = self.calls.remember(node, &key, &value);
                    self.inputs.extend(
                        [Input::Remember { node, key, value }].into_iter().chain(failed).map(|input| (input, None)),
                    );
                }
            }
        }
        if !self.is_canceled && self.context.cancellation_token().is_cancelled() {
            self.is_canceled = true;
            self.ask(Some(Request::Cancel { force: false }));
        }
    }

    /// The calls that have not been sent are made by the next execution, as ones that a crash cut off would be.
    fn launch_again(&self) -> Result<Launch, StepError> {
        let launch = self.with(|played| Launch {
            format: wire::FORMAT,
            package: played.package.clone(),
            from: Beginning::Snapshot(wire::pack(&played.engine.snapshot())),
            answers: played
                .answers
                .iter()
                .filter(|answer| wire::fits("", answer).is_ok_and(|bytes| bytes < 4000))
                .cloned()
                .collect(),
        });
        wire::fits("the run's history is full, and what it must carry over to a new one", &launch).map(|_| launch)
    }

    fn end(self) -> WorkflowResult<Value> {
        let (start, report) = self.with(|played| {
            played.overflow = wire::fits("the JSON of the run's outputs", &played.report().outputs).err().map(Arc::new);
            let report = played.report();
            played.status = report.status;
            (played.engine.run().start.clone(), report)
        });
        if !self.context.is_replaying() {
            self.context.state(|state| state.worker.iter().for_each(|worker| worker.announce_end(&start, &report)));
        }
        match (report.status, report.error) {
            (RunStatus::Succeeded, _) => Ok(report.outputs),
            (_, Some(error)) => Err(failure(&error).into()),
            _ => Err(WorkflowTermination::cancelled()),
        }
    }
}
