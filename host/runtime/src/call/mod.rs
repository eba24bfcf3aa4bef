//! Makes one call: its grants, hooks, cache and guards around the sandbox, a native function or `std/exec`.

mod cache;
mod detach;
pub(crate) mod exec;
pub(crate) mod folders;
pub(crate) mod grants;
pub(crate) mod guards;
pub(crate) mod hooks;
mod host;
pub(crate) mod native;
pub(crate) mod secrets;
mod threads;

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::FutureExt;
use host::StepHost;
pub(crate) use threads::Guests;
use tokio::sync::{Notify, mpsc};
use wfhost_engine::{Invocation, Outcome, Start};
use wfhost_plan::{Call, StepId, WorkflowId, limits};
use wfhost_sandbox::{self as sandbox, Ending, Finished, Host, Level, Plugin, kind};

use crate::drive::{Batch, Message};
use crate::{Error, Event, Result, Runtime, Status, StepError, Value, Workflow};

/// What the calls of one run share.
pub(crate) struct Context {
    runtime: Runtime,
    workflow: Workflow,
    run_id: String,
    pub trace: u128,
    is_detached: bool,
    plugins: Vec<Option<Arc<Plugin>>>,
    guards: Vec<Option<Arc<guards::Guard>>>,
    secrets: secrets::Secrets,
    grants: grants::Resolver,
    driver: mpsc::UnboundedSender<Message>,
    pub results: Arc<Batch>,
    /// Native activities run where the program does, not among the guests.
    caller: tokio::runtime::Handle,
    children: Mutex<HashMap<WorkflowId, Workflow>>,
    /// The one call to make, and its timeout, if this is not for a run's steps.
    pub plain: Option<(Call, Duration)>,
}

impl Context {
    pub async fn new(
        runtime: &Runtime,
        workflow: Workflow,
        start: &Start,
        driver: mpsc::UnboundedSender<Message>,
    ) -> Result<Self> {
        let plan = workflow.plan();
        // The operator who carries a run on may have a stricter policy than the one who started it.
        let policies: Vec<_> = workflow.0.terms.policy.iter().chain(&runtime.0.settings.policy).cloned().collect();
        let mut problems = plan.warnings.emptied();
        policies.iter().for_each(|policy| policy.check(plan, &mut problems));
        // A worker's operator decides this, not whoever queued the run.
        let needs_flag =
            runtime.0.is_worker.load(std::sync::atomic::Ordering::Relaxed) && !runtime.0.settings.allow_exec;
        for (_, call) in plan.calls().filter(|(_, call)| call.is_exec && (needs_flag || !policies.is_empty())) {
            let why =
                if policies.is_empty() { "a worker allows only with --allow-exec" } else { "no policy could confine" };
            problems.error(call.span, format!("`std/exec` runs a program outside the sandbox, which {why}"));
        }
        if !problems.is_empty() {
            return Err(problems.into());
        }
        let guard = |plugin: &wfhost_plan::Plugin| {
            runtime.0.guards.of(plugin, workflow.0.wasm.get(&plugin.source).map(|wasm| &*wasm.digest))
        };
        Ok(Self {
            secrets: secrets::Secrets::read(plan).map_err(Error::Invalid)?,
            plugins: runtime.plugins_of(&workflow).await?,
            guards: plan.plugins.iter().map(guard).collect(),
            grants: grants::Resolver::new(plan, start, policies),
            runtime: runtime.clone(),
            workflow,
            run_id: start.id.clone(),
            trace: crate::events::trace_of(&start.nonce, 0),
            is_detached: start.depth > 0,
            driver,
            results: Arc::default(),
            caller: tokio::runtime::Handle::current(),
            children: Mutex::default(),
            plain: None,
        })
    }

    /// Whether every call could be made. It is better not to carry a run on than to fail it for a variable left unset.
    pub fn check_means(&self) -> Result<()> {
        let natives = &self.runtime.0.settings.natives;
        let check = |(_, call): (_, &Call)| match call.is_native && !natives.has(&call.uses) {
            true => Err(format!("the run uses `{}`, which only the program that started it has", call.uses)),
            false => self.secrets.check(call),
        };
        self.workflow.plan().calls().try_for_each(check).map_err(Error::Invalid)
    }

    /// Before a new run exists: refuses what its inputs have made of its grants, if no step could use that.
    pub fn check_grants(&self, run: &wfhost_engine::Run) -> Result<()> {
        Ok(self.grants.check(self.workflow.plan(), &run.start.inputs)?)
    }

