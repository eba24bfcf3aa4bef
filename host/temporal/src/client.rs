//! Starts, steers and reads runs on Temporal.

use std::sync::Arc;
use std::time::Duration;

use temporalio_client::errors::{WorkflowGetResultError, WorkflowInteractionError, WorkflowStartError};
use temporalio_client::{
    ClientOptions, Connection, ConnectionOptions, WorkflowHandle, WorkflowIdReusePolicy, WorkflowStartOptions,
};
use temporalio_common::envconfig::load_client_config_profile;
use temporalio_common::protos::temporal::api::enums::v1::EventType;
use temporalio_common::protos::temporal::api::history::v1::history_event::Attributes;
use temporalio_common::protos::temporal::api::history::v1::{History as Events, HistoryEvent};
use wfhost_engine::{Answer, Engine, RunStatus, StepError, Time};
use wfhost_runtime::internal::{History, Package};
use wfhost_runtime::{Error, Request, Result, RunOptions, Workflow};

use crate::replay::{Replayed, replay};
use crate::wire::{self, Beginning, Launch, Mail, MailSignal, RunWorkflow, Standing, StatusQuery};
use crate::{check, explain};

/// After this long without an answer to a query, there seems to be no worker.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Client {
    pub(crate) inner: temporalio_client::Client,
    pub(crate) task_queue: String,
}

/// Why a wait for a run is over.
#[derive(Clone, Copy, PartialEq)]
pub enum Waited {
    Ended,
    Suspended,
    NoWorker,
}

