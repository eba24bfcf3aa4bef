//! Runs a manifest's `[[tests]]`: the real engine and the real sandbox, on a clock that skips every wait.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use tokio::sync::{Notify, mpsc, oneshot};
use wfhost_engine::{Command, Engine, Input, NodeId, Outcome, Request, Start, Writes};
use wfhost_plan::{Mock, Test, Variables, duration_value};

use crate::call::Context;
use crate::drive::Message;
use crate::{Error, LogLine, Report, Result, RunStatus, Runtime, StepError, Time, Value, Workflow, now};

/// A run that retries or loops for ever takes no time here, so it is cut off by count.
const MOST_DECISIONS: usize = 2_000_000;

pub struct TestResult {
    /// Empty if it passed.
    pub failures: Vec<String>,
    pub report: Report,
    pub logs: Vec<LogLine>,
}

struct Rehearsal<'t> {
    test: &'t Test,
    engine: Engine,
    context: Arc<Context>,
    now: Time,
    inputs: VecDeque<Input>,
    /// How often each mocked step has been reached, by its path.
    turns: HashMap<String, usize>,
    aborts: HashMap<NodeId, Arc<Notify>>,
    emits: HashMap<NodeId, oneshot::Sender<Option<StepError>>>,
    failures: Vec<String>,
    logs: Vec<LogLine>,
}

impl Runtime {
    #[doc(hidden)]
    pub async fn test(&self, workflow: &Workflow, test: &Test) -> Result<TestResult> {
        let start = Start {
            id: "test".into(),
            workflow: workflow.name().into(),
            inputs: test.inputs.clone(),
            ..Start::default()
        };
        let ((sender, mut messages), began) = (mpsc::unbounded_channel(), now());
        let context = Context::new(self, workflow.clone(), &start, sender).await?.into();
        let (mut engine, _) = Engine::start(workflow.plan().clone(), start, began);
        engine.stand_in_for(test.mocks.keys().cloned());
        let (inputs, turns, aborts, emits, failures, logs) = Default::default();
        let mut rehearsal =
            Rehearsal { test, engine, context, now: began, inputs, turns, aborts, emits, failures, logs };
        let played = rehearsal.play(&mut messages).await;
        rehearsal.aborts.values().for_each(|abort| abort.notify_one());
        played?;
        let Rehearsal { engine, mut failures, logs, now, .. } = rehearsal;
        let report = engine.run().report(engine.plan(), RunStatus::Suspended);
        if failures.is_empty() {
            failures = unmet(test, &report, duration_value(now.since(began)))?;
        }
        Ok(TestResult { failures, report, logs })
    }
}

