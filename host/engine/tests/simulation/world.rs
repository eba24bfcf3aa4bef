//! Plays the runtime, the plugins, the disk and the user, each in no particular order.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use fastrand::Rng;
use wfhost_engine::{
    Answer, Awaited, Command, Engine, Event, Input, NodeId, Outcome, Record, Request, Run, RunStatus, Start, StepError,
    StepReport, Time, Writes,
};
use wfhost_plan::{Name, Plan, Value};

use crate::audit;

const MOST_TURNS: usize = 200_000;

pub struct World {
    plan: Arc<Plan>,
    rng: Rng,
    is_calm: bool,
    may_crash: bool,
    engine: Engine,
    now: Time,
    journal: Vec<Record>,
    on_disk: usize,
    calls: Vec<Call>,
    /// How long the journal was at the latest end of an effect.
    last_effect_end: usize,
    /// The most of the journal that anything which has begun relies on.
    relied_on: usize,
    requests_left: u32,
}

struct Call {
    node: NodeId,
    /// What the engine asks to be on disk first, and what the rules do.
    after: usize,
    causes: usize,
    has_effects: bool,
    outcome: Outcome,
    to_emit: std::ops::Range<usize>,
    is_blocked: bool,
    is_aborted: bool,
}

impl World {
    pub fn new(plan: Arc<Plan>, seed: u64, is_calm: bool, may_crash: bool) -> Self {
        let (engine, began) = Engine::start(
            plan.clone(),
            Start { id: "r".into(), inputs: Value::Map(Default::default()), ..Start::default() },
            Time(1),
        );
        let (rng, requests_left) = (Rng::with_seed(seed), if is_calm { 0 } else { 4 });
        Self {
            plan,
            rng,
            is_calm,
            may_crash,
            engine,
            now: Time(1),
            journal: vec![began],
            on_disk: 1,
            calls: Vec::new(),
            last_effect_end: 0,
            relied_on: 0,
            requests_left,
        }
    }

    /// Runs to the end, checks all that happened, and gives the result without its times.
    pub fn run(&mut self) -> String {
        for _ in 0..MOST_TURNS {
            if !self.engine.run().has_ended() {
                self.turn();
            } else if self.requests_left > 0 && self.rng.bool() {
                self.steer();
            } else {
                assert!(self.calls.is_empty() && self.engine.calls_in_flight() == 0, "it ended with calls in flight");
                assert!(
                    audit::replay(&self.plan, &self.journal) == *self.engine.run(),
                    "the journal does not fold to the live state"
                );
                let report = self.engine.run().report(&self.plan, RunStatus::Running);
                return format!("{:?} {} {:?} {}", report.status, report.outputs, report.error, summary(&report.steps));
            }
        }
        panic!("the run does not end");
    }

    pub fn story(&self) -> String {
        self.journal
            .iter()
            .take(400)
            .enumerate()
            .map(|(at, record)| format!("{at} {}\n", serde_json::to_string(record).unwrap()))
            .collect()
    }

    fn turn(&mut self) {
        let startable: Vec<_> = (0..self.calls.len())
            .filter(|&at| {
                self.calls[at].after <= self.on_disk && (!self.calls[at].is_blocked || self.calls[at].is_aborted)
            })
            .collect();
        for &at in &startable {
            self.relied_on = self.relied_on.max(self.calls[at].causes);
        }
        match (self.rng.u8(..60), self.engine.next_tick()) {
            (0 | 1, _) if self.may_crash => self.crash(),
            (2, _) if self.requests_left > 0 => self.steer(),
            (_, Some(at)) if at <= self.now => _ = self.decide(Input::Tick),
            (..42, _) if !startable.is_empty() => {
                let call = startable[self.rng.usize(..startable.len())];
                self.progress(call);
            }
            (..50, _) if self.on_disk < self.journal.len() => {
                self.on_disk = self.rng.usize(self.on_disk + 1..=self.journal.len())
            }
            (..55, Some(at)) => self.now = at,
            (_, tick) => {
                let is_stuck = !self.answer_a_wait()
                    && tick.is_none()
                    && startable.is_empty()
                    && self.on_disk == self.journal.len();
                assert!(!is_stuck, "the run is stuck");
            }
        }
    }

