//! Decides what happens next.
//!
//! Each node is *advanced*: its facts are compared with its plan, and whatever is due is recorded. Advancing twice does
//! no harm, so a run is resumed by advancing every node that has not ended. Everything in [`Index`] only saves time, and
//! can be rebuilt from the facts.

mod attempt;
mod board;
mod each;
mod group;
mod jump;
mod readiness;
mod recovery;
mod repeat;
mod requests;
mod revive;
mod rollback;
mod scope;
mod slots;
mod stream;
mod success;
mod waits;
mod workflow;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use wfhost_plan::{Name, Plan, Step, StepId};

use crate::run::Stage;
use crate::{Decision, Event, Input, NodeId, Record, Request, Role, Run, Start, Time};

/// A run and its plan.
pub struct Engine {
    plan: Arc<Plan>,
    run: Run,
    index: Index,
}

#[derive(Default)]
struct Index {
    live: BTreeMap<NodeId, Box<Live>>,
    /// Nodes to advance.
    work: VecDeque<NodeId>,
    timers: BTreeSet<(Time, NodeId)>,
    /// Timers up to here have fired. It trails the clock, so that late timers still fire in their order.
    horizon: Time,
    pools: slots::Pools,
    /// `each` steps that may have room for another item.
    hungry: BTreeSet<NodeId>,
    /// By signal, oldest first.
    waiters: BTreeMap<Name, BTreeSet<(u64, NodeId)>>,
    /// Stopped by a pause or a rewind.
    held: BTreeSet<NodeId>,
    /// Calls that wait in `emit`.
    emitting: BTreeSet<NodeId>,
    calls_in_flight: usize,
    /// The journal's length at the latest end of a call with effects.
    last_effect: u64,
    unfinished: bool,
    stand_ins: BTreeSet<String>,
}

/// What is kept for a node that has not ended.
#[derive(Default)]
struct Live {
    step: StepId,
    in_undo: bool,
    is_queued: bool,
    /// It has passed `when` and `if`.
    admitted: bool,
    timer: Option<Time>,
    call: attempt::CallState,
    claim: Option<slots::Claim>,
    /// It counts against the `each` steps around it as work that has yet to start.
    is_backlog: bool,
    board: Option<Box<board::Board>>,
    feeder: Option<Box<each::Feeder>>,
    /// Oldest first.
    to_undo: Option<Vec<NodeId>>,
    waits_for: Option<(Name, u64)>,
}

/// One decision in the making.
struct Turn<'a> {
    plan: &'a Plan,
    run: &'a mut Run,
    index: &'a mut Index,
    now: Time,
    decision: Decision,
    /// The place in the journal of the signal that is being answered.
    signal_asked: Option<u64>,
}

/// After this many records a decision stops, so that a long loop leaves room for results, requests and commits.
const RECORDS_PER_DECISION: usize = 2048;

impl Engine {
    /// A new run, with its first record. A [`Input::Tick`] sets it going.
    pub fn start(plan: Arc<Plan>, start: Start, now: Time) -> (Self, Record) {
        let (mut run, record) = (Run::default(), Record(now, Event::Began(start.into())));
        run.apply(&record).expect("an empty run can begin");
        (Self::resume(plan, run), record)
    }

    /// Takes up a folded journal. Calls that were in flight will be made again.
    pub fn resume(plan: Arc<Plan>, run: Run) -> Self {
        let mut engine = Self { plan, run, index: Index::default() };
        engine.turn(Time::default()).track_all();
        engine.index.unfinished = true;
        engine
    }

    pub fn decide(&mut self, input: Input, now: Time) -> Decision {
        let mut turn = self.turn(now);
        let mut until = now;
        match input {
            Input::Tick => {}
            Input::Finished { node, outcome, fuel } => turn.call_finished(node, outcome, fuel),
            Input::Emit { node, number, item } => turn.emit(node, number, item),
            Input::Remember { node, key, value } => turn.remember(node, key, value),
            Input::Request { request, at } => {
                until = at.min(now);
                // The others must not first set going what they are about to stop.
                if matches!(request, Request::Signal { .. } | Request::Unpause) {
                    turn.settle(until);
                }
                let is_pause = matches!(request, Request::Pause { .. });
                turn.request(request);
                if is_pause {
                    return turn.decision;
                }
            }
        }
        turn.settle(until);
        turn.decision
    }