impl Rehearsal<'_> {
    async fn play(&mut self, messages: &mut mpsc::UnboundedReceiver<Message>) -> Result<()> {
        let (began, mut signals) = (self.now, self.test.signals.iter().peekable());
        for _ in 0..MOST_DECISIONS {
            let tick = self.engine.next_tick();
            let input = if self.engine.run().has_ended() || !self.failures.is_empty() {
                return Ok(());
            } else if let Some(input) = self.inputs.pop_front() {
                input
            } else if tick.is_some_and(|at| at <= self.now) {
                Input::Tick
            } else if self.aborts.len() > self.emits.len() {
                // The clock stands still while a real call is at work.
                let Some(input) = self.hear(messages.recv().await)? else { continue };
                input
            } else if let Some(signal) = signals.next_if(|signal| tick.is_none_or(|at| began + signal.at < at)) {
                self.now = self.now.max(began + signal.at);
                Input::Request {
                    request: Request::Signal {
                        name: signal.name.clone(),
                        payload: signal.payload.clone(),
                        key: None,
                        queue: true,
                    },
                    at: self.now,
                }
            } else if let Some(at) = tick {
                self.now = at;
                Input::Tick
            } else {
                return Ok(());
            };
            self.engine.decide(input, self.now).commands.into_iter().for_each(|command| self.obey(command));
        }
        self.failures.push("the run does not end".into());
        Ok(())
    }

    fn hear(&mut self, message: Option<Message>) -> Result<Option<Input>> {
        Ok(match message {
            Some(Message::Finished { node, outcome, fuel }) => {
                self.aborts.remove(&node);
                self.emits.remove(&node);
                Some(Input::Finished { node, outcome, fuel })
            }
            Some(Message::Emit { node, number, item, taken }) => {
                self.emits.insert(node, taken);
                Some(Input::Emit { node, number, item })
            }
            Some(Message::Remember { node, key, value, saved }) => {
                saved.send(()).ok().map(|()| Input::Remember { node, key, value })
            }
            Some(Message::Log(line)) => {
                self.logs.push(line);
                None
            }
            Some(Message::Fault(error)) => return Err(error),
            _ => None,
        })
    }

    fn obey(&mut self, command: Command) {
        let has_effects = |call: &wfhost_engine::Invocation| {
            self.engine.plan()[call.step].call().is_some_and(|call| call.has_effects())
        };
        let refuse = |node| {
            format!(
                "`{0}` could change things outside the run, so a test must mock it: mock.\"{0}\" = {{ output = … }}",
                self.engine.run().mock_path(node)
            )
        };
        match command {
            Command::StandIn { node, name } => {
                let (results, turn) =
                    (&self.test.mocks[&name], self.turns.entry(self.engine.run().mock_path(node)).or_default());
                self.inputs.push_back(Input::Finished {
                    node,
                    outcome: outcome(&results[(*turn).min(results.len() - 1)]),
                    fuel: 0,
                });
                *turn += 1;
            }
            Command::Detach { node, .. } => self.failures.push(refuse(node)),
            Command::Call(call) if has_effects(&call) => self.failures.push(refuse(call.node)),
            Command::Call(call) => {
                let abort = self.aborts.entry(call.node).or_default().clone();
                self.context.launch(*call, abort, false);
            }
            Command::Abort { node } => {
                self.emits.remove(&node);
                self.aborts.get(&node).into_iter().for_each(|abort| abort.notify_one());
            }
            Command::Emitted { node, refusal } => _ = self.emits.remove(&node).map(|taken| taken.send(refusal)),
        }
    }
}

fn outcome(mock: &Mock) -> Outcome {
    match mock {
        Mock::Output { output, state } => {
            let writes =
                Writes(state.entries().iter().map(|(key, value)| (key.clone(), Some(value.clone()))).collect());
            Outcome::Succeeded { output: output.clone(), writes, cached: false }
        }
        Mock::Error { kind, message, details, retryable } => {
            let mut error = StepError::new(kind, message);
            (error.details, error.retryable) = (details.clone(), *retryable);
            Outcome::Failed(error)
        }
        Mock::Skip => Outcome::Skipped,
    }
}

fn unmet(test: &Test, report: &Report, elapsed: Value) -> Result<Vec<String>> {
    if test.expect.is_empty() && report.status != RunStatus::Succeeded {
        return Ok(vec!["with nothing under `expect`, the run must succeed".into()]);
    }
    let whole = Value::of(report).map_err(|error| Error::Host(error.to_string()))?;
    let part = |key| (key, whole.get(key).cloned().unwrap_or_default());
    let run = Value::map([part("id"), part("workflow"), part("status"), part("error"), ("elapsed", elapsed)]);
    let scope = Variables(&[part("outputs"), part("steps"), ("run", run), ("inputs", test.inputs.clone())]);
    let failure = |condition: &wfhost_plan::Expr| {
        let verdict = match condition.holds(&scope) {
            Ok(true) => return None,
            Ok(false) => format!("`{}` is false", condition.source),
            Err(error) => error.to_string(),
        };
        Some(
            condition
                .values_seen(&scope)
                .into_iter()
                .fold(verdict, |text, (path, value)| format!("{text}\n  {path} = {:.2000}", value.to_string())),
        )
    };
    Ok(test.expect.iter().filter_map(failure).collect())
}
