//! The names and payloads that go into histories. All are storage formats: add to them, but never change what is there.

use std::collections::BTreeMap;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use temporalio_common::{
    ActivityDefinition, HasWorkflowDefinition, QueryDefinition, SignalDefinition, WorkflowDefinition,
};
use wfhost_engine::{Answer, Key, NodeId, Request, Run, RunStatus, Start, StateCopy, StepError, Time, kind};
use wfhost_plan::{Name, Size, Value};
use wfhost_runtime::internal::{Attempted, Package};

/// Temporal's usual limit is 2 MiB. The rest is room for what it wraps a payload in.
const MOST_PAYLOAD_BYTES: usize = 2_000_000;

/// The type of the failure with which a worker that is stopping hands an attempt back.
pub const HANDED_BACK: &str = "wfhost.handed-back";

/// The size of a payload, if it may be sent.
pub fn fits(what: &str, payload: &impl Serialize) -> Result<usize, StepError> {
    let bytes = serde_json::to_vec(payload).map_or(usize::MAX, |json| json.len());
    let (size, limit) = (Size(bytes as u64), MOST_PAYLOAD_BYTES / 1_000_000);
    let why = || format!("{what} is {size}, which is over Temporal's payload limit of {limit}MB");
    (bytes <= MOST_PAYLOAD_BYTES).then_some(bytes).ok_or_else(|| StepError::new(kind::LIMIT, why()))
}

/// Goes up when a release writes what an earlier one could not carry on.
pub const FORMAT: u32 = 1;

/// The input of `wfhost.run`.
#[derive(Serialize, Deserialize)]
pub struct Launch {
    pub format: u32,
    pub package: Package,
    #[serde(flatten)]
    pub from: Beginning,
    /// The latest answers, for senders who have yet to ask for theirs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub answers: Vec<(String, Answer)>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Beginning {
    Start(Start),
    /// After continuing as new: the engine's snapshot, deflated, in base64.
    Snapshot(String),
}

pub fn pack(snapshot: &[u8]) -> String {
    STANDARD.encode(miniz_oxide::deflate::compress_to_vec(snapshot, 3))
}

pub fn unpack(packed: &str) -> Option<Run> {
    Run::restore(&miniz_oxide::inflate::decompress_to_vec_with_limit(&STANDARD.decode(packed).ok()?, 1 << 30).ok()?)
}

/// The input of `wfhost.attempt`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Attempt {
    /// The digest of the package. A worker that lacks it asks the workflow.
    pub package: String,
    /// With its inputs only if a grant is made from some.
    pub run: Start,
    pub node: NodeId,
    /// Its number in the plan, and what it must be a call of.
    pub step: usize,
    pub uses: Name,
    pub path: String,
    pub attempt: u32,
    /// In hex, since not every reader of JSON takes 128 bits.
    pub key: String,
    pub input: Value,
    pub state: StateCopy,
    pub inputs: Value,
    pub remembered: BTreeMap<Name, Value>,
}

impl Attempt {
    pub fn key(&self) -> Key {
        Key::from_hex(&self.key).unwrap_or_default()
    }
}

/// What comes as a signal. Any signal with another name than this one's is for the manifest's `wait` steps.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Mail {
    /// `at` is by the sender's clock.
    Request {
        request: Request,
        ticket: Option<String>,
        at: Option<Time>,
    },
    Remember {
        node: NodeId,
        key: Name,
        value: Value,
    },
}

/// The answer to `wfhost.status`.
#[derive(Serialize, Deserialize)]
pub struct Standing {
    pub status: RunStatus,
    /// To the request with the ticket that was asked about.
    pub answer: Option<Answer>,
}

macro_rules! define {
    ($($kind:ident $name:ident = $text:literal { $($part:ident = $type:ty),* })*) => {$(
        pub struct $name;

        impl $name {
            pub const NAME: &str = $text;
        }

        impl $kind for $name {
            $(type $part = $type;)*

            fn name(&self) -> &str {
                Self::NAME
            }
        }
    )*};
}

define! {
    WorkflowDefinition RunWorkflow = "wfhost.run" { Input = Launch, Output = Value }
    ActivityDefinition AttemptActivity = "wfhost.attempt" { Input = Attempt, Output = Attempted }
    SignalDefinition MailSignal = "wfhost.mail" { Workflow = RunWorkflow, Input = Mail }
    QueryDefinition StatusQuery = "wfhost.status" { Workflow = RunWorkflow, Input = Option<String>, Output = Standing }
    QueryDefinition PackageQuery = "wfhost.package" { Workflow = RunWorkflow, Input = (), Output = Package }
}

impl HasWorkflowDefinition for RunWorkflow {
    type Run = Self;
}
