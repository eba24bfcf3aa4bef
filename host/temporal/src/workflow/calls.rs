//! Attempts, as activities.
//!
//! Temporal never tries one again: the engine owns retries. An attempt whose worker was lost is sent again from here, with
//! the same key and number, as one that a crash cut off is anywhere.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use futures::FutureExt;
use temporalio_common::RetryPolicy;
use temporalio_common::error::IncomingError;
use temporalio_sdk::{
    ActivityCancellationType, ActivityExecutionError, ActivityOptions, CancellableFuture, WorkflowCancellationToken,
};
use wfhost_engine::{Engine, Input, Invocation, NodeId, Outcome, Start, StepError, kind};
use wfhost_plan::{Name, Value};
use wfhost_runtime::internal::Attempted;

use super::drive::Context;
use crate::wire::{self, Attempt, AttemptActivity, HANDED_BACK};

/// Temporal allows a workflow 2000 activities at once, and a workflow task 4 MiB.
const MOST_IN_FLIGHT: usize = 500;
const MOST_BYTES_A_TASK: usize = 3_000_000;
const WITH_MEMORY: &str = "its input, with what it has remembered,";
const MOST_LOSSES: u32 = 3;
/// The worker times an attempt, since only it knows how long the attempt was queued behind a guard.
const NO_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

type Ended = Result<Attempted, ActivityExecutionError>;

struct Call<'a> {
    attempt: Attempt,
    bytes: usize,
    activity: Option<Pin<Box<dyn CancellableFuture<Output = Ended> + 'a>>>,
    losses: u32,
    is_aborted: bool,
}

pub(super) struct Calls<'a> {
    context: &'a Context,
    package: String,
    lease: Duration,
    unsent: BTreeMap<NodeId, Call<'a>>,
    in_flight: BTreeMap<NodeId, Call<'a>>,
    /// The length of the history at the latest workflow task that sent any, and how much it sent.
    this_task: (u32, usize),
    sent: u64,
    /// Of the payloads that they have put into this history.
    pub bytes: usize,
}

fn finished(node: NodeId, outcome: Outcome) -> Input {
    Input::Finished { node, outcome, fuel: 0 }
}

