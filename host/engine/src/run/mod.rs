//! The facts of a run: what its journal folds to.

mod apply;
mod ending;
mod node;
mod reset;
mod snapshot;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Write;
use std::ops::Index;
use std::sync::Arc;

pub use node::*;
use serde::{Deserialize, Serialize};
use wfhost_plan::{Name, Plan, StepId, Value};

use crate::state::Lineage;
use crate::{Key, NodeId, Output, Role, Start, State, Status, StepError, Time};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub start: Start,
    pub began: Time,
    /// How many records it is the fold of.
    pub version: u64,
    nodes: BTreeMap<NodeId, Box<Node>>,
    pub(crate) next_node: NodeId,
    pub(crate) lineage: Lineage,
    /// How often the work under a key has been taken back.
    visits: BTreeMap<Key, u32>,
    pub(crate) memos: BTreeMap<Key, BTreeMap<Name, Value>>,
    pub(crate) signals: BTreeMap<Name, VecDeque<Signal>>,
    pub(crate) signal_keys: BTreeSet<String>,
    pub paused: BTreeSet<String>,
    /// During a rewind, what it took back.
    pub(crate) rewinding: Option<Vec<NodeId>>,
    /// Where in the journal a jump last took back a wait that had been passed.
    pub(crate) wait_jumped_over: u64,
    pub failed_undos: Vec<(NodeId, Arc<StepError>)>,
    /// How often it has ended. A `retry` or a `rewind` can open it again.
    #[serde(default)]
    pub endings: u32,
    keeps_history: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Signal {
    pub order: u64,
    pub payload: Value,
    key: Option<String>,
}

/// A record does not fit those before it.
#[derive(Debug, thiserror::Error)]
#[error("an event does not follow from those before it")]
pub struct Corrupt;

impl Index<NodeId> for Run {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[&id]
    }
}

impl Role {
    /// The step of a node with this role, whose parent's step is `outer`.
    pub(crate) fn step_within(&self, plan: &Plan, outer: StepId) -> Option<StepId> {
        match self {
            Self::Step(name) => {
                plan.group_of(&plan[outer]).and_then(|group| Some(group.members[*group.positions.get(name)?]))
            }
            Self::Catch(entry) => plan[outer].catch.get(*entry).map(|(_, catch)| *catch),
            Self::Undo { .. } => plan[outer].undo.as_ref().map(|undo| undo.step),
            Self::Root | Self::Item(_) | Self::Round(_) => Some(outer),
        }
    }
}

impl Run {
    /// An empty run that will keep the finished items, rounds and visits that one being scheduled forgets.
    pub fn with_history() -> Self {
        Self { keeps_history: true, ..Self::default() }
    }

