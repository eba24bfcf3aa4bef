//! What goes into the engine, and what comes out.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wfhost_plan::{Name, StepId, Value, WorkflowId};

use crate::{Key, NodeId, Notice, Record, Start, State, StepError, Time, Writes};

#[derive(Debug)]
pub enum Input {
    /// Time has passed, or the last decision left work to do.
    Tick,
    Finished {
        node: NodeId,
        outcome: Outcome,
        fuel: u64,
    },
    /// The `number`th item of an attempt, from 0. The attempt waits for [`Command::Emitted`].
    Emit {
        node: NodeId,
        number: usize,
        item: Value,
    },
    Remember {
        node: NodeId,
        key: Name,
        value: Value,
    },
    /// `at` is when it was made: timers that were due by then fire first.
    Request {
        request: Request,
        at: Time,
    },
}

/// It goes into Temporal's histories, so its JSON is a storage format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Succeeded {
        output: Value,
        writes: Writes,
        cached: bool,
    },
    Failed(StepError),
    Skipped,
    /// By the plugin's own wish.
    Canceled,
    /// It stopped as [`Command::Abort`] asked.
    Aborted,
}

/// Stored until the run's owner answers it, so its JSON is a storage format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Signal {
        name: Name,
        payload: Value,
        key: Option<String>,
        queue: bool,
    },
    Pause {
        step: Option<String>,
    },
    Unpause,
    Cancel {
        force: bool,
    },
    /// `latest` says that the engine's plan is newer than the run.
    Retry {
        from: Option<String>,
        latest: bool,
    },
    Rewind {
        to: Option<String>,
    },
    /// Fails the run, and runs nothing more of it: no rollback and no `defer`.
    Abandon(StepError),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Answer {
    Done,
    /// A step took the signal.
    Taken {
        reply: Option<Value>,
    },
    Queued,
    /// A signal with the same key came before.
    Repeated,
    Refused(String),
}

#[derive(Debug)]
pub enum Command {
    /// Answered by one [`Input::Finished`].
    Call(Box<Invocation>),
    /// Start a child as a run of its own, unless it exists. Answered as a call is.
    Detach {
        node: NodeId,
        workflow: WorkflowId,
        start: Start,
        after: u64,
    },
    Abort {
        node: NodeId,
    },
    /// In place of an action that [`Engine::stand_in_for`](crate::Engine::stand_in_for) names. Answered as a call is.
    StandIn {
        node: NodeId,
        name: String,
    },
    /// The attempt may go on from its `emit`; or must fail.
    Emitted {
        node: NodeId,
        refusal: Option<StepError>,
    },
}

#[derive(Debug)]
pub struct Invocation {
    pub node: NodeId,
    pub step: StepId,
    pub path: String,
    pub attempt: u32,
    pub key: Key,
    pub input: Value,
    pub state: State,
    /// Those of its workflow, for the grants.
    pub inputs: Value,
    pub remembered: BTreeMap<Name, Value>,
    /// Whether any step streams from it.
    pub streams: bool,
    /// It must not start until this many records are on disk.
    pub after: u64,
}

#[derive(Debug, Default)]
pub struct Decision {
    pub records: Vec<Record>,
    pub commands: Vec<Command>,
    pub notices: Vec<Notice>,
    /// To a request. It is true only once the records are on disk.
    pub answer: Option<Answer>,
}
