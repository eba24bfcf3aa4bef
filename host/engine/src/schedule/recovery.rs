//! What follows an attempt that failed: `retry`, then `catch`.

use std::sync::Arc;
use std::time::Duration;

use wfhost_plan::Retry;

use super::Turn;
use crate::{Ending, Event, NodeId, Output, Recovery, Role, Status, StepError, Time, kind};

impl Turn<'_> {
    /// Names the node as the one at fault, unless one inside it is.
    pub(super) fn placed(&self, id: NodeId, mut error: StepError) -> Arc<StepError> {
        if error.step.is_none() && id != NodeId::ROOT {
            error.step = Some(self.run.path(id));
        }
        error.into()
    }

    pub(super) fn end_failed(&mut self, node: NodeId, attempts: u32, error: StepError, fuel: u64) {
        let error = Some(self.placed(node, error));
        self.record(Event::Ended(
            Ending { node, status: Status::Failed, attempts, error, fuel, ..Ending::default() }.into(),
        ));
    }

    pub(super) fn end_without_result(&mut self, node: NodeId, status: Status, fuel: u64) {
        let (attempts, error) =
            (self.run[node].attempts_so_far(), self.run[node].catcher.and(self.run[node].error.clone()));
        self.record(Event::Ended(Ending { node, status, attempts, error, fuel, ..Ending::default() }.into()));
    }

    pub(super) fn fail(&mut self, id: NodeId, attempt: u32, error: StepError, fuel: u64) {
        let error = self.placed(id, error);
        match self.next_try(id, attempt, &error) {
            Ok(Some(at)) => {
                self.record(Event::Faltered { node: id, attempt, fuel, error, next: Recovery::Retry { at } })
            }
            Ok(None) => self.give_up(id, attempt, error, fuel),
            Err(unless) => self.end_failed(id, attempt, unless, fuel),
        }
    }

    fn give_up(&mut self, id: NodeId, attempt: u32, error: Arc<StepError>, fuel: u64) {
        match self.step(id).catch.iter().position(|(kinds, _)| kinds.matches(&error.kind)) {
            Some(entry) if self.run[id].interrupt.is_none() => {
                self.record(Event::Faltered { node: id, attempt, fuel, error, next: Recovery::Catch(entry) });
            }
            _ => self.end_failed(id, attempt, (*error).clone(), fuel),
        }
    }

    fn next_try(&self, id: NodeId, attempt: u32, error: &StepError) -> Result<Option<Time>, StepError> {
        let node = &self.run[id];
        let is_passing = error.is_passing();
        let policy = self
            .step(id)
            .retry
            .iter()
            .find(|policy| policy.on.as_ref().map_or(is_passing, |kinds| kinds.matches(&error.kind)));
        let out_of_time =
            error.kind.as_ref() == kind::TIMEOUT && self.total_deadline(id).is_some_and(|(at, _)| at <= self.now);
        let may_go_on = node.interrupt.is_none() && node.exit.is_none() && !out_of_time;
        let Some(policy) = policy.filter(|policy| may_go_on && policy.attempts.is_none_or(|most| attempt < most))
        else {
            return Ok(None);
        };
        if let Some(unless) = &policy.unless {
            let [attempt, elapsed] = self.attempt_names(id, attempt);
            if unless.holds(&self.at(id, &[attempt, elapsed, ("error", error.value())]))? {
                return Ok(None);
            }
        }
        // A plugin, or a server behind it, may not park a run for ever.
        let asked_for = Duration::from_millis(error.retry_after_ms.unwrap_or(0))
            .min(policy.max_delay.max(Duration::from_secs(86_400)));
        Ok(Some(self.now + backoff(policy, attempt, node.key.fraction(attempt)).max(asked_for)))
    }

    pub(super) fn recover(&mut self, id: NodeId) {
        if let Some(catcher) = self.run[id].catcher {
            return self.await_catch(id, catcher);
        }
        if !self.roll_back(id, |turn| turn.run[id].children.iter().copied().collect()) {
            return;
        }
        if self.run[id].interrupt.is_some() {
            return self.end_without_result(id, Status::Canceled, 0);
        }
        match (self.run[id].recovery, self.total_deadline(id)) {
            (Some(Recovery::Catch(entry)), _) => self.open(id, Role::Catch(entry), Vec::new(), None),
            (_, Some((at, message))) if self.is_due(id, at) => {
                self.release_slots(id);
                let last = self.run[id]
                    .error
                    .as_ref()
                    .map(|error| format!("; the last one failed with {error}"))
                    .unwrap_or_default();
                self.give_up(
                    id,
                    self.run[id].attempts,
                    self.placed(id, StepError::new(kind::TIMEOUT, message + &last)),
                    0,
                );
            }
            (Some(Recovery::Retry { at }), _) if self.is_due(id, at) => self.attempt(id),
            _ => {}
        }
    }

    fn await_catch(&mut self, id: NodeId, catcher: NodeId) {
        match (self.run[catcher].status, self.run[catcher].error.clone()) {
            (Status::Running, _) => self.run[id].interrupt.into_iter().for_each(|how| self.interrupt(catcher, how)),
            (Status::Succeeded, _) => self.succeed_from(id, Output::Of(catcher), vec![catcher]),
            (Status::Failed, Some(error)) => self.end_failed(id, self.run[id].attempts, (*error).clone(), 0),
            (status, _) => self.end_without_result(id, status, 0),
        }
    }
}

/// With jitter, from half of the delay up to all of it.
fn backoff(policy: &Retry, attempt: u32, fraction: f64) -> Duration {
    let grown = policy.delay.as_secs_f64() * policy.factor.powf(f64::from(attempt.saturating_sub(1))).min(f64::MAX);
    let delay = Duration::from_secs_f64(grown.min(policy.max_delay.as_secs_f64()));
    if policy.jitter { delay.mul_f64(0.5 + fraction / 2.0) } else { delay }
}