    /// For tests of a workflow: leaves the actions at these paths to the caller. A path without indexes covers all items.
    pub fn stand_in_for(&mut self, paths: impl IntoIterator<Item = String>) {
        self.index.stand_ins.extend(paths);
    }

    pub fn run(&self) -> &Run {
        &self.run
    }

    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    pub fn into_run(self) -> Run {
        self.run
    }

    pub fn snapshot(&mut self) -> Vec<u8> {
        self.run.snapshot()
    }

    /// When a [`Input::Tick`] is next needed: at once, if the last decision left work to do.
    pub fn next_tick(&self) -> Option<Time> {
        if self.index.unfinished { Some(Time(0)) } else { self.index.timers.first().map(|(at, _)| *at) }
    }

    pub fn calls_in_flight(&self) -> usize {
        self.index.calls_in_flight
    }

    fn turn(&mut self, now: Time) -> Turn<'_> {
        Turn {
            plan: &self.plan,
            run: &mut self.run,
            index: &mut self.index,
            now,
            decision: Decision::default(),
            signal_asked: None,
        }
    }
}

impl<'a> Turn<'a> {
    /// Does all that can be done without another input.
    fn settle(&mut self, until: Time) {
        let limit = self.decision.records.len() + RECORDS_PER_DECISION;
        self.index.unfinished = true;
        while self.decision.records.len() < limit {
            if let Some(node) = self.index.work.pop_front() {
                self.advance(node);
            } else if !(self.deliver_signal()
                || self.fire_timer(until)
                || self.grant_slots()
                || self.feed()
                || self.break_deadlock())
            {
                self.index.unfinished = false;
                return;
            }
        }
        // A long loop must not starve the rest of the run.
        self.grant_slots();
        self.feed();
        self.deliver_signal();
        self.fire_timer(until);
    }

    fn advance(&mut self, id: NodeId) {
        let Some(live) = self.index.live.get_mut(&id) else { return };
        live.is_queued = false;
        if self.run.rewinding.is_some() && !live.in_undo && id != NodeId::ROOT {
            self.index.held.insert(id);
            return;
        }
        self.clear_timer(id);
        let node = &self.run[id];
        match (node.undoing, &node.stage) {
            (Some(undo), _) => self.await_undo(id, undo),
            _ if id == NodeId::ROOT && self.run.rewinding.is_some() => self.advance_rewind(),
            _ if node.recovery.is_some() => self.recover(id),
            (_, Stage::New) => self.begin(id),
            (_, Stage::Each(_)) => self.advance_each(id),
            (_, Stage::Repeat(_)) => self.advance_repeat(id),
            _ => self.advance_attempt(id),
        }
    }

    /// The one gate that every change passes.
    fn record(&mut self, event: Event) {
        let record = Record(self.now, event);
        self.run.notices(&record, &mut self.decision.notices);
        // An item may be forgotten as it ends.
        let ended = if let Event::Ended(ending) = &record.1 { self.untrack(ending.node) } else { None };
        self.run.apply(&record).expect("the engine's own events follow from each other");
        match &record.1 {
            Event::Opened { node, .. } | Event::Woke { node, .. } => self.appeared(*node),
            Event::Ended(ending) => {
                ended.into_iter().for_each(|(parent, role, step)| self.ended(ending, parent, &role, step))
            }
            Event::Attempt { node, .. } | Event::Phase { node, .. } | Event::Faltered { node, .. } => {
                self.stop_waiting(*node);
                self.live(*node).board = None;
                self.wake(*node);
            }
            Event::Expanded { node, .. }
            | Event::Looping { node, .. }
            | Event::Interrupted { node, .. }
            | Event::Halted { node, .. }
            | Event::Settled { node, .. }
            | Event::Released { node }
            | Event::Delivered { to: Some(node), .. } => self.wake(*node),
            Event::Emitted { node, .. } => self.wake_consumers(*node),
            Event::Reset(reset) => self.after_reset(reset),
            _ => {}
        }
        if matches!(record.1, Event::Unpaused | Event::Rewound | Event::Interrupted { node: NodeId::ROOT, .. }) {
            std::mem::take(&mut self.index.held).into_iter().for_each(|node| self.wake_later(node));
        }
        self.decision.records.push(record);
    }

    fn open(&mut self, parent: NodeId, role: Role, from: Vec<NodeId>, producer: Option<Name>) {
        self.record(Event::Opened { node: self.run.next_node, parent, role, from, producer });
    }

