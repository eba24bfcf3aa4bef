//! One attempt at an action: starting it, timing it, and taking its result.

use std::time::Duration;

use wfhost_plan::{Action, Name, Step, Template, Value, duration_value, parse_duration, parse_time, show_duration};

use super::Turn;
use super::success::Success;
use crate::run::Stage;
use crate::{Activity, Command, Event, Halt, Invocation, NodeId, Outcome, Output, Role, Status, StepError, Time, kind};

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum CallState {
    #[default]
    Idle,
    InFlight,
    Aborting,
}

impl Turn<'_> {
    /// Starts the next attempt, or leaves the node to wait for a slot or an `unpause`.
    pub(super) fn attempt(&mut self, id: NodeId) {
        let step = self.step(id);
        if self.is_paused(id) {
            self.release_slots(id);
            self.set_backlog(id, true);
            self.index.held.insert(id);
            return;
        }
        if matches!(step.action, Action::Call(_)) && !self.has_slots(id) {
            return;
        }
        self.set_backlog(id, false);
        let node = &self.run[id];
        let cut_off = matches!(node.stage, Stage::Calling(_)) && node.recovery.is_none();
        let number = node.attempts.saturating_add(u32::from(!cut_off));
        if let Err(error) = self.launch(id, step, number) {
            self.release_slots(id);
            self.fail(id, number, error, 0);
        }
    }

    fn is_paused(&self, id: NodeId) -> bool {
        if self.run.paused.is_empty() || id == NodeId::ROOT {
            return false;
        }
        let path = self.run.path(id);
        self.run.paused.iter().any(|paused| crate::is_within(&path, paused))
    }

    fn stand_in(&self, id: NodeId) -> Option<String> {
        let path = (!self.index.stand_ins.is_empty()).then(|| self.run.mock_path(id))?;
        let of_all_items = path.split(['[', ']']).step_by(2).collect();
        [path, of_all_items].into_iter().find(|name| self.index.stand_ins.contains(name))
    }

    fn launch(&mut self, id: NodeId, step: &Step, number: u32) -> Result<(), StepError> {
        if let Some(name) = self.stand_in(id) {
            self.send(id, number, "mock".into(), self.input(id, number)?);
            self.decision.commands.push(Command::StandIn { node: id, name });
            return Ok(());
        }
        let eval = |template: &Template| template.eval(&self.at(id, &[]));
        let wrong = |why| StepError::new(kind::EXPRESSION, why);
        let text = |template| {
            eval(template).map_err(StepError::from).and_then(|value| match value {
                Value::Text(text) => Ok(text),
                other => Err(wrong(format!("`{}` must give a string, but gives {}", template.written(), other.kind()))),
            })
        };
        let what = match &step.action {
            Action::Nothing => {
                self.succeed(id, Success { attempts: number, ..Success::default() });
                return Ok(());
            }
            Action::Call(call) => return self.call(id, number, &call.uses, call.has_effects()),
            Action::Workflow { workflow, detach: true } => return self.detach(id, number, *workflow),
            Action::Workflow { workflow, .. } => self.enter_workflow(id, number, *workflow)?,
            Action::Group(_) => Activity::Group,
            Action::Sleep(length) => {
                Activity::Sleep { until: self.now + parse_duration(&text(length)?).map_err(wrong)? }
            }
            Action::SleepUntil(end) => Activity::Sleep { until: Time(parse_time(&eval(end)?).map_err(wrong)?) },
            Action::Signal(wait) => Activity::Signal { name: text(&wait.name)? },
            Action::Watch(_) => Activity::Watch,
            Action::Pause(reason) => Activity::Pause { reason: reason.clone() },
        };
        self.record(Event::Attempt { node: id, number, what });
        Ok(())
    }

    pub(super) fn attempt_names(&self, id: NodeId, number: u32) -> [(&'static str, Value); 2] {
        let node = &self.run[id];
        let elapsed = if node.attempts == 0 { Duration::ZERO } else { self.now.since(node.began) };
        [("attempt", u64::from(number).into()), ("elapsed", duration_value(elapsed))]
    }

    pub(super) fn input(&self, id: NodeId, number: u32) -> Result<Value, StepError> {
        let Some(with) = &self.step(id).with else { return Ok(Value::Map(Default::default())) };
        Ok(with.eval(&self.at(id, &self.attempt_names(id, number)))?)
    }

    fn call(&mut self, id: NodeId, number: u32, uses: &Name, has_effects: bool) -> Result<(), StepError> {
        let input = self.input(id, number)?;
        self.send(id, number, uses.clone(), input.clone());
        let node = &self.run[id];
        let invocation = Invocation {
            node: id,
            step: self.index.live[&id].step,
            path: self.run.path(id),
            attempt: number,
            key: node.key,
            input,
            state: node.inherited.clone(),
            inputs: self.inputs_at(id),
            remembered: self.run.memos.get(&node.key).cloned().unwrap_or_default(),
            streams: self.producer_of(id).is_some(),
            after: if has_effects { self.run.version } else { self.index.last_effect },
        };
        self.decision.commands.push(Command::Call(invocation.into()));
        Ok(())
    }

    /// Records an attempt that goes on outside the engine.
    pub(super) fn send(&mut self, id: NodeId, number: u32, uses: Name, input: Value) {
        self.record(Event::Attempt { node: id, number, what: Activity::Call { uses, input } });
        self.live(id).call = CallState::InFlight;
        self.index.calls_in_flight += 1;
    }

    pub(super) fn is_in_flight(&self, id: NodeId) -> bool {
        self.index.live.get(&id).is_some_and(|live| live.call != CallState::Idle)
    }

    pub(super) fn remember(&mut self, node: NodeId, key: Name, value: Value) {
        if self.is_in_flight(node) {
            self.record(Event::Remembered { node, key, value });
        }
    }

    pub(super) fn call_finished(&mut self, id: NodeId, outcome: Outcome, fuel: u64) {
        if !self.is_in_flight(id) {
            return;
        }
        self.live(id).call = CallState::Idle;
        self.index.calls_in_flight -= 1;
        self.index.emitting.remove(&id);
        self.release_slots(id);
        let has_effects = !matches!(&self.step(id).action, Action::Call(call) if !call.has_effects());
        let (attempts, interrupted) = (self.run[id].attempts, self.run[id].interrupt.is_some());
        match outcome {
            // Even if it was told to stop: the work is done, and a rollback must know.
            Outcome::Succeeded { output, writes, cached } => {
                self.succeed(
                    id,
                    Success { attempts, output: Output::Is(output), writes, fuel, cached, ..Success::default() },
                );
            }
            Outcome::Failed(error) if !interrupted => self.fail(id, attempts, error, fuel),
            Outcome::Skipped => self.end_without_result(id, Status::Skipped, fuel),
            Outcome::Canceled => self.end_without_result(id, Status::Canceled, fuel),
            Outcome::Failed(_) | Outcome::Aborted => self.stop(id, fuel),
        }
        if has_effects {
            self.index.last_effect = self.run.version;
        }
    }

    pub(super) fn advance_attempt(&mut self, id: NodeId) {
        if self.is_outdated(id) || self.times_out(id) {
            return;
        }
        let (call, node) = (self.index.live[&id].call, &self.run[id]);
        let must_stop = node.interrupt.is_some() || node.halt.is_some();
        match &node.stage {
            Stage::Flow(_) => self.advance_group(id),
            Stage::Received(payload) => self.succeed_with(id, Output::Is(payload.clone())),
            Stage::Calling(_) if must_stop && call == CallState::InFlight => {
                self.live(id).call = CallState::Aborting;
                self.decision.commands.push(Command::Abort { node: id });
            }
            Stage::Calling(_) if call != CallState::Idle => self.resume_emit(id),
            _ if must_stop => self.stop(id, 0),
            Stage::Calling(_) => self.attempt(id),
            &Stage::Sleeping(until) => self.sleep(id, until),
            Stage::Waiting(name) => self.await_signal(id, name.clone()),
            Stage::Watching => self.watch(id),
            _ => {}
        }
    }

    fn sleep(&mut self, id: NodeId, until: Time) {
        if self.is_due(id, until) {
            self.succeed_with(id, Output::Null);
        }
    }

    /// Ends an attempt that was interrupted or ran out of time.
    fn stop(&mut self, id: NodeId, fuel: u64) {
        self.release_slots(id);
        match (&self.run[id].halt, self.run[id].interrupt) {
            (Some(Halt::Error(error)), None) => self.fail(id, self.run[id].attempts, (**error).clone(), fuel),
            _ => self.end_without_result(id, Status::Canceled, fuel),
        }
    }

    /// The end of the time for all attempts, with its error.
    pub(super) fn total_deadline(&self, id: NodeId) -> Option<(Time, String)> {
        let total = self.step(id).total_timeout?;
        Some((
            self.run[id].began + total,
            format!("its attempts took longer than the total timeout of {}", show_duration(total)),
        ))
    }

    fn times_out(&mut self, id: NodeId) -> bool {
        let (step, node) = (self.step(id), &self.run[id]);
        let is_over = matches!(node.stage, Stage::Received(_))
            || node.instance().is_some_and(|instance| instance.verdict.is_some());
        if is_over || node.halt.is_some() || node.interrupt.is_some() {
            return false;
        }
        // The runtime times a call, because only it knows how long the call was queued.
        let own = step.timeout.filter(|_| !matches!(node.stage, Stage::Calling(_)));
        let of_workflow = match step.action {
            Action::Workflow { workflow, detach: false } => self.plan[workflow].timeout,
            _ => None,
        };
        let subject = if node.role == Role::Root { "the run" } else { "it" };
        let limit = own.into_iter().chain(of_workflow).min();
        let deadline = limit.map(|limit| {
            (node.attempt_began + limit, format!("{subject} took longer than the timeout of {}", show_duration(limit)))
        });
        let Some((at, message)) = deadline.into_iter().chain(self.total_deadline(id)).min() else { return false };
        let is_due = self.is_due(id, at);
        if is_due {
            let error = self.placed(id, StepError::new(kind::TIMEOUT, message));
            self.record(Event::Halted { node: id, why: Halt::Error(error) });
        }
        is_due
    }
}
