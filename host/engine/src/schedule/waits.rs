//! `wait`: for a signal, or until a condition holds.

use wfhost_plan::{Action, EvalError, Name, Value};

use super::Turn;
use crate::run::Stage;
use crate::{Answer, Event, NodeId, Output, StepError, kind};

impl Turn<'_> {
    pub(super) fn await_signal(&mut self, id: NodeId, name: Name) {
        let since = self.run[id].order;
        self.index.waiters.entry(name.clone()).or_default().insert((since, id));
        self.live(id).waits_for = Some((name, since));
    }

    pub(super) fn stop_waiting(&mut self, id: NodeId) {
        let Some((name, since)) = self.index.live.get_mut(&id).and_then(|live| live.waits_for.take()) else { return };
        if self.index.waiters.get_mut(&name).is_some_and(|waiters| waiters.remove(&(since, id)) && waiters.is_empty()) {
            self.index.waiters.remove(&name);
        }
    }

    /// Delivers one signal: the oldest that a step waits for. What follows from it, such as the end of a race, is
    /// worked out before the next one is looked at.
    pub(super) fn deliver_signal(&mut self) -> bool {
        let (waiters, signals) = (&self.index.waiters, &self.run.signals);
        let names: Vec<_> =
            if waiters.len() < signals.len() { waiters.keys().collect() } else { signals.keys().collect() };
        let awaited = names
            .into_iter()
            .filter(|name| waiters.contains_key(*name))
            .filter_map(|name| Some((name, signals.get(name)?.front()?)));
        let Some((name, signal)) = awaited.min_by_key(|(_, signal)| signal.order) else { return false };
        let mut refusals = Vec::new();
        let taker = waiters[name].iter().find_map(|&(_, waiter)| {
            let offered = self.offer(waiter, &signal.payload).map_err(|why| refusals.push(why));
            Some((waiter, offered.ok()?))
        });
        let (name, to) = (name.clone(), taker.as_ref().map(|(waiter, _)| *waiter));
        if self.signal_asked == Some(signal.order) {
            let refusal = || Answer::Refused(format!("the signal `{name}` was refused: {}", refusals.swap_remove(0)));
            self.decision.answer = Some(taker.map_or_else(refusal, |(_, reply)| Answer::Taken { reply }));
        }
        to.into_iter().for_each(|waiter| self.stop_waiting(waiter));
        self.record(Event::Delivered { name, to });
        true
    }

    /// The reply, if the waiter accepts the payload. One that its expressions cannot handle is the sender's fault, not the step's.
    fn offer(&self, waiter: NodeId, payload: &Value) -> Result<Option<Value>, String> {
        let Action::Signal(wait) = &self.step(waiter).action else { return Ok(None) };
        let names = [("signal", payload.clone())];
        let (scope, path) = (self.at(waiter, &names), || self.run.path(waiter));
        let cannot = |error: EvalError| format!("`{}` cannot take it: {error}", path());
        match &wait.accept {
            Some(accept) if !accept.holds(&scope).map_err(cannot)? => {
                Err(format!("`{}` accepts it only if `{}`", path(), accept.source))
            }
            _ => wait.reply.as_ref().map(|reply| reply.eval(&scope).map_err(cannot)).transpose(),
        }
    }

    pub(super) fn watch(&mut self, id: NodeId) {
        let Action::Watch(condition) = &self.step(id).action else { return };
        match condition.holds(&self.at(id, &[])) {
            Ok(true) => return self.succeed_with(id, Output::Null),
            // A step that has not ended has no output to look into yet.
            Ok(false) | Err(EvalError::Expression(_)) => {}
            Err(error) => return self.fail(id, self.run[id].attempts, error.into(), 0),
        }
        let groups: Vec<_> = self
            .run
            .ancestry(id)
            .filter(|(_, node)| node.name().is_some())
            .filter_map(|(_, step)| step.parent)
            .collect();
        for group in groups.into_iter().filter(|group| self.index.live.contains_key(group)).collect::<Vec<_>>() {
            self.board(group).watchers.insert(id);
        }
    }

    /// When nothing is left that could end a step, a `wait.until` would wait for ever. It fails instead.
    pub(super) fn break_deadlock(&mut self) -> bool {
        let index = &*self.index;
        if index.calls_in_flight > 0 || !index.timers.is_empty() || !index.waiters.is_empty() || !index.held.is_empty()
        {
            return false;
        }
        let attempting =
            || index.live.keys().map(|&id| (id, &self.run[id])).filter(|(_, node)| node.recovery.is_none());
        let watcher = attempting().find(|(_, node)| node.stage == Stage::Watching);
        let Some((id, node)) =
            watcher.filter(|_| !attempting().any(|(_, node)| matches!(node.stage, Stage::Paused(_))))
        else {
            return false;
        };
        let Action::Watch(condition) = &self.step(id).action else { return false };
        let never = || {
            StepError::new(
                kind::EXPRESSION,
                format!("`{}` is false, and no step is left that could change that", condition.source),
            )
        };
        let error = condition.holds(&self.at(id, &[])).err().map_or_else(never, StepError::from);
        self.fail(id, node.attempts, error, 0);
        true
    }
}
