//! The activities: `wfhost.attempt`, for a step of a run, and `wfhost.call`, for any workflow.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Deserialize;
use temporalio_macros::activities;
use temporalio_sdk::ApplicationFailure;
use temporalio_sdk::activities::{ActivityContext, ActivityError};
use tokio::sync::{OnceCell, watch};
use wfhost_engine::{Invocation, Key, NodeId, Outcome, Start, State, StepError, kind};
use wfhost_plan::{Name, StepId, Value};
use wfhost_runtime::internal::{Attempted, Catalog, PlainCall, Served};
use wfhost_runtime::{Error, Runtime, Workflow};

use crate::wire::{self, Attempt, HANDED_BACK, Mail, MailSignal, PackageQuery, RunWorkflow};
use crate::{explain, locked};

const MOST_UNPACKED: usize = 64;

type Unpacked = HashMap<String, Arc<OnceCell<Workflow>>>;

pub struct Activities {
    pub runtime: Runtime,
    pub catalog: Arc<Catalog>,
    pub folder: PathBuf,
    /// Declares nothing but `std`.
    pub std: Workflow,
    /// By digest. They stand only as long as the folder is as it was.
    pub unpacked: Mutex<(Arc<Served>, Unpacked)>,
    pub is_stopping: watch::Receiver<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CallRequest {
    uses: String,
    with: Option<Value>,
    fuel: Option<Value>,
    memory: Option<Value>,
    /// Whose plugin, if several manifests have one of the name.
    workflow: Option<String>,
}

/// The kind is the failure's type, so that a retry policy can name it.
pub fn failure(error: &StepError) -> ApplicationFailure {
    let message =
        error.step.as_ref().map_or_else(|| error.message.clone(), |step| format!("{step}: {}", error.message));
    ApplicationFailure::builder(message)
        .type_name(error.kind.to_string())
        .non_retryable(!error.is_passing())
        .maybe_next_retry_delay(error.retry_after_ms.map(|ms| Duration::from_millis(ms.min(24 * 3600 * 1000))))
        .maybe_details((!error.details.is_null()).then(|| error.details.clone()))
        .build()
}

fn failed(error: StepError) -> ActivityError {
    ActivityError::application(failure(&error))
}

fn passing(kind: &str, why: String) -> StepError {
    let mut error = StepError::new(kind, why);
    error.retryable = true;
    error
}

fn amount<T: std::str::FromStr<Err = String>>(value: Option<Value>) -> Result<Option<T>, String> {
    value.map(|value| value.to_text().parse()).transpose()
}

#[activities]
impl Activities {
    #[activity(name = "wfhost.attempt")]
    pub async fn attempt(
        self: Arc<Self>,
        context: ActivityContext,
        attempt: Attempt,
    ) -> Result<Attempted, ActivityError> {
        let attempted = beating(&context, || (), self.make(&context, attempt)).await;
        let attempted = match attempted {
            Ok(Attempted { outcome: Outcome::Aborted, .. }) => return Err(self.stopped()),
            Ok(attempted) => attempted,
            // Another worker, or this one later, may have what is missing. That is for the step's `retry` to find out.
            Err(error @ (Error::Invalid(_) | Error::Manifest(_))) => {
                Attempted { outcome: Outcome::Failed(passing("denied", error.to_string())), fuel: 0 }
            }
            Err(fault) => return Err(failed(passing("fault", fault.to_string()))),
        };
        Ok(match wire::fits("its output, with what it wrote to state,", &attempted) {
            Ok(_) => attempted,
            Err(too_large) => Attempted { outcome: Outcome::Failed(too_large), fuel: attempted.fuel },
        })
    }

    #[activity(name = "wfhost.call")]
    pub async fn call(self: Arc<Self>, context: ActivityContext, request: Value) -> Result<Value, ActivityError> {
        let (plain, input) = self.read(&request).map_err(failed)?;
        let (info, main) = (context.info(), plain.workflow.plan().main());
        let defaults = main.inputs.iter().filter_map(|input| Some((input.name.clone(), input.default.clone()?)));
        let execution = info.workflow_run_id.as_ref().or(info.activity_run_id.as_ref()).cloned().unwrap_or_default();
        let start = Start {
            id: info.workflow_id.clone().unwrap_or_else(|| info.activity_id.clone()),
            workflow: main.name.clone(),
            inputs: Value::map(defaults),
            nonce: execution,
            ..Start::default()
        };
        let remembered: BTreeMap<Name, Value> =
            context.heartbeat_details().deserialize().ok().flatten().unwrap_or_default();
        let invocation = Invocation {
            node: NodeId::ROOT,
            step: main.entry,
            path: info.activity_id.clone(),
            attempt: info.attempt,
            key: Key::named(&format!("{} {}", start.nonce, info.activity_id)),
            input,
            state: State::default(),
            inputs: start.inputs.clone(),
            remembered: remembered.clone(),
            streams: false,
            after: 0,
        };
        // What the plugin remembers goes with the heartbeats, from which Temporal hands it to the next attempt.
        let remembered = Mutex::new(remembered);
        let save = |key, value| {
            let mut all = locked(&remembered).clone();
            all.insert(key, value);
            let (fits, context, remembered) = (wire::fits("what it remembered", &all), &context, &remembered);
            async move {
                fits?;
                locked(remembered).clone_from(&all);
                context.record_heartbeat(all).await.map_err(|error| passing("fault", explain(&error)))
            }
        };
        let attempt =
            self.runtime.attempt((&plain.workflow, Some(&plain)), (&start, invocation), self.stop(&context), save);
        let attempted = beating(&context, || locked(&remembered).clone(), attempt).await;
        match attempted.map_err(|error| failed(passing("denied", error.to_string())))?.outcome {
            Outcome::Succeeded { output, .. } => wire::fits("its output", &output).map(|_| output).map_err(failed),
            Outcome::Failed(error) => Err(failed(error)),
            Outcome::Skipped => Ok(Value::Null),
            Outcome::Canceled => Err(failed(StepError::new("canceled", "the plugin canceled its work"))),
            Outcome::Aborted => Err(self.stopped()),
        }
    }
}

impl Activities {
    fn read(&self, request: &Value) -> Result<(PlainCall, Value), StepError> {
        let unfit = |why: String| {
            StepError::new(kind::INVALID_INPUT, format!("wfhost.call takes {{ uses, with, fuel, memory }}: {why:.500}"))
        };
        let CallRequest { uses, with, fuel, memory, workflow } =
            request.parse().map_err(|error| unfit(error.to_string()))?;
        let mut plain = PlainCall::find(&self.catalog.served(), &self.std, workflow.as_deref(), &uses)?;
        plain.lower(amount(fuel).map_err(unfit)?, amount(memory).map_err(unfit)?)?;
        Ok((plain, with.unwrap_or_else(|| Value::Map(Default::default()))))
    }