    fn decide(&mut self, input: Input) -> Option<Answer> {
        let effect_ending = if let Input::Finished { node, .. } = input {
            self.calls.extract_if(.., |call| call.node == node).any(|call| call.has_effects)
        } else {
            false
        };
        let (before, decision) = (self.journal.len(), self.engine.decide(input, self.now));
        self.journal.extend(decision.records);
        if effect_ending {
            self.last_effect_end = before + 1;
        }
        for command in decision.commands {
            let (node, after, has_effects, outcome, to_emit) = match command {
                Command::Call(call) => {
                    let (outcome, items) = behave(&call);
                    (
                        call.node,
                        call.after,
                        self.plan[call.step].call().unwrap().has_effects(),
                        outcome,
                        0..if call.streams { items } else { 0 },
                    )
                }
                Command::Detach { node, after, start, .. } => {
                    (node, after, true, succeeded(start.id.into(), Writes::default()), 0..0)
                }
                Command::StandIn { .. } => unreachable!("nothing is mocked"),
                Command::Abort { node } | Command::Emitted { node, .. } => {
                    let call = self.calls.iter_mut().find(|call| call.node == node).expect("it names a call in flight");
                    if matches!(command, Command::Abort { .. }) {
                        call.is_aborted = true
                    } else {
                        call.is_blocked = false
                    }
                    continue;
                }
            };
            let attempt = self
                .journal
                .iter()
                .rposition(|Record(_, event)| matches!(event, Event::Attempt { node: of, .. } if *of == node))
                .unwrap();
            let causes = if has_effects { attempt + 1 } else { self.last_effect_end };
            self.calls.push(Call {
                node,
                after: after as usize,
                causes,
                has_effects,
                outcome,
                to_emit,
                is_blocked: false,
                is_aborted: false,
            });
        }
        audit::concurrency(
            &self.plan,
            self.engine.run(),
            self.calls.iter().filter(|call| !call.is_blocked).map(|call| call.node),
        );
        decision.answer
    }

    fn progress(&mut self, at: usize) {
        let call = &mut self.calls[at];
        let node = call.node;
        // A call that is told to stop may have finished just before.
        if call.is_aborted && (call.is_blocked || self.rng.u8(..4) > 0) {
            self.decide(Input::Finished { node, outcome: Outcome::Aborted, fuel: 0 });
        } else if let Some(number) = call.to_emit.next() {
            call.is_blocked = true;
            self.decide(Input::Emit { node, number, item: (number as u64).into() });
        } else {
            let outcome = call.outcome.clone();
            self.decide(Input::Finished { node, outcome, fuel: 1 });
        }
    }

    fn request(&mut self, request: Request) {
        self.decide(Input::Request { request, at: self.now });
    }

    fn answer_a_wait(&mut self) -> bool {
        let run = self.engine.run();
        let paused = (!run.paused.is_empty()).then_some(Request::Unpause);
        let waits = run.nodes().filter_map(|(_, node)| match node.awaited()? {
            Awaited::Signal { signal } => {
                Some(Request::Signal { name: signal, payload: Value::Int(1), key: None, queue: true })
            }
            Awaited::Unpause { .. } => Some(Request::Unpause),
            _ => None,
        });
        let Some(request) = self.rng.choice(waits.chain(paused).collect::<Vec<_>>()) else { return false };
        self.request(request);
        true
    }

    fn steer(&mut self) {
        self.requests_left -= 1;
        let run = self.engine.run();
        let steps: Vec<_> = run.nodes().filter(|(_, node)| node.name().is_some()).map(|(id, _)| id).collect();
        let step = self.rng.choice(steps).filter(|_| self.rng.bool()).map(|id| run.path(id));
        let request = match self.rng.u8(if run.has_ended() { 5..9 } else { 0..6 }) {
            0 | 1 => Request::Cancel { force: false },
            2 if self.rng.bool() => Request::Cancel { force: true },
            2 => return self.abandon(),
            3 => Request::Pause { step },
            4 => {
                Request::Signal { name: "age".into(), payload: Value::Int(self.rng.i64(0..2)), key: None, queue: true }
            }
            5 => Request::Rewind { to: step },
            _ => Request::Retry { from: step, latest: false },
        };
        self.request(request);
    }

