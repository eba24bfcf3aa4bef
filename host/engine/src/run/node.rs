//! What is known of one node.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wfhost_plan::{Name, Value};

use crate::{Halt, Interrupt, Key, NodeId, Recovery, Role, State, Status, StepError, Time, Verdict};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub parent: Option<NodeId>,
    pub role: Role,
    pub children: BTreeSet<NodeId>,
    pub key: Key,
    /// `Running` until it has ended.
    pub status: Status,
    /// Stays as it was when the node ends, so that a `retry` can go on from there.
    pub stage: Stage,
    pub inherited: State,
    pub passed: State,
    pub output: Value,
    pub error: Option<Arc<StepError>>,
    pub attempts: u32,
    /// Includes all nodes inside it that have ended.
    pub fuel: u64,
    pub cached: bool,
    pub began: Time,
    pub attempt_began: Time,
    pub ended: Time,
    /// Where in the journal its latest attempt began, or it ended.
    pub order: u64,
    pub interrupt: Option<Interrupt>,
    pub halt: Option<Halt>,
    pub recovery: Option<Recovery>,
    /// The `catch` that runs in its place.
    pub catcher: Option<NodeId>,
    /// The undo that its rollback is waiting for.
    pub undoing: Option<NodeId>,
    pub undo: Undo,
    /// How many nodes at or under it have yet to be undone in a rollback.
    pub pending_undos: usize,
    /// A signal or a pause was taken at or under it, which a rewind may return to.
    pub has_waited: bool,
    /// Something inside it was undone after it had ended.
    pub spoiled: bool,
    /// Replaced by a later visit or attempt.
    pub retired: bool,
    /// Kept from before a `retry`, and waiting for its needs to end again.
    pub dormant: bool,
    /// It has been woken, and may have new inputs.
    pub woken: bool,
    /// Its state came from a jump, not from its needs.
    pub seeded: bool,
    /// The `exit` that went through it: the step that made it, and the node that it ended.
    pub exit: Option<(NodeId, NodeId)>,
    pub emissions: Option<Box<Emissions>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Stage {
    #[default]
    New,
    Calling(Name),
    Flow(Box<Flow>),
    Sleeping(Time),
    Waiting(Name),
    Watching,
    Paused(String),
    /// A signal or an `unpause` came.
    Received(Value),
    Each(Box<Items>),
    Repeat(Box<Rounds>),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Undo {
    #[default]
    None,
    /// With the results of the steps that the undo reads.
    Pending(Value),
    Failed(Value),
    Done,
}

/// A group, or the top level of a workflow.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub members: BTreeMap<Name, NodeId>,
    pub phase: usize,
    /// What a step without needs inherits in this phase.
    pub base: State,
    /// What a step inherits in place of that, the next time it is opened.
    pub seeds: BTreeMap<Name, State>,
    pub jumps_made: BTreeMap<Name, u64>,
    /// The jumping step, and where to.
    pub jumps_pending: Vec<(NodeId, Name)>,
    pub workflow: Option<Instance>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Instance {
    pub name: Name,
    pub inputs: Value,
    pub first_state: State,
    pub verdict: Option<Verdict>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Items {
    pub values: Vec<Value>,
    /// Of the items that succeeded or were skipped. Each is wrapped, or JSON would confuse a null with none.
    pub outputs: Vec<Option<(Value,)>>,
    pub output_bytes: usize,
    pub finished: usize,
    pub attempts: u32,
    /// Items that ended well and left nothing but an output are forgotten.
    pub nodes: BTreeMap<usize, NodeId>,
    /// How many items of each producer a stream has taken.
    pub taken: BTreeMap<Name, usize>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rounds {
    pub times: Option<u64>,
    pub count: u64,
    pub last: Option<NodeId>,
    pub carried: State,
    pub attempts: u32,
    /// `until` held.
    pub done: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Emissions {
    /// Each with its place in the journal, by which streams merge.
    pub items: Vec<(u64, Value)>,
    pub counts: BTreeMap<Name, usize>,
    pub bytes: usize,
}

impl Node {
    pub fn has_ended(&self) -> bool {
        self.status.has_ended()
    }

    pub fn name(&self) -> Option<&Name> {
        if let Role::Step(name) = &self.role { Some(name) } else { None }
    }

    pub fn flow(&self) -> Option<&Flow> {
        if let Stage::Flow(flow) = &self.stage { Some(flow) } else { None }
    }

    pub fn instance(&self) -> Option<&Instance> {
        self.flow()?.workflow.as_ref()
    }

    pub fn items(&self) -> Option<&Items> {
        if let Stage::Each(items) = &self.stage { Some(items) } else { None }
    }

    pub fn rounds(&self) -> Option<&Rounds> {
        if let Stage::Repeat(rounds) = &self.stage { Some(rounds) } else { None }
    }

    pub(super) fn flow_mut(&mut self) -> Option<&mut Flow> {
        if let Stage::Flow(flow) = &mut self.stage { Some(flow) } else { None }
    }

    /// Its status, without regard to the nodes inside it.
    pub fn own_status(&self) -> Status {
        match self.stage {
            _ if self.dormant => Status::Pending,
            _ if self.has_ended() || self.recovery.is_some() => self.status,
            Stage::New => Status::Pending,
            Stage::Sleeping(_) | Stage::Waiting(_) | Stage::Watching | Stage::Paused(_) => Status::Waiting,
            _ => Status::Running,
        }
    }

    /// For an `each` or a `repeat`, those of all its items or rounds.
    pub fn attempts_so_far(&self) -> u32 {
        match &self.stage {
            Stage::Each(items) => items.attempts.max(1),
            Stage::Repeat(rounds) => rounds.attempts.max(1),
            _ => self.attempts,
        }
    }
}
