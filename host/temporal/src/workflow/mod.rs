//! The workflow `wfhost.run`, as the SDK sees it. The trait is implemented by hand, since a manifest names its own signals.
//!
//! All that is in this folder must do the same again when a history is replayed.

mod calls;
mod drive;
mod renewal;

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use temporalio_common::data_converters::PayloadConverter;
use temporalio_common::protos::temporal::api::common::v1::Payloads;
use temporalio_sdk::workflows::{
    ExecutableSyncSignal, WorkflowDefinitionDescriptor, WorkflowError, WorkflowImplementation,
};
use temporalio_sdk::{SyncWorkflowContext, WorkflowContext, WorkflowContextView, WorkflowTermination};
use temporalio_workflow::workflow_interceptors::WorkflowOutputValue;
use wfhost_engine::{Answer, Engine, Notice, Report, Request, RunStatus, StepError};
use wfhost_plan::Value;
use wfhost_runtime::Runtime;
use wfhost_runtime::internal::Package;

use crate::locked;
use crate::wire::{Launch, Mail, MailSignal, PackageQuery, RunWorkflow, Standing, StatusQuery};

/// A run, as far as its history has been played.
pub struct Played {
    pub engine: Engine,
    pub package: Package,
    pub status: RunStatus,
    pub answers: VecDeque<(String, Answer)>,
    /// Kept only for someone who replays the history to read it.
    pub notices: Vec<Notice>,
    /// It succeeded, but Temporal cannot take its outputs.
    pub overflow: Option<Arc<StepError>>,
}

impl Played {
    pub fn report(&self) -> Report {
        let mut report = self.engine.run().report(self.engine.plan(), self.status);
        if self.overflow.is_some() {
            (report.status, report.error, report.outputs) =
                (RunStatus::Failed, self.overflow.clone(), Value::Map(Default::default()));
        }
        report
    }
}

#[derive(Default)]
pub struct RunOnTemporal {
    pub played: Arc<Mutex<Option<Played>>>,
    /// `None` when the history is replayed only to be read.
    pub worker: Option<Runtime>,
    /// How long a worker may go without a heartbeat.
    pub lease: Duration,
    pub mail: Vec<Mail>,
}

type Output = Box<dyn WorkflowOutputValue>;

fn refusal(why: impl ToString) -> WorkflowError {
    WorkflowError::Execution(why.to_string().into())
}

/// The first argument. None at all is null.
fn argument<T: serde::de::DeserializeOwned>(payloads: &Payloads) -> serde_json::Result<T> {
    let json = payloads.payloads.first().map(|payload| &payload.data[..]).filter(|data| !data.is_empty());
    serde_json::from_slice(json.unwrap_or(b"null"))
}

impl ExecutableSyncSignal<MailSignal> for RunOnTemporal {
    fn handle(&mut self, _: &mut SyncWorkflowContext<Self>, mail: Mail) {
        self.mail.push(mail);
    }
}

impl WorkflowImplementation for RunOnTemporal {
    type Run = RunWorkflow;

    const HAS_INIT: bool = false;
    const INIT_TAKES_INPUT: bool = false;

    fn name() -> &'static str {
        RunWorkflow::NAME
    }

    fn definition() -> WorkflowDefinitionDescriptor {
        WorkflowDefinitionDescriptor {
            workflow_type: RunWorkflow::NAME.into(),
            has_init: false,
            init_takes_input: false,
            signals: vec![MailSignal::NAME.into()],
            queries: vec![StatusQuery::NAME.into(), PackageQuery::NAME.into()],
            updates: Vec::new(),
        }
    }

    fn init(_: WorkflowContextView, _: Option<Launch>) -> Self {
        Self::default()
    }

    fn run(
        context: WorkflowContext<Self>,
        launch: Option<Launch>,
    ) -> LocalBoxFuture<'static, Result<Output, WorkflowTermination>> {
        drive::run(context, launch).map(|ended| ended.map(|outputs| Box::new(outputs) as Output)).boxed_local()
    }

    /// One that cannot be read is dropped. To fail on it would stop the run for good.
    fn decode_signal_input(
        name: &str,
        payloads: Payloads,
        _: &PayloadConverter,
    ) -> Result<Option<Box<dyn Any>>, WorkflowError> {
        let of_manifest = |payload| Mail::Request {
            request: Request::Signal { name: name.into(), payload, key: None, queue: true },
            ticket: None,
            at: None,
        };
        let mail = if name == MailSignal::NAME { argument(&payloads) } else { argument(&payloads).map(of_manifest) };
        let mail =
            mail.inspect_err(|error| tracing::warn!(signal = name, %error, "a signal cannot be read, and is dropped"));
        Ok(mail.ok().map(|mail| Box::new(mail) as Box<dyn Any>))
    }

    fn dispatch_signal(
        context: WorkflowContext<Self>,
        _: &str,
        mail: Box<dyn Any>,
    ) -> LocalBoxFuture<'static, Result<(), WorkflowError>> {
        <Self as ExecutableSyncSignal<MailSignal>>::dispatch(context, mail)
    }

    fn decode_query_input(
        name: &str,
        payloads: &Payloads,
        _: &PayloadConverter,
    ) -> Result<Option<Box<dyn Any>>, WorkflowError> {
        let is_known = [StatusQuery::NAME, PackageQuery::NAME].contains(&name);
        let ticket = is_known.then(|| argument::<Option<String>>(payloads)).transpose().map_err(refusal)?;
        Ok(ticket.map(|ticket| Box::new(ticket) as Box<dyn Any>))
    }

    fn dispatch_query(
        &self,
        _: WorkflowContextView,
        name: &str,
        ticket: Box<dyn Any>,
    ) -> Result<Output, WorkflowError> {
        let played = locked(&self.played);
        let played = played.as_ref().ok_or_else(|| refusal("the run has not begun"))?;
        if name == PackageQuery::NAME {
            return Ok(Box::new(played.package.clone()));
        }
        let ticket = ticket.downcast_ref::<Option<String>>().and_then(Option::as_ref);
        let answer = played.answers.iter().find(|(known, _)| Some(known) == ticket).map(|(_, answer)| answer.clone());
        Ok(Box::new(Standing { status: played.status, answer }))
    }

    fn dispatch_update(
        _: WorkflowContext<Self>,
        _: &str,
        _: Box<dyn Any>,
    ) -> LocalBoxFuture<'static, Result<Output, WorkflowError>> {
        std::future::ready(Err(refusal("a run takes signals, not updates"))).boxed_local()
    }

    fn validate_update(&self, _: WorkflowContextView, _: &str, _: Box<dyn Any>) -> Result<(), WorkflowError> {
        Err(refusal("a run takes signals, not updates"))
    }
}