    /// A node was opened, or woken from before a retry.
    fn appeared(&mut self, id: NodeId) {
        let node = &self.run[id];
        let (Some(parent), role, has_ended) = (node.parent, node.role.clone(), node.has_ended()) else { return };
        let Some(step) = self.resolve(id) else { return };
        match role {
            Role::Step(_) => self.member_appeared(parent, id, step),
            Role::Item(index) => self.item_appeared(parent, index),
            _ => {}
        }
        if !has_ended {
            self.track(id, step);
            self.wake(id);
        }
    }

    fn ended(&mut self, ending: &crate::Ending, parent: NodeId, role: &Role, step: StepId) {
        match *role {
            Role::Step(_) => self.member_ended(parent, ending.node, step),
            Role::Item(index) => self.item_ended(parent, index, ending),
            Role::Undo { by } => self.wake(by),
            // Behind the other work, which an endless loop would otherwise keep waiting.
            Role::Round(_) => self.wake_later(parent),
            _ => self.wake(parent),
        }
        if !self.plan[step].links.producers.is_empty() {
            self.wake_emitters();
        }
    }

    fn track_all(&mut self) {
        let awake: Vec<_> =
            self.run.nodes().filter(|(_, node)| !node.has_ended() && !node.dormant).map(|(id, _)| id).collect();
        for id in awake {
            if let Some(step) = self.resolve(id) {
                self.track(id, step);
                self.wake_later(id);
            }
        }
    }

    fn track(&mut self, id: NodeId, step: StepId) {
        let node = &self.run[id];
        let in_undo = matches!(node.role, Role::Undo { .. })
            || node.parent.and_then(|parent| self.index.live.get(&parent)).is_some_and(|live| live.in_undo);
        self.index.live.entry(id).or_insert_with(|| Live { step, in_undo, ..Live::default() }.into());
    }

    fn untrack(&mut self, id: NodeId) -> Option<(NodeId, Role, StepId)> {
        self.clear_timer(id);
        self.release_slots(id);
        self.stop_waiting(id);
        self.index.held.remove(&id);
        let (live, node) = (self.index.live.remove(&id)?, self.run.node(id)?);
        Some((node.parent?, node.role.clone(), live.step))
    }

    fn live(&mut self, id: NodeId) -> &mut Live {
        self.index.live.get_mut(&id).expect("only nodes that have not ended are advanced")
    }

    fn step(&self, id: NodeId) -> &'a Step {
        &self.plan[self.index.live[&id].step]
    }

    /// As [`Run::step_of`], from the nearest node whose step is known.
    fn resolve(&self, id: NodeId) -> Option<StepId> {
        let mut roles = Vec::new();
        let known = self.run.ancestry(id).find_map(|(id, node)| {
            let known =
                self.index.live.get(&id).map(|live| live.step).or((id == NodeId::ROOT).then(|| self.plan.main().entry));
            roles.extend(known.is_none().then_some(&node.role));
            known
        });
        roles.into_iter().rev().try_fold(known?, |outer, role| role.step_within(self.plan, outer))
    }

    /// Advances the node next, even if it is further back in the queue.
    fn wake(&mut self, id: NodeId) {
        if let Some(live) = self.index.live.get_mut(&id).filter(|_| self.index.work.front() != Some(&id)) {
            live.is_queued = true;
            self.index.work.push_front(id);
        }
    }

    fn wake_later(&mut self, id: NodeId) {
        if self.index.live.get_mut(&id).is_some_and(|live| !std::mem::replace(&mut live.is_queued, true)) {
            self.index.work.push_back(id);
        }
    }

    /// Whether `at` has come. If not, the node is advanced again when it does.
    fn is_due(&mut self, id: NodeId, at: Time) -> bool {
        if at > self.index.horizon && self.live(id).timer.is_none_or(|sooner| at < sooner) {
            self.clear_timer(id);
            self.live(id).timer = Some(at);
            self.index.timers.insert((at, id));
        }
        at <= self.index.horizon
    }

    fn clear_timer(&mut self, id: NodeId) {
        if let Some(at) = self.index.live.get_mut(&id).and_then(|live| live.timer.take()) {
            self.index.timers.remove(&(at, id));
        }
    }

    fn fire_timer(&mut self, until: Time) -> bool {
        let Some(&(at, id)) = self.index.timers.first().filter(|(at, _)| *at <= until) else { return false };
        self.index.horizon = at.max(self.index.horizon);
        self.clear_timer(id);
        self.wake(id);
        true
    }
}
