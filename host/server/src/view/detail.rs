//! All about one node.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;
use wfhost_engine::run::Node;
use wfhost_engine::{Activity, Event, NodeId, Record, Role, State};
use wfhost_runtime::{Status, StepError, Time, Value};

use super::Replay;
use crate::api::shapes;

/// A step that is retried without end would have no end of them.
const MOST_ATTEMPTS: usize = 1000;

#[derive(Serialize, ToSchema)]
pub(crate) struct Detail {
    node: u64,
    path: String,
    #[schema(value_type = shapes::StepStatus)]
    status: Status,
    /// Of its latest attempt.
    input: Value,
    /// That of the nearest `each` or `stream` around it.
    item: Value,
    output: Value,
    #[schema(value_type = Option<shapes::StepError>)]
    error: Option<Arc<StepError>>,
    fuel: u64,
    cached: bool,
    changes: Vec<StateChange>,
    /// The last 1000.
    attempts: Vec<Attempt>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct StateChange {
    key: String,
    before: Value,
    after: Value,
    removed: bool,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Attempt {
    /// One that a crash cut off has no end, and its number comes again.
    number: u32,
    #[schema(format = DateTime)]
    began: String,
    #[schema(format = DateTime)]
    ended: Option<String>,
    fuel: u64,
    #[schema(value_type = Option<shapes::StepError>)]
    error: Option<Arc<StepError>>,
}

impl Detail {
    pub fn of(replay: &Replay, id: NodeId) -> Self {
        let (run, node) = (&replay.run, &replay.run[id]);
        let (input, mut attempts) = attempts(replay.applied(), id);
        attempts.drain(..attempts.len().saturating_sub(MOST_ATTEMPTS));
        let item = |(_, node): (_, &Node)| match node.role {
            Role::Item(index) => run.node(node.parent?)?.items()?.values.get(index).cloned(),
            _ => None,
        };
        Self {
            node: id.0,
            path: run.path(id),
            status: run.status_of(id, &run.busy()),
            input,
            item: run.ancestry(id).find_map(item).unwrap_or_default(),
            output: node.output.clone(),
            error: node.error.clone(),
            fuel: node.fuel,
            cached: node.cached,
            changes: if node.has_ended() { changes(&node.inherited, &node.passed) } else { Vec::new() },
            attempts,
        }
    }
}

fn changes(before: &State, after: &State) -> Vec<StateChange> {
    let value = |state: &State, key: &str| {
        state.get(key).map_or_else(|conflict| Some(conflict.to_string().into()), |value| value.cloned())
    };
    let change = |key: &wfhost_plan::Name| {
        let (before, after) = (value(before, key), value(after, key));
        let (key, removed) = (key.to_string(), after.is_none());
        StateChange { key, before: before.unwrap_or_default(), after: after.unwrap_or_default(), removed }
    };
    after.written_since(before).map(change).collect()
}

/// With the input of the last.
fn attempts(records: &[Record], id: NodeId) -> (Value, Vec<Attempt>) {
    let (mut latest_input, mut attempts) = (Value::Null, Vec::new());
    let begin = |number, at: &Time| Attempt { number, began: at.to_string(), ended: None, fuel: 0, error: None };
    for Record(at, event) in records {
        let (number, fuel, error) = match event {
            Event::Attempt { node, number, what } if *node == id => {
                if let Activity::Call { input, .. } | Activity::Workflow { inputs: input, .. } = what {
                    latest_input = input.clone();
                }
                attempts.push(begin(*number, at));
                continue;
            }
            Event::Faltered { node, attempt, fuel, error, .. } if *node == id => (*attempt, *fuel, Some(error.clone())),
            Event::Ended(ending) if ending.node == id => (ending.attempts, ending.fuel, ending.error.clone()),
            _ => continue,
        };
        // One that ended as it began, as when its `with` failed, has no record of its own.
        if attempts.last().map_or(number == 1, |last| last.number + 1 == number) {
            attempts.push(begin(number, at));
        }
        if let Some(last) = attempts.last_mut().filter(|last| last.ended.is_none()) {
            (last.ended, last.fuel, last.error) = (Some(at.to_string()), fuel, error);
        }
    }
    (latest_input, attempts)
}
