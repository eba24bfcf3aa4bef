//! A run's result, in the shape that `--json` prints.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use wfhost_plan::{Action, Group, Name, Plan, Value};

use crate::run::{Node, Stage};
use crate::{NodeId, Recovery, Run, Status, StepError, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RunStatus {
    /// It was left for a worker to take up.
    Queued,
    /// A process is carrying it on.
    Running,
    /// It has work to do, but its process is gone.
    Interrupted,
    /// It waits for a signal, an `unpause` or a time.
    Suspended,
    Succeeded,
    Failed,
    Canceled,
}

impl RunStatus {
    pub const ALL: &[Self] = &[
        Self::Queued,
        Self::Running,
        Self::Interrupted,
        Self::Suspended,
        Self::Succeeded,
        Self::Failed,
        Self::Canceled,
    ];

    pub fn name(self) -> &'static str {
        ["queued", "running", "interrupted", "suspended", "succeeded", "failed", "canceled"][self as usize]
    }

    pub fn has_ended(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed | Self::Canceled)
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub id: String,
    pub workflow: Name,
    pub status: RunStatus,
    pub outputs: Value,
    pub error: Option<Arc<StepError>>,
    #[serde(serialize_with = "as_map")]
    pub steps: Vec<(Name, StepReport)>,
    pub waiting: Vec<Wait>,
    pub undo_errors: Vec<Arc<StepError>>,
    #[serde(serialize_with = "as_text")]
    pub started: Time,
    pub duration_ms: Option<u64>,
    pub fuel: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct StepReport {
    pub status: Status,
    pub attempts: u32,
    pub output: Value,
    pub error: Option<Arc<StepError>>,
    pub fuel: u64,
    pub cached: bool,
    pub undone: bool,
    pub duration_ms: Option<u64>,
    #[serde(serialize_with = "as_map", skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<(Name, StepReport)>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Wait {
    pub step: String,
    #[serde(flatten)]
    pub awaited: Awaited,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "for", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Awaited {
    Signal {
        signal: Name,
    },
    Time {
        #[serde(serialize_with = "as_text")]
        until: Time,
    },
    Condition,
    Unpause {
        reason: String,
    },
}

fn as_map<S: Serializer>(steps: &[(Name, StepReport)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(steps.iter().map(|(name, step)| (name, step)))
}

pub(crate) fn as_text<S: Serializer>(time: &Time, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(time)
}

/// An `each` may have a million items waiting.
const MOST_WAITS: usize = 100;

impl Node {
    pub fn awaited(&self) -> Option<Awaited> {
        match (self.recovery, &self.stage) {
            _ if self.has_ended() || self.dormant => None,
            (Some(Recovery::Retry { at: until }), _) | (None, &Stage::Sleeping(until)) => Some(Awaited::Time { until }),
            (None, Stage::Waiting(signal)) => Some(Awaited::Signal { signal: signal.clone() }),
            (None, Stage::Watching) => Some(Awaited::Condition),
            (None, Stage::Paused(reason)) => Some(Awaited::Unpause { reason: reason.clone() }),
            _ => None,
        }
    }

    pub fn duration_ms(&self) -> Option<u64> {
        (self.own_status().has_ended() && self.attempts > 0).then(|| self.ended.0.saturating_sub(self.began.0))
    }
}

impl Run {
    /// The status of a run that has ended.
    pub fn final_status(&self) -> Option<RunStatus> {
        match self.node(NodeId::ROOT)?.status {
            Status::Succeeded => Some(RunStatus::Succeeded),
            Status::Failed => Some(RunStatus::Failed),
            Status::Canceled => Some(RunStatus::Canceled),
            _ => None,
        }
    }

    /// `unended` is the status to give if the run has not ended, which only its owner can know.
    pub fn report(&self, plan: &Plan, unended: RunStatus) -> Report {
        let root = &self[NodeId::ROOT];
        let paused = self
            .paused
            .iter()
            .map(|path| Wait { step: path.clone(), awaited: Awaited::Unpause { reason: "paused on request".into() } });
        let waits =
            self.nodes().filter_map(|(id, node)| node.awaited().map(|awaited| Wait { step: self.path(id), awaited }));
        Report {
            id: self.start.id.clone(),
            workflow: self.start.workflow.clone(),
            status: self.final_status().unwrap_or(unended),
            outputs: if root.status == Status::Succeeded {
                root.output.clone()
            } else {
                Value::Map(Default::default())
            },
            error: root.error.clone(),
            steps: self.steps(plan, &plan.main().group, Some(root), &self.busy()),
            waiting: paused.filter(|_| !root.has_ended()).chain(waits).take(MOST_WAITS).collect(),
            undo_errors: self.failed_undos.iter().map(|(_, error)| error.clone()).collect(),
            started: self.began,
            duration_ms: root.has_ended().then(|| root.ended.0.saturating_sub(self.began.0)),
            fuel: root.fuel,
        }
    }

    /// The nodes that have a call in flight at or under them.
    pub fn busy(&self) -> BTreeSet<NodeId> {
        let calls = self.nodes().filter(|(_, node)| {
            !node.has_ended() && node.recovery.is_none() && matches!(node.stage, Stage::Calling(_))
        });
        calls.flat_map(|(id, _)| self.ancestry(id).map(|(id, _)| id)).collect()
    }

    /// A step that holds others is waiting when none of them is running.
    pub fn status_of(&self, id: NodeId, busy: &BTreeSet<NodeId>) -> Status {
        match self[id].own_status() {
            Status::Running if !busy.contains(&id) => Status::Waiting,
            status => status,
        }
    }

    fn steps(
        &self,
        plan: &Plan,
        group: &Group,
        owner: Option<&Node>,
        busy: &BTreeSet<NodeId>,
    ) -> Vec<(Name, StepReport)> {
        let owner = owner.map(|node| node.rounds().and_then(|rounds| self.node(rounds.last?)).unwrap_or(node));
        let report = |step: &wfhost_plan::Step| {
            let id = owner
                .and_then(Node::flow)
                .and_then(|flow| flow.members.get(&step.name))
                .copied()
                .filter(|&id| !self[id].dormant);
            let mut report = id.map_or_else(StepReport::default, |id| self.step(id, busy));
            if let (Action::Group(inner), false) = (&step.action, matches!(step.body, wfhost_plan::Body::Each(_))) {
                report.steps = self.steps(plan, inner, id.map(|id| &self[id]), busy);
            }
            // Inside a group that never ran.
            if let (None, Some(status)) = (id, owner.map(|owner| owner.status).filter(|status| status.has_ended())) {
                report.never_ran(if status == Status::Succeeded {
                    Status::Skipped
                } else if status == Status::Failed {
                    Status::Blocked
                } else {
                    status
                });
            }
            (step.name.clone(), report)
        };
        group.members.iter().map(|&step| report(&plan[step])).collect()
    }

    fn step(&self, id: NodeId, busy: &BTreeSet<NodeId>) -> StepReport {
        let node = &self[id];
        StepReport {
            status: self.status_of(id, busy),
            attempts: node.attempts_so_far(),
            output: node.output.clone(),
            error: node.error.clone(),
            fuel: node.fuel,
            cached: node.cached,
            undone: node.spoiled,
            duration_ms: node.duration_ms(),
            steps: Vec::new(),
        }
    }
}

impl StepReport {
    fn never_ran(&mut self, status: Status) {
        self.status = status;
        self.steps.iter_mut().for_each(|(_, inner)| inner.never_ran(status));
    }
}