    /// With its timeout.
    fn call_of(&self, step: StepId) -> Option<(&Call, Duration)> {
        let step = &self.workflow.plan()[step];
        let plain = self.plain.as_ref().map(|(call, timeout)| (call, *timeout));
        plain.or_else(|| Some((step.call()?, step.timeout.unwrap_or(limits::DEFAULT_TIMEOUT))))
    }

    /// `is_alone` says that the run has no other call in flight.
    pub fn launch(self: &Arc<Self>, invocation: Invocation, abort: Arc<Notify>, is_alone: bool) {
        let (context, node) = (self.clone(), invocation.node);
        let is_native = self.workflow.plan()[invocation.step].call().is_some_and(|call| call.is_native);
        let attempt = async move {
            let made = AssertUnwindSafe(context.make(invocation, &abort)).catch_unwind().await;
            let message = match made.unwrap_or_else(|panic| Ok((Outcome::Failed(native::panicked(&*panic)), 0))) {
                Ok((outcome, fuel)) => Message::Finished { node, outcome, fuel },
                Err(fault) => {
                    let _ = context.driver.send(Message::Fault(fault));
                    Message::Finished { node, outcome: Outcome::Aborted, fuel: 0 }
                }
            };
            // The runtime must be free to close its store as soon as the driver is done.
            let (driver, results) = (context.driver.clone(), context.results.clone());
            drop(context);
            let _ = driver.send(message);
            results.add();
        };
        let shared = &self.runtime.0;
        match self.runtime.guests() {
            Ok(guests) if !is_native => {
                guests.run(attempt, is_alone && (shared.settings.has_own_threads || *shared.going.borrow() == 1))
            }
            _ => _ = self.caller.spawn(attempt),
        }
    }

    async fn make(self: &Arc<Self>, mut invocation: Invocation, abort: &Notify) -> Result<(Outcome, u64)> {
        let (call, _) =
            self.call_of(invocation.step).ok_or_else(|| Error::Host("a step that is no call was launched".into()))?;
        let (began, step, attempt) = (std::time::SystemTime::now(), invocation.path.clone(), invocation.attempt);
        let hooked = hooks::Hooked::new(self, &invocation, call);
        let refused = tokio::select! {
            biased;
            () = abort.notified() => return Ok((Outcome::Aborted, 0)),
            refused = hooked.before(&mut invocation.input) => refused,
        };
        let (outcome, fuel) =
            match refused.map_or_else(|| self.grants.resolve(call, &invocation.inputs).map_err(Outcome::Failed), Err) {
                Ok(granted) => {
                    self.make_granted(Arc::new(StepHost::new(self.clone(), invocation, granted)), call, abort).await?
                }
                Err(outcome) => (outcome, 0),
            };
        let outcome = hooked.after(outcome).await;
        let (status, error) = match &outcome {
            Outcome::Succeeded { .. } => (Status::Succeeded, None),
            Outcome::Failed(error) => (Status::Failed, Some(error)),
            Outcome::Skipped => (Status::Skipped, None),
            Outcome::Canceled | Outcome::Aborted => (Status::Canceled, None),
        };
        let (run, trace, step, uses, took) =
            (&*self.run_id, self.trace, &*step, &*call.uses, began.elapsed().unwrap_or_default());
        self.runtime.0.settings.tell(Event::Attempted {
            run,
            trace,
            step,
            uses,
            attempt,
            began,
            took,
            fuel,
            status,
            error,
        });
        Ok((outcome, fuel))
    }

    async fn make_granted(&self, host: Arc<StepHost>, call: &Call, abort: &Notify) -> Result<(Outcome, u64)> {
        let cache = call.cache.map(|freshness| cache::Cache::new(self, &host, call, freshness));
        if let Some(cache) = &cache {
            let found = tokio::select! {
                found = Box::pin(cache.replay()) => found?,
                () = abort.notified() => Some(Outcome::Aborted),
            };
            if let Some(outcome) = found {
                return Ok((outcome, 0));
            }
        }
        let pass = match &self.guards[call.plugin.0] {
            None => None,
            Some(guard) => tokio::select! {
                pass = guard.enter() => match pass {
                    Ok(pass) => Some(host.hold(pass)),
                    Err(refusal) => return Ok((Outcome::Failed(refusal), 0)),
                },
                () = abort.notified() => return Ok((Outcome::Aborted, 0)),
            },
        };
        let Finished { ending, fuel } = self.dispatch(&host, call, abort).await;
        let outcome = self.outcome(&host, ending);
        pass.iter().for_each(|pass| pass.leave(&outcome));
        if let Some(cache) = cache {
            Box::pin(cache.keep(&outcome)).await?;
        }
        Ok((outcome, fuel))
    }