    pub fn node(&self, id: NodeId) -> Option<&Node> {
        self.nodes.get(&id).map(|node| &**node)
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (NodeId, &Node)> {
        self.nodes.iter().map(|(id, node)| (*id, &**node))
    }

    pub fn has_ended(&self) -> bool {
        self.node(NodeId::ROOT).is_some_and(Node::has_ended)
    }

    /// `id` and the nodes around it, innermost first.
    pub fn ancestry(&self, id: NodeId) -> impl Iterator<Item = (NodeId, &Node)> {
        std::iter::successors(self.node(id).map(|node| (id, node)), |(_, node)| {
            Some((node.parent?, self.node(node.parent?)?))
        })
    }

    /// Such as `deploy.regions[2].upload`. Rounds and catches go by the path of their step.
    pub fn path(&self, id: NodeId) -> String {
        self.path_with(id, "")
    }

    /// As [`Run::path`], but a catch is told from its step.
    pub fn mock_path(&self, id: NodeId) -> String {
        self.path_with(id, ".catch")
    }

    fn path_with(&self, id: NodeId, catch: &str) -> String {
        let roles: Vec<_> = self.ancestry(id).map(|(_, node)| &node.role).collect();
        let mut path = String::new();
        for role in roles.into_iter().rev() {
            match role {
                Role::Step(name) if path.is_empty() => path.push_str(name),
                Role::Step(name) => path.extend([".", name]),
                Role::Item(index) => _ = write!(path, "[{index}]"),
                Role::Undo { .. } => path.push_str(".undo"),
                Role::Catch(_) => path.push_str(catch),
                Role::Root | Role::Round(_) => {}
            }
        }
        path
    }

    /// The node that a path names now: in a loop, that of the latest round.
    pub fn find(&self, path: &str) -> Option<NodeId> {
        let mut at = NodeId::ROOT;
        for part in path.split(['.', '[']) {
            at = self.node(at)?.rounds().map_or(Some(at), |rounds| rounds.last)?;
            let node = self.node(at)?;
            at = match part.strip_suffix(']') {
                Some(index) => *node.items()?.nodes.get(&index.parse().ok()?)?,
                None => *self.node(node.catcher.unwrap_or(at))?.flow()?.members.get(part)?,
            };
        }
        Some(at)
    }

    /// The step that a node is a go at, unless `retry --latest` has taken it out of the plan.
    pub fn step_of(&self, plan: &Plan, id: NodeId) -> Option<StepId> {
        let roles: Vec<_> = self.ancestry(id).map(|(_, node)| &node.role).collect();
        roles.into_iter().rev().try_fold(plan.main().entry, |outer, role| role.step_within(plan, outer))
    }

    pub(crate) fn joined(&self, from: &[NodeId]) -> Option<State> {
        let states = from.iter().map(|&id| Some(&self.node(id)?.passed)).collect::<Option<Vec<_>>>()?;
        Some(self.lineage.join(&states))
    }

    /// The state that a node has reached, before its own writes.
    pub(crate) fn reached(&self, id: NodeId, from: &[NodeId]) -> Option<State> {
        let node = self.node(id)?;
        match node.rounds() {
            Some(rounds) => Some(rounds.carried.clone()),
            None if from.is_empty() => Some(node.inherited.clone()),
            None => self.joined(from),
        }
    }

    pub(crate) fn output(&self, id: NodeId, output: &Output, from: &[NodeId]) -> Option<Value> {
        let by_name = |ids: &mut dyn Iterator<Item = &NodeId>| {
            let succeeded = ids.filter_map(|&id| self.node(id)).filter(|node| node.status == Status::Succeeded);
            Value::map(succeeded.filter_map(|node| Some((node.name()?.clone(), node.output.clone()))))
        };
        Some(match output {
            Output::Null => Value::Null,
            Output::Is(value) => value.clone(),
            Output::Members => by_name(&mut self.node(id)?.flow()?.members.values()),
            Output::Winners => by_name(&mut from.iter()),
            Output::Items => {
                self.node(id)?.items()?.outputs.iter().map(|output| output.clone().unwrap_or_default().0).collect()
            }
            Output::Of(other) => self.node(*other)?.output.clone(),
        })
    }

    fn node_mut(&mut self, id: NodeId) -> Option<&mut Node> {
        self.nodes.get_mut(&id).map(|node| &mut **node)
    }

    /// Changes `id` and the nodes around it, until `change` says to stop.
    fn upwards(&mut self, id: NodeId, mut change: impl FnMut(NodeId, &mut Node) -> bool) {
        let mut next = Some(id);
        while let Some((id, node)) = next.and_then(|id| Some((id, self.node_mut(id)?))) {
            next = change(id, node).then_some(node.parent).flatten();
        }
    }

    /// Drops a node that no later event can name, so that a run's size follows what is going on and not what has been.
    fn forget(&mut self, id: NodeId) {
        if self.keeps_history {
            return;
        }
        if let Some(parent) = self.node(id).and_then(|node| node.parent).and_then(|parent| self.node_mut(parent)) {
            parent.children.remove(&id);
        }
        let mut open = vec![id];
        while let Some(node) = open.pop().and_then(|id| self.nodes.remove(&id)) {
            open.extend(node.children);
        }
    }
}