    /// As a worker does it: on a run that it has just taken up, with nothing in flight.
    fn abandon(&mut self) {
        let mut engine = Engine::resume(self.plan.clone(), self.engine.run().clone());
        let request = Request::Abandon(StepError::new("crash-loop", "abandoned"));
        let mut commands = engine.decide(Input::Request { request: request.clone(), at: self.now }, self.now).commands;
        while engine.next_tick().is_some_and(|at| at <= self.now) {
            commands.extend(engine.decide(Input::Tick, self.now).commands);
        }
        let error = engine.run().report(&self.plan, RunStatus::Running).error;
        assert!(commands.is_empty(), "something ran after the run was abandoned");
        assert!(
            engine.run().has_ended() && error.is_some_and(|error| &*error.kind == "crash-loop"),
            "it was not failed"
        );
        self.request(request);
    }

    /// A power cut: any part of what was not flushed may be gone.
    fn crash(&mut self) {
        self.on_disk = self.rng.usize(self.on_disk..=self.journal.len());
        assert!(self.relied_on <= self.on_disk, "something began whose causes were lost");
        self.journal.truncate(self.on_disk);
        let (mut run, snapshot_at) = (Run::default(), self.rng.usize(..4 * self.on_disk));
        for (at, record) in self.journal.iter().enumerate() {
            // Through JSON only now and then, since that takes most of the time.
            if snapshot_at < self.on_disk {
                run.apply(&serde_json::from_slice(&serde_json::to_vec(record).unwrap()).unwrap()).unwrap();
            } else {
                run.apply(record).unwrap();
            }
            if at == snapshot_at {
                let restored = Run::restore(&run.snapshot()).expect("a snapshot can be read");
                assert!(restored == run, "a snapshot differs from its run");
                run = restored;
            }
        }
        (self.engine, self.calls, self.last_effect_end) = (Engine::resume(self.plan.clone(), run), Vec::new(), 0);
        self.may_crash = self.rng.u8(..3) > 0;
        if !self.is_calm {
            self.now = Time(self.now.0 + self.rng.u64(..100));
        }
    }
}

fn succeeded(output: Value, writes: Writes) -> Outcome {
    Outcome::Succeeded { output, writes, cached: false }
}

/// What a call does, and how many items it emits, depend only on what it is given.
fn behave(call: &wfhost_engine::Invocation) -> (Outcome, usize) {
    let mut hasher = DefaultHasher::new();
    (call.key.to_string(), call.attempt).hash(&mut hasher);
    let mut rng = Rng::with_seed(hasher.finish());
    let seen = call.state.get("a").ok().flatten().cloned().unwrap_or_default();
    let outcome = match rng.u8(..40) {
        0..5 => Outcome::Failed(StepError::new(if rng.bool() { "trap" } else { "broken" }, "it broke")),
        5 | 6 => Outcome::Skipped,
        7 => Outcome::Canceled,
        8..14 => succeeded(seen, Writes(vec![("a".into(), Some(Value::Int(rng.i64(..3).rem_euclid(3))))])),
        14 => succeeded(seen, Writes(vec![("c".into(), rng.bool().then_some(Value::Null))])),
        _ => succeeded([seen, call.input.clone()].into_iter().collect(), Writes::default()),
    };
    (outcome, rng.usize(..4))
}

fn summary(steps: &[(Name, StepReport)]) -> String {
    steps
        .iter()
        .map(|(name, step)| {
            format!(
                "{name}({:?} {} {} {:?} {})",
                step.status,
                step.attempts,
                step.output,
                step.error,
                summary(&step.steps)
            )
        })
        .collect()
}