    async fn dispatch(&self, host: &Arc<StepHost>, call: &Call, abort: &Notify) -> Finished {
        let invocation = &host.invocation;
        let input = self.secrets.reveal(call, invocation.key, invocation.input.to_string());
        let timeout = self.call_of(invocation.step).map_or(limits::DEFAULT_TIMEOUT, |(_, timeout)| timeout);
        let failed = |failure| Finished { ending: Ending::Failed(failure), fuel: 0 };
        if let Err(why) = self.secrets.check(call) {
            return failed(sandbox::Failure::new(kind::DENIED, why));
        }
        let Some(plugin) = self.plugins[call.plugin.0].as_ref().filter(|_| !call.is_exec) else {
            let work = async {
                if call.is_exec {
                    exec::run(
                        &input,
                        host.clone(),
                        &self.workflow.plan()[self.workflow.plan().workflow_of(invocation.step)].path,
                    )
                    .await
                } else {
                    self.runtime.0.settings.natives.call(&call.uses, &input, host.clone()).await
                }
            };
            return tokio::select! {
                ending = Box::pin(work) => Finished { ending, fuel: 0 },
                () = abort.notified() => Finished { ending: Ending::Aborted, fuel: 0 },
                late = sandbox::time_up(&**host, timeout) => failed(late),
            };
        };
        let opened = match host.granted.folders.iter().map(folders::Granted::open).collect::<Result<Vec<_>, _>>() {
            Ok(opened) => opened,
            Err(why) => return failed(sandbox::Failure::new(kind::DENIED, why)),
        };
        let attempt = sandbox::Attempt {
            activity: call.activity.to_string(),
            input,
            fuel: self.grants.fuel(call).0,
            memory: self.grants.memory(call).0,
            timeout,
            folders: opened.iter().map(|opened| opened.folder.clone()).collect(),
            env: host.granted.env.clone(),
            host: host.clone(),
        };
        plugin.call(attempt, abort.notified()).await
    }

    /// Everything that comes out of an activity is parsed, bounded and masked here, before anything else sees it.
    fn outcome(&self, host: &StepHost, ending: Ending) -> Outcome {
        let note = |verb: &str, reason: &str| {
            if !reason.is_empty() {
                host.log(
                    Level::Info,
                    &format!(
                        "{verb}: {}",
                        self.secrets.mask(reason).replace('\n', " ").chars().take(1000).collect::<String>()
                    ),
                );
            }
        };
        match ending {
            Ending::Output(json) => match host.accept("its output", &json) {
                Ok((output, _)) => Outcome::Succeeded { output, writes: host.writes(), cached: false },
                Err(failure) => Outcome::Failed(self.error(failure)),
            },
            Ending::Failed(failure) => Outcome::Failed(self.error(failure)),
            Ending::Skipped(reason) => {
                note("skipped", &reason);
                Outcome::Skipped
            }
            Ending::Canceled(reason) => {
                note("canceled", &reason);
                Outcome::Canceled
            }
            Ending::Aborted => Outcome::Aborted,
        }
    }

    fn error(&self, failure: sandbox::Failure) -> StepError {
        // A million failed items must fit in memory, each with its error.
        const MOST_BYTES: usize = 64 << 10;
        let cut = |text: &str, most: usize| {
            let text = self.secrets.mask_parts(text);
            if text.len() > most {
                format!("{}…", &text[..text.floor_char_boundary(most)])
            } else {
                text.into_owned()
            }
        };
        let details = failure.details.map(|text| {
            let parsed = Some(&text)
                .filter(|text| text.len() <= MOST_BYTES)
                .and_then(|text| Value::from_json(text).ok())
                .filter(|value| value.check().is_ok());
            parsed.map_or_else(|| cut(&text, MOST_BYTES).into(), |value| self.secrets.mask_details(value))
        });
        let mut error = StepError::new(
            &cut(if failure.kind.is_empty() { "error" } else { &failure.kind }, 100),
            cut(&failure.message, MOST_BYTES),
        );
        (error.details, error.retryable, error.retry_after_ms) =
            (details.unwrap_or_default(), failure.retryable, failure.retry_after_ms);
        error
    }
}