impl<'a> Calls<'a> {
    pub fn new(context: &'a Context, package: String, lease: Duration) -> Self {
        Self {
            context,
            package,
            lease,
            unsent: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            this_task: (0, 0),
            sent: 0,
            bytes: 0,
        }
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn has_in_flight(&self) -> bool {
        !self.in_flight.is_empty()
    }

    /// Gives its end, if it cannot be made.
    pub fn add(&mut self, invocation: Invocation, engine: &Engine) -> Option<Input> {
        let Invocation { node, step, path, attempt, key, input, state, inputs, remembered, .. } = invocation;
        let (plan, start) = (engine.plan(), &engine.run().start);
        let call = plan[step].call()?;
        let needs_inputs = call.grants.are_computed();
        let (id, workflow, nonce) = (start.id.clone(), start.workflow.clone(), start.nonce.clone());
        // Where a folder is granted, the worker must know which others the run could have left a link in.
        let knows_inputs = needs_inputs || (!call.grants.folders.is_empty() && start.caller.is_some());
        let attempt = Attempt {
            package: self.package.clone(),
            run: if knows_inputs { start.clone() } else { Start { id, workflow, nonce, ..Start::default() } },
            node,
            step: step.0,
            uses: call.uses.clone(),
            path,
            attempt,
            key: key.to_string(),
            input,
            state: state.copy(|key| call.access.may_read(key)),
            inputs: if needs_inputs { inputs } else { Value::Null },
            remembered,
        };
        match wire::fits("its input, with the state that it may read (see `state.read`),", &attempt) {
            Ok(bytes) => self
                .unsent
                .insert(node, Call { attempt, bytes, activity: None, losses: 0, is_aborted: false })
                .and(None),
            Err(too_large) => Some(finished(node, Outcome::Failed(too_large))),
        }
    }

    /// Gives its end, if it has not been sent.
    pub fn abort(&mut self, node: NodeId) -> Option<Input> {
        if let Some(call) = self.in_flight.get_mut(&node) {
            call.is_aborted = true;
            call.activity.iter().for_each(|activity| activity.cancel());
        }
        self.unsent.remove(&node).map(|_| finished(node, Outcome::Aborted))
    }

    /// For the case that it has to be sent again. Gives its end, if it is about to be and no longer fits.
    pub fn remember(&mut self, node: NodeId, key: &Name, value: &Value) -> Option<Input> {
        let call = self.in_flight.get_mut(&node).or(self.unsent.get_mut(&node))?;
        call.attempt.remembered.insert(key.clone(), value.clone());
        let too_large = wire::fits(WITH_MEMORY, &call.attempt).map(|bytes| call.bytes = bytes).err()?;
        self.unsent.remove(&node).map(|_| finished(node, Outcome::Failed(too_large)))
    }

    pub fn send(&mut self) {
        let length = self.context.history_length();
        let mut sent = if self.this_task.0 == length { self.this_task.1 } else { 0 };
        while self.in_flight.len() < MOST_IN_FLIGHT
            && let Some(first) = self.unsent.first_entry().filter(|first| sent + first.get().bytes <= MOST_BYTES_A_TASK)
        {
            let (node, mut call) = first.remove_entry();
            let options = ActivityOptions::with_start_to_close_timeout(NO_TIMEOUT)
                .heartbeat_timeout(self.lease)
                .retry_policy(RetryPolicy::builder().maximum_attempts(1).build())
                .cancellation_type(ActivityCancellationType::WaitCancellationCompleted)
                .cancellation_token(WorkflowCancellationToken::new())
                // A replay compares ids, so one that would give a result to another step fails instead.
                .activity_id(format!("{:.100} #{}", call.attempt.path, self.sent))
                .build();
            call.activity =
                Some(Box::pin(self.context.execute_activity(AttemptActivity, call.attempt.clone(), options)));
            self.sent += 1;
            (sent, self.bytes) = (sent + call.bytes, self.bytes + call.bytes);
            self.in_flight.insert(node, call);
        }
        self.this_task = (length, sent);
    }

    /// `None` if no activity has ended.
    pub fn poll(&mut self, task: &mut std::task::Context<'_>) -> Option<Vec<Input>> {
        let poll = |(node, call): (&NodeId, &mut Call)| match call.activity.as_mut()?.poll_unpin(task) {
            Poll::Ready(ended) => Some((*node, ended)),
            Poll::Pending => None,
        };
        let ended: Vec<_> = self.in_flight.iter_mut().filter_map(poll).collect();
        (!ended.is_empty()).then(|| ended.into_iter().filter_map(|(node, ended)| self.take(node, ended)).collect())
    }

    fn take(&mut self, node: NodeId, ended: Ended) -> Option<Input> {
        let mut call = self.in_flight.remove(&node)?;
        let error = match ended {
            Ok(attempted) => {
                self.bytes += wire::fits("", &attempted).unwrap_or(0);
                return Some(Input::Finished { node, outcome: attempted.outcome, fuel: attempted.fuel });
            }
            Err(_) if call.is_aborted => return Some(finished(node, Outcome::Aborted)),
            Err(error) => error,
        };
        let is_handed_back =
            matches!(error.cause(), Some(IncomingError::Application(why)) if why.type_name() == Some(HANDED_BACK));
        call.losses += u32::from(!is_handed_back);
        let failed = match wire::fits(WITH_MEMORY, &call.attempt) {
            Ok(_) if call.losses < MOST_LOSSES => {
                return self.unsent.insert(node, Call { activity: None, ..call }).and(None);
            }
            Ok(_) => {
                let last = error.cause().map_or_else(|| error.to_string(), |cause| cause.failure().message.clone());
                StepError::new(
                    kind::CRASH_LOOP,
                    format!("the attempt was lost with its worker {MOST_LOSSES} times; the last time: {last}"),
                )
            }
            Err(too_large) => too_large,
        };
        Some(finished(node, Outcome::Failed(failed)))
    }
}
