//! Events as people follow them: by a step's path, and not by its node.

use std::sync::Arc;

use serde::Serialize;
use wfhost_plan::Name;

use crate::report::as_text;
use crate::run::Stage;
use crate::{Activity, Awaited, Cause, Event, Interrupt, Record, Recovery, Role, Run, Status, StepError, Time};

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Notice {
    #[serde(serialize_with = "as_text")]
    pub at: Time,
    /// Empty for the run itself.
    #[serde(rename = "step")]
    pub path: String,
    /// It is one of many, in an `each` or a `repeat`.
    #[serde(skip)]
    pub repeated: bool,
    #[serde(flatten)]
    pub happening: Happening,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Happening {
    #[non_exhaustive]
    Started {
        attempt: u32,
        uses: Option<Name>,
    },
    Waiting(Awaited),
    /// An attempt failed. Without a delay before the next one, a `catch` takes over.
    #[non_exhaustive]
    Faltered {
        attempt: u32,
        error: Arc<StepError>,
        retry_in_ms: Option<u64>,
    },
    #[non_exhaustive]
    Items {
        finished: usize,
        total: usize,
    },
    #[non_exhaustive]
    Round {
        round: u64,
    },
    #[non_exhaustive]
    Ended {
        status: Status,
        error: Option<Arc<StepError>>,
        duration_ms: u64,
        attempts: u32,
        fuel: u64,
        cached: bool,
    },
    /// A request or a jump changed the run's course.
    #[non_exhaustive]
    Steered {
        message: String,
    },
}

impl Run {
    /// What a record means to someone watching. To be asked before it is applied.
    pub fn notices(&self, Record(at, event): &Record, notices: &mut Vec<Notice>) {
        let mut tell = |node, happening| {
            let repeated = self.ancestry(node).any(|(_, node)| matches!(node.role, Role::Item(_) | Role::Round(_)));
            notices.push(Notice { at: *at, path: self.path(node), repeated, happening });
        };
        let mut steered = |what: String| tell(crate::NodeId::ROOT, Happening::Steered { message: what });
        match event {
            Event::Signaled { name, .. } => steered(format!("got the signal `{name}`")),
            Event::Delivered { name, to: None } => steered(format!("refused the signal `{name}`")),
            Event::Paused { path } => steered(format!("paused {path}").trim_end().to_owned()),
            Event::Unpaused => steered("unpaused".into()),
            Event::Interrupted { node: crate::NodeId::ROOT, how } => {
                steered(if *how == Interrupt::Force { "canceling by force" } else { "canceling" }.into())
            }
            Event::Reset(reset) => match &reset.cause {
                Cause::Retry | Cause::Latest { .. } => steered("retrying".into()),
                Cause::Rewind => steered("rewinding".into()),
                Cause::Jump { group } => {
                    if let Some((by, to)) = self.node(*group).and_then(|node| node.flow()?.jumps_pending.first()) {
                        tell(*by, Happening::Steered { message: format!("goes back to {to}") });
                    }
                }
                Cause::Outdated => {}
            },
            Event::Opened { parent, role: Role::Round(round), .. } => tell(*parent, Happening::Round { round: *round }),
            Event::Expanded { node, items } => tell(*node, Happening::Items { finished: 0, total: items.len() }),
            Event::Attempt { node, number, what } => {
                let happening = match what {
                    Activity::Call { uses, .. } => Happening::Started { attempt: *number, uses: Some(uses.clone()) },
                    Activity::Group | Activity::Workflow { .. } => Happening::Started { attempt: *number, uses: None },
                    Activity::Sleep { until } => Happening::Waiting(Awaited::Time { until: *until }),
                    Activity::Signal { name } => Happening::Waiting(Awaited::Signal { signal: name.clone() }),
                    Activity::Watch => Happening::Waiting(Awaited::Condition),
                    Activity::Pause { reason } => Happening::Waiting(Awaited::Unpause { reason: reason.clone() }),
                };
                tell(*node, happening);
            }
            Event::Faltered { node, attempt, error, next, .. } => {
                let retry_in_ms =
                    if let Recovery::Retry { at: then } = next { Some(then.0.saturating_sub(at.0)) } else { None };
                tell(*node, Happening::Faltered { attempt: *attempt, error: error.clone(), retry_in_ms });
            }
            Event::Ended(ending) => {
                // A catch ends together with its step, and so does a round that goes wrong.
                let Some(node) = self.node(ending.node).filter(|node| match node.role {
                    Role::Catch(_) => false,
                    Role::Round(_) => !ending.status.is_bad(),
                    _ => true,
                }) else {
                    return;
                };
                let (status, error, attempts, cached) =
                    (ending.status, ending.error.clone(), ending.attempts, ending.cached);
                tell(
                    ending.node,
                    Happening::Ended {
                        status,
                        error,
                        duration_ms: at.0.saturating_sub(node.began.0),
                        attempts,
                        fuel: node.fuel.saturating_add(ending.fuel),
                        cached,
                    },
                );
                if let (Role::Item(_), Some(parent)) = (&node.role, node.parent)
                    && let Some(Stage::Each(items)) = self.node(parent).map(|parent| &parent.stage)
                {
                    tell(parent, Happening::Items { finished: items.finished + 1, total: items.values.len() });
                }
            }
            _ => {}
        }
    }
}