    async fn make(&self, context: &ActivityContext, attempt: Attempt) -> Result<Attempted, Error> {
        let run = context
            .workflow_handle::<RunWorkflow>()
            .ok_or_else(|| Error::Invalid("no workflow asked for it".into()))?;
        let unpack = || async {
            let package = run.query(PackageQuery, (), Default::default()).await;
            let package =
                package.map_err(|error| Error::Host(format!("cannot get the run's manifests: {}", explain(&error))))?;
            if package.digest() != attempt.package {
                return Err(Error::Invalid("the attempt is not of this run's manifests".into()));
            }
            self.catalog.refresh().await;
            self.runtime.unpack(&package, &self.catalog.served(), &self.folder).await
        };
        let cell = self.cell(&attempt.package);
        let workflow = tokio::select! {
            workflow = cell.get_or_try_init(unpack) => workflow?,
            () = self.stop(context) => return Ok(Attempted { outcome: Outcome::Aborted, fuel: 0 }),
        };
        if workflow
            .plan()
            .steps
            .get(attempt.step)
            .and_then(|step| step.call())
            .is_none_or(|call| call.uses != attempt.uses)
        {
            return Err(Error::Invalid(
                "this worker reads the manifest otherwise than the run's; upgrade them alike".into(),
            ));
        }
        let (key, Attempt { run: start, node, step, path, attempt, input, state, inputs, remembered, .. }) =
            (attempt.key(), attempt);
        let (step, state) = (StepId(step), state.into());
        let invocation =
            Invocation { node, step, path, attempt, key, input, state, inputs, remembered, streams: false, after: 0 };
        let save = |key, value| {
            let (mail, run) = (Mail::Remember { node, key, value }, &run);
            async move {
                wire::fits("a value to remember", &mail)?;
                let sent = run.signal(MailSignal, mail, Default::default()).await;
                sent.map_err(|error| passing("fault", format!("cannot save what it remembered: {}", explain(&error))))
            }
        };
        self.runtime.attempt((workflow, None), (&start, invocation), self.stop(context), save).await
    }

    fn cell(&self, digest: &str) -> Arc<OnceCell<Workflow>> {
        let (served, mut unpacked) = (self.catalog.served(), locked(&self.unpacked));
        if !Arc::ptr_eq(&served, &unpacked.0) || unpacked.1.len() > MOST_UNPACKED {
            *unpacked = (served, HashMap::new());
        }
        unpacked.1.entry(digest.to_owned()).or_default().clone()
    }

    async fn stop(&self, context: &ActivityContext) {
        let mut is_stopping = self.is_stopping.clone();
        tokio::select!(() = context.cancelled() => (), _ = is_stopping.wait_for(|&is_stopping| is_stopping) => ());
    }

    fn stopped(&self) -> ActivityError {
        if *self.is_stopping.borrow() {
            failed(passing(HANDED_BACK, "the worker is stopping".into()))
        } else {
            ActivityError::cancelled()
        }
    }
}

/// Sends heartbeats while `work` goes on. A cancel comes as the answer to one.
async fn beating<T, D: serde::Serialize + Send + Sync + 'static>(
    context: &ActivityContext,
    details: impl Fn() -> D,
    work: impl Future<Output = T>,
) -> T {
    let interval = context
        .info()
        .heartbeat_timeout
        .filter(|timeout| !timeout.is_zero())
        .map_or(Duration::MAX, |timeout| timeout / 4);
    let mut work = std::pin::pin!(work);
    loop {
        match tokio::time::timeout(interval.min(Duration::from_millis(500)), &mut work).await {
            Ok(result) => return result,
            Err(_) => _ = context.record_heartbeat(details()).await,
        }
    }
}