fn fault(error: &(dyn std::error::Error + 'static)) -> Error {
    Error::Host(format!("Temporal: {}", explain(error)))
}

impl Client {
    /// The namespace, TLS and API key come from Temporal's own `TEMPORAL_` variables and `temporal.toml`.
    pub async fn connect(address: &str, task_queue: &str) -> Result<Self> {
        let unfit = |error| Error::Invalid(format!("Temporal's settings cannot be used: {}", explain(&error)));
        let mut profile = load_client_config_profile(Default::default(), None).map_err(unfit)?;
        profile.address = Some(address.to_owned());
        let namespace = profile.namespace.clone().unwrap_or_else(|| "default".into());
        let options = ConnectionOptions::try_from(profile).map_err(unfit)?;
        let hint = if options.tls_options.is_some() { " with TLS (TEMPORAL_TLS=false turns it off)" } else { "" };
        let connecting = Connection::connect(options);
        let connected =
            tokio::time::timeout(2 * PATIENCE, connecting).await.map_err(|_| "it does not answer".to_owned());
        let connection = connected
            .and_then(|connected| connected.map_err(|error| explain(&error)))
            .map_err(|why| Error::Host(format!("cannot reach Temporal at {address}{hint}: {why}")))?;
        let inner = temporalio_client::Client::new(connection, ClientOptions::new(namespace).build())
            .map_err(|error| fault(&error))?;
        Ok(Self { inner, task_queue: task_queue.to_owned() })
    }

    fn handle(&self, id: &str) -> WorkflowHandle<temporalio_client::Client, RunWorkflow> {
        self.inner.get_workflow_handle(id)
    }

    fn no_run(&self, id: &str) -> Error {
        Error::Invalid(format!("there is no run `{id}` in the namespace `{}`", self.inner.options().namespace))
    }

    async fn check_is_ours(&self, id: &str) -> Result<()> {
        match self.handle(id).describe(Default::default()).await {
            Ok(found) if found.workflow_type() == RunWorkflow::NAME => Ok(()),
            Ok(_) => Err(not_ours(id)),
            Err(WorkflowInteractionError::NotFound(_)) => Err(self.no_run(id)),
            Err(error) => Err(fault(&error)),
        }
    }

    /// Gives the run's id, and whether the run is new.
    pub async fn start(&self, workflow: &Workflow, options: &RunOptions) -> Result<(String, bool)> {
        check(workflow.plan())?;
        let start = options.start_of(workflow)?;
        let id = start.id.clone();
        let launch = Launch {
            format: wire::FORMAT,
            package: Package::of(workflow)?,
            from: Beginning::Start(start),
            answers: Vec::new(),
        };
        wire::fits("the JSON of the manifests and inputs", &launch)
            .map_err(|error| Error::Invalid(error.to_string()))?;
        let options = WorkflowStartOptions::new(&self.task_queue, &id)
            .id_reuse_policy(WorkflowIdReusePolicy::RejectDuplicate)
            .static_summary(format!("{:.100}", workflow.name()))
            .task_timeout(Duration::from_secs(20));
        match self.inner.start_workflow(RunWorkflow, launch, options.build()).await {
            Ok(_) => Ok((id, true)),
            Err(WorkflowStartError::AlreadyStarted { .. }) => self.check_is_ours(&id).await.map(|()| (id, false)),
            Err(error) => Err(fault(&error)),
        }
    }

    /// `None` if no worker answers.
    async fn standing(&self, id: &str, ticket: Option<&str>) -> Option<Standing> {
        let handle = self.handle(id);
        tokio::time::timeout(PATIENCE, handle.query(StatusQuery, ticket.map(str::to_owned), Default::default()))
            .await
            .ok()?
            .ok()
    }

    /// Waits until the run has ended, or is as `until` lists.
    pub async fn wait(&self, id: &str, until: &[Waited]) -> Result<Waited> {
        let watch = async {
            let (mut pause, mut heard) = (Duration::from_millis(100), tokio::time::Instant::now());
            while !until.is_empty() {
                tokio::time::sleep(pause).await;
                pause = (pause * 2).min(Duration::from_secs(2));
                match self.standing(id, None).await.map(|standing| standing.status) {
                    Some(RunStatus::Suspended) if until.contains(&Waited::Suspended) => return Waited::Suspended,
                    Some(_) => heard = tokio::time::Instant::now(),
                    None if heard.elapsed() >= PATIENCE && until.contains(&Waited::NoWorker) => {
                        return Waited::NoWorker;
                    }
                    None => {}
                }
            }
            std::future::pending().await
        };
        let handle = self.handle(id);
        tokio::select! {
            waited = watch => Ok(waited),
            result = handle.get_result(Default::default()) => match result {
                Err(WorkflowGetResultError::NotFound(_)) => Err(self.no_run(id)),
                Err(error @ WorkflowGetResultError::Rpc(_)) => Err(fault(&error)),
                _ => Ok(Waited::Ended),
            },
        }
    }

    /// Has Temporal record a request. Gives the answer, unless no worker has given one in time.
    pub async fn request(&self, id: &str, request: Request) -> Result<Option<Answer>> {
        self.check_is_ours(id).await?;
        let sent = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        let ticket = format!("{}-{}", std::process::id(), sent.as_nanos());
        let request = request.into_inner();
        let mail = Mail::Request { request: request.clone(), ticket: Some(ticket.clone()), at: Some(Time(0) + sent) };
        wire::fits("the signal", &mail).map_err(|error| Error::Invalid(error.to_string()))?;
        match self.handle(id).signal(MailSignal, mail, Default::default()).await {
            // An engine can still say what the run would have answered.
            Err(WorkflowInteractionError::NotFound(_)) => {
                let History { run, plan, status, .. } = self.read(id).await?.history;
                let input = wfhost_engine::Input::Request { request, at: Time(0) };
                let answer = run.has_ended().then(|| Engine::resume(plan, run).decide(input, Time(0)).answer).flatten();
                return Ok(Some(
                    answer.unwrap_or_else(|| Answer::Refused(format!("the run has ended as {}", status.name()))),
                ));
            }
            sent => sent.map_err(|error| fault(&error))?,
        }
        if let Some(answer) = self.standing(id, Some(&ticket)).await.and_then(|standing| standing.answer) {
            return Ok(Some(answer));
        }
        Ok(self.read(id).await?.answers.into_iter().find(|(known, _)| *known == ticket).map(|(_, answer)| answer))
    }

    /// The run, as its history has it now.
    pub async fn read(&self, id: &str) -> Result<Replayed> {
        let mut events = match self.handle(id).fetch_history(Default::default()).into_events().await {
            Err(WorkflowInteractionError::NotFound(_)) => return Err(self.no_run(id)),
            events => events.map_err(|error| fault(&error))?,
        };
        let (unbegun, closing) =
            (unbegun(&events).ok_or_else(|| not_ours(id))?, events.last().and_then(closed_from_outside));
        let refusal = events.last().and_then(|event| match event.attributes.as_ref()? {
            Attributes::WorkflowExecutionFailedEventAttributes(failed) => {
                Some(StepError::new("invalid-input", &failed.failure.as_ref()?.message))
            }
            _ => None,
        });
        // A workflow task that has not been completed has decided nothing yet.
        let is_done = |event: &HistoryEvent| event.event_type() == EventType::WorkflowTaskCompleted;
        let last_done = events.iter().rposition(is_done);
        let is_unplayed = |event: &HistoryEvent| {
            event.event_type() == EventType::WorkflowTaskScheduled || closed_from_outside(event).is_some()
        };
        let end = last_done.and_then(|done| Some(done + events[done..].iter().position(is_unplayed)?));
        events.truncate(end.unwrap_or(events.len()));
        let replayed = if last_done.is_some() { replay(Events { events }.into()).await? } else { None };
        let closing = closing.or(refusal.filter(|_| replayed.is_none()));
        let mut replayed = replayed.unwrap_or(unbegun);
        if let Some(error) = closing {
            (replayed.history.status, replayed.report.status) = (RunStatus::Failed, RunStatus::Failed);
            (replayed.report.error, replayed.report.waiting) = (Some(Arc::new(error)), Vec::new());
        }
        Ok(replayed)
    }
}

fn not_ours(id: &str) -> Error {
    Error::Invalid(format!("the workflow `{id}` is not a run that this release of wfhost can read"))
}

fn closed_from_outside(event: &HistoryEvent) -> Option<StepError> {
    match event.attributes.as_ref()? {
        Attributes::WorkflowExecutionTerminatedEventAttributes(why) => {
            let kind = if why.reason.contains("exceeds limit") { "limit" } else { "terminated" };
            Some(StepError::new(kind, format!("Temporal terminated the workflow: {}", why.reason)))
        }
        Attributes::WorkflowExecutionTimedOutEventAttributes(_) => {
            Some(StepError::new("timeout", "Temporal timed the workflow out"))
        }
        _ => None,
    }
}

/// The run as it is before any worker has seen this execution of it.
fn unbegun(events: &[HistoryEvent]) -> Option<Replayed> {
    let first = events.first()?;
    let Attributes::WorkflowExecutionStartedEventAttributes(started) = first.attributes.as_ref()? else { return None };
    let Launch { package, from, answers, .. } =
        serde_json::from_slice(&started.input.as_ref()?.payloads.first()?.data).ok()?;
    let (plan, began) = (Arc::new(package.plan().ok()?), Time(first.event_time?.seconds.unsigned_abs() * 1000));
    let (run, status) = match from {
        Beginning::Start(start) => (Engine::start(plan.clone(), start, began).0.into_run(), RunStatus::Queued),
        Beginning::Snapshot(packed) => (wire::unpack(&packed)?, RunStatus::Running),
    };
    Some(Replayed {
        report: run.report(&plan, status),
        history: History { run, plan, status, notices: Vec::new() },
        answers,
    })
}
