//! The journal's facts. Their JSON is a storage format: add to it, but never change what is there.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wfhost_plan::{Name, Value};

use crate::{NodeId, StepError, Time, Writes};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// An event, and when it was decided.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record(pub Time, pub Event);

/// Each event is whole in itself, so every prefix of a journal is a run that can be carried on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    Began(Box<Start>),
    Opened {
        node: NodeId,
        parent: NodeId,
        role: Role,
        /// The needs whose state it inherits. With none, it has its parent's.
        #[serde(default, skip_serializing_if = "is_default")]
        from: Vec<NodeId>,
        /// For an item of a stream, the step that emitted it.
        #[serde(default, skip_serializing_if = "is_default")]
        producer: Option<Name>,
    },
    /// A number that comes twice is an attempt that a crash cut off.
    Attempt {
        node: NodeId,
        number: u32,
        what: Activity,
    },
    /// An `each` has its items. A stream begins with none.
    Expanded {
        node: NodeId,
        items: Arc<[Value]>,
    },
    Looping {
        node: NodeId,
        times: Option<u64>,
    },
    /// An attempt failed, but the step has not.
    Faltered {
        node: NodeId,
        attempt: u32,
        fuel: u64,
        error: Arc<StepError>,
        next: Recovery,
    },
    Ended(Box<Ending>),
    Interrupted {
        node: NodeId,
        how: Interrupt,
    },
    Halted {
        node: NodeId,
        why: Halt,
    },
    /// The next phase begins, with the state of `from`.
    Phase {
        node: NodeId,
        phase: usize,
        from: Vec<NodeId>,
    },
    /// A workflow's result is known. Its rollback and its `defer` steps follow.
    Settled {
        node: NodeId,
        verdict: Verdict,
    },
    /// `source` is the path of the call, which numbers its own items.
    Emitted {
        node: NodeId,
        source: Name,
        item: Value,
    },
    Remembered {
        node: NodeId,
        key: Name,
        value: Value,
    },
    /// A signal's id is the position of this event.
    Signaled {
        name: Name,
        payload: Value,
        key: Option<String>,
    },
    /// The oldest signal of that name goes to a waiting step; or, refused by all, to none.
    Delivered {
        name: Name,
        to: Option<NodeId>,
    },
    /// A `pause` step may go on.
    Released {
        node: NodeId,
    },
    /// Attempts at and under `path` wait. The empty path is the whole run.
    Paused {
        path: String,
    },
    Unpaused,
    Reset(Box<Reset>),
    /// A held node's needs have ended again, and it takes over their new state.
    Woke {
        node: NodeId,
        from: Vec<NodeId>,
    },
    /// All that a rewind took back has been undone.
    Rewound,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Start {
    pub id: String,
    pub workflow: Name,
    pub inputs: Value,
    /// Makes this run's idempotency keys unlike those of any other, even one with the same id.
    pub nonce: String,
    /// For a detached child, how many workflows lie above it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub depth: usize,
    /// A path that the caller gave as an input is relative to the caller's folder.
    #[serde(default, skip_serializing_if = "is_default")]
    pub caller: Option<Caller>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Caller {
    pub folder: String,
    /// The inputs that were given, and not left to their defaults.
    pub gave: Value,
}

/// What a node is to its parent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    #[default]
    Root,
    Step(Name),
    Item(usize),
    Round(u64),
    Catch(usize),
    /// Part of the rollback that `by` is doing.
    Undo {
        by: NodeId,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Activity {
    Call { uses: Name, input: Value },
    Group,
    Workflow { name: Name, inputs: Value, state: Writes },
    Sleep { until: Time },
    Signal { name: Name },
    Watch,
    Pause { reason: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Recovery {
    Retry { at: Time },
    Catch(usize),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    #[default]
    Pending,
    Running,
    Waiting,
    Succeeded,
    Failed,
    Skipped,
    Blocked,
    Canceled,
}

impl Status {
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Pending | Self::Running | Self::Waiting)
    }

    pub fn is_bad(self) -> bool {
        matches!(self, Self::Failed | Self::Blocked | Self::Canceled)
    }

    pub fn name(self) -> &'static str {
        ["pending", "running", "waiting", "succeeded", "failed", "skipped", "blocked", "canceled"][self as usize]
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ending {
    pub node: NodeId,
    pub status: Status,
    pub attempts: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub output: Output,
    #[serde(skip_serializing_if = "is_default")]
    pub error: Option<Arc<StepError>>,
    /// The nodes inside it whose state it passes on.
    #[serde(skip_serializing_if = "is_default")]
    pub from: Vec<NodeId>,
    #[serde(skip_serializing_if = "is_default")]
    pub writes: Writes,
    #[serde(skip_serializing_if = "is_default")]
    pub fuel: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub cached: bool,
    /// It has an `undo`, and this maps the steps that the undo reads to their results.
    #[serde(skip_serializing_if = "is_default")]
    pub undo: Option<Value>,
    #[serde(skip_serializing_if = "is_default")]
    pub then: Option<Then>,
    /// An `exit` came before its turn.
    #[serde(skip_serializing_if = "is_default")]
    pub dismissed: bool,
}

/// An output that is made of others is named, not copied.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Output {
    #[default]
    Null,
    Is(Value),
    /// A map of the group's steps that succeeded.
    Members,
    /// A map of the steps in `from`.
    Winners,
    Items,
    Of(NodeId),
}

/// What follows from a success.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Then {
    LastRound,
    Back { to: Name },
    Exit { of: NodeId },
}

/// An order to stop that comes from outside a node. A later one can only be stronger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Interrupt {
    /// An `exit` or a jump has no more use for it, which does not make its group canceled.
    Dismiss,
    Cancel,
    /// Also stops rollback, `always` and `defer` steps.
    Force,
}

/// A node's own reason to wind its attempt down.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Halt {
    Exit,
    FailFast,
    Error(Arc<StepError>),
}

impl Halt {
    /// How it stops the nodes inside.
    pub(crate) fn interrupt(&self) -> Interrupt {
        if *self == Self::Exit { Interrupt::Dismiss } else { Interrupt::Cancel }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub status: Status,
    pub error: Option<Arc<StepError>>,
    pub outputs: Value,
}

/// Takes steps back, for a jump, a `retry` or a `rewind`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reset {
    pub cause: Cause,
    /// Gone from their parents, to be opened again.
    #[serde(skip_serializing_if = "is_default")]
    pub retire: Vec<NodeId>,
    /// The same, and what takes their place gets a new idempotency key.
    #[serde(skip_serializing_if = "is_default")]
    pub renew: Vec<NodeId>,
    /// They start over, but keep what they have emitted.
    #[serde(skip_serializing_if = "is_default")]
    pub restart: Vec<NodeId>,
    /// Groups, items and loops that go on where they left off.
    #[serde(skip_serializing_if = "is_default")]
    pub reopen: Vec<NodeId>,
    /// They count as not begun until they are woken.
    #[serde(skip_serializing_if = "is_default")]
    pub hold: Vec<NodeId>,
    /// What takes their place inherits what they did.
    #[serde(skip_serializing_if = "is_default")]
    pub same_state: Vec<NodeId>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    #[default]
    Retry,
    /// A retry with today's files, whose inputs and first state may differ.
    Latest { inputs: Value, state: Writes },
    /// The oldest jump that is pending in the group.
    Jump { group: NodeId },
    /// What is renewed is undone before anything else goes on.
    Rewind,
    /// What was kept for a retry no longer fits what came before it.
    Outdated,
}
